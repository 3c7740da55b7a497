"""Can this fit be trusted? Each finding is a sentence with a remedy."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Bool, Float

from mixzoo.diagnostics import mixing
from mixzoo.models.core.arrays import Array, Membership, Trace
from mixzoo.models.core.messages import InPython, Message, Option, listed

if TYPE_CHECKING:
    import pandas as pd

RHAT_LIMIT = 1.05
LEAST_ESS = 100
LEAST_DRAWS = 100
_RESUME = InPython(", or call fit.resume.", ".")


class FitWarning(UserWarning):
    """A fit has problems that ``diagnose()`` lists, or a note that its user should read.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", FitWarning)  # stop a script at a doubtful fit
    """


@dataclass(frozen=True)
class Diagnosis:
    """Whether a fit can be trusted, as ``diagnose()`` returns it.

    Attributes
    ----------
    problems : list of str
        Reasons to doubt that the fit converged, each with a remedy.
    table : pandas.DataFrame
        ``r_hat`` and ``ess`` for each quantity that was traced.
    last_stick_mass : float or None
        The mean weight of a truncation's last component.
    checked : str
        What ``ok`` vouches for.
    check_fit : callable
        Computes ``cautions`` when they are first asked for.

    Examples
    --------
    >>> import mixzoo as mz
    >>> fit = mz.fit(mz.BernoulliMixture(3), mz.datasets.load("carcinoma"), "em")
    >>> fit.diagnose().ok
    True
    """

    problems: list[str]
    table: "pd.DataFrame" = field(repr=False)
    last_stick_mass: float | None = None
    checked: str = "the fit converged"
    check_fit: Callable[[], list[str]] = field(default=list, repr=False, compare=False)

    @property
    def ok(self) -> bool:
        """Whether there are no problems. It says nothing of how well the model suits the data."""
        return not self.problems

    @cached_property
    def cautions(self) -> list[str]:
        """Ways in which the data differ from what the fit predicts. They leave ``ok`` as it is."""
        return self.check_fit()

    @property
    def verdict(self) -> list[str]:
        """The problems, or else a sentence on what was checked."""
        return self.problems or [f"Checked, with no problems found: {self.checked}."]

    def __repr__(self) -> str:
        lines = [f"- {line}" for line in self.problems] or self.verdict
        return "\n".join(lines + [f"Caution: {caution}" for caution in self.cautions])


def trace_table(traces: dict[str, Trace]) -> "pd.DataFrame":
    import pandas as pd

    rows = [mixing.rhat_and_ess(trace) for trace in traces.values()]
    return pd.DataFrame(rows, index=list(traces), columns=["r_hat", "ess"], dtype=float)


def length_problems(chains: int, draws: int) -> list[str]:
    problems: list[str] = []
    if chains == 1:
        problems.append(
            Message(
                "One chain cannot show that a fit has converged. Use ", Option("chains", 4), "."
            )
        )
    if draws < LEAST_DRAWS:
        problems.append(
            Message(
                f"There are too few draws to judge convergence: {draws} a chain. Use at least ",
                Option("draws", LEAST_DRAWS),
                _RESUME,
            )
        )
    return problems


def chain_problems(table: "pd.DataFrame", chains: int, draws: int) -> list[str]:
    problems = length_problems(chains, draws)
    if draws < 20:
        return problems
    high, low = table.r_hat[table.r_hat > RHAT_LIMIT], table.ess[table.ess < LEAST_ESS]
    if len(high):
        problems.append(
            Message(
                f"The chains disagree: R-hat is {high.max():.2f} for "
                f"{high.idxmax()}{_others(high)}, "
                f"above {RHAT_LIMIT}. Raise ",
                Option("warmup"),
                " and ",
                Option("draws"),
                "; if it stays high, the chains sit in different modes, so raise ",
                Option("split_merge"),
                " under ",
                Option("method", "collapsed"),
                " or change the model.",
            )
        )
    elif len(low) and draws >= LEAST_DRAWS:
        problems.append(
            Message(
                f"The chains move slowly: the effective sample size is {low.min():.0f} for "
                f"{low.idxmin()}{_others(low)}, below {LEAST_ESS}. Raise ",
                Option("draws"),
                _RESUME,
            )
        )
    return problems


def _others(flagged: "pd.Series") -> str:
    return f" (the worst of {len(flagged)})" if len(flagged) > 1 else ""


def divergence_problems(diverging: Bool[Array, " draws"] | None) -> list[str]:
    if diverging is None or not diverging.any():
        return []
    return [
        Message(
            f"{diverging.sum()} of {diverging.size} NUTS transitions diverged, so the draws may be "
            "biased. Raise ",
            Option("target_accept"),
            " towards 0.99, or use ",
            Option("method", "collapsed"),
            " if the model allows.",
        )
    ]


def truncation_problems(last_mass: float, all_used: float, size: int) -> list[str]:
    if last_mass <= 0.01 and all_used <= 0.05:
        return []
    return [
        Message(
            f"The truncation at {size} components is full: the last stick holds {last_mass:.1%} of "
            f"the weight, and every component is used in {all_used:.0%} of draws. Raise ",
            Option("truncation"),
            ".",
        )
    ]


def component_problems(
    expected_rows: Float[np.ndarray, " clusters"], memberships: Membership
) -> list[str]:
    """Components of a finite mixture that hold nothing, or the same thing as another.

    Two components are the same if their [rows, components] ``memberships`` are proportional; the
    measure is the Bhattacharyya overlap of their densities, estimated on the rows.
    """
    problems: list[str] = []
    empty = expected_rows < 0.5
    if empty.any():
        problems.append(
            Message(
                f"Components {np.flatnonzero(empty).tolist()} are empty. Lower ",
                Option("n_components"),
                f" to {(~empty).sum()}, ",
                InPython("or use a DirichletProcess.", "or leave it out."),
            )
        )
    roots = np.sqrt(memberships / np.maximum(memberships.sum(0), 1e-300)) * ~empty
    pairs = np.argwhere(np.triu(roots.T @ roots, 1) > 0.99)
    if len(pairs):
        problems.append(
            Message(
                f"Components {pairs[0][0]} and {pairs[0][1]} are duplicates: they describe the "
                "same "
                "rows. Lower ",
                Option("n_components"),
                ".",
            )
        )
    return problems


def floor_problems(on_floor: Bool[Array, " clusters"]) -> list[str]:
    if not on_floor.any():
        return []
    return [
        Message(
            f"Components {np.flatnonzero(on_floor).tolist()} have shrunk to the variance floor, "
            "which "
            "inflates the likelihood. Lower ",
            Option("n_components"),
            ", drop constant or collinear columns, or use a Bayesian method.",
        )
    ]


def separation_problems(covariates: Sequence[object]) -> list[str]:
    if not covariates:
        return []
    return [
        Message(
            f"The covariate {listed([repr(name) for name in covariates])} separates the classes "
            "perfectly, or nearly so, and its coefficient is running off to infinity. Drop it, "
            "merge its rare levels, or use ",
            Option("method", "nuts"),
            ", whose prior keeps it finite.",
        )
    ]


def identification_problems(n_parameters: int, free_cells: int) -> list[str]:
    if n_parameters <= free_cells:
        return []
    return [
        Message(
            f"The model is not identified: it has {n_parameters} parameters, but the table of "
            f"answers has only {free_cells} free cells, so very different classes fit it equally "
            "well. Lower ",
            Option("n_components"),
            ", or add items.",
        )
    ]


def optimiser_problems(converged: bool, iterations: int) -> list[str]:
    if converged:
        return []
    return [
        Message(
            f"The optimiser hit its limit of {iterations} iterations before it converged. Raise ",
            Option("max_iter"),
            _RESUME,
        )
    ]
