"""What a step records. The state that it carries to the next step is defined beside it.

The shapes are those of one iteration. Gathered over a run, a record's arrays gain leading axes.
"""

from typing import Any, Generic, NamedTuple, TypeVar

from jaxtyping import Bool, Float, Int

from mixzoo.models.core.arrays import Array, Params

State = TypeVar("State")


class Draw(NamedTuple):
    """One draw from a posterior or from its approximation."""

    counts: Float[Array, "*draws slots"]
    log_weights: Float[Array, "*draws slots"]
    params: Params
    hypers: Params
    labels: Int[Array, "*labelled rows"] | None = None
    imputed: Float[Array, "*labelled gappy dim"] | None = None  # from the Gibbs samplers alone
    lp: Float[Array, "*draws"] | None = None  # the log joint
    diverging: Bool[Array, "*draws"] | None = None
    full: Bool[Array, "*draws"] | None = None  # the slots ran out: repeat the step with more
    phi: Params | None = None  # the parameters of the prior on the labels, unless log_weights are


class Point(NamedTuple):
    """An optimiser's answer: parameters (EM), or the statistics that define a posterior."""

    counts: Float[Array, "*steps slots"]
    stats: Float[Array, "*steps slots features"] | None = None
    hypers: Params | None = None
    log_weights: Float[Array, "*steps slots"] | None = None
    params: Params | None = None
    entropy: Float[Array, "*steps"] | None = None
    phi: Params | None = None


def phi_of(record: Any) -> Params:
    """The parameters of the prior on the labels in a draw, a point or a member."""
    return {"log_weights": record.log_weights} if record.phi is None else record.phi


class Progress(NamedTuple, Generic[State]):
    """One iteration of an optimiser."""

    objective: Float[Array, "*steps"]
    state: State
    point: Point | None = None
    full: Bool[Array, "*steps"] | None = None
