"""New rows, and values for missing cells, from the fitted draws."""

from collections.abc import Iterator

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int, Shaped

from mixzoo.inference.core.rows import chunk_size
from mixzoo.inference.prediction.batches import mapped
from mixzoo.inference.prediction.members import Members, whole
from mixzoo.inference.runtime.problem import Problem
from mixzoo.inference.runtime.result import Result
from mixzoo.models.component.units import ByUnit
from mixzoo.models.core.arrays import Array, Params, PerRow, Row, Rows, Words, given, take
from mixzoo.models.core.distributions import replicate
from mixzoo.models.core.random import choose
from mixzoo.models.core.shortcuts.keys import as_key, seed_words
from mixzoo.models.families.base import Family


def _words(seed: int, n: int, *path: int) -> Shaped[Array, "n 4"]:
    return np.random.default_rng(seed_words(seed, *path)).integers(2**32, size=(n, 4), dtype="u4")


def _row(family: Family, item: tuple[Words, Params]) -> Row:
    return family.sample_rows(as_key(item[0]), item[1], jnp.zeros(1, int))[0]


def sample(problem: Problem, result: Result, n: int, seed: int, one_draw: bool = False) -> Rows:
    """``n`` rows, each from a draw of its own, or with ``one_draw`` all from one draw.

    With units, whole ones are drawn, and the last is cut short.
    """
    family = problem.family
    if not isinstance(family, ByUnit):
        return _observations(problem, result, n, seed, one_draw)
    shortest = int(family.unpacked(problem.X)[1].sum(1).min())
    rows, real = family.unpacked(_observations(problem, result, -(-n // shortest), seed, one_draw))
    rows = np.array(rows)
    rows[:, family.position] = np.repeat(-1 - np.arange(len(real)), real.shape[1])  # new units
    return rows[real.ravel()][:n]


def _observations(problem: Problem, result: Result, n: int, seed: int, one_draw: bool) -> Rows:
    rng = np.random.default_rng(seed)
    draws = Members(*result.mixtures())
    which = rng.integers(len(draws.log_weights), size=1 if one_draw else n) * np.ones(n, int)
    rows, width = [], problem.X.shape[1]
    for first in range(0, n, 1024):
        chosen = which[first : first + 1024]
        words = _words(seed, len(chosen), first)
        if problem.family.follows_rows:  # the given columns come from the table
            p = None if problem.row_weights is None else problem.row_weights / problem.total_weight
            frames = problem.X[rng.choice(len(problem.X), len(chosen), p=p)]
            stack = whole(take(draws, chosen), result.draws.counts.shape[-1])
            rows.append(
                mapped(
                    _row_like, problem.scoring(True), (frames, words, stack), width, problem.small
                )
            )
            continue
        log_weights = draws.log_weights[chosen]
        slot = (log_weights + rng.gumbel(size=log_weights.shape)).argmax(1)
        params = take(draws.params, (chosen[:, None], slot[:, None]))
        rows.append(mapped(_row, problem.scoring(), (words, params), width, problem.small))
    return np.concatenate(rows)


def _table_like(shared: tuple[Family, Rows], item: tuple[Words, Members]) -> Rows:
    (family, X), (words, draw) = shared, item
    return replicate(as_key(words), family, draw.log_weights, given(draw.params), X)


def _row_like(family: Family, item: tuple[Row, Words, Members]) -> Row:
    return _table_like((family, item[0][None]), item[1:])[0]


def replicates(
    problem: Problem, result: Result, chosen: Int[np.ndarray, " draws"], seed: int
) -> Float[np.ndarray, "draws rows width"]:
    """For each of the ``chosen`` draws, a new observation in place of each fitted one."""
    stack = whole(take(Members(*result.mixtures()), chosen), result.draws.counts.shape[-1])
    shared, items = (problem.scoring(True), problem.X), (_words(seed, len(chosen)), stack)
    return mapped(_table_like, shared, items, problem.X.size, problem.small)


def _fill(shared: tuple[Family, Rows], item: tuple[Words, Members]) -> tuple[Rows, PerRow]:
    (family, X), (words, draw) = shared, item
    label_key, cell_key = jax.random.split(as_key(words))
    log_p = draw.log_weights + family.log_likelihood(given(draw.params), X)
    log_p = jnp.where(jnp.isnan(log_p), -jnp.inf, log_p)
    labels = choose(jax.random.uniform(label_key, (len(X),)), log_p)
    return family.fill(cell_key, given(draw.params), labels, X), jax.nn.logsumexp(log_p, axis=-1)


def completions(
    problem: Problem, result: Result, X: Rows, n: int, seed: int
) -> Iterator[
    tuple[Int[np.ndarray, " chunk"], Float[np.ndarray, "n chunk dim"], Float[np.ndarray, "n chunk"]]
]:
    """Chunks of the incomplete rows of ``X``: their numbers, and ``n`` completions of each.

    Each completion comes from one draw, and counts in proportion to the density that the draw
    gives the row's observed cells. The logarithms of those weights come last.
    """
    family, rng = problem.scoring(True), np.random.default_rng(seed)
    draws = Members(*result.mixtures())
    total, slots = len(draws.log_weights), result.draws.counts.shape[-1]
    draws = whole(take(draws, (rng.integers(total) + np.arange(n) * total // n) % total), slots)
    rows, size = np.flatnonzero(np.isnan(X).any(1)), min(32, chunk_size(family, slots))
    for first in range(0, len(rows), size):
        chunk = rows[first : first + size]
        shared = (family, X[np.resize(chunk, size)])
        items = (_words(seed, n, first), draws)
        filled, log_weights = mapped(_fill, shared, items, size * X.shape[1], problem.small)
        yield chunk, filled[:, : len(chunk)], log_weights[:, : len(chunk)]
