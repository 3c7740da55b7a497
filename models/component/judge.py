"""NumPyro's own verdict on a function, which ours must match.

mixzoo computes a row's likelihood alone, from a trace of one row. Here the function runs as its
author would run it: on the whole table, with validation on. With ``jointly``, its table is a unit.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jax.extend.core import get_opaque_trace_state
from jaxtyping import Bool, Float
from numpyro import handlers
from numpyro.distributions import Distribution, constraints

from mixzoo.models.component import sites, tracing
from mixzoo.models.component.arguments import TYPES, as_type, call
from mixzoo.models.component.blocks import Blocks
from mixzoo.models.component.computation import Computation, Named
from mixzoo.models.component.reading import Traces
from mixzoo.models.core.arrays import Array, Params, Rows, Values
from mixzoo.models.core.messages import Message

RowMask = Bool[np.ndarray, " rows"]


class Parameter(NamedTuple):
    """An argument of one of the distributions that the function builds."""

    site: str  # the first that comes after it
    distribution: str
    name: str
    constraint: str


class Fault(NamedTuple):
    """A parameter that NumPyro refuses, where it first goes wrong."""

    parameter: Parameter
    row: int | None
    value: str


class Hearing(NamedTuple):
    """What both sides say at one value of the latent sites. Each dict is by site."""

    theirs: dict[str, Values]  # NumPyro's log densities, unsummed
    ours: dict[str, Values]  # of each row, or of a latent site
    parameters: list[tuple[Values, Bool[Array, "..."]]]  # their values, and which are valid


@contextmanager
def _validating(built: list[Distribution]) -> Iterator[None]:
    """NumPyro cannot raise on a traced argument, so what it would validate is gathered instead."""
    original, level = Distribution.validate_args, get_opaque_trace_state()

    def gather(self: Distribution, strict: bool = True) -> None:
        if get_opaque_trace_state() == level:  # values inside a scan cannot leave it
            built.append(self)

    Distribution.validate_args = gather
    try:
        with numpyro.validation_enabled(True):
            yield
    finally:
        Distribution.validate_args = original


def _is_valid(constraint: constraints.Constraint, value: Values) -> Bool[Array, "..."]:
    """An exponential or a sigmoid that has been rounded to the end of its range is no fault."""
    if not jnp.issubdtype(value.dtype, jnp.floating):
        return constraint(value)
    limits = jnp.finfo(value.dtype)
    nudged = jnp.where(value == 0, limits.tiny, jnp.where(value == 1, 1 - limits.eps, value))
    return constraint(value) | constraint(nudged.clip(limits.min, limits.max))


def _trace(traces: Traces, shape: sites.Shape) -> tuple[Computation, list[Parameter]]:
    """NumPyro's log density of each site, and each parameter beside whether it is valid."""
    parameters: list[Parameter] = []

    def compute(inputs: Named) -> Named:
        built: list[Distribution] = []
        outputs: Named = {}
        level = get_opaque_trace_state()

        def validate(site: sites.Message) -> None:
            if site["type"] != "sample" or get_opaque_trace_state() != level:
                return
            if site.get("_control_flow_done"):  # NumPyro's scan has stacked its steps' sites
                built.append(sites.innermost(site["fn"]))
            while built:
                distribution = built.pop(0)
                for name, given in distribution.get_args().items():
                    constraint = distribution.arg_constraints[name]
                    if given is None or constraints.is_dependent(constraint):
                        continue
                    value, number = jnp.asarray(given), str(len(parameters))
                    outputs["parameter", number] = value
                    outputs["valid", number] = jnp.asarray(_is_valid(constraint, value))
                    kind = type(distribution).__name__
                    if kind != "Unit":  # a factor's value is its log density
                        parameters.append(Parameter(site["name"], kind, name, str(constraint)))

        function = partial(call, traces.recipe.function, traces.arguments)
        model = handlers.substitute(function, substitute_fn=validate)
        values = {name: value for (kind, name), value in inputs.items() if kind == "value"}
        columns = {kind: inputs["cells", kind] for kind in TYPES}
        with handlers.block(), _validating(built), sites.quietly():
            trace = handlers.trace(handlers.substitute(model, values)).get_trace(columns)
            for name, site in trace.items():
                if site["type"] == "sample":
                    log_prob = tracing.log_prob_of(site["fn"], site["value"])
                    if site["is_observed"]:  # some distributions give a density outside the support
                        inside = tracing.is_inside(site["fn"], site["value"])
                        log_prob = jnp.where(inside, log_prob, -jnp.inf)
                    outputs["log density", name] = tracing.scaled(site, log_prob)
        return outputs

    latent = traces.outline.latent.items()
    inputs = {("value", name): jax.ShapeDtypeStruct(own, float) for name, own in latent}
    return Computation(compute, inputs | tracing.cells_of(shape)), parameters


class Judge:
    """Reads a :class:`Hearing` on some ``blocks``, and words the refusals. A block is its "row"."""

    def __init__(self, traces: Traces, blocks: Blocks) -> None:
        self.blocks, self.X, self.jointly = blocks, blocks.X, traces.recipe.jointly
        self.shape = blocks.length if self.jointly else len(blocks.X), len(blocks.names)
        self.whole, self.parameters = _trace(traces, self.shape)
        self.observed = {site.name: site for site in blocks.likelihood.sites}
        self.casts = any(argument.type != "float" for argument in traces.arguments)

    def testimony(
        self, values: Params, filled: Rows, gaps: Values | None
    ) -> tuple[dict[str, Values], list[tuple[Values, Values]]]:
        """NumPyro's side of a hearing. It can be compiled."""
        names = self.whole.outputs

        def on(filled: Values, bare: Values) -> Named:
            inputs: Named = {("value", name): value for name, value in values.items()}
            for kind in TYPES:
                cells = as_type(bare if kind == "float" else filled, kind)
                inputs["cells", kind] = cells.reshape(self.shape)
            return dict(zip(names, self.whole(inputs, *names), strict=True))

        bare = filled if gaps is None else jnp.where(gaps, jnp.nan, filled)
        said = (jax.vmap(on) if self.jointly else on)(filled, bare)
        numbers = map(str, range(len(self.parameters)))
        return (
            {name: value for (kind, name), value in said.items() if kind == "log density"},
            [(said["parameter", i], said["valid", i]) for i in numbers],
        )

    def _gappy(self, name: str) -> RowMask:
        """The rows in which the site meets a gap, of which NumPyro may know nothing."""
        site = self.observed[name]
        return np.isnan(self.X[:, sorted(site.origin.sources | site.reads - site.asks)]).any(1)

    def _by_row(self, values: Values) -> Float[np.ndarray, " rows"] | None:
        has_rows = values.shape[:1] == (len(self.X),)
        return np.asarray(values).reshape(len(self.X), -1).sum(1) if has_rows else None

    def fault(self, hearing: Hearing) -> Fault | None:
        """The first invalid parameter. A row that is masked, or that has a gap, does not count."""
        for parameter, (value, valid) in zip(self.parameters, hearing.parameters, strict=True):
            wrong, by_row = ~np.asarray(valid), None
            if self.jointly and parameter.site not in self.observed:
                continue  # a prior follows the whole table, and NumPyro was shown one unit
            if wrong.any() and parameter.site in self.observed:
                by_row = self._by_row(hearing.theirs[parameter.site])
                excused = self._gappy(parameter.site) | (False if by_row is None else by_row == 0)
                if has_rows := wrong.shape[:1] == excused.shape:
                    wrong = (wrong.T & ~excused).T
                by_row = excused if has_rows else None
            if wrong.any():
                place = tuple(np.argwhere(wrong)[0])
                shown = np.array2string(np.asarray(value[place]), precision=4, threshold=6)
                return Fault(parameter, None if by_row is None else int(place[0]), shown)
        return None

    def refusal(self, fault: Fault, when: str) -> ValueError:
        (site, distribution, name, constraint), row = fault.parameter, fault.row
        what = (
            f"the site {site!r} gives {distribution} an invalid {name}, {fault.value}, {when}. "
            f"NumPyro needs it to be {constraint}. "
        )
        remedy = "Look for a missing link, such as logits= or exp, or give a prior the right range."
        if "nan" in fault.value and np.isnan(self.X).any():
            remedy = "A missing cell may have made it so: use jnp.nanmean, jnp.nanstd and the like."
        if row is None:
            return ValueError(what[0].upper() + what[1:] + remedy)
        reads = self.observed[site].reads
        where = f", where {self.blocks.held(row, reads)}: " if reads else ": "
        return ValueError(Message(self.blocks.row(row), where, what, remedy))

    def require_agreement(self, hearing: Hearing, tolerance: float) -> None:
        """Each site's density must be NumPyro's: row by row, if the site keeps its rows apart."""
        for name, ours in hearing.ours.items():
            theirs = _possible(hearing.theirs[name])
            if name not in self.observed:
                if not (
                    self.jointly or np.isclose(_possible(ours), theirs.sum(), tolerance, tolerance)
                ):
                    raise ValueError(
                        f"The site {name!r} has the log prior {theirs.sum():.6g} in NumPyro, but "
                        f"{ours:.6g} here. Check that its value is within its support."
                    )
                continue
            ours, by_row, gappy = _possible(ours), self._by_row(theirs), self._gappy(name)
            if by_row is None:  # a factor that has summed over the rows
                ours, by_row = ours.sum(keepdims=True), theirs.sum()[None]
                gappy = np.array([gappy.any()])
            # NumPyro knows of a gap only if the function masks it. Cast to an integer, it is lost.
            unknown = gappy & (np.isinf(by_row) | self.observed[name].discrete | self.casts)
            if (wrong := ~np.isclose(ours, by_row, tolerance, tolerance) & ~unknown).any():
                row = int(wrong.argmax())
                which = self.blocks.row(row) if len(wrong) > 1 else "The table"
                raise ValueError(
                    Message(
                        f"At the site {name!r}, a row's likelihood depends on the other rows, so "
                        "rows could not be put in clusters one by one. ",
                        which,
                        f" has the log density {by_row[row]:.6g} in NumPyro, and {ours[row]:.6g} "
                        "when each row is taken alone. Look for a mean, a lag, a running total or "
                        "a row's position, for an array from outside the table, or for shapes that "
                        "broadcast to [rows, rows]. Compute such a value beforehand, and make it a "
                        f"column. {sites.JOINTLY}",
                    )
                )


def _possible(log_densities: Values) -> Float[np.ndarray, "..."]:
    """NaN is read as no density, as the methods read it."""
    return np.where(np.isnan(log_densities), -np.inf, log_densities)
