"""Compilation: once for each shape, safe on threads, and tuned for XLA's CPU backend."""

import os
import threading
from collections import OrderedDict
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np
from jax.experimental.xla_metadata import set_xla_metadata
from jax.extend.core import jaxprs_in_params

KEPT = 96  # programs; the least recently used one is dropped
_programs: OrderedDict[Any, Any] = OrderedDict()
_lock = threading.RLock()  # NumPyro's effect handlers are global, so tracing must not overlap

# What XLA can emit inside a single kernel.
_FUSABLE = frozenset(
    """abs add add_any and argmax bitcast_convert_type broadcast_in_dim clamp concatenate cond
    convert_element_type copy cos cumsum custom_jvp_call div dot_general dynamic_slice
    dynamic_update_slice eq erf_inv exp floor gather ge gt integer_pow iota is_finite jit le log
    log1p lt max min mul ne neg nextafter not optimization_barrier or pad pow random_bits
    logistic custom_vjp_call tanh random_seed random_fold_in random_split random_unwrap random_wrap reduce_and reduce_max reduce_min
    reduce_or reduce_sum rem reshape rev scan select_n shift_left shift_right_arithmetic
    shift_right_logical sign slice split sqrt square squeeze stack stop_gradient sub tile transpose
    unstack while xor""".split()  # noqa: SIM905
)


def call(function: Callable[..., Any], *arguments: Any, small: bool = False, **static: Any) -> Any:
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
                program = _programs.get(key) or _compile(flat, leaves, small)
                _programs[key] = program
                if len(_programs) > KEPT:
                    _programs.popitem(last=False)
        return jax.tree.map(np.asarray, program(*leaves))


def on_device(tree: Any) -> Any:
    """``tree`` copied to the device once, for arguments that many calls share."""
    with jax.enable_x64():
        return jax.device_put(jax.tree.map(np.asarray, tree))


def _compile(function: Callable[..., Any], leaves: list[Any], small: bool) -> Any:
    jitted = jax.jit(function)
    if not small or jax.default_backend() != "cpu":
        return jitted.lower(*leaves).compile()

    def one_kernel(*leaves: Any) -> Any:
        results, structure = jax.tree.flatten(jitted(*leaves))
        results[0] = set_xla_metadata(results[0], xla_cpu_small_call="true", inlineable="false")
        return jax.tree.unflatten(structure, results)

    fusable = set(_primitives(jitted.trace(*leaves).jaxpr.jaxpr)) <= _FUSABLE
    if not fusable and os.environ.get("DBG"):
        print("NOT", set(_primitives(jitted.trace(*leaves).jaxpr.jaxpr)) - _FUSABLE)
    options = {
        "xla_cpu_experimental_ynn_fusion_type": "",
        "xla_cpu_multi_thread_eigen": False,
        "xla_backend_optimization_level": 2,
        "xla_llvm_disable_expensive_passes": True,
    }
    try:
        return (jax.jit(one_kernel) if fusable else jitted).lower(*leaves).compile(options)
    except jax.errors.JaxRuntimeError as e:
        print("REFUSED", str(e)[:300])
        # These are hints to XLA. A version that refuses them gives the same results, more slowly.
        return jitted.lower(*leaves).compile()


def _primitives(jaxpr: Any) -> Iterator[str]:
    for equation in jaxpr.eqns:
        yield equation.primitive.name
        for inner in jaxprs_in_params(equation.params):
            yield from _primitives(inner)
