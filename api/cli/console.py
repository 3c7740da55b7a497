"""Text for the terminal."""

import os
import re
import sys
from typing import TextIO

_CONTROLS = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")
_KEYWORD = re.compile(
    r"(?<![\w'\[])(chains|warmup|draws|thin|method|criterion|folds|batch_size|max_iter|memory)"
    r"=('?)([\w,]*\w)\2"
)
_POSITION = re.compile(r"^Row (\d+)(?=, column )")  # arrays count from 0, and people from 1
_PHRASES = {
    ", or call fit.resume": "",
    "Raise warmup and draws": "Raise --warmup and --draws",
    "Lower n_components": "Lower --components",
    "or use a DirichletProcess": "or leave it out",
    "it needs a finite mixture, not DirichletProcess": "it needs --components",
    "or give test rows": "or give --test",
    "see its diagnose()": "mixzoo fit lists them",
}
_RAISE = re.compile(
    r"\b([Rr]aise) (draws|max_iter|split_merge|target_accept|truncation|memory|cov)\b"
)


def flag(option: str) -> str:
    return "--" + option.replace("_", "-")


def as_flags(message: str) -> str:
    """One of the library's messages, with its remedies spelled as a shell user would type them.

    >>> as_flags("Use at least draws=100, or call fit.resume.")
    'Use at least --draws 100.'
    """
    for phrase, spelled in _PHRASES.items():
        message = message.replace(phrase, spelled)
    message = _POSITION.sub(lambda m: f"Data row {int(m[1]) + 1}", message)
    message = _RAISE.sub(lambda m: f"{m[1]} {flag(m[2])}", message)
    return _KEYWORD.sub(lambda m: f"{flag(m[1])} {m[3]}", message)


def say(text: str = "", stream: TextIO | None = None) -> None:
    """Print whatever the terminal's encoding, and go on working if its reader has gone."""
    stream = stream or sys.stdout
    encoding = stream.encoding or "utf-8"
    text = _CONTROLS.sub(" ", text).encode(encoding, "replace").decode(encoding)
    try:
        print(text, file=stream, flush=True)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
