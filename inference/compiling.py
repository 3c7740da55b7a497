"""Compilation: once for each shape, safe on threads, and tuned for XLA's CPU backend."""

import os
import threading
from collections import OrderedDict
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental.xla_metadata import set_xla_metadata
from jax.extend.core import jaxprs_in_params

KEPT = 96  # programs; the least recently used one is dropped
_programs: OrderedDict[Any, Any] = OrderedDict()
_lock = threading.RLock()  # NumPyro's effect handlers are global, so tracing must not overlap

# The versions of JAX on which the hints below are tested. Others run without them, more slowly.
TUNED_FOR = ((0, 10), (0, 12))
_SMALL_OPTIONS = {
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_cpu_multi_thread_eigen": False,
    "xla_backend_optimization_level": 2,
    "xla_llvm_disable_expensive_passes": True,
}
# What XLA can emit inside a single kernel.
_FUSABLE = frozenset(
    """abs add add_any and argmax bitcast_convert_type broadcast_in_dim clamp concatenate cond
    convert_element_type copy cos cumsum custom_jvp_call div dot_general dynamic_slice
    dynamic_update_slice eq erf_inv exp floor gather ge gt integer_pow iota is_finite jit le log
    log1p lt max min mul ne neg nextafter not optimization_barrier or pad pow random_bits
    logistic expm1 custom_vjp_call tanh random_seed random_fold_in random_split random_unwrap random_wrap reduce_and reduce_max reduce_min
    reduce_or reduce_sum rem reshape rev scan select_n shift_left shift_right_arithmetic
    shift_right_logical sign slice split sqrt square squeeze stack stop_gradient sub tile transpose
    unstack while xor""".split()  # noqa: SIM905
)


def call(
    function: Callable[..., Any], /, *arguments: Any, small: bool = False, **static: Any
) -> Any:
    """``function(*arguments, **static)``, compiled and in float64, with NumPy arrays as results.

    ``small`` says that the arrays are tiny, so the cost is XLA's dispatch and not arithmetic.
    The whole program is then emitted as one single-threaded kernel, if its operations allow.
    """
    with jax.enable_x64():
        leaves, structure = jax.tree.flatten(arguments)
        leaves = [leaf if isinstance(leaf, jax.Array) else np.asarray(leaf) for leaf in leaves]
        shapes = tuple((leaf.shape, leaf.dtype) for leaf in leaves)
        key = function, structure, shapes, small, tuple(sorted(static.items()))

        def flat(*leaves: Any) -> Any:
            return function(*jax.tree.unflatten(structure, leaves), **static)

        program = _programs.get(key)
        if program is None:
            with _lock:
                import time

                t0 = time.time()
                program = _programs.get(key) or _compile(flat, leaves, small)
                if os.environ.get("DBG") and key not in _programs:
                    print(
                        "  compile",
                        function.__name__,
                        [
                            getattr(v, "__module__", "")[17:] + getattr(v, "__name__", "")
                            for v in static.values()
                        ],
                        round(time.time() - t0, 2),
                    )
                _programs[key] = program
                if len(_programs) > KEPT:
                    _programs.popitem(last=False)
        return jax.tree.map(np.asarray, program(*leaves))


def on_device(tree: Any) -> Any:
    """``tree`` copied to the device once, for arguments that many calls share."""
    with jax.enable_x64():
        return jax.device_put(jax.tree.map(np.asarray, tree))


def _compile(function: Callable[..., Any], leaves: list[Any], small: bool) -> Any:
    if not (small and jax.default_backend() == "cpu" and jax.__version_info__[:2] in TUNED_FOR):
        return jax.jit(function).lower(*leaves).compile()
    options = _SMALL_OPTIONS | eval(os.environ.get("OPT", "{}"))
    if jax.__version_info__ >= (0, 12):  # which turns loops into kernels unasked
        return jax.jit(function).lower(*leaves).compile(options)
    filled = [i for i, leaf in enumerate(leaves) if leaf.size]

    @jax.jit
    def kernel(*given: Any) -> Any:
        # XLA aborts on a kernel with a parameter that nothing reads, so a checksum reads them all.
        checksum = sum(leaf[(0,) * leaf.ndim].astype(float) for leaf in given)
        whole = dict(zip(filled, given, strict=True))
        empty = {i: jnp.zeros(x.shape, x.dtype) for i, x in enumerate(leaves) if not x.size}
        return checksum, function(*((whole | empty)[i] for i in range(len(leaves))))

    def program(*leaves: Any) -> Any:
        given = [leaves[i] for i in filled]
        checksum, results = kernel(*given)
        if os.environ.get("DBG") and (
            bad := set(_primitives(kernel.trace(*given).jaxpr.jaxpr)) - _FUSABLE
        ):
            print("NOT", bad)
        if set(_primitives(kernel.trace(*given).jaxpr.jaxpr)) <= _FUSABLE:
            checksum = set_xla_metadata(checksum, xla_cpu_small_call="true", inlineable="false")
        return checksum, results

    compiled = jax.jit(program).lower(*leaves).compile(options)
    return lambda *leaves: compiled(*leaves)[1]


def _primitives(jaxpr: Any) -> Iterator[str]:
    for equation in jaxpr.eqns:
        yield equation.primitive.name
        for inner in jaxprs_in_params(equation.params):
            yield from _primitives(inner)
