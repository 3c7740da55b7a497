"""Each unit's likelihood, with its effects integrated out or its rows taken jointly."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from numpyro import sample
from numpyro.contrib.control_flow import scan
from scipy import integrate, optimize, special, stats

import mixzoo as mz
from mixzoo.inputs.functions import indexed_by_hand
from mixzoo.models import Component, Dirichlet, Markov, gallery
from mixzoo.models.core.layout import Units

pytestmark = pytest.mark.usefixtures("x64")
RNG = np.random.default_rng(0)
ID = RNG.permutation(np.repeat(np.arange(5), [1, 4, 3, 4, 3]))  # the units' rows are interleaved
TABLE = pd.DataFrame({"time": RNG.uniform(0, 3, 15), "value": RNG.normal(size=15), "id": ID})
COUNTS = TABLE.assign(value=RNG.poisson(3, 15))


def bound(function, table=TABLE, **options):
    """The family for the table with some padding, the padded table, and the units' rows."""
    X = table.to_numpy(float)
    family = Component(function, by="id", **options).bind(X, list(table), bool(np.isnan(X).any()))
    padded = np.resize(X, (len(X) + 3, X.shape[1])), Units.of(X[:, 2]).padded(len(X) + 3, 8)
    return (
        family.seeing(padded[1]),
        padded[0],
        [rows for _, rows in table.groupby("id", sort=False)],
    )


def of_units(family, X, values):
    found = jax.jit(family.of_units)(values, X)
    assert not found[5:].any()
    return found[:5]


@pytest.mark.parametrize("slope_spread", [0.5, 1e-30])
def test_a_linear_normal_model_is_exact_even_at_a_variance_of_zero(slope_spread):
    table = TABLE.assign(value=TABLE["value"].mask(np.arange(15) == np.flatnonzero(ID == 1)[0]))
    family, X, units = bound(gallery.growth, table, per_unit="own")
    root, spread = np.linalg.cholesky([[1, 0.6], [0.6, 1]]), np.array([1.5, slope_spread])
    values = {"mean": np.array([1, -0.5]), "spread": spread, "correlation_root": root, "noise": 0.7}

    def marginal(rows):
        design = np.vander(rows["time"], 2, increasing=True)
        loadings = design * spread @ root
        cov = loadings @ loadings.T + 0.49 * np.eye(len(rows))
        return stats.multivariate_normal.logpdf(rows["value"], design @ values["mean"], cov)

    assert family.rule == 0
    np.testing.assert_allclose(of_units(family, X, values), [marginal(u.dropna()) for u in units])


def test_a_gamma_frailty_that_follows_a_covariate_has_its_closed_form():
    def visits(time, value, old):
        shape = sample("shape", dist.LogNormal())
        sample("n", dist.Poisson(sample("own", dist.Gamma(shape, 1 + old[0])) * time), obs=value)

    def marginal(rows):
        y, t, rate = rows["value"].to_numpy(), rows["time"].to_numpy(), 1 + rows["old"].iloc[0]
        total = stats.nbinom.logpmf(y.sum(), 2.5, rate / (rate + t.sum()))
        return total + stats.multinomial.logpmf(y, y.sum(), t / t.sum())

    family, X, units = bound(visits, COUNTS.assign(old=ID % 2), per_unit="own")
    assert family.rule == 21
    np.testing.assert_allclose(of_units(family, X, {"shape": 2.5}), [*map(marginal, units)], 1e-6)
    with pytest.raises(ValueError, match="column 'old'.*must not vary within a unit"):
        bound(visits, COUNTS.assign(old=np.arange(15) % 2), per_unit="own")


def counts(time, value):
    own = sample("own", dist.Normal(sample("mean", dist.Normal()), 0.8))
    sample("n", dist.Poisson(jnp.exp(own) * time), obs=value)


@pytest.mark.parametrize("nodes", [None, 1])
def test_quadrature_and_laplace_and_their_slopes_match_scipy(nodes):
    family, X, units = bound(counts, COUNTS, per_unit="own", nodes=nodes)

    def marginal(rows, mean):
        def h(z):
            each = stats.poisson.logpmf(rows["value"], np.exp(z) * rows["time"])
            return each.sum() + stats.norm.logpdf(z, mean, 0.8)

        if nodes is None:
            return np.log(integrate.quad(lambda z: np.exp(h(z)), -6, 6, epsabs=0)[0])
        y, t = rows["value"].sum(), rows["time"].sum()
        z = optimize.brentq(lambda z: y - t * np.exp(z) - (z - mean) / 0.64, -9, 9, xtol=1e-14)
        return h(z) + np.log(2 * np.pi / (t * np.exp(z) + 1 / 0.64)) / 2

    low, middle, high = (sum(marginal(rows, m) for rows in units) for m in (0.299, 0.3, 0.301))
    total = jax.jit(jax.value_and_grad(lambda mean: family.of_units({"mean": mean}, X).sum()))
    np.testing.assert_allclose(total(0.3), [middle, (high - low) / 0.002], 1e-5)


def series(value):
    persistence = sample("persistence", dist.Uniform(-1, 1))
    level = sample("level", dist.Normal(sample("mean", dist.Normal()), 1))

    def step(before, now):
        sample("y", dist.Normal(level + persistence * (before - level), 0.5), obs=now)
        return now, None

    scan(step, level, value)


def test_a_scan_with_an_effect_has_the_density_and_the_draws_of_its_normal():
    table = TABLE[["value", "id"]]
    X, units = table.to_numpy(), Units.of(ID)
    part = Component(series, by="id", per_unit="level", jointly=True)
    family, values = (
        part.bind(X, list(table), False).seeing(units),
        {"persistence": 0.7, "mean": 2.0},
    )

    def cov(n):
        shocks = 0.5 * np.tril(0.7 ** np.subtract.outer(np.arange(n), np.arange(n)))
        return 1 + shocks @ shocks.T

    expected = [
        stats.multivariate_normal.logpdf(y - 2, cov=cov(len(y)))
        for _, y in table.groupby("id", sort=False)["value"]
    ]
    np.testing.assert_allclose(jax.jit(family.of_units)(values, X), expected)

    X = np.c_[np.zeros(8000), np.arange(8000) % 2000]
    family = family.ready_for(X).seeing(Units.of(X[:, 1]))
    params = {name: np.array([value]) for name, value in values.items()}
    drawn = jax.jit(family.redraw)(jax.random.key(0), params, np.zeros(8000, int), X)[:, 0]
    white = np.linalg.solve(np.linalg.cholesky(cov(4)), drawn.reshape(4, -1) - 2)
    assert stats.kstest((white**2).sum(0), stats.chi2(4).cdf).pvalue > 1e-3


def test_a_gaussian_process_sums_out_a_gap_and_predicts_it():
    gap = np.flatnonzero(ID == 1)[1]
    table = TABLE.assign(value=TABLE["value"].mask(np.arange(15) == gap))
    family, X, units = bound(gallery.gaussian_process, table, jointly=True)
    values = {"level": 0.5, "amplitude": 2.0, "length": 0.8, "noise": 0.3}

    def cov(rows):
        apart = np.subtract.outer(*[rows["time"].to_numpy()] * 2)
        return 4 * np.exp(-(apart**2) / 1.28) + 0.09 * np.eye(len(rows))

    seen = [rows.dropna() for rows in units]
    expected = [stats.multivariate_normal.logpdf(u["value"] - 0.5, cov=cov(u)) for u in seen]
    np.testing.assert_allclose(of_units(family, X, values), expected)
    precision = np.linalg.inv(cov(table[ID == 1]))[1]
    kriged = 0.5 - precision @ (table["value"][ID == 1] - 0.5).fillna(0) / precision[1]
    assert jax.jit(family.expected)(values, X)[gap, 1] == pytest.approx(kriged)


def by_its_length(time, value):
    own = sample("own", dist.Normal(sample("mean", dist.Normal()), len(time)))
    sample("y", dist.Normal(own), obs=value)


def child_of_an_effect(time, value):
    sample(
        "y", dist.Normal(sample("mu", dist.Normal(sample("own", dist.Normal()))), time), obs=value
    )


def one_for_each_row(time, value):
    sample("y", dist.Normal(sample("f", dist.Normal(time))), obs=value)


def scanned(time, value):
    series(value)


@pytest.mark.parametrize(
    ("function", "options", "message"),
    [
        (counts, {"per_unit": "mine"}, "per_unit names 'mine'"),
        (counts, {"per_unit": "own", "shared": "own"}, "both shared and per_unit"),
        (counts, {"per_unit": "own", "shared": "mean"}, "clusters cannot differ"),
        (by_its_length, {"per_unit": "own"}, "all of a unit's rows, or on their number"),
        (child_of_an_effect, {"per_unit": "own"}, "Name 'mu' in per_unit too"),
        (one_for_each_row, {"jointly": True}, "'f' changes with a unit's number of rows"),
        (scanned, {}, "jointly=True"),
        (gallery.gaussian_process, {}, "jointly=True"),
    ],
)
def test_a_mistake_is_named(function, options, message):
    with pytest.raises(ValueError, match=message):
        bound(function, COUNTS, **options)


def test_tables_and_priors_that_units_cannot_have_are_refused():
    with pytest.raises(ValueError, match="need by"):
        Component(counts, per_unit="own")
    family = Component(counts, by="id", per_unit="own")
    with pytest.raises(ValueError, match="per_unit"):
        mz.fit(mz.Mixture(Markov(Dirichlet(2), by="id"), family), COUNTS)
    with pytest.raises(ValueError, match="Row 3, column 'id'"):
        mz.fit(mz.Mixture(Dirichlet(2), family), COUNTS.assign(id=COUNTS["id"].drop(3)))
    ragged = pd.DataFrame({"time": np.arange(153.0), "value": special.erf(np.arange(153) % 3)})
    ragged["id"] = np.repeat(np.arange(17), np.arange(1, 18))
    with pytest.raises(ValueError, match="17 different numbers of rows.*up to 16"):
        Component(gallery.gaussian_process, by="id", jointly=True).bind(
            ragged.to_numpy(), list(ragged), False
        )


def test_a_plate_of_people_gets_a_note_that_shows_per_unit():
    def by_hand(person, value):
        sample("y", dist.Normal(sample("own", dist.Laplace().expand([5]))[person]), obs=value)

    family, X, _ = bound(by_hand, TABLE.rename(columns={"time": "person"}).assign(person=ID))
    (note,) = indexed_by_hand(family, X[:15])
    assert "Component(by_hand, by='id', per_unit='own')" in note
