"""Default settings find what is plainly there, and survive awkward tables."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from cases import blobs, quiet_fit
from scipy import sparse
from sklearn.metrics import adjusted_rand_score as ari

import mixzoo as mz
from mixzoo import models as m

slow = pytest.mark.slow
X, TRUTH = blobs()
SHORT = {"warmup": 100, "draws": 100}
BAYES = ["collapsed", "gibbs", "nuts", "svi", "cavi", "map"]
MODELS = {
    "known_cov": (mz.KnownCovGMM(3), [*BAYES, "em"]),
    "niw": (mz.NIWDPMM(), BAYES),
    "truncated": (mz.TruncatedDP(), ["nuts", "svi"]),
    "full": (mz.Mixture(m.Dirichlet(3), m.Gaussian()), [*BAYES, "em"]),
    "diagonal": (mz.Mixture(m.EqualWeights(3), m.DiagonalGaussian()), [*BAYES, "em"]),
    "shared": (mz.Mixture(m.Dirichlet(3), m.SharedCovGaussian()), ["nuts", "svi", "em"]),
}
QUICK = "niw-collapsed niw-cavi niw-map known_cov-nuts known_cov-em full-em shared-em"


@pytest.mark.parametrize(
    ("name", "method"),
    [
        pytest.param(name, method, marks=() if f"{name}-{method}" in QUICK.split() else slow)
        for name, (_, methods) in MODELS.items()
        for method in methods
    ],
)
def test_three_blobs_under_every_model_and_method(name, method):
    fit = quiet_fit(MODELS[name][0], X, method)
    np.testing.assert_array_equal(fit.labels, TRUTH)
    np.testing.assert_array_equal(fit.predict(X), TRUTH)
    np.testing.assert_allclose(fit.params["means"][:3], [[0, 0], [12, 0], [0, 12]], atol=0.5)
    assert fit.summary()["size"].tolist() == [122, 90, 60]
    assert fit.idata.posterior["labels"].dims == ("chain", "draw", "row")
    assert fit.idata.log_likelihood["obs"].mean() == pytest.approx(-3.95, abs=0.15)


@pytest.mark.slow
def test_penguins_and_faithful_pass_their_diagnosis():
    penguins = mz.datasets.load("penguins")
    fit = mz.fit(mz.NIWDPMM(), penguins.iloc[:, 2:6])  # two rows have no measurements at all
    assert ari(penguins["species"], fit.labels) >= 0.9 and fit.diagnose().ok
    assert set(fit.labels) == set(fit.labels[penguins["body_mass_g"].notna()])
    assert mz.fit(mz.NIWDPMM(), mz.datasets.load("faithful")).diagnose().ok


@slow
def test_dozens_of_tight_clusters():
    truth = np.repeat(np.arange(36), 20)
    data = np.c_[truth // 6, truth % 6] + 0.05 * np.random.default_rng(0).normal(size=(720, 2))
    assert ari(truth, mz.fit(mz.NIWDPMM(), data).labels) == 1


@pytest.mark.slow
def test_split_merge_separates_what_single_moves_cannot():
    truth = np.repeat([0, 1], 100)
    data = 5 * truth[:, None] + np.random.default_rng(0).normal(size=(200, 20))
    options = {"init": np.zeros(200, int), "chains": 2, **SHORT}
    assert ari(truth, quiet_fit(mz.NIWDPMM(), data, **options).labels) == 1
    assert ari(truth, quiet_fit(mz.NIWDPMM(), data, split_merge=0, **options).labels) < 0.1


@slow
def test_classic_truncated_dp_recovers_restaurant_data():
    rng, truth = np.random.default_rng(0), [0]
    for n in range(1, 200):
        truth.append(rng.choice(max(truth) + 2, p=np.append(np.bincount(truth), 1) / (n + 1)))
    means = rng.normal(0, np.sqrt(10), (max(truth) + 1, 2))
    data = means[truth] + rng.normal(0, 0.3, (200, 2))
    family = m.SharedCovGaussian(prior_mean=0, prior_cov=25, scales=0.3, lkj=5)
    fit = quiet_fit(mz.TruncatedDP(family=family), data)
    nearest = ((data[:, None] - means) ** 2).sum(-1).argmin(1)  # what knowing the means would give
    assert ari(truth, fit.labels) > ari(truth, nearest) - 0.05
    assert fit.idata.sample_stats["diverging"].mean() < 0.01


@pytest.mark.parametrize(
    "method",
    ["cavi", *(pytest.param(n, marks=slow) for n in ("gibbs", "collapsed", "nuts", "svi"))],
)
@pytest.mark.slow
def test_tiny_alpha_with_a_long_truncation(method):
    options = {"restarts": 2} if method in ("cavi", "svi") else {"chains": 1, **SHORT}
    fit = quiet_fit(mz.TruncatedDP(100, 1e-4, m.KnownCovGaussian()), X, method, **options)
    assert ari(TRUTH, fit.labels) == 1 and np.isfinite(fit.score_samples(X)).all()
    np.testing.assert_allclose(fit.idata.posterior["weights"].sum("cluster"), 1)


@pytest.mark.parametrize("seed", range(4))
def test_units_change_nothing(seed):
    rng, data = np.random.default_rng(seed), mz.datasets.load("faithful").to_numpy()
    unit = 10.0 ** (rng.uniform(-2, 2) + np.array([5, -5]) * rng.choice([-1, 1]))
    shift = unit * rng.normal(0, 1e3, 2)
    plain, moved = (
        quiet_fit(mz.NIWDPMM(), d, seed=seed, **SHORT) for d in (data, data * unit + shift)
    )
    np.testing.assert_array_equal(plain.labels, moved.labels)
    np.testing.assert_allclose(
        (moved.params["means"] - shift) / unit, plain.params["means"], rtol=1e-6
    )
    scores = moved.score_samples(data * unit + shift) + np.log(unit).sum()
    np.testing.assert_allclose(scores, plain.score_samples(data), atol=1e-5)


def _with_outlier(data, size):
    return np.vstack([data[:-1], [size, -size]])


AWKWARD = {  # each keeps the three groups, and the shape
    "repeated rows": lambda d, rng: rng.normal(size=(3, 2))[TRUTH],
    "constant column": lambda d, rng: np.c_[d @ [1, 2], np.full(272, rng.normal())],
    "rounding noise": lambda d, rng: np.c_[d @ [1, 2], rng.choice([0.3, 0.1 + 0.2], 272)],
    "nearly constant": lambda d, rng: np.c_[d @ [1, 2], 5 + 1e-11 * rng.normal(size=272)],
    "collinear": lambda d, rng: np.outer(d @ [1, 2], [1, rng.normal()]),
    "far float32": lambda d, rng: (d + 1e6).astype(np.float32),
    "outlier": lambda d, rng: _with_outlier(d, 10 ** rng.uniform(3, 5)),
}


@slow
@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize("fault", AWKWARD)
def test_awkward_columns(fault, seed):
    rng = np.random.default_rng(seed)
    data = AWKWARD[fault](
        np.array([[0, 0], [24, 0], [0, 24]])[TRUTH] + rng.normal(size=(272, 2)), rng
    )
    bayes = quiet_fit(mz.NIWDPMM(), data, **SHORT)
    em = quiet_fit(
        mz.Mixture(m.Dirichlet(4 if fault == "outlier" else 3), m.Gaussian()), data, "em"
    )
    for fit in (bayes, em):
        assert ari(TRUTH, fit.labels) > 0.97
        assert np.isfinite(fit.score_samples(data + 1)).all()
        assert all(np.isfinite(value).all() for value in fit.params.values())
    assert bool(bayes.notes) == (fault in ("constant column", "rounding noise", "collinear"))


def test_an_outlier_beyond_reach_is_named():
    with pytest.raises(ValueError, match="Row 271, column 'x0'.*outlier"):
        mz.fit(mz.NIWDPMM(), _with_outlier(X, 1e12))


@pytest.mark.parametrize(
    "method", ["em", *(pytest.param(n, marks=slow) for n in ("cavi", "collapsed", "gibbs", "map"))]
)
@pytest.mark.parametrize("shape", [(1, 2), (3, 9)])
def test_more_components_and_columns_than_rows(shape, method):
    data = np.random.default_rng(0).normal(size=shape)
    fit = quiet_fit(mz.Mixture(m.Dirichlet(5), m.Gaussian()), data, method)
    assert len(fit.labels) == len(data) and np.isfinite(fit.score_samples(data + 1)).all()
    np.testing.assert_allclose(fit.predict_proba(data).sum(1), 1)


@pytest.mark.parametrize(
    "convert",
    [
        np.ndarray.tolist,
        pd.DataFrame,
        pl.DataFrame,
        sparse.csr_matrix,
        sparse.coo_array,
        np.ma.masked_array,
        lambda a: pd.DataFrame(a).astype("Float64"),
        lambda a: pd.DataFrame(a).astype(object),
        lambda a: pd.DataFrame(a).astype("category"),
        lambda a: pd.DataFrame(a).convert_dtypes(dtype_backend="pyarrow"),
    ],
)
def test_containers_give_the_arrays_result(convert):
    fits = [mz.fit(mz.KnownCovGMM(3), data, "em", restarts=1) for data in (X, convert(X))]
    np.testing.assert_array_equal(fits[0].objective, fits[1].objective)
    np.testing.assert_array_equal(fits[1].predict(convert(X)), TRUTH)


@pytest.mark.parametrize("filled", [False, True])
def test_an_unrelated_rating_shatters_nothing(filled):
    rng = np.random.default_rng(0)
    truth, rating = np.repeat([0, 1], [170, 130]), rng.integers(1, 6, 300).astype(float)
    rating[0] = rating.mean() if filled else rating[0]
    X = np.column_stack([rng.normal(8 * truth), rating])
    fit = quiet_fit(mz.NIWDPMM(), X, warmup=200, draws=300)
    assert ari(truth, fit.labels) > 0.95 and "'x1'" in fit.notes[0]
    explicit = quiet_fit(mz.NIWDPMM(scale=1), X, warmup=1, draws=1)
    assert explicit._setup.unaltered is None and not explicit.notes


def test_the_learned_scale_stays_above_the_rows_spacing_but_below_tight_clusters():
    rng = np.random.default_rng(0)
    cloud = rng.normal(size=(600, 5))
    tight = np.repeat(cloud[:30], 20, axis=0) + 0.01 * cloud

    def least_variance(data):
        family = mz.NIWDPMM().bind(data)[1]
        return family.relative_scale.floor / family.dof * family.unit**2

    np.testing.assert_allclose(least_variance(cloud), 0.6 * 0.7 * 600 ** (-2 / 5), rtol=0.2)
    np.testing.assert_allclose(least_variance(cloud * 7 + 3), 49 * least_variance(cloud))
    assert least_variance(tight).max() < 0.01**2


@slow
def test_the_default_prior_mixes_on_correlated_and_nearly_constant_columns(reference):
    assert mz.fit(mz.NIWDPMM(), reference("labelled/ecoli.csv").drop(columns="class")).diagnose().ok
