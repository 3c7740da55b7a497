"""What ``arviz.from_numpyro`` reads of a run of ``CollapsedGibbs``."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from numpyro.distributions import Delta, Distribution, constraints

from mixzoo.inference.core.records import Draw
from mixzoo.inference.core.target import Target
from mixzoo.inference.prediction.pointwise import left_out_densities
from mixzoo.models.core.arrays import PerRow, Rows
from mixzoo.models.core.hyper import hypers
from mixzoo.models.mixture import Mixture


class _LeftOut(Distribution):
    """Stands for the rows in a trace, with their log densities already known."""

    support = constraints.real_vector

    def __init__(self, log_densities: Callable[[], PerRow], shape: tuple[int, ...]) -> None:
        self._log_densities = log_densities
        super().__init__(shape[:1], shape[1:], validate_args=False)

    def log_prob(self, value: Rows) -> PerRow:
        return self._log_densities()


class GivenLabels:
    """The mixture as ArviZ needs it: a NumPyro model whose sites are the kernel's samples.

    A row's log-likelihood is its predictive density given the other rows and their labels. Before
    a run, and for anything but a call on the data, this is the mixture itself.
    """

    def __init__(self, mixture: Mixture) -> None:
        self.mixture = mixture
        self.targets: tuple[list[Target], list[int], list[str]] | None = None

    def __getattr__(self, name: str) -> Any:
        return getattr(object.__getattribute__(self, "mixture"), name)

    def __call__(self, X: Any = None, **options: Any) -> None:
        if self.targets is None or options:
            return self.mixture(X, **options)
        targets, ladder, learned = self.targets
        weights, family, data, *_ = targets[0]
        blanks = {"labels": np.zeros(len(data.X), int), "imputed": np.zeros(data.cells.shape)}
        blanks |= {
            h.name: np.asarray(h.value) for h in hypers((weights, family)) if h.name in learned
        }
        sites = {
            name: numpyro.sample(name, Delta(jnp.asarray(blank), event_dim=blank.ndim))
            for name, blank in blanks.items()
            if blank.size
        }
        X = np.asarray(X, float).reshape(data.X.shape)

        def densities(rung: int = 0) -> PerRow:
            zeros, imputed = jnp.zeros(ladder[rung]), sites.get("imputed", blanks["imputed"])
            draw = Draw(
                zeros, zeros, {}, {name: sites[name] for name in learned}, sites["labels"], imputed
            )
            shared = jax.tree.map(jnp.asarray, (targets[rung], family.encode(X)))
            here = partial(left_out_densities, shared, draw)
            if rung == len(ladder) - 1:
                return here()
            return jax.lax.cond(
                sites["labels"].max() < ladder[rung] - 1, here, partial(densities, rung + 1)
            )

        with numpyro.plate("rows", len(X)):
            numpyro.sample(
                "obs", _LeftOut(lambda: densities() + family.log_jacobian(X), X.shape), obs=X
            )
