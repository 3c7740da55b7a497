"""Compilation: once for each shape, safe on threads, and kept between processes."""

import gc
import re
import sys
import threading
from collections.abc import Callable, Hashable, Iterator
from concurrent.futures import Future
from contextlib import nullcontext

import jax
import numpy as np
from jax.tree_util import PyTreeDef
from jaxtyping import PyTree

from mixzoo.inference.runtime import cache, parallel
from mixzoo.inference.runtime.blas import single_threaded_blas
from mixzoo.models.core.arrays import Array, Tree
from mixzoo.models.core.module import TRACING
from mixzoo.models.core.shortcuts import xla

KEPT = 96  # programs; beyond that the oldest is dropped
# JAX's settings that change what a trace computes.
_SETTINGS = ("jax_default_prng_impl", "jax_threefry_partitionable", "jax_default_matmul_precision")

Program = Callable[..., PyTree]  # compiled; it takes the flat leaves of its arguments
Shapes = tuple[tuple[tuple[int, ...], np.dtype], ...]
_programs: dict[Hashable, Future[Program]] = {}
_defined: dict[tuple[str, ...], object] = {}
_bookkeeping, _comparing = threading.Lock(), threading.Lock()
# Batched LAPACK calls on two threads can block XLA's thread pool for good. mixzoo's own families
# make none, but NumPyro's distributions do, so a program that has any runs alone.
_lapack = threading.Lock()


def call(
    function: Callable[..., PyTree], /, *arguments: PyTree, small: bool = False, **static: Hashable
) -> PyTree:
    """``function(*arguments, **static)``, compiled and in float64, with NumPy arrays as results.

    ``small`` says that the arrays are tiny, so the cost is XLA's dispatch and not arithmetic.
    Matrix libraries and their thread pool are then bypassed, and loops become single kernels.
    """
    with jax.enable_x64():
        leaves, structure = jax.tree.flatten(arguments)
        # A new view of each array, since JAX may remember the array itself as float32.
        leaves = [x if isinstance(x, jax.Array) else np.asarray(x).view() for x in leaves]
        shapes = tuple((leaf.shape, leaf.dtype) for leaf in leaves)
        settings = tuple(getattr(jax.config, name, None) for name in _SETTINGS)
        key = function, structure, shapes, small, tuple(sorted(static.items())), settings

        program = _once(key, lambda: _program(function, structure, shapes, small, static))
        with single_threaded_blas():
            return jax.tree.map(np.asarray, program(*leaves))


def on_device(tree: Tree) -> Tree:
    """``tree`` copied to the device once, for arguments that many calls share."""
    with jax.enable_x64():
        return jax.device_put(jax.tree.map(np.asarray, tree))


def _once(key: Hashable, build: Callable[[], Program]) -> Program:
    """The program for ``key``. Threads that need the same one wait for the first to build it."""
    mine: Future[Program] = Future()
    with _bookkeeping:
        future = _programs.setdefault(key, mine)
        if len(_programs) > KEPT:
            del _programs[next(iter(_programs))]
    if future is mine:
        try:
            mine.set_result(build())
        except BaseException as error:
            with _bookkeeping:
                _programs.pop(key, None)
            mine.set_exception(error)
    return future.result()


def _forget() -> None:
    """Let go of all compiled code, which JAX's own caches hold too."""
    with _bookkeeping:
        for key in [key for key, future in _programs.items() if future.done()]:
            del _programs[key]
    with TRACING:
        jax.clear_caches()
    gc.collect()


def forget_edited_code() -> None:
    """Trace afresh if IPython's autoreload has changed mixzoo's own functions or constants.

    A user's code needs no such check: see ``Module.revised``.
    """
    if "IPython" not in sys.modules:
        return
    with _comparing:
        now = dict(_definitions())
        if any(now.get(name) is not value for name, value in _defined.items()):
            _forget()
        _defined.clear()
        _defined.update(now)


def _definitions() -> Iterator[tuple[tuple[str, ...], object]]:
    for home, module in list(sys.modules.items()):
        if home.startswith(("mixzoo.models.", "mixzoo.inference.")):
            for name, value in list(vars(module).items()):
                own_class = isinstance(value, type) and value.__module__ == home
                members = vars(value) if own_class else {"": value}
                for member, item in list(members.items()):
                    if not (name.startswith("__") or member.startswith("_abc")):
                        yield (home, name, member), getattr(item, "__code__", item)


def _program(
    function: Callable[..., PyTree],
    structure: PyTreeDef,
    shapes: Shapes,
    small: bool,
    static: dict[str, Hashable],
) -> Program:
    """``function`` traced, and then compiled or read from the disk. It takes the flat leaves."""
    if xla.short_of_maps():
        _forget()
    options, fuse = xla.settings(small)
    layouts = []

    def flat(*leaves: Array) -> list[Array]:
        arguments = jax.tree.unflatten(structure, leaves)
        results, layout = jax.tree.flatten(function(*arguments, **static))
        layouts.append(layout)
        return results

    with parallel.saying("compiling"):
        with TRACING:
            jitted = jax.jit(xla.one_kernel(flat) if fuse else flat, keep_unused=True)
            lowered = jitted.lower(*(jax.ShapeDtypeStruct(*shape) for shape in shapes))
        executable = cache.compiled(lowered, options)
    alone = _lapack if re.search('num_batch_dims = "[1-9]', lowered.as_text()) else nullcontext()

    def program(*leaves: Array) -> PyTree:
        with alone:
            results = jax.block_until_ready(executable(*leaves))
        return jax.tree.unflatten(layouts[0], results[1] if fuse else results)

    return program
