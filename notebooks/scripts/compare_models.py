"""Compare models of one table by their leave-one-out predictive density.

    python notebooks/scripts/compare_models.py galaxies
    python notebooks/scripts/compare_models.py birds.csv --columns wing mass --components 2 3 4
    python notebooks/scripts/compare_models.py faithful --function mine.py:normal mine.py:heavy

The candidates are finite mixtures of each size, a Dirichlet process, and a prior on the number of
components. Real columns are also tried with diagonal covariances. With --function, the candidates
are instead finite mixtures of each of your own functions, which must model the same columns. Writes
models.csv and models.png.
"""

import argparse
import sys
from collections.abc import Mapping, Sequence

import common
import pandas as pd
from matplotlib.figure import Figure

import mixzoo as mz
from mixzoo.models import (
    DiagonalGaussian,
    Dirichlet,
    DirichletProcess,
    Family,
    FiniteMixtures,
    Gaussian,
)


def candidates(frame: pd.DataFrame, counts: Sequence[int]) -> dict[str, mz.Mixture]:
    family = common.family_for(frame)
    models = {f"K = {k}": mz.Mixture(Dirichlet(k), family) for k in counts}
    models["Dirichlet process"] = mz.Mixture(DirichletProcess(), family)
    models["prior on K"] = mz.Mixture(FiniteMixtures(), family)
    if isinstance(family, Gaussian) and frame.shape[1] > 1:
        models["Dirichlet process, diagonal"] = mz.Mixture(DirichletProcess(), DiagonalGaussian())
    return models


def own_candidates(families: Mapping[str, Family], counts: Sequence[int]) -> dict[str, mz.Mixture]:
    """Each family at each size, under its bare name unless another has that name too."""
    bare = [address.rpartition(":")[2] for address in families]
    return {
        f"{name if bare.count(name) == 1 else address}, K = {k}": mz.Mixture(Dirichlet(k), family)
        for name, (address, family) in zip(bare, families.items(), strict=True)
        for k in counts
    }


def compare(args: argparse.Namespace) -> None:
    own = {address: common.load_family(address) for address in args.function}
    frame = common.read(args, own.values())
    models = own_candidates(own, args.components) if own else candidates(frame, args.components)
    args.out.mkdir(parents=True, exist_ok=True)
    table, fits = mz.sweep(models, frame, seed=args.seed, warmup=args.draws // 2, draws=args.draws)
    for name, fit in fits.items():
        table.loc[name, "clusters"] = fit.cluster_count_trace().mean()
        advice = str(table.loc[name, "warning"])
        table.loc[name, "warning"] = " ".join([advice, *fit.diagnose().problems]).strip()

    figure = Figure((7.5, 1.6 + 0.35 * len(table)), layout="constrained")
    mz.plots.comparison(table, ax=figure.subplots())
    shown = ["elpd", "se", "elpd_diff", "se_diff", "clusters", "high_pareto_k", "warning"]
    common.write(table[shown].rename_axis("model"), figure, args.out / "models")


def main(argv: Sequence[str] | None = None) -> int:
    parser = common.parser(__doc__)
    parser.add_argument(
        "--components",
        type=common.positive,
        nargs="+",
        default=range(1, 7),
        help="the sizes of the finite mixtures (default: 1 to 6)",
    )
    parser.add_argument(
        "--function", nargs="+", action="extend", default=[], help=common.FUNCTION_HELP
    )
    return common.run(compare, parser.parse_args(argv))


if __name__ == "__main__":
    sys.exit(main())
