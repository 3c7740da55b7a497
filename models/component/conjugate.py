"""A user's function that is made of conjugate pairs, as a family for every method."""

import operator
from collections.abc import Callable, Iterator
from functools import partial, reduce
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, PyTree

from mixzoo.models.component.pairs import Entries, Pair
from mixzoo.models.component.traced import TracedFamily
from mixzoo.models.core.arrays import (
    Array,
    Cells,
    Features,
    Key,
    OwnSlot,
    Params,
    PerRow,
    PerSlot,
    Row,
    Rows,
    Scores,
    SlotMask,
    Stats,
    take,
)
from mixzoo.models.families.base import CanCollapse, ConjugateFamily

COLLAPSED = "_collapsed"  # what EM keeps beside the sites
CERTAIN = 1e9  # rows, after which a posterior has no spread to speak of


class ConjugateComponent(TracedFamily, ConjugateFamily):
    """What :class:`Component` becomes for such a function.

    The statistics are each pair's in turn. The last is the log density that involves no parameter.
    """

    static = (*TracedFamily.static, "widths")
    pairs: tuple[Pair, ...]
    widths: tuple[int, ...]

    @classmethod
    def of(cls, family: TracedFamily, pairs: list[Pair], X: Cells) -> Self:
        self = cls.like(family)
        observed = {site.name: site for site in family.program.likelihood.sites}
        sample = np.where(np.isnan(X[:1024]), self.filler, X[:1024])
        for i, pair in enumerate(pairs):
            if (name := pair.plain_link()) and (origin := observed[name].origin).is_copy:
                pair = pair.replace(columns=tuple(origin.flat.tolist()))
            pairs[i] = pair.fitted_to(X, partial(self._read, sample))
        return self.replace(pairs=tuple(pairs), widths=tuple(p.member.n_features() for p in pairs))

    def _read(self, X: Rows, output: str, name: str) -> Entries:
        likelihood = self.program.likelihood
        site = next(site for site in likelihood.sites if site.name == name)
        shape = likelihood.row.shapes["observes", name].shape
        ones: Params = {
            own.name: np.ones(own.shape) for own in self.layout if own.free_shape is not None
        }

        def of_row(x: Row) -> Array:
            if output == "seen":
                return jnp.broadcast_to(~site.missing(jnp.isnan(x)), shape).ravel()
            (value,) = likelihood.row(likelihood.inputs(ones, self._filled(x)), (output, name))
            return jnp.broadcast_to(value, shape).ravel().astype(float)

        return jax.vmap(of_row)(X)

    def _member(self, pair: Pair) -> Any:
        return pair.member.replace(incomplete=self.incomplete) if pair.columns else pair.member

    def _cells(self, pair: Pair, X: Float[Array, "*any dim"]) -> Float[Array, "*any some"]:
        """The member's columns, in its working units."""
        every = pair.columns == tuple(range(self.dim))
        return pair.member.encode(X if every else X[..., np.array(pair.columns)])

    def _statistics(self, pair: Pair, X: Rows) -> tuple[Features, PerRow]:
        if not pair.columns:
            return pair.statistics(partial(self._read, X))
        cells = self._cells(pair, X)
        return self._member(pair).features(cells), jnp.asarray(pair.member.log_jacobian(cells))

    def _split(self, stats: Stats) -> Iterator[tuple[Pair, Any, Stats]]:
        own = jnp.split(stats, np.cumsum(self.widths), axis=-1)[:-1]
        return zip(self.pairs, map(self._member, self.pairs), own, strict=True)

    def n_features(self) -> int:
        return sum(self.widths) + 1

    def features(self, X: Rows) -> Features:
        features, rests = zip(*(self._statistics(pair, X) for pair in self.pairs), strict=True)
        return jnp.column_stack([*features, sum(rests)])

    def log_marginal(self, stats: Stats) -> PerSlot:
        return stats[:, -1] + sum(member.log_marginal(own) for _, member, own in self._split(stats))

    def expected_natural(self, stats: Stats) -> Stats:
        each = [member.expected_natural(own) for _, member, own in self._split(stats)]
        return jnp.column_stack([*each, jnp.ones(len(stats))])

    def _as_sites(self, stats: Stats, params_of: Callable[[int, Any, Stats], Params]) -> Params:
        values: Params = {}
        for i, (pair, member, own) in enumerate(self._split(stats)):
            values |= pair.sites(params_of(i, member, own))
        latent = (site for site in self.layout if site.free_shape is not None)
        shaped = {site.name: values[site.name].reshape(len(stats), *site.shape) for site in latent}
        return jax.vmap(self.program.prior.with_deterministic)(shaped)

    def draw(self, key: Key, stats: Stats) -> Params:
        keys = jax.random.split(key, len(self.pairs))
        return self._as_sites(stats, lambda i, member, own: member.draw(keys[i], own))

    def estimate(self, stats: Stats) -> Params:
        return self._as_sites(stats, lambda _, member, own: member.estimate(own))

    def by_its_sums(self, X: Rows) -> tuple[Params, PerRow]:
        """Parameters that suit complete rows ``X``, and the log densities that the sums give there.

        With each row counted very often the posterior is a point, and E η is that point's η.
        """
        stats = CERTAIN * self.features(X).mean(0, keepdims=True)
        return take(self.estimate(stats), 0), self.linear(self.expected_natural(stats), X)[:, 0]

    # EM.

    def maximum_likelihood(self, stats: Stats) -> Params:
        params = self._as_sites(stats, lambda _, member, own: member.maximum_likelihood(own))
        collapsing = (part for part in self._split(stats) if isinstance(part[1], CanCollapse))
        floors = [member.on_floor(member.maximum_likelihood(own)) for _, member, own in collapsing]
        return params | {COLLAPSED: sum(floors, jnp.zeros(len(stats)))}

    def smoothed(self, params: Params, stats: Stats) -> Params:
        return self._as_sites(
            stats, lambda _, member, own: member.smoothed(member.maximum_likelihood(own), own)
        )

    def on_floor(self, params: Params) -> SlotMask:
        return np.asarray(params[COLLAPSED]) > 0

    def n_parameters(self, n_components: int) -> int:
        return sum(pair.member.n_parameters(n_components) for pair in self.pairs)

    # Missing cells of correlated columns, which the samplers impute and the optimisers average.

    def _imputes(self, pair: Pair) -> bool:
        return bool(pair.columns) and bool(pair.member.needs_imputing().any())

    def needs_imputing(self) -> Bool[Array, " dim"]:
        columns = [d for pair in self.pairs if self._imputes(pair) for d in pair.columns]
        return np.isin(np.arange(self.dim), columns)

    def expected_statistics(self, params: Params, X: Rows, responsibilities: Scores) -> Stats:
        sums, rest = [], jnp.zeros(responsibilities.shape[1])
        for pair in self.pairs:
            if self._imputes(pair) and self.incomplete:
                member, cells = self._member(pair), self._cells(pair, X)
                sums.append(
                    member.expected_statistics(pair.params(params), cells, responsibilities)
                )
                own = member.log_jacobian(jnp.nan_to_num(cells))
            else:
                features, own = self._statistics(pair, X)
                sums.append(responsibilities.T @ features)
            rest += own @ responsibilities
        return jnp.column_stack([*sums, rest])

    def expected_rows(self, params: Params, X: Rows) -> Float[Array, "rows slots dim"]:
        rows = super().expected_rows(params, X)
        for pair in filter(self._imputes, self.pairs):
            expected = self._member(pair).expected_rows(pair.params(params), self._cells(pair, X))
            rows = (
                jnp.asarray(rows).at[..., np.array(pair.columns)].set(pair.member.decode(expected))
            )
        return rows

    # The collapsed sweep. A pair on plain columns uses its member's cache, and any other its sums.

    def cache(self, stats: Stats) -> list[PyTree]:
        return [m.cache(own) if pair.columns else own for pair, m, own in self._split(stats)]

    def update(self, cache: list[PyTree], x: Row, sign: PerSlot) -> list[PyTree]:
        return [
            self._member(pair).update(own, self._cells(pair, x), sign)
            if pair.columns
            else own + sign[:, None] * self._statistics(pair, x[None])[0]
            for pair, own in zip(self.pairs, cache, strict=True)
        ]

    def log_predictive(self, cache: list[PyTree], X: Rows) -> Scores:
        return self._predictive(cache, X, None)

    def log_predictive_without(self, cache: list[PyTree], X: Rows, own: OwnSlot) -> Scores:
        return self._predictive(cache, X, own)

    def _predictive(self, cache: list[PyTree], X: Rows, own: OwnSlot | None) -> Scores:
        scores = []
        for pair, held in zip(self.pairs, cache, strict=True):
            member, (features, rest) = self._member(pair), self._statistics(pair, X)
            if not pair.columns:  # a ratio of marginals: with the row, and without it
                step = 1.0 if own is None else jnp.where(own, -1.0, 1.0)
                step = jnp.broadcast_to(step, (len(X), len(held)))
                changed = jax.vmap(member.log_marginal)(held + step[..., None] * features[:, None])
                score = step * (changed - member.log_marginal(held))
            elif own is None:
                score = member.log_predictive(held, self._cells(pair, X))
            else:
                score = member.log_predictive_without(held, self._cells(pair, X), own)
            scores.append(score + rest[:, None])
        return reduce(operator.add, scores)
