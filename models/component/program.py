"""A user's function, traced and checked, as everything that a family needs of it."""

import copy
import itertools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jaxtyping import Bool, Float
from numpyro import distributions as dist
from numpyro.distributions import constraints

from mixzoo.models.component import judge, ordering, sites, tracing
from mixzoo.models.component.arguments import Function, arguments_for, constraint_of, name_of
from mixzoo.models.component.likelihood import Likelihood
from mixzoo.models.component.prior import Free, Prior, wrapped
from mixzoo.models.component.probing import Probe
from mixzoo.models.component.sites import Site
from mixzoo.models.core import checks
from mixzoo.models.core.arrays import Array, Cells, Params, Row, RowValues, given
from mixzoo.models.core.messages import Message, RowNumber, listed
from mixzoo.models.core.module import TRACING

# JAX remembers the trace of a jitted helper or a scan's body, with the globals as they were then.
# This setting is part of the key that it remembers them by, so a new value has them traced again.
_EDITION, _editions = jax.make_user_context(0), itertools.count(1)
MOST_SEARCHED = 12  # latent sites, among whose subsets `Program.has_signature` looks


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


class Traces:
    """A function's prior and its likelihood of one row, before any number is computed."""

    def __init__(
        self,
        function: Function,
        shared: tuple[str, ...],
        X: Cells,
        names: checks.Names,
        available: tuple[int, ...],
    ) -> None:
        """Only the columns at the ``available`` positions are offered to the function."""
        self._recipe = function, shared, X, list(names), available
        self.title, self.names, self.in_float64 = name_of(function), list(names), _is_x64()
        with tracing_alone(), _EDITION(next(_editions)):
            self._trace_in_this_precision(function, shared, X, available)
        self._require_fittable(shared)

    def _trace_in_this_precision(
        self, function: Function, shared: tuple[str, ...], X: Cells, available: tuple[int, ...]
    ) -> None:
        """JAX remembers a NumPy array in the precision in which a cached trace first met it.

        So after NumPyro has run the function in float32, its global arrays come rounded, or clash
        with their own declared type. Clearing JAX's caches lets go of those traces.
        """
        try:
            self._trace(function, shared, X, available)
            traces = self.prior.computation, self.likelihood.row
            if not (self.in_float64 and any(trace.is_rounded for trace in traces)):
                return
        except TypeError as error:
            if "same dtypes" not in str(error):
                raise
        jax.clear_caches()
        self._trace(function, shared, X, available)

    def _trace(
        self, function: Function, shared: tuple[str, ...], X: Cells, available: tuple[int, ...]
    ) -> None:
        arguments = arguments_for(function, self.names, available)
        self.arguments = arguments = tracing.typed(function, arguments, X)
        self.table = table = X if len(X) > 1 else np.vstack([X, X])  # so that rows have an axis
        self.tables = tables = tracing.tables_of(table, filler_of(X))
        whole = sites.outline(function, arguments, tables)
        one_row = tracing.outline_of_one_row(function, arguments, X.shape[1])
        columns = listed([repr(self.names[d]) for d in available], 30)
        sites.require_sound(function, whole, one_row, shared, columns)

        self.facts = tracing.Facts()
        prior = tracing.trace_prior(function, arguments, tables, whole, self.facts)
        row = tracing.trace_row(function, arguments, X.shape[1], one_row, self.facts)
        # A deterministic site with a value for each row is no parameter of a cluster.
        kept = {n: s for n, s in whole.deterministic.items() if one_row.deterministic.get(n) == s}
        outlined = [Site(n, s, whole.free[n], n in shared) for n, s in whole.latent.items()]
        outlined += [Site(name, shape, None) for name, shape in kept.items()]
        self.prior = Prior(prior, tuple(outlined), self.facts)
        self.likelihood = Likelihood(row, self.facts, X.shape[1])
        for name, value in whole.observed.items():
            has_rows = value.shape[:1] == (len(table),) and one_row.observed[name].shape[:1] == (1,)
            if not has_rows and self.facts.types[name] is not dist.Unit:
                raise ValueError(
                    f"The observed site {name!r} has the shape {value.shape}, but its first axis "
                    f"must be the {len(table)} rows, each with a likelihood that depends on no "
                    "other row. Observe whole columns, and make a lag or a difference a column."
                )
        of_rows = {("deterministic", name) for name in whole.deterministic.keys() - kept.keys()}
        self.digest = prior.digest(prior.outputs.keys() - of_rows) + row.digest(row.outputs)

    def _require_fittable(self, shared: tuple[str, ...]) -> None:
        for name in shared:
            for parent in self.prior.parents("log prior", name) - set(shared):
                raise ValueError(
                    f"The shared site {name!r} has a prior that depends on {parent!r}, of which "
                    f"each cluster has its own. Share {parent!r} too, or do not share {name!r}."
                )
        for site in self.likelihood.sites:
            if not site.origin.sources and not (site.type is dist.Unit and site.reads):
                raise ValueError(
                    f"The site {site.name!r} observes no column of the table. Give it obs= an "
                    "argument that is named after a column; write a penalty as a site's prior."
                )

    @property
    def modelled(self) -> frozenset[int]:
        return frozenset().union(*(site.origin.sources for site in self.likelihood.sites))


class Program(Traces):
    """Traces that NumPyro has judged. Equal ones compute the same, and share compiled code."""

    def __init__(
        self,
        function: Function,
        shared: tuple[str, ...],
        X: Cells,
        names: checks.Names,
        available: tuple[int, ...],
    ) -> None:
        super().__init__(function, shared, X, names, available)
        self.require_possible(X)
        with tracing_alone():
            casts = any(argument.type != "float" for argument in self.arguments)
            bench = judge.Judge(
                self.whole, self.parameters, self.likelihood, self.table, names, casts
            )
            digest = self.digest, self.whole.digest(self.whole.outputs), self.prior.sites
            # Its own copy of the prior keeps the plain coordinates, whichever sites are angles.
            self.probe = Probe(copy.copy(self.prior), self.likelihood, bench, filler_of(X), digest)
            self.probe.require_valid_somewhere()
            self.probe.require_agreement()
            self.require_inside(self.table, self.probe.seen[0].outside)
            self.signature = self.probe.signature(shared, len(X))
            self.describe(self._described(shared))

    def _trace(
        self, function: Function, shared: tuple[str, ...], X: Cells, available: tuple[int, ...]
    ) -> None:
        super()._trace(function, shared, X, available)
        latent = {site.name: site.shape for site in self.prior.latent}
        self.whole, self.parameters = judge.trace_whole(
            function, self.arguments, self.tables, latent
        )

    def describe(self, described: tuple[Site, ...]) -> None:
        self.sites = self.prior.sites = described
        self._identity = self.digest, described

    def values_of(self, free: Free) -> Params:
        """``prior.values``, by code that is compiled already."""
        with jax.enable_x64(self.in_float64), tracing_alone():
            values, places = self.probe.constrained(np.array(free, float)), self.prior.places
        for site in (site for site in self.prior.latent if site.support == "circle"):
            values[site.name] = wrapped(
                free[places[site.name]].reshape(site.shape), given(site.turn)
            )
        return values

    def confirm(self, values: Params) -> RowValues:
        """Each row's log-likelihood under one cluster, or an error if NumPyro does not agree."""
        with jax.enable_x64(self.in_float64), tracing_alone():
            return self.probe.confirm(values, self.prior.latent)

    @cached_property
    def sweeps(self) -> int | None:
        """How many a row takes to simulate, or None if its cells depend on each other in a ring."""
        with jax.enable_x64(self.in_float64), tracing_alone():
            return ordering.sweeps(self.likelihood, self.probe.values, self.probe.rows)

    def has_signature(self, signature: Float[np.ndarray, " values"]) -> bool:
        """Whether this is the function that a file was saved with.

        Format 4 could record the signature under the ``shared`` of an earlier fit, so any is taken.
        Densities that are lost beside 1 are not told apart, since a tail may have been clipped.
        """
        names, n_rows = [site.name for site in self.prior.latent], len(self._recipe[2])
        sizes = range(len(names) if len(names) <= MOST_SEARCHED else 1)
        subsets = itertools.chain.from_iterable(itertools.combinations(names, n) for n in sizes)
        for shared in itertools.chain([self._recipe[1]], subsets):
            with jax.enable_x64(self.in_float64), tracing_alone(), np.errstate(all="ignore"):
                now = self.probe.signature(shared, n_rows)
                if now.shape != signature.shape:
                    return False
                same = np.isclose(now, signature, 1e-7, 1e-9, equal_nan=True)
                same[:-6] |= np.abs(np.exp(now) - np.exp(signature))[:-6] < 1e-15
            if same.all():
                return True
        return False

    def _described(self, shared: tuple[str, ...]) -> tuple[Site, ...]:
        terms = [("terms", site.name) for site in self.likelihood.sites]
        terms += [("observes", site.name) for site in self.likelihood.sites]
        used = {name for kind, name in self.likelihood.row.reads(*terms) if kind == "value"}
        turns = {site.name: turn for site in self.prior.latent if (turn := self.probe.turn(site))}
        described = []
        for site in self.prior.sites:
            if site.free_shape is None:
                parents = self.prior.parents("deterministic", site.name)
                mean = "nearest" if parents & turns.keys() else "plain"
                site = site._replace(common=parents <= set(shared), used=parents <= used, mean=mean)
            else:
                support = self.facts.supports[site.name]
                is_real = support is type(constraints.real)
                site = site._replace(
                    used=site.name in used, support="real" if is_real else "bounded"
                )
                if support is type(constraints.corr_cholesky):
                    site = site._replace(mean="correlation root")
                if site.name in turns:
                    kind = "real" if is_real else "circle"
                    site = site._replace(mean="circular", turn=turns[site.name], support=kind)
            described.append(site)
        return tuple(described)

    @property
    def transformed(self) -> Row:
        """For each column that a density is of a function of, that one's mean; otherwise NaN."""
        marks = np.full(len(self.names), np.nan)
        for site, mean in zip(self.likelihood.sites, self.probe.seen[0].means, strict=True):
            if not (site.discrete or site.origin.is_copy):
                marks[list(site.origin.sources)] = mean
        return marks

    def require_possible(self, X: Cells) -> None:
        """Refuse cells that the function cannot take, and gaps that cannot be summed out."""
        for name, columns, kind in self.arguments:
            own = np.isin(np.arange(X.shape[1]), columns)
            wrong = {"float": False, "int": X % 1 != 0, "bool": (X != 0) & (X != 1)}[kind]
            needs = "whole numbers" if kind == "int" else "0 or 1"
            checks.cells(X, self.names, own & wrong, f"{self.title} needs {needs} as {name!r}.")
            if (constraint := constraint_of(self._recipe[0], name)) is not None:
                needs = "0 or 1" if constraint is constraints.boolean else str(constraint)
                wrong = own & ~np.asarray(constraint(X))
                checks.cells(X, self.names, wrong, f"{self.title} needs {needs} as {name!r}.")
        gaps = np.isnan(X)
        for site in self.likelihood.sites if gaps.any() else ():
            for row, d in np.argwhere(self.likelihood.unsummable(site, gaps))[:1]:
                why = (
                    f"the distribution of the site {site.name!r} depends on it"
                    if d in site.reads
                    else f"the site {site.name!r} cannot leave out one cell of several"
                )
                what = f", column {self.names[d]!r} is missing, and {why}. "
                raise ValueError(
                    Message(RowNumber(int(row)), what, "Drop such rows, or fill them.")
                )

    def require_inside(self, X: Cells, outside: list[Bool[Array, "rows ..."]]) -> None:
        """Refuse the first cell that is ``outside`` its site's support."""
        gaps = np.isnan(X)
        for site, entries, events in zip(
            self.likelihood.sites, outside[::2], outside[1::2], strict=True
        ):
            kind = site.type.__name__.strip("_")
            support = (
                f"outside the support of the site {site.name!r}, a {kind}. "
                "Correct the row, mark the cell as missing, or use another distribution."
            )
            if site.origin.is_known and entries[0].size == site.origin.flat.size:
                columns, wrong = site.origin.flat, entries.reshape(len(X), -1)
                names = [self.names[d] for d in columns]
                checks.cells(X[:, columns], names, wrong, f"That is {support}")
            columns = np.array(sorted(site.origin.sources), int)
            if (rows := events.reshape(len(X), -1).any(1) & ~gaps[:, columns].any(1)).any():
                row = int(rows.argmax())
                cells = listed(
                    [f"column {self.names[d]!r} holds {X[row, d]:g}" for d in columns], 6
                )
                raise ValueError(Message(RowNumber(row), f", {cells}. That is {support}"))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Program) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)

    def __deepcopy__(self, _: object) -> "Program":
        return self

    def __reduce__(self) -> tuple[Callable[..., "Program"], tuple[object, ...]]:
        """A trace cannot be pickled, so another process traces the function again."""
        return retraced, (self.signature, self.in_float64, *self._recipe)


def _is_x64() -> bool:
    return jnp.result_type(float) == np.float64


def retraced(
    signature: Float[np.ndarray, " values"],
    in_float64: bool,
    function: Function,
    shared: tuple[str, ...],
    X: Cells,
    names: checks.Names,
    available: tuple[int, ...],
) -> Program:
    """The program of ``function``, if it gives the densities that its ``signature`` recorded."""
    with jax.enable_x64(in_float64):
        program = Program(function, shared, X, names, available)
    if not program.has_signature(signature):
        raise another_function(program.title)
    return program


def another_function(title: str) -> ValueError:
    return ValueError(
        f"{title} does not give the densities of the function that was fitted. Use "
        "that function as it was, with the same priors and defaults, or fit again."
    )
