"""Independent work through joblib, with a progress bar and a prompt answer to Ctrl-C.

Threads are the default, since compiled JAX code releases the interpreter's lock and threads share
what is compiled. ``joblib.parallel_config`` can choose any other backend, such as Dask.
"""

import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import TypeVar

import joblib
from tqdm import tqdm

Item = TypeVar("Item")
Answer = TypeVar("Answer")
_local = threading.local()


class Cancelled(Exception):
    """Ends a task whose caller has stopped waiting."""


class _Link:
    """A task's line back to its caller. Sent to another process, it arrives unconnected."""

    def __init__(self, bar: tqdm | None = None) -> None:
        self.bar, self.stopped = bar, False
        self.running: set[int] = set()

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return _Link, ()


def advance(steps: float = 0) -> None:
    """Report progress from inside a task, and give up if the caller has."""
    links: tuple[_Link, ...] = getattr(_local, "links", ())
    if any(link.stopped for link in links):
        raise Cancelled
    if len(links) == 1 and links[0].bar is not None:
        links[0].bar.update(steps)


@contextmanager
def saying(activity: str) -> Iterator[None]:
    """Name a pause in the progress on the bar, if there is one."""
    links: tuple[_Link, ...] = getattr(_local, "links", ())
    if not links or (bar := links[0].bar) is None:
        yield
        return
    bar.set_postfix_str(activity, refresh=False)
    try:
        yield
    finally:
        bar.set_postfix_str("", refresh=False)


def _tick(link: _Link, bar: tqdm) -> None:
    """Keep the bar's clock going while the tasks are silent."""
    while not link.stopped:
        bar.update(0)
        time.sleep(0.2)


def _task(link: _Link, function: Callable[[Item], Answer], item: Item, tick: bool) -> Answer:
    outer = getattr(_local, "links", ())
    _local.links = (*outer, link)
    link.running.add(threading.get_ident())
    try:
        advance()
        result = function(item)
        advance(tick)
        return result
    finally:
        _local.links = outer
        link.running.discard(threading.get_ident())


def watched() -> bool:
    """Whether a person can see a progress bar: in a terminal, or in a running notebook kernel."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel") or bool(sys.stderr and sys.stderr.isatty())


def _configured_jobs() -> int | None:
    """The ``n_jobs`` of an enclosing ``joblib.parallel_config``.

    joblib's public accessor answers 1 when none was set, if threads are only preferred.
    """
    value = getattr(getattr(joblib.parallel, "_backend", None), "config", {}).get("n_jobs")
    return value if isinstance(value, int) else None


@contextmanager
def _linked(progress: bool | None, label: str, total: int) -> Iterator[_Link]:
    bar = None
    if not getattr(_local, "links", ()) and (progress or (progress is None and watched())):
        bar = tqdm(total=total, desc=label, delay=0 if progress else 1, leave=False, miniters=0)
    link = _Link(bar)
    if bar is not None:
        threading.Thread(target=_tick, args=(link, bar), daemon=True).start()
    try:
        yield link
    finally:
        link.stopped, deadline = True, time.monotonic() + 2
        while link.running and time.monotonic() < deadline:
            time.sleep(0.01)
        if bar is not None:
            bar.close()


def run_here(
    function: Callable[[], Answer], progress: bool | None, label: str, total: int
) -> Answer:
    """``function()`` on this thread, with a bar that it moves by :func:`advance`."""
    with _linked(progress, label, total) as link:
        return _task(link, lambda _: function(), None, False)


def run_tasks(
    function: Callable[[Item], Answer],
    items: Iterable[Item],
    n_jobs: int | None = None,
    progress: bool | None = False,
    label: str = "",
    total: int | None = None,
) -> list[Answer]:
    """``[function(item) for item in items]``, in parallel unless this is already inside a task.

    The bar counts tasks, or up to ``total`` if the tasks call :func:`advance`. With
    ``progress=None`` it appears after a second, in a terminal or a notebook.
    """
    items, nested = list(items), bool(getattr(_local, "links", ()))
    with _linked(progress, label, total or len(items)) as link:
        if nested:
            return [_task(link, function, item, False) for item in items]
        backend, _ = joblib.parallel.get_active_backend(prefer="threads")
        workers = n_jobs or _configured_jobs() or -1
        if len(items) == 1 and getattr(backend, "uses_threads", False):  # a pool costs 10 ms
            return [_task(link, function, items[0], total is None)]
        pool = joblib.Parallel(workers, prefer="threads", batch_size=1)
        return pool(joblib.delayed(_task)(link, function, item, total is None) for item in items)
