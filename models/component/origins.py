"""Where each entry of a traced value comes from, read off the operations that made it.

This tells which column an observed value is, and whether a distribution's parameter *is* a latent
site. No number is tried: an operation that is not understood leaves the origin unknown.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import NamedTuple, cast

import numpy as np
from jax.core import ShapedArray
from jax.extend.core import JaxprEqn, Literal, Var
from jaxtyping import Int

from mixzoo.models.component.computation import Computation, Name
from mixzoo.models.core.arrays import Array, given

Entries = Int[np.ndarray, "..."]
NO_ENTRY = -1


class Origin(NamedTuple):
    """The entries that are followed are numbered. All else counts as a constant."""

    sources: frozenset[int] = frozenset()  # the followed entries that the value may depend on
    # If known: each entry of the value is a monotone function of the one entry named here,
    entries: Entries | None = None
    power: float | None = None  # if known, a constant times this power of it,
    scaled: bool = False  # where the constant may be other than 1, or depend on its sign.
    fixed: Callable[[], Array] | None = None  # computes a value that depends on no input at all

    @classmethod
    def of(cls, entries: Entries, power: float | None = 1.0, scaled: bool = False) -> "Origin":
        return cls(frozenset(np.unique(entries).tolist()) - {NO_ENTRY}, entries, power, scaled)

    @property
    def is_known(self) -> bool:
        return self.entries is not None and bool((self.entries != NO_ENTRY).all())

    @property
    def flat(self) -> Int[np.ndarray, " entries"]:
        return given(self.entries).ravel()

    @property
    def is_copy(self) -> bool:
        return self.is_known and self.power == 1 and not self.scaled


# A rule gives the origin of an operation's result where it departs from the usual, or else None.
Rule = Callable[[JaxprEqn, list[Origin]], Origin | None]


def _is_nan_test(equation: JaxprEqn, operands: list[Origin]) -> bool:
    is_unequal = equation.primitive.name == "ne" and equation.invars[0] is equation.invars[1]
    return is_unequal and bool(operands[0].sources)


def without_gaps(equation: JaxprEqn, operands: list[Origin]) -> Origin | None:
    """No entry is NaN."""
    if not _is_nan_test(equation, operands):
        return None
    return _constant(np.zeros(_type(equation.outvars[0]).shape, bool))


def asking(equation: JaxprEqn, operands: list[Origin]) -> Origin | None:
    """To ask whether entry d is NaN is to depend on a new source, -2 - d."""
    if not _is_nan_test(equation, operands) or operands[0].entries is None:
        return None
    return Origin(frozenset(-2 - d for d in operands[0].sources))


def as_numbers(equation: JaxprEqn, operands: list[Origin]) -> Origin | None:
    """An entry that is only compared, or only used as an index, is a code and not a number."""
    name = equation.primitive.name
    if name in ("eq", "ne", "lt", "le", "gt", "ge"):
        return Origin()
    if name in _INDEXED and not all(index.fixed for index in operands[1:]):
        return Origin(operands[0].sources)
    return None


def origins(
    computation: Computation,
    followed: Mapping[Name, Entries],
    names: Sequence[Name],
    rule: Rule = without_gaps,
) -> dict[Name, Origin]:
    """The origins of the named outputs, given numbers for the ``followed`` inputs' entries."""
    known = {var: _constant(value) for var, value in computation.constants.items()}
    for name, var in computation.inputs.items():
        known[var] = Origin.of(followed[name]) if name in followed else Origin()
    outputs = [computation.outputs[name] for name in names]
    return dict(
        zip(names, _follow(computation.needed(names)[0], known, outputs, rule), strict=True)
    )


def _type(var: Var | Literal) -> ShapedArray:
    return cast(ShapedArray, var.aval)


def _constant(value: Array) -> Origin:
    return Origin(fixed=lambda: value)


def _follow(
    equations: list[JaxprEqn], known: dict[Var, Origin], outputs: list[Var | Literal], rule: Rule
) -> list[Origin]:
    def read(var: Var | Literal) -> Origin:
        return _constant(var.val) if isinstance(var, Literal) else known[var]

    for equation in equations:
        results = _step(equation, [read(var) for var in equation.invars], rule)
        known.update(zip(equation.outvars, results, strict=True))
    return [read(var) for var in outputs]


def _step(equation: JaxprEqn, operands: list[Origin], rule: Rule) -> list[Origin]:
    name, n_results = equation.primitive.name, len(equation.outvars)
    sources = frozenset().union(*(operand.sources for operand in operands))
    if name in ("jit", "pjit"):
        inner = equation.params["jaxpr"]
        known = dict(zip(inner.jaxpr.invars, operands, strict=True))
        known |= dict(zip(inner.jaxpr.constvars, map(_constant, inner.consts), strict=True))
        return _follow(inner.jaxpr.eqns, known, inner.jaxpr.outvars, rule)
    if sources and (special := rule(equation, operands)) is not None:
        return [special]
    if not sources:
        values = [operand.fixed for operand in operands if operand.fixed]
        if len(values) < len(operands) or name.startswith("custom_"):
            return [Origin()] * n_results
        results = cache(lambda: _apply(equation, [value() for value in values]))
        return [Origin(fixed=lambda i=i: results()[i]) for i in range(n_results)]  # type: ignore[misc]
    if name == "select_n" and operands[0].fixed and not np.any(operands[0].fixed()):
        return [operands[1]]
    if all(operand.entries is not None for operand in operands if operand.sources):
        if name in _MOVES and (moved := _moved(equation, operands)):
            return moved
        if changed := _entry_by_entry(equation, operands):
            return [changed]
    return [Origin(sources)] * n_results


# Operations that only move entries about. The first two take indices after their one array.
_INDEXED = ("gather", "dynamic_slice")
_MOVES: tuple[str, ...] = (
    *_INDEXED,
    "broadcast_in_dim",
    "concatenate",
    "copy",
    "reshape",
    "rev",
    "slice",
)
_MOVES += ("split", "squeeze", "stack", "tile", "transpose", "unstack")


def _apply(equation: JaxprEqn, operands: list[Array]) -> list[Array]:
    """JAX compiles each operation that it runs, so NumPy does the commonest."""
    name, params, shape = equation.primitive.name, equation.params, _type(equation.outvars[0]).shape
    if name == "squeeze" or name == "reshape" and params["dimensions"] is None:
        return [np.reshape(operands[0], shape)]
    if name == "broadcast_in_dim":
        new_axes = [d for d in range(len(shape)) if d not in params["broadcast_dimensions"]]
        return [np.broadcast_to(np.expand_dims(operands[0], new_axes), shape)]
    if name == "slice":
        ends = params["start_indices"], params["limit_indices"]
        return [operands[0][*map(slice, *ends, params["strides"] or [1] * len(shape))]]
    results = equation.primitive.bind(*operands, **params)
    return results if equation.primitive.multiple_results else [results]


def _moved(equation: JaxprEqn, operands: list[Origin]) -> list[Origin] | None:
    n_arrays = 1 if equation.primitive.name in _INDEXED else len(operands)
    indices = [operand.fixed() for operand in operands[n_arrays:] if operand.fixed]
    if n_arrays + len(indices) < len(operands):
        return None
    arrays = [
        np.full(_type(var).shape, NO_ENTRY) if operand.entries is None else operand.entries
        for var, operand in zip(equation.invars[:n_arrays], operands, strict=False)
    ]
    if equation.primitive.name == "gather":
        equation = equation.replace(params=equation.params | {"fill_value": NO_ENTRY})
    powers = {operand.power for operand in operands if operand.sources}
    power, scaled = powers.pop() if len(powers) == 1 else None, any(o.scaled for o in operands)
    return [Origin.of(np.asarray(a), power, scaled) for a in _apply(equation, arrays + indices)]


def _entry_by_entry(equation: JaxprEqn, operands: list[Origin]) -> Origin | None:
    varying = [i for i, operand in enumerate(operands) if operand.sources]
    if len(varying) > 1:
        return None
    name = equation.primitive.name
    operand = operands[varying[0]]
    result = _type(equation.outvars[0])
    exponents = {"mul": 1.0, "div": -1.0 if varying[0] else 1.0, "sqrt": 0.5, "rsqrt": -0.5}
    if name == "convert_element_type" and result.dtype == _type(equation.invars[0]).dtype:
        return operand
    if name == "pow" and varying == [0] and operands[1].fixed:
        if np.ndim(operands[1].fixed()) == 0:
            exponents["pow"] = float(operands[1].fixed())
    elif name == "integer_pow":
        exponents[name] = equation.params["y"]
    if name in exponents:
        power = None if operand.power is None else operand.power * exponents[name]
    elif name in ("add", "sub", "neg", "log", "log1p", "exp", "convert_element_type"):
        power = None
    else:
        return None
    assert operand.entries is not None
    entries = np.broadcast_to(operand.entries, result.shape)
    # Powers that cancel need not give the entry back: the root of a square has lost its sign.
    scaled = name in ("mul", "div") or exponents.get(name, 1) != 1
    return Origin(operand.sources, entries, power, operand.scaled or scaled)
