"""The curvature of a mixture's log density in its parameters, estimated from the rows' scores.

The sum of the scores' outer products estimates Fisher's information (Berndt, Hall, Hall and
Hausman, 1974). It needs no second derivatives, it is never negative, and it follows any linear
change of the parameters, so columns may be in any units.

Given the labels, two clusters' own parameters meet only through the shared ones. So the matrix has
a block for each cluster, bordered by the shared parameters, and a Schur complement solves it.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Float

from mixzoo.models.core import linalg as la
from mixzoo.models.core.arrays import Array, Key, Scalar

Own = Float[Array, "slots own"]
Shared = Float[Array, " shared"]
Blocks = Float[Array, "slots own+shared own+shared"]
RIDGE = 1e-9  # of the diagonal: enough to factorise a block with fewer rows than parameters


class Position(NamedTuple):
    """Every cluster's own unconstrained parameters, and the shared ones. Also a step or a slope."""

    own: Own
    shared: Shared

    @classmethod
    def of_slopes(cls, slopes: Float[Array, "slots own+shared"], n_own: int) -> "Position":
        """The gradient of a sum over the clusters, from that of each term."""
        return cls(slopes[:, :n_own], slopes[:, n_own:].sum(0))

    def joined(self) -> Float[Array, "slots own+shared"]:
        return jnp.hstack([self.own, jnp.tile(self.shared, (len(self.own), 1))])

    def plus(self, step: "Position", times: Scalar | float = 1.0) -> "Position":
        return Position(self.own + times * step.own, self.shared + times * step.shared)

    def dot(self, other: "Position") -> Scalar:
        return (self.own * other.own).sum() + (self.shared * other.shared).sum()


def inverse_root(matrices: Float[Array, "*stack size size"]) -> Float[Array, "*stack size size"]:
    """R with R Rᵀ = A⁻¹, for matrices that may be singular and of any scale."""
    if not matrices.size:
        return matrices
    unit = jnp.sqrt(jnp.maximum(la.diagonal(matrices), 1e-200))
    correlations = matrices / unit[..., None] / unit[..., None, :]
    identity = jnp.eye(matrices.shape[-1])
    return la.inverse_root(jnp.where(identity, 1 + RIDGE, correlations)) / unit[..., None]


class Information(NamedTuple):
    """The factors of the bordered matrix."""

    own_roots: Float[Array, "slots own own"]  # of each block's inverse
    regression: Float[Array, "slots own shared"]  # how own parameters follow the shared ones
    shared_root: Float[Array, "shared shared"]  # of the inverse of the Schur complement

    @classmethod
    def of(cls, blocks: Blocks, n_own: int) -> "Information":
        """From each cluster's matrix over its own parameters and then the shared ones."""
        roots, border = inverse_root(blocks[:, :n_own, :n_own]), blocks[:, :n_own, n_own:]
        whitened = roots.mT @ border
        complement = (blocks[:, n_own:, n_own:] * (1 + RIDGE) - whitened.mT @ whitened).sum(0)
        return cls(roots, -roots @ whitened, inverse_root(complement))

    def coloured(self, white: Position) -> Position:
        """R z, where R Rᵀ is the inverse of the information."""
        shared = self.shared_root @ white.shared
        own = (self.own_roots * white.own[:, None]).sum(-1) + self.regression @ shared
        return Position(own, shared)

    def whitened(self, slope: Position) -> Position:
        """Rᵀ g."""
        total = slope.shared + (self.regression * slope.own[..., None]).sum((0, 1))
        return Position((self.own_roots * slope.own[..., None]).sum(1), total @ self.shared_root)

    def solve(self, slope: Position) -> Position:
        """The step of Fisher's scoring."""
        return self.coloured(self.whitened(slope))

    def uncoloured(self, step: Position) -> Position:
        """R⁻¹ x."""
        unexplained = step.own - self.regression @ step.shared
        own = (la.invert_upper(self.own_roots) * unexplained[:, None]).sum(-1)
        shared = (
            la.invert_upper(self.shared_root) @ step.shared if step.shared.size else step.shared
        )
        return Position(own, shared)

    def log_widths(self) -> Position:
        """Their sum is log|R|."""
        return Position(*(jnp.log(la.diagonal(R)) for R in (self.own_roots, self.shared_root)))


def white_noise(key: Key, like: Position) -> Position:
    own_key, shared_key = jax.random.split(key)
    return Position(
        jax.random.normal(own_key, like.own.shape), jax.random.normal(shared_key, like.shared.shape)
    )
