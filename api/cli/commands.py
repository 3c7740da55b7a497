"""What the two commands do, step by step."""

import warnings
from argparse import Namespace
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import Any

import jax
import matplotlib
import pandas as pd

from mixzoo import comparing, fitting, large
from mixzoo.cli import folder, inputs, modelling, parquet
from mixzoo.cli.arguments import FIT_OPTIONS
from mixzoo.cli.console import as_flags, flag, say
from mixzoo.diagnostics import plots
from mixzoo.diagnostics.convergence import FitWarning
from mixzoo.diagnostics.plots.reading import Fitted
from mixzoo.groups import finding, sampled
from mixzoo.groups.groups import Groups, answer_of
from mixzoo.inputs import partitions
from mixzoo.inputs.choosing import decide_plainly, family_notes, require_columns, worth_modelling
from mixzoo.inputs.partitions import Partitioned
from mixzoo.inputs.source import Decision
from mixzoo.models.core.messages import listed
from mixzoo.report import page, pictures, text
from mixzoo.results.base import inside
from mixzoo.results.explained import findings_of
from mixzoo.results.fit import Fit
from mixzoo.tables import write_csv

FILES = {
    "fit": [
        "report.html",
        "labels.csv",
        "labels.parquet",
        "fit.nc",
        *(f"{name}.png" for name in pictures.NAMES),
    ],
    "compare": ["report.html", "comparison.csv", "comparison.png"],
}


def run(args: Namespace) -> None:
    matplotlib.use("agg")
    warnings.simplefilter("ignore", FitWarning)  # the verdict says the same
    warnings.filterwarnings("ignore", category=FutureWarning, module="arviz")
    before = jax.config.values["jax_compilation_cache_dir"]
    jax.config.update("jax_compilation_cache_dir", None)  # mixzoo keeps its own programs there
    try:
        _run(args)
    finally:
        jax.config.update("jax_compilation_cache_dir", before)


def _run(args: Namespace) -> None:
    out = Path(args.out or f"mixzoo-{inputs.stem(args.data)}").expanduser()
    sources = [Path(p).expanduser() for p in (args.data, getattr(args, "test", None)) if p]
    in_parts = parquet.is_wanted(args)
    own = [name for name in FILES[args.command] if in_parts or name != "labels.parquet"]
    # The two commands may share a folder. Its report.html is then the fit's.
    fitted, compared = ((out / name).exists() for name in ("fit.nc", "comparison.csv"))
    if args.command == "compare" and (fitted or (out / "comparison.html").exists()):
        own = ["comparison.html", *own[1:]]
    aside = args.command == "fit" and compared and not fitted and (out / "report.html").is_file()
    with folder.results(out, own, args.force, sources, ["report.html"] * aside) as staging:
        if in_parts:
            with parquet.opened(args) as scan:
                _fit(args, staging, scan)
        elif args.command == "fit":
            _fit(args, staging, None)
        else:
            _compare(args, staging, own[0])
        if aside:
            (out / "report.html").replace(out / "comparison.html")
    say(f"\nWrote to {out}: {', '.join(name for name in own if (out / name).exists())}")


def _options(args: Namespace) -> dict[str, Any]:
    given = {name: getattr(args, name) for name in ("method", "seed", *FIT_OPTIONS)}
    return {name: value for name, value in given.items() if value is not None}


def _read(args: Namespace, scan: Partitioned | None = None) -> pd.DataFrame:
    """The table, or the sample of one in partitions."""
    whole = inputs.read(args.data, args) if scan is None else scan.sample
    n_rows = len(whole) if scan is None else scan.n_rows
    say(f"Data: {Path(args.data).name} (rows: {n_rows:,}, columns: {whole.shape[1]:,})")
    return whole


def _chosen(
    whole: pd.DataFrame, args: Namespace, automatic: bool
) -> tuple[pd.DataFrame, list[Decision], list[str]]:
    """For a model that is given: its columns, and what was decided about them all."""
    words = (
        args.columns,
        [*(args.exclude or ()), *filter(None, [args.weights])],
        getattr(args, "describe", None),
    )
    decisions = decide_plainly(whole, *(inputs.column_names(whole, own) for own in words))
    placing = require_columns(whole, modelling.placing(args))
    kept = Decision("", "modelled", "", "you asked")  # though they may look like identifiers
    decisions = [kept._replace(name=d.name) if d.name in placing else d for d in decisions]
    frame, notes = worth_modelling(whole, decisions)
    unmodelled = [*(inputs.column_names(frame, args.covariates) or ()), *placing]
    if automatic:
        notes += family_notes(frame.drop(columns=unmodelled, errors="ignore"))
    return frame, decisions, [*whole.attrs.get("notes", ()), *notes]


def _labelled(whole: pd.DataFrame, view: Fitted) -> pd.DataFrame:
    table = whole.copy()
    for name, column in whole.select_dtypes("floating").items():
        seen = column.dropna()  # gaps turn whole numbers into floats; write 181, not 181.0
        if len(seen) < len(column) and ((seen.abs() < 2**53) & (seen == seen.round())).all():
            table[name] = column.astype("Int64")
    values = view.labels, view.uncertainty.round(6), getattr(view, "strays", None)
    return table.assign(**dict(zip(_added(whole, view), values, strict=False)))


def _added(whole: pd.DataFrame, view: Fitted) -> list[str]:
    """The names of the columns that the labels add."""
    taken = {str(name).casefold() for name in (*whole.columns, *whole.index.names)}
    names, n = list[str](), 1
    for stems in [("cluster", "uncertainty")] + [("stray",)] * hasattr(view, "strays"):
        while taken.intersection(own := [stem + f"_{n}" * (n > 1) for stem in stems]):
            n += 1
        names += own
    if n > 1:
        say(f"To avoid a clash, the labels' file adds {listed(names)}.")
    return names


def _groups(whole: pd.DataFrame, args: Namespace, scan: Partitioned | None) -> Groups:
    modelling.refuse_unused(["auto"], None, args)
    columns, exclude, describe = (
        inputs.column_names(whole, words) for words in (args.columns, args.exclude, args.describe)
    )
    wishes: Any = columns
    if args.treat:
        others = (
            dict.fromkeys(whole.columns.difference([args.weights]), "left out") if columns else {}
        )
        wishes = others | dict.fromkeys(columns or (), "modelled") | dict(args.treat)
    return finding.search(
        scan or whole,
        args.groups,
        wishes,
        exclude,
        describe,
        args.weights,
        args.survey_weights,
        _options(args),
    )


def _model_fit(whole: pd.DataFrame, args: Namespace, scan: Partitioned | None) -> Fit:
    if scan is not None:
        large.require_method(args.method)
    for name in ("treat", "survey_weights"):
        if getattr(args, name):
            raise ValueError(f"{flag(name)} applies only when no model or method is named.")
    frame, decisions, notes = _chosen(whole, args, modelling.chosen(args) == "auto")
    model = modelling.model(frame, args)
    say(f"Model: {modelling.describe(model)}")
    weights = args.weights and whole[args.weights]
    with nullcontext() if scan is None else partitions.among(whole):
        fit = fitting.fit_within(
            model, whole, decisions, notes, weights, args.groups, _options(args), scan
        )
    say(f"Method: {fit.method} (seed: {args.seed})")
    return fit


def _fit(args: Namespace, staging: Path, scan: Partitioned | None) -> None:
    whole = _read(args, scan)
    answer: Fit | Groups
    naming_a_model = "model", "components", "alpha", "method", "response", *modelling.PLACING
    if all(getattr(args, option) is None for option in naming_a_model):
        answer = _groups(whole, args, scan)
        fit, drawn = answer.fit, bool(_options(args).keys() & sampled.RUN.keys())
    else:
        fit, drawn = _model_fit(whole, args, scan), True
        answer = fit if args.groups is None else fit.groups()
    found = findings_of(answer)
    say(f"\n{text.answer(found, as_flags)}\n\n{text.details(found)}")
    if scan is None:
        write_csv(_labelled(whole, found.view), staging / "labels.csv")
    else:
        if isinstance(answer, Groups):
            table, assign = answer_of(answer).table, answer_of(answer).assign
        else:
            table, assign = inside(fit).setup, inside(fit).assign
        parquet.write(scan, table, assign, _added(whole, found.view), staging / "labels.parquet")
    if drawn or not isinstance(answer, Groups):
        fit.save(staging / "fit.nc")
    else:  # nobody asked for the sampler, and whoever opens the file can still run it
        answer_of(answer).write(staging / "fit.nc", "fit")
    answer.report(staging / "report.html")
    for name, content in found.pictures.items():
        (staging / f"{name}.png").write_bytes(content)


def _compare(args: Namespace, staging: Path, report: str) -> None:
    whole = _read(args)
    frame, _, notes = _chosen(whole, args, "auto" in modelling.names(args))
    for note in notes:
        say(note)
    models, test = modelling.candidates(frame, args), None
    if args.test:
        test = inputs.read(args.test, args)
        for note in test.attrs.get("notes", []):
            say(f"{Path(args.test).name}: {note}")
        if absent := [name for name in frame.columns if name not in test.columns]:
            raise ValueError(f"{args.test} lacks the columns {listed(absent)}.")
    swept = all(isinstance(name, int) for name in models)
    say(f"{'Components' if swept else 'Models'}: {'; '.join(map(str, models))}")
    table, _ = comparing.sweep(
        models,
        frame,
        criterion=args.criterion,
        folds=args.folds,
        test=test,
        sample_weight=args.weights and whole[args.weights],
        **_options(args),
    )
    table = table.rename_axis("n_components" if swept else "model")
    table["warning"] = table["warning"].map(as_flags)
    say(f"\nRecommended: {'K=' * swept}{table['recommended'].idxmax()}\n{comparing.RULE}")

    shown = table.drop(columns=["criterion", "warning", "recommended"])
    shown = shown.assign(
        **{name: shown[name].map("{:.2f}".format) for name in ("entropy", "smallest")}
    )
    say(f"\nBest first, by the log predictive density elpd ({table['criterion'].iloc[0]})")
    say(shown.reset_index().to_string(index=False, float_format="{:.1f}".format, na_rep=""))
    say("A gap to the best (elpd_diff) of under twice its se_diff is no clear difference.")
    for name, warning in table["warning"].items():
        if warning:
            say(f"Warning for {'K=' * swept}{name}: {warning}")
    write_csv(table, staging / "comparison.csv")
    picture = pictures.png(partial(plots.comparison, table))
    (staging / "comparison.png").write_bytes(picture)
    html = page.comparison(table, picture, comparing.RULE, notes)
    (staging / report).write_text(html, encoding="utf-8", errors="replace")
