"""New rows, and values for missing cells, from the fitted draws."""

from collections.abc import Iterator

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int, Shaped

from mixzoo.inference.core.labelling import log_likelihoods
from mixzoo.inference.core.records import phi_of
from mixzoo.inference.core.rows import chunk_size
from mixzoo.inference.prediction.batches import mapped
from mixzoo.inference.prediction.densities import Shared
from mixzoo.inference.prediction.members import Members, whole
from mixzoo.inference.runtime.problem import Problem, padded_rows
from mixzoo.inference.runtime.result import Result
from mixzoo.models.core.arrays import (
    Array,
    Assignment,
    Params,
    PerRow,
    Row,
    Rows,
    Words,
    given,
    take,
)
from mixzoo.models.core.distributions import replicate
from mixzoo.models.core.layout import Layout
from mixzoo.models.core.shortcuts.keys import as_key, seed_words
from mixzoo.models.families.base import Family
from mixzoo.models.labels.base import LabelPrior

MOST_TABLES = 64  # draws among which the units of a sample are divided


def words_for(seed: int, n: int, *path: int) -> Shaped[Array, "n 4"]:
    """The raw forms of ``n`` keys."""
    return np.random.default_rng(seed_words(seed, *path)).integers(2**32, size=(n, 4), dtype="u4")


def _row(family: Family, item: tuple[Words, Params]) -> Row:
    return family.sample_rows(as_key(item[0]), item[1], jnp.zeros(1, int))[0]


def sample(problem: Problem, result: Result, n: int, seed: int, one_draw: bool = False) -> Rows:
    """``n`` rows, each from a draw of its own, or with ``one_draw`` all from one draw.

    Where units are the observations, whole ones are drawn, and the last is cut short.
    """
    if problem.prior.by_row:
        return _rows(problem, result, n, seed, one_draw)
    rng = np.random.default_rng(seed)
    # Where a unit's rows depend on each other, the last is drawn whole before it is cut.
    spare = int(given(problem.units).sizes.max()) if problem.family.joins_rows else 0
    frame = problem.prior.frame(problem.X, given(problem.units), n + spare, rng)
    unit = given(problem.units_of(frame)).unit
    frame, unit = frame[unit <= unit[:n].max()], unit[:n]
    n_tables = (
        1 if one_draw else int(np.clip(min(unit.max() + 1, 2**22 // frame.size), 1, MOST_TABLES))
    )
    chosen = rng.integers(np.prod(result.shape), size=n_tables)
    return replicates(problem, result, chosen, seed, frame)[unit % n_tables, np.arange(n)]


def _rows(problem: Problem, result: Result, n: int, seed: int, one_draw: bool) -> Rows:
    rng = np.random.default_rng(seed)
    draws = Members(*result.mixtures())
    which = rng.integers(len(draws.log_weights), size=1 if one_draw else n) * np.ones(n, int)
    rows, width = [], problem.X.shape[1]
    for first in range(0, n, 1024):
        chosen = which[first : first + 1024]
        words = words_for(seed, len(chosen), first)
        if problem.family.follows_rows:  # the given columns come from the table
            p = None if problem.row_weights is None else problem.row_weights / problem.total_weight
            frames = problem.X[rng.choice(len(problem.X), len(chosen), p=p)]
            stack = whole(take(draws, chosen), result.draws.counts.shape[-1])
            rows.append(
                mapped(
                    _row_like,
                    (problem.scoring(True), problem.prior),
                    (frames, words, stack),
                    width,
                    problem.small,
                )
            )
            continue
        log_weights = draws.log_weights[chosen]
        slot = (log_weights + rng.gumbel(size=log_weights.shape)).argmax(1)
        params = take(draws.params, (chosen[:, None], slot[:, None]))
        rows.append(mapped(_row, problem.scoring(), (words, params), width, problem.small))
    return np.concatenate(rows)


def _table_like(shared: Shared, item: tuple[Words, Members]) -> Rows:
    (family, prior, layout), (words, draw) = shared, item
    return replicate(as_key(words), family, prior, phi_of(draw), given(draw.params), layout)


def _row_like(model: tuple[Family, LabelPrior], item: tuple[Row, Words, Members]) -> Row:
    return _table_like((*model, Layout.unweighted(item[0][None])), item[1:])[0]


def replicates(
    problem: Problem,
    result: Result,
    chosen: Int[np.ndarray, " draws"],
    seed: int,
    X: Rows | None = None,
) -> Float[np.ndarray, "draws rows dim"]:
    """For each of the ``chosen`` draws, a new row in place of each of ``X``, or each fitted one."""
    X = problem.X if X is None else X
    stack = whole(take(Members(*result.mixtures()), chosen), result.draws.counts.shape[-1])
    layout = Layout.unweighted(X) if problem.prior.by_row else problem.layout_of(X)
    shared, items = (
        (problem.scoring(True).ready_for(X), problem.prior, layout),
        (words_for(seed, len(chosen)), stack),
    )
    return mapped(_table_like, shared, items, layout.X.size, problem.small)[:, : len(X)]


def _fill(shared: tuple[Shared, Assignment], item: tuple[Words, Members]) -> tuple[Rows, PerRow]:
    ((family, prior, layout), wanted), (words, draw) = shared, item
    label_key, cell_key = jax.random.split(as_key(words))
    family, phi, params = family.seeing(layout.units), phi_of(draw), given(draw.params)
    log_lik = log_likelihoods(family, params, layout.X)
    labels = prior.of_rows(prior.draw_labels(label_key, phi, log_lik, layout), layout)
    say = jax.nn.logsumexp(prior.log_joint(phi, log_lik, layout), axis=-1)
    return family.fill(cell_key, params, labels, layout.X)[wanted], say[wanted]


def completions(
    problem: Problem, result: Result, X: Rows, n: int, seed: int
) -> Iterator[
    tuple[Int[np.ndarray, " chunk"], Float[np.ndarray, "n chunk dim"], Float[np.ndarray, "n chunk"]]
]:
    """Chunks of the incomplete rows of ``X``: their numbers, and ``n`` completions of each.

    Each completion comes from one draw, and counts in proportion to the density that the draw
    gives the row's observed cells. The logarithms of those weights come last.
    """
    family, prior = problem.scoring(True).ready_for(X), problem.prior
    rng = np.random.default_rng(seed)
    draws = Members(*result.mixtures())
    total, slots = len(draws.log_weights), result.draws.counts.shape[-1]
    draws = whole(take(draws, (rng.integers(total) + np.arange(n) * total // n) % total), slots)
    rows = np.flatnonzero(np.isnan(X).any(1))
    size = min(32, chunk_size(family, slots)) if prior.by_row else max(32, 2**14 // X.shape[1])
    for first in range(0, len(rows), size):
        chunk = rows[first : first + size]
        if prior.by_row:
            layout, wanted, path = (
                Layout.unweighted(X[np.resize(chunk, size)]),
                np.arange(size),
                first,
            )
        else:  # a row's label depends on other rows, so every chunk is from the same completions
            layout, wanted, path = (
                problem.layout_of(X),
                np.resize(chunk, padded_rows(len(chunk))),
                0,
            )
        shared, items = ((family, prior, layout), wanted), (words_for(seed, n, path), draws)
        filled, log_weights = mapped(_fill, shared, items, len(wanted) * X.shape[1], problem.small)
        yield chunk, filled[:, : len(chunk)], log_weights[:, : len(chunk)]
