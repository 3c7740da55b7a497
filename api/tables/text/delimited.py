"""Split text into cells, finding the separator when it isn't given."""

import csv
import io
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator
from itertools import islice

from mixzoo.tables.grid import Grid, Row
from mixzoo.tables.limits import check_shape
from mixzoo.tables.spelling import MONEY, is_number, is_word, quantity
from mixzoo.tables.text.bulk import read_block

_SEPARATORS = "\t;|, "  # in order of preference: commas and spaces also occur within cells
# Titles and footnotes lie within this many lines of a file's ends. Arrow may have the rest.
_HEAD, _TAIL = 250, 50


def split(text: str, sep: str | None, decimal: str | None, notes: list[str]) -> Grid:
    """Cut a text file into rows of trimmed cells."""
    text = unicodedata.normalize("NFC", text)
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if (fence := re.match(r"\s*```\w*(?=\n)", text)) and text.rstrip().endswith("\n```"):
        text = "\n" * fence[0].count("\n") + text[fence.end() :].rstrip().removesuffix("```")
        notes.append("Skipped the Markdown fences around the table.")
    if declared := re.match(r'"?sep=(.)"?[,;\t]*(?=\n)', text, re.I):  # Excel's hint
        sep, text = sep or declared[1], text[declared.end() :]
    if re.match(r'\s*(\[\s*[{\[]|\{\s*"|<\?xml|<!doctype|<html)', text, re.I):
        raise ValueError("this is JSON, XML or a web page. Save the table as CSV.")
    if sep is None:
        sep = _find_separator(text, decimal)
        if sep == " ":
            notes.append("Spaces were taken to separate the columns. If they don't, set sep.")
        elif sep == "," and _is_pairs(text):
            notes.append("Commas were taken to separate two columns. If not, set decimal.")
    if sep == " ":
        text = _unpadded(text)
    return _in_bulk(text, sep) or Grid(sep, list(_rows(text, sep)))


def _is_pairs(text: str) -> bool:
    """Could every line be one number with a decimal comma?"""
    return bool(re.fullmatch(r"\s*+(?:-?\d+,\d+(?:\n|(?=\s*\Z)))++\s*", text))


def _unpadded(text: str) -> str:
    return "\n".join(line.strip() for line in text.replace("\t", " ").split("\n"))


def _in_bulk(text: str, sep: str) -> Grid | None:
    """The same grid as `_rows` gives, or None if the file is short or anything in it is amiss."""
    start, stop = 0, len(text)
    for _ in range(_HEAD):
        start = text.find("\n", start) + 1 or len(text)
    for _ in range(_TAIL):
        stop = max(text.rfind("\n", 0, stop), 0)
    # An odd number of quotation marks means a cut within a cell of several lines.
    if text.count('"', 0, start) % 2:
        start = _past_the_cell(text, start)
    if text.count('"', stop) % 2:
        stop = _past_the_cell(text, stop) - 1
    if start >= stop:
        return None
    try:
        head = list(_rows(text[:start], sep))
        tail = list(_rows(text[stop + 1 :], sep, text.count("\n", 0, stop) + 2))
    except ValueError:
        return None
    width = len(head[-1].cells) if head else 1
    block = read_block(text[start : stop + 1].encode(), sep, width, text.count("\n", 0, start) + 1)
    return None if block is None else Grid(sep, head, block, tail)


def _past_the_cell(text: str, at: int) -> int:
    """Where the next row begins, from a place within quotation marks."""
    rest = re.compile(r'[^"]*+"(?:[^"\n]++|"[^"]*+")*+\n').match(text, at)
    return rest.end() if rest else len(text)


def _rows(text: str, sep: str, first: int = 1, strict: bool = True) -> Iterator[Row]:
    """The rows that hold anything. `first` is the number of the text's first line."""
    if sep != " " and '" ' in text:  # padding after a quoted cell; the pattern consumes whole cells
        mark = re.escape(sep)
        text = re.sub(rf'(?m)(?:^|(?<={mark})) *("[^"]*(?:""[^"]*)*") *(?={mark}|$)', r"\1", text)
    reader = csv.reader(io.StringIO(text), delimiter=sep, skipinitialspace=True, strict=strict)
    number = first
    try:
        for record in reader:
            if strict:
                check_shape(1, len(record))
            cells = [cell.strip().strip("\u200b") for cell in record]
            following = first + reader.line_num
            if any(cells):
                yield Row(number, cells, following - number - 1)
            number = following
    except csv.Error as error:
        if not strict:
            return
        if "field limit" in str(error):
            raise ValueError(
                f"row {number} has a cell of over {csv.field_size_limit():,} characters. Close "
                "its quotation mark if it has one, shorten it, or set sep if that was misjudged."
            ) from None
        raise ValueError(
            f"row {number} has a quotation mark that is not closed properly ({error}). "
            'Close it, and write a mark within a quoted cell twice ("").'
        ) from None


def _find_separator(text: str, decimal: str | None) -> str:
    """The separator under which the first rows are most alike in length, and most numeric."""
    top = text[:500_000].split("\n", 1000)[:1000]
    head, lines = "\n".join(top), [line.strip() for line in top[:200] if line.strip()]
    if _is_one_column(lines, decimal):
        return "\t"
    scores = {sep: _score(head, sep) for sep in _SEPARATORS}
    # A cut at a decimal comma leaves digits, which pass for a numeric column.
    even, width = _evenness(head, ",")
    if any(
        (own := _evenness(head, sep))[0] >= even and own[1] > width for sep in "\t;|" if scores[sep]
    ):
        scores[","] = 0.0
    best = max(scores, key=scores.__getitem__)
    return best if scores[best] else ","


def _is_one_column(lines: list[str], decimal: str | None) -> bool:
    """Under a lone name, '9,5' is one number. So is it when the comma is known to be decimal."""
    lines = [_without_money(line) for line in lines]
    first = next((i for i, line in enumerate(lines) if is_number(line)), None)
    if first is None or 10 * sum(map(is_word, lines[first:])) > len(lines):
        return False
    if first > 0:
        return "," not in lines[first - 1] and not re.search(r"\d \d", lines[first])
    return decimal == "," or any(re.fullmatch(r"-?\d+,0\d+", line) for line in lines)


def _without_money(text: str) -> str:
    """Take off a currency or a percent sign. Any other unit could be a second column."""
    number, unit = quantity(text) or (text, "")
    return number if unit == "%" or MONEY.fullmatch(unit) else text


def _first_rows(text: str, sep: str) -> list[list[str]]:
    found = _rows(_unpadded(text) if sep == " " else text, sep, strict=False)
    rows = [row.cells for row in islice(found, 200)]
    return [cells for cells in rows if not cells[0].startswith("#")] or rows


def _evenness(text: str, sep: str) -> tuple[int, int]:
    """How many of the first rows have the commonest length above one, and that length."""
    lengths = Counter(len(cells) for cells in _first_rows(text, sep) if len(cells) > 1)
    return max(((count, length) for length, count in lengths.items()), default=(0, 0))


def _score(text: str, sep: str) -> float:
    rows = _first_rows(text, sep)
    lengths = Counter(len(cells) for cells in rows if len(cells) > 1)
    if not lengths or 2 * lengths.total() < len(rows):
        return 0.0
    length, count = lengths.most_common(1)[0]
    sample = [cell for cells in rows[-20:] for cell in cells[:50] if cell]
    numeric = sum(is_number(_without_money(cell)) for cell in sample) / max(len(sample), 1)
    if sep == " ":  # prose has spaces too, so ask for more
        names_fit = len(rows[0]) == length or len(rows[0]) == length - 1 > 1
        if count < len(rows) - 1 or not (numeric and names_fit or numeric > 0.9):
            return 0.0
        if any(mark in cell for cell in sample if is_word(cell) for mark in ",;|"):
            return 0.0
        if "\t" in text and _score(text, "\t") >= count / len(rows):
            return 0.0
    return count / len(rows) + numeric
