"""A user's sites among a fit's parameters, and means that stay in their supports."""

import numpy as np
from jaxtyping import Float

from mixzoo.models.component.prior import wrapped
from mixzoo.models.component.sites import Site
from mixzoo.models.component.traced import TracedFamily
from mixzoo.models.core.arrays import Estimates
from mixzoo.models.families.base import Family
from mixzoo.models.families.columns import Columns

Draws = Float[np.ndarray, "draws clusters ..."]
Shares = Float[np.ndarray, "draws clusters"]  # how much each draw counts for each cluster


def sites_of(family: Family) -> dict[str, Site]:
    """By the names that a fit reports them under."""
    found: dict[str, Site] = {}
    for i, part in enumerate(family.parts()):
        if isinstance(part, TracedFamily):
            public = family.public_names()[i] if isinstance(family, Columns) else {}
            found |= {public.get(site.name, site.name): site for site in part.layout}
    return found


def own_params(family: Family, part: TracedFamily, reported: Estimates) -> Estimates:
    """Those of a fit's ``reported`` parameters that are one function's sites, by their names."""
    i = [own is part for own in family.parts()].index(True)
    public = family.public_names()[i] if isinstance(family, Columns) else {}
    names = {site.name: public.get(site.name, site.name) for site in part.program.prior.latent}
    return {name: reported[shown] for name, shown in names.items() if shown in reported}


def common_names(family: Family) -> set[str]:
    return {name for name, site in sites_of(family).items() if site.common}


def _average(shares: Shares, draws: Draws) -> Float[np.ndarray, "clusters ..."]:
    counted = (shares > 0).reshape(shares.shape + (1,) * (draws.ndim - 2))
    return np.einsum("dk,dk...->k...", shares, np.where(counted, draws, 0))


def _circular_mean(shares: Shares, draws: Draws, turn: tuple[float, float]) -> np.ndarray:
    per_radian = turn[1] / (2 * np.pi)
    resultant = _average(shares, np.exp(1j * draws / per_radian))
    return np.asarray(wrapped(per_radian * np.angle(resultant), turn))


def offsets(draws: Draws, centre: np.ndarray, turn: tuple[float, float]) -> Draws:
    """How far round the circle each draw lies from the ``centre``, the short way."""
    return np.asarray(wrapped(draws - centre, (-turn[1] / 2, turn[1])))


def means(family: Family, aligned: Estimates, shares: Shares) -> Estimates:
    """Each cluster's mean of each parameter.

    A function of an angle may jump where the circle's ends meet, so it has no safe mean. It is
    given at the draw whose angles are nearest to theirs.
    """
    sites, found = sites_of(family), {}
    distance = np.where(shares > 0, 0.0, np.inf)
    for name, draws in aligned.items():
        site = sites.get(name, Site(name, (), None))
        own_shares = np.full(shares.shape, 1 / len(shares)) if site.common else shares
        if site.turn:
            found[name] = _circular_mean(own_shares, draws, site.turn)
            turns = offsets(draws, found[name], site.turn) / site.turn[1]
            distance += (turns**2).reshape(*shares.shape, -1).sum(-1)
        elif site.mean == "correlation root":
            found[name] = np.linalg.cholesky(_average(own_shares, draws @ draws.mT))
        else:
            found[name] = _average(own_shares, draws)
    for name in aligned.keys() & {name for name, site in sites.items() if site.mean == "nearest"}:
        found[name] = aligned[name][distance.argmin(0), np.arange(shares.shape[1])]
    return found
