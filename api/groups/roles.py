"""What to make of each column of a table that comes with no model."""

import re
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from mixzoo.inputs.choosing import require_columns
from mixzoo.inputs.codes import missing_codes
from mixzoo.inputs.frames import ColumnNames, is_numeric, numbers
from mixzoo.inputs.scales import is_ordered, with_known_order
from mixzoo.inputs.source import KINDS, Decision
from mixzoo.models.core.messages import Message, Option
from mixzoo.models.families.base import Family
from mixzoo.models.families.gaussian.ties import Ties
from mixzoo.tables import identifier_columns

MOST_RATINGS = 7  # a scale of more steps is read as numbers
MANY_COLUMNS, GLANCED_ROWS = 300, 200  # in a wider table, measurements are told at a glance
ROLES = ("described", "left out")
_TICKS = {"x", "yes", "y", "true", "checked", "selected", "ticked", "on", "1", "✓", "✔"}
_POSTAL = re.compile(r"\b(zip|zipcode|post(al)? ?code|postal|plz|pin ?code|fips|phone|telephone)\b")
_SUBJECT = re.compile(
    r"(.* )?(id|uuid|identifier)|id .*|(subject|subj|participant|respondent|patient|person|"
    r"customer|user|client|case|household|account|student|employee|order|ticket|invoice)"
    r"( ?(id|no|nr|num|number|code))?"
)
_CODE = re.compile(r"(.* )?code")


def wishes(
    frame: pd.DataFrame, columns: ColumnNames, exclude: ColumnNames, describe: ColumnNames
) -> tuple[dict[str, Any], list[str]]:
    """What the user said of each column, and the only ones to model if a list was given."""
    if isinstance(columns, pd.DataFrame):  # an edited Groups.columns
        kinds = columns["kind"].where(columns["role"] == "modelled", columns["role"])
        columns = {
            name: kind if kind in (*KINDS, *ROLES) else "modelled" for name, kind in kinds.items()
        }
    given = columns.items() if isinstance(columns, Mapping) else ()
    told = {str(name): wish for name, wish in given}
    only = [] if isinstance(columns, Mapping) else require_columns(frame, columns)
    told |= dict.fromkeys(require_columns(frame, exclude), "left out")
    for name in require_columns(frame, describe):
        if name in only:
            raise ValueError(
                f"Column {name!r} cannot be both modelled and described. Name it once."
            )
        told[name] = "described"
    return told, only


def decide(
    frame: pd.DataFrame, told: dict[str, Any], only: list[str], most: float = np.inf
) -> tuple[list[Decision], dict[str, Family]]:
    """A decision for every column, and the families that the user gave.

    More than ``most`` columns to model are refused, before any is looked at.
    """
    require_columns(frame, told)
    aside = sum(isinstance(wish, str) and wish in ROLES for wish in told.values())
    if (wanted := len(only) or frame.shape[1] - aside) > most:
        raise ValueError(
            Message(
                f"The table has {wanted:,} columns, and find_groups takes at most {most:,}. "
                "Choose some, such as those that vary most, with ",
                Option("columns"),
                ".",
            )
        )
    measured = _plain_measurements(frame) if frame.shape[1] > MANY_COLUMNS else set()
    ticks = [name for name in only or frame if name not in measured and _may_be_tick(frame[name])]
    decisions, families = [], {}
    for name in dict.fromkeys([*only, *frame.columns]):
        column, wish = frame[name], told.get(name)
        if isinstance(wish, Family):
            families[name] = wish
            decisions.append(Decision(name, "modelled", "own", "you chose its family"))
        elif wish in ROLES:
            decisions.append(Decision(name, wish, "", "you asked"))
        elif wish in KINDS:
            decisions.append(Decision(name, "modelled", wish, "you asked"))
        elif wish == "modelled":
            decisions.append(Decision(name, wish, *_kind(column)))
        elif wish is not None:
            raise ValueError(
                f"Column {name!r} cannot be read as {wish!r}. Give a family, or one of "
                f"{[*KINDS, 'modelled', *ROLES]}."
            )
        elif only and name not in only:
            decisions.append(
                Decision(name, "left out", "", "it is not among the columns you chose")
            )
        elif name in measured:
            decisions.append(Decision(name, "modelled", "number", "it holds measurements"))
        elif name in ticks and (len(ticks) > 1 or _is_tick_word(column)):
            decisions.append(
                Decision(name, "modelled", "tick box", "it has one value, and a blank means no")
            )
        elif reason := _useless(column) or (not only and _labels_rows(column)):
            decisions.append(Decision(name, "left out", "", reason))
        else:
            decisions.append(Decision(name, "modelled", *_kind(column)))
    return decisions, families


def _plain_measurements(frame: pd.DataFrame) -> set[str]:
    """Columns with many different fractions, found all at once."""
    floats = frame.select_dtypes("floating")
    values = np.sort(floats.iloc[:GLANCED_ROWS].to_numpy(float, na_value=np.nan), axis=0)
    is_new_fraction = (values[1:] > values[:-1]) & (np.floor(values[1:]) < values[1:])
    return set(floats.columns[is_new_fraction.sum(0) > MOST_RATINGS + 1])


def words(name: Hashable) -> str:
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(name)).lower()))


def _may_be_tick(column: pd.Series) -> bool:
    """One value, and too many blanks for a constant with a few gaps."""
    if column.nunique() != 1 or column.isna().mean() < 0.05:
        return False
    return not is_numeric(column) or column.dropna().iloc[0] == 1


def _is_tick_word(column: pd.Series) -> bool:
    value = str(column.dropna().iloc[0]).strip().casefold()
    return not is_numeric(column) and (value in _TICKS or words(value) in words(column.name))


def _useless(column: pd.Series) -> str | None:
    if column.dtype.kind in "mMc":
        return "it holds dates or times" if column.dtype.kind != "c" else "it holds complex numbers"
    return {0: "every cell is missing", 1: "it is constant"}.get(column.nunique())


def _labels_rows(column: pd.Series) -> str | None:
    """Why the column names rows or places, and does not measure them."""
    if reason := identifier_columns(column.to_frame()).get(column.name):
        return reason
    name, distinct, n = words(column.name), column.nunique(), column.count()
    numeric = is_numeric(column)
    if numeric and (numbers(column.dropna()) % 1).any():
        return None
    if _POSTAL.search(name) and distinct > 2:
        return "it is named like a postal code or a telephone number"
    if _SUBJECT.fullmatch(name) and distinct > (MOST_RATINGS if numeric else 12):
        return (
            f"it is named like an identifier. Its {distinct:,} subjects repeat over {n:,} rows, "
            "which are treated as independent, so the answer is less sure than it looks"
        )
    if (
        (not numeric or _CODE.fullmatch(name))
        and not is_ordered(column)
        and distinct > max(12, min(np.sqrt(n), 50))
    ):
        return f"it has {distinct:,} different values, too many to learn a share for each"
    return None


def mixed_spellings(column: pd.Series) -> list[str]:
    """Words that differ only in capitals or spaces, as in 'North' and 'north'."""
    spellings: dict[str, list[str]] = {}
    for value in () if is_numeric(column) else column.dropna().unique():
        if isinstance(value, str):
            spellings.setdefault("".join(value.casefold().split()), []).append(value)
    return [value for same in spellings.values() if len(same) > 1 for value in sorted(same)]


def _kind(column: pd.Series) -> tuple[str, str]:
    if not is_numeric(column):
        if column.nunique() == 2:
            return "yes/no", "it has two values"
        return (
            ("rating", "its categories have an order")
            if is_ordered(with_known_order(column))
            else ("category", "it holds names")
        )
    values = numbers(column.mask(column.isin(missing_codes(column))))
    ties = Ties.of(values)
    distinct, n = len(ties.values), ties.counts.sum()
    if distinct == 2 and n > 5:
        return "yes/no", "it has two values"
    if _CODE.fullmatch(words(column.name)) and not (ties.values % 1).any():
        return "category", "it is named like a code"
    whole = (ties.values % 1 == 0).sum()
    if n >= 4 * distinct and (
        distinct <= MOST_RATINGS or whole <= MOST_RATINGS and distinct == whole + 1
    ):
        return "rating", f"it takes only {distinct} values"
    return "number", "it holds whole numbers" if whole == distinct else "it holds measurements"
