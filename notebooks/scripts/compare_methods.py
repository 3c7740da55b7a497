"""Compare the methods on one finite mixture: held-out density, time, and sampling efficiency.

    python notebooks/scripts/compare_methods.py faithful --components 2
    python notebooks/scripts/compare_methods.py birds.csv --methods collapsed cavi em
    python notebooks/scripts/compare_methods.py faithful --components 2 --function mine.py:heavy

A random quarter of the rows is held out. Each method runs twice with one seed: "seconds" is the
second run, its diagnosis included, and "compile_seconds" is how much longer the first took. "ess"
is a sampler's least effective sample size among the quantities that diagnose() checks. Writes
methods.csv and methods.png.

With --function the clusters follow your own NumPyro function. A method that cannot fit it is left
out, with the reason. If it has units, whole units are held out.
"""

import argparse
import sys
import time
from collections.abc import Sequence
from typing import Any

import common
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import mixzoo as mz
from mixzoo.models import Dirichlet

SAMPLERS = ("collapsed", "gibbs", "nuts")
METHODS = (*SAMPLERS, "svi", "cavi", "em", "map")


def timed(
    model: mz.Mixture, train: pd.DataFrame, method: str, args: argparse.Namespace
) -> tuple[mz.Fit, dict[str, Any]]:
    options: dict[str, Any] = {"seed": args.seed}
    if method in SAMPLERS:
        options |= {"warmup": args.draws // 2, "draws": args.draws}
    seconds = []
    for _ in range(2):
        began = time.perf_counter()
        fit = mz.fit(model, train, method, **options)
        seconds.append(time.perf_counter() - began)
    ess = fit.diagnose().table["ess"].min() if method in SAMPLERS else np.nan
    return fit, {
        "seconds": seconds[1],
        "compile_seconds": max(seconds[0] - seconds[1], 0.0),
        "ess": ess,
        "ess_per_second": ess / seconds[1],
        "warning": " ".join(fit.diagnose().problems),
    }


def draw(table: pd.DataFrame) -> Figure:
    figure = Figure((13, 1.8 + 0.35 * len(table)), layout="constrained")
    density, times, efficiency = figure.subplots(1, 3, sharey=True)
    rows = np.arange(len(table))
    times.barh(rows, table["seconds"], color=mz.plots.colour(0), label="running")
    times.barh(
        rows, table["compile_seconds"], left=table["seconds"], color="lightgrey", label="compiling"
    )
    times.set_xlabel("seconds")
    times.legend(frameon=False, ncols=2, loc="lower left", bbox_to_anchor=(0, 1))
    efficiency.barh(rows, table["ess_per_second"].fillna(0), color=mz.plots.colour(0))
    efficiency.set(xlabel="effective samples a second (samplers only)", xlim=(0, None))
    mz.plots.comparison(table, ax=density).set(ylabel="method", xlabel="held-out log density")
    return figure


def compare(args: argparse.Namespace) -> None:
    own = [common.load_family(args.function)] if args.function else []
    frame = common.read(args, own)
    family = own[0] if own else common.family_for(frame)
    model = mz.Mixture(Dirichlet(args.components), family)
    train, test = common.split(frame, args.seed, common.unit_column(family))
    args.out.mkdir(parents=True, exist_ok=True)
    fits, costs = {}, {}
    for method in dict.fromkeys(args.methods):
        print(f"Fitting by {method}.", flush=True)
        try:
            fits[method], costs[method] = timed(model, train, method, args)
        except ValueError as refusal:
            print(f"Left out {method}: {refusal}")
    if not fits:
        raise ValueError("None of the methods could fit this table.")
    ranking = mz.compare(fits, test=test)[["elpd", "se", "elpd_diff", "se_diff"]]
    table = ranking.join(pd.DataFrame.from_dict(costs, orient="index")).rename_axis("method")
    print(f"Fitted to {len(train):,} rows, and scored on {len(test):,}.")
    common.write(table, draw(table), args.out / "methods")


def main(argv: Sequence[str] | None = None) -> int:
    parser = common.parser(__doc__)
    parser.add_argument("--components", type=common.positive, default=3, help="default: 3")
    parser.add_argument(
        "--methods", nargs="+", choices=list(METHODS), default=list(METHODS), help="default: all"
    )
    parser.add_argument("--function", help=common.FUNCTION_HELP)
    return common.run(compare, parser.parse_args(argv))


if __name__ == "__main__":
    sys.exit(main())
