"""The commands' arguments and their help."""

import argparse
import re
from typing import Any

from mixzoo.cli.console import flag
from mixzoo.version import __version__

FAMILIES = (
    "auto",
    "gaussian",
    "diagonal",
    "shared-cov",
    "bernoulli",
    "categorical",
    "poisson",
    "spherical",
    "student-t",
    "negative-binomial",
    "ordinal",
    "regression",
)
ZOO = ("NIWDPMM", "TruncatedDP", "BernoulliMixture", "KnownCovGMM")
METHODS = ("collapsed", "gibbs", "nuts", "cavi", "svi", "em", "map", "auxiliary")
MOST_CANDIDATES = 200

FIT_OPTIONS: dict[str, tuple[type, str]] = {
    "chains": (int, "samplers: the number of chains (4)"),
    "warmup": (int, "samplers: iterations to discard (500)"),
    "draws": (int, "samplers: draws to keep from each chain (1000)"),
    "thin": (int, "samplers: keep one iteration in this many (1)"),
    "split_merge": (int, "collapsed: split-merge proposals a sweep; 0 for none"),
    "target_accept": (float, "nuts: the acceptance rate to aim for (0.9)"),
    "restarts": (int, "optimisers: runs, of which the best is kept"),
    "max_iter": (int, "optimisers: the most iterations of a run"),
    "tol": (float, "optimisers: the gain still to come, in nats, at which to stop"),
    "batch_size": (int, "svi: rows a step"),
    "n_jobs": (int, "workers (all cores)"),
    "memory": (float, "bytes for an array of draws x rows"),
}
READER_OPTIONS = {
    "sep": "the character between cells, or tab or space",
    "decimal": "the decimal mark: . or ,",
    "encoding": "a text encoding, such as cp1250",
    "header": "the number of the row with the names, or none",
    "sheet": "a workbook's sheet, or a table in a zip or .npz file, by name or number",
    "missing": "further spellings of a missing value, such as -999",
    "text": "columns to read as text, such as postal codes",
}
_EXAMPLES = {
    "fit": """\
  mixzoo fit faithful
  mixzoo fit survey.csv --components 3 --method em --out classes
  mixzoo fit penguins --exclude year --describe species,island,sex
  mixzoo fit diary.csv --by person --time day --components 3""",
    "compare": """\
  mixzoo compare carcinoma --components 1-4 --method em
  mixzoo compare faithful --model gaussian diagonal""",
}


def _model_names(text: str) -> list[str]:
    known = {re.sub("[-_]", "", name).lower(): name for name in FAMILIES + ZOO}
    try:
        return [known[re.sub("[-_ ]", "", name).lower()] for name in text.split(",")]
    except KeyError:
        choices = ", ".join(FAMILIES + ZOO)
        raise argparse.ArgumentTypeError(f"{text!r} is no model; choose from {choices}") from None


def _model_name(text: str) -> str:
    first, *others = _model_names(text)
    if others:
        raise argparse.ArgumentTypeError("name one model; mixzoo compare takes several")
    return first


def _counts(text: str) -> list[int]:
    counts: set[int] = set()
    for part in text.split(","):
        match = re.fullmatch(r"(\d+)(?:-(\d+))?", part.strip())
        low, high = (int(match[1]), int(match[2] or match[1])) if match else (0, 0)
        if not 1 <= low <= high < low + MOST_CANDIDATES:
            raise argparse.ArgumentTypeError(
                f"give up to {MOST_CANDIDATES} counts from 1, such as 1-6 or 2,4,8, not {text!r}"
            )
        counts.update(range(low, high + 1))
    return sorted(counts)


def _alpha(text: str) -> float | tuple[float, float]:
    try:
        if not text.lower().startswith("gamma:"):
            return float(text)
        shape, rate = map(float, text[6:].split(","))
        if 0 < shape < float("inf") and 0 < rate < float("inf"):
            return shape, rate
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"give a number or gamma:SHAPE,RATE, not {text!r}")


def _treatment(text: str) -> tuple[str, str]:
    name, _, kind = text.rpartition("=")
    if not name:
        raise argparse.ArgumentTypeError(f"give NAME=KIND, such as score=number, not {text!r}")
    return name, kind


def _add_model(command: argparse.ArgumentParser, several: bool) -> None:
    add = command.add_argument_group("the model").add_argument
    names = (
        f"a family of components ({', '.join(FAMILIES)}) or a model of the zoo ({', '.join(ZOO)}); "
        "auto chooses a family for each column from its type"
    )
    if several:
        many: dict[str, Any] = {
            "nargs": "+",
            "action": "extend",
            "metavar": "NAME",
            "type": _model_names,
        }
        add("--model", "--models", help=f"one or more, each {names}", **many)
        text = "numbers of components, such as 1-6 (the default for one model) or 2,4,8"
        add("--components", type=_counts, metavar="KS", help=text)
    else:
        add("--model", type=_model_name, metavar="NAME", help=names)
        text = "fit exactly K components; without it a Dirichlet process learns their number"
        add("--components", type=int, metavar="K", help=text)
    text = "a Dirichlet process's concentration (1), or gamma:SHAPE,RATE to learn it"
    add("--alpha", type=_alpha, metavar="A", help=text)
    several_names: dict[str, Any] = {"nargs": "+", "action": "extend", "metavar": "NAME"}
    add(
        "--covariates",
        help="columns that predict the weights, or the moves; needs --components",
        **several_names,
    )
    text = "the column that names each row's unit: its rows share a cluster, or are one series"
    add("--by", metavar="NAME", help=text)
    text = "a hidden Markov model: a row's cluster depends on that of the row before it"
    add("--markov", action="store_true", default=None, help=text)
    add("--time", metavar="NAME", help="the column that orders the rows; it implies --markov")
    text = "--markov: added to the prior's count of staying in a state (0)"
    add("--stickiness", type=float, metavar="S", help=text)
    add("--response", metavar="NAME", help="regression: the column to predict")
    add(
        "--predictors", help="regression: the columns that predict it (all others)", **several_names
    )
    add("--truncation", type=int, metavar="K", help="TruncatedDP: the number of sticks (10)")
    add("--cov", type=float, metavar="V", help="KnownCovGMM: every component's variance (1)")


def _command(commands: Any, name: str, summary: str, description: str) -> argparse.ArgumentParser:
    command = commands.add_parser(
        name,
        help=summary,
        usage="%(prog)s DATA [options]",
        description=description,
        epilog=f"examples:\n{_EXAMPLES[name]}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    add = command.add_argument
    many: dict[str, Any] = {"nargs": "+", "action": "extend"}
    text = (
        "a CSV, spreadsheet, SPSS, Stata, SAS, Parquet or NumPy file, a folder of Parquet files "
        "(for fit), or a bundled table: "
    )
    add("data", metavar="DATA", help=text + "carcinoma, faithful, galaxies or penguins")
    text = "the columns to model (all but identifiers, and empty and constant columns)"
    add("--columns", metavar="NAME", help=text, **many)
    add("--exclude", metavar="NAME", help="columns to leave out", **many)
    add(
        "--weights",
        "--sample-weight",
        metavar="NAME",
        help="a column that says how many observations each row stands for",
    )
    if name == "fit":
        add(
            "--describe",
            metavar="NAME",
            help="columns to compare across the groups, without modelling them",
            **many,
        )
        text = "take --weights as survey weights, even if they are whole numbers"
        add("--survey-weights", action="store_true", help=text)
        add("--groups", "--n-groups", type=int, metavar="N", help="give exactly this many groups")
        text = (
            "overrule how a column is read: number, rating, category, yes/no, 'tick box' or count"
        )
        add("--treat", type=_treatment, metavar="NAME=KIND", help=text, **many)
        text = "a Dask scheduler, whose workers read the Parquet files and write the labels"
        add("--scheduler", metavar="ADDRESS", help=text)
    add("--out", metavar="DIR", help="the folder for the results (mixzoo-<DATA's name>)")
    add("--force", action="store_true", help="replace this command's earlier results there")
    add("--traceback", action="store_true", help="show Python's traceback for an error")
    _add_model(command, several=name == "compare")

    add = command.add_argument_group("the method").add_argument
    text = (
        "the samplers collapsed, gibbs, nuts and auxiliary, or the optimisers cavi, svi, em and "
        "map; "
    )
    add("--method", choices=METHODS, metavar="NAME", help=text + "by default the model's best")
    add("--seed", type=int, default=0, metavar="N", help="the same seed repeats a run (0)")
    for option, (kind, text) in FIT_OPTIONS.items():
        add(flag(option), type=kind, metavar="N" if kind is int else "X", help=text)

    add = command.add_argument_group("reading the file (detected unless given)").add_argument
    for option, text in READER_OPTIONS.items():
        add(flag(option), help=text, **(many if option in ("missing", "text") else {}))
    return command


def parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser(
        prog="mixzoo",
        description="Find the clusters in a table with Bayesian mixture models.",
        epilog="examples:\n" + "\n".join(_EXAMPLES.values()) + "\n  mixzoo fit --help",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    top.add_argument("--version", action="version", version=f"mixzoo {__version__}")
    commands = top.add_subparsers(dest="command", required=True, title="commands")
    _command(
        commands,
        "fit",
        "find the groups, or fit one model; write labels, draws, plots and report",
        "Find the groups in a table, or with --model, --components, --alpha or --method fit\n"
        "that mixture. Prints the answer and whether to trust it, and\n"
        "writes report.html, labels.csv, fit.nc and the plots to a folder.",
    )
    compare = _command(
        commands,
        "compare",
        "rank numbers of components, or models, by how well they predict",
        "Fit several mixtures to a table and rank them by their predictive density.\n"
        "Prints the ranking, and writes report.html, comparison.csv and comparison.png.",
    )
    add = compare.add_argument_group("the criterion").add_argument
    text = "heldout with --test, or else loo for samplers and kfold for optimisers"
    add("--criterion", choices=("loo", "kfold", "heldout"), help=f"by default {text}")
    add("--folds", type=int, metavar="N", help="kfold: the number of folds (5)")
    add("--test", metavar="FILE", help="heldout: the rows to score, read as DATA is")
    return top
