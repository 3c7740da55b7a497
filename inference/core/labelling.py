"""Where a prior on the labels meets a family: in each row's log-likelihood under each cluster.

If the prior treats the rows one by one, they meet a chunk at a time, and that array is never held.
"""

import jax
import jax.numpy as jnp

from mixzoo.inference.core import rows
from mixzoo.inference.core.rows import PADDING, Sums, chunk_size, map_rows, window
from mixzoo.inference.core.target import Target
from mixzoo.models.core.arrays import Counts, Index, Key, Params, Rows, Scores, Stats
from mixzoo.models.core.layout import Layout
from mixzoo.models.families.base import Family
from mixzoo.models.labels.base import Drawn, Expected


def log_likelihoods(family: Family, params: Params, X: Rows) -> Scores:
    """A component whose parameters overflow explains no row."""
    slots = len(next(iter(params.values())))
    size = chunk_size(family, slots) if family.has_statistics else len(X)
    log_lik = map_rows(lambda x: family.log_likelihood(params, x), size, X)
    return jnp.where(log_lik < jnp.inf, log_lik, -jnp.inf)


def expect(target: Target, phi: Params, params: Params, slots: int) -> Sums:
    """The E step."""
    prior, family, data = target.prior, target.seeing_gaps, target.data
    if prior.by_row:

        def of_chunk(_: Index, chunk: Layout) -> Expected:
            return prior.expect(phi, family.log_likelihood(params, chunk.X), chunk)

        zeros = jax.tree.map(jnp.zeros_like, prior.start(jnp.ones(slots)))
        return rows.soft_sums(family, data, of_chunk, slots, params, zeros)

    whole = prior.expect(phi, log_likelihoods(family, params, data.X), data.layout)

    def part(first: Index, chunk: Layout) -> Expected:
        r = window(whole.memberships, first, len(chunk.X)) * (chunk.weights > 0)[:, None]
        return Expected(r, jnp.zeros(slots), jnp.zeros(()), jnp.zeros(()))

    stats = rows.soft_sums(family, data, part, slots, params).stats
    return Sums(whole.counts, stats, whole.log_normaliser, whole.entropy, whole.tallies)


def label_weights(target: Target) -> jax.Array:
    """How many observations each label stands for."""
    prior, layout = target.prior, target.data.layout
    return jnp.asarray(prior.observed(layout) if prior.labels_units else layout.weights)


def draw(
    key: Key, target: Target, phi: Params, params: Params, log_lik: Scores | None = None
) -> Drawn:
    """All the labels, given the parameters. ``log_lik`` saves scoring the rows again."""
    prior, family, data = target.prior, target.seeing_gaps, target.data
    if prior.by_row and log_lik is None:

        def log_joint(x: Rows) -> Scores:
            return prior.log_joint(phi, family.log_likelihood(params, x), Layout.unweighted(x))

        slots = len(next(iter(params.values())))
        return rows.draw_labels(key, family, data.X, data.n_rows, log_joint, slots)
    log_lik = log_likelihoods(family, params, data.X) if log_lik is None else log_lik
    labels = prior.draw_labels(key, phi, log_lik, data.layout)
    return jnp.where(label_weights(target) > 0, labels, PADDING).astype(jnp.int32)


def sums(target: Target, labels: Drawn, slots: int) -> tuple[Counts, Stats]:
    """Each slot's weight of labels and its rows' statistics, which are enough to start from."""
    data, of_rows = target.data, target.prior.of_rows(labels, target.data.layout)
    counts = jnp.zeros(slots).at[labels].add(label_weights(target), mode="drop")
    stats = rows.statistics(target.family, data.roughly_completed(), of_rows, slots, data.weights)
    return counts, stats
