"""A user's function, read into its traces. No density is computed here."""

import copy
import itertools
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from numpyro import distributions as dist

from mixzoo.models.component import sites, tracing
from mixzoo.models.component.arguments import Function, arguments_for, name_of
from mixzoo.models.component.computation import Computation
from mixzoo.models.component.facts import Facts
from mixzoo.models.component.likelihood import Likelihood
from mixzoo.models.component.prior import Prior
from mixzoo.models.component.sites import Outline, Site
from mixzoo.models.core.arrays import Cells, Row
from mixzoo.models.core.checks import Names
from mixzoo.models.core.layout import Units
from mixzoo.models.core.messages import listed
from mixzoo.models.core.module import TRACING

# JAX remembers the trace of a jitted helper or a scan's body, with the globals as they were then.
# This setting is part of the key that it remembers them by, so a new value has them traced again.
_EDITION, _editions = jax.make_user_context(0), itertools.count(1)


@contextmanager
def tracing_alone() -> Iterator[None]:
    """Apart from other threads' traces, and from any trace that this thread is in.

    NumPyro's validation is the judge's business, and would only slow the traces that are fitted.
    """
    with TRACING, jax.core.eval_context(), numpyro.validation_enabled(False):
        yield


def filler_of(X: Cells) -> Row:
    """Cells that the function can take, to stand in for missing ones: those of the fullest row."""
    fullest = X[np.argsort(np.isnan(X).sum(1), kind="stable")]
    return np.nan_to_num(fullest[np.isnan(fullest).argmin(0), np.arange(X.shape[1])])


class Recipe(NamedTuple):
    """All that it takes to trace a function."""

    function: Function
    shared: tuple[str, ...]
    X: Cells
    names: Names
    available: tuple[int, ...]  # the columns that the function is offered: all but the units'
    per_unit: tuple[str, ...] = ()
    jointly: bool = False

    def units(self, X: Cells) -> Units:
        (column,) = set(range(X.shape[1])) - set(self.available)
        return Units.of(X[:, column])

    def longest_unit(self) -> Cells:
        unit = np.asarray(self.units(self.X).unit)
        return self.X[unit == np.bincount(unit).argmax()]


class Traces:
    """The prior, and the likelihood of a *block*: one row, or with ``jointly`` a unit's rows.

    A block's rows lie end to end, as one long row.
    """

    def __init__(self, recipe: Recipe) -> None:
        self.recipe, self.title, self.names = recipe, name_of(recipe.function), list(recipe.names)
        self.in_float64, self.filler = jnp.result_type(float) == np.float64, filler_of(recipe.X)
        self.edition = next(_editions)
        with self.alone():
            self._trace_in_this_precision()
        self._require_fittable()

    @contextmanager
    def alone(self) -> Iterator[None]:
        with jax.enable_x64(self.in_float64), tracing_alone(), _EDITION(self.edition):
            yield

    def _trace_in_this_precision(self) -> None:
        """JAX remembers a NumPy array in the precision in which a cached trace first met it.

        So after NumPyro has run the function in float32, its global arrays come rounded, or clash
        with their own declared type. Clearing JAX's caches lets go of those traces.
        """
        try:
            self._trace()
            traces = self.prior.computation, self.likelihood.row
            if not (self.in_float64 and any(trace.is_rounded for trace in traces)):
                return
        except TypeError as error:
            if "same dtypes" not in str(error):
                raise
        jax.clear_caches()
        self._trace()

    def _trace(self) -> None:
        function, shared, X, _, available, per_unit, jointly = self.recipe
        length = len(self.recipe.longest_unit()) if jointly else 1
        arguments = arguments_for(function, self.names, available)
        self.arguments = tracing.typed(function, arguments, X, length)
        self.table = X if len(X) > 1 or jointly else np.vstack([X, X])  # so that rows have an axis
        tables, self.facts = tracing.tables_of(self.table, self.filler), Facts()
        whole = None if jointly else sites.outline(function, self.arguments, tables)
        self.outline = block = self._outline(length)
        columns = listed([repr(self.names[d]) for d in available], 30)
        sites.require_sound(function, whole or block, block, shared, per_unit, columns)

        # A deterministic site with a value for each row is no parameter of a cluster.
        if whole is None:
            kept = {name: s for name, s in block.deterministic.items() if length not in s}
            prior = self._prior_of_units(block._replace(deterministic=kept))
        else:
            kept = {n: s for n, s in whole.deterministic.items() if block.deterministic.get(n) == s}
            prior = self.prior_on(self.table, whole._replace(deterministic=kept))
        every = [Site(n, s, block.free[n], n in shared) for n, s in block.latent.items()]
        self.effects = tuple(site for site in every if site.name in per_unit)
        self.with_effects = Prior(prior, tuple(every), self.facts)
        outlined = [site for site in every if site.name not in per_unit]
        for name, shape in kept.items():
            if not self.with_effects.parents("deterministic", name) & set(per_unit):
                outlined.append(Site(name, shape, None))
        self.prior = Prior(prior, tuple(outlined), self.facts)

        self._blocks: dict[int, Likelihood] = {}
        self.likelihood = self.of_length(length)
        if whole is None:
            self.likelihood = _by_column(self.likelihood, X.shape[1])
        else:
            self._require_rows_first(whole, block)
        self.digest = prior.digest(prior.outputs)
        self.digest += self.likelihood.row.digest(self.likelihood.row.outputs)

    def _outline(self, length: int) -> Outline:
        shape = length, self.recipe.X.shape[1]
        return tracing.outline_of_block(self.recipe.function, self.arguments, shape)

    def prior_on(self, table: Cells, outline: Outline) -> Computation:
        tables = tracing.tables_of(table, self.filler)
        if self.recipe.jointly:  # NumPy would compute a kernel between all the table's rows
            tables = jax.tree.map(jnp.asarray, tables)
        return tracing.trace_prior(
            self.recipe.function, self.arguments, tables, outline, self.facts
        )

    def _prior_of_units(self, outline: Outline) -> Computation:
        """Priors follow the whole table, unless the function takes only units of its own size."""
        try:
            return self.prior_on(self.table, outline)
        except (TypeError, ValueError):
            return self.prior_on(self.recipe.longest_unit(), outline)

    def of_length(self, length: int) -> Likelihood:
        """That of a block of so many rows. A length that is new is traced when it is met."""
        if length not in self._blocks:
            (function, _, X, *_), per_unit = self.recipe, self.recipe.per_unit
            with self.alone():
                outline = self._outline(length) if self._blocks else self.outline
                for name in dict(outline.latent.items() ^ self.outline.latent.items()):
                    raise ValueError(
                        f"The site {name!r} changes with a unit's number of rows, but a parameter "
                        "must serve units of any length. Sum it out, as a MultivariateNormal does "
                        "a Gaussian process, or pass its size as an argument with a default."
                    )
                shape, facts = (length, X.shape[1]), self.facts
                row = tracing.trace_block(function, self.arguments, shape, outline, per_unit, facts)
                self._blocks[length] = Likelihood(row, facts, length * X.shape[1])
        return self._blocks[length]

    def _require_rows_first(self, whole: Outline, one_row: Outline) -> None:
        n_rows = len(self.table)
        for name, value in whole.observed.items():
            has_rows = value.shape[:1] == (n_rows,) and one_row.observed[name].shape[:1] == (1,)
            if not has_rows and self.facts.types[name] is not dist.Unit:
                raise ValueError(
                    f"The observed site {name!r} has the shape {value.shape}, but its first axis "
                    f"must be the {n_rows} rows, each with a likelihood that depends on no other "
                    f"row. Observe whole columns. {sites.JOINTLY}"
                )

    def _require_fittable(self) -> None:
        shared, per_unit = set(self.recipe.shared), set(self.recipe.per_unit)
        for site in self.prior.latent:
            parents = self.prior.parents("log prior", site.name)
            for parent in parents & per_unit:
                raise ValueError(
                    f"The prior of the site {site.name!r} depends on {parent!r}, of which each "
                    f"unit has its own. Name {site.name!r} in per_unit too."
                )
            for parent in parents - shared if site.common else ():
                raise ValueError(
                    f"The shared site {site.name!r} has a prior that depends on {parent!r}, of "
                    f"which each cluster has its own. Share {parent!r} too, or do not share "
                    f"{site.name!r}."
                )
        for effect in (site.name for site in self.effects):
            if (
                effect in self.facts.reweighted
                or ("draw", effect) not in self.likelihood.row.outputs
            ):
                raise ValueError(
                    f"The per_unit site {effect!r} is integrated out, so it needs a proper prior "
                    "that is neither masked nor scaled."
                )
        for observed in self.likelihood.sites:
            if not observed.origin.sources and not (observed.type is dist.Unit and observed.reads):
                raise ValueError(
                    f"The site {observed.name!r} observes no column of the table. Give it obs= an "
                    "argument that is named after a column; write a penalty as a site's prior."
                )

    @property
    def modelled(self) -> frozenset[int]:
        return frozenset().union(*(site.origin.sources for site in self.likelihood.sites))

    @property
    def used(self) -> set[str]:
        """The sites that the likelihood depends on, once those of the units are integrated out."""
        outputs = [(k, site.name) for site in self.likelihood.sites for k in ("terms", "observes")]
        outputs += [(k, site.name) for site in self.effects for k in ("effect", "log effect")]
        return {name for kind, name in self.likelihood.row.reads(*outputs) if kind == "value"}


def _by_column(likelihood: Likelihood, dim: int) -> Likelihood:
    """For describing a unit's sites: with the table's columns in place of the unit's cells."""

    def columns(cells: frozenset[int]) -> frozenset[int]:
        return frozenset(d % dim for d in cells)

    folded = copy.copy(likelihood)
    folded.sites = [
        site._replace(
            origin=site.origin._replace(sources=columns(site.origin.sources)),
            reads=columns(site.reads),
            asks=columns(site.asks),
            numbers=columns(site.numbers),
        )
        for site in likelihood.sites
    ]
    return folded
