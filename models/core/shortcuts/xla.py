"""Settings and hints for XLA's CPU backend."""

from collections.abc import Callable, Iterator
from pathlib import Path

import jax
import jax.numpy as jnp
from jax.experimental.xla_metadata import set_xla_metadata
from jax.extend.core import Jaxpr, jaxprs_in_params
from jaxtyping import PyTree

# The versions of JAX on which the options below are tested. Others run without them.
TUNED_FOR = ((0, 10), (0, 12))
_FUSES_UNASKED = jax.__version_info__ >= (0, 12)  # makes a kernel of any loop that it can
CompilerOptions = dict[str, str | int | bool]
_OPTIONS: CompilerOptions = {
    "xla_backend_optimization_level": 2,
    "xla_llvm_disable_expensive_passes": True,
    "xla_cpu_prefer_vector_width": 512,
}
_SMALL_OPTIONS: CompilerOptions = {
    "xla_cpu_enable_fast_min_max": True,
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_cpu_multi_thread_eigen": False,
    "xla_disable_hlo_passes": "tree_reduction_rewriter",
}
# A program takes hundreds of memory maps. Past this share of the limit, old programs must go.
MOST_MAPPED = 0.6

# The operations that XLA can emit inside a single kernel.
_FUSABLE = frozenset(
    """abs add add_any and argmax bitcast_convert_type broadcast_in_dim clamp concatenate cond
    convert_element_type copy cos cumsum custom_jvp_call div dot_general dynamic_slice
    dynamic_update_slice eq erf_inv exp expm1 floor gather ge gt integer_pow iota is_finite jit le
    log log1p logistic lt max min mul ne neg nextafter not optimization_barrier or pad pow
    random_bits random_fold_in random_seed random_split random_unwrap random_wrap reduce_and
    reduce_max reduce_min reduce_or reduce_sum rem reshape rev scan select_n shift_left
    shift_right_arithmetic shift_right_logical sign slice split sqrt square squeeze stack
    stop_gradient sub tanh tile transpose unstack while xor""".split()  # noqa: SIM905
)


def settings(small: bool) -> tuple[CompilerOptions, bool]:
    """The compiler's options, and whether to ask for :func:`one_kernel`."""
    if not _is_tuned():
        return {}, False
    return _OPTIONS | (_SMALL_OPTIONS if small else {}), small and not _FUSES_UNASKED


def _is_tuned() -> bool:
    return jax.default_backend() == "cpu" and jax.__version_info__[:2] in TUNED_FOR


def short_of_maps() -> bool:
    """Whether most of the memory maps that Linux allows a process are in use."""
    try:
        limit = int(Path("/proc/sys/vm/max_map_count").read_text())
        return Path("/proc/self/maps").read_bytes().count(b"\n") > MOST_MAPPED * limit
    except (OSError, ValueError):
        return False


def one_kernel(function: Callable[..., PyTree]) -> Callable[..., PyTree]:
    """``function``, marked to be emitted as one kernel, with its results after a checksum.

    XLA aborts on a kernel with a parameter that nothing reads. The checksum reads them all, and
    empty arrays, which it cannot read, are made inside.
    """

    def program(*leaves: jax.Array) -> PyTree:
        filled = {i: leaf for i, leaf in enumerate(leaves) if leaf.size}

        @jax.jit
        def kernel(filled: dict[int, jax.Array]) -> PyTree:
            checksum = sum(leaf[(0,) * leaf.ndim].astype(float) for leaf in filled.values())
            whole = (
                filled[i] if x.size else jnp.zeros(x.shape, x.dtype) for i, x in enumerate(leaves)
            )
            return checksum, function(*whole)

        checksum, results = kernel(filled)
        if set(_primitives(kernel.trace(filled).jaxpr.jaxpr)) <= _FUSABLE:
            checksum = set_xla_metadata(checksum, xla_cpu_small_call="true", inlineable="false")
        return checksum, results

    return program


def _primitives(jaxpr: Jaxpr) -> Iterator[str]:
    for equation in jaxpr.eqns:
        yield equation.primitive.name
        for inner in jaxprs_in_params(equation.params):
            yield from _primitives(inner)
