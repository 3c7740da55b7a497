"""What the two comparison scripts share: their arguments, their data and their output."""

import argparse
import runpy
import sys
import warnings
from collections.abc import Callable, Iterable
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import mixzoo as mz
from mixzoo.models import Component, Family
from mixzoo.tables import write_csv

LEAST_ROWS = 10
FUNCTION_HELP = (
    "a NumPyro function for one cluster, as FILE.py:NAME or MODULE:NAME. The name may also be "
    "that of a family, such as Component(function, shared=..., by=...). The file is run"
)


def positive(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of at least 1")
    return int(text)


def parser(description: str | None) -> argparse.ArgumentParser:
    found = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = found.add_argument
    add("data", help=f"a file, or one of {', '.join(mz.datasets.NAMES)}")
    add("--columns", nargs="+", help="the columns to model (default: all but identifiers)")
    add("--exclude", nargs="+", help="columns to leave out")
    add("--draws", type=positive, default=1000, help="a chain, after half as many of warm-up")
    add("--seed", type=int, default=0)
    add("--out", type=Path, default=Path("mixzoo-comparison"), help="the folder to write to")
    return found


def load_family(address: str) -> Family:
    """The family, or the function made into one, at ``FILE.py:NAME`` or ``MODULE:NAME``."""
    place, _, name = address.rpartition(":")
    if not place or not name.isidentifier():
        raise ValueError(f"--function takes FILE.py:NAME or MODULE:NAME, not {address!r}.")
    if place.endswith(".py") and not Path(place).is_file():
        raise ValueError(f"There is no file {place!r}.")
    try:
        defined = runpy.run_path(place) if place.endswith(".py") else vars(import_module(place))
    except Exception as error:  # the user's code may raise anything
        raise ValueError(f"Could not load {place}: {type(error).__name__}: {error}") from error
    if name not in defined:
        raise ValueError(f"{place} defines nothing called {name!r}.")
    found = defined[name]
    return found if isinstance(found, Family) else Component(found)


def named_by(families: Iterable[Family], frame: pd.DataFrame) -> tuple[list[Any], bool]:
    """The columns that the families ask for by name, and whether they take no others."""
    named: list[Any] = []
    complete = []
    for family in families:
        taken = family.takes(list(frame.columns)) if isinstance(family, Component) else None
        named += taken or [name for name in frame.columns if name == unit_column(family)]
        complete.append(taken is not None)
    return list(dict.fromkeys(named)), bool(complete) and all(complete)


def unit_column(family: Family) -> Any:
    """The column whose equal values mark the rows of one unit, if the family has one."""
    return family.by if isinstance(family, Component) else None


def read(args: argparse.Namespace, families: Iterable[Family] = ()) -> pd.DataFrame:
    """The columns to model, with any that ``families`` name. What was decided is printed."""
    if args.seed < 0:
        raise ValueError("--seed must be at least 0.")
    if Path(args.data).is_file():
        frame = mz.read_table(args.data)
    elif args.data in mz.datasets.NAMES:
        frame = mz.datasets.load(args.data)
    else:
        names = ", ".join(mz.datasets.NAMES)
        raise ValueError(f"There is no file {args.data!r}. The bundled tables are {names}.")
    if len(frame) < LEAST_ROWS:
        raise ValueError(f"A comparison needs at least {LEAST_ROWS} rows, not {len(frame)}.")
    for note in frame.attrs.get("notes", []):
        print(note)
    needed, complete = named_by(families, frame)
    if complete:
        if args.columns or args.exclude:
            raise ValueError(
                "The function's arguments name its columns, so drop --columns and --exclude."
            )
        return frame[needed]
    named = [words and ",".join(words).split(",") for words in (args.columns, args.exclude)]
    chosen = mz.choose_columns(frame, *named)[0]
    for note in chosen.attrs["notes"]:
        print(note)
    return frame[list(dict.fromkeys([*chosen.columns, *needed]))]


def family_for(frame: pd.DataFrame) -> Family:
    """The family that suits the columns' types."""
    return mz.choose_columns(frame, frame.columns)[1]


def split(frame: pd.DataFrame, seed: int, by: Any = None) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Training rows, and a random quarter to hold out: of the rows, or of the units in ``by``.

    The first row with each value of a discrete column stays in training: a fit cannot score a
    category that it has never seen.
    """
    if by is not None and by not in frame.columns:
        raise ValueError(f"There is no column {by!r} to mark the units.")
    units = np.arange(len(frame)) if by is None else pd.factorize(frame[by])[0]
    free = np.ones(len(frame), bool)
    for name in frame.columns:
        if name != by and family_for(frame[[name]]).kind in ("binary", "category"):
            free &= frame[name].duplicated().to_numpy()
    free_units = np.setdiff1d(units, units[~free])
    if len(free_units) < 2:
        raise ValueError("No rows can be held out, as nearly each has a category of its own.")
    quarter = max(len(np.unique(units)) // 4, 2)
    held = np.isin(units, np.random.default_rng(seed).permutation(free_units)[:quarter])
    return frame[~held], frame[held]


def write(table: pd.DataFrame, figure: Figure, stem: Path) -> None:
    """Save the table and the figure, and print the table with its warnings below it."""
    write_csv(table, stem.with_suffix(".csv"))
    figure.savefig(stem.with_suffix(".png"), dpi=120)
    print(table.drop(columns="warning").round(2).to_string())
    for name, text in table["warning"].items():
        if text:
            print(f"{name}: {text}")
    print(f"Wrote {stem}.csv and {stem}.png")


def run(compare: Callable[[Any], None], args: argparse.Namespace) -> int:
    """The exit status of ``compare(args)``, with bad input reported in one line."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", mz.FitWarning)  # the table carries them
            compare(args)
    except (ValueError, TypeError, OSError, MemoryError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
    return 0
