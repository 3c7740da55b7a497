"""One thread for BLAS. On small matrices its threads only spin, and slow other chains tenfold."""

import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache

from threadpoolctl import ThreadpoolController

_lock = threading.Lock()
_limits: list[AbstractContextManager[object]] = []  # one for each thread that is inside


@cache
def _blas() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (JAX calls SciPy's LAPACK, which must be loaded to be found)

    return ThreadpoolController().select(user_api="blas")


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """The first thread to enter sets the limit, and the last to leave lifts it.

    Once a thread has set a limit, threadpoolctl ignores all others until that thread leaves a
    ``with`` block, so each change here ends in an empty one.
    """
    with _lock:
        if _limits:
            _limits.append(nullcontext())
        else:
            _limits.append(_blas().limit(limits=1))
            with _blas().limit():
                pass
    try:
        yield
    finally:
        with _lock, _limits.pop():
            pass
