"""The collapsed sampler as a kernel for ``numpyro.infer.MCMC``."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Int, Real
from numpyro.infer.mcmc import MCMCKernel
from numpyro.util import is_prng_key

from mixzoo.inference.core.target import Target
from mixzoo.inference.prediction.given_labels import GivenLabels
from mixzoo.inference.runtime.problem import Problem
from mixzoo.inference.runtime.starts import Starts
from mixzoo.inference.samplers import collapsed, iteration
from mixzoo.inference.samplers.iteration import ChainState
from mixzoo.models import Component, ConjugateFamily
from mixzoo.models.core import checks
from mixzoo.models.core.arrays import Array, Flag, Key, Rows, Scalar, given
from mixzoo.models.core.hyper import hypers
from mixzoo.models.mixture import Mixture


class CollapsedState(NamedTuple):
    z: dict[str, Real[Array, "..."]]  # what MCMC collects
    inner: ChainState  # with statistics for no slots: each iteration sums its own
    potential_energy: Scalar  # minus the log joint, in working units
    diverging: Flag  # the draw needed more clusters than `max_clusters`, and is not valid
    i: Int[Array, ""]
    rng_key: Key
    # NumPyro reuses a compiled loop for other data, so whatever follows from the data is here.
    rows: Rows
    targets: list[Target]  # with ever more slots


def _data(model_args: tuple[Any, ...], model_kwargs: dict[str, Any]) -> Any:
    return model_args[0] if model_args else (model_kwargs or {}).get("X")


class CollapsedGibbs(MCMCKernel):
    """Collapsed Gibbs sampling of a conjugate mixture, in the caller's float precision.

    The samples are ``labels``, ``n_clusters`` and any learned hyperparameters, such as ``alpha``;
    missing cells in correlated columns add ``imputed``, in standardised units.
    ``split_merge`` is the number of proposals a sweep. ``init_params={"labels": ...}`` sets the
    start, which is otherwise random.

    NumPyro's loop cannot change shapes. So an iteration that outgrows its slots is repeated in a
    branch with room for every row to sit alone. Where that would take gigabytes, ``max_clusters``
    must be given; an iteration that needs more is then refused and marked ``diverging``.

    Parameters
    ----------
    model : Mixture
        Its family must be conjugate.
    split_merge : int
        Proposals a sweep.
    max_clusters : int, optional
        The most clusters to keep room for.

    Examples
    --------
    >>> from numpyro.infer import MCMC
    >>> from mixzoo.models import KnownCovGMM
    >>> kernel = CollapsedGibbs(KnownCovGMM(2))
    >>> mcmc = MCMC(kernel, num_warmup=20, num_samples=30, progress_bar=False)
    >>> mcmc.run(jax.random.key(0), np.array([0.0, 0.3, 20.0, 20.2]))
    >>> mcmc.get_samples()["labels"].shape
    (30, 4)
    """

    sample_field = "z"
    default_fields = ("z", "diverging")

    def __init__(
        self, model: Mixture, split_merge: int = 4, max_clusters: int | None = None
    ) -> None:
        if not isinstance(model, Mixture):
            raise TypeError(f"CollapsedGibbs needs a mixzoo model, not {model!r}.")
        if not all(isinstance(p, ConjugateFamily | Component) for p in model.family.parts()):
            raise ValueError("CollapsedGibbs needs a conjugate family. Use NUTS or SVI.")
        self._mixture, self.model = model, GivenLabels(model)
        self._proposals = checks.whole("split_merge", split_merge, 0)
        self._most = None if max_clusters is None else checks.whole("max_clusters", max_clusters)

    def _targets(self, data: Any) -> tuple[Problem, list[Target]]:
        if data is None or checks.is_traced(data) or not len(data):
            raise ValueError("CollapsedGibbs needs the rows themselves: call mcmc.run(key, X).")
        (X, family), prior = self._mixture.bind(data), self._mixture.label_prior()
        if not (family.provides(ConjugateFamily) and prior.exchangeable and prior.by_row):
            raise ValueError(
                "CollapsedGibbs needs a conjugate family and plain weights, with no by. Use "
                "mixzoo.fit."
            )
        Z = family.regularise(family.encode(X), range(X.shape[1]))[0]
        problem = Problem(prior.top(), family, np.asarray(Z))
        problem.padded = problem.data  # NumPyro compiles for each shape anyway
        most = min(problem.limit or len(X), self._most or len(X)) + 1
        if problem.limit is None and not self._most and most * family.n_features() > 2**25:
            raise ValueError(
                "Room for a cluster a row would take gigabytes. Give CollapsedGibbs max_clusters, "
                "or use mixzoo.fit, which adds room as it goes."
            )
        ladder = [slots for slots in (32, 256) if 2 * slots < most] + [most]
        self._ladder = ladder if problem.limit is None else [problem.limit + 1]
        self._rows = np.array(X)
        self._learned = [
            h.name for h in hypers((problem.weights.prepare(1, most), family)) if h.learned
        ]
        return problem, [problem.target(slots, self._proposals) for slots in self._ladder]

    def _sample(self, inner: ChainState) -> dict[str, Real[Array, "..."]]:
        sizes = jnp.bincount(inner.labels, length=self._ladder[-1])
        sample = {"labels": inner.labels, "n_clusters": (sizes > 0).sum()}
        if inner.imputed.size:
            sample["imputed"] = inner.imputed
        return sample | {name: inner.hypers[name] for name in self._learned}

    def init(
        self,
        rng_key: Key,
        num_warmup: int,
        init_params: Any,
        model_args: tuple[Any, ...],
        model_kwargs: dict[str, Any],
    ) -> CollapsedState:
        problem, targets = self._targets(_data(model_args, model_kwargs))
        self.model.targets = targets, self._ladder, self._learned
        target, carried = targets[0], jax.tree.map(jnp.asarray, (self._rows, targets))
        starts = Starts(problem, 0)
        choices = np.stack([starts.labels(run) for run in range(8)]) % (self._ladder[-1] - 1)

        def one(key: Key, given: Any) -> CollapsedState:
            key, start_key = jax.random.split(key)
            labels = jax.random.choice(start_key, choices) if given is None else given["labels"]
            inner = jax.tree.map(jnp.asarray, iteration.init(target, labels, 0))
            zero = jnp.zeros(())
            return CollapsedState(
                self._sample(inner), inner, zero, zero > 0, jnp.int32(0), key, *carried
            )

        return (
            one(rng_key, init_params)
            if is_prng_key(rng_key)
            else jax.vmap(one)(rng_key, init_params)
        )

    def sample(
        self, state: CollapsedState, model_args: tuple[Any, ...], model_kwargs: dict[str, Any]
    ) -> CollapsedState:
        if state.i.ndim:  # vectorised chains; vmap would run every branch for every chain
            return jax.lax.map(lambda one: self.sample(one, model_args, model_kwargs), state)
        (key, step_key), data = jax.random.split(state.rng_key), _data(model_args, model_kwargs)

        def attempt(rung: int) -> tuple[Any, ...]:
            if rung == len(self._ladder):
                return state.inner, state.potential_energy, jnp.array(True)
            target, slots = self._on(state, state.targets[rung], data), self._ladder[rung]
            stats = jnp.zeros((slots, target.family.n_features()))
            # Iteration 0 is one that sums the statistics afresh.
            inner, draw = collapsed.step(step_key, target, state.inner._replace(stats=stats), 0)
            full = given(draw.full) | (state.inner.labels.max() >= slots - 1)
            lp = given(draw.lp)
            done = inner._replace(stats=state.inner.stats), -lp, jnp.isnan(lp)
            return jax.lax.cond(full, lambda: attempt(rung + 1), lambda: done)

        inner, energy, refused = attempt(0)
        return CollapsedState(
            self._sample(inner), inner, energy, refused, state.i + 1, key, state.rows, state.targets
        )

    def _on(self, state: CollapsedState, target: Target, data: Any) -> Target:
        """``target``, on the rows of this run if the state comes from a warm-up on others."""
        X = jnp.asarray(data if checks.is_traced(data) else np.asarray(data, float), float)
        X = X.reshape(state.rows.shape)
        same = jnp.array_equal(X, state.rows, equal_nan=True)
        X = jnp.where(same, target.data.X, target.family.encode(X))
        return target._replace(data=target.data._replace(X=X))
