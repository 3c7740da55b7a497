"""Exact answers from SciPy and enumeration, in the data's units. Nothing here calls mixzoo."""

import itertools
from functools import cache

import numpy as np
from scipy import stats
from scipy.special import betaln, gammaln, logsumexp


@cache
def partitions(n):
    """Every partition of n rows, with clusters numbered by first appearance."""
    found = [(0,)]
    for _ in range(n - 1):
        found = [(*z, k) for z in found for k in range(max(z) + 2)]
    return np.array(found)


def canonical(draws):
    draws = np.asarray(draws).reshape(-1, np.shape(draws)[-1])
    first = (draws[:, :, None] == draws[:, None, :]).argmax(2)
    opens = np.cumsum(first == np.arange(draws.shape[1]), axis=1) - 1
    return np.take_along_axis(opens, first, 1)


# Log predictive densities of a row x given earlier rows. A marginal is their product.


def bernoulli(a, b):
    def predictive(rows, x):
        p = (a + np.nansum(rows, 0)) / (a + b + (~np.isnan(rows)).sum(0))
        return np.nansum(stats.bernoulli.logpmf(x, p))

    return predictive


def categorical(concentration, sizes):
    def predictive(rows, x):
        total = concentration * np.array(sizes) + (~np.isnan(rows)).sum(0)
        return np.log((concentration + (rows == x).sum(0)) / total)[~np.isnan(x)].sum()

    return predictive


def poisson(shape, rate):
    def predictive(rows, x):
        b = rate + (~np.isnan(rows)).sum(0)
        return np.nansum(stats.nbinom.logpmf(x, shape + np.nansum(rows, 0), b / (b + 1)))

    return predictive


def known_cov(cov, mean, prior_cov):
    """From the joint normal of all the cells, so any of them may be missing."""

    def joint(rows):
        n, cells = len(rows), rows.ravel()
        seen = ~np.isnan(cells)
        if not seen.any():
            return 0.0
        full = np.kron(np.eye(n), cov) + np.kron(np.ones((n, n)), prior_cov)
        return stats.multivariate_normal.logpdf(
            cells[seen], np.tile(mean, n)[seen], full[seen][:, seen]
        )

    return lambda rows, x: joint(np.vstack([rows, x])) - joint(rows)


def niw_posterior(rows, mean, kappa, dof, scale):
    n = len(rows)
    if not n:
        return mean, kappa, dof, scale
    centre = rows.mean(0)
    scatter = (rows - centre).T @ (rows - centre)
    shift = kappa * n / (kappa + n) * np.outer(centre - mean, centre - mean)
    return (kappa * mean + n * centre) / (kappa + n), kappa + n, dof + n, scale + scatter + shift


def niw(*prior):
    """Only a cluster's last row may have missing cells."""

    def predictive(rows, x):
        m, k, v, scale = niw_posterior(rows, *prior)
        df, seen = v - len(x) + 1, ~np.isnan(x)
        shape = scale * (k + 1) / (k * df)
        return stats.multivariate_t.logpdf(x[seen], m[seen], shape[seen][:, seen], df)

    return predictive


def diagonal(mean, kappa, dof, scale):
    def predictive(rows, x):
        return sum(
            niw(mean[[d]], kappa, dof, np.diag(scale[[d]]))(
                rows[~np.isnan(rows[:, d])][:, [d]], x[[d]]
            )
            for d in np.flatnonzero(~np.isnan(x))
        )

    return predictive


def spherical(mean, kappa, dof, scale):
    """From the joint Student's t of all the cells, so any of them may be missing."""

    def joint(rows):
        n, cells = len(rows), rows.ravel()
        if not (seen := ~np.isnan(cells)).any():
            return 0.0
        shape = scale / dof * np.kron(np.eye(n) + 1 / kappa, np.eye(len(mean)))
        return stats.multivariate_t.logpdf(
            cells[seen], np.tile(mean, n)[seen], shape[seen][:, seen], dof
        )

    return lambda rows, x: joint(np.vstack([rows, x])) - joint(rows)


def regression(table, kappa, dof, scale):
    """Of column 1 on column 0, both standardised as in ``table``: a joint Student's t."""
    centre, unit = np.nanmean(table, 0), np.nanstd(table, 0)

    def joint(rows):
        x, y = ((rows[~np.isnan(rows[:, 1])] - centre) / unit).T
        if not len(y):
            return 0.0
        shape = scale / dof * (np.eye(len(y)) + (1 + np.outer(x, x)) / kappa)
        return stats.multivariate_t.logpdf(y, 0 * y, shape, dof) - len(y) * np.log(unit[1])

    return lambda rows, x: joint(np.vstack([rows, x])) - joint(rows)


def columns(*parts):
    return lambda rows, x: sum(p(rows[:, own], x[own]) for own, p in parts)


def marginal(predictive, rows):
    return sum(predictive(rows[:i], rows[i]) for i in range(len(rows)))


# Log prior probabilities of a partition with clusters of the given sizes.


def pitman_yor(alpha, discount=0.0):
    def log_prior(sizes):
        opens = np.log(alpha + discount * np.arange(len(sizes))).sum()
        joins = sum(np.log(np.arange(1, n) - discount).sum() for n in sizes)
        return opens + joins - np.log(alpha + np.arange(sum(sizes))).sum()

    return log_prior


def _labelled(k, log_probability):
    """Sum over every way to give the clusters distinct components out of k."""

    def log_prior(sizes):
        terms = [-np.inf]
        for places in itertools.permutations(range(k), len(sizes)):
            terms.append(log_probability(np.bincount(places, sizes, k)))
        return logsumexp(terms)

    return log_prior


def dirichlet(c):
    def log_beta(c):
        return gammaln(c).sum() - gammaln(c.sum())

    return _labelled(len(c), lambda n: log_beta(c + n) - log_beta(np.array(c)))


def equal(k):
    return _labelled(k, lambda n: -n.sum() * np.log(k))


def sticks(k, alpha):
    def log_probability(n):
        return sum(
            betaln(1 + n[j], alpha + n[j + 1 :].sum()) - betaln(1, alpha) for j in range(k - 1)
        )

    return _labelled(k, log_probability)


def finite_mixtures(probabilities, c):
    parts = [dirichlet([c] * (k + 1)) for k in range(len(probabilities))]
    return lambda sizes: logsumexp([part(sizes) for part in parts], b=probabilities)


def with_gamma(prior_given_alpha, shape, rate, moment=0):
    """Integrate alpha^moment out, over 200 equally likely values."""
    grid = stats.gamma.ppf((np.arange(200) + 0.5) / 200, shape, scale=1 / rate)
    return lambda sizes: logsumexp(
        [prior_given_alpha(a)(sizes) for a in grid], b=grid**moment / 200
    )


def log_joints(log_prior, predictive, X):
    """log p(partition, X) for each of ``partitions(len(X))``."""
    block, prior = cache(lambda rows: marginal(predictive, X[list(rows)])), cache(log_prior)
    return np.array(
        [
            prior(tuple(sorted(np.bincount(z))))
            + sum(block(tuple(np.flatnonzero(z == k))) for k in range(z.max() + 1))
            for z in partitions(len(X))
        ]
    )


def log_evidence(log_prior, predictive, X):
    return logsumexp(log_joints(log_prior, predictive, X))


def posterior(log_prior, predictive, X):
    joints = log_joints(log_prior, predictive, X)
    return np.exp(joints - logsumexp(joints))


def z_scores(values, expected, batches=50):
    """Errors of the means of [draws, ...] values, in batch-means standard errors.

    The error is never taken as less than one draw's share, which rare events need.
    """
    values = np.asarray(values, float)
    means = (
        values[: len(values) // batches * batches].reshape(batches, -1, *values.shape[1:]).mean(1)
    )
    error = np.sqrt(means.var(0, ddof=1) / batches + 1 / len(values) ** 2)
    return (means.mean(0) - expected) / error


def partition_error(draws, probabilities):
    """The largest |z| over pairs of rows, cluster counts and the 30 likeliest partitions.

    With some 60 statistics and 49 degrees of freedom, a right sampler exceeds 5 once in 2,000 runs.
    """
    draws = canonical(draws)
    n = draws.shape[1]
    every, (i, j), code = partitions(n), np.triu_indices(n, 1), n ** np.arange(n)
    likely = every[np.argsort(-probabilities)[:30]] @ code

    def events(z):
        return np.hstack(
            [z[:, i] == z[:, j], z.max(1)[:, None] == np.arange(n), (z @ code)[:, None] == likely]
        )

    return abs(z_scores(events(draws), probabilities @ events(every))).max()


def labellings(n, k):
    """Every way to give ``n`` things one of ``k`` named labels."""
    return np.array(list(itertools.product(range(k), repeat=n)))


def posterior_over_units(log_prior, predictive, X, unit):
    """The probability of each partition of the units, in the order of :func:`partitions`."""
    log_p = [
        log_prior(np.bincount(z)) + sum(marginal(predictive, X[z[unit] == k]) for k in set(z))
        for z in partitions(unit.max() + 1)
    ]
    return np.exp(log_p - logsumexp(log_p))


# Labels that depend on each other.


def log_polya(counts, c):
    """The log probability of one sequence of choices with these counts, under Dirichlet(c)."""
    rising = gammaln(c + counts) - gammaln(c)
    return rising.sum(-1) - gammaln(c.sum(-1) + counts.sum(-1)) + gammaln(c.sum(-1))


def moves_of(z, first, k):
    """[k + 1, k]: the counts of the moves out of each state, and last those of the starts."""
    counts = np.zeros((k + 1, k))
    np.add.at(counts, (np.where(first, k, np.roll(z, 1)), z), 1)
    return counts


def log_paths(initial, moves, log_lik):
    """log p(path, rows) of one series for each of ``labellings``. ``moves`` lead into each row."""
    (n, k), moves = log_lik.shape, np.broadcast_to(moves, (len(log_lik), *np.shape(moves)[-2:]))
    z, t = labellings(n, k), np.arange(n)
    with np.errstate(divide="ignore"):
        prior = np.log(initial[z[:, 0]]) + np.log(moves[t[1:], z[:, :-1], z[:, 1:]]).sum(1)
    return prior + log_lik[t, z].sum(1)


def log_labelled(log_prior, predictive, X, every):
    """log p(labels, X) for each labelling in ``every``."""
    block = cache(lambda rows: marginal(predictive, X[list(rows)]))
    return np.array(
        [log_prior(z) + sum(block(tuple(np.flatnonzero(z == k))) for k in set(z)) for z in every]
    )


def over_partitions(every, log_p):
    """The posterior of named labels, as one of the partitions in the order of ``partitions``."""
    place = {tuple(z): i for i, z in enumerate(partitions(every.shape[1]))}
    places = [place[tuple(z)] for z in canonical(every)]
    return np.bincount(places, np.exp(log_p - logsumexp(log_p)), len(place))


def franchise(unit, alpha, concentration):
    """The log prior of a partition under the hierarchical DP, summed over the numbers of tables."""
    stirling = cache(
        lambda n, t: (
            int(n == t) if not n * t else stirling(n - 1, t - 1) + (n - 1) * stirling(n - 1, t)
        )
    )

    def log_prior(z):
        counts = np.zeros((unit.max() + 1, z.max() + 1), int)
        np.add.at(counts, (unit, z), 1)
        terms = []
        for tables in itertools.product(*(range(min(n, 1), n + 1) for n in counts.ravel())):
            seatings = sum(
                np.log(stirling(n, t)) for n, t in zip(counts.ravel(), tables, strict=True)
            )
            dishes = pitman_yor(alpha)(np.reshape(tables, counts.shape).sum(0))
            terms.append(seatings + sum(tables) * np.log(concentration) + dishes)
        return logsumexp(terms) + np.sum(
            gammaln(concentration) - gammaln(concentration + counts.sum(1))
        )

    return log_prior
