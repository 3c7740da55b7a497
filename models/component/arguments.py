"""How the columns of a table become the arguments of a user's function."""

import difflib
import inspect
import re
import warnings
from collections.abc import Callable, Hashable, Sequence
from typing import NamedTuple

import jax
import numpy as np
from numpyro.distributions.constraints import Constraint

from mixzoo.models.core.arrays import Array, Cells
from mixzoo.models.core.messages import listed

Function = Callable[..., object]
TYPES = ("float", "int", "bool")
NEARLY = 0.85  # of difflib's ratio: "age" is near "ages", and "dose1" is not near "dose2"


def name_of(function: Function) -> str:
    inner = getattr(function, "func", function)  # of a functools.partial
    return getattr(inner, "__name__", type(inner).__name__)


def _parameters(function: Function) -> list[inspect.Parameter]:
    every = inspect.signature(function).parameters.values()
    return [p for p in every if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]


def argument_of(column: Hashable) -> Hashable:
    """The columns "X[0]", "X[1]", ... are those of the matrix X."""
    return re.sub(r"\[\d+\]$", "", column) if isinstance(column, str) else column


def named_columns(function: Function, names: Sequence[Hashable]) -> list[Hashable]:
    """The columns that an argument is named after, in the order of the arguments."""
    return [name for p in _parameters(function) for name in names if argument_of(name) == p.name]


def require_spelling(function: Function, names: Sequence[Hashable]) -> None:
    """An argument that misses its column by a capital or a letter would keep its default."""

    def folded(name: Hashable) -> str:
        return re.sub(r"[\W_]", "", str(name)).casefold()

    taken, parameters = named_columns(function, names), _parameters(function)
    spare = {folded(argument_of(name)): name for name in names if name not in taken}
    settled = {*map(argument_of, taken), *getattr(function, "keywords", ())}
    for p in (p for p in parameters if p.name not in settled and p.default is not p.empty):
        if near := difflib.get_close_matches(folded(p.name), spare, 1, NEARLY):
            text = (
                f"The argument {p.name!r} of {name_of(function)} gets no column, though there is "
                f"one called {spare[near[0]]!r}. Rename one of the two; or, if the default is "
                "meant, drop that column or set the argument with functools.partial."
            )
            if p.default is None:
                raise ValueError(text)
            warnings.warn(text, stacklevel=2)


def constraint_of(function: Function, argument: str) -> Constraint | None:
    """What an annotation such as ``Annotated[Array, constraints.boolean]`` asks of the cells."""
    annotation = inspect.signature(function).parameters[argument].annotation
    marks = getattr(annotation, "__metadata__", ())
    return next((mark for mark in marks if isinstance(mark, Constraint)), None)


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
    found = []
    for p in parameters:
        if matrix := tuple(d for d in available if argument_of(names[d]) == p.name):
            found.append(Argument(p.name, position.get(p.name, matrix)))
    whole_table = not found
    if whole_table:
        found = [Argument(parameters[0].name, tuple(available))]
    for p in parameters[whole_table:]:
        if p.default is p.empty and p.name not in [a.name for a in found]:
            raise ValueError(
                f"The argument {p.name!r} of {name_of(function)} has no column and no default. "
                f"The columns are {listed([repr(name) for name in position], 30)}. Rename the "
                "argument or the column, or give the argument a default. For a matrix of "
                "predictors, fit a dict of arrays."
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
            cells = table[:, columns]
        else:
            cells = (
                table if columns == tuple(range(table.shape[1])) else table[:, np.array(columns)]
            )
        values[name] = cells.copy() if isinstance(cells, np.ndarray) else cells  # it may be edited
    by_position = [p for p in _parameters(function) if p.kind == p.POSITIONAL_ONLY]
    function(*(values.pop(p.name, p.default) for p in by_position), **values)
