"""Which columns of a table to model, and with which families."""

from collections.abc import Hashable, Iterable

import numpy as np
import pandas as pd

from mixzoo.inputs.frames import Table, as_frame, is_numeric, numbers
from mixzoo.inputs.source import Decision
from mixzoo.models import Bernoulli, Categorical, Columns, Family, Gaussian, Mixture, Poisson
from mixzoo.models.core.messages import Message, Option, listed
from mixzoo.tables import identifier_columns

MOST_CODES = 10  # whole numbers with no more distinct values than this may be category codes


def _family_for(column: pd.Series) -> type[Family]:
    distinct = column.nunique()
    if column.dtype.kind in "mMc":
        raise ValueError(
            f"Column {column.name!r} has type {column.dtype}, which no family models. "
            "Drop it, or turn it into real numbers."
        )
    if not is_numeric(column):
        return Bernoulli if distinct == 2 and len(_declared(column)) <= 2 else Categorical
    values = np.unique(numbers(column.dropna()))
    if set(values) <= {0, 1} or set(values) == {1, 2}:
        return Bernoulli
    if not np.isfinite(values).all() or (values % 1).any():
        return Gaussian
    if distinct <= MOST_CODES and 3 * distinct <= column.count():
        return Categorical
    # Counts start near zero and stay modest. Ages, years and grams are whole numbers too.
    return Poisson if 0 <= values[0] <= 2 and values[-1] <= 100 else Gaussian


def _declared(column: pd.Series) -> list[object]:
    return list(column.cat.categories) if isinstance(column.dtype, pd.CategoricalDtype) else []


def choose_families(frame: pd.DataFrame) -> dict[tuple[str, ...], Family]:
    """One family for each type of column. The real columns share a full covariance."""
    groups: dict[type[Family], list[str]] = {}
    for name in frame.columns:
        groups.setdefault(_family_for(frame[name]), []).append(name)
    return {tuple(names): family() for family, names in groups.items()}


def with_chosen_families(model: Mixture, frame: pd.DataFrame) -> Mixture:
    """``model``, with an empty ``Columns()`` filled in for ``frame``."""
    if isinstance(model.family, Columns) and model.family.families is None:
        frame = frame.drop(columns=list(model.roles(list(frame.columns))))
        return model.replace(family=Columns(choose_families(frame)))
    return model


def require_columns(frame: pd.DataFrame, names: str | Iterable[Hashable] | None) -> list[str]:
    """``names`` as a list without repeats, if the frame has them all."""
    found = [names] if isinstance(names, str) else [] if names is None else list(map(str, names))
    for name in found:
        if name not in frame.columns:
            known = listed([repr(name) for name in frame.columns], 30)
            raise ValueError(f"There is no column {name!r}. The columns are {known}.")
    return list(dict.fromkeys(found))


def choose_columns(
    data: Table, columns: Iterable[str] | None = None, exclude: Iterable[str] | None = None
) -> tuple[pd.DataFrame, Family]:
    """The columns of a table that are worth modelling, and a family that suits their types.

    Parameters
    ----------
    data : table
        A DataFrame, an array, or anything else that :func:`mixzoo.fit` takes.
    columns : list of str, optional
        Exactly the columns to model. By default, all but identifiers and empty or constant ones.
    exclude : list of str, optional
        Further columns to leave out.

    Returns
    -------
    frame : pandas.DataFrame
        The chosen columns. ``frame.attrs["notes"]`` says which were left out, and why.
    family : Family
        One family if it suits all of them, and otherwise a :class:`~mixzoo.models.Columns`.

    Examples
    --------
    >>> frame, family = choose_columns({"id": [7, 3, 9], "mass": [6.1, 8.0, 7.2]})
    >>> list(frame), family
    (['mass'], Gaussian())
    """
    whole = as_frame(data)[0]
    frame, notes = worth_modelling(whole, decide_plainly(whole, columns, exclude))
    frame.attrs["notes"] = notes
    return frame, automatic_family(frame)


def decide_plainly(
    frame: pd.DataFrame,
    columns: Iterable[str] | None,
    exclude: Iterable[str] | None,
    describe: Iterable[str] | None = None,
) -> list[Decision]:
    """For a model that is given: every column but identifiers and those that never vary."""
    excluded, wanted, described = (require_columns(frame, n) for n in (exclude, columns, describe))
    identifiers, decisions = identifier_columns(frame), []
    for name in dict.fromkeys([*wanted, *frame.columns]):
        useless = {0: "every cell is missing", 1: "it is constant"}.get(frame[name].nunique())
        if name in excluded or name in described:
            role, reason = "described" if name in described else "left out", "you asked"
        elif wanted:
            role, reason = (
                ("modelled", "you asked")
                if name in wanted
                else ("left out", "it is not among the columns you chose")
            )
        elif why := useless or identifiers.get(name):
            role, reason = "left out", why
        else:
            role, reason = "modelled", "it varies, and is no identifier"
        decisions.append(Decision(name, role, "", reason))
    return decisions


def worth_modelling(
    frame: pd.DataFrame, decisions: list[Decision]
) -> tuple[pd.DataFrame, list[str]]:
    """The columns to model, and a sentence on each kind that is left out unasked."""
    by_reason: dict[str, list[str]] = {}
    for d in decisions:
        if d.role == "left out" and "you " not in d.reason:
            by_reason.setdefault(d.reason, []).append(repr(d.name))
    notes = [f"Left out {listed(names)}: {reason}." for reason, names in by_reason.items()]
    if not (modelled := [d.name for d in decisions if d.role == "modelled"]):
        why = " ".join(["No columns are left to model.", *notes, "Use "])
        raise ValueError(Message(why, Option("columns"), "."))
    return frame[modelled], notes


def automatic_family(frame: pd.DataFrame) -> Family:
    families = choose_families(frame)
    return next(iter(families.values())) if len(families) == 1 else Columns(families)


def family_notes(frame: pd.DataFrame) -> list[str]:
    return [
        f"Chose {type(family).__name__} for {listed(names)}."
        for names, family in choose_families(frame).items()
    ]


def named_by(model: Mixture, frame: pd.DataFrame) -> pd.DataFrame:
    """``frame``, or only the columns that the model names if it takes no others."""
    names = model.columns_among(list(frame.columns))
    return frame if len(names) == frame.shape[1] else frame[names]
