"""Any family's prior and likelihood, one component at a time, on unconstrained vectors.

A family gives its prior only as NumPyro statements for K components at once. A site whose shape
grows with K is each component's *own*. The others, such as a common covariance or a learned
hyperparameter, are *shared*. Given those, the components are independent.
"""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Float
from numpyro import handlers

from mixzoo.inference.core.rows import count
from mixzoo.models.core.arrays import (
    Array,
    Counts,
    Key,
    Labels,
    NumPyroSite,
    Params,
    Row,
    Rows,
    Scalar,
    Scores,
    Stats,
    Values,
    given,
    take,
)
from mixzoo.models.core.custom import Chart
from mixzoo.models.core.hyper import hyper_values, hypers
from mixzoo.models.core.information import Own, Position, Shared
from mixzoo.models.core.layout import Units
from mixzoo.models.families.base import Family

Vector = Float[Array, " own"]
Sites = dict[str, NumPyroSite]


def precision(draws: Own) -> Vector:
    """One over the squared interquartile range, as if normal, which heavy tails do not upset."""
    low, high = jnp.quantile(draws.clip(-1e100, 1e100), jnp.array([0.25, 0.75]), axis=0)
    return (1.35 / (high - low).clip(1e-100)) ** 2


class Unconstrained:
    def __init__(self, family: Family) -> None:
        self.family = family
        # The units, if their rows depend on each other, and so have no scores of their own.
        joined = (vars(part).get("units") for part in family.parts() if part.joins_rows)
        self.units: Units | None = next(joined, None)
        one, two = self._charts(1), self._charts(2)
        self.own_sites = [name for name in one if one[name][0] != two[name][0]]
        if any(two[name][0] != (2, *one[name][0][1:]) for name in self.own_sites):
            raise ValueError(
                "This method needs the components as the first axis of the family's sites."
            )
        own, shared = self._parted({name: np.full(*chart) for name, chart in one.items()})
        self._unravel_own: Callable[..., Params] = ravel_pytree(own)[1]
        self._unravel_shared: Callable[..., Params] = ravel_pytree(shared)[1]
        self.periods = np.concatenate([own[name].ravel() for name in sorted(own)])
        # These are used many times in one program, and this way traced once.
        self.row_score = jax.jit(jax.value_and_grad(self._log_likelihood, (0, 1)))
        self.unit_scores = jax.jit(self._unit_scores)
        self.log_priors = jax.jit(self._log_priors)

    def _charts(self, n: int) -> dict[str, tuple[tuple[int, ...], float]]:
        """Each site's unconstrained shape and period, for ``n`` components."""
        found = {}

        def placeholder(site: NumPyroSite) -> Values | None:
            if site["type"] != "sample":
                return None
            chart = Chart.of(site["fn"])
            found[site["name"]] = chart.free_shape, chart.period
            return jnp.ones(site["fn"].shape())

        jax.eval_shape(handlers.substitute(partial(self._model, n), substitute_fn=placeholder))
        return found

    def _model(self, n: int) -> tuple[Params, Params]:
        family = self.family.sample_hyperparameters()
        return family.sample_prior(n), hyper_values(family)

    def _trace(
        self, n: int, free: Params, key: Key | None = None, values: Params | None = None
    ) -> tuple[tuple[Params, Params], Sites]:
        """The model's result and its sites: at ``values``, else at ``free`` values, else drawn."""

        def constrained(site: NumPyroSite) -> Values | None:
            if site["type"] == "sample" and site["name"] in free:
                return Chart.of(site["fn"]).constrain(free[site["name"]])
            return (values or {}).get(site["name"])

        with (
            handlers.trace() as trace,
            handlers.substitute(substitute_fn=constrained),
            handlers.seed(rng_seed=0 if key is None else key),
        ):
            result = self._model(n)
        return result, {name: site for name, site in trace.items() if site["type"] == "sample"}

    def _drawn(self, key: Key, n: int, fixed: Params, values: Params | None = None) -> Params:
        key = jax.random.key(jax.random.bits(key, dtype="uint32"))  # the kind that all accept
        sites = self._trace(n, fixed, key, values)[1]
        return {
            name: Chart.of(site["fn"]).unconstrain(site["value"]) for name, site in sites.items()
        }

    def _parted(self, free: Params) -> tuple[Params, Params]:
        shared = {name: value for name, value in free.items() if name not in self.own_sites}
        return {name: free[name] for name in self.own_sites}, shared

    def _flat(self, own: Params) -> Own:
        return jnp.hstack([own[name].reshape(len(own[name]), -1) for name in sorted(own)])

    def start(self, stats: Stats) -> Position:
        """At the family's estimates. Sites that it leaves out, and any that fail, are drawn."""
        family, n = self.family, len(stats)
        values = family.sites(family.estimate(stats))
        values |= {h.name: h.site_value() for h in hypers(family) if h.learned}
        wanted = self._drawn(jax.random.key(0), n, {}, values)
        own, shared = self._parted(jax.tree.map(lambda a: jnp.where(jnp.isfinite(a), a, 0), wanted))
        return Position(self._flat(own), ravel_pytree(shared)[0].astype(float))

    def draw(self, key: Key, n: int, shared: Shared) -> Own:
        """``n`` components from the prior."""
        return self._flat(self._parted(self._drawn(key, n, self._unravel_shared(shared)))[0])

    def redrawn(self, key: Key, n: int, free: Params) -> Params:
        """The own sites of ``n`` components from the prior, given the shared ones in ``free``."""
        return self._parted(self._drawn(key, n, self._parted(free)[1]))[0]

    def params(self, own: Own, shared: Shared) -> tuple[Params, Params]:
        """The family's parameters, and its hyperparameters."""
        sites = {name: value[:, 0] for name, value in jax.vmap(self._unravel_own)(own).items()}
        return self._trace(len(own), sites | self._unravel_shared(shared))[0]

    def _log_priors(self, own: Vector, shared: Shared) -> tuple[Scalar, Scalar]:
        """Of one component given the shared sites, and of those, both with their Jacobians."""
        free, totals = self._unravel_own(own) | self._unravel_shared(shared), [jnp.zeros(())] * 2
        for name, site in self._trace(1, free)[1].items():
            log_jacobian = Chart.of(site["fn"]).log_jacobian(free[name])
            totals[name not in self.own_sites] += (
                site["fn"].log_prob(site["value"]).sum() + log_jacobian
            )
        return totals[0], totals[1]

    def log_likelihoods(self, own: Own, shared: Shared, X: Rows) -> Scores:
        """A draw from a vague prior may overflow; it explains no row."""
        scores = self.family.log_likelihood(self.params(own, shared)[0], X)
        return jnp.where(jnp.isfinite(scores), scores, -jnp.inf)

    def _log_likelihood(self, own: Vector, shared: Shared, x: Row) -> Scalar:
        return self.log_likelihoods(own[None], shared, x[None])[0, 0]

    def _unit_scores(self, own: Own, shared: Shared, X: Rows) -> tuple[Values, Values]:
        """Each unit's log-likelihood under its ``own`` parameters, and its gradient in all."""

        def total(joined: Values) -> tuple[Scalar, Values]:
            def params(one: Values) -> Params:
                return take(self.params(one[None, : own.shape[1]], one[own.shape[1] :])[0], 0)

            each = self.family.under_own(jax.vmap(params)(joined), X, given(self.units))
            return each.sum(), jnp.where(jnp.isfinite(each), each, -jnp.inf)

        scores, values = jax.grad(total, has_aux=True)(Position(own, shared).joined())
        return values, scores

    def scores(self, own: Own, shared: Shared, X: Rows) -> tuple[Scores, Values]:
        """Each row's log-likelihood under each component, and its gradient in their own sites."""
        if (units := self.units) is None:
            each = jax.vmap(jax.vmap(self.row_score, (0, None, None)), (None, None, 0))
            values, (scores, _) = each(own, shared, X)
        else:
            copies = jnp.repeat(own[:, None], len(units.heads), axis=1)
            values, scores = jax.lax.map(lambda one: self.unit_scores(one, shared, X), copies)
            values, scores = values.T, scores[..., : own.shape[1]].swapaxes(0, 1)
            values, scores = units.shared_out(values), units.shared_out(scores)
        return values.clip(-1e200), jnp.nan_to_num(scores, posinf=0, neginf=0).clip(-1e100, 1e100)

    def counts(self, labels: Labels, slots: int) -> Counts:
        """How many scores each cluster has, given its rows' ``labels``."""
        if self.units is None:
            return count(labels, slots)
        return jnp.zeros(slots).at[labels[self.units.heads]].add(1.0, mode="drop")

    def shortest(self, step: Own) -> Own:
        """``step``, with each angle going the short way round its circle."""
        turns = jnp.round(step / np.where(self.periods, self.periods, np.inf))
        return step - turns * self.periods
