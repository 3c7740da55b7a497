"""The slope and the curvature of the log-likelihood at EM's answer, for any model.

The observed information is minus the Hessian of the log-likelihood with the labels summed out. Its
inverse is the covariance of the estimates. The Hessian is taken in free coordinates, which are the
family's NumPyro sites, unconstrained, and those of the weights. Three kinds of direction have no
place in that inverse, and are found first:

- Along a *boundary* coordinate the likelihood rises for ever, as a logit's does on its way to a
  probability of 0. It is held where it is.
- A *redundant* direction changes no row's density under any cluster, as when all the logits of a
  softmax rise together. It is no parameter, and is not counted.
- A *flat* direction changes the clusters but not their mixture, or curves the wrong way.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Bool, Float
from numpyro import handlers

from mixzoo.inference.core.records import Point, phi_of
from mixzoo.inference.core.rows import chunk_size
from mixzoo.inference.core.target import Target
from mixzoo.inference.prediction.batches import mapped
from mixzoo.inference.runtime import compiling
from mixzoo.inference.runtime.problem import Problem
from mixzoo.models import EqualWeights
from mixzoo.models.core.arrays import (
    Array,
    NumPyroSite,
    Params,
    Rows,
    Scalar,
    Scores,
    Values,
    given,
    take,
)
from mixzoo.models.core.custom import Chart
from mixzoo.models.families.base import Family, MaximumLikelihood
from mixzoo.models.weights.base import FiniteWeights

MOST_FREE = 2000  # coordinates; each costs a few passes over the rows
MOST_ROWS = 20_000  # whose scores are held at once
SCORES = 4096  # log densities whose derivatives are compared, to find the redundant directions
FAR = 40.0  # stands for an infinite coordinate: exp(-40) is lost in rounding
NO_FALL = 1e-6  # nats: above rounding, and far below the 5e-5 that a hundredth of an error costs
NO_CHANGE = 1e-10  # a singular value of the scores below this share of the largest counts as 0
NO_CURVATURE = 1e-8  # likewise an eigenvalue of the information, once its diagonal is 1

Free = Float[Array, " free"]
Matrix = Float[Array, "free free"]
Directions = Float[np.ndarray, "free _"]
Coordinates = dict[str, Params]  # of the "labels", and of the family's "sites"


def _phi(target: Target, free: Params, k: int) -> Params:
    """The parameters of the prior on the labels, from coordinates that may be redundant."""
    phi = free or target.prior.estimate(target.weights, jnp.ones(k), None)  # as for equal weights
    return {n: jax.nn.log_softmax(a) if n.startswith("log_") else a for n, a in phi.items()}


def _log_marginal(target: Target, phi: Params, log_likelihood: Scores) -> tuple[Values, Scalar]:
    """Each observation's log-likelihood with the labels summed out, and their total."""
    each = target.prior.log_marginal(phi, log_likelihood, target.data.layout)
    return each, each @ target.prior.observed(target.data.layout)


# The log-likelihood as a function of one vector. These are compiled.


def _coordinates(target: Target, point: Point) -> tuple[Coordinates, Scalar]:
    """Those of ``point``, and its log-likelihood. A site that EM leaves out is at its origin."""
    family, params, phi = target.family, given(point.params), phi_of(point)
    fixed = isinstance(target.weights, EqualWeights) and target.prior.exchangeable
    labels = {n: jnp.maximum(a, -FAR) if n.startswith("log_") else a for n, a in phi.items()}
    values, free = family.sites(params), dict[str, Values]()

    def unconstrain(site: NumPyroSite) -> Values | None:
        if site["type"] != "sample":
            return None
        name, chart = site["name"], Chart.of(site["fn"])
        own = chart.unconstrain(values[name]) if name in values else jnp.zeros(chart.free_shape)
        free[name] = jnp.nan_to_num(own, posinf=FAR, neginf=-FAR)
        return chart.constrain(free[name])

    handlers.substitute(family.sample_prior, substitute_fn=unconstrain)(len(point.counts))
    reached = _log_marginal(target, phi, _log_likelihood(family, params, target.data.X))[1]
    return {"labels": {} if fixed else labels, "sites": free}, reached


def _log_likelihood(family: Family, params: Params, X: Rows) -> Scores:
    """A long table goes in chunks, and its derivatives keep no more than one of them."""
    size = 8 * chunk_size(family, len(next(iter(params.values()))))
    if len(X) <= size or not family.has_statistics:
        return family.log_likelihood(params, X)
    chunks = X[np.arange(-(-len(X) // size) * size).reshape(-1, size) % len(X)]
    scores = jax.lax.map(jax.checkpoint(partial(family.log_likelihood, params)), chunks)
    return scores.reshape(-1, scores.shape[-1])[: len(X)]


class Surface(NamedTuple):
    """The model with its rows, and the layout of its coordinates."""

    target: Target
    layout: Coordinates

    def at(self, free: Free) -> tuple[Scalar, tuple[Point, Values]]:
        """The log-likelihood, with the parameters and an even sample of the log densities."""
        target, own = self.target, ravel_pytree(self.layout)[1](jnp.asarray(free))
        k = len(target.explicit.active)

        def constrain(site: NumPyroSite) -> Values | None:
            sampled = site["type"] == "sample"
            return Chart.of(site["fn"]).constrain(own["sites"][site["name"]]) if sampled else None

        params = handlers.substitute(target.family.sample_prior, substitute_fn=constrain)(k)
        log_likelihood = _log_likelihood(target.family, params, target.data.X)
        phi = _phi(target, own["labels"], k)
        each, total = _log_marginal(target, phi, log_likelihood)
        counts = target.prior.expect(phi, log_likelihood, target.data.layout).counts
        log_weights, recorded = target.prior.recorded(phi, counts)
        step = 1 + len(log_likelihood) * k // max(SCORES, 2 * len(free))
        point = Point(jnp.zeros(k), log_weights=log_weights, params=params, phi=recorded)
        some = each[:: 1 + len(each) // max(SCORES // k, 2 * len(free))]
        return total, (point, jnp.append(log_likelihood[::step], some))


def _value(surface: Surface, free: Free) -> tuple[Scalar, Point]:
    height, (point, _) = surface.at(free)
    return height, point


def _along(at: tuple[Surface, Free], direction: Free) -> tuple[Scalar, Free, Values]:
    """In one direction: the slope, the information times it, and the log densities' slopes."""
    surface, free = at
    with_slope = jax.value_and_grad(surface.at, has_aux=True)
    (slope, (_, scores)), bend = jax.jvp(with_slope, (free,), (direction,))[1]
    return slope, -bend, scores


def _derivatives(
    surface: Surface, free: Free, directions: Directions
) -> tuple[Values, Values, Values]:
    """The gradient, the information and the scores, with ``directions`` as the coordinates."""
    slope, bend, scores = mapped(_along, (surface, free), directions.T, SCORES)
    finite = np.isfinite(bend)
    information = np.where(finite, bend, 0) @ directions
    information = (information + information.T) / 2
    slope, scores = (np.nan_to_num(a, posinf=0, neginf=0) for a in (slope, scores))
    return slope, information, scores.T.clip(-1e100, 1e100)


# What the derivatives say.


def _falls(
    surface: Surface, free: Free, slope: Free, information: Matrix
) -> tuple[Scalar, Float[Array, "2 free"]]:
    """The log-likelihood, and how far it falls on each side when one coordinate moves.

    The move is over four of Newton's steps, so a parabola would fall on both sides.
    """
    bend = np.abs(information.diagonal())
    bend = np.where(bend > 0, bend, 1.0)
    moves = np.diag(4 * np.abs(slope) / bend + 0.01 / np.sqrt(bend))
    heights = _evaluated(surface, np.vstack([free, free + moves, free - moves]))[0]
    return heights[0], (heights[0] - heights[1:]).reshape(2, -1)


def _evaluated(surface: Surface, free: Float[Array, "points free"]) -> tuple[Values, Point]:
    return mapped(_value, surface, free, SCORES)


def _directions(
    scores: Values, slope: Free, information: Matrix, among: Bool[np.ndarray, " free"]
) -> tuple[Directions, Directions]:
    """Among some coordinates: the directions that matter, and the redundant ones.

    The scores tell them apart far more sharply than their squares in the information would, as
    they must for a quadratic in calendar years. In the directions returned they are orthonormal.
    """
    lengths = np.linalg.norm(scores[:, among], axis=0)
    errors = np.abs(information.diagonal()[among]) ** 0.5
    basis = np.eye(len(among))[:, among]
    basis /= np.where(lengths > 1e-13, lengths, np.where(errors > 0, errors, 1))
    rows = scores @ (basis * (lengths > 1e-13))
    rows /= np.linalg.norm(rows, axis=1, keepdims=True).clip(NO_CHANGE)  # so that none dominates
    _, sizes, axes = np.linalg.svd(np.linalg.qr(rows, "r"))
    rank = np.sum(sizes > NO_CHANGE * sizes.max(initial=0))
    seen, unseen = basis @ axes[:rank].T / sizes[:rank], basis @ axes[rank:].T

    # With few rows the scores miss some directions that the curvature shows. But short of the very
    # top, a redundant direction that bends has some curvature too, in proportion to the slope.
    unit = np.sqrt(np.abs(information.diagonal()))
    unit = np.where(unit > 0, unit, 1)
    unseen = np.linalg.qr(unit[:, None] * unseen)[0] / unit[:, None] * among[:, None]
    bends, axes = np.linalg.eigh(unseen.T @ information @ unseen)
    curved = bends > np.clip(np.abs(slope / unit)[among].max(initial=0), NO_CURVATURE, 0.05)
    return np.hstack([seen, unseen @ axes[:, curved]]), unseen @ axes[:, ~curved]


@dataclass
class Curvature:
    """The log-likelihood about EM's answer. Vectors and directions are in free coordinates."""

    surface: Surface
    free: Free
    names: list[str]  # each coordinate's site
    slope: Free
    information: Matrix
    on_boundary: Bool[np.ndarray, " free"]
    rank: int  # the number of parameters: all directions but the redundant ones
    gain: float  # what one of Newton's steps would add to the log-likelihood; 0 at a maximum
    boundary_gain: float  # the most that was added by going on along a boundary coordinate
    is_saddle: bool  # whether some direction curves upwards
    root: Directions  # R Rᵀ is the covariance of the estimates
    undetermined: Directions  # the redundant and the flat directions

    def moved(self, steps: Directions) -> Point:
        """The parameters after each of the ``steps``, as a stack."""
        return _evaluated(self.surface, self.free + steps.T)[1]

    def best_rise(self) -> float:
        """The most that the log-likelihood really gains, along the steps that promise a gain.

        Derivatives alone mislead where the likelihood has corners, as a Laplace's does.
        """
        newton = self.root @ (self.slope @ self.root)
        level = self.undetermined / np.abs(self.undetermined).max(0)
        steps = np.column_stack([newton, self.undetermined, -self.undetermined, level, -level])
        steps = np.hstack([0 * newton[:, None], *(steps * 0.3**i for i in range(5))])
        heights = _evaluated(self.surface, self.free + steps.T)[0]
        return float(max(np.nanmax(heights) - heights[0], self.boundary_gain))


class TooManyParameters(ValueError):
    """The information would take too long to compute."""


def observed(problem: Problem, point: Point) -> Curvature:
    """The observed information at the ``point`` that EM has reached."""
    k, target = given(problem.limit), problem.site_target()
    family = problem.scoring(bool(np.isnan(problem.X).any())).seeing(problem.units)
    target = target._replace(family=family)  # type: ignore[arg-type]
    by_slot = Point(point.counts, log_weights=point.log_weights, params=point.params)
    point = take(by_slot, slice(k))._replace(phi=point.phi)
    layout, reached = compiling.call(_coordinates, target, point)
    leaves = jax.tree.leaves_with_path(layout)
    names = [path[-1].key for path, leaf in leaves for _ in range(leaf.size)]
    if len(names) > MOST_FREE:
        raise TooManyParameters(
            f"The observed information is computed for up to {MOST_FREE:,} parameters, and this "
            f"model has {len(names):,}."
        )
    surface, free = Surface(target, layout), np.concatenate([leaf.ravel() for _, leaf in leaves])
    slope, information, scores = _derivatives(surface, free, np.eye(len(free)))
    height, falls = _falls(surface, free, slope, information)
    idle = (np.abs(falls) < NO_FALL).all(0)
    inside = np.all(np.isfinite(falls) & (falls > NO_FALL), axis=0)
    on_boundary = ~inside & ~idle

    rank = _directions(scores, slope, information, np.ones(len(free), bool))[0].shape[1]
    basis, redundant = _directions(scores, slope, information, inside)
    # Taken again along that basis, the information loses nothing to collinear coordinates.
    slopes, bends, _ = (
        _derivatives(surface, free, basis) if basis.size else (np.zeros(0), np.zeros((0, 0)), None)
    )
    unit = np.sqrt(np.abs(bends.diagonal())).clip(1e-150)
    bends, axes = np.linalg.eigh(bends / unit / unit[:, None])
    curved, axes = bends > NO_CURVATURE, axes / unit[:, None]
    root = axes[:, curved] / np.sqrt(bends[curved])
    return Curvature(
        surface,
        free,
        names,
        slope,
        information,
        on_boundary,
        rank,
        # The sites may not reach the point, if EM has left their support. That counts as a gain.
        gain=float(max(np.sum((slopes @ root) ** 2) / 2, reached - height)),
        boundary_gain=float(np.nanmax(-falls[:, on_boundary], initial=0)),
        is_saddle=bool((bends < -1e-3).any()),
        root=basis @ root,
        undetermined=np.hstack([redundant, basis @ axes[:, ~curved], np.eye(len(free))[:, idle]]),
    )


def n_parameters(problem: Problem, rows: Rows, found: Curvature | None = None) -> int:
    """The free parameters of a maximum-likelihood fit of the table ``rows``.

    A user's function may have more parameters than its likelihood can tell apart, so with one
    they are the rank of the curvature that was ``found``.
    """
    weights, family, k = problem.weights, problem.family, given(problem.limit)
    assert isinstance(weights, FiniteWeights) and isinstance(family, MaximumLikelihood)
    free = found.rank if found else problem.prior.n_parameters(weights) + family.n_parameters(k)
    return int(free - family.idle_parameters(rows, k))
