"""Work on a table's partitions through Dask, on a cluster or out of core on this machine."""

import operator
import pickle
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial, reduce
from pathlib import Path
from typing import Any

import jax

from mixzoo.models.core.arrays import Tree

FAN_IN = 8  # results that one task merges


def added(a: Tree, b: Tree) -> Tree:
    return jax.tree.map(operator.add, a, b)


def _merged(merge: Callable[[Tree, Tree], Tree], *results: Tree | None) -> Tree | None:
    found = [result for result in results if result is not None]
    return reduce(merge, found) if found else None


def _spill(folder: str, number: int, part: object) -> str:
    path = Path(folder, str(number))
    with path.open("wb") as file:
        pickle.dump(part, file, protocol=5)
    return str(path)


def _unspill(path: str) -> object:
    with open(path, "rb") as file:
        return pickle.load(file)


class Spread:
    """A table's partitions, as Dask's delayed objects."""

    def __init__(self, parts: list[Any]) -> None:
        self.parts = parts

    def map(self, function: Callable[[Any], Any]) -> "Spread":
        """Nothing runs yet."""
        import dask

        task = dask.delayed(function, pure=False)
        return Spread([task(part) for part in self.parts])

    def numbered(self, function: Callable[[int, Any], Any], *more: "Spread") -> "Spread":
        """As :meth:`map`, with the partition's number first and the parts of ``more`` last."""
        import dask

        task, others = dask.delayed(function, pure=False), (other.parts for other in more)
        return Spread(
            [task(i, *own) for i, own in enumerate(zip(self.parts, *others, strict=True))]
        )

    def total(self, merge: Callable[[Any, Any], Any] = added) -> Any:
        """The parts that are not ``None``, merged on the workers in a fixed tree."""
        import dask

        task, level = dask.delayed(partial(_merged, merge), pure=False), self.parts
        while len(level) > 1:
            level = [task(*level[i : i + FAN_IN]) for i in range(0, len(level), FAN_IN)]
        return level[0].compute(optimize_graph=False)

    @contextmanager
    def kept(self) -> Iterator["Spread"]:
        """The parts computed once: held by a cluster's workers, or else in temporary files.

        The scheduler makes a lost worker's parts again. On leaving, by Ctrl-C too, they are
        given up, and the scheduler drops whatever work only they needed.
        """
        import dask

        client = getattr(dask.base.get_scheduler(), "__self__", None)
        if client is not None and hasattr(client, "scheduler_info"):
            held = list(dask.persist(*self.parts, optimize_graph=False))
            futures = client.futures_of(held)
            try:
                yield Spread(held)
            finally:
                for future in futures:  # cancelling would also lose what was made from them
                    future.release()
            return
        where = dask.config.get("temporary-directory", None)
        with tempfile.TemporaryDirectory("", "mixzoo-", where, True) as folder:
            paths = dask.compute(*self.numbered(partial(_spill, folder)).parts)
            yield Spread(list(paths)).map(_unspill)
