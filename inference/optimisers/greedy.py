"""MAP-DP: the collapsed sweep with each row taking its best cluster. The log joint never falls.

Missing cells in correlated columns are maximised over, like the labels.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Float

from mixzoo.inference.core.empirical_bayes import SETTLING, fit_alpha, settle
from mixzoo.inference.core.records import Draw, Point, Progress
from mixzoo.inference.core.rows import count, put, weighted_sums
from mixzoo.inference.core.target import Target, log_joint
from mixzoo.inference.samplers.iteration import ChainState
from mixzoo.inference.samplers.sweep import block_sweep
from mixzoo.models.core.arrays import Array, Counts, Index, Key, Labels, Rows, Stats, Values
from mixzoo.models.core.hyper import hyper_values, hypers


def _weighted_sweep(
    target: Target, X: Rows, labels: Labels, counts: Counts, stats: Stats
) -> Labels:
    """The sweep for rows with weights: each moves whole, to where the log joint is highest."""
    weights, family, data, *_ = target
    one_hot = jnp.eye(len(counts))

    def reseat(
        i: Index, carry: tuple[Labels, Counts, Counts, Stats]
    ) -> tuple[Labels, Counts, Counts, Stats]:
        labels, members, counts, stats = carry
        weight, old = data.weights[i], one_hot[labels[i]]
        row_stats = weight * family.features(X[i][None])
        members = members - old
        occupied = members > 0  # rounding must leave nothing in a cluster that has emptied
        counts = occupied * (counts - weight * old)
        stats = occupied[:, None] * (stats - old[:, None] * row_stats)
        gain = family.log_marginal(stats + row_stats) - family.log_marginal(stats)
        gain += jax.vmap(weights.log_prior)(counts + weight * one_hot)
        best = jnp.where(occupied | weights.vacancies(counts), gain, -jnp.inf).argmax()
        new = one_hot[best]
        return (
            put(labels, i, best),
            members + new,
            counts + weight * new,
            stats + new[:, None] * row_stats,
        )

    return jax.lax.fori_loop(
        0, data.n_rows, reseat, (labels, count(labels, len(counts)), counts, stats)
    )[0]


def _fill_gaps(
    target: Target, labels: Labels, counts: Counts, stats: Stats
) -> tuple[Labels, Float[Array, "gappy dim"]]:
    """Each incomplete row's best occupied cluster and best cells together, as an EM step over θ."""
    weights, family, data, *_ = target
    natural, centre = family.expected_natural(stats), family.estimate(stats)
    one_hot = jnp.eye(len(counts))

    def reseat(i: Index, carry: tuple[Labels, Values, Counts]) -> tuple[Labels, Values, Counts]:
        (labels, imputed, counts), row = carry, data.rows[i]
        weight, old = data.weights[row], labels[row]
        completions = target.seeing_gaps.expected_rows(centre, data.X[row][None])[0]  # by slot
        counts = counts - weight * one_hot[old]
        log_likelihoods = weight * (family.features(completions) * natural).sum(-1)
        log_priors = jax.vmap(weights.log_prior)(counts + weight * one_hot)
        occupied = counts > 1e-9
        best = jnp.where(occupied, log_likelihoods + log_priors, -jnp.inf).argmax()
        best = jnp.where(occupied[old], best, old)  # a cluster's last row stays
        cells = jnp.where(data.cells[i], completions[best], 0.0)
        return put(labels, row, best), put(imputed, i, cells), counts + weight * one_hot[best]

    start = labels, jnp.zeros(data.cells.shape), counts
    return jax.lax.fori_loop(0, data.cells.any(1).sum(), reseat, start)[:2]


def step(
    key: Key, target: Target, state: ChainState, iteration: Index, weighted: bool = False
) -> tuple[ChainState, Progress[ChainState]]:
    weights, family, data, *_ = target.at(state.hypers)
    labels, imputed, slots = state.labels, state.imputed, len(state.stats)

    def sums(labels: Labels) -> tuple[Counts, Stats]:
        return weighted_sums(family, data, data.completed(imputed), labels, slots)

    counts, stats = sums(labels)
    family, weights = settle(family, counts, stats, SETTLING), fit_alpha(weights, counts)
    target = target._replace(weights=weights, family=family)
    if len(data.rows):
        labels, imputed = _fill_gaps(target, labels, counts, stats)
        counts, stats = sums(labels)

    if weighted:
        labels = _weighted_sweep(target, data.completed(imputed), labels, counts, stats)
        counts, stats = sums(labels)
    else:
        labels, stats = block_sweep(weights, family, data.completed(imputed), labels, stats, None)
        counts = count(labels, slots)

    objective, values = log_joint(weights, family, counts, stats), hyper_values((weights, family))
    objective += sum(alpha.free * jnp.log(alpha.value) for alpha in hypers(weights))  # of log alpha
    state = ChainState(labels, stats, values, imputed)
    return state, Progress(objective, state, Point(counts, stats, values), counts[-1] > 0)


def draw(key: Key, target: Target, state: ChainState, iteration: Index) -> tuple[ChainState, Draw]:
    """A draw of the weights and the parameters, given the partition."""
    weights_key, params_key = jax.random.split(key)
    weights, family, *_ = target.at(state.hypers)
    counts = jnp.zeros(len(state.stats)).at[state.labels].add(target.data.weights, mode="drop")
    log_weights, params = weights.draw(weights_key, counts), family.draw(params_key, state.stats)
    return state, Draw(counts, log_weights, params, state.hypers, state.labels)
