"""Text for the terminal."""

import os
import re
import shlex
import sys
from typing import TextIO

_CONTROLS = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")
_FLAGS = {"n_components": "components", "n_groups": "groups", "sample_weight": "weights"}


def flag(option: str) -> str:
    return "--" + _FLAGS.get(option, option).replace("_", "-")


def as_flags(message: object) -> str:
    """One of the library's messages, with its remedies spelled as a shell user would type them.

    >>> from mixzoo.models.core.messages import Message, Option
    >>> print(as_flags(Message("Use ", Option("treat", "Member no=category"), ".")))
    Use --treat 'Member no=category'.
    """
    from mixzoo.models.core import messages  # here, so that --help need not wait for JAX

    match message:
        case messages.Message(parts=parts):
            return "".join(map(as_flags, parts))
        case messages.Option(name, value):
            return flag(name) if value is None else f"{flag(name)} {shlex.quote(str(value))}"
        case messages.RowNumber(position, None):  # arrays count from 0, and people from 1
            return f"Data row {position + 1}"
        case messages.RowNumber(position, partition):
            return f"Partition {partition}, data row {position + 1}"
        case messages.InPython(_, otherwise):
            return as_flags(otherwise)
    return str(message)


def say(text: str = "", stream: TextIO | None = None) -> None:
    """Print whatever the terminal's encoding, and go on working if its reader has gone."""
    stream = stream or sys.stdout
    encoding = stream.encoding or "utf-8"
    text = _CONTROLS.sub(" ", text).encode(encoding, "replace").decode(encoding)
    try:
        print(text, file=stream, flush=True)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
