"""Rewrite the manual's generated parts: its pictures, the table of methods, and a real run.

A generated passage lies between ``<!-- name -->`` and ``<!-- end -->``.
"""

import contextlib
import inspect
import io
import re
import tempfile
from pathlib import Path
from typing import Any

import matplotlib
import matplotlib.pyplot as plt
import numpy as np

import mixzoo as mz
from mixzoo import models as m
from mixzoo.cli import main
from mixzoo.inference.methods import METHODS

HERE = Path(__file__).resolve().parent
COMMAND = "mixzoo fit penguins --exclude year,island,sex --describe species"


def method_table() -> str:
    """Each prior and each family, under the methods that take it with some partner."""
    priors = [m.Dirichlet(2), m.EqualWeights(2), m.CovariateWeights(2, ["x"]), m.StickBreaking(2)]
    priors += [m.DirichletProcess(), m.PitmanYor(), m.FiniteMixtures()]
    priors += [m.Markov(m.Dirichlet(2)), m.Hierarchical(m.Dirichlet(2), "x")]
    with_arguments = ("Columns", "Component", "Regression")
    named = [getattr(m, name) for name in m.__all__ if name not in with_arguments]
    kinds = [kind for kind in named if isinstance(kind, type)]
    families = [k() for k in kinds if issubclass(k, m.Family) and not k.__abstractmethods__]
    families.append(m.Regression("y", ["x"]))
    rows: dict[tuple[bool, str], list[str]] = {}
    for part in [*priors, *families]:
        is_family = isinstance(part, m.Family)
        pairs: Any = [(w, part) for w in priors] if is_family else [(part, m.Gaussian())]
        cells = [
            "yes" * any(method.suits(weights, family) for weights, family in pairs)
            for method in METHODS.values()
        ]
        rows.setdefault((is_family, " | ".join(cells)), []).append(f"`{type(part).__name__}`")
    lines = [f"| Part | {' | '.join(METHODS)} |", "| --- " * (len(METHODS) + 1) + "|"]
    return "\n".join(
        lines + [f"| {', '.join(names)} | {cells} |" for (_, cells), names in rows.items()]
    )


def transcript() -> str:
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        contextlib.redirect_stdout(io.StringIO()) as printed,
    ):
        main(COMMAND.split()[1:])
    lines = [line.rstrip() for line in printed.getvalue().splitlines()]
    return "\n".join(["```text", f"$ {COMMAND}", *lines, "```"])


def pictures() -> None:
    plots, folder = mz.plots, HERE / "images"
    birds, geyser, ratings = map(mz.datasets.load, ("penguins", "faithful", "carcinoma"))
    groups = mz.find_groups(birds, exclude=["year"], describe=["species", "island", "sex"])
    fit, waits = mz.fit(mz.NIWDPMM(), geyser), mz.fit(mz.KnownCovGMM(2, 36), geyser["waiting"])
    table, classes = mz.sweep(mz.BernoulliMixture(1), ratings, range(2, 5), method="em")
    digits = mz.datasets.load_digits(download=False)
    ink = mz.fit(mz.BernoulliMixture(10), digits.train_images[:1500] > 0.5, "em", restarts=4)
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 10, 200)
    crossing = {
        "x": x,
        "y": np.where(rng.random(200) < 0.6, x, 8 - x / 2) + rng.normal(0, 0.7, 200),
    }
    lines = mz.Mixture(m.Dirichlet(2), m.Regression("y", ["x"]))
    drawn = {
        "penguins": plots.clusters(groups, columns=["flipper_length_mm", "bill_length_mm"]),
        "partition": plots.partition(birds.iloc[:, 2:4], birds["species"]),
        "profile": plots.profile(classes[3]),
        "objective": plots.objective(classes[3]),
        "comparison": plots.comparison(table),
        "templates": plots.templates(ink),
        "images": plots.images(digits.train_images[:10]),
        "regression": plots.regression(mz.fit(lines, crossing, "em")),
        "density": plots.density(waits),
        "weight_histograms": plots.weight_histograms(waits),
        "trace": plots.trace(fit, ["lp", "weights"]),
    }
    chain = mz.fit(mz.Mixture(m.Markov(m.Dirichlet(2)), m.Gaussian()), geyser[:100], "em")
    drawn |= {name: getattr(plots, name)(chain) for name in ("series", "states", "transitions")}
    by_island = mz.Mixture(m.Hierarchical(m.Dirichlet(3), "island"), m.Gaussian())
    bills = birds[["island", "bill_length_mm", "bill_depth_mm"]].dropna()
    drawn["unit_weights"] = plots.unit_weights(mz.fit(by_island, bills))
    others = "clusters weights coclustering cluster_count rhat stability predictive_check"
    drawn |= {name: getattr(plots, name)(fit) for name in others.split()}
    for name, axes in drawn.items():
        np.ravel(axes)[0].figure.savefig(
            folder / f"{name}.png", dpi=90 if name == "penguins" else 64
        )
    pair = mz.Mixture(m.Dirichlet(2), m.Gaussian())
    steps = mz.fit(pair, geyser, "em", init="random", restarts=1, history=True)
    plots.animate_em(steps, max_frames=10).save(folder / "animate_em.gif")
    plots.animate_crp(3, 60, max_frames=10).save(folder / "animate_crp.gif")


def source(name: str) -> str:
    return f"```python\n{inspect.getsource(getattr(m.gallery, name))}```"


def gallery_page(name: str) -> None:
    """Show the function, run the page's example, and keep the picture that it draws."""
    put(f"gallery/{name}.md", "function", source(name))
    page = (HERE / "gallery" / f"{name}.md").read_text("utf-8")
    plt.close("all")
    exec(re.findall(r"^```python\n(.*?)^```", page, re.M | re.S)[-1], {})
    plt.savefig(HERE / "gallery" / f"{name}.png", dpi=80, bbox_inches="tight")


def put(page: str, name: str, text: str) -> None:
    path, passage = HERE / page, re.compile(rf"(?<=<!-- {name} -->\n).*?(?=<!-- end -->)", re.S)
    path.write_text(passage.sub(lambda _: f"\n{text}\n\n", path.read_text("utf-8")), "utf-8")


if __name__ == "__main__":
    matplotlib.use("agg")
    put("methods.md", "methods", method_table())
    put("cli.md", "run", transcript())
    pictures()
    for function in m.gallery.__all__:
        gallery_page(function)
