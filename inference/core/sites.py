"""The NumPyro model that NUTS and SVI work on, and its translation to and from their vectors."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpyro
from jaxtyping import Int, Shaped

from mixzoo.inference.core import labelling
from mixzoo.inference.core.empirical_bayes import SETTLING, settle
from mixzoo.inference.core.records import Draw
from mixzoo.inference.core.rows import count
from mixzoo.inference.core.target import Target
from mixzoo.models.core.arrays import Array, Key, Labels, Params, Tree, take
from mixzoo.models.core.hyper import hyper_values, hypers
from mixzoo.models.families.base import ConjugateFamily
from mixzoo.models.mixture import sample_prior


class NumPyroState(NamedTuple):
    """NumPyro's own state of NUTS or SVI, as plain arrays, which a file can hold."""

    sites: Params  # values from which its layout can be built again
    leaves: list[Shaped[Array, "..."]]


def model_of(target: Target, batch: Int[Array, " batch"] | None = None) -> Callable[[], object]:
    """The mixture in working units. A ``batch`` of observations stands in for all of them."""
    layout, chosen = target.data.layout, slice(None) if batch is None else batch
    n_observations = len(target.prior.observed(layout))
    if target.prior.by_row:  # the others need not even be scored
        layout, chosen = take(layout, chosen), slice(None)

    def model() -> object:
        phi, params, parts = sample_prior(target.explicit, target.family, target.prior)
        log_lik = target.family.log_likelihood(params, layout.X)
        log_p = target.prior.log_marginal(phi, log_lik, layout)[chosen]
        weights = target.prior.observed(layout)[chosen]
        numpyro.factor("rows", log_p @ weights * n_observations / len(weights))
        return phi, params, parts

    return model


def starting_values(target: Target, labels: Labels) -> Params:
    """A value for each site, estimated from the clusters of ``labels``."""
    weights, family, prior = target.explicit, target.family, target.prior
    counts, stats = labelling.sums(target, labels, len(weights.active))
    if family.provides(ConjugateFamily):
        family = settle(family, counts, stats, SETTLING)
    learned = {h.name: h.site_value() for h in hypers((weights, family, prior)) if h.learned}
    phi = prior.estimate(weights, counts, prior.start(counts))
    return prior.sites(weights, counts, phi) | family.sites(family.estimate(stats)) | learned


def record(key: Key, target: Target, values: Params) -> Draw:
    """A draw from the sites' values, with the labels drawn given them."""
    phi, params, parts = numpyro.handlers.substitute(model_of(target), values)()
    labels = labelling.draw(key, target, phi, params)
    counts = count(labels, len(target.explicit.active))
    log_weights, phi = target.prior.recorded(phi, counts)
    return Draw(counts, log_weights, params, hyper_values(parts), labels, phi=phi)


def strong(tree: Tree) -> Tree:
    """``tree`` with no weak types, so that a loop's state keeps its type."""
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, jnp.result_type(leaf)), tree)
