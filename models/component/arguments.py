"""How the columns of a table become the arguments of a user's function."""

import inspect
from collections.abc import Callable, Hashable, Sequence
from typing import NamedTuple

import jax
import numpy as np

from mixzoo.models.core.arrays import Array, Cells
from mixzoo.models.core.messages import listed

Function = Callable[..., object]
TYPES = ("float", "int", "bool")


def name_of(function: Function) -> str:
    inner = getattr(function, "func", function)  # of a functools.partial
    return getattr(inner, "__name__", type(inner).__name__)


def _parameters(function: Function) -> list[inspect.Parameter]:
    every = inspect.signature(function).parameters.values()
    return [p for p in every if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]


def named_columns(function: Function, names: Sequence[Hashable]) -> list[str]:
    """The arguments that are named after a column."""
    return [p.name for p in _parameters(function) if p.name in names]


class Argument(NamedTuple):
    name: str
    columns: int | tuple[int, ...]  # one column, or several as [rows, columns]
    type: str = "float"


def arguments_for(
    function: Function, names: Sequence[Hashable], available: Sequence[int]
) -> tuple[Argument, ...]:
    """Each argument that gets columns, among those at the ``available`` positions."""
    parameters, position = _parameters(function), {names[d]: d for d in available}
    if not parameters:
        raise ValueError(
            f"{name_of(function)} has no arguments, so it cannot be given the data. Add one for "
            "each column that it uses, named after the column."
        )
    found = [Argument(p.name, position[p.name]) for p in parameters if p.name in position]
    whole_table = not found
    if whole_table:
        found = [Argument(parameters[0].name, tuple(available))]
    for p in parameters[whole_table:]:
        if p.default is p.empty and p.name not in position:
            raise ValueError(
                f"The argument {p.name!r} of {name_of(function)} has no column and no default. "
                f"The columns are {listed([repr(name) for name in position], 30)}. Rename the "
                "argument or the column, or give the argument a default."
            )
    return tuple(found)


def possible_types(cells: Cells) -> tuple[str, ...]:
    """Floats are tried first, since they can hold any new row. Indexing and logic need the rest."""
    seen = cells[~np.isnan(cells)]
    if (seen % 1).any():
        return ("float",)
    return ("float", "bool", "int") if np.isin(seen, (0, 1)).all() else ("float", "int")


def as_type(cells: Array, kind: str) -> Array:
    python_type = {"float": float, "int": int, "bool": bool}[kind]
    return cells.astype(jax.dtypes.canonicalize_dtype(python_type))


def call(function: Function, arguments: Sequence[Argument], tables: dict[str, Array]) -> None:
    """Run ``function`` on the columns of ``tables``, which holds the table in each type."""
    values = {}
    for name, columns, kind in arguments:
        table = tables[kind]
        if isinstance(columns, int):
            values[name] = table[:, columns]
        else:
            values[name] = table if len(columns) == table.shape[1] else table[:, np.array(columns)]
    by_position = [p for p in _parameters(function) if p.kind == p.POSITIONAL_ONLY]
    function(*(values.pop(p.name, p.default) for p in by_position), **values)
