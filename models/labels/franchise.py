"""Contexts whose weights are drawn around common ones: the Chinese restaurant franchise.

With top-level weights β, context j has the weights π_j ~ Dirichlet(c β + κ_j), where κ_j is any
stickiness (Teh, Jordan, Beal and Blei, 2006; Fox, Sudderth, Jordan and Willsky, 2011).

With π summed out, a context's i-th choice of label k has the chance c β_k + κ_jk + i, up to a
constant. It *opens a table* if it is owed to the first term. The tables are all that the top level
sees, as if they were rows, and given them β and c have conjugate updates.
"""

from typing import Any, Self

import jax
import jax.numpy as jnp
from numpyro.distributions import Gamma

from mixzoo.models.core import checks
from mixzoo.models.core.arrays import Counts, Key, Params, PerSlot, Rows
from mixzoo.models.core.hyper import Hyper
from mixzoo.models.core.random import log_dirichlet, logit_beta
from mixzoo.models.core.shortcuts.gamma import log_gamma
from mixzoo.models.labels.base import Tallies
from mixzoo.models.labels.choices import (
    Free,
    Table,
    Tables,
    dirichlet_sites,
    log_shares,
    sample_dirichlets,
)
from mixzoo.models.weights.base import ExplicitWeights

SHAPE, RATE = 1.0, 0.1  # of the Gamma prior on a concentration that is left to be learned


def check_concentration(value: Any) -> Any:
    if isinstance(value, Gamma):
        checks.positive_number("the shape of concentration's Gamma prior", value.concentration)
        checks.positive_number("the rate of concentration's Gamma prior", value.rate)
        return value
    return checks.positive_number("concentration", value, optional=True)


class Franchise(Free):
    """Under EM, which has no priors, each context's weights are simply free."""

    def __init__(self, concentration: float | Gamma | None, stickiness: Table) -> None:
        shape, rate = SHAPE, RATE
        if isinstance(concentration, Gamma):
            shape, rate = float(concentration.concentration), float(concentration.rate)
        self.closeness = Hyper("concentration", shape / rate, rate=rate, shape=shape)
        if isinstance(concentration, float):
            self.closeness = Hyper("concentration", concentration)
        self.stickiness = stickiness

    def _around(self, log_top: PerSlot) -> Table:
        tiny = jnp.finfo(log_top.dtype).tiny ** 0.5
        return self.closeness.value * jnp.exp(log_top) + tiny + self.stickiness

    def _phi(self, log_table: Table, log_top: PerSlot) -> Params:
        closeness = jnp.asarray(self.closeness.value)
        return {"log_table": log_table, "log_top": log_top, "closeness": closeness}

    def sample_prior(self, weights: ExplicitWeights) -> Params:
        log_top = weights.sample_prior()
        return self._phi(sample_dirichlets(self._around(log_top)), log_top)

    def sites(self, weights: ExplicitWeights, counts: Counts, phi: Params) -> Params:
        return weights.sites(counts) | dirichlet_sites(phi["log_table"])

    def estimate(self, tallies: Tallies) -> Params:
        chosen = tallies["chosen"]
        return self._phi(log_shares(chosen), log_shares(chosen.sum(0, keepdims=True))[0])

    def n_parameters(self) -> int:
        return self.stickiness.size - len(self.stickiness)

    def seated(self, key: Key, phi: Params, chosen: Tables, n_rows: int) -> tuple[Self, Counts]:
        """The number of tables of each label, and then the concentration."""
        table_key, share_key, gamma_key = jax.random.split(key, 3)
        counts, c = chosen[0].ravel(), self.closeness
        ends, seat = jnp.cumsum(counts), jnp.arange(n_rows)
        cell = jnp.minimum(jnp.searchsorted(ends, seat, "right"), len(counts) - 1)
        earlier, label = seat - (ends - counts)[cell], cell % chosen.shape[-1]
        around = self._around(phi["log_top"])
        from_top = self.replace(stickiness=0.0)._around(phi["log_top"])[label]
        opens = (
            jax.random.uniform(table_key, (n_rows,)) * (around.ravel()[cell] + earlier) < from_top
        )
        tables = jnp.zeros(chosen.shape[-1]).at[label].add(opens & (seat < ends[-1]))

        # Γ(a) / Γ(a + n) is a Beta integral. Given its variable for each context, c is a Gamma.
        sizes = chosen[0].sum(1)
        log_w = jax.nn.log_sigmoid(logit_beta(share_key, around.sum(1), jnp.maximum(sizes, 1)))
        rate = c.rate - log_w.sum(where=sizes > 0)
        drawn = jnp.exp(log_gamma(gamma_key, c.shape + tables.sum())) / rate
        return self.replace(closeness=c.set(drawn)), tables

    def draw(self, key: Key, phi: Params, log_weights: PerSlot, X: Rows, chosen: Tables) -> Params:
        return self._phi(log_dirichlet(key, self._around(log_weights) + chosen[0]), log_weights)
