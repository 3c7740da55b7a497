"""From the arguments to a table, and the columns of it to model."""

from argparse import Namespace
from pathlib import Path

import pandas as pd

from mixzoo import datasets
from mixzoo.cli.arguments import READER_OPTIONS
from mixzoo.tables import identifier_columns, read_table


def stem(source: str) -> str:
    """The name without its folder and its endings, as in survey.csv.gz."""
    return Path(Path(source).name.removesuffix(".gz")).stem


def read(source: str, args: Namespace) -> pd.DataFrame:
    """The file of that name, or else the bundled table."""
    options = {name: v for name in READER_OPTIONS if (v := getattr(args, name)) is not None}
    path = Path(source).expanduser()
    if source in datasets.NAMES and not path.is_file():
        if options:
            raise ValueError(f"--{next(iter(options))} is for files, and {source} is bundled.")
        return datasets.load(source)
    if not path.exists():
        raise ValueError(
            f"There is no file {source!r}. The bundled tables are {', '.join(datasets.NAMES)}."
        )
    return read_table(path, **options)


def listed(names: list[str], most: int = 12) -> str:
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(map(str, names[:most])) + more


def _named(frame: pd.DataFrame, words: list[str]) -> list[str]:
    """Each word is one column's name, or else several with commas between them."""
    names = []
    for word in words:
        names += [word] if word in frame.columns else [part.strip() for part in word.split(",")]
    for name in names:
        if name not in frame.columns:
            known = listed([repr(name) for name in frame.columns], 30)
            raise ValueError(f"There is no column {name!r}. The columns are {known}.")
    return list(dict.fromkeys(names))


def modelled(frame: pd.DataFrame, args: Namespace) -> tuple[pd.DataFrame, list[str]]:
    """The columns to model, and a sentence on each kind that is left out unasked."""
    excluded = _named(frame, args.exclude or [])
    wanted = _named(frame, args.columns) if args.columns else frame.columns
    frame = frame[[name for name in wanted if name not in excluded]]
    left_out: dict[str, list[str]] = {}
    if not args.columns:
        identifiers = identifier_columns(frame)
        for name, distinct in frame.nunique().items():
            reasons = {0: "every cell is missing", 1: "it is constant"}
            if reason := reasons.get(distinct) or identifiers.get(name):
                left_out.setdefault(reason, []).append(name)
    notes = [
        f"Left out {listed([repr(name) for name in names])}: {reason}."
        for reason, names in left_out.items()
    ]
    frame = frame.drop(columns=[name for names in left_out.values() for name in names])
    if not frame.shape[1]:
        raise ValueError(" ".join(["No columns are left to model.", *notes, "Use --columns."]))
    return frame, notes
