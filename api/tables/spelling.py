"""How numbers and missing values are spelled."""

import re

# Missing wherever they stand.
MISSING = {"NA", "N/A", "n/a", "N.A.", "n.a.", "NaN", "nan", "NAN", "NULL", "null", "#N/A", "<NA>"}
MISSING |= {"#NV", "NaT", "\\N", "?", ".", "..", "-", "--", "---", "–", "—"}
# Missing among numbers, in any case, but possibly a real answer among words.
MISSING_AMONG_NUMBERS = {"none", "nil", "missing", "unknown", "na", "n.d.", "nd", "(blank)"}
MISSING_AMONG_NUMBERS |= {spelling.lower() for spelling in MISSING}

_SPACERS = " \xa0\u202f\u2009'’"


def _number(decimal: str, group: str) -> re.Pattern[str]:
    """Groups have three digits (two in the lakh system) and never follow a leading zero."""
    grouped = (
        rf"[1-9]\d{{0,2}}(?:[{group}{_SPACERS}]\d{{3}})+|[1-9]\d?(?:[{group}]\d\d)+[{group}]\d{{3}}"
    )
    digits = rf"(?:\d+|{grouped})(?:[{decimal}]\d*)?|[{decimal}]\d+"
    return re.compile(rf"[-+−–]?(?:(?:{digits})(?:e[-+−]?\d+)?|inf|infinity)", re.I | re.A)


NUMBER = {".": _number(".", ","), ",": _number(",", ".")}
_PLAIN = {
    ".": str.maketrans("−–", "--", "," + _SPACERS),
    ",": str.maketrans("−–,", "--.", "." + _SPACERS),
}
_UNIT = re.compile(
    r"([-−]?[$€£¥₹<>≤≥~≈]|[A-Z]{3}\s)?\s?([-+−]?\d[\d.,\s]*?)\s?"
    r"((?:[^\W\d_]{1,8}\.?|[ckm]?m[23])(?:/\w{1,4})?|°[CF]?|[%‰$€£¥₹*])?"
)

RANGE = re.compile(r"\d\D{0,2}(-|–| to | and )\D?\d")  # an answer such as "18-24" or "5k to 10k"


def is_number(cell: str) -> bool:
    """Is this a number with either decimal mark?"""
    return bool(NUMBER["."].fullmatch(cell) or NUMBER[","].fullmatch(cell))


def is_blank(cell: str) -> bool:
    """Would this be missing in a column of numbers?"""
    return not cell or cell.lower() in MISSING_AMONG_NUMBERS


def is_word(cell: str) -> bool:
    """Is this neither a number nor a gap among numbers?"""
    return not is_blank(cell) and not is_number(cell)


def plain(cell: str, decimal: str) -> str:
    """Respell a number as Python reads it.

    >>> plain("−1.234,5", ",")
    '-1234.5'
    """
    return cell.translate(_PLAIN[decimal])


def unit_of(cell: str) -> str | None:
    """What is attached to the number in '12 kg', '$3' or '<0.1'; None for any other cell."""
    match = _UNIT.fullmatch(cell)
    if not match or not is_number(match[2]) or match[3] in ("st", "nd", "rd", "th"):
        return None
    return (match[1] or "") + (match[3] or "") or None
