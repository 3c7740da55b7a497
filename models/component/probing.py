"""What is learned of a function by running it at a few values of its parameters."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float
from numpyro.distributions import constraints

from mixzoo.models.component.likelihood import Likelihood
from mixzoo.models.component.prior import Free, Prior
from mixzoo.models.component.sites import Site
from mixzoo.models.core.arrays import Cells, Params, Row, Rows, Values

SPREADS = (1e-3, 0.1, 1.0)  # of the unconstrained values; small ones suit predictors that are large
FEW_ROWS = 16  # enough to recognise a function, or an angle, by
KEPT = 64  # results, since NumPyro calls a model several times on the same rows
QUICK: dict[str, Any] = {"xla_backend_optimization_level": 0}  # for code that runs once


class Probed(NamedTuple):
    outside: list[Bool[np.ndarray, "rows ..."]]  # for each observed site
    turns: dict[str, tuple[float, float]]  # the latent sites that are angles: see Site.turn
    signature: Float[np.ndarray, " values"]
    observed_means: list[Values]  # of each observed site's values


_probed: dict[object, Probed] = {}


def outside_support(likelihood: Likelihood, values: Params, X: Rows) -> list[Values]:
    """A support that moves with the parameters is not judged."""
    found = jax.vmap(partial(likelihood.inside, values))(X)
    reads = (likelihood.row.reads(("inside", site.name)) for site in likelihood.sites)
    fixed = [all(kind != "value" for kind, _ in own) for own in reads]
    return [~inside & is_fixed for inside, is_fixed in zip(found, fixed, strict=True)]


def probe(prior: Prior, likelihood: Likelihood, X: Cells, filler: Row, digest: object) -> Probed:
    key = digest, X.shape, hash(X.tobytes())
    if key not in _probed:
        if len(_probed) >= KEPT:
            del _probed[next(iter(_probed))]
        _probed[key] = _probe(prior, likelihood, X, filler)
    return _probed[key]


def _probe(prior: Prior, likelihood: Likelihood, X: Cells, filler: Row) -> Probed:
    filled, names = np.where(np.isnan(X), filler, X), [site.name for site in likelihood.sites]
    candidates = [site for site in prior.latent if _may_be_angle(prior, site)]

    def alone(values: Params, rows: Rows) -> Float[jax.Array, "rows sites"]:
        return jax.vmap(lambda x: jnp.stack([t.sum() for t in likelihood.terms(values, x)]))(rows)

    def at(free: Free, rows: Rows) -> dict[str, object]:
        values = prior.values(free)
        ends = [_ends(prior, site, values) for site in candidates]

        def turned(shares: Values) -> Values:
            """With each candidate moved by a share of the way from one of its ends to the other."""
            moves = zip(candidates, ends, shares, strict=True)
            moved = {s.name: values[s.name] + share * (e[1] - e[0]) for s, e, share in moves}
            return alone(values | moved, rows[:FEW_ROWS]).sum(1)

        each = np.eye(len(candidates))
        return {
            "alone": alone(values, rows),
            "together": [prior.of("rows", name, values) for name in names],
            "outside": outside_support(likelihood, values, rows),
            "turned": jax.vmap(turned)(np.vstack([each, each / 3])),
            "ends": ends,
            "means": [a.mean() for a in jax.vmap(partial(likelihood.observed, values))(rows)],
            "prior": jnp.stack(prior.log_densities(free)),
        }

    size = len(prior.coordinates)
    points = np.outer(SPREADS, np.cos(1 + 2.4 * np.arange(size)))  # spread out, and never random
    compiled = jax.jit(at).lower(points[0], filled).compile(QUICK)
    found = [jax.tree.map(np.asarray, compiled(point, filled)) for point in points]

    tolerance = np.finfo(found[0]["alone"].dtype).eps ** 0.45
    complete = ~np.isnan(X).any(1)
    for result in found:
        for name, one, all_rows in zip(names, result["alone"].T, result["together"], strict=True):
            _require_independent(name, one, all_rows, complete, tolerance)

    turns = {}
    before = np.array([result["alone"][:FEW_ROWS].sum(1) for result in found])
    turned = np.stack([result["turned"] for result in found], axis=1)
    for i, (site, ends) in enumerate(zip(candidates, found[0]["ends"], strict=True)):
        full, third = (np.allclose(turned[j], before, tolerance) for j in (i, i + len(candidates)))
        start, length = float(ends[0].min()), float(np.ptp(ends))
        circular = prior.supports[site.name] is type(constraints.circular)
        if np.allclose(ends[1] - ends[0], length) and (circular or full and not third):
            turns[site.name] = start, length
    signature = np.concatenate([before.ravel(), *(result["prior"] for result in found)])
    return Probed(found[0]["outside"], turns, signature, found[0]["means"])


def _may_be_angle(prior: Prior, site: Site) -> bool:
    if ("ends", site.name) in prior.computation.outputs:
        return not prior.parents("ends", site.name)
    return prior.supports[site.name] is type(constraints.real)


def _ends(prior: Prior, site: Site, values: Params) -> Values:
    if ("ends", site.name) in prior.computation.outputs:
        return prior.of("ends", site.name, values)
    return jnp.array([-np.pi, np.pi])


def _require_independent(
    name: str, alone: Values, together: Values, complete: Bool[np.ndarray, " rows"], rtol: float
) -> None:
    """Each row's log-likelihood ``alone`` must be what it is ``together`` with the others."""
    if len(alone) == 1:
        return
    if together.shape[:1] == alone.shape:
        together = together.reshape(len(alone), -1).sum(1)
        judged = complete & np.isfinite(alone)
        alone, together = alone[judged], together[judged]
    elif complete.all() and np.isfinite(alone).all():  # a factor that has summed over the rows
        alone, together = alone.sum(), together.sum()
    else:
        return
    if not np.allclose(alone, together, rtol, rtol):
        raise ValueError(
            f"At the site {name!r}, a row's likelihood depends on the other rows, so rows could "
            "not be put in clusters one by one. Look for a mean, a lag, a running total or a row's "
            "position, for an array from outside the table, or for shapes that broadcast to "
            "[rows, rows]. Compute such a value beforehand, and make it a column."
        )
