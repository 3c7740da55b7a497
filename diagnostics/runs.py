"""A finished NumPyro run of any mixture, as ArviZ data with its label switching undone."""

from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int
from numpyro.infer import MCMC
from scipy.special import softmax

from mixzoo.diagnostics import arviz_adapter, experiments
from mixzoo.diagnostics.arviz_adapter import ArviZData
from mixzoo.diagnostics.partitions import losses, relabel
from mixzoo.diagnostics.replaying import Replay, Sites
from mixzoo.diagnostics.symmetry import Symmetry, overruled
from mixzoo.inference.kernel import CollapsedGibbs
from mixzoo.models.core.arrays import take
from mixzoo.models.core.messages import listed

PROBES = 8  # draws at which the model is examined
MOST_MEMBERSHIPS = 2**25  # kept for matching the draws: 128 MB
FEWEST_MATCHED_ROWS = 200


def from_numpyro(mcmc: MCMC, sites: Iterable[str] | Mapping[str, int] | None = None) -> ArviZData:
    """``arviz.from_numpyro`` for a mixture, with the components aligned across draws and chains.

    The model may use ``MixtureSameFamily``, ``MixtureGeneral`` or a ``Categorical`` site for the
    labels, or be one of mixzoo's. It is run again to find which sites belong to components. Each
    draw's components are then put in the order in which they claim the same rows (Stephens, 2000).
    Only their numbers change, so chains in different modes still show a high R-hat.
    Components that their prior tells apart, or keeps in order, keep their numbers.

    Parameters
    ----------
    mcmc : numpyro.infer.MCMC
        A finished run. It is left as it is.
    sites : list of str or dict, optional
        The sites to permute, in place of those that are found. A dict also gives each site's axis
        of components, counted without the chain and the draw.

    Returns
    -------
    arviz.InferenceData or xarray.DataTree
        The posterior gains ``n_clusters``, the number of components that hold a row, and
        ``log_likelihood`` is pointwise with the labels summed out. Sites that cannot be permuted,
        such as sticks, stay as they were drawn and are named in ``posterior.attrs["unaligned"]``.
        If the weights come from such sites and are not recorded, ``weights`` is added.

    Examples
    --------
    >>> import jax
    >>> from numpyro.infer import MCMC, NUTS
    >>> from mixzoo.models.textbook import known_cov_gmm
    >>> mcmc = MCMC(NUTS(known_cov_gmm), num_warmup=100, num_samples=100, progress_bar=False)
    >>> mcmc.run(jax.random.key(0), np.repeat([-4.0, 4.0], 20), n_components=2)
    >>> data = from_numpyro(mcmc)
    >>> data.posterior.attrs["aligned"], int(data.posterior["n_clusters"].median())
    ('means, weights', 2)
    """
    by_chain = _finished(mcmc)
    chosen = None if sites is None else _chosen(sites, list(by_chain))
    shape = next(iter(by_chain.values())).shape[:2]
    draws: Sites = {name: np.concatenate(np.asarray(a)) for name, a in by_chain.items()}

    collapsed = isinstance(mcmc.sampler, CollapsedGibbs)
    if collapsed:
        aligned = _align_labels(draws, chosen)
    else:
        model = partial(mcmc.sampler.model, *mcmc._args, **mcmc._kwargs)
        aligned = _align_sites(Replay(model, take(draws, 0)), draws, chosen)
    groups = arviz_adapter.groups_of_run(mcmc, log_likelihood=collapsed)
    return arviz_adapter.container(_filled(groups, aligned.storable(), shape))


class _Aligned(NamedTuple):
    """Arrays of [draws, ...], with the chains end to end."""

    draws: Sites
    moved: list[str]
    unaligned: list[str]
    log_likelihood: Sites

    def storable(self) -> "_Aligned":
        rename = arviz_adapter.storable
        return _Aligned(
            {rename(name): values for name, values in self.draws.items()},
            list(map(rename, self.moved)),
            list(map(rename, self.unaligned)),
            {rename(name): values for name, values in self.log_likelihood.items()},
        )


def _finished(mcmc: MCMC) -> Sites:
    if not isinstance(mcmc, MCMC):
        raise TypeError(f"from_numpyro needs a numpyro.infer.MCMC, not {type(mcmc).__name__}.")
    if getattr(mcmc.sampler, "model", None) is None:
        raise ValueError("The kernel was given a potential_fn. from_numpyro needs its model.")
    if mcmc._states is None:
        raise ValueError("The MCMC has no draws yet. Call mcmc.run(key, ...) first.")
    by_chain = mcmc.get_samples(group_by_chain=True)
    if np.prod(next(iter(by_chain.values())).shape[:2]) < 2:
        raise ValueError("The run has fewer than two draws to align. Raise num_samples.")
    return by_chain


def _chosen(sites: Iterable[str] | Mapping[str, int], known: list[str]) -> dict[str, int | None]:
    names = [sites] if isinstance(sites, str) else list(sites)
    for name in names:
        if name not in known:
            raise ValueError(f"sites names {name!r}, but the run's sites are {listed(known, 30)}.")
    return {name: sites[name] if isinstance(sites, Mapping) else None for name in names}


def _align_labels(draws: Sites, chosen: Mapping[str, int | None] | None) -> _Aligned:
    """The collapsed sampler has only labels, which are numbered after its point partition."""
    if chosen is not None and list(chosen) != ["labels"]:
        if chosen:
            raise ValueError("A run of CollapsedGibbs has only the site 'labels' to align.")
        return _Aligned(draws, [], ["labels"], {})
    labels = np.asarray(draws["labels"])
    reference = losses.point_partition(labels)
    overlap = losses.overlaps(labels, reference, int(labels.max()) + 1)
    sizes = overlap.sum(2)
    names = relabel.align(overlap, sizes, sizes > 0, None).name.astype(labels.dtype)
    return _Aligned(draws | {"labels": np.take_along_axis(names, labels, 1)}, ["labels"], [], {})


def _mixtures(replay: Replay, probes: Sequence[Sites]) -> list[list[str]]:
    """The scored sites, in sets that have the same components: they share a parameter."""
    before = replay(probes[0]).scores
    sizes = {site: scores.log_weights.shape[1] for site, scores in before.items()}
    sets = [[site] for site in before]
    for name in replay.latent if len(sets) > 1 else ():
        after = replay(experiments.nudged(probes, name, None)).scores
        changed = [
            site
            for site in before
            if any(
                experiments.differ(*pair).any()
                for pair in zip(after[site], before[site], strict=True)
            )
        ]
        for size in set(sizes.values()):
            reached = {site for site in changed if sizes[site] == size}
            together = [site for own in sets if reached & set(own) for site in own]
            sets = [own for own in sets if not reached & set(own)] + [together] * bool(together)
    return sorted(sets, key=lambda own: -sum(len(before[site].counted) for site in own))


class _Survey(NamedTuple):
    """What one mixture makes of each draw."""

    memberships: Float[np.ndarray, "draws rows components"]  # of evenly spaced rows
    weights: Float[np.ndarray, "draws components"]  # averaged over the rows
    n_clusters: Int[np.ndarray, " draws"]


def _survey(
    replay: Replay, draws: Sites, n_draws: int, mixtures: list[list[str]]
) -> tuple[list[_Survey], Sites]:
    """One pass over the draws, which also gives the pointwise log-likelihood."""
    rng, pointwise = np.random.default_rng(0), []
    found: list[list[tuple[Any, ...]]] = [[] for _ in mixtures]
    for index in range(n_draws):
        draw = take(draws, index)
        evaluation = replay(draw)
        pointwise.append(evaluation.log_likelihood)
        for sites, own in zip(mixtures, found, strict=True):
            log_weights, log_densities, counted = experiments.joined(evaluation, sites)
            membership = softmax(np.asarray(log_weights + log_densities)[counted], axis=1)
            if np.isnan(membership).any():
                raise ValueError(
                    f"At draw {index}, the site {sites[0]!r} gives some row a density that is NaN, "
                    "or 0 in every component. Check that its data have not changed since the run."
                )
            if set(sites) <= set(replay.drawn_labels):
                labels = np.concatenate([np.ravel(draw[site]) for site in sites])[counted]
            else:
                uniforms = rng.random((len(membership), 1))
                labels = (membership.cumsum(1)[:, :-1] < uniforms).sum(1)
            most = max(MOST_MEMBERSHIPS // (n_draws * membership.shape[1]), FEWEST_MATCHED_ROWS)
            kept = losses.spaced(membership, most).astype(np.float32)
            own.append((kept, np.exp(log_weights[counted]).mean(0), len(np.unique(labels))))
    surveys = [_Survey(*map(np.array, zip(*own, strict=True))) for own in found]
    return surveys, {name: np.array([own[name] for own in pointwise]) for name in pointwise[0]}


def _renumber(
    replay: Replay, draws: Sites, found: Symmetry, orders: Int[np.ndarray, "draws components"]
) -> None:
    """Put each draw's components in its order, in place."""
    for index in np.flatnonzero((orders != np.arange(orders.shape[1])).any(1)):
        moved = found.apply(take(draws, index), orders[index])
        if found.recomputed:
            again = replay(moved, found.permuted).deterministic
            moved |= {name: again[name] for name in found.recomputed}
        for name in (*found.permuted, *found.recomputed):
            np.asarray(draws[name])[index] = moved[name]


def _align_sites(replay: Replay, draws: Sites, chosen: Mapping[str, int | None] | None) -> _Aligned:
    n_draws = len(next(iter(draws.values())))
    spaced = losses.spaced(np.arange(n_draws), PROBES)
    probes: list[Sites] = [
        {name: np.array(draws[name][index]) for name in draws} for index in spaced
    ]
    mixtures = _mixtures(replay, probes)
    symmetries = [experiments.find(replay, sites, probes) for sites in mixtures]
    if chosen is not None:  # a site that no mixture claims goes to the one with the most rows
        claims = [{*found.permuted, *found.recomputed} for found in symmetries]
        owner = {name: int(np.argmax([name in own for own in claims])) for name in chosen}
        symmetries = [
            overruled(found, {n: chosen[n] for n in chosen if owner[n] == i}, probes[0])
            for i, found in enumerate(symmetries)
        ]
    surveys, log_likelihood = _survey(replay, draws, n_draws, mixtures)
    totals = sum(
        (a.reshape(n_draws, -1).sum(1) for a in log_likelihood.values()), np.zeros(n_draws)
    )

    added: Sites = {}
    for sites, found, survey in zip(mixtures, symmetries, surveys, strict=True):
        orders = relabel.matching_orders(survey.memberships, found.kinds, int(totals.argmax()))
        _renumber(replay, draws, found, orders)
        suffix = "" if sites is mixtures[0] else f"_{sites[0]}"
        added[f"n_clusters{suffix}"] = survey.n_clusters
        if found.loses_weights:
            added[f"weights{suffix}"] = np.take_along_axis(survey.weights, orders, 1)
    unaligned = {name for found in symmetries for name in found.unaligned}
    moved = {name for found in symmetries for name in (*found.permuted, *found.recomputed)}
    moved |= {name for name in added if name.startswith("weights") and name not in draws}
    return _Aligned(added | draws, sorted(moved - unaligned), sorted(unaligned), log_likelihood)


def _filled(groups: dict[str, Any], aligned: _Aligned, shape: tuple[int, ...]) -> dict[str, Any]:
    """ArviZ's groups with our values, under the dimensions that ArviZ chose for the sites."""
    import xarray as xr  # slow to import

    def variable(name: str, values: Any, dims: Sequence[str] | None = None) -> tuple[Any, ...]:
        dims = [f"{name}_dim_{i}" for i in range(values.ndim - 1)] if dims is None else dims
        return ("chain", "draw", *dims), values.reshape(*shape, *values.shape[1:])

    posterior = groups["posterior"].copy()
    for name, values in aligned.draws.items():
        dims = posterior[name].dims[2:] if name in posterior else None
        posterior[name] = variable(name, values, dims)
    for mark, names in (("aligned", aligned.moved), ("unaligned", aligned.unaligned)):
        posterior.attrs[mark] = ", ".join(names)
        for name in names:
            posterior[name].attrs["components"] = mark
    groups = groups | {"posterior": posterior}

    observed, pointwise = groups.get("observed_data", {}), {}
    for name, values in aligned.log_likelihood.items():
        by_row = name in observed and observed[name].shape[: values.ndim - 1] == values.shape[1:]
        dims = observed[name].dims[: values.ndim - 1] if by_row else None
        pointwise[name] = variable(name, values, dims)
    if pointwise:
        likelihood = xr.Dataset(pointwise)
        first = int(posterior["draw"][0])  # ArviZ can be set to count from 1
        indices = {dim: first + np.arange(size) for dim, size in likelihood.sizes.items()}
        groups["log_likelihood"] = likelihood.assign_coords(indices)
    return groups
