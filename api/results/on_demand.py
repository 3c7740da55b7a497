"""An array for xarray that is computed when it is first read, as a variable in a file is."""

from collections.abc import Callable
from typing import Any

import numpy as np
from xarray.backends import BackendArray
from xarray.core import indexing


class _OnDemand(BackendArray):
    def __init__(
        self, source: Callable[[], np.ndarray] | np.ndarray, shape: tuple[int, ...]
    ) -> None:
        self.source, self.shape, self.dtype = source, shape, np.dtype(float)

    def _values(self) -> np.ndarray:
        source = self.source
        if callable(source):
            source = self.source = source().reshape(self.shape)
        return source

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        """A copy, as a file would give, so that no reader's edits reach another."""
        return indexing.explicit_indexing_adapter(
            key, self.shape, indexing.IndexingSupport.BASIC, lambda at: np.array(self._values()[at])
        )

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle holds the values, and not the fit that they come from."""
        return _OnDemand, (self._values(), self.shape)


def on_demand(compute: Callable[[], np.ndarray], shape: tuple[int, ...]) -> Any:
    """The floats that ``compute`` returns, wrapped as ``xarray.open_dataset`` wraps a file's."""
    lazy: Any = indexing.LazilyIndexedArray(_OnDemand(compute, shape))
    return indexing.MemoryCachedArray(indexing.CopyOnWriteArray(lazy))
