"""The sites that each unit draws afresh, as one vector of coordinates.

A normal effect has standard normal coordinates, which its prior shifts and stretches. So nothing
is divided by its spread, which may be estimated at 0. Any other has NumPyro's unconstrained ones.
"""

import math
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from mixzoo.models.component.arguments import TYPES
from mixzoo.models.component.likelihood import Likelihood
from mixzoo.models.component.origins import origins
from mixzoo.models.component.reading import Traces
from mixzoo.models.component.sites import Site
from mixzoo.models.component.tracing import KEY
from mixzoo.models.core import checks
from mixzoo.models.core.arrays import Array, Cells, Key, Params, Row, Scalar

Position = Float[Array, " effects"]


def size(sites: Sequence[Site]) -> int:
    return sum(math.prod(site.free_shape or ()) for site in sites)


def at(
    sites: Sequence[Site], likelihood: Likelihood, values: Params, x: Row, position: Position
) -> tuple[Params, Scalar]:
    """The effects at a ``position``, and its log prior density. ``x`` is a block of the unit."""
    drawn: Params = {}
    log_prior, start = jnp.zeros(()), 0
    for site in sites:
        free = position[start : (start := start + size([site]))].reshape(site.free_shape)
        inputs = likelihood.inputs(values | drawn, x) | {("free", site.name): free}
        outputs = ("effect", site.name), ("log effect", site.name)
        drawn[site.name], log_density = likelihood.row(inputs, *outputs)
        log_prior += log_density
    return drawn, log_prior


def draw(sites: Sequence[Site], likelihood: Likelihood, values: Params, x: Row, key: Key) -> Params:
    drawn: Params = {}
    for i, site in enumerate(sites):
        words = jax.random.bits(jax.random.fold_in(key, i), (2,), "uint32")
        inputs = likelihood.inputs(values | drawn, x) | {KEY: words}
        (drawn[site.name],) = likelihood.row(inputs, ("draw", site.name))
    return drawn


def require_constant(traces: Traces, X: Cells) -> None:
    """The effects' prior is read from one row, so the columns that it follows must not vary."""
    followed = {("cells", kind): np.arange(X.shape[1]) for kind in TYPES}
    units = traces.recipe.units(X)
    for site in traces.effects:
        output = "log prior", site.name
        columns = origins(traces.likelihood.row, followed, [output])[output].sources
        varying = np.isin(np.arange(X.shape[1]), list(columns)) & (X[units.heads][units.unit] != X)
        remedy = (
            f"The prior of the per_unit site {site.name!r} depends on that column, so it must not "
            "vary within a unit. Make the unit's summary a column, or use jointly=True."
        )
        checks.cells(X, traces.names, varying, remedy)


def require_of_the_unit(traces: Traces, values: Params) -> None:
    """The prior that one row gives the effects must be the one that their whole unit does."""
    unit = traces.recipe.longest_unit()
    whole = traces.prior_on(unit, traces.outline._replace(deterministic={}))
    inputs = traces.likelihood.inputs(values, np.where(np.isnan(unit[0]), traces.filler, unit[0]))
    outputs = [("log prior", site.name) for site in traces.effects]
    both = jax.jit(lambda given: (whole(given, *outputs), traces.likelihood.row(given, *outputs)))
    for site, together, alone in zip(traces.effects, *both(inputs), strict=True):
        if not np.isclose(together, alone, equal_nan=True):
            raise ValueError(
                f"The prior of the per_unit site {site.name!r} depends on all of a unit's rows, "
                "or on their number. Make that value a column, or use jointly=True."
            )
