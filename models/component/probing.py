"""A function run at given parameters: to be judged, recognised and searched for angles."""

from collections.abc import Callable, Collection, Hashable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float
from numpyro.distributions import constraints

from mixzoo.models.component import effects
from mixzoo.models.component.blocks import Blocks
from mixzoo.models.component.judge import Hearing, Judge
from mixzoo.models.component.likelihood import Likelihood
from mixzoo.models.component.prior import Free, Prior
from mixzoo.models.component.sites import Site
from mixzoo.models.core.arrays import Array, Key, Params, Rows, Values, take

SPREADS = (1e-3, 0.1, 1.0)  # of the unconstrained values; small ones suit predictors that are large
PRIOR_DRAWS = 64  # which are tried if NumPyro refuses all of those
STEIN_DRAWS, STEIN_ERRORS = 20_000, 6  # these notice a sampler whose spread is a tenth out
FEW_ROWS = 16  # whose densities are in a function's signature
ARCS = 7  # places round a circle at which an angle's likelihood must repeat
# Fitted parameters can be huge and cancel, as those of a polynomial in calendar years do.
FITTED_TOLERANCE = 1e-4
KEPT = 128  # compiled programs, since NumPyro calls a model several times on the same rows
QUICK: dict[str, Any] = {"xla_backend_optimization_level": 0}  # for code that runs a few times

Turn = tuple[float, float]  # see Site.turn
_compiled: dict[Hashable, Callable[..., Any]] = {}


class Seen(NamedTuple):
    """At one value of the latent sites."""

    hearing: Hearing
    outside: list[Bool[Array, "rows ..."]]  # see _outside
    means: list[Values]  # of each observed site's values
    ends: dict[str, Values]  # of the latent sites that lie in an interval


def _run(function: Callable[..., Any], key: Hashable, *arguments: Any) -> Any:
    """``function(*arguments)``, compiled once for each ``key`` and each layout of its arguments."""
    leaves, structure = jax.tree.flatten(arguments)
    key = key, structure, tuple(map(np.shape, leaves))
    if (compiled := _compiled.get(key)) is None:
        if len(_compiled) >= KEPT:
            del _compiled[next(iter(_compiled))]
        compiled = _compiled[key] = jax.jit(function).lower(*arguments).compile(QUICK)
    return jax.tree.map(np.asarray, compiled(*arguments))


def outside_support(blocks: Blocks, values: Params, digest: Hashable) -> list[Values]:
    """For new rows. They are padded, so that tables of about one size share compiled code."""
    n, function = len(blocks.X), partial(_outside, blocks.likelihood)
    padded = blocks.filled[np.arange(max(32, 1 << (n - 1).bit_length())) % n]
    return take(_run(function, digest, values, padded), slice(n))


def _outside(likelihood: Likelihood, values: Params, X: Rows) -> list[Values]:
    """For each site, its entries and its events. A support that moves is not judged."""

    def outside(output: str, name: str) -> Values:
        fixed = all(kind != "value" for kind, _ in likelihood.row.reads((output, name)))
        return ~jax.vmap(partial(likelihood.of, output, name, values))(X) & fixed

    outputs = ("entries inside", "inside")
    return [outside(output, site.name) for site in likelihood.sites for output in outputs]


class Probe:
    """``digest`` is equal for two probes only if they compute the same."""

    def __init__(self, prior: Prior, judge: Judge, digest: Hashable) -> None:
        self.prior, self.likelihood, self.judge = prior, judge.blocks.likelihood, judge
        self.digest = digest, judge.whole.digest(judge.whole.outputs), prior.sites
        gaps = np.isnan(judge.X)
        self.rows, self.gaps = judge.blocks.filled, gaps if gaps.any() else None
        size = len(prior.coordinates)
        self.points = np.outer(SPREADS, np.cos(1 + 2.4 * np.arange(size)))  # never random
        self.values = [self.constrained(point) for point in self.points]
        self.seen = [self.at(values) for values in self.values]
        self.tolerance = float(np.finfo(jnp.result_type(float)).eps ** 0.45)

    def run(self, function: Callable[..., Any], *arguments: Any) -> Any:
        return _run(function, (function.__name__, self.digest), *arguments)

    def _constrained(self, free: Free) -> tuple[Params, Params]:
        return self.prior.values(free), self.prior.log_density_of_each(free)

    def constrained(self, free: Free) -> Params:
        return self.run(self._constrained, free)[0]

    def _drawn(self, key: Key) -> Params:
        return jax.lax.map(self.prior.draw_all, jax.random.split(key, PRIOR_DRAWS))

    def _seen(self, values: Params, rows: Rows, gaps: Values | None) -> Seen:
        prior, likelihood = self.prior, self.likelihood
        terms = jax.vmap(partial(likelihood.terms, values))(rows, gaps)
        ours = {s.name: prior.log_density(s, values[s.name], values) for s in prior.latent}
        for site, own in zip(likelihood.sites, terms, strict=True):
            ours[site.name] = own.reshape(len(rows), -1).sum(1)
        theirs, parameters = self.judge.testimony(values, rows, gaps)
        bounded = (name for kind, name in prior.computation.outputs if kind == "ends")
        return Seen(
            Hearing(theirs, ours, parameters),
            _outside(likelihood, values, rows),
            [a.mean() for a in jax.vmap(partial(likelihood.observed, values))(rows)],
            {name: prior.of("ends", name, values) for name in bounded},
        )

    def at(self, values: Params) -> Seen:
        latent = {site.name: np.array(values[site.name], float) for site in self.prior.latent}
        return self.run(self._seen, latent, self.rows, self.gaps)

    def effects_at(self, sites: Sequence[Site], values: Params, coordinate: float) -> Params:
        """The first block's effects, with every coordinate the same."""

        def effects_there(values: Params, x: Values, position: Values) -> Params:
            return effects.at(sites, self.likelihood, values, x, position)[0]

        own = {s.name: np.array(values[s.name], float) for s in self.prior.latent if s not in sites}
        return self.run(effects_there, own, self.rows[0], np.full(effects.size(sites), coordinate))

    def _log_likelihoods(self, seen: Seen) -> Float[np.ndarray, " rows"]:
        return np.sum([seen.hearing.ours[site.name] for site in self.likelihood.sites], axis=0)

    # NumPyro's verdict.

    def require_valid_somewhere(self) -> None:
        """Refuse a function that NumPyro refuses at every value tried, if a fit would not notice.

        The methods keep away from parameters that give no density, and might find valid ones.
        """
        tried = list(self.seen)
        if all(self.judge.fault(seen.hearing) for seen in tried):
            draws = self.run(self._drawn, jax.random.key(0))
            for i in range(PRIOR_DRAWS):
                tried.append(self.at(take(draws, i)))
                if not self.judge.fault(tried[-1].hearing):
                    return
            faults = [fault for seen in tried if (fault := self.judge.fault(seen.hearing))]
            unnoticed = any(np.isfinite(self._log_likelihoods(seen)).all() for seen in tried)
            if unnoticed or len(set(faults)) == 1:
                raise self.judge.refusal(faults[len(SPREADS)], "at every draw from the prior")

    def require_agreement(self) -> None:
        for seen in self.seen:
            if not self.judge.fault(seen.hearing):
                self.judge.require_agreement(seen.hearing, self.tolerance)

    def confirm(self, values: Params, sites: list[Site]) -> Float[np.ndarray, " rows"]:
        """Each row's log-likelihood at a cluster's fitted ``values``, if NumPyro agrees."""
        seen = self.at(values)
        if fault := self.judge.fault(seen.hearing):
            raise self.judge.refusal(fault, "at the fitted parameters")
        self.judge.require_agreement(seen.hearing, FITTED_TOLERANCE)
        for site in sites:
            if site.turn and not self._repeats(site, site.turn, values, FITTED_TOLERANCE):
                raise ValueError(
                    f"The site {site.name!r} was taken for an angle, but at the fitted parameters "
                    "the likelihood does not repeat round its circle. Rescale that site."
                )
        return self._log_likelihoods(seen)

    def _stein_terms(self, key: Key) -> Float[Array, "draws terms"]:
        """f'(z) + f(z) d log p / dz at draws z, for a constant f and for one that rises."""
        prior = self.prior

        def draw(key: Key) -> tuple[Free, Free]:
            free = prior.free(prior.draw_all(key))
            return free, jax.grad(lambda free: sum(prior.log_densities(free)))(free)

        free, slopes = jax.lax.map(draw, jax.random.split(key, STEIN_DRAWS))
        low, middle, high = jnp.nanpercentile(free, jnp.array([25, 50, 75]), axis=0)
        rising = jnp.tanh((free - middle) / (high - low))
        return jnp.hstack([slopes, (1 - rising**2) / (high - low) + rising * slopes])

    def draws_follow_prior(self) -> bool:
        """By Stein's identity: under the density p itself, each of those terms has mean zero."""
        terms = self.run(self._stein_terms, jax.random.key(0))
        terms = terms[np.isfinite(terms).all(1)]  # a draw may be rounded to the end of its range
        if len(terms) < STEIN_DRAWS / 2:
            return False
        errors = terms.std(0) / np.sqrt(len(terms))
        return bool((np.abs(terms.mean(0)) <= STEIN_ERRORS * errors + self.tolerance).all())

    # Angles.

    def _moved(self, site: Site, values: Params, step: Values) -> Float[np.ndarray, " rows"]:
        return self._log_likelihoods(self.at(values | {site.name: values[site.name] + step}))

    def _is_circular(self, site: Site) -> bool:
        return self.prior.supports[site.name] is type(constraints.circular)

    def _repeats(self, site: Site, turn: Turn, values: Params, tolerance: float) -> bool:
        """Whether no row notices whole turns, of which neighbouring entries take one and two."""
        turns = 1 + np.arange(np.prod(site.shape, dtype=int)).reshape(site.shape) % 2
        here, round_ = (self._moved(site, values, n * turn[1]) for n in (0 * turns, turns))
        return self._is_circular(site) or np.allclose(here, round_, tolerance, tolerance, True)

    def turn(self, site: Site) -> Turn | None:
        """For a site that is an angle, where its circle starts and its length."""
        ends = self.seen[0].ends.get(site.name)
        if ends is None and self.prior.supports[site.name] is type(constraints.real):
            ends = np.array([-np.pi, np.pi])
        elif ends is None or self.prior.parents("ends", site.name):
            return None
        turn = float(ends[0].min()), float(np.ptp(ends))
        if not np.allclose(ends[1] - ends[0], turn[1]):
            return None
        varies = self._is_circular(site)
        for values, seen in zip(self.values, self.seen, strict=True):
            for arc in np.arange(ARCS) / ARCS * turn[1]:
                there = values | {site.name: values[site.name] + arc}
                if not self._repeats(site, turn, there, self.tolerance):
                    return None
                here = self._log_likelihoods(seen)
                varies = varies or not np.allclose(
                    self._moved(site, values, arc), here, self.tolerance, equal_nan=True
                )
        return turn if varies else None

    # What a file holds in place of the function.

    def signature(self, shared: Collection[str], n_rows: int) -> Float[np.ndarray, " values"]:
        """At each point: the first rows' log-likelihoods; then the own and shared log priors.

        A point lists the ``shared`` sites last, whichever this function shares.
        """
        listed = [site.name for site in self.prior.coordinates]
        order = {site.name: (site.name in shared, i) for i, site in enumerate(self.prior.latent)}
        places = np.argsort(sorted(range(len(listed)), key=lambda i: order[listed[i]]))
        rows, priors = [], []
        for point in self.points:
            values, each = self.run(self._constrained, point[places])
            latent = {name: np.array(value, float) for name, value in values.items()}
            gaps = None if self.gaps is None else np.zeros_like(self.gaps)
            rows.append(self._log_likelihoods(self.run(self._seen, latent, self.rows, gaps)))
            priors += [sum(p for n, p in each.items() if (n in shared) == s) for s in (False, True)]
        return np.concatenate([*(own[: min(n_rows, FEW_ROWS)] for own in rows), priors])
