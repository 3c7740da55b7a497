"""Standard errors of a maximum-likelihood fit, from the curvature of its log-likelihood."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Float
from numpyro import handlers
from numpyro.infer.util import constrain_fn, unconstrain_fn

from mixzoo.inference.core.records import Point
from mixzoo.inference.core.sites import model_of
from mixzoo.inference.core.target import Target
from mixzoo.inference.runtime import compiling
from mixzoo.inference.runtime.problem import Problem
from mixzoo.models import Columns, Component
from mixzoo.models.core.arrays import Params, Rows, Scalar, Values, given, take
from mixzoo.models.core.hyper import hypers
from mixzoo.models.families.base import MaximumLikelihood
from mixzoo.models.weights.base import FiniteWeights

MOST_ROWS = 20_000  # whose scores are held at once


def _derivatives(target: Target, point: Point, name: str) -> tuple[Values, Values]:
    """Over the unconstrained NumPyro sites: the Hessian, and a reported parameter's Jacobian."""
    model, family = model_of(target), target.family
    values = target.explicit.sites(1e6 * point.counts) | family.sites(given(point.params))
    values |= {h.name: h.site_value() for h in hypers(family) if h.learned}
    free, unravel = ravel_pytree(unconstrain_fn(model, (), {}, values))

    def at(free: Values) -> tuple[Scalar, Values]:
        with handlers.trace() as trace:
            params = handlers.substitute(model, _blocked(model, unravel(jnp.asarray(free))))()[1]
        return trace["rows"]["fn"].log_factor, family.report(params)[name].ravel()

    slope, basis = jax.grad(lambda free: at(free)[0]), jnp.eye(len(free))
    hessian = jax.lax.map(lambda direction: jax.jvp(slope, (free,), (direction,))[1], basis)
    return hessian, jax.jacfwd(lambda free: at(free)[1])(free)


def _blocked(model: Callable[[], object], free: Params) -> Params:
    with handlers.block():
        return constrain_fn(model, (), {}, free)


def error_root(
    problem: Problem, point: Point, name: str
) -> Float[np.ndarray, "components width free"]:
    """R such that R Rᵀ is the covariance of the parameter ``name``, by slot.

    Directions that the likelihood ignores are left out, so only contrasts that it identifies count.
    """
    k = given(problem.limit)
    point = Point(point.counts[:k], params=take(point.params, slice(k)))
    hessian, jacobian = compiling.call(_derivatives, problem.site_target(), point, name=name)
    values, vectors = np.linalg.eigh(-np.nan_to_num(hessian))
    kept = values > 1e-8 * problem.total_weight
    return (np.nan_to_num(jacobian) @ vectors[:, kept] / np.sqrt(values[kept])).reshape(
        k, -1, kept.sum()
    )


def _scores(part: Component, params: Params, X: Rows) -> Values:
    return part.scores(params, X)


def n_parameters(problem: Problem, point: Point, rows: Rows) -> int:
    """The free parameters of a maximum-likelihood fit of the table ``rows``.

    A user's function may have more parameters than its likelihood can tell apart, so they are
    counted by the rank of the rows' scores.
    """
    weights, family, k = problem.weights, problem.family, given(problem.limit)
    assert isinstance(weights, FiniteWeights) and isinstance(family, MaximumLikelihood)
    free = weights.n_parameters() + family.n_parameters(k) - family.idle_parameters(rows, k)
    params, some = take(given(point.params), slice(k)), rows[:: 1 + len(rows) // MOST_ROWS]
    shares = (
        family.shares(params, some) if isinstance(family, Columns) else [(family, params, some)]
    )
    for part, own, cells in shares:
        if isinstance(part, Component):
            part = part.replace(incomplete=bool(np.isnan(cells).any()))
            free -= part.n_parameters(k) - part.identified(
                compiling.call(_scores, part, own, cells)
            )
    return int(free)
