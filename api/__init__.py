"""A zoo of Bayesian mixture models on NumPyro, JAX and ArviZ."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from mixzoo.version import __version__ as __version__

if TYPE_CHECKING:
    from mixzoo import datasets
    from mixzoo.comparing import compare, sweep
    from mixzoo.diagnostics import plots
    from mixzoo.diagnostics.convergence import FitWarning
    from mixzoo.diagnostics.runs import from_numpyro
    from mixzoo.estimators import MixtureClassifier, MixtureClusterer
    from mixzoo.fitting import fit
    from mixzoo.groups.finding import find_groups
    from mixzoo.groups.groups import Groups
    from mixzoo.inputs.choosing import choose_columns
    from mixzoo.loading import load
    from mixzoo.models import NIWDPMM, BernoulliMixture, KnownCovGMM, Mixture, TruncatedDP
    from mixzoo.results.fit import Fit
    from mixzoo.tables import read_table

__all__ = [
    "NIWDPMM",
    "BernoulliMixture",
    "Fit",
    "FitWarning",
    "Groups",
    "KnownCovGMM",
    "Mixture",
    "MixtureClassifier",
    "MixtureClusterer",
    "TruncatedDP",
    "choose_columns",
    "compare",
    "datasets",
    "find_groups",
    "fit",
    "from_numpyro",
    "load",
    "plots",
    "read_table",
    "sweep",
]

# These load on first use, so that `mixzoo --help` need not wait for JAX.
_MODULES = {
    "datasets": "datasets",
    "diagnostics": "diagnostics",
    "inference": "inference",
    "models": "models",
    "plots": "diagnostics.plots",
}
_HOMES = {
    "BernoulliMixture": "models",
    "KnownCovGMM": "models",
    "Mixture": "models",
    "NIWDPMM": "models",
    "TruncatedDP": "models",
    "Fit": "results.fit",
    "FitWarning": "diagnostics.convergence",
    "MixtureClassifier": "estimators",
    "MixtureClusterer": "estimators",
    "choose_columns": "inputs.choosing",
    "compare": "comparing",
    "find_groups": "groups.finding",
    "Groups": "groups.groups",
    "fit": "fitting",
    "from_numpyro": "diagnostics.runs",
    "load": "loading",
    "read_table": "tables",
    "sweep": "comparing",
}


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"mixzoo.{_MODULES[name]}")
    if name in _HOMES:
        return getattr(import_module(f"mixzoo.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'mixzoo' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "diagnostics", "inference", "models"]
