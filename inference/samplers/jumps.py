"""Split-merge moves for any family, which propose parameters as well as labels.

They follow Jain and Neal (2007). Two random rows are the *anchors*: if they share a cluster it is
split, and otherwise their two clusters are merged. In place of the paper's restricted Gibbs scans,
a few steps of Fisher's scoring approximate each new cluster's posterior, and its parameters are
drawn from a Student's t there. Each approximation starts from the parameters on the other side of
the move, so the density of the way back can be computed exactly.

Half of the moves deal the rows by a short EM, which finds real splits. The others deal them by a
Pólya urn, which is what it takes to merge two copies of one cluster (Wang and Russell, 2015).
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

from mixzoo.inference.core.rows import count, map_rows, n_real, put
from mixzoo.inference.samplers.components import Unconstrained, Vector
from mixzoo.models.core import linalg as la
from mixzoo.models.core.arrays import Array, Flag, Index, Key, Labels, PerRow, Rows, Scalar, Tree
from mixzoo.models.core.information import Position, Shared, inverse_root
from mixzoo.models.core.layout import Units
from mixzoo.models.core.shortcuts.gamma import log_gamma
from mixzoo.models.core.shortcuts.special import gammaln
from mixzoo.models.weights.base import Weights

SCORING_STEPS = 7
TAILS = 8.0  # the proposals' degrees of freedom: an approximation that is off should cost little
SUREST = 12.0  # log odds with which a row is dealt, so that any deal stays possible

Thetas = Float[Array, "sides own"]
Shares = Float[Array, "rows sides"]


class Setting(NamedTuple):
    """What a move holds fixed."""

    parts: Unconstrained
    X: Rows
    n_rows: Index
    shared: Shared
    prior_precision: Vector
    anchors: tuple[Index, Index]
    members: Bool[Array, " rows"]  # of the cluster, or of both
    units: Units | None = None  # if there are any, they take the place of the rows

    def each(self, of_rows: Callable[[Rows], Tree]) -> Tree:
        if self.units is None:
            return map_rows(of_rows, 512, self.X, stop=self.n_rows)
        return jax.tree.map(self.units.total, of_rows(self.X))


class Approximation(NamedTuple):
    centres: Thetas
    roots: Float[Array, "sides own own"]  # of the inverse information

    def draw(self, key: Key) -> Thetas:
        normal_key, gamma_key = jax.random.split(key)
        precision = (
            jnp.exp(log_gamma(gamma_key, jnp.full(len(self.centres), TAILS / 2))) * 2 / TAILS
        )
        white = jax.random.normal(normal_key, self.centres.shape) / jnp.sqrt(precision)[:, None]
        return self.centres + (self.roots * white[:, None]).sum(-1)

    def log_density(self, offsets: Thetas) -> Scalar:
        size = offsets.shape[1]
        distances = ((la.invert_upper(self.roots) * offsets[:, None]).sum(-1) ** 2).sum(-1)
        constant = (
            gammaln((TAILS + size) / 2) - gammaln(TAILS / 2) - size / 2 * np.log(np.pi * TAILS)
        )
        return (
            constant - la.log_det(self.roots) - (TAILS + size) / 2 * jnp.log1p(distances / TAILS)
        ).sum()


class _Measured(NamedTuple):
    """Each array has the sides as its first axis."""

    thetas: Thetas
    values: Float[Array, "sides rows"]
    scores: Float[Array, "sides rows own"]
    log_priors: Float[Array, " sides"]
    prior_slopes: Thetas


def _measure(setting: Setting, thetas: Thetas) -> _Measured:
    values, scores = setting.each(lambda X: setting.parts.scores(thetas, setting.shared, X))
    log_prior = jax.value_and_grad(lambda own: setting.parts.log_priors(own, setting.shared)[0])
    return _Measured(thetas, values.T, scores.swapaxes(0, 1), *jax.vmap(log_prior)(thetas))


def _shares(setting: Setting, log_odds: PerRow) -> Shares:
    """The members' shares of the two sides. Each anchor is wholly on its own."""
    second = put(put(jax.nn.sigmoid(log_odds), setting.anchors[0], 0.0), setting.anchors[1], 1.0)
    return setting.members[:, None] * jnp.stack([1 - second, second], axis=1)


def _approximate(
    setting: Setting, start: Thetas, shares: Shares, steps: Index, deal: bool = False
) -> tuple[Approximation, PerRow]:
    """Fisher's scoring from ``start``, and each row's log odds of the last side against the first.

    With ``deal`` this is EM: rows start with the anchor whose scores are nearer their own.
    """

    def step(i: Index, carry: tuple) -> tuple:
        best, trial, lengths, shares, _, _ = carry
        new = _measure(setting, trial)
        gains = (shares.T * (new.values - best.values)).sum(1) + new.log_priors - best.log_priors
        better = (i == 0) | (gains > 0)
        best = jax.tree.map(lambda a, b: jnp.where(better, a.T, b.T).T, new, best)
        lengths = jnp.where(better, jnp.minimum(2 * lengths, 1), lengths / 4)
        sizes = shares.sum(0)
        log_odds = best.values[-1] - best.values[0] + jnp.log(sizes[-1] / sizes[0])
        if deal:
            log_odds = jnp.where(i == 0, _nearer_the_second(setting, best.scores[0]), log_odds)
            shares = _shares(setting, log_odds)
        weighted = shares.T[..., None] * best.scores
        roots = inverse_root(weighted.mT @ best.scores + jnp.diag(setting.prior_precision))
        slopes = weighted.sum(1) + best.prior_slopes
        scoring = (roots * (roots * slopes[..., None]).sum(1)[:, None]).sum(-1)
        return best, best.thetas + lengths[:, None] * scoring, lengths, shares, roots, log_odds

    blank = jax.tree.map(
        lambda s: jnp.zeros(s.shape), jax.eval_shape(lambda: _measure(setting, start))
    )
    roots = jnp.zeros((*start.shape, start.shape[1]))
    first = blank._replace(thetas=start), start, jnp.ones(len(start)), shares, roots, shares[:, 0]
    best, _, _, _, roots, log_odds = jax.lax.fori_loop(0, steps, step, first)
    return Approximation(best.thetas, roots), log_odds


def _nearer_the_second(setting: Setting, scores: Float[Array, "rows own"]) -> PerRow:
    scores = setting.members[:, None] * scores
    white = scores @ inverse_root(scores.T @ scores + jnp.diag(setting.prior_precision))
    first, second = (((white - white[anchor]) ** 2).sum(1) for anchor in setting.anchors)
    return setting.members.sum() * (first - second) / 2


class _Move(NamedTuple):
    """Both ends of the move, and the log densities of proposing each from the other."""

    whole: Thetas
    halves: Thetas
    sides: Bool[Array, " rows"]
    log_q_whole: Scalar
    log_q_halves: Scalar


def _propose_from(
    key: Key, setting: Setting, near: Approximation, present: Thetas, fresh: Flag
) -> tuple[Thetas, Scalar]:
    """Parameters, drawn if ``fresh``, and their log density. No angle may go over half a turn."""
    thetas = jnp.where(fresh, near.draw(key), present)
    offsets = setting.parts.shortest(thetas - near.centres)
    too_far = fresh & (offsets != thetas - near.centres).any()
    return thetas, jnp.where(too_far, jnp.nan, near.log_density(offsets))


def _split(key: Key, setting: Setting, move: _Move, fresh: Flag) -> _Move:
    kind_key, urn_key, sides_key, theta_key = jax.random.split(key, 4)
    by_em, twice = jax.random.bernoulli(kind_key), jnp.tile(move.whole, (2, 1))
    even = _shares(setting, jnp.zeros(len(setting.members)))
    launch, log_odds = _approximate(setting, twice, even, by_em * SCORING_STEPS, deal=True)
    log_odds = jnp.where(by_em, log_odds.clip(-SUREST, SUREST), jax.random.logistic(urn_key))
    drawn = jax.random.uniform(sides_key, log_odds.shape) < _shares(setting, log_odds)[:, 1]
    sides = jnp.where(fresh, drawn, move.sides)
    dealt = setting.members[:, None] * jnp.stack([~sides, sides], axis=1).astype(float)
    sizes = dealt.sum(0)
    log_q_em = jnp.log(jnp.where(dealt > 0, _shares(setting, log_odds), 1.0)).sum()
    log_q_urn = gammaln(sizes).sum() - gammaln(sizes.sum())

    near = _approximate(setting, launch.centres, dealt, SCORING_STEPS)[0]
    halves, log_q = _propose_from(theta_key, setting, near, move.halves, fresh)
    log_q += jnp.where(by_em, log_q_em, log_q_urn)
    return move._replace(halves=halves, sides=sides, log_q_halves=log_q)


def _merge(key: Key, setting: Setting, move: _Move, fresh: Flag) -> _Move:
    everyone = setting.members[:, None].astype(float)
    larger = (2 * move.sides.sum() > setting.members.sum()).astype(int)
    near = _approximate(setting, move.halves[larger][None], everyone, SCORING_STEPS)[0]
    whole, log_q = _propose_from(key, setting, near, move.whole, fresh)
    return move._replace(whole=whole, log_q_whole=log_q)


def split_or_merge(
    key: Key,
    weights: Weights,
    parts: Unconstrained,
    X: Rows,
    labels: Labels,
    position: Position,
    prior_precision: Vector,
    units: Units | None = None,
) -> tuple[Labels, Position]:
    """One Metropolis-Hastings step. A split may fill the last slot, which the caller must check."""
    anchor_key, split_key, merge_key, accept_key = jax.random.split(key, 4)
    n_rows, (own, shared) = n_real(labels), position
    u = jax.random.uniform(anchor_key, (2,))
    i = (u[0] * n_rows).astype(jnp.int32)
    j = (i + 1 + (u[1] * (n_rows - 1)).astype(jnp.int32)) % n_rows
    a, splitting = labels[i], labels[i] == labels[j]
    vacancy = weights.vacancies(count(labels, len(own))).argmax().astype(jnp.int32)
    b, members = jnp.where(splitting, vacancy, labels[j]), (labels == a) | (labels == labels[j])
    setting = Setting(parts, X, n_rows, shared, prior_precision, (i, j), members, units)

    def turn(number: Index, move: _Move) -> _Move:
        """First the move is proposed, and then the density of the way back is found."""
        fresh = number == 0
        return jax.lax.cond(
            splitting == fresh,
            lambda: _split(split_key, setting, move, fresh),
            lambda: _merge(merge_key, setting, move, fresh),
        )

    present = _Move(own[a][None], own[jnp.stack([a, b])], labels == b, jnp.zeros(()), jnp.zeros(()))
    move = jax.lax.fori_loop(0, 2, turn, present)

    thetas = jnp.vstack([move.halves, move.whole])
    values = setting.each(lambda x: parts.log_likelihoods(thetas, shared, x))
    gain = jnp.where(move.sides, values[:, 1], values[:, 0]) - values[:, 2]
    priors = jax.vmap(parts.log_priors, (0, None))(thetas, shared)[0]
    merged = jnp.where(members, a, labels)
    split = jnp.where(move.sides, b, merged)
    log_ratio = gain.sum(where=members) + priors[0] + priors[1] - priors[2]
    log_ratio += weights.log_prior(count(split, len(own))) - weights.log_prior(
        count(merged, len(own))
    )
    log_ratio += move.log_q_whole - move.log_q_halves

    log_uniform = jnp.log(jax.random.uniform(accept_key))
    accept = (n_rows > 1) & (log_uniform < jnp.where(splitting, log_ratio, -log_ratio))
    moved = jnp.where(splitting, put(put(own, a, thetas[0]), b, thetas[1]), put(own, a, thetas[2]))
    labels = jnp.where(accept, jnp.where(splitting, split, merged), labels)
    return labels, Position(jnp.where(accept, moved, own), shared)
