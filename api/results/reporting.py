"""A fit's or its groups' findings, gathered for the page, the notebook and the terminal."""

import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Int

from mixzoo.diagnostics.convergence import FitWarning
from mixzoo.inputs.prepared import Setup
from mixzoo.inputs.source import Decision
from mixzoo.inputs.tabular import Tabular
from mixzoo.models import FiniteMixtures, Markov, Regression
from mixzoo.models.families.conditional.unmodelled import Unmodelled
from mixzoo.report import page
from mixzoo.report.findings import Findings, Listed
from mixzoo.results.explaining import Explainer
from mixzoo.results.sites import sites_of
from mixzoo.storage import files
from mixzoo.tables.write import replacing
from mixzoo.version import __version__

MOST_LISTED = 15  # doubtful rows, and strays


def findings(
    explainer: Explainer,
    view: Any,
    headline: str,
    remarks: list[str],
    count: pd.Series | None,
    notes: list[str],
    method: str,
) -> Findings:
    setup, grouping = explainer.setup, explainer.grouping
    described = None
    if setup.source.beside is not None and not setup.source.beside.empty:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FitWarning)  # they go among the notes
            described = explainer.describe()
        notes = notes + described.attrs["notes"]
    sure = grouping.membership[np.arange(len(grouping.labels)), grouping.labels]
    doubtful = np.flatnonzero((sure < 0.8) & ~grouping.strays)
    telling = explainer.distinguishing()

    def rows(positions: Int[np.ndarray, " some"]) -> Listed:
        if not len(shown := positions[:MOST_LISTED]):
            return Listed(0, pd.DataFrame())
        p = grouping.membership[shown]
        other = np.where(np.arange(grouping.size) == grouping.labels[shown, None], -1, p).argmax(1)
        facts = {
            explainer.word: grouping.labels[shown],
            "probability": sure[shown].round(2),
            "or else": other,
        }
        cells = setup.schema.decode(setup.rows[shown])[telling.index[:4]]
        table = pd.concat(
            [pd.DataFrame(facts).iloc[:, : 3 if grouping.size > 1 else 0], cells], axis=1
        )
        return Listed(len(positions), table.set_axis(setup.index[shown].to_flat_index()))

    strays = rows(np.flatnonzero(grouping.strays))
    return Findings(
        word=explainer.word,
        headline=headline,
        shape=setup.shape,
        remarks=remarks,
        count=count,
        diagnosis=view.diagnose(),
        sizes=explainer.sizes,
        sentences=explainer.sentences,
        telling=telling["information"],
        modelled=explainer.shown,
        described=described,
        coefficients=None,
        doubtful=rows(doubtful[np.argsort(sure[doubtful], kind="stable")]),
        strays=strays
        if explainer.tally is None
        else strays._replace(total=int(explainer.tally.strays)),
        columns=column_table(setup),
        notes=notes,
        criteria={},
        method=method + _DESCRIBED * (described is not None) + _INTERVALS,
        view=view,
    )


def with_estimates(found: Findings, setup: Setup, fit: Any) -> Findings:
    """With the fit's coefficients, sites and information criteria, as far as it has them."""
    parts = setup.problem.family.parts()
    has_lines = setup.problem.prior.designs() or any(isinstance(p, Regression) for p in parts)
    if found.word == "cluster" and has_lines:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FitWarning)  # they go among the notes
            table = fit.coefficients()
        found = replace(found, coefficients=table, notes=found.notes + table.attrs.get("notes", []))
    if found.word == "cluster" and (names := sites_of(setup.problem.family)):
        table = fit.summary()
        own = [title for title in table if title.removeprefix("site ").split("[")[0] in names]
        found = replace(found, sites=table[own] if own else None)
    return replace(found, criteria=fit.information_criteria()) if setup.method == "em" else found


def column_table(setup: Tabular) -> pd.DataFrame:
    names = setup.schema.names
    decisions = setup.source.columns or [
        Decision(name, "modelled", "", "the model was given") for name in names
    ]
    owners = zip(names, setup.model.family_over(names).owners(names), strict=True)
    families = {
        name: part.roles[d] if isinstance(part, Unmodelled) else type(part).__name__
        for name, (part, d) in owners
    }
    table = pd.DataFrame(decisions).assign(family=[families.get(d.name, "") for d in decisions])
    return table.set_index("name").rename_axis("column")[["role", "family", "reason", "kind"]]


def write(found: Findings, path: Path) -> None:
    files.require_folder(path)
    with replacing(path) as draft:
        draft.write_bytes(page.whole(found).encode("utf-8", "replace"))


_DESCRIBED = (
    " Other columns were regressed on the membership probabilities, which corrects for uncertain "
    "assignment (Bolck, Croon and Hagenaars, 2004), as far as they did not follow from the "
    "modelled ones."
)
_INTERVALS = " Intervals are 95% credible intervals that include a Bayesian bootstrap of the rows."
_METHODS = {
    "collapsed": (
        "collapsed Gibbs sampling with split-merge moves (Neal, 2000; Dahl and Newcomb, 2022)"
    ),
    "auxiliary": "Gibbs sampling with auxiliary components (Neal, 2000, algorithm 8)",
    "gibbs": "blocked Gibbs sampling",
    "nuts": "the No-U-Turn sampler",
    "svi": "stochastic variational inference",
    "cavi": "coordinate-ascent variational inference",
    "em": "maximum likelihood with the EM algorithm",
    "map": "a greedy search for the most probable partition (MAP-DP)",
}
_FAMILIES = {
    "WarpedGaussian": (
        "numbers were multivariate normal within a component, after a shifted logarithm where a "
        "column was skewed, with covariances drawn towards a learned common one"
    ),
    "Bernoulli": "yes/no items were independent within a component",
    "Categorical": "categories and ratings were independent within a component",
}


def method(setup: Setup) -> str:
    """A paragraph that a paper could adapt."""
    options, model, (n_rows, dim) = setup.options, setup.model, setup.shape
    names = dict.fromkeys(type(part).__name__ for part in model.family.parts())
    weights = repr(model.weights)
    if isinstance(model.weights, FiniteMixtures):
        weights = "a prior on the number of components (Miller and Harrison, 2018)"
    parts = "; ".join(
        _FAMILIES.get(name, f"components were of the {name} family") for name in names
    )
    kind = "hidden Markov" if isinstance(model.weights, Markov) else "mixture"
    if setup.samples:
        run = (
            f"{options['chains']} chains of {options['draws'] * options['thin']:,} iterations "
            f"after {options['warmup']:,} of warm-up"
        )
    else:
        run = f"the best of {options['restarts']} starts"
    return (
        f"We fitted a {kind} model to {n_rows:,} rows and {dim:,} columns with mixzoo "
        f"{__version__}, using {weights} for the weights. {parts[0].upper()}{parts[1:]}. "
        f"Inference was by {_METHODS[setup.method]}, with {run} and seed {options['seed']}."
    )
