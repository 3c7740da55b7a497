import base64
import copy
import io
from unittest.mock import Mock

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.colors import to_hex
from matplotlib.patches import Ellipse
from matplotlib.text import Text
from PIL import Image
from scipy.stats import chisquare, norm

import mixzoo as mz
from mixzoo import models
from mixzoo.diagnostics import arviz_adapter, plots
from mixzoo.diagnostics.plots.restaurant import seating

matplotlib.use("agg")
pytestmark = pytest.mark.filterwarnings("ignore::mixzoo.FitWarning")

AWKWARD = [r"$\nonsense{$", "_<b>$a$"]
KNOWN_COV = np.array([[0.16, 1.0], [1.0, 36.0]])


@pytest.fixture(autouse=True)
def no_figure_is_left_and_no_setting_changed():
    before = matplotlib.rcParams.copy()
    yield
    plt.close("all")
    assert matplotlib.rcParams == before


@pytest.fixture(scope="module")
def faithful():
    return mz.datasets.load("faithful")


@pytest.fixture(scope="module")
def sampled(faithful):
    return mz.fit(mz.NIWDPMM(), faithful.set_axis(AWKWARD, axis=1), warmup=100, draws=100)


@pytest.fixture(scope="module")
def known(faithful):
    return mz.fit(mz.KnownCovGMM(2, cov=KNOWN_COV), faithful, "em", restarts=2, history=True)


@pytest.fixture(scope="module")
def line(faithful):
    return mz.fit(mz.KnownCovGMM(2, cov=36.0), faithful["waiting"], "cavi", restarts=2)


@pytest.fixture(scope="module")
def binary():
    rng = np.random.default_rng(0)
    templates = np.where(rng.random((3, 36)) < 0.5, 0.1, 0.9)
    X = rng.random((90, 36)) < templates[rng.integers(3, size=90)]
    return mz.fit(mz.BernoulliMixture(3), X.astype(int), "em", restarts=2, history=True)


@pytest.fixture(scope="module")
def mixed():
    families = {
        ("flipper_length_mm", "bill_length_mm"): models.DiagonalGaussian(),
        "body_mass_g": models.DiagonalGaussian(),
        "island": models.Categorical(),
    }
    data = mz.datasets.load("penguins")[
        ["island", "bill_length_mm", "flipper_length_mm", "body_mass_g"]
    ]
    model = mz.Mixture(models.Dirichlet(3), models.Columns(families))
    return mz.fit(model, data, "em", restarts=2, history=True)


def outlines(ax):
    """Points on each ellipse, as [ellipses, points, 2]."""
    angles = np.linspace(0, 2 * np.pi, 17)
    circle = np.column_stack([np.cos(angles), np.sin(angles)])
    ellipses = [patch for patch in ax.patches if isinstance(patch, Ellipse)]
    return np.array([ellipse.get_patch_transform().transform(circle) for ellipse in ellipses])


def assert_contours(ax, means, covariances):
    found = outlines(ax)
    assert len(found) == 2 * len(means)
    for i, points in enumerate(found):
        gaps = points - means[i // 2]
        squares = np.einsum("pi,ij,pj->p", gaps, np.linalg.inv(covariances[i // 2]), gaps)
        np.testing.assert_allclose(np.sqrt(squares), 1 + i % 2, rtol=1e-6)


def texts(axes):
    figure = np.ravel(axes)[0].figure
    figure.canvas.draw()  # which raises if a name is read as mathematics
    return [text.get_text().replace(r"\$", "$") for text in figure.findobj(Text)]


def test_ellipses_lie_at_one_and_two_standard_deviations(sampled, known):
    assert_contours(plots.clusters(sampled), sampled.params["means"], sampled.params["covariances"])
    assert_contours(plots.clusters(known), known.params["means"], [KNOWN_COV] * 2)
    swapped = plots.clusters(known, columns=[1, "eruptions"])
    assert_contours(swapped, known.params["means"][:, ::-1], [KNOWN_COV[::-1, ::-1]] * 2)


@pytest.mark.slow
def test_ellipses_join_the_parts_of_a_mixed_table(mixed):
    ax, params = plots.clusters(mixed, columns=["body_mass_g", "bill_length_mm"]), mixed.params
    means, variances = (
        np.column_stack(
            [params[f"diagonalgaussian1_{name}"][:, 0], params[f"diagonalgaussian0_{name}"][:, 1]]
        )
        for name in ("means", "variances")
    )
    assert_contours(ax, means, [np.diag(v) for v in variances])
    assert "missing cells: 2" in ax.get_title("right")


def test_more_columns_give_pairs_or_a_projection(mixed):
    grid = plots.clusters(mixed)
    assert [ax.get_xlabel() for ax in grid[-1]] == list(mixed.data.columns[1:])
    ax = plots.clusters(mixed, ax=plt.subplots()[1])
    assert ax.get_xlabel().startswith("principal component 1")
    centres = [np.mean(points.get_offsets(), 0) for points in ax.collections]
    np.testing.assert_allclose(outlines(ax)[::2, :-1].mean(1), centres, atol=0.1)


def test_a_cluster_keeps_its_colour(sampled):
    expected = [plots.colour(k) for k in range(sampled.labels.max() + 1)]
    ax = plots.clusters(sampled)
    assert [to_hex(points.get_facecolor()[0]) for points in ax.collections] == expected
    assert [len(points.get_offsets()) for points in ax.collections] == list(
        np.bincount(sampled.labels)
    )
    assert [to_hex(bar.get_facecolor()) for bar in plots.weights(sampled).patches] == expected
    histograms = plots.weight_histograms(sampled)
    assert [to_hex(ax.patches[0].get_facecolor()) for ax in histograms] == expected
    for drawn in plots.trace(sampled, "weights")[0, 0].lines:
        own = sampled.idata.posterior["weights"].values[..., expected.index(drawn.get_color())]
        assert (own == drawn.get_ydata()).all(1).any()


def test_colours_stay_distinct_and_ignore_absent_clusters():
    assert len({plots.colour(k) for k in range(100)}) == 100
    ax = plots.partition([[0, 0], [1, 1]], [3, 41])
    assert [to_hex(c.get_facecolor()[0]) for c in ax.collections] == list(
        map(plots.colour, (3, 41))
    )


@pytest.mark.parametrize("name", ["clusters", "trace", "rhat", "predictive_check"])
def test_column_names_stay_text(sampled, name):
    shown = "\n".join(texts(getattr(plots, name)(sampled)))
    assert all(column in shown for column in AWKWARD)


def test_class_names_stay_in_the_legend():
    assert set(AWKWARD) <= set(texts(plots.partition([1.5, 2.5], AWKWARD)))


@pytest.mark.parametrize(
    ("fit", "name"),
    [("sampled", name) for name in ("clusters", "rhat", "stability", "weights", "coclustering")]
    + [("known", "objective"), ("line", "density"), ("line", "clusters"), ("binary", "clusters")],
)
def test_a_plot_labels_and_returns_the_axes_it_is_given(request, fit, name):
    figure, ax = plt.subplots()
    assert getattr(plots, name)(request.getfixturevalue(fit), ax=ax) is ax
    assert ax.get_xlabel() and ax.get_ylabel() and plt.get_fignums() == [figure.number]


@pytest.fixture(scope="module")
def with_predictions(faithful):
    return mz.fit(mz.NIWDPMM(), faithful, warmup=100, draws=100).with_predictions(10)


OF_PARAMETERS = "forest ridge trace_dist rank_dist trace rank dist posterior density violin"
OF_PARAMETERS += " autocorr ess mcse pair parallel"
OF_PREDICTIONS = "ppc bpv ppc_dist ppc_tstat"


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=[pytest.mark.slow] * (name not in ("forest", "ppc", "ppc_dist")))
        for name in f"{OF_PARAMETERS} {OF_PREDICTIONS}".split()
    ],
)
def test_arvizs_own_plots_take_a_fit(with_predictions, name):
    az, data = arviz_adapter.arviz(), with_predictions
    older = not isinstance(data, xr.DataTree)
    if not hasattr(az, f"plot_{name}") or (older and name == "dist"):
        pytest.skip("only the other generation of ArviZ has this plot for a whole fit")
    options = {"var_names": ["means"], "coords": {"cluster": [0, 1]}}
    if name in ("autocorr", "density", "violin"):
        data, options = data.sel(cluster=[0, 1]) if older else data, {"var_names": ["means"]}
    with matplotlib.rc_context():
        getattr(az, f"plot_{name}")(data, **(options if name in OF_PARAMETERS.split() else {}))
    assert any(ax.has_data() for ax in plt.gcf().axes)


@pytest.mark.parametrize("name", ["trace", "cluster_count"])
def test_arviz_draws_the_traces(sampled, monkeypatch, name):
    az = arviz_adapter.arviz()
    monkeypatch.setattr(az, "plot_trace", Mock(wraps=az.plot_trace))
    figure, axes = plt.subplots(1, 2)
    getattr(plots, name)(sampled, *["n_clusters"] * (name == "trace"), axes=axes)
    assert az.plot_trace.call_count == 1 and plt.get_fignums() == [figure.number]
    drawn = [line.get_ydata() for line in axes[0].lines[::-1]]
    np.testing.assert_array_equal(drawn, sampled.cluster_count_trace())


def test_trace_shows_every_site_of_a_users_family(sampled):
    class Own(models.Gaussian):
        pass

    posterior = sampled.idata.posterior
    sites = {name: posterior[name] for name in ("n_clusters", "weights", "labels")}
    sites["wide"] = posterior["weights"].expand_dims(wide_axis0=range(20), axis=-1)
    sites |= {"slope": posterior["weights"], "noise": posterior["kappa"]}
    own = copy.copy(sampled)
    own.model = mz.Mixture(models.DirichletProcess(), Own())
    stats = xr.Dataset({"lp": sampled.idata.sample_stats["lp"]})
    own.idata = arviz_adapter.container({"posterior": xr.Dataset(sites), "sample_stats": stats})
    titles = [ax.get_ylabel().split("\n")[0] for ax in plots.trace(own)[:, 0]]
    assert titles == ["log joint", "clusters", "weights", *["wide"] * 3, "slope", "noise"]


def test_cluster_count_shows_the_posterior(sampled):
    given = plt.subplots(1, 2)[1]
    left, right = plots.cluster_count(sampled, axes=given)
    assert left is given[0] and len(left.lines) == 4
    np.testing.assert_allclose([bar.get_width() for bar in right.patches], sampled.cluster_count())
    with pytest.raises(ValueError, match="needs 2 axes"):
        plots.cluster_count(sampled, axes=left)


def test_gain_is_on_a_log_axis(known):
    ax, gains = plots.objective(known, gain=True), np.diff(known.objective)
    assert ax.get_yscale() == "log"
    np.testing.assert_allclose(ax.lines[0].get_ydata()[gains > 0], gains[gains > 0])


def test_two_densities_on_one_axes_can_be_told_apart(line):
    ax = plots.density(line, ax=plots.density(line), label="again")
    first, second = ax.lines
    assert first.get_color() != second.get_color() and first.get_ls() != second.get_ls()
    names = [text.get_text() for text in ax.get_legend().get_texts()]
    assert len(names) == len(set(names)) == 4 and {first.get_label(), "again"} < set(names)


def test_density_integrates_to_one(line):
    grid, curve = plots.density(line).lines[0].get_data()
    assert np.trapezoid(curve, grid) == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("method", [pytest.param("collapsed", marks=pytest.mark.slow), "cavi"])
def test_the_band_holds_the_uncertainty_of_the_parameters(method):
    """With one component the labels never vary, but the mean has a normal posterior."""
    x = np.random.default_rng(0).normal(size=272)
    fit = mz.fit(mz.KnownCovGMM(1, cov=1, prior_mean=0, prior_cov=1), x, method)
    outline = plots.density(fit).collections[0].get_paths()[0].vertices
    at = outline[abs(outline[:, 0] - 1.5).argmin(), 0]
    heights = outline[outline[:, 0] == at, 1]
    means = at - np.sqrt(-2 * np.log(np.array([heights.min(), heights.max()]) * np.sqrt(2 * np.pi)))
    levels = norm.cdf(means, x.sum() / 273, 273**-0.5)
    np.testing.assert_allclose(levels, [0.05, 0.95], atol=4 * np.sqrt(0.05 * 0.95 / 2000))


def test_coclustering_is_ordered_and_subsampled_aloud(known):
    matrix, n = plots.coclustering(known).images[0].get_array(), (known.labels == 0).sum()
    assert matrix[:n, :n].mean() > 0.95 and matrix[:n, n:].mean() < 0.05
    ax = plots.coclustering(known, max_rows=50)
    assert ax.images[0].get_array().shape == (50, 50)
    assert ax.get_title("right") == "50 random rows of 272"


def test_profile_holds_each_clusters_shares(mixed):
    expected = pd.crosstab(mixed.data["island"], mixed.labels, normalize="columns")
    np.testing.assert_allclose(plots.profile(mixed).images[0].get_array(), expected)


def test_predictive_check_draws_the_observed_shares(mixed):
    axes = plots.predictive_check(mixed, replicates=3)
    heights = [segment[0, 1] for segment in axes[0].collections[0].get_segments()]
    np.testing.assert_allclose(heights, mixed.data["island"].value_counts(True).sort_index())
    assert axes[1].patches[1].get_data().values.sum() == pytest.approx(1)


def test_templates_are_the_probabilities(binary):
    shown = [ax.images[0].get_array() for ax in plots.templates(binary, shape=(4, 9))]
    np.testing.assert_allclose(shown, binary.params["probs"].reshape(3, 4, 9))
    assert plots.images(np.eye(4), titles="abcd")[3].get_title() == "d"
    with pytest.raises(ValueError, match="36 pixels"):
        plots.templates(binary, shape=(5, 5))


def test_comparison_shows_the_errors_of_the_gaps():
    table = pd.DataFrame({"elpd": [-10.0, -14.0], "se_diff": [0.0, 1.5]}, AWKWARD)
    ax = plots.comparison(table)
    assert ax.collections[0].get_segments()[1][:, 0].tolist() == [-15.5, -12.5]
    assert set(AWKWARD) <= set(texts(ax))


@pytest.mark.parametrize(
    ("fit", "name", "remedy"),
    [("known", name, "plots.objective") for name in ("trace", "cluster_count", "rhat", "stability")]
    + [
        ("sampled", "objective", "plots.trace"),
        ("sampled", "density", "plots.predictive_check"),
        ("sampled", "profile", "plots.clusters"),
        ("sampled", "templates", "shape="),
        ("sampled", "animate_em", "history=True"),
        ("known", "weight_histograms", "plots.weights"),
        ("mixed", "templates", "plots.profile"),
    ],
)
def test_a_plot_that_does_not_apply_names_another(request, fit, name, remedy):
    with pytest.raises(ValueError, match=remedy):
        getattr(plots, name)(request.getfixturevalue(fit))
    assert not plt.get_fignums()


@pytest.mark.parametrize("fit", ["binary", "known", "mixed", None])
def test_an_animation_is_a_small_gif(request, fit, tmp_path):
    if fit:
        animation = plots.animate_em(request.getfixturevalue(fit), max_frames=3)
    else:
        animation = plots.animate_crp(max_frames=3)
    animation.save(tmp_path / "film.gif")
    content, bundle = (tmp_path / "film.gif").read_bytes(), animation._repr_mimebundle_()
    assert 2 <= Image.open(io.BytesIO(content)).n_frames <= 3
    assert base64.b64decode(bundle["image/gif"]) == content
    assert bundle["image/gif"] in animation._repr_html_() and not plt.get_fignums()
    with pytest.raises(ValueError, match=r"\.gif"):
        animation.save(tmp_path / "film.mp4")


def test_a_large_animation_drops_frames():
    noise = np.random.default_rng(0).integers(256, size=(40, 100, 100, 3), dtype=np.uint8)
    animation = plots.Animation(list(map(Image.fromarray, noise)), "noise", seconds=1)
    size = len(animation._repr_html_()) + sum(map(len, animation._repr_mimebundle_().values()))
    assert animation.n_frames < 40 and size < 400_000


def test_seating_follows_the_chinese_restaurant_process():
    seen = pd.Series(["".join(map(str, seating(2.0, 3, s))) for s in range(3000)]).value_counts()
    exact = pd.Series({"000": 2, "001": 2, "010": 2, "011": 2, "012": 4}) / 12
    assert chisquare(seen[exact.index], 3000 * exact).pvalue > 1e-3
