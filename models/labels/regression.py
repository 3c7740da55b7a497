"""Multinomial logits: the chance of each label as a function of a row's covariates.

There may be several, one for each *context* that a label can be chosen in, such as the state that
a Markov chain is leaving. ``slopes`` are [..., clusters, width], with any contexts first.
"""

from collections.abc import Hashable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jaxtyping import Float

from mixzoo.models.core import linalg as la
from mixzoo.models.core.arrays import Array, Counts, Key, Params, PerSlot, Rows, Values, take
from mixzoo.models.core.checks import Names
from mixzoo.models.core.module import Module
from mixzoo.models.core.replay import ChangeOfUnits, StandIn
from mixzoo.models.families.base import Moments
from mixzoo.models.families.conditional.design import Design, locate
from mixzoo.models.labels.base import Tallies
from mixzoo.models.labels.choices import Choices, Table, Tables
from mixzoo.models.weights.base import ExplicitWeights

SITE = "gate/slopes"  # a mixture of experts calls this part its gate
SEPARATED = 7.0  # logits: for a level, or for one sd of a number
MOST_TYPICAL = 5000  # rows over which the reported probabilities are averaged
METROPOLIS_STEPS = 2

Slopes = Float[Array, "*contexts clusters width"]
Chosen = Float[Array, "rows *contexts clusters"]  # how often each row made each choice


class Logits(Module):
    """Covariates are standardised, and each coefficient has a normal prior of sd ``scale``."""

    static = ("columns",)

    def __init__(
        self,
        covariates: Sequence[Hashable],
        scale: float,
        X: Rows,
        names: Names,
        levels: Sequence[int],
        whole: Moments | None,
    ) -> None:
        self.scale, columns = scale, locate(covariates, names, "covariate")
        self.columns, own = tuple(columns), [names[d] for d in columns]
        sizes = [int(levels[d]) for d in columns]
        self.design = Design(X[:, columns], own, sizes, "covariate", take(whole, columns))
        rows = np.asarray(self.design(X[:, columns]))
        evenly = np.linspace(0, len(X) - 1, min(len(X), MOST_TYPICAL)).round().astype(int)
        self.typical = rows[np.lexsort(rows.T)][evenly]

    def rows(self, X: Rows) -> Float[Array, "rows width"]:
        return self.design(X[:, np.array(self.columns)])

    def log_p(self, slopes: Slopes, x: Float[Array, "rows width"]) -> Chosen:
        return jax.nn.log_softmax(jnp.tensordot(x, slopes, (1, -1)))

    def sample_prior(self, shape: tuple[int, ...]) -> Slopes:
        prior = dist.Normal(0.0, self.scale).expand((*shape, self.design.width))
        return numpyro.sample(SITE, prior.to_event(len(shape) + 1))

    def stand_ins(self) -> dict[str, StandIn]:
        return {SITE: ChangeOfUnits.linear(self.design.to_data_units()).at("gate/betas")}

    def _derivatives(self, slopes: Slopes, x: Values, chosen: Chosen) -> tuple[Slopes, Values]:
        """The log-likelihood's gradient, and minus its Hessian as a matrix for each context."""
        p, size = jnp.exp(self.log_p(slopes, x)), slopes.shape[-2] * slopes.shape[-1]
        expected = chosen.sum(-1, keepdims=True) * p
        spread = expected[..., None] * (np.eye(p.shape[-1]) - p[..., None, :])
        hessian = jnp.tensordot(spread, la.outer(x), (0, 0)).swapaxes(-3, -2)
        gradient = jnp.tensordot(chosen - expected, x, (0, 0))
        return gradient, hessian.reshape(*slopes.shape[:-2], size, size)

    # The M step has no closed form, so the tallies are those of one step of Newton's method.

    def tally(self, slopes: Slopes, x: Float[Array, "rows width"], chosen: Chosen) -> Tallies:
        gradient, hessian = self._derivatives(slopes, x, chosen)
        total = chosen.sum()
        return {"total": total, "slopes": total * slopes, "gradient": gradient, "hessian": hessian}

    def start(self, log_p: Float[Array, "*contexts clusters"]) -> Tallies:
        """Tallies that give these log probabilities, whatever the covariates."""
        intercepts = log_p - log_p.mean(-1, keepdims=True)
        slopes = intercepts[..., None] * np.eye(self.design.width)[0]
        size = slopes.shape[-2] * slopes.shape[-1]
        hessian = jnp.zeros((*log_p.shape[:-1], size, size))
        return {"total": jnp.ones(()), "slopes": slopes, "gradient": 0 * slopes, "hessian": hessian}

    def estimate(self, tallies: Tallies) -> Slopes:
        """Damped so that it cannot fall: the Hessian changes boundedly along it (Bach, 2010)."""
        slopes, gradient, hessian = (
            tallies[name] / (tallies["total"] + 1e-300)
            for name in ("slopes", "gradient", "hessian")
        )
        root = la.inverse_root(hessian + 1e-10 * jnp.eye(hessian.shape[-1]))
        step = _coloured(root, _whitened(root, gradient))
        step -= step.mean(-2, keepdims=True)
        reach = 2 * (jnp.abs(step) @ self.design.reach).max(-1)[..., None, None] + 1e-12
        return slopes + step * jnp.log1p(reach) / reach

    def draw(
        self, key: Key, slopes: Slopes, x: Float[Array, "rows width"], chosen: Chosen
    ) -> Slopes:
        """Metropolis steps towards the posterior's normal approximation (Gamerman, 1997).

        A step of length 1 draws afresh from it. Shorter ones also work where it is a poor one.
        """
        precision = self.scale**-2.0

        def measure(slopes: Slopes) -> Params:
            gradient, hessian = self._derivatives(slopes, x, chosen)
            root = la.inverse_root(hessian + precision * jnp.eye(hessian.shape[-1]))
            height = (chosen * self.log_p(slopes, x)).sum((0, -1))
            height -= precision * (slopes**2).sum((-2, -1)) / 2
            pull = _whitened(root, gradient - precision * slopes)
            return {"slopes": slopes, "height": height, "root": root, "pull": pull}

        def step(here: Params, key: Key) -> tuple[Params, None]:
            length_key, noise_key, accept_key = jax.random.split(key, 3)
            length = 0.05 ** (jax.random.uniform(length_key) ** 3)
            drift = 1 - jnp.sqrt(1 - length**2)
            noise = jax.random.normal(noise_key, slopes.shape)
            move = _coloured(here["root"], drift * here["pull"] + length * noise)
            there = measure(here["slopes"] + move)
            undone = _coloured(la.invert_upper(there["root"]), -move)
            back = (undone - drift * there["pull"]) / length
            log_ratio = there["height"] - here["height"] + (noise**2 - back**2).sum((-2, -1)) / 2
            log_ratio += la.log_det(here["root"]) - la.log_det(there["root"])
            accept = jnp.log(jax.random.uniform(accept_key, log_ratio.shape)) < log_ratio
            return jax.tree.map(lambda a, b: jnp.where(accept.T, a.T, b.T).T, there, here), None

        keys = jax.random.split(key, METROPOLIS_STEPS)
        return jax.lax.scan(step, measure(slopes), keys)[0]["slopes"]

    def average(self, slopes: Slopes) -> Float[Array, "*contexts clusters"]:
        """The probabilities, averaged over the fitted rows."""
        return jnp.exp(self.log_p(slopes, self.typical)).mean(0)

    def separating(self, log_odds: Float[np.ndarray, "*contexts clusters width"]) -> list[Hashable]:
        """The covariates whose maximum-likelihood effect is running off to infinity."""
        ranges = np.ptp(log_odds, axis=-2).reshape(-1, self.design.width).max(0)
        effects = zip(self.design.sources, ranges[1:], self.design.unit, strict=True)
        found = [
            self.design.names[d]
            for (d, level), effect, unit in effects
            if effect * (1 if level else unit) > SEPARATED
        ]
        return list(dict.fromkeys(found))


class LogitChoices(Choices):
    """A logit in each context of a chain. The start of a lone series has only an intercept."""

    static = ("shape", "lone")

    def __init__(self, logits: Logits, shape: tuple[int, int], lone: bool) -> None:
        self.logits, self.shape, self.lone = logits, shape, lone

    def slopes(self, phi: Params) -> Slopes:
        slopes = jnp.asarray(phi["slopes"])
        return slopes.at[-1, :, 1:].set(0.0) if self.lone else slopes

    def _rows(self, X: Rows) -> Float[Array, "rows width"]:
        """The rows are in order, so the first is that start."""
        x = jnp.asarray(self.logits.rows(X))
        return x.at[0, 1:].set(0.0) if self.lone else x

    def log_p(self, phi: Params, X: Rows) -> Tables:
        return self.logits.log_p(self.slopes(phi), self.logits.rows(X))

    def sample_prior(self, weights: ExplicitWeights) -> Params:
        return {"slopes": self.logits.sample_prior(self.shape)}

    def sites(self, weights: ExplicitWeights, counts: Counts, phi: Params) -> Params:
        return {SITE: phi["slopes"]}

    def start(self, chosen: Table) -> Tallies:
        return self.logits.start(jnp.log(chosen))

    def tally(self, phi: Params, X: Rows, chosen: Tables) -> Tallies:
        return self.logits.tally(phi["slopes"], self._rows(X), chosen)

    def estimate(self, tallies: Tallies) -> Params:
        return {"slopes": self.logits.estimate(tallies)}

    def n_parameters(self) -> int:
        width = self.logits.design.width
        return (self.shape[1] - 1) * (self.shape[0] * width - self.lone * (width - 1))

    def draw(self, key: Key, phi: Params, log_weights: PerSlot, X: Rows, chosen: Tables) -> Params:
        return {"slopes": self.logits.draw(key, phi["slopes"], self._rows(X), chosen)}

    def average(self, phi: Params) -> Table:
        return self.logits.average(self.slopes(phi))


def _whitened(root: Values, gradient: Slopes) -> Slopes:
    flat = gradient.reshape(*root.shape[:-1], 1)
    return (root * flat).sum(-2).reshape(gradient.shape)


def _coloured(root: Values, white: Slopes) -> Slopes:
    flat = white.reshape(*root.shape[:-2], 1, -1)
    return (root * flat).sum(-1).reshape(white.shape)
