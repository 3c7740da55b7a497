"""One row under one cluster: its log-likelihood with any gaps summed out, and draws of its gaps."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln
from jaxtyping import Bool
from numpyro import distributions as dist

from mixzoo.models.component.arguments import TYPES, as_type
from mixzoo.models.component.computation import Computation, Named
from mixzoo.models.component.facts import Facts
from mixzoo.models.component.origins import Origin, as_numbers, asking, origins
from mixzoo.models.component.tracing import KEY
from mixzoo.models.core import linalg as la
from mixzoo.models.core.arrays import Array, Index, Key, Params, Row, Values
from mixzoo.models.core.shortcuts.gamma import log_gamma

Gaps = Bool[Array, "*any dim"]
# The distributions of vectors whose marginals are of the same kind.
ELLIPTICAL = (dist.MultivariateNormal, dist.LowRankMultivariateNormal, dist.MultivariateStudentT)
CODES = (type(dist.constraints.boolean), dist.constraints.integer_interval)  # categories' supports
FARTHEST_CELL, HALVINGS = 1e26, 80  # of the search for the cell behind a transformed value


class Observed(NamedTuple):
    """An observed site."""

    name: str
    origin: Origin  # of its value, among the columns
    reads: frozenset[int]  # the columns that its distribution depends on
    asks: frozenset[int]  # the columns, besides its own, in which it looks for gaps with isnan
    numbers: frozenset[int]  # those that it reads as numbers, and does not only compare or index by
    type: type
    discrete: bool
    event_dim: int
    mixed: bool  # whether it is a mixture of vectors with independent entries

    def missing(self, gaps: Gaps) -> Bool[Array, "..."]:
        """Which entries of the value are missing; for a blend of columns, whether all are."""
        if self.origin.is_known:
            return gaps[..., self.origin.entries]
        columns = np.array(sorted(self.origin.sources), int)
        return (gaps[..., columns].sum(-1) == len(columns)) & (len(columns) > 0)

    @property
    def event_axes(self) -> tuple[int, ...]:
        return tuple(range(-self.event_dim, 0))


class Likelihood:
    """Rows have no NaN here: ``gaps`` marks the cells that hold only a filler."""

    def __init__(self, row: Computation, facts: Facts, dim: int) -> None:
        self.row = row
        names = [name for name in facts.types if ("terms", name) in row.outputs]
        columns = {("cells", kind): np.arange(dim) for kind in TYPES}
        outputs = [(kind, name) for name in names for kind in ("observes", "terms")]
        found = origins(row, columns, outputs)
        asked, counted = (origins(row, columns, outputs, rule) for rule in (asking, as_numbers))
        self.sites = []
        for name in names:
            origin = found["observes", name]
            if any(kind == "value" for kind, _ in row.reads(("observes", name))):
                origin = Origin(origin.sources)  # a residual, say
            event_dim = row.shapes["observes", name].ndim - row.shapes["terms", name].ndim
            reads, discrete = found["terms", name].sources, name in facts.discrete
            mixed = ("mixing", name) in row.outputs and origin.is_known
            asks = frozenset(-2 - d for d in asked["terms", name].sources if d < 0) - origin.sources
            numbers = counted["terms", name].sources
            kind, support = facts.types[name], facts.supports[name]
            if not (origin.is_copy and support in CODES and "Binomial" not in kind.__name__):
                numbers |= counted["observes", name].sources
            self.sites.append(
                Observed(
                    name, origin, reads, asks, numbers, kind, discrete, max(event_dim, 0), mixed
                )
            )

    @property
    def given_with_gaps(self) -> frozenset[int]:
        """The columns that no site observes, and in which all that read them look for gaps."""
        asked = frozenset().union(*(site.asks for site in self.sites))
        return asked.difference(*(s.origin.sources | s.reads - s.asks for s in self.sites))

    def inputs(self, values: Params, x: Row) -> Named:
        inputs: Named = {("value", name): value for name, value in values.items()}
        inputs |= {("cells", kind): as_type(x, kind) for kind in TYPES}
        return inputs

    def observed(self, values: Params, x: Row) -> list[Array]:
        return self.row(self.inputs(values, x), *(("observes", site.name) for site in self.sites))

    def _observing(self, values: Params, x: Row) -> Named:
        inputs, observed = self.inputs(values, x), self.observed(values, x)
        return inputs | {("observed", s.name): v for s, v in zip(self.sites, observed, strict=True)}

    def terms(self, values: Params, x: Row, gaps: Gaps | None = None) -> list[Values]:
        """For each site, the log densities of its independent entries or events."""
        inputs = self._observing(values, x)
        names = [(kind, site.name) for site in self.sites for kind in ("terms", "inside")]
        outputs, terms = self.row(inputs, *names), []
        for site, log_prob, inside in zip(self.sites, outputs[::2], outputs[1::2], strict=True):
            if gaps is not None and site.asks:
                bare = jnp.where(gaps & np.isin(np.arange(len(x)), list(site.asks)), jnp.nan, x)
                inputs_with_gaps = inputs | {("cells", "float"): bare}
                log_prob, inside = self.row(
                    inputs_with_gaps, *(n for n in names if n[1] == site.name)
                )
            log_prob = jnp.where(inside, log_prob, -jnp.inf)
            if gaps is not None and site.type in ELLIPTICAL and site.origin.is_known:
                log_prob = self._marginal(site, inputs, site.missing(gaps))
            elif gaps is not None and site.mixed:
                log_prob = jax.nn.logsumexp(self._mixed(site, inputs, site.missing(gaps)))[None]
            elif gaps is not None:
                missing = site.missing(gaps)
                missing = jnp.all(missing, site.event_axes if site.origin.is_known else ())
                log_prob = jnp.where(missing, 0.0, log_prob)
            terms.append(log_prob)
        return terms

    def of(self, output: str, name: str, values: Params, x: Row) -> Values:
        """One of the trace's outputs for the site ``name``."""
        return self.row(self._observing(values, x), (output, name))[0]

    def _mixed(self, site: Observed, inputs: Named, missing: Bool[Array, "..."]) -> Values:
        """The log joint of each of an inner mixture's components with the observed entries."""
        log_weights, terms = self.row(inputs, ("mixing", site.name), ("mixed terms", site.name))
        return log_weights + jnp.where(missing, 0.0, terms).sum(-1)

    def _ellipse(self, site: Observed, inputs: Named) -> tuple[Values, Values, Values | None]:
        """The location, the covariance or shape matrix, and a t distribution's df."""
        if site.type is dist.MultivariateStudentT:
            loc, root, df = self.row(inputs, *((p, site.name) for p in ("loc", "scale_tril", "df")))
            return loc, la.gram(root), df
        loc, covariance = self.row(inputs, ("loc", site.name), ("covariance_matrix", site.name))
        return loc, covariance, None

    def _marginal(self, site: Observed, inputs: Named, missing: Bool[Array, "..."]) -> Values:
        loc, shape, df = self._ellipse(site, inputs)
        residual = jnp.where(missing, jnp.nan, inputs["observed", site.name] - loc)
        (distance, log_det), seen = la.condition(shape, residual)[:2], (~missing).sum(-1)
        if df is None:
            return -(distance + log_det + seen * la.LOG_2PI) / 2
        constant = gammaln((df + seen) / 2) - gammaln(df / 2) - seen * jnp.log(np.pi * df) / 2
        return constant - log_det / 2 - (df + seen) / 2 * jnp.log1p(distance / df)

    def unsummable(self, site: Observed, gaps: Bool[np.ndarray, "rows dim"]) -> Gaps:
        """The missing cells that keep this site's density from being computed."""
        missing, column = np.asarray(site.missing(gaps)), np.arange(gaps.shape[1])
        absent = np.asarray(missing.reshape(len(gaps), -1).all(1))
        stuck = np.isin(column, list(site.reads - site.asks)) & ~absent[:, None]
        if not site.origin.is_known:
            partly = ~absent
        elif site.type in ELLIPTICAL or site.mixed:
            partly = np.zeros(len(gaps), bool)
        else:
            events = missing.any(site.event_axes) & ~missing.all(site.event_axes)
            partly = np.asarray(events.reshape(len(gaps), -1).any(1))
        return gaps & (stuck | np.isin(column, list(site.origin.sources)) & partly[:, None])

    def cannot_draw(self) -> str | None:
        """The first site whose columns cannot be simulated, if there is one."""
        for site in self.sites:
            if ("draw", site.name) not in self.row.outputs or not site.origin.is_known:
                return site.name
        return None

    @property
    def has_means(self) -> bool:
        """Whether NumPyro has the mean of every modelled cell, given the rest of its row."""
        return all(
            ("mean", site.name) in self.row.outputs
            and site.origin.is_copy
            and not (site.mixed or site.type is dist.MultivariateStudentT)
            for site in self.sites
        )

    def fill(self, key: Key | None, values: Params, x: Row, gaps: Gaps, sweeps: int = 1) -> Row:
        """``x`` with its gaps drawn, or with no ``key`` at their means: see :attr:`has_means`.

        Where cells depend on others of their row, each sweep uses the same random numbers, and so
        settles the cells whose parents the sweep before has settled.
        """
        if sweeps == 1:
            return self._sweep(key, values, x, gaps)
        return jax.lax.fori_loop(0, sweeps, lambda _, x: self._sweep(key, values, x, gaps), x)

    def _sweep(self, key: Key | None, values: Params, x: Row, gaps: Gaps) -> Row:
        """``x`` with its gaps drawn, a site at a time, since a later one may read an earlier's."""
        keys = jax.random.split(jax.random.key(0) if key is None else key, len(self.sites))
        for site, site_key in zip(self.sites, keys, strict=True):
            draw_key, tail_key = jax.random.split(site_key)
            inputs = self._observing(values, x) | {KEY: jax.random.bits(draw_key, (2,), "uint32")}
            (drawn,) = self.row(inputs, ("mean" if key is None else "draw", site.name))
            missing = site.missing(gaps)
            if site.type in ELLIPTICAL:
                drawn = self._given_the_rest(tail_key, site, inputs, drawn, missing)
            elif site.mixed:
                component = jax.random.categorical(tail_key, self._mixed(site, inputs, missing))
                drawn = self.row(inputs, ("mixed draws", site.name))[0][component]
            columns = site.origin.flat
            if not site.origin.is_copy:

                def observes(cells: Values, site: Observed = site, x: Row = x) -> Values:
                    row = jnp.asarray(x).at[site.origin.flat].set(cells)
                    return self.row(self.inputs({}, row), ("observes", site.name))[0].ravel()

                drawn = _inverse(observes, drawn.ravel(), x[columns], site.discrete)
            x = (
                jnp.asarray(x)
                .at[columns]
                .set(jnp.where(missing.ravel(), drawn.ravel(), x[columns]))
            )
        return x

    def _given_the_rest(
        self, key: Key, site: Observed, inputs: Named, drawn: Values, missing: Bool[Array, "..."]
    ) -> Values:
        """The regression of the gaps on the observed cells, plus a draw's own residual from it."""
        loc, shape, df = self._ellipse(site, inputs)
        noise, observed = drawn - loc, inputs["observed", site.name] - loc
        distance, _, expected, _ = la.condition(shape, jnp.where(missing, jnp.nan, observed))
        if df is not None:  # a normal draw, scaled by the precision that the observed cells imply
            normal_key, gamma_key = jax.random.split(key)
            normal = jax.random.normal(normal_key, drawn.shape)
            log_precision = log_gamma(gamma_key, (df + (~missing).sum(-1)) / 2)
            scale = jnp.sqrt((df + distance) / 2) * jnp.exp(-log_precision / 2)
            (root,) = self.row(inputs, ("scale_tril", site.name))
            noise = scale[..., None] * (root * normal[..., None, :]).sum(-1)
        explained = la.condition(shape, jnp.where(missing, jnp.nan, noise))[2]
        return loc + expected + noise - explained


def _inverse(
    function: Callable[[Values], Values], target: Values, start: Values, whole: bool
) -> Values:
    """Bisect for the argument at which a monotone ``function`` of each entry reaches ``target``."""
    nudged = start + (1.0 if whole else 1e-4 * (jnp.abs(start) + 1e-12))
    direction = jnp.where(function(nudged) < function(start), -1.0, 1.0)

    def cell(position: Values) -> Values:
        return jnp.round(jnp.sinh(position)) if whole else jnp.sinh(position)

    def halve(_: Index, ends: tuple[Values, Values]) -> tuple[Values, Values]:
        middle = (ends[0] + ends[1]) / 2
        value = function(cell(middle))
        past = jnp.where(jnp.isnan(value), cell(middle) > start, direction * (value - target) >= 0)
        return jnp.where(past, ends[0], middle), jnp.where(past, middle, ends[1])

    reach = jnp.full(start.shape, np.arcsinh(FARTHEST_CELL))
    return cell(jax.lax.fori_loop(0, HALVINGS, halve, (-reach, reach))[1])
