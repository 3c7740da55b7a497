"""Good starting labels for a family that k-means knows nothing about: the best of short EM runs."""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from mixzoo.inference.core.labelling import log_likelihoods
from mixzoo.inference.core.records import Point, Progress, phi_of
from mixzoo.inference.core.rows import PADDING
from mixzoo.inference.core.target import Target
from mixzoo.inference.optimisers import em
from mixzoo.inference.optimisers.em import SoftState
from mixzoo.inference.runtime import compiling, parallel
from mixzoo.inference.runtime.problem import Problem, resize
from mixzoo.models.core.arrays import Assignment, Index, Labels, Scalar, given
from mixzoo.models.families.base import CanCollapse, MaximumLikelihood
from mixzoo.models.labels.independent import INDEPENDENT
from mixzoo.models.weights.base import FiniteWeights
from mixzoo.models.weights.finite import Dirichlet

MOST_ITERATIONS, LEAST_GAIN = 25, 0.05  # of one run; the gain is in nats


class Searched(NamedTuple):
    bic: float  # infinite if a cluster has collapsed
    labels: Assignment


def _short_em(target: Target, labels: Labels) -> tuple[Scalar, Point, Labels]:
    def iterate(
        carry: tuple[Index, Scalar, Progress[SoftState]],
    ) -> tuple[Index, Scalar, Progress[SoftState]]:
        done, _, progress = carry
        return (
            done + 1,
            progress.objective,
            em.step(jax.random.key(0), target, progress.state, done)[1],
        )

    def is_gaining(carry: tuple[Index, Scalar, Progress[SoftState]]) -> Scalar:
        done, before, progress = carry
        return (done < 2) | (done < MOST_ITERATIONS) & (progress.objective > before + LEAST_GAIN)

    state = em.init(target, labels)
    zero = jnp.zeros(())
    blank = Progress(zero, state, em.update(target, state, 0)._replace(entropy=zero))
    start: tuple[Index, Scalar, Progress[SoftState]] = 0, zero, blank
    end = jax.lax.while_loop(is_gaining, iterate, start)[2]
    point = given(end.point)
    log_lik = log_likelihoods(target.seeing_gaps, given(point.params), target.data.X)
    log_joint = target.prior.log_joint(phi_of(point), log_lik, target.data.layout)
    return end.objective, point, log_joint.argmax(1)


def refined(problem: Problem, labels: Assignment, k: int) -> Searched:
    """Where a short EM with ``k`` components takes ``labels``."""
    parallel.advance()
    trial, slots, family = problem, problem.slots(), problem.family
    if not isinstance(problem.weights, FiniteWeights):
        prior = problem.prior if problem.prior.exchangeable else INDEPENDENT
        trial, slots = replace(problem, weights=Dirichlet(k), prior=prior), -(-k // 8) * 8
    target = trial.target(slots)
    padded = resize(labels.astype(np.int32), len(target.data.order), -1, PADDING)
    objective, point, labels = compiling.call(_short_em, target, padded)
    assert isinstance(family, MaximumLikelihood) and isinstance(family, CanCollapse)
    bic = (k + family.n_parameters(k)) * np.log(problem.total_weight) - 2 * objective
    collapsed = (family.on_floor(given(point.params)) & (point.counts > 0.5)).any()
    labels = labels[: len(problem.X)][problem.labelled]
    return Searched(np.inf if collapsed or np.isnan(bic) else float(bic), labels)
