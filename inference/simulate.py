"""New rows, and values for missing cells, from the fitted draws."""

from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from mixzoo.inference.keys import as_key, seed_words
from mixzoo.inference.predictive import batches, mapped, take
from mixzoo.inference.problem import Problem, Result, flatten
from mixzoo.inference.rows import chunk_size
from mixzoo.models.module import Array
from mixzoo.models.random import choose


def _words(seed: int, n: int, *path: int) -> Array:
    return np.random.default_rng(seed_words(seed, *path)).integers(2**32, size=(n, 4), dtype="u4")


def _row(family: Any, item: dict[str, Any]) -> Array:
    return family.sample_rows(as_key(item["words"]), item["params"], jnp.zeros(1, int))[0]


def sample(problem: Problem, result: Result, n: int, seed: int, replicate: bool = False) -> Array:
    """``n`` rows, each from a draw of its own, or with ``replicate`` all from one draw."""
    rng = np.random.default_rng(seed)
    draws = flatten({name: result.draws[name] for name in ("log_weights", "params")})
    which = rng.integers(len(draws["log_weights"]), size=1 if replicate else n) * np.ones(n, int)
    rows = []
    for first in range(0, n, 1024):
        chosen = which[first : first + 1024]
        log_weights = draws["log_weights"][chosen]
        slot = (log_weights + rng.gumbel(size=log_weights.shape)).argmax(1)
        params = take(draws["params"], (chosen[:, None], slot[:, None]))
        items = {"params": params, "words": _words(seed, len(chosen), first)}
        rows.append(mapped(_row, problem.scoring(), items, problem.family.dim, problem.small))
    return np.concatenate(rows)


def _fill(shared: tuple[Any, Array], draw: dict[str, Any]) -> Array:
    (family, X), keys = shared, jax.random.split(as_key(draw["words"]))
    log_p = draw["log_weights"] + family.log_likelihood(draw["params"], X)
    labels = choose(jax.random.uniform(keys[0], (len(X),)), jnp.nan_to_num(log_p, nan=-jnp.inf))
    return family.fill(keys[1], draw["params"], labels, X)


def completions(
    problem: Problem, result: Result, X: Array, n: int, seed: int
) -> Iterator[tuple[Array, Array]]:
    """Chunks of the incomplete rows of ``X``: their numbers, and ``n`` completions of each."""
    family, rng = problem.scoring(True), np.random.default_rng(seed)
    draws = flatten({name: result.draws[name] for name in ("log_weights", "params")})
    total, slots = draws["log_weights"].shape
    draws = take(draws, (rng.integers(total) + np.arange(n) * total // n) % total)
    rows, size = np.flatnonzero(np.isnan(X).any(1)), min(32, chunk_size(family, slots))
    for first in range(0, len(rows), size):
        chunk = rows[first : first + size]
        shared, items = (
            (family, X[np.resize(chunk, size)]),
            draws | {"words": _words(seed, n, first)},
        )
        filled = batches(_fill, shared, items, size * family.dim, problem.small)
        yield chunk, np.concatenate(list(filled))[:, : len(chunk)]
