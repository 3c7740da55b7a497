"""``find_groups``, and what its answer says."""

import json
import pickle
import warnings
from functools import partial
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from cases import blobs, quiet_fit, survey
from sklearn.cluster import KMeans
from sklearn.metrics import adjusted_rand_score
from tqdm import tqdm

import mixzoo as mz
from mixzoo.groups import describing, sampling, study, verdict
from mixzoo.groups.table import read

pytestmark = pytest.mark.filterwarnings("error::mixzoo.FitWarning")
slow = pytest.mark.slow
X, TRUTH = blobs()
SAVED = Path(__file__).parents[1] / "saved" / "groups"


@pytest.fixture(scope="module")
def groups():
    frame = pd.DataFrame({"a": np.exp(X[:, 0] / 4), "b": X[:, 1]}, [f"r{i}" for i in range(272)])
    frame.iloc[0] = [3, 1e9]
    return mz.find_groups(
        frame.assign(id=np.arange(272), kind=np.array(list("xyz"))[TRUTH]), describe="kind"
    )


def test_the_answer(groups):
    assert repr(groups).startswith("3 groups (probability") and groups.diagnose().ok
    assert groups.count.idxmax() == 3 and groups.count.sum() == pytest.approx(1)
    np.testing.assert_array_equal(groups.labels[1:], TRUTH[1:])
    assert np.flatnonzero(groups.strays).tolist() == [0]
    assert groups.membership.index[5] == "r5" and groups.membership.shape == (272, 3)
    assert groups.columns["role"].tolist() == ["modelled", "modelled", "left out", "described"]
    np.testing.assert_allclose(groups.predict_proba(groups.fit.data), groups.membership)


def test_the_summary_is_the_groups_own_means_with_their_errors(groups):
    summary, own = groups.summary(), groups.fit.data.groupby(groups.labels)
    assert "1 row(s) hold a value so wild" in " ".join(groups.notes)
    for name in ("a", "b"):
        np.testing.assert_allclose(summary[f"mean {name}"], own[name].mean(), atol=1e-3)
        width = summary[f"mean {name} high"] - summary[f"mean {name} low"]
        tame = own[name].max() < 1e9  # one value that swamps the rest has no normal error
        np.testing.assert_allclose(width[tame], 3.96 * own[name].sem()[tame], rtol=0.2)  # 200 draws
    np.testing.assert_allclose(
        summary["share_high"] - summary["share_low"],
        3.92 * np.sqrt(summary["share"] * (1 - summary["share"]) / 272),
        rtol=0.2,
    )
    shares = groups.describe().pivot(index="group", columns="level", values="estimate")
    np.testing.assert_allclose(shares, np.eye(3), atol=0.02)
    assert groups.distinguishing().attrs["sentences"][1].startswith("Higher a")


def test_groups_save_load_and_pickle(groups, tmp_path):
    groups.fit.groups(2).save(tmp_path / "two.nc")
    assert mz.load(tmp_path / "two.nc").n_groups == 2
    groups.save(tmp_path / "groups.nc")
    for again in (mz.load(tmp_path / "groups.nc"), pickle.loads(pickle.dumps(groups))):
        assert isinstance(again, mz.Groups) and repr(again) == repr(groups)
        pd.testing.assert_frame_equal(again.membership, groups.membership)
        pd.testing.assert_frame_equal(again.columns, groups.columns)


def test_bad_frames_to_describe(groups):
    index = groups.membership.index
    for frame, cause in (
        (pd.DataFrame({"y": [1.0]}), "has 1 rows"),
        (pd.DataFrame({"y": range(272)}, index[::-1]), "another index"),
        (pd.DataFrame({"y": index}, index), "free text"),
        (pd.DataFrame({"y": np.nan}, index), "only missing"),
    ):
        with pytest.raises(ValueError, match=cause):
            groups.describe(frame)
    with pytest.warns(mz.FitWarning, match="Group 2 is empty, or has no values of 'y'"):
        groups.describe(
            pd.DataFrame({"y": np.where(TRUTH == 2, np.nan, X[:, 0])}, index).mask(
                groups.strays[:, None]
            )
        )


@pytest.mark.parametrize(
    "name",
    [
        *("clusters", "weights", "weight_histograms", "coclustering", "cluster_count", "rhat"),
        "predictive_check",
        *(pytest.param(name, marks=slow) for name in ("stability", "trace")),  # these sample
    ],
)
def test_plots_take_groups(groups, name):
    figure = np.ravel(getattr(mz.plots, name)(groups))[0].figure
    assert any(ax.has_data() for ax in figure.axes)
    plt.close(figure)


@pytest.mark.parametrize("shape", ["lognormal", "uniform", "standard_t", "poisson"])
def test_one_group_of_any_shape(shape):
    draw = getattr(np.random.default_rng(0), shape)
    assert (
        mz.find_groups(draw(*[4] * (shape in ("standard_t", "poisson")), size=(400, 2))).n_groups
        == 1
    )


def test_faithful_and_the_number_asked_for():
    data = mz.datasets.load("faithful")
    assert mz.find_groups(data).n_groups == 2
    one = mz.find_groups(data, 1)
    assert one.n_groups == 1 and "finer answer of 2 groups" in one.notes[0]


def test_more_groups_than_the_data_show():
    with warnings.catch_warnings(action="ignore"):
        groups = mz.find_groups(X, 5)
    assert np.bincount(groups.labels).astype(bool).tolist() == [True] * 5


def test_chains_stuck_in_different_modes_fail():
    corners = (
        np.random.default_rng(0).normal(size=(200, 2))
        + 12 * np.array([[0, 0], [0, 1], [1, 0], [1, 1]])[np.arange(200) % 4]
    )
    starts = (corners > 6).T.astype(int)
    options = {"chains": 2, "warmup": 20, "draws": 100, "split_merge": 0}
    stuck = quiet_fit(mz.KnownCovGMM(2), corners, init=starts, **options).groups().diagnose()
    assert not stuck.ok and "who is in the groups" in stuck.problems[0]
    assert quiet_fit(mz.KnownCovGMM(2), corners, init=starts[0], **options).groups().diagnose().ok


def test_a_fits_groups_have_a_tree_too():
    fit = quiet_fit(mz.KnownCovGMM(3), X, "em", restarts=2)
    tree = fit.groups().tree()
    assert tree.dropna(subset="group").sort_values("group")["size"].tolist() == [122, 90, 60]
    assert set(fit.groups(2).summary()["size"]) == set(tree["size"][tree["n_groups"] == 2])


def test_few_rows_leave_one_cloud_in_doubt():
    cloud = np.random.default_rng(0).normal(size=(1000, 4))
    assert mz.find_groups(cloud[:40]).count[1] < 0.8 < 0.95 < mz.find_groups(cloud).count[1]


def test_an_unsettled_answer_is_said(monkeypatch):
    monkeypatch.setattr(verdict, "LEAST_PROBABILITY", 1.1)
    monkeypatch.setattr(verdict, "LEAST_STABILITY", 1.1)
    with pytest.warns(mz.FitWarning, match="(?s)number of groups is unsettled.*resampled"):
        assert not mz.find_groups(X[::4]).diagnose().ok


def test_a_large_table_is_sampled_and_weights_repeat_rows(monkeypatch):
    monkeypatch.setattr(study, "MOST_ROWS", 200)
    groups = mz.find_groups(X, sample_weight=np.where(TRUTH == 2, 9, 1))
    assert adjusted_rand_score(TRUTH, groups.labels) == 1
    assert groups.summary()["size"].tolist() == [540, 122, 90]
    assert "272 distinct rows" in groups.notes[0] and "sample of 200 of the" in groups.notes[1]


def test_the_fit_underneath_says_when_it_has_a_sample_of_the_rows(monkeypatch):
    monkeypatch.setattr("mixzoo.groups.sampled.MOST_ROWS", 100)
    groups = mz.find_groups(X)
    assert groups.fit.notes == [f"This mixture is fitted to 100 of the {len(X)} rows."]
    assert groups.notes == []


def test_repeats_on_a_grid_of_rounded_values_are_kept():
    grid, counts = np.unique(np.tile(X, (3, 1)).round(), axis=0, return_counts=True)
    table = read(grid + 0.5, {"x0": "number", "x1": "number"}, sample_weight=counts)
    fitted, notes = sampling.counts(table, np.ones(len(grid), bool))
    assert fitted.sum() == 3 * len(X) and not notes


def test_survey_weights_set_shares_and_means_whatever_their_scale():
    weights = np.random.default_rng(0).integers(1, 5, 272) * (1 + TRUTH)
    small = mz.find_groups(X, sample_weight=weights / 7000).summary()
    large = mz.find_groups(X, sample_weight=1000 * weights, survey_weights=True).summary()
    pd.testing.assert_frame_equal(small, large)
    totals = np.bincount(TRUTH, weights)
    assert small["size"].tolist() == [122, 90, 60]
    np.testing.assert_allclose(small["share"], totals / totals.sum())
    np.testing.assert_allclose(small["mean x0"], np.bincount(TRUTH, weights * X[:, 0]) / totals)
    residuals = weights * (X[:, 0] - small["mean x0"].to_numpy()[TRUTH])
    error = np.sqrt(np.bincount(TRUTH, residuals**2)) / totals  # the linearised standard error
    width = small["mean x0 high"] - small["mean x0 low"]
    np.testing.assert_allclose(width, 2 * 2.0 * error, rtol=0.2)  # from 200 draws


def test_figures_are_those_of_the_labelled_rows_where_groups_overlap():
    rng, side = np.random.default_rng(0), np.arange(300) % 3 == 0
    frame = pd.DataFrame(rng.normal(size=(300, 2)) + 1.5 * side[:, None], columns=["a", "b"])
    frame["liking"] = rng.integers(-2, 2, 300) + side
    groups = mz.find_groups(frame, 2)
    summary, own = groups.summary(), frame.groupby(groups.labels)
    assert groups.membership.max(axis=1).min() < 0.6
    np.testing.assert_allclose(summary["share"], own.size() / 300)
    np.testing.assert_allclose(summary[["mean a", "mean b", "mean liking"]], own.mean())
    np.testing.assert_allclose(
        summary["share liking=0"], own["liking"].agg(lambda x: (x == 0).mean())
    )
    assert repr(groups).count("mean liking") == 1 and "liking =" not in repr(groups)


def test_a_long_table_has_exact_means_and_intervals_from_a_sample(monkeypatch):
    monkeypatch.setattr(describing, "MOST_COMPARED", 1500)
    rng, side = np.random.default_rng(0), np.arange(6000) % 3 == 0
    frame = pd.DataFrame({"a": rng.normal(9 * side), "b": rng.normal(size=6000)})
    groups = mz.find_groups(frame.assign(rare=np.where(np.arange(6000) == 2, "yes", "no")))
    summary, own = groups.summary(), frame.groupby(groups.labels)
    np.testing.assert_allclose(summary[["mean a", "mean b"]], own.mean())
    np.testing.assert_allclose(summary["share rare=yes"], [1 / own.size()[0], 0])
    width = summary["mean b high"] - summary["mean b low"]
    np.testing.assert_allclose(width, 3.92 * own["b"].sem(), rtol=0.2)  # from 200 draws
    assert groups.tree()["size"].tolist() == [6000, *own.size()]


def test_one_cloud_is_said_and_can_be_cut():
    cloud = np.random.default_rng(0).normal(size=(400, 2))
    groups = mz.find_groups(cloud)
    assert groups.n_groups == 1 and "one continuous cloud" in groups.notes[0]
    parts = groups.tree()[1:]
    offered = groups.fit.groups(int(parts["n_groups"].max()))
    assert f"{offered.n_groups} segments" in groups.notes[0] and "\nSegments;" in repr(groups)
    assert parts["size"].tolist() == offered.summary()["size"].tolist()
    cut = groups.fit.groups(3)
    assert "segments" in cut.notes[0]
    theirs = KMeans(3, n_init=10, random_state=0).fit(cloud).inertia_
    ours = sum(
        ((own - own.mean()) ** 2).sum().sum() for _, own in pd.DataFrame(cloud).groupby(cut.labels)
    )
    assert ours < 1.05 * theirs
    overlaps, rng = [], np.random.default_rng(1)
    for seed in range(32):
        again = KMeans(3, n_init=2, random_state=seed).fit(
            cloud, sample_weight=rng.exponential(size=400)
        )
        both = pd.crosstab(cut.labels, again.labels_).to_numpy()
        overlaps.append((both / (both.sum(0) + both.sum(1)[:, None] - both)).max(1).mean())
    error = np.std(overlaps) * np.sqrt(2 / 32)  # of the difference of two such means
    assert cut.summary()["stability"].mean() == pytest.approx(np.mean(overlaps), abs=4 * error)


def test_the_tree_shows_species_and_then_sexes():
    species, sex = np.arange(360) % 3, np.arange(360) % 2
    centres = np.array([[0, 0], [30, 0], [0, 30]])[species] + 5 * sex[:, None]
    groups = mz.find_groups(centres + np.random.default_rng(0).normal(size=(360, 2)))
    tree = groups.tree()
    leaves = tree.dropna(subset="group").sort_values("group")
    assert leaves["size"].tolist() == groups.summary()["size"].tolist() and len(leaves) == 6
    assert tree["size"][leaves["parent"]].tolist() == [120] * 6
    assert adjusted_rand_score(species, groups.fit.groups(3).labels) == 1
    assert groups.summary()["stability"].min() > 0.95
    assert "GROUP 5" in repr(groups) and groups._repr_html_().count('class="branch') == len(tree)


def test_the_search_compiles_nothing_and_says_what_it_does(monkeypatch, capsys, tmp_path):
    monkeypatch.setattr("jax.stages.Lowered.compile", None)
    # The bar is redrawn at every step, however fast the machine is.
    monkeypatch.setattr("mixzoo.inference.runtime.parallel.tqdm", partial(tqdm, mininterval=0))
    groups = mz.find_groups(X, progress=True)
    groups.save(tmp_path / "groups.nc")
    assert repr(groups) and groups.fit.data.shape == X.shape
    assert "finding groups" in (bar := capsys.readouterr().err) and "search" in bar


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"data": np.zeros((5, 10_001))}, "at most 10,000"),
        ({"data": X, "survey_weights": True}, "needs sample_weight"),
        ({"data": X, "sample_weight": np.arange(272) == 0}, "at least two rows"),
        ({"data": pd.Series(list("xy") * 30), "n_groups": 3}, "too much alike"),
    ],
)
def test_refusals(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        mz.find_groups(**arguments)


@pytest.mark.parametrize("path", sorted(SAVED.glob("*.nc")), ids=lambda path: path.stem)
def test_a_saved_answer_opens_as_it_was(path):
    """Never regenerate these: they stand for users' files. Add new ones beside them."""
    groups, expected = mz.load(path), json.loads(path.with_suffix(".json").read_text())
    assert groups.labels.tolist() == expected["labels"]
    assert repr(groups).split("\n")[0] == expected["headline"]
    np.testing.assert_allclose(
        groups.predict_proba(groups.fit.data), expected["membership"], atol=1e-6
    )
    for name, values in expected["summary"].items():
        np.testing.assert_allclose(groups.summary()[name], values, rtol=1e-6, atol=1e-9)


@slow
def test_the_fit_underneath_is_sampled_when_needed(groups, tmp_path):
    fit = groups.fit
    assert isinstance(fit, mz.Fit) and fit.idata.posterior["medians"].shape[:2] == (4, 125)
    assert adjusted_rand_score(TRUTH[1:], fit.labels[1:]) > 0.95
    fit.save(tmp_path / "fit.nc")
    again = mz.load(tmp_path / "fit.nc")
    np.testing.assert_array_equal(again.params["weights"], fit.params["weights"])
    assert repr(again.groups()) == repr(groups)


@slow
def test_a_family_of_the_users_own_shapes_the_groups():
    side = np.arange(200) % 2
    visits = {"visits": np.random.default_rng(0).poisson(3 + 25 * side)}
    groups = mz.find_groups(visits, columns={"visits": mz.models.Poisson()})
    assert adjusted_rand_score(side, groups.labels) > 0.95 and "rates" in groups.fit.params


@slow
@pytest.mark.parametrize(
    ("name", "n_groups", "note"),
    [
        ("one_hot", 3, "one category"),
        ("age_and_its_band", 3, "'age_band' follows from 'age'"),
        ("repeated_question", 2, "'item10' follows from 'item9'"),
        ("total_of_parts", 3, "'total' follows from"),
        ("zero_inflated_spend", 2, "pile up at 0"),
        ("dormant_customers", 3, "all the same"),
        ("wider_than_long", 2, "principal components"),
        ("dont_know_codes", 3, "8, 9 as missing"),
        ("worded_dont_know", 1, "Don't know"),
    ],
)
def test_dependent_columns_and_columns_as_they_come(name, n_groups, note):
    folder = Path(__file__).with_name("cases")
    truth = dict(line.split() for line in (folder / "true_groups.txt").read_text().splitlines())
    groups = mz.find_groups(mz.read_table(folder / f"{name}.csv"))
    assert groups.n_groups == n_groups and note in " ".join(groups.notes)
    assert adjusted_rand_score(list(truth[name]), groups.labels) >= 0.88


@slow
def test_a_few_useful_columns_among_thousands():
    side = np.arange(50) % 2
    genes = np.random.default_rng(0).normal(size=(50, 5000))
    genes[:, :100] += 2.5 * side[:, None]
    groups = mz.find_groups(genes)
    assert adjusted_rand_score(side, groups.labels) == 1
    assert all(int(name[1:]) < 100 for name in groups.distinguishing().index[:20])


@slow
def test_penguins_with_their_blank_rows():
    birds = mz.datasets.load("penguins")
    groups = mz.find_groups(birds, exclude=["species", "island", "sex", "year"])
    assert groups.n_groups == 3 and adjusted_rand_score(birds["species"], groups.labels) > 0.9


@slow
@pytest.mark.parametrize(
    ("name", "n_groups", "note"),
    [
        ("rating_column", 2, ""),
        ("marks_out_of_100", 1, ""),
        ("overdispersed_counts", 1, ""),
        ("detection_limit", 2, "pile up"),
        ("codes_and_ids", 2, "subjects repeat"),
        ("tick_boxes", 2, "tick boxes"),
        ("missing_code", 2, "-99"),
        ("overlap", 2, ""),
    ],
)
def test_awkward_tables(name, n_groups, note):
    folder = Path(__file__).with_name("awkward")
    truth = dict(line.split() for line in (folder / "true_groups.txt").read_text().splitlines())
    groups = mz.find_groups(mz.read_table(folder / f"{name}.csv"), 2 if name == "overlap" else None)
    assert groups.n_groups == n_groups and note in " ".join(groups.notes)
    if n_groups > 1:
        assert adjusted_rand_score(list(truth[name]), groups.labels) >= (
            0.5 if name == "overlap" else 0.95
        )


def test_noise_tells_nothing_and_numbers_and_categories_share_a_scale():
    rng = np.random.default_rng(0)
    side = TRUTH == 0
    frame = pd.DataFrame(
        {
            "noise": rng.normal(size=272),
            "coin": rng.integers(2, size=272),
            "number": rng.normal(20 * side),
            "name": side,
        }
    )
    model = mz.Mixture(mz.models.Dirichlet(2), mz.models.Columns())
    told = quiet_fit(model, frame, "em", restarts=2).distinguishing()["information"]
    assert set(told.index[2:]) == {"noise", "coin"} and told.iloc[2] < 0.03 and told.iloc[1] > 0.9


@pytest.mark.parametrize(
    ("method", "runs"),
    [("em", 8), pytest.param("em", 100, marks=slow), pytest.param("collapsed", 60, marks=slow)],
)
def test_described_outcomes_are_unbiased_and_their_intervals_cover(method, runs):
    gaps, covered = [], []
    options = {"restarts": 2} if method == "em" else {"chains": 2, "warmup": 100, "draws": 200}
    for seed in range(runs):
        answers, truth = survey(seed, 800)
        outcome = 10 * truth + np.random.default_rng([seed, 1]).normal(0, 5, 800)
        table = (
            quiet_fit(mz.BernoulliMixture(2), answers, method, **options)
            .describe(outcome)
            .sort_values("estimate")
        )
        gaps.append(table["estimate"].diff().iloc[1])
        covered += list((table["low"] < [0, 10]) & (table["high"] > [0, 10]))
    assert abs(np.mean(gaps) - 10) < 4 * np.std(gaps, ddof=1) / np.sqrt(runs)  # by label it is 7
    assert abs(np.mean(covered) - 0.95) < 3 * np.sqrt(0.95 * 0.05 / runs)
