"""What a ``Fit`` answers."""

import warnings

import arviz as az
import numpy as np
import oracles
import pandas as pd
import pytest
from cases import blobs, quiet_fit, survey
from own_family import Binomial
from scipy import stats

import mixzoo as mz
from mixzoo import models as m
from mixzoo.inputs.choosing import choose_families

X, TRUTH = blobs()


@pytest.fixture(scope="module")
def faithful():
    return mz.fit(mz.NIWDPMM(), mz.datasets.load("faithful"), draws=500)


def test_arviz_reads_the_draws(faithful):
    table = az.summary(faithful.idata, var_names=["means", "n_clusters"], round_to=6)
    assert table.loc["means[0, waiting]", "mean"] == pytest.approx(80, abs=1.5)
    ours = faithful.diagnose().table.loc["n_clusters"]
    assert table.loc["n_clusters", "r_hat"] == pytest.approx(ours["r_hat"], abs=1e-5)
    assert table.loc["n_clusters", "ess_bulk"] == pytest.approx(ours["ess"], abs=1e-3)
    labels = faithful.idata.posterior["labels"].values.reshape(-1, 272)
    counts = faithful.idata.posterior["n_clusters"].values.ravel()
    np.testing.assert_array_equal([len(set(z)) for z in labels], counts)
    assert faithful.cluster_count() @ faithful.cluster_count().index == pytest.approx(counts.mean())


def test_density_integrates_to_one_and_samples_follow_it():
    fit = quiet_fit(mz.NIWDPMM(), mz.datasets.load("faithful"), chains=1, draws=50)
    grid = np.linspace(-200, 350, 4000)
    density = np.exp(fit.score_samples(pd.DataFrame({"waiting": grid, "eruptions": np.nan})))
    assert np.trapezoid(density, grid) == pytest.approx(1, abs=1e-4)
    a, b = np.linspace(-3, 10, 130), np.linspace(0, 150, 60)
    joint = np.exp(fit.score_samples(np.dstack(np.meshgrid(a, b)).reshape(-1, 2)))
    assert joint.sum() * (a[1] - a[0]) * (b[1] - b[0]) == pytest.approx(1, abs=4e-3)
    cdf = np.cumsum(density) / density.sum()
    rows = fit.sample(1000)
    assert stats.kstest(rows["waiting"], lambda x: np.interp(x, grid, cdf)).pvalue > 1e-3
    pd.testing.assert_frame_equal(rows, fit.sample(1000))


def test_prediction_matches_columns_by_name(faithful):
    data = faithful.data
    shuffled = data[["waiting", "eruptions"]].assign(extra="x")
    np.testing.assert_array_equal(
        faithful.predict_proba(shuffled), faithful.predict_proba(data.values)
    )
    assert (faithful.predict(data) == faithful.labels).mean() > 0.95
    with pytest.raises(ValueError, match="'waiting' is missing"):
        faithful.predict(data[["eruptions"]])
    with pytest.raises(ValueError, match="has 3 columns"):
        faithful.predict(np.zeros((2, 3)))


def test_partition_summaries_agree_with_the_draws(faithful):
    labels = faithful.idata.posterior["labels"].values.reshape(-1, 272)
    rows = [0, 5, 23, 83]
    together = (labels[:, rows, None] == labels[:, None, rows]).mean(0)
    np.testing.assert_allclose(faithful.coclustering(rows), together)
    ball = faithful.credible_ball(0.9)
    assert 0.9 <= ball.mass < 0.91 and ball.coarsest.max() < ball.finest.max()
    between = faithful.data["eruptions"].between(2.8, 3.4)
    assert faithful.uncertainty[between].mean() > 3 * faithful.uncertainty[~between].mean()
    assert 0.7 < faithful.stability().mean() < 0.95


def test_names_stay_text_in_html():
    fit = mz.fit(mz.KnownCovGMM(3), pd.DataFrame(X, columns=["<b>", "$a$"]), "em", restarts=1)
    assert "&lt;b&gt;" in fit._repr_html_() and "<b>" not in fit._repr_html_()
    assert "with no problems found" in repr(fit)
    classes = np.array(["a", "b", "c"])[TRUTH]
    for rule in ("majority", "likelihood"):
        assert fit.name_clusters(classes, rule).tolist() == ["a", "b", "c"]


def test_row_sized_arrays_are_thinned_past_the_budget():
    options = {"warmup": 100, "draws": 400}
    with pytest.warns(mz.FitWarning, match="one draw in 8"):
        thin = mz.fit(mz.NIWDPMM(), X, memory=4 * 50 * 272 * 8, **options)
    full = mz.fit(mz.NIWDPMM(), X, **options)
    assert thin.idata.posterior_labels["labels"].shape == (4, 50, 272)
    # Where a draw splits a group evenly, either half may stand for it; elsewhere they must agree.
    unsplit = full.cluster_count_trace() == 3
    assert unsplit.sum() > 500
    np.testing.assert_array_equal(
        *(f.idata.posterior["means"].values[unsplit] for f in (thin, full))
    )
    np.testing.assert_allclose(
        thin.idata.log_likelihood["obs"], full.idata.log_likelihood["obs"][:, ::8]
    )
    np.testing.assert_array_equal(thin.predict(X), TRUTH)


BITS = np.random.default_rng(0).random((118, 7)) < np.repeat([[0.1], [0.9]], 59, axis=0)


@pytest.mark.parametrize(
    "coding", [(False, True), (1, 2), ("no", "yes"), ("N", "Y"), ("female", "male")]
)
def test_binary_codings_agree(coding):
    frame = pd.DataFrame(np.array(coding, object)[BITS.astype(int)]).infer_objects()
    plain, coded = (
        mz.fit(mz.BernoulliMixture(2), d, "em", restarts=2) for d in (BITS * 1.0, frame)
    )
    np.testing.assert_array_equal(plain.params["probs"], coded.params["probs"])
    assert set(coded.sample(20).to_numpy().ravel()) == set(coding)


def test_em_scores_unseen_values_finitely():
    data = BITS * np.arange(7).astype(bool)
    fit = mz.fit(mz.BernoulliMixture(2), data, "em", restarts=2)
    assert -30 < fit.score_samples([[1, 0, 0, 0, 0, 0, 0]])[0] < -15


@pytest.mark.parametrize(
    "method", ["em", *(pytest.param(n, marks=pytest.mark.slow) for n in ("collapsed", "svi"))]
)
def test_mixed_table_with_holes(method):
    rng, truth = np.random.default_rng(0), np.repeat([0, 1], [120, 80])
    whole = pd.DataFrame(
        {
            "size": 10 * truth + rng.normal(size=200),
            "visits": pd.array(rng.poisson(2 + 20 * truth), "Int64"),
            "colour": pd.Categorical(np.where(truth, rng.choice(["red", "blue"], 200), "green")),
            "member": np.where(truth, "yes", "no"),
        },
        index=np.arange(200) + 1000,
    )
    holes = rng.integers(12, size=200)[:, None] == np.arange(4)
    table = whole.mask(holes)
    families = {
        "size": m.DiagonalGaussian(),
        "visits": m.Poisson(),
        "colour": m.Categorical(),
        "member": m.Bernoulli(),
    }
    fit = quiet_fit(mz.Mixture(m.Dirichlet(2), m.Columns(families)), table, method)
    np.testing.assert_array_equal(fit.labels, truth)
    assert fit.idata.posterior["rates"].dims[-1] == "poisson_column"
    assert fit.categories == {"colour": ["blue", "green", "red"], "member": ["no", "yes"]}
    filled = fit.impute(table)
    pd.testing.assert_frame_equal(filled.mask(holes), table)
    assert (filled["member"] == whole["member"]).all() and not filled.isna().any().any()
    assert (filled["size"] - 10 * truth)[holes[:, 0]].abs().max() < 0.5
    assert abs(oracles.z_scores(fit.sample(2000)["member"] == "yes", 0.4)) < 4
    with pytest.raises(ValueError, match="column 'colour' holds 'pink'"):
        fit.predict(whole.assign(colour="pink"))


def test_families_are_chosen_from_the_types():
    table = mz.datasets.load("penguins").assign(eggs=np.arange(344) % 15, tagged=True)
    chosen = {type(family).__name__: names for names, family in choose_families(table).items()}
    assert chosen == {
        "Categorical": ("species", "island", "year"),
        "Gaussian": ("bill_length_mm", "bill_depth_mm", "flipper_length_mm", "body_mass_g"),
        "Bernoulli": ("sex", "tagged"),
        "Poisson": ("eggs",),
    }


def test_one_row_as_a_dict_a_series_or_a_list(faithful):
    row = faithful.data.iloc[1]
    for given in (row, row[::-1], row.to_dict(), row.tolist(), row.to_numpy()):
        np.testing.assert_array_equal(
            faithful.predict_proba(given), faithful.predict_proba(faithful.data[1:2])
        )
    filled = faithful.impute({"eruptions": 1.8, "waiting": np.nan})
    assert filled["eruptions"] == 1.8 and 45 < filled["waiting"] < 62


def test_levels_that_no_row_uses_are_no_parameters():
    answers = pd.DataFrame(survey(0, 100)[0]).astype("category")
    wider = answers.apply(lambda column: column.cat.add_categories([7]))
    model = mz.Mixture(m.Dirichlet(2), m.Categorical())
    assert quiet_fit(model, wider, "em", restarts=1).information_criteria()["n_parameters"] == 11


@pytest.mark.slow
def test_a_users_conjugate_family_reports_the_posterior_mean():
    fit = quiet_fit(mz.Mixture(m.Dirichlet(1), Binomial(7)), [1, 2, 0], "cavi")
    assert fit.params["probs"][0, 0] == pytest.approx(4 / 23, abs=4 * 0.077 / np.sqrt(4096))


@pytest.mark.slow
@pytest.mark.parametrize("method", ["collapsed", "gibbs"])
def test_overlapping_components_both_keep_their_rows(method):
    truth = np.arange(600) % 2
    X = np.random.default_rng(0).normal(size=(600, 2)) + np.outer(truth, [2.5, 0])
    model = mz.Mixture(m.Dirichlet(2, 4.0), m.Gaussian())
    clusterer = mz.MixtureClusterer(model, method=method, warmup=200, draws=300)
    with warnings.catch_warnings(action="ignore", category=mz.FitWarning):
        np.testing.assert_array_equal(clusterer.fit_predict(X), clusterer.predict(X))
    assert abs((clusterer.fit_.labels == truth).mean() - 0.5) > 0.3  # 0.39 is the most possible


@pytest.mark.slow
def test_arviz_takes_a_log_likelihood_full_of_ties():
    answers = survey(0, 100)[0]
    fit = quiet_fit(mz.BernoulliMixture(1), answers, chains=2, warmup=5, draws=200)
    with warnings.catch_warnings(action="ignore"):
        loo = az.loo(fit.idata)
    same = np.where(answers, answers.sum(0), 100 - answers.sum(0))
    assert (loo.elpd if hasattr(loo, "elpd") else loo.elpd_loo) == pytest.approx(
        np.log(same / 101).sum()
    )


def test_latent_classes_that_the_table_cannot_identify_fail():
    answers = survey(0, 100, items=3)[0]
    with pytest.warns(mz.FitWarning, match="11 parameters.*only 7 free cells"):
        assert not mz.fit(mz.BernoulliMixture(3), answers, "em", restarts=1).diagnose().ok


def test_cautions_name_misfit_and_leave_the_verdict_alone():
    answers = survey(0, 600)[0]
    assert not quiet_fit(mz.BernoulliMixture(2), answers, "em", restarts=2).diagnose().cautions
    too_few = quiet_fit(mz.BernoulliMixture(1), answers, "em", restarts=1).diagnose()
    assert too_few.ok and "depend on each other" in too_few.cautions[0]
    rng = np.random.default_rng(0)
    X = np.column_stack([rng.normal(size=600).round(1), rng.lognormal(size=600)])
    skewed = quiet_fit(mz.Mixture(m.Dirichlet(1), m.Gaussian()), X, "em", restarts=1)
    (caution,) = skewed.diagnose().cautions
    assert "'x1'" in caution and "'x0'" not in caution and caution in repr(skewed)
    assert "Checked, with no problems found: the optimiser converged" in repr(skewed)
