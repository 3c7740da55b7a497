"""Judge from a column's distinct cells whether it holds numbers, a scale or text."""

from typing import NamedTuple

from mixzoo.tables.columns.codes import are_codes
from mixzoo.tables.columns.numeric import Numbers
from mixzoo.tables.columns.ordered import scale, step_value
from mixzoo.tables.columns.worded import is_no_answer
from mixzoo.tables.grid import Column
from mixzoo.tables.remedies import few, option
from mixzoo.tables.spelling import ANY_NUMBER, MISSING, QUANTITY, RANGE, blanks_in, quantity

_INEXACT = set("<>≤≥~≈*")  # these qualify a number, and are no unit


class Scale(NamedTuple):
    """Ordered categories. Any other cell in their column is a gap."""

    steps: list[str]


def classify(column: Column, notes: list[str]) -> Numbers | Scale | None:
    """What the column holds; None means text. A measurement with a stray word is refused."""
    counts, name = column.counts, column.name
    numbers, blanks = list(filter(ANY_NUMBER.fullmatch, counts)), blanks_in(counts)
    known = {*numbers, *blanks}
    words = [cell for cell in counts if cell not in known]
    if not words:
        is_numeric = numbers or all(cell in MISSING or not cell for cell in blanks)
        return Numbers(column, {cell: cell for cell in numbers}, blanks) if is_numeric else None
    if not numbers and any(map(RANGE.search, words)):  # brackets: "<18", "18-65", ">65"
        return None
    if steps := scale(numbers, words):
        return _as_scale(column, steps, blanks, notes)
    unsure = list(filter(is_no_answer, words))
    if unsure and all(step_value(cell) is not None for cell in numbers):
        steps = scale(numbers, [word for word in words if word not in unsure])
        if steps and len(steps) > 2:  # a rating, with "Don't know" beside it
            return _as_scale(column, steps, [*blanks, *unsure], notes)

    parts = {word: part for word in filter(QUANTITY.fullmatch, words) if (part := quantity(word))}
    units = {unit for _, unit in parts.values()}
    if len(parts) == len(words) and len(units) == 1 and set(numbers) <= {"0"}:
        (unit,) = units
        if not _INEXACT.intersection(unit):
            notes.append(
                f"Read column {name!r} as numbers without their unit {unit!r}, so that "
                f"{words[0]!r} is {parts[words[0]][0]}. To keep it, use {option('text', name)}."
            )
            values = {c: parts[c][0] if c in parts else c for c in counts if c not in blanks}
            return Numbers(column, values, blanks, unit)
    if (numbers or parts) and are_codes(column, numbers, words):
        if numbers:
            notes.append(
                f"Read column {name!r} as text, since it holds codes such as {words[0]!r} beside "
                f"{numbers[0]!r}. If they are measurements, leave only numbers in the cells."
            )
        return None

    with_unit = list(parts) if len(units) <= 4 else []  # more are codes such as 12A, 7F
    measured = numbers + with_unit
    n_measured = sum(counts[cell] for cell in measured)
    n_words = len(column) - n_measured - sum(counts[cell] for cell in blanks)
    if n_measured < n_words and len(measured) <= max(2, len(words) - len(with_unit)):
        if numbers:
            notes.append(
                f"Column {name!r} is mostly words, so its numbers, such as {numbers[0]!r}, "
                "were read as text."
            )
        return None
    raise _refusal(column, numbers, words, {word: parts[word][1] for word in with_unit})


def _as_scale(column: Column, steps: list[str], blanks: list[str], notes: list[str]) -> Scale:
    if steps[0][0] in "123456789":  # 'None' is then the step below 1, and no gap
        steps = [cell for cell in blanks if cell.lower() in ("none", "nil")] + steps
    shown = steps if len(steps) <= 8 else [*steps[:3], "...", *steps[-3:]]
    gaps = [cell for cell in blanks if cell and cell not in steps]
    notes.append(
        f"Read column {column.name!r} as ordered categories: {', '.join(shown)}. "
        + (f"In it {few(gaps)} is missing. " if gaps else "")
        + "If it is a measurement, leave only numbers in the cells."
    )
    return Scale(steps)


def _refusal(
    column: Column, numbers: list[str], words: list[str], units: dict[str, str]
) -> ValueError:
    """Point at the cell that is out of place."""
    keep = f"If the column is text, use {option('text', column.name)}."
    word = next((word for word in words if word not in units), words[0])
    if word in units:
        unlike = [cell for cell in [*numbers, *units] if units.get(cell) != units[word]]
        contrast = f", but {column.locate(unlike[0])} holds {unlike[0]!r}" if unlike else ""
        return ValueError(
            f"{column.locate(word)} holds {word!r}, a number with a unit or sign attached"
            f"{contrast}. Leave only numbers in the cells, or give all the same unit. {keep}"
        )
    if words == [column[0]] and column.counts[word] == 1:
        keep += " A row of units or a second row of names must be deleted."
    return ValueError(
        f"{column.locate(word)} holds {word!r} in a column of numbers. Correct the cell or delete "
        f"its row, or use {option('missing', word)} if it means a missing value. {keep}"
    )
