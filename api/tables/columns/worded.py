"""Scales whose steps are all words: 'Disagree', 'Neutral', 'Agree'. English only."""

import re
from collections.abc import Callable, Sequence
from functools import partial

# Steps run from lowest to highest. Those joined by a slash share a place.
_LADDERS = [
    "never, almost never/hardly ever/very rarely, rarely/seldom, occasionally, sometimes, "
    "about half the time, often/frequently, usually/very often/most of the time, almost always, "
    "always/all the time/all of the time",
    "never, less than once a year, yearly/once a year, a few times a year/several times a year, "
    "quarterly/every three months, less than once a month, monthly/once a month, "
    "a few times a month/several times a month, weekly/once a week, "
    "more than once a week/a few times a week/several times a week, daily/every day",
    "not at all, several days, more than half the days, nearly every day",
    "none, very low, low, medium/moderate/average/middle/normal, high, very high",
    "none/absent, minimal, mild, moderate, severe, very severe/extreme",
    "very poor/very bad/terrible, poor/bad, below average, fair/average/ok/neutral, above average, "
    "good, very good, excellent",
    "very small, small, medium, large/big, very large/extra large",
    "none/none at all/not at all, a little/a little bit/slightly, some/somewhat, "
    "moderately/a moderate amount, quite a bit/quite a lot, a lot/very/very much, "
    "a great deal/extremely",
    "definitely not, probably not, maybe/might or might not, probably/probably yes, "
    "definitely/definitely yes",
]
_OPPOSITES = [
    ("disagree", "agree"),
    ("oppose", "support|favou?r"),
    ("negative", "positive"),
    ("worse", "better"),
    ("difficult|hard", "easy"),
    ("false|untrue", "true"),
    *(
        (f"(?:dis|un|in|not ){word}", word)
        for word in (
            *("satisfied", "likely", "important", "happy", "comfortable", "approve", "confident"),
            *("useful", "helpful", "interested", "concerned", "familiar", "effective"),
        )
    ),
]
# How far from the middle a word puts the answer that it qualifies.
_DEGREES = {
    **dict.fromkeys(("slightly", "a little", "mildly"), 1),
    **dict.fromkeys(("somewhat", "tend to", "partly", "fairly", "moderately"), 2),
    **dict.fromkeys(("", "quite", "mostly"), 3),
    **dict.fromkeys(("very", "strongly", "much"), 4),
    **dict.fromkeys(("extremely", "completely", "totally", "definitely"), 5),
}
_MIDDLE = re.compile(r"neutral|neither( .+ n?or .+)?|undecided|(about )?the same")
_NO_ANSWER = re.compile(
    r"(i )?(don t|dont|do not) know|not sure|unsure|no opinion|no answer|not applicable|refused|"
    r"prefer not to (say|answer)|unknown|(can t|cannot) (say|choose)|does not apply|dk|n a"
)


def _plain(word: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", word.casefold()))


def is_no_answer(word: str) -> bool:
    """Whether it is "Don't know", "Refused" or the like."""
    return bool(_NO_ANSWER.fullmatch(_plain(word)))


def _on_ladder(ladder: str, text: str) -> int | None:
    steps = [step.split("/") for step in ladder.split(", ")]
    return next((i for i, step in enumerate(steps) if text in step), None)


def _between(low: str, high: str, text: str) -> int | None:
    if _MIDDLE.fullmatch(text):
        return 0
    for sign, end in ((-1, low), (1, high)):
        if match := re.fullmatch(rf"(.*?) ?\b(?:{end})\b ?(.*)", text):
            degree = match[1] + match[2]  # 'strongly agree', or 'agree strongly'
            if degree in _DEGREES:
                return sign * _DEGREES[degree]
            if sign > 0:
                return {"not at all": -5, "not very": -1, "not so": -1, "not too": -1}.get(degree)
    return None


_SCALES: list[Callable[[str], int | None]] = [
    *(partial(_on_ladder, ladder) for ladder in _LADDERS),
    *(partial(_between, *ends) for ends in _OPPOSITES),
]


def in_order(values: Sequence[str]) -> tuple[list[str], list[str]] | None:
    """A known scale's steps from lowest to highest, and the answers that lie off it; or None.

    >>> in_order(["Agree", "Don't know", "Strongly disagree", "Disagree"])
    (['Strongly disagree', 'Disagree', 'Agree'], ["Don't know"])
    """
    if len(values) > 30 or not all(isinstance(value, str) for value in values):
        return None
    plain = {value: _plain(value) for value in sorted(values)}
    off = [value for value in plain if is_no_answer(value)]
    texts = {text for value, text in plain.items() if value not in off}
    for scale in _SCALES if len(texts) > 2 else ():
        places = {text: place for text in texts if (place := scale(text)) is not None}
        if len(set(places.values())) == len(texts):
            return sorted((v for v in plain if v not in off), key=lambda v: places[plain[v]]), off
    return None
