"""The log prior density of each draw, from which ArviZ judges sensitivity to the prior."""

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Float
from numpyro import handlers
from numpyro.infer.util import log_density

from mixzoo.inference.core.records import Draw
from mixzoo.inference.core.target import Target
from mixzoo.inference.prediction.batches import mapped
from mixzoo.inference.runtime.problem import Problem
from mixzoo.models.component.traced import FunctionNeeded
from mixzoo.models.core.arrays import Params, Scalar, take
from mixzoo.models.core.hyper import hypers


def _density(model: handlers.seed, values: Params) -> Scalar:
    """NaN if ``values`` lack one of the model's sites."""
    log_p, trace = log_density(model, (), {}, values)
    sampled = {name for name, site in trace.items() if site["type"] == "sample"}
    return jnp.asarray(log_p if sampled <= values.keys() else np.nan, float)


def _terms(target: Target, draw: Draw) -> dict[str, Scalar]:
    target, w = target.at(draw.hypers), draw.log_weights
    weights, family, prior = target.explicit, target.family, target.prior
    values = prior.sites(weights, draw.counts, draw.phi or {"log_weights": w})
    if draw.phi is None and "sticks" in values:  # the log odds of a weight against those after it
        values["sticks"] = w[:-1] - lax.cumlogsumexp(jnp.asarray(w), reverse=True)[1:]
    learned = family.log_hyperprior() + sum(h.log_prior() for h in hypers((weights, prior)))
    return {
        "weights": _density(handlers.seed(lambda: prior.sample_prior(weights), 0), values),
        "components": _density(
            handlers.seed(lambda: family.sample_prior(len(w)), 0), family.sites(draw.params)
        ),
        "hyperparameters": jnp.asarray(learned, float),
    }


def log_priors(problem: Problem, draws: Draw) -> dict[str, Float[np.ndarray, " draws"]]:
    """Of the NumPyro sites of the weights, the components and the hyperparameters, up to constants.

    There is none without a fixed number of components, since densities in different numbers of
    dimensions cannot be compared. Nor is there one if the draws do not determine all the sites.
    """
    if problem.limit is None or problem.prior.hierarchical:
        return {}
    if draws.phi is not None and draws.counts.shape[1] != problem.limit:  # it has spare slots
        return {}
    own = np.s_[:, : problem.limit]
    counts, log_weights, params = take((draws.counts, draws.log_weights, draws.params), own)
    stack = Draw(counts, log_weights, params, draws.hypers, phi=draws.phi)
    try:
        found = mapped(_terms, problem.site_target()._replace(data=None), stack, 3)  # type: ignore[arg-type]
    except (FunctionNeeded, NotImplementedError):
        return {}
    finite = all(np.isfinite(values).all() for values in found.values())
    return {name: values for name, values in found.items() if np.ptp(values)} if finite else {}
