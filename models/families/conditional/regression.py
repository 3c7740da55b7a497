"""A linear regression in each component."""

from collections.abc import Hashable, Iterable
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jaxtyping import Bool, Float

from mixzoo.models.core import checks
from mixzoo.models.core import linalg as la
from mixzoo.models.core.arrays import (
    Array,
    Coordinates,
    Features,
    Key,
    Labels,
    Matrices,
    Numbers,
    Params,
    PerRow,
    PerSlot,
    Rows,
    Scalar,
    Scores,
    SlotMask,
    Stats,
    Values,
    take,
)
from mixzoo.models.core.hyper import Evidence, Hyper, draw_together
from mixzoo.models.core.replay import ChangeOfUnits, StandIn
from mixzoo.models.core.shortcuts.gamma import log_gamma
from mixzoo.models.core.shortcuts.special import gammaln
from mixzoo.models.families.base import ConjugateFamily, Family
from mixzoo.models.families.conditional.design import Design, column_list, locate
from mixzoo.models.families.gaussian import moments
from mixzoo.models.families.gaussian.base import (
    VARIANCE_FLOOR,
    learned_kappa,
    learned_scale,
    location_and_spread,
    namespace,
)


class Regression(ConjugateFamily):
    """y ~ N(βᵀx, σ²), with each component's own coefficients and noise.

    With y and x standardised, σ² ~ InverseGamma(dof / 2, scale / 2) and β ~ N(0, σ² I / kappa).
    Densities are of the response given the predictors, which may be numbers or categories but not
    missing. Reports ``coefficients``, the intercept first, and ``noise``, which is σ.

    Parameters
    ----------
    response : str or int
        The column to predict, by name or position.
    predictors : list
        The columns that predict it. ``mixzoo.fit`` leaves out any others.
    kappa, scale : float, optional
        In standardised units. By default both are learned.
    dof : float
        The prior's degrees of freedom.

    Examples
    --------
    >>> Regression("mass", ["length", "sex"])
    Regression(response='mass', predictors=('length', 'sex'), dof=4.0)
    """

    static = (*Family.static, "response", "predictors", "positions")
    positions: tuple[int, ...]  # of the response, and then of the predictors
    design: Design
    centre: Scalar
    unit: Scalar

    may_share_columns = True  # its predictors, as in a vector autoregression

    def __init__(
        self,
        response: Hashable,
        predictors: str | int | Iterable[Hashable],
        kappa: float | None = None,
        dof: float = 4.0,
        scale: Numbers | None = None,
    ) -> None:
        self.response, self.predictors = response, column_list("predictors", predictors)
        if response in self.predictors:
            raise ValueError(f"Column {response!r} cannot be both the response and a predictor.")
        self.kappa = checks.positive_number("kappa", kappa, optional=True)
        self.scale = checks.positive_number("scale", scale, optional=True)
        self.dof = checks.positive_number("dof", dof)

    def wanted(self) -> list[Hashable]:
        return [self.response, *self.predictors]

    def given(self, names: checks.Names) -> list[bool]:
        (response,) = locate([self.response], names, "response")
        return [d != response for d in range(len(names))]

    def conditions(self) -> Bool[np.ndarray, " dim"]:
        return np.arange(self.dim) != self.positions[0]

    def prepare(self, X: Rows, names: checks.Names) -> Self:
        y, *x = positions = locate([self.response], names, "response") + locate(
            self.predictors, names, "predictor"
        )
        if len(positions) < self.dim:
            raise ValueError(
                "Regression has no use for column "
                f"{next(n for d, n in enumerate(names) if d not in positions)!r}. Drop it."
            )
        design = Design(
            X[:, x],
            [names[d] for d in x],
            self.levels[x].tolist(),
            "predictor",
            take(self.whole, x),
        )
        centre, unit = location_and_spread(X[:, [y]], take(self.whole, [y]))
        scale = Hyper("relative_scale", np.full(1, self.scale or 1.0))
        if self.scale is None:
            scale = learned_scale((X[:, [y]] - centre) / unit, max(self.dof - 2, 1))
        return self.replace(
            positions=tuple(positions),
            design=design,
            centre=centre.reshape(()),
            unit=unit.reshape(()),
            kappa=learned_kappa(self.kappa),
            scale=scale,
        )

    def encode(self, X: Values) -> Values:
        return namespace(X).where(self.conditions(), X, (X - self.centre) / self.unit)

    def decode(self, X: Values) -> Values:
        return namespace(X).where(self.conditions(), X, self.centre + self.unit * X)

    def log_jacobian(self, X: Rows) -> PerRow:
        y = X[:, self.positions[0]]
        return -((y == y) * namespace(self.unit).log(self.unit))

    def _split(self, X: Rows) -> tuple[Float[Array, "rows width"], PerRow]:
        return self.design(X[:, np.array(self.positions[1:], int)]), X[:, self.positions[0]]

    def features(self, X: Rows) -> Features:
        """The products of (1, x, y), or nothing where y is missing."""
        x, y = self._split(X)
        return ~jnp.isnan(y)[:, None] * moments.products(
            jnp.column_stack([x[:, 1:], jnp.nan_to_num(y)])
        )

    def _solve(
        self, stats: Stats, ridge: Scalar | float
    ) -> tuple[Matrices, Float[Array, "slots width"], PerSlot]:
        """The root of (XᵀX + ridge)⁻¹, the coefficients, and the sum of squares that is left."""
        M = moments.unpack(stats, self.design.width)
        root = la.inverse_root(
            M[:, :-1, :-1] + jnp.reshape(ridge, (-1, 1, 1)) * jnp.eye(self.design.width)
        )
        white = (M[:, :-1, -1:] * root).sum(1)
        return (
            root,
            (root * white[:, None]).sum(-1),
            jnp.maximum(M[:, -1, -1] - (white**2).sum(-1), 0),
        )

    def posterior(
        self, stats: Stats
    ) -> tuple[Matrices, Float[Array, "slots width"], PerSlot, PerSlot]:
        root, mean, squares = self._solve(stats, self.kappa.value)
        return root, mean, self.dof + stats[:, 0], self.scale.value + squares

    def log_marginal(self, stats: Stats) -> PerSlot:
        def log_normaliser(dof: Values | float, scale: Values) -> Values:
            return gammaln(dof / 2) - dof / 2 * jnp.log(np.pi * scale)

        root, _, dof, scale = self.posterior(stats)
        volume = la.log_det(root) + self.design.width / 2 * jnp.log(self.kappa.value)
        return volume + log_normaliser(dof, scale) - log_normaliser(self.dof, self.scale.value)

    def log_predictive(self, cache: Stats, X: Rows) -> Scores:
        (root, mean, dof, scale), (x, y) = self.posterior(cache), self._split(X)
        width = scale * (1 + (jnp.einsum("ni,kij->nkj", x, root) ** 2).sum(-1))
        tails = (dof + 1) / 2 * jnp.log1p((y[:, None] - x @ mean.T) ** 2 / width)
        density = gammaln((dof + 1) / 2) - gammaln(dof / 2) - jnp.log(np.pi * width) / 2 - tails
        return jnp.where(jnp.isnan(y)[:, None], 0.0, density)

    def log_likelihood(self, params: Params, X: Rows) -> Scores:
        (x, y), precision = self._split(X), params["precisions"]
        squares = (jnp.nan_to_num(y)[:, None] - x @ params["slopes"].T) ** 2
        return ~jnp.isnan(y)[:, None] * (jnp.log(precision) - la.LOG_2PI - precision * squares) / 2

    def draw(self, key: Key, stats: Stats) -> Params:
        precision_key, slope_key = jax.random.split(key)
        root, mean, dof, scale = self.posterior(stats)
        precision = jnp.maximum(jnp.exp(log_gamma(precision_key, dof / 2)), 1e-30) * 2 / scale
        noise = (root * jax.random.normal(slope_key, mean.shape)[:, None]).sum(-1)
        return {"slopes": mean + noise / jnp.sqrt(precision)[:, None], "precisions": precision}

    def estimate(self, stats: Stats) -> Params:
        _, mean, dof, scale = self.posterior(stats)
        return {"slopes": mean, "precisions": dof / scale}

    def _evidence(
        self, params: Params, used: SlotMask, extra: Values | float = 0.0
    ) -> tuple[Evidence, Evidence]:
        precision, half = params["precisions"], used.sum() / 2
        distances = precision * (params["slopes"] ** 2).sum(-1) + extra
        kappa = half * self.design.width, distances.sum(where=used) / 2
        return kappa, (half * self.dof, precision.sum(where=used) / 2)

    def draw_hyperparameters(self, key: Key, params: Params, used: SlotMask) -> Self:
        kappa, scale = draw_together(key, (self.kappa, self.scale), self._evidence(params, used))
        return self.replace(kappa=kappa, scale=scale)

    def fit_hyperparameters(self, stats: Stats, used: SlotMask) -> Self:
        kappa, scale = self._evidence(
            self.estimate(stats), used, (self.posterior(stats)[0] ** 2).sum((1, 2))
        )
        return self.replace(kappa=self.kappa.maximise(*kappa), scale=self.scale.maximise(*scale))

    def maximum_likelihood(self, stats: Stats) -> Params:
        n = stats[:, 0] + 1e-300
        _, mean, squares = self._solve(stats / n[:, None], 1e-12)
        return {"slopes": mean, "precisions": 1 / jnp.maximum(squares, VARIANCE_FLOOR)}

    def on_floor(self, params: Params) -> SlotMask:
        return params["precisions"] > 0.99 / VARIANCE_FLOOR

    def n_parameters(self, n_components: int) -> int:
        return n_components * (self.design.width + 1)

    def coordinates(self, X: Rows) -> Float[Array, "rows coordinates"]:
        x, y = self._split(np.asarray(X))
        seen = ~np.isnan(y)
        return (y - x @ np.linalg.lstsq(x[seen], y[seen], rcond=None)[0])[:, None]

    def start(self, X: Rows, n_components: int, rng: np.random.Generator) -> Labels:
        """The best of a few tries at k-means with lines for centres, each from random rows."""
        x, y = self._split(np.asarray(X))
        some = rng.permutation(np.flatnonzero(~np.isnan(y)))[:1000]

        def gaps(lines: Values, rows: Any) -> Scores:
            return np.abs(np.nan_to_num(y[rows])[:, None] - x[rows] @ lines.T)

        def attempt() -> Values:
            members = list(rng.choice(some, (n_components, self.design.width + 1)))
            for _ in range(4):
                lines = np.array([np.linalg.lstsq(x[own], y[own])[0] for own in members])
                nearest = gaps(lines, some).argmin(1)
                members = [some[nearest == k] for k in range(n_components)]
            return lines

        best = min((attempt() for _ in range(6)), key=lambda lines: gaps(lines, some).min(1).sum())
        return gaps(best, slice(None)).argmin(1)

    def sample_prior(self, n_components: int) -> Params:
        gamma = dist.Gamma(self.dof / 2, self.scale.value / 2).expand((n_components,))
        precision = numpyro.sample("precisions", gamma.to_event(1))
        sd = (self.kappa.value * precision[:, None]) ** -0.5 * jnp.ones(self.design.width)
        return {
            "slopes": numpyro.sample("slopes", dist.Normal(0.0, sd).to_event(2)),
            "precisions": precision,
        }

    def replayable(self, n_components: int) -> tuple[Self, dict[str, StandIn]]:
        intercept = np.arange(self.design.width) == 0
        line = ChangeOfUnits.linear(
            self.unit * self.design.to_data_units(), intercept * self.centre
        )
        noise = ChangeOfUnits.scaling(self.unit**-2.0)
        return self, {"slopes": line.at("betas"), "precisions": noise.at("noise_precisions")}

    def fill(self, key: Key, params: Params, labels: Labels, X: Rows) -> Rows:
        line = (self._split(X)[0] * params["slopes"][labels]).sum(-1)
        y = line + jax.random.normal(key, line.shape) / jnp.sqrt(params["precisions"][labels])
        return jnp.where(jnp.isnan(X), y[:, None], X)

    def sample_rows(self, key: Key, params: Params, labels: Labels) -> Rows:
        """At predictors of 0. New rows at real predictors come from :meth:`fill`."""
        return self.fill(
            key,
            params,
            labels,
            jnp.tile(jnp.where(self.conditions(), 0.0, jnp.nan), (len(labels), 1)),
        )

    def report(self, params: Params) -> Params:
        coefficients = self.design.in_data_units(self.unit * params["slopes"])
        first = np.arange(self.design.width) == 0
        return {
            "coefficients": coefficients + first * self.centre,
            "noise": self.unit / jnp.sqrt(params["precisions"]),
        }

    def axes(self, names: checks.Names) -> dict[str, Coordinates]:
        return {"coefficients": {"term": self.design.terms()}, "noise": {}}
