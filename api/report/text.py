"""Findings as plain text."""

import textwrap
from collections.abc import Callable

import pandas as pd

from mixzoo.models.core.messages import Message, Option
from mixzoo.report.findings import (
    MOST_SHOWN,
    Branch,
    Findings,
    Line,
    cell,
    lines,
    probability,
    worst_traces,
)

MOST_LINES, MOST_COLUMNS, WIDTH = 40, 12, 100
Spell = Callable[[str], str]


def _table(title: str, table: pd.DataFrame, most: int = MOST_LINES) -> str:
    rest = [f"... and {len(table) - most} more lines"] * (len(table) > most)
    return "\n".join([title, table.iloc[:most].to_string(line_width=100), *rest])


def _side_by_side(found: list[Line], word: str, intervals: bool) -> pd.DataFrame:
    titles = [
        f"mean {line.column}" if line.level is None else f"{line.column} = {line.level}"
        for line in found
    ]
    cells = [
        [f"{v} ({span})" if intervals and v else v for v, span in line.cells] for line in found
    ]
    return pd.DataFrame(cells, titles).rename_axis(columns=word)


def _wrapped(line: str) -> str:
    return textwrap.fill(
        line, WIDTH, subsequent_indent="  ", break_on_hyphens=False, break_long_words=False
    )


def _about(found: Findings, k: int) -> str:
    row, several = found.sizes.iloc[k], len(found.sizes) > 1
    share = f"{row['share']:.0%}" + " weighted" * found.weighted
    stable = (
        f", stability {probability(row['stability'])}" if several and "stability" in row else ""
    )
    size = cell(found.sizes["size"].iloc[k])
    marks = found.sentences[k] * several
    return f"{found.word.capitalize()} {k}: {size} rows ({share}){stable}. {marks}"


def _branch(branch: Branch) -> str:
    rails = "".join("   " if last else "|  " for last in branch.path[:-1])
    stem = rails + ("`- " if branch.path[-1] else "|- ") if branch.path else ""
    name = "" if branch.group is None else f"GROUP {branch.group}, "
    return f"{stem}[{branch.n_groups}] {name}{branch.size:,} rows: {branch.marks}"


def answer(found: Findings, spell: Spell = str) -> str:
    """The answer first; then the groups, the verdict and the notes. ``spell`` words a remedy."""
    word, n = found.word, len(found.sizes)
    blocks = ["\n".join([found.headline, *(_wrapped(spell(remark)) for remark in found.remarks)])]
    about = [_wrapped(_about(found, k)) for k in range(n)]
    if found.strays.total:
        about.append(
            f"{found.strays.total:,} stray row(s) fit no {word} well, and keep their likeliest "
            "label."
        )
    blocks.append("\n".join(about[:MOST_LINES]))
    if found.branches:
        key = Message(f"{found.tree_title}; in brackets, the ", Option("n_groups"), " to ask for")
        blocks.append("\n".join([spell(key), *map(_branch, found.branches)]))
    table = _side_by_side(lines(found.modelled, found.telling.index), word, False)
    title = "Columns, most telling first" if n > 1 else "Columns"
    unseen = f", from the first {MOST_SHOWN} of {found.shape[1]:,}" * (found.shape[1] > MOST_SHOWN)
    blocks.append(_table(title + unseen, table, MOST_COLUMNS))
    if found.coefficients is not None:
        blocks.append(
            _table(
                "Coefficients, with 95% intervals",
                found.coefficients.set_index("cluster").map(cell),
            )
        )
    if found.sites is not None:
        blocks.append(_table("The function's sites", found.sites.T.map(cell)))
    if found.described is not None:
        table = _side_by_side(lines(found.described, most=None), word, True)
        blocks.append(_table("Described columns, with 95% intervals", table))
    return "\n\n".join([*blocks, verdict(found, spell), *_notes(found, spell)])


def verdict(found: Findings, spell: Spell = str) -> str:
    cautions = [f"Caution: {spell(caution)}" for caution in found.diagnosis.cautions]
    return "\n".join(["Verdict", *map(_wrapped, [*map(spell, found.diagnosis.verdict), *cautions])])


def _notes(found: Findings, spell: Spell) -> list[str]:
    return ["\n".join(["Notes", *map(spell, found.notes)])] * bool(found.notes)


def details(found: Findings) -> str:
    """The count, R-hat and information criteria, as far as they apply."""
    blocks = []
    if found.count is not None:
        shares = found.count[found.count >= 0.005].map(probability).rename_axis(f"{found.word}s")
        title = "Posterior of the cluster count" if found.word == "cluster" else "Number of groups"
        blocks.append(_table(title, shares.to_frame("probability").T))
    # The answer with a tree is the search's, which has no chains to compare.
    if found.tree is None and not (worst := worst_traces(found.diagnosis)).empty:
        blocks.append(_table("R-hat and effective sample size, worst first", worst))
    if found.criteria:
        values = {name: f"{value:.1f}".removesuffix(".0") for name, value in found.criteria.items()}
        blocks.append(_table("Information criteria", pd.DataFrame(values, ["value"])))
    return "\n\n".join(blocks)
