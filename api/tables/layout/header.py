"""Where does the table begin, and does its first row hold names or data?"""

from collections import Counter
from itertools import pairwise

from mixzoo.tables.grid import Row
from mixzoo.tables.layout.surveys import heads_options, is_import_ids
from mixzoo.tables.remedies import option
from mixzoo.tables.spelling import is_blank, is_number, is_word, quantity

SAMPLE = 200  # rows that are enough to tell what a column holds


def count_title_rows(rows: list[Row]) -> int:
    """How many rows at the top are a title, comments or notes on the export."""
    rows = rows[:SAMPLE]
    width = Counter(len(row.filled) for row in reversed(rows)).most_common(1)[0][0]
    start = 0
    while start < len(rows) - 2 and _is_title(rows, start, width):
        start += 1
    if any(map(is_import_ids, rows[start + 1 : start + 3])):
        return start
    # A title with separators in it gives itself away by the empty row between it and the names.
    for i in range(start + 1, min(start + 10, len(rows) - 1)):
        if not is_word(rows[i - 1].filled[0]) or _fits_numbers(rows[i - 1], rows[i:]):
            break
        if rows[i].number > rows[i - 1].number + rows[i - 1].breaks + 1 and _heads_numbers(
            rows[i], rows[i + 1 :]
        ):
            return i
    return start


def _is_title(rows: list[Row], i: int, width: int) -> bool:
    row, following, below = rows[i], rows[i + 1], rows[i + 2 :]
    first = row.filled[0]
    if not is_word(first):  # settings or column numbers, if a whole row of names follows
        names = list(_above_numbers(following, below).values())
        return len(set(names)) == len(names) > 1 and all(map(is_word, following.filled))
    names_follow = _heads_numbers(following, below)
    if first.startswith("# ") and (names_follow or following.cells[0].startswith("#")):
        return True
    if width == 1:
        return names_follow and " " in first
    if len(row.filled) == 1:
        recurs = any(first in other.cells for other in below)
        names_an_index = width == 2 and row.cells[:2] == ["", first] and following.cells[0]
        return not recurs and not names_an_index
    if heads_options(row, following, below, certain=True):
        return False
    if len(row.cells) != len(following.cells) and names_follow:
        return len(following.filled) >= width - 1
    return 2 * len(row.filled) <= width and all(map(is_word, following.filled))


def _column(rows: list[Row], j: int) -> list[str]:
    return [row.cells[j] for row in rows if j < len(row.cells) and not is_blank(row.cells[j])]


def _above_numbers(row: Row, below: list[Row]) -> dict[int, str]:
    """The row's cells, by position, that stand on top of a mostly numeric column."""
    cells = {}
    for j, cell in enumerate(row.cells):
        column = _column(below[:30], j)
        if not is_blank(cell) and 2 * sum(map(is_number, column)) > len(column):
            cells[j] = cell
    return cells


def _heads_numbers(row: Row, below: list[Row]) -> bool:
    cells = _above_numbers(row, below).values()
    return bool(cells) and all(map(is_word, cells))


def _fits_numbers(row: Row, below: list[Row]) -> bool:
    cells = _above_numbers(row, below).values()
    return len(cells) > 1 and all(map(is_number, cells))


def has_names(rows: list[Row]) -> bool:
    """Is the first row a header? It is when it is unlike the rows below."""
    first, below = rows[0], rows[1:SAMPLE]
    if not below:
        return any(map(is_word, first.cells))
    cells = _above_numbers(first, below)
    numbers = {j: cell for j, cell in cells.items() if is_number(cell)}
    if not cells:  # only words to go by, and a name doesn't recur among its column's values
        if all(is_blank(cell) or quantity(cell) for cell in first.cells):
            return False
        recurring = sum(cell in _column(below, j) for j, cell in enumerate(first.cells))
        return 2 * recurring < len(first.filled) or below[0].cells == first.cells
    if 2 * len(numbers) < len(cells):
        return True
    if first.cells[:2] == ["", "0"] and below[0].cells[0] == "0":
        return True  # pandas' default names and index
    series = _is_series(list(numbers.values())) and not _is_series(below[0].cells)
    if len(numbers) < len(cells):
        if series or len(numbers) == 1 and _is_unlike(numbers, below):
            return True
    elif not (series and _is_unlike(numbers, below)):
        return False
    elif first.cells == [str(j) for j in range(len(first.cells))]:
        return True  # pandas' default names
    j = next((j for j in cells if j not in numbers), min(cells))
    raise ValueError(
        f"row {first.number} could hold names or data (column {j + 1} has {cells[j]!r}). Say "
        f"which, with {option('header', first.number)} or {option('header', 'none')}."
    )


def _is_series(cells: list[str]) -> bool:
    """Whole numbers in equal steps, such as years or wavelengths."""
    if len(cells) < 2 or not all(cell.isdecimal() for cell in cells):
        return False
    steps = {int(b) - int(a) for a, b in pairwise(cells)}
    return len(steps) == 1 and min(steps) > 0


def _is_unlike(numbers: dict[int, str], below: list[Row]) -> bool:
    """Are most of these whole numbers on top of fractions, or outside their column's range?"""
    unlike = 0
    for j, cell in numbers.items():
        column = _column(below, j)
        whole = [int(value) for value in column if value.removeprefix("-").isdecimal()]
        if cell.isdecimal():
            outside = len(whole) >= 10 and not min(whole) - 1 <= int(cell) <= max(whole) + 1
            unlike += outside or 4 * len(whole) < len(column)
    return 2 * unlike > len(numbers)
