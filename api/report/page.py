"""HTML from the templates, which escape everything that comes from the data."""

from base64 import b64encode
from functools import cache
from pathlib import Path
from typing import Any

import pandas as pd

from mixzoo.diagnostics.colours import colour
from mixzoo.report.findings import MOST_SHOWN, Findings, cell, lines, probability, worst_traces
from mixzoo.version import __version__


@cache
def _templates() -> Any:
    import jinja2

    loader = jinja2.FileSystemLoader(Path(__file__).with_name("templates"))
    templates = jinja2.Environment(
        loader=loader,
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.globals.update(
        colour=colour,
        most_shown=MOST_SHOWN,
        lines=lines,
        worst_traces=worst_traces,
        version=__version__,
    )
    templates.filters.update(
        cell=cell,
        probability=probability,
        percent="{:.0%}".format,
        png=lambda content: f"data:image/png;base64,{b64encode(content).decode()}",
    )
    return templates


def whole(found: Findings) -> str:
    """One page that needs no other file."""
    return _templates().get_template("report.html").render(found=found, word=found.word)


def brief(found: Findings) -> str:
    """The short form, for a notebook."""
    return _templates().get_template("brief.html").render(found=found, word=found.word)


def comparison(table: pd.DataFrame, picture: bytes, rule: str, notes: list[str]) -> str:
    return (
        _templates()
        .get_template("comparison.html")
        .render(table=table, picture=picture, rule=rule, notes=notes)
    )
