"""Classify MNIST with one infinite Gaussian mixture for each digit.

    python notebooks/scripts/mnist.py published --sweeps 200  # the published prior and sampler
    python notebooks/scripts/mnist.py published               # at full length: 3,000 sweeps
    python notebooks/scripts/mnist.py validate                # candidates, on training images
    python notebooks/scripts/mnist.py tuned                   # their winner, on the test set

Pixels in [0, 1] are projected on the training set's first 50 principal components. An image goes
to the digit whose mixture gives it the highest predictive density.
"""

import argparse
import warnings
from pathlib import Path
from typing import Any

import joblib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.decomposition import PCA

import mixzoo as mz

PUBLISHED = [0.998, 0.989, 0.982, 0.978, 0.979, 0.962, 0.987, 0.967, 0.975, 0.967]
# (dof, variance, share, clusters to start from). A cluster's covariance is expected to be
# variance * I + share * the digit's own. The prior's mean is the digit's, and kappa is 0.5.
CANDIDATES = [
    (100, 0.25, 0.0, 30),
    (100, 0.4, 0.0, 30),
    (70, 0.6, 0.0, 30),
    (150, 0.3, 0.0, 44),
    (100, 0.15, 0.3, 44),
    (200, 0.1, 0.2, 44),
]
TUNED = CANDIDATES[4]  # the best under `validate`


def project(train: np.ndarray, other: np.ndarray, components: int) -> list[np.ndarray]:
    pca = PCA(components, svd_solver="covariance_eigh").fit(train / 255)
    return [pca.transform(images / 255) for images in (train, other)]


def published(X: np.ndarray, sweeps: int, rng: np.random.Generator) -> tuple[mz.Mixture, Any, str]:
    """Single-row moves from four random clusters; the MAP draw of the second half predicts."""
    model = mz.NIWDPMM(alpha=1, prior_mean=0, kappa=1, dof=X.shape[1] + 1, scale=1)
    draws = max((sweeps - sweeps // 2) // 3, 1)
    options = {"chains": 1, "warmup": sweeps - 3 * draws, "draws": draws, "thin": 3}
    return model, options | {"split_merge": 0, "init": rng.integers(4, size=len(X))}, "map"


def tuned(
    X: np.ndarray, sweeps: int, rng: np.random.Generator, chains: int, setting: Any
) -> tuple[mz.Mixture, Any, str]:
    """Split-merge from many clusters; all chains and draws predict together."""
    dof, variance, share, clusters = setting
    expected = variance * np.eye(X.shape[1]) + share * np.cov(X.T)
    model = mz.NIWDPMM(kappa=0.5, dof=dof, scale=expected * (dof - X.shape[1] - 1))
    centres = X[rng.integers(len(X), size=(chains, clusters))]
    init = (2 * centres @ X.T - (centres**2).sum(-1, keepdims=True)).argmax(1)
    options = {"chains": chains, "warmup": sweeps // 3, "draws": 4, "thin": max(sweeps // 6, 1)}
    return model, options | {"split_merge": 4, "init": init}, "average"


def classify(recipe: Any, X: np.ndarray, y: np.ndarray, new: np.ndarray, n_jobs: int) -> Any:
    """The predicted digit of each of ``new``, and each digit's trace of the cluster count."""

    def one(digit: int) -> tuple[np.ndarray, np.ndarray]:
        rows = X[y == digit]
        model, options, draws = recipe(rows, np.random.default_rng(digit))
        fit = mz.fit(model, rows, seed=digit, n_jobs=1, progress=False, **options)
        counts = fit.cluster_count_trace()
        print(f"digit {digit}: {counts.mean():.1f} clusters, converged: {fit.diagnose().ok}")
        return fit.score_samples(new, draws), counts[0]

    pool = joblib.Parallel(n_jobs, prefer="threads")
    scores, traces = zip(*pool(joblib.delayed(one)(digit) for digit in range(10)), strict=True)
    return np.argmax(scores, axis=0), traces


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("run", choices=["published", "validate", "tuned"])
    parser.add_argument("--data", help="a folder of IDX files (default: MIXZOO_MNIST, or download)")
    parser.add_argument("--sweeps", type=int, help="default: 3000 as published, otherwise 24")
    parser.add_argument("--chains", type=int, help="default: 2 to validate, 8 when tuned")
    parser.add_argument("--components", type=int, default=50)
    parser.add_argument("--jobs", type=int, default=2, help="digits fitted at a time")
    parser.add_argument("--out", type=Path, default=Path("mixzoo-mnist"))
    args = parser.parse_args()
    warnings.simplefilter("ignore", mz.FitWarning)  # each digit's verdict is printed instead
    try:
        images, y, test_images, test_y = mz.datasets.load_mnist(args.data)
    except (OSError, ValueError) as error:
        parser.exit(1, f"{error}\n")
    args.out.mkdir(parents=True, exist_ok=True)
    sweeps = args.sweeps or (3000 if args.run == "published" else 24)
    chains = args.chains or (2 if args.run == "validate" else 8)
    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained")

    if args.run == "validate":  # the test images take no part in this
        cut = len(y) * 5 // 6
        X, held = project(images[:cut], images[cut:], args.components)
        table = pd.DataFrame(CANDIDATES, columns=["dof", "variance", "share", "clusters"])
        for i, setting in enumerate(CANDIDATES):
            recipe = lambda X, rng, s=setting: tuned(X, sweeps, rng, chains, s)  # noqa: E731
            predicted, traces = classify(recipe, X, y[:cut], held, args.jobs)
            table.loc[i, "accuracy"] = (predicted == y[cut:]).mean()
            print(setting, table.loc[i, "accuracy"])
        left.plot(table["accuracy"], "o")
        left.set(xlabel="candidate", ylabel="validation accuracy")
    else:
        X, test = project(images, test_images, args.components)
        if args.run == "published":
            recipe, new = lambda X, rng: published(X, sweeps, rng), np.vstack([test, X])
        else:
            recipe, new = lambda X, rng: tuned(X, sweeps, rng, chains, TUNED), test
        predicted, traces = classify(recipe, X, y, new, args.jobs)
        right_answers = pd.Series(predicted[: len(test)] == test_y)
        table = pd.DataFrame(
            {"accuracy": right_answers.groupby(test_y).mean(), "published": PUBLISHED}
        )
        left.plot(table["accuracy"], "o", table["published"], "x")
        left.legend(table.columns)
        left.set(xlabel="digit", ylabel="test accuracy", xticks=range(10))
        table.loc["test"] = right_answers.mean(), 0.980
        if args.run == "published":
            table.loc["training"] = (predicted[len(test) :] == y).mean(), 0.996

    for digit, trace in enumerate(traces):
        right.plot(trace, label=digit, linewidth=0.8)
    right.set(xlabel="draw", ylabel="clusters")
    right.legend(title="digit", fontsize="small", loc="center left", bbox_to_anchor=(1, 0.5))
    figure.savefig(args.out / f"{args.run}.png", dpi=120)
    table.to_csv(args.out / f"{args.run}.csv")
    print(table.round(4).to_string())


if __name__ == "__main__":
    main()
