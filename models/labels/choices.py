"""The chance of each label in each of several *contexts*, with a prior on those chances.

A Markov chain's contexts are the state before and the start. A hierarchy's are its units.
"""

from abc import ABC, abstractmethod
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jaxtyping import Float

from mixzoo.models.core.arrays import Array, Counts, Key, Params, PerSlot, Rows, Scalar, Values
from mixzoo.models.core.distributions import LogitBeta
from mixzoo.models.core.module import Module
from mixzoo.models.core.random import log_dirichlet
from mixzoo.models.labels.base import Tallies
from mixzoo.models.labels.recursions import stationary
from mixzoo.models.weights.base import ExplicitWeights, Weights
from mixzoo.models.weights.sticks import log_weights_of_sticks, sum_after

SITE = "gate/sticks"
STATIONARY_STEPS = 12  # of the M step of a stationary chain

Table = Float[Array, "contexts clusters"]
Tables = Float[Array, "#rows contexts clusters"]  # one for all the rows, or one for each


class Choices(Module, ABC):
    """``chosen`` holds how often each label was chosen in each context, in the shape of ``log_p``.

    The other methods are those of ``LabelPrior``.
    """

    @abstractmethod
    def log_p(self, phi: Params, X: Rows) -> Tables: ...

    @abstractmethod
    def sample_prior(self, weights: ExplicitWeights) -> Params: ...

    @abstractmethod
    def sites(self, weights: ExplicitWeights, counts: Counts, phi: Params) -> Params: ...

    @abstractmethod
    def start(self, chosen: Table) -> Tallies: ...

    @abstractmethod
    def tally(self, phi: Params, X: Rows, chosen: Tables) -> Tallies: ...

    @abstractmethod
    def estimate(self, tallies: Tallies) -> Params: ...

    @abstractmethod
    def n_parameters(self) -> int: ...

    def seated(self, key: Key, phi: Params, chosen: Tables, n_rows: int) -> tuple[Self, Counts]:
        """Without a hierarchy, the top level sees nothing."""
        return self, jnp.zeros(chosen.shape[-1])

    @abstractmethod
    def draw(
        self, key: Key, phi: Params, log_weights: PerSlot, X: Rows, chosen: Tables
    ) -> Params: ...

    def average(self, phi: Params) -> Table:
        """The chances, averaged over the fitted rows."""
        return jnp.exp(self.log_p(phi, np.zeros((0, 0)))[0])


def n_explicit(weights: Weights, prior: str) -> int:
    """The number of components of the top level, which a Dirichlet process is cut off at."""
    explicit = weights.truncated() if hasattr(weights, "truncated") else weights
    if not isinstance(explicit, ExplicitWeights):
        raise TypeError(f"{prior} needs Dirichlet or DirichletProcess weights, not {weights!r}.")
    return explicit.size


def sample_dirichlets(concentration: Table) -> Table:
    """A NumPyro site for the log of a Dirichlet vector in each context, as broken sticks."""
    if concentration.shape[1] == 1:
        return jnp.zeros(concentration.shape)
    prior = LogitBeta(concentration[:, :-1], sum_after(concentration)[:, :-1])
    return log_weights_of_sticks(numpyro.sample(SITE, prior.to_event(2)))


def dirichlet_sites(log_table: Table) -> Params:
    p = jnp.exp(log_table) + 1e-12
    return {SITE: jnp.log(p / sum_after(p))[:, :-1]} if p.shape[1] > 1 else {}


def log_shares(chosen: Table) -> Table:
    """By maximum likelihood. A context that never arose gets the shares of all the others."""
    chosen = chosen + 1e-100 * (chosen.sum(0) + 1e-100)
    return jnp.log(chosen / chosen.sum(1, keepdims=True))


class Free(Choices):
    """Each context has its own Dirichlet prior."""

    def __init__(self, concentration: Table) -> None:
        self.concentration = concentration

    def log_p(self, phi: Params, X: Rows) -> Tables:
        return phi["log_table"][None]

    def sample_prior(self, weights: ExplicitWeights) -> Params:
        return {"log_table": sample_dirichlets(self.concentration)}

    def sites(self, weights: ExplicitWeights, counts: Counts, phi: Params) -> Params:
        return dirichlet_sites(phi["log_table"])

    def start(self, chosen: Table) -> Tallies:
        return {"chosen": chosen}

    def tally(self, phi: Params, X: Rows, chosen: Tables) -> Tallies:
        return {"chosen": chosen[0]}

    def estimate(self, tallies: Tallies) -> Params:
        return {"log_table": log_shares(tallies["chosen"])}

    def n_parameters(self) -> int:
        return self.concentration.size - len(self.concentration)

    def draw(self, key: Key, phi: Params, log_weights: PerSlot, X: Rows, chosen: Tables) -> Params:
        return {"log_table": log_dirichlet(key, self.concentration + chosen[0])}


class Stationary(Free):
    """A chain's moves. Its start, which is the last context, follows from them."""

    def log_p(self, phi: Params, X: Rows) -> Tables:
        return _with_start(phi["log_table"])[None]

    def start(self, chosen: Table) -> Tallies:
        return self.tally({"log_table": log_shares(chosen[:-1])}, np.zeros((0, 0)), chosen[None])

    def tally(self, phi: Params, X: Rows, chosen: Tables) -> Tallies:
        return {"chosen": chosen[0], "present": chosen.sum() * phi["log_table"]}

    def estimate(self, tallies: Tallies) -> Params:
        """The starts spoil the closed form. So it climbs, by steps that have it as a limit."""
        chosen = tallies["chosen"]
        height = jax.value_and_grad(lambda a: (chosen * _with_start(jax.nn.log_softmax(a))).sum())

        def climb(_: int, carry: tuple[Table, Scalar, Table, Scalar]) -> tuple:
            here, best, step, length = carry
            there = jax.nn.log_softmax(here + length * step)
            value, slope = height(there)
            # Without the starts, this ratio would take the moves straight to their shares.
            expected = jnp.exp(there) * chosen[:-1].sum(1, keepdims=True) + 1e-200
            ratio = (expected + slope.clip(min=0)) / expected / (1 - slope.clip(max=0) / expected)
            better = there, value, jnp.log(ratio).clip(-3, 3), jnp.minimum(2 * length, 1.0)
            worse = here, best, step, length / 4
            return jax.tree.map(lambda a, b: jnp.where(value >= best, a, b), better, worse)

        present = tallies["present"] / chosen.sum()
        start = present, jnp.full((), -jnp.inf), 0 * present, jnp.ones(())
        return {"log_table": jax.lax.fori_loop(0, STATIONARY_STEPS, climb, start)[0]}

    def draw(self, key: Key, phi: Params, log_weights: PerSlot, X: Rows, chosen: Tables) -> Params:
        """Each state's moves are proposed as if there were no starts, which then decide."""
        proposal_key, accept_key = jax.random.split(key)
        proposals = log_dirichlet(proposal_key, self.concentration + chosen[0, :-1])
        thresholds = jnp.log(jax.random.uniform(accept_key, (1 + len(proposals),)))

        def step(k: Values, carry: tuple[Table, Scalar]) -> tuple[Table, Scalar]:
            there = jnp.where(jnp.arange(len(proposals))[:, None] == k, proposals, carry[0])
            height = chosen[0, -1] @ _with_start(there)[-1]
            accept = thresholds[k + 1] < height - carry[1]
            return jnp.where(accept, there, carry[0]), jnp.where(accept, height, carry[1])

        start = phi["log_table"], jnp.full((), -jnp.inf)  # the first step only finds its height
        return {"log_table": jax.lax.fori_loop(-1, len(proposals), step, start)[0]}


def _with_start(log_moves: Table) -> Table:
    shares = stationary(jnp.exp(log_moves))
    return jnp.vstack([log_moves, jnp.log(shares + jnp.finfo(shares.dtype).tiny ** 0.5)])
