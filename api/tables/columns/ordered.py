"""Scales whose steps are partly numbers and partly words: 0, 1, 2, '3 or more'."""

import math
import re
from itertools import pairwise

_N = r"[$€£¥]?(\d{1,3}(?:,\d{3})+|\d+)"
_NOUN = r"(?: ?[^\W\d_]+){0,3}"  # as in '3 or more children'
_UPWARD = (
    r"\+|(?:or|and|&) (?:more|over|above|older|higher|greater|later|up)|plus|(?:oder|und) mehr"
    r"|(?:ou|et) plus|[oy] m[aá]s|ou mais|o più|of meer|eller (?:fler|flere|mer)|lub więcej"
    r"|и(?:ли)? более|以上|이상"
)
_DOWNWARD = (
    r"(?:or|and|&) (?:less|fewer|under|below|younger|lower|earlier)|oder weniger|ou moins"
    r"|ou? menos|o meno|of minder|以下|이하"
)
# Each form, and how far its lowest and highest values lie from the number in it.
_FORMS = [
    (re.compile(pattern + _NOUN, re.I), low, high)
    for pattern, low, high in [
        (rf"{_N}{_NOUN} ?(?:{_UPWARD})", 0, math.inf),
        (rf"(?:>=|≥|at least|mindestens|au moins) ?{_N}", 0, math.inf),
        (rf"(?:>|more than|greater than|over|above|mehr als|plus de|más de) ?{_N}", 0.5, math.inf),
        (rf"{_N}{_NOUN} ?(?:{_DOWNWARD})", -math.inf, 0),
        (rf"(?:<=|≤|at most|up to|höchstens) ?{_N}", -math.inf, 0),
        (
            rf"(?:<|(?:less|fewer) than|under|below|weniger als|moins de|menos de) ?{_N}",
            -math.inf,
            -0.5,
        ),
    ]
]
_RANGE = re.compile(rf"{_N} ?(?:[-–]|to|or|bis|à) ?{_N}{_NOUN}", re.I)
_STEP = r"([-+−]?\d\d?)"
_ANCHOR = re.compile(  # '5 - Very much', 'Very much (5)' or 'I love it!+5'
    rf"{_STEP} ?[-–=:(] ?[^\W\d_]\D+|[^\W\d_]\D+\({_STEP}\)|[^\W\d_]\D*?[!.:=] ?{_STEP}"
    r"|[^\W\d_]\D* ([-+−]\d\d?)"
)
_MOST_NAMED = 11  # the highest step that a scale gives a name to
_LONGEST = 100  # steps; a longer scale is a measurement


def scale(numbers: list[str], words: list[str]) -> list[str] | None:
    """The cells from lowest to highest, or None unless they are the steps of one scale."""
    if not numbers or len(numbers) + len(words) > 2 * _LONGEST:
        return None
    named_ends = all(map(_ANCHOR.fullmatch, words))
    if not all((cell.lstrip("+-") if named_ends else cell).isdecimal() for cell in numbers):
        return None
    spans = {cell: (float(cell), float(cell)) for cell in numbers}
    for word in words:
        if (span := _span(" ".join(word.split()))) is None:
            return None
        spans[word] = span
    steps = sorted(spans, key=spans.__getitem__)
    if any(map(_ANCHOR.fullmatch, steps[1:-1])) and {steps[0], steps[-1]} & set(numbers):
        return None  # a scale names its ends first, so this is a remark on a value
    for lower, upper in pairwise(spans[step] for step in steps):
        touches_an_end = math.isinf(lower[0]) or math.isinf(upper[1])  # as in '5' and '5+'
        if lower[1] > upper[0] or lower[1] == upper[0] and (lower == upper or not touches_an_end):
            return None

    # A limit of detection or a stray range lies among scattered numbers; a scale has few holes.
    edges = [edge for span in spans.values() for edge in span if math.isfinite(edge)]
    covered = sum(
        high - low + 1 if math.isfinite(high - low) else 1 for low, high in spans.values()
    )
    dense = 2 * covered > max(edges) - min(edges) and len(steps) <= _LONGEST
    capped = math.isinf(spans[steps[-1]][1]) and max(edges) <= _LONGEST + 1
    return steps if dense or capped else None


def _span(word: str) -> tuple[float, float] | None:
    """The lowest and the highest value that an answer stands for."""
    for pattern, low, high in _FORMS:
        if match := pattern.fullmatch(word):
            value = float(match[1].replace(",", ""))
            return value + low, value + high
    if match := _RANGE.fullmatch(word):
        low, high = (float(end.replace(",", "")) for end in match.groups())
        return (low, high) if low < high else None
    step = step_value(word)
    return None if step is None else (step, step)


def step_value(step: str) -> float | None:
    """The number that a step of a scale stands for, if it names just one.

    >>> [step_value(step) for step in ("+2", "5 - Very much", "I hate it!-5", "3 or more")]
    [2.0, 5.0, -5.0, None]
    """
    if not (match := re.fullmatch(_STEP, step) or _ANCHOR.fullmatch(step)):
        return None
    value = float(next(filter(None, match.groups())).replace("−", "-"))
    return value if abs(value) <= _MOST_NAMED else None
