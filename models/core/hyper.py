"""Hyperparameters, which are either fixed or learned under a Gamma prior."""

from collections.abc import Callable, Sequence
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jaxtyping import PyTree

from mixzoo.models.core.arrays import Key, Params, Scalar, Tree, Values
from mixzoo.models.core.module import Module
from mixzoo.models.core.shortcuts.gamma import log_gamma

Evidence = tuple[Values, Values]  # what is added to a Gamma prior's shape, and to its rate


def _array(value: Values | np.generic) -> Values:
    return np.asarray(value) if isinstance(value, np.generic) else value


class Hyper(Module):
    """A positive hyperparameter: ``value`` ~ Gamma(``shape``, ``rate``) above ``floor``.

    Without a ``rate`` the value is fixed. The fact is held twice: ``learned`` is static, since a
    NumPyro model must know its sites, and ``free`` is an array that the Gibbs samplers read, so
    that one compiled sampler serves fixed and learned values alike (see :func:`uniform`).
    """

    static = ("name", "learned")

    def __init__(
        self,
        name: str,
        value: Values | float,
        rate: Values | float | None = None,
        shape: float = 1.0,
        floor: Values | float = 0.0,
    ) -> None:
        self.name, self.learned = name, rate is not None
        self.free = np.bool_(self.learned)
        ones = np.ones(np.shape(value))
        self.value, self.shape, self.floor, self.rate = (
            _array(ones * part) for part in (value, shape, floor, 1.0 if rate is None else rate)
        )

    def set(self, value: Values | float) -> Self:
        return self.replace(value=jnp.where(self.free, value, self.value))

    def log_prior(self) -> Scalar:
        """The log prior density, less its normalising constant."""
        kernel = (self.shape - 1) * jnp.log(jnp.abs(self.value) + 1e-300) - self.rate * self.value
        return jnp.where(self.free, kernel.sum(), 0.0)

    def maximise(self, shape: Values, rate: Values) -> Self:
        """The mode of the conditional that :func:`draw_together` samples."""
        return self.set(jnp.maximum((self.shape + shape - 1) / (self.rate + rate), self.floor))

    def sample(self) -> Self:
        """The NumPyro site. Floors come with shape 1 only, where a cut Gamma is a shifted one."""
        if not self.learned:
            return self
        prior = dist.Gamma(self.shape, self.rate).to_event(np.ndim(self.value))
        return self.replace(value=self.floor + numpyro.sample(self.name, prior))

    def site_value(self) -> Values:
        """A value for the site of :meth:`sample` that gives about the present one."""
        return jnp.maximum(self.value - self.floor, self.value / 10)


def draw_together(key: Key, group: Sequence[Hyper], evidence: Sequence[Evidence]) -> list[Hyper]:
    """Gibbs updates, given for each a (shape, rate): a likelihood of value^shape exp(-rate value).

    A draw from the Gamma conditional is kept if it clears the floor. A slice step follows, which
    keeps the value moving when nearly all of the conditional lies below the floor.
    """
    rows = [
        (h.value, h.floor, h.shape + more[0], h.rate + more[1])
        for h, more in zip(group, evidence, strict=True)
    ]
    value, floor, shape, rate = (jnp.hstack(column) for column in zip(*rows, strict=True))
    gamma_key, slice_key = jax.random.split(key)
    proposal = jnp.exp(log_gamma(gamma_key, shape)) / rate
    value = jnp.where(proposal > floor, proposal, value)
    u = 1 - jax.random.uniform(slice_key, (2, len(shape)))
    top = value - jnp.log(u[0]) / rate
    low = (floor / top) ** shape
    value = top * (low + u[1] * (1 - low)) ** (1 / shape)
    pieces = jnp.split(value, np.cumsum([np.size(h.value) for h in group])[:-1])
    return [h.set(piece.reshape(np.shape(h.value))) for h, piece in zip(group, pieces, strict=True)]


def _is_hyper(node: object) -> bool:
    return isinstance(node, Hyper)


def map_hypers(function: Callable[[Hyper], Hyper], tree: Tree) -> Tree:
    return jax.tree.map(lambda x: function(x) if _is_hyper(x) else x, tree, is_leaf=_is_hyper)


def hypers(tree: PyTree) -> list[Hyper]:
    return [leaf for leaf in jax.tree.leaves(tree, is_leaf=_is_hyper) if _is_hyper(leaf)]


def hyper_values(tree: PyTree) -> Params:
    return {hyper.name: hyper.value for hyper in hypers(tree)}


def with_hyper_values(tree: Tree, values: Params) -> Tree:
    return map_hypers(lambda h: h.replace(value=values.get(h.name, h.value)), tree)


def uniform(tree: Tree) -> Tree:
    """``tree`` with nothing static left to tell fixed hyperparameters from learned ones."""
    return map_hypers(lambda hyper: hyper.replace(learned=True), tree)
