"""Each group's average of some columns, when rows belong to the groups only probably."""

import numpy as np
from jaxtyping import Bool, Float
from scipy.special import betaincinv, stdtrit

from mixzoo.models.core.arrays import Membership, RowValues

Averages = Float[np.ndarray, "groups columns"]
Outcomes = Float[np.ndarray, "rows columns"]  # numbers, or indicators of categories; NaN if missing
Terms = Float[np.ndarray, "rows terms"]  # functions of the modelled columns


def weighted(membership: Membership, Y: Outcomes, weights: RowValues) -> Averages:
    """For columns that shaped the groups: each row counts by its membership."""
    counted = membership.T * weights
    with np.errstate(invalid="ignore"):
        return counted @ np.nan_to_num(Y) / (counted @ ~np.isnan(Y))


def corrected(membership: Membership, Y: Outcomes, weights: RowValues) -> Averages:
    """For columns that did not: the regression of each on the memberships.

    Averages by label, or by membership, mix in other groups' rows and so lean towards each other.
    But if y depends on the modelled columns x only through the group, then E[y | x] is the sum of
    p(k | x) μ_k, which least squares solves for μ. This is the correction of Bolck, Croon and
    Hagenaars (2004), with proportional assignment (Vermunt, 2010).
    """
    result, seen = np.empty((membership.shape[1], Y.shape[1])), ~np.isnan(Y)
    patterns: dict[bytes, list[int]] = {}
    for d, column in enumerate(seen.T):
        patterns.setdefault(np.packbits(column).tobytes(), []).append(d)
    for columns in patterns.values():
        counted = membership.T * weights * seen[:, columns[0]]
        result[:, columns] = np.linalg.pinv(counted @ membership, 1e-12) @ (
            counted @ np.nan_to_num(Y[:, columns])
        )
    return result


def partly_corrected(
    membership: Membership, Y: Outcomes, weights: RowValues, terms: Terms
) -> Averages:
    """For one column, or its levels, that depends on the group and directly on the ``terms`` too.

    Then E[y | x] is the sum of p(k | x) μ_k, plus a direct effect g(x). A group's average is its
    μ_k, plus the average of g(x) with each row counted by its membership.
    """
    n_groups = membership.shape[1]
    coefficients = corrected(np.hstack([membership, terms]), Y, weights)
    direct = np.where(np.isnan(Y), np.nan, terms @ coefficients[n_groups:])
    return coefficients[:n_groups] + weighted(membership, direct, weights)


def within_range(estimate: Averages, sd: Averages, n: Averages, Y: Outcomes) -> list[Averages]:
    """Estimates and 95% intervals that stay among the values that the columns ``Y`` can take.

    The mean of a column with two values is a rate, and gets the interval of a share. Any other
    interval stops at a value that rows pile up on, such as a scale's end, and a column with no
    negative value gets no negative limit.
    """
    least, most = np.fmin.reduce(Y), np.fmax.reduce(Y)
    at_least, at_most, seen = (least == Y).sum(0), (most == Y).sum(0), (~np.isnan(Y)).sum(0)
    zero_or_one = np.isin(Y, (0, 1)).sum(0) == seen
    is_rate = zero_or_one | ((least < most) & (at_least + at_most == seen) & (seen > 2))
    origin = np.where(is_rate & ~zero_or_one, least, 0)
    unit = np.where(is_rate & ~zero_or_one, most - least, 1)
    estimate = estimate.clip(least, most)
    low, high = intervals((estimate - origin) / unit, sd / unit, n, is_rate)
    floor = np.where(at_least > 1, least, np.where(least >= 0, 0, -np.inf))
    ceiling = np.where(at_most > 1, most, np.inf)
    floor, ceiling = np.where(zero_or_one, 0, floor), np.where(zero_or_one, 1, ceiling)
    return [estimate, *((origin + unit * limit).clip(floor, ceiling) for limit in (low, high))]


def as_shares(estimate: Averages) -> Averages:
    """The levels of one column, with none negative and a sum of 1 in each group."""
    shares = estimate.clip(0)
    with np.errstate(invalid="ignore"):
        return shares / shares.sum(1, keepdims=True)


def intervals(
    estimate: Averages, sd: Averages, n: Averages, is_share: Bool[np.ndarray, " columns"]
) -> tuple[Averages, Averages]:
    """95% intervals from the posterior ``sd``, where each average rests on ``n`` rows.

    A share gets Jeffreys' interval for the number of rows that its sd implies, so it stays within
    0 and 1, and has some width even where no row of the group has that value.
    """
    with np.errstate(all="ignore"):
        dof = np.maximum(n - 1, 1)
        reach = stdtrit(dof, 0.975) * sd * np.sqrt((dof + 2) / dof)
        p = estimate.clip(0, 1)
        inside = np.fmin(np.fmax(p, sd), np.fmax(1 - sd, 0.5))  # a share of 0 implies no rows
        rows = np.fmin((inside * (1 - inside) + 0.5 / n) / sd**2, n)
        low, high = (betaincinv(p * rows + 0.5, (1 - p) * rows + 0.5, q) for q in (0.025, 0.975))
    return np.where(is_share, np.minimum(low, p), estimate - reach), np.where(
        is_share, np.maximum(high, p), estimate + reach
    )
