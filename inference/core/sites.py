"""The NumPyro model that NUTS and SVI work on, and its translation to and from their vectors."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpyro
from jax.scipy.special import logsumexp
from jaxtyping import Int, Shaped

from mixzoo.inference.core.empirical_bayes import SETTLING, settle
from mixzoo.inference.core.records import Draw
from mixzoo.inference.core.rows import count, draw_labels, weighted_sums
from mixzoo.inference.core.target import Target
from mixzoo.models.core.arrays import Array, Key, Labels, Params, Tree, take
from mixzoo.models.core.hyper import hyper_values, hypers
from mixzoo.models.families.base import ConjugateFamily
from mixzoo.models.mixture import sample_prior


class NumPyroState(NamedTuple):
    """NumPyro's own state of NUTS or SVI, as plain arrays, which a file can hold."""

    sites: Params  # values from which its layout can be built again
    leaves: list[Shaped[Array, "..."]]


def model_of(target: Target, rows: Int[Array, " batch"] | None = None) -> Callable[[], object]:
    """The mixture in working units. Given ``rows``, they stand in for all of the data."""
    X, weights = take((target.data.X, target.data.weights), slice(None) if rows is None else rows)

    def model() -> object:
        log_weights, params, parts = sample_prior(target.explicit, target.family)
        log_p = logsumexp(log_weights + target.family.log_likelihood(params, X), axis=-1)
        numpyro.factor("rows", log_p @ weights * len(target.data.X) / len(X))
        return log_weights, params, parts

    return model


def starting_values(target: Target, labels: Labels) -> Params:
    """A value for each site, estimated from the clusters of ``labels``."""
    weights, family, data = target.explicit, target.family, target.data
    slots = len(weights.active)
    counts, stats = weighted_sums(family, data, data.roughly_completed(), labels, slots)
    if family.provides(ConjugateFamily):
        family = settle(family, counts, stats, SETTLING)
    learned = {h.name: h.site_value() for h in hypers((weights, family)) if h.learned}
    return weights.sites(counts) | family.sites(family.estimate(stats)) | learned


def record(key: Key, target: Target, values: Params) -> Draw:
    """A draw from the sites' values, with the labels drawn given them."""
    log_weights, params, parts = numpyro.handlers.substitute(model_of(target), values)()
    family, slots = target.family, len(log_weights)
    labels = draw_labels(
        key,
        family,
        target.data.X,
        target.data.n_rows,
        lambda x: log_weights + family.log_likelihood(params, x),
        slots,
    )
    return Draw(count(labels, slots), log_weights, params, hyper_values(parts), labels)


def strong(tree: Tree) -> Tree:
    """``tree`` with no weak types, so that a loop's state keeps its type."""
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, jnp.result_type(leaf)), tree)
