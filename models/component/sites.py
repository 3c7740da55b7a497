"""The sites of a user's function: finding them, and refusing those that cannot be fitted."""

import warnings
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpyro import handlers
from numpyro.distributions import Distribution, ExpandedDistribution, Independent, constraints
from numpyro.distributions.transforms import biject_to

from mixzoo.models.component.arguments import Argument, Function, as_type, call, name_of
from mixzoo.models.core.arrays import Array, Values
from mixzoo.models.core.messages import listed

Message = dict[str, Any]  # NumPyro's record of a site
Shape = tuple[int, ...]

# What a fit calls its own variables.
RESERVED = ("weights", "sticks", "labels", "n_clusters", "obs", "rows", "cluster", "chain", "draw")

JOINTLY = (
    "If the rows of a unit, such as one person's, depend on each other, use Component(..., by=..., "
    "jointly=True): the function then gets one unit's rows at a time, in order."
)


class Site(NamedTuple):
    """A latent or deterministic site. It holds plain data, so that a file can."""

    name: str
    shape: Shape
    free_shape: Shape | None  # unconstrained; None for a deterministic site
    common: bool = False  # whether all clusters have one value
    used: bool = True  # whether the likelihood determines it
    # Which mean stays within the support: "plain", "circular", "correlation root" or "nearest".
    mean: str = "plain"
    turn: tuple[float, float] | None = None  # for an angle, where its circle starts and its length
    support: str = "real"  # or "bounded", or "circle" if the ends of its interval meet


def innermost(distribution: Distribution) -> Distribution:
    """Without the wrappers that plates and ``to_event`` add, which only change shapes."""
    while type(distribution) in (Independent, ExpandedDistribution):
        distribution = distribution.base_dist
    return distribution


def innermost_support(distribution: Distribution) -> constraints.Constraint:
    support = distribution.support
    while isinstance(support, constraints.independent):
        support = support.base_constraint
    return support


def is_latent(site: Message) -> bool:
    return site["type"] == "sample" and not site["is_observed"]


def is_observed(site: Message) -> bool:
    return site["type"] == "sample" and site["is_observed"]


@contextmanager
def quietly() -> Iterator[None]:
    """Cells outside a support are refused by row and column, so warnings of them are not needed."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.filterwarnings("ignore", "Out-of-support values")
        yield


class _Enough(Exception):
    """The rest of the function is not needed."""


class _Until(handlers.trace):
    def __init__(self, names: Collection[str]) -> None:
        super().__init__()
        self.names = set(names)

    def postprocess_message(self, site: Message) -> None:
        super().postprocess_message(site)
        if self.names and self.names <= self.trace.keys():
            raise _Enough


def run(
    function: Function,
    arguments: tuple[Argument, ...],
    tables: dict[str, Array],
    value_of: Callable[[Message], Values],
    until: Collection[str] = (),
) -> dict[str, Message]:
    """The function's sites, hidden from any model that is running, with latent ones given.

    It is stopped as soon as it has passed all the sites named in ``until``, if there are any.
    """

    def value(site: Message) -> Values | None:
        if site["type"] == "param":
            raise ValueError(
                f"The site {site['name']!r} is a numpyro.param, which has no prior. Make it a "
                "numpyro.sample; the method 'em' then gives its maximum-likelihood value."
            )
        return value_of(site) if is_latent(site) else None

    recorder = _Until(until)
    with suppress(_Enough), handlers.block(), recorder, quietly():
        handlers.substitute(call, substitute_fn=value)(function, arguments, tables)
    return dict(recorder.trace)


class Outline(NamedTuple):
    """The shapes of a function's sites, in their order."""

    latent: dict[str, Shape]
    free: dict[str, Shape]
    observed: dict[str, jax.ShapeDtypeStruct]
    deterministic: dict[str, Shape]


def outline(
    function: Function, arguments: tuple[Argument, ...], tables: dict[str, Array] | Shape
) -> Outline:
    """On the given ``tables``, or on a traced table of the given shape. Nothing is computed."""
    found = Outline({}, {}, {}, {})

    def placeholder(site: Message) -> Values:
        name, prior = site["name"], site["fn"]
        found.latent[name] = shape = prior.shape(site["kwargs"].get("sample_shape", ()))
        if prior.support.is_discrete:
            return jnp.zeros(shape, int)  # refused later, when it is known what else is wrong
        try:
            bijection = biject_to(prior.support)
        except NotImplementedError:
            raise ValueError(
                f"NumPyro cannot map the support of the site {name!r} to unconstrained numbers. "
                "Sample real numbers, and make the value from them with numpyro.deterministic."
            ) from None
        found.free[name] = tuple(bijection.inverse_shape(shape))
        return jnp.ones(shape)

    def look(table: Array | None) -> None:
        own = {a.type: as_type(table, a.type) for a in arguments} if table is not None else tables
        for name, site in run(function, arguments, own, placeholder).items():  # type: ignore[arg-type]
            if is_observed(site):
                value = jnp.asarray(site["value"])
                found.observed[name] = jax.ShapeDtypeStruct(value.shape, value.dtype)
            elif site["type"] == "deterministic":
                found.deterministic[name] = jnp.shape(site["value"])

    jax.eval_shape(look, jax.ShapeDtypeStruct(tables, float) if isinstance(tables, tuple) else None)
    return found


def require_sound(
    function: Function,
    whole: Outline,
    one_row: Outline,
    shared: Collection[str],
    per_unit: Collection[str],
    columns: str,
) -> None:
    """From the outlines on the ``whole`` table and on ``one_row``."""
    title = name_of(function)
    per_row = [name for name, shape in whole.latent.items() if one_row.latent.get(name) != shape]
    if not whole.observed:
        suspect = (
            f" The site {per_row[-1]!r} has a value for each row, but its obs= is absent or None."
            if per_row
            else ""
        )
        raise ValueError(
            f"{title} has no observed site.{suspect} Give a site obs= an argument that is named "
            f"after a column. The columns are {columns}."
        )
    for name in whole.latent:
        if name in per_row:
            raise ValueError(
                f"The site {name!r} has a parameter for each row, but a cluster's parameters must "
                "serve all of its rows. Move it out of the rows' plate, or sum it out by using a "
                "distribution such as StudentT or NegativeBinomial2. If it is data, give it obs= "
                f"an argument that is named after a column: {columns}. Missing cells need no "
                "obs_mask. For an effect of each person, sample it once and name it in per_unit; "
                "its prior can follow a person's covariate, as in treated[0]."
            )
        if name not in whole.free:
            raise ValueError(
                f"The latent site {name!r} is discrete, and only continuous ones can be fitted. "
                "If it is the cluster, leave it out: write the model of one group. Otherwise sum "
                "it out, with a zero-inflated distribution or MixtureSameFamily, say."
            )
    if not set(whole.latent) - {*shared, *per_unit}:
        raise ValueError(
            f"{title} has no latent site that is not shared, so its clusters cannot differ. "
            "Give the clusters a parameter of their own."
        )
    for name in (*whole.latent, *whole.deterministic):
        if name in RESERVED:
            raise ValueError(f"A fit has its own variable called {name!r}. Rename that site.")
    for option, names in (("shared", shared), ("per_unit", per_unit)):
        if unknown := [name for name in names if name not in whole.latent]:
            raise ValueError(
                f"{option} names {unknown[0]!r}, which is not a latent site of {title}. Those are "
                f"{listed([repr(name) for name in whole.latent])}."
            )
    for name in whole.observed.keys() ^ one_row.observed.keys():
        raise ValueError(
            f"The observed site {name!r} comes and goes with the number of rows. Observe a whole "
            f"column at one site, with the rows as its first axis. {JOINTLY}"
        )
