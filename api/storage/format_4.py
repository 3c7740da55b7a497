"""From format 4, in which the family also held what is now the prior on the labels.

``CovariateWeights`` were a part ``Gate`` of a ``Columns``. With ``by``, the family was a
``ByUnit``, and each row of the working table held a whole unit: its rows end to end, each followed
by a flag.
"""

import numpy as np

from mixzoo.models import Columns, CovariateWeights, EqualWeights, PerUnit
from mixzoo.models.core.layout import Units
from mixzoo.models.families.base import ConjugateFamily
from mixzoo.models.families.conditional.unmodelled import Unmodelled
from mixzoo.models.labels.base import LabelPrior
from mixzoo.models.labels.independent import INDEPENDENT
from mixzoo.models.labels.regression import SITE, Logits
from mixzoo.storage.packing import Fields, Retired


def _states(result: Fields) -> list[Fields]:
    return [state.get("state", state) for state in result["states"]]


def name_states(result: Fields, method: str) -> None:
    """A state's type had to be told from its method and its fields."""
    for state in _states(result):
        fields, kind = dict(state), "ChainState" if "labels" in state else "SoftState"
        if method in ("nuts", "svi"):
            sites = state["z" if method == "nuts" else "start"]
            fields, kind = {"sites": sites, "leaves": state["leaves"]}, "NumPyroState"
        state.clear()
        state |= {"kind": "SiteState" if method == "auxiliary" else kind, "fields": fields}


def separate_labels(setup: Fields, result: Fields) -> None:
    problem, by_unit = setup["problem"], None
    if isinstance(problem["family"], Retired):
        by_unit = problem["family"].attributes
        own = {name: value for name, value in by_unit.items() if name not in ("by", "position")}
        problem["family"] = Columns.restored(own)
    prior: LabelPrior = INDEPENDENT
    if isinstance(problem["weights"], CovariateWeights):
        prior = _without_gate(problem, result)
    if by_unit is not None:
        column = by_unit["position"]
        units = Units.of(setup["X"][:, column])
        table = problem["X"].reshape(len(units.heads), -1, problem["family"].dim + 1)
        problem["X"] = table[table[..., -1] > 0][units.place, :-1]
        covariates = prior.logits.columns if isinstance(prior, CovariateWeights) else ()
        prior = PerUnit(prior, by_unit["by"]).replace(column=column, covariates=covariates)
        on_statistics = setup["method"] in ("collapsed", "gibbs", "cavi", "map")
        problem["summed"] = on_statistics and problem["family"].provides(ConjugateFamily)
    problem["prior"] = prior


def _without_gate(problem: Fields, result: Fields) -> CovariateWeights:
    """The gate was the last part of the family, and its statistics came last."""
    family, weights = problem["family"], problem["weights"]
    gate, k = family.members[-1].attributes, weights.n_components
    design, width = gate["design"], family.widths[-1]
    typical = gate["typical"].copy()
    typical[:, 1:] = (typical[:, 1:] - design.centre) / design.unit
    own = {"scale": gate["scale"], "columns": family.positions[-1], "design": design}
    facts = {name: gate[name] for name in ("dim", "incomplete", "levels")}
    unmodelled = Unmodelled(("covariate",) * gate["dim"]).replace(**facts)
    problem["weights"] = EqualWeights(k)
    problem["family"] = family.replace(
        members=(*family.members[:-1], unmodelled), widths=(*family.widths[:-1], 0)
    )

    for record in filter(None, [result["draws"], result["point"], *(result["history"] or ())]):
        record["phi"] = {"slopes": record["params"].pop(SITE)[..., :k, :]}
    for fields in (state["fields"] for state in _states(result) if state["kind"] == "SoftState"):
        fields["stats"], newton = np.split(fields["stats"], [-width], axis=1)
        total, slopes, gradient, hessian = np.split(newton[:k], 1 + design.width * np.arange(3), 1)
        hessian = hessian.reshape(k, k, design.width, -1).swapaxes(1, 2).reshape(slopes.size, -1)
        fields["tallies"] = {
            "total": np.asarray(total[0, 0]),
            "slopes": slopes,
            "gradient": gradient,
            "hessian": hessian,
        }
    return weights.replace(logits=Logits.restored(own | {"typical": typical}))
