import os
import signal
import threading
import time
from functools import partial

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from cases import quiet_fit
from distributed import Client, LocalCluster
from sklearn.metrics import adjusted_rand_score

import mixzoo as mz
from mixzoo import models as m
from mixzoo import streaming
from mixzoo.cli import main
from mixzoo.inference.runtime import compiling, partitioned
from mixzoo.inputs import partitions, prepared

slow = pytest.mark.slow
CUTS = [0, 0, 7, 400, 400, 1000, 1500]


def table(n=1500, seed=0):
    """Sorted by group, with gaps, and with a level that one row alone takes."""
    rng = np.random.default_rng(seed)
    truth = np.sort(rng.choice(3, n, p=[0.5, 0.3, 0.2]))
    frame = pd.DataFrame(rng.normal(size=(n, 2)) + 5 * np.eye(3, 2)[truth], columns=["x", "y"])
    frame["visits"] = rng.poisson(2 + 3 * truth)
    frame["town"] = np.where(rng.random(n) < 0.2 + 0.3 * truth, "a", "b")
    frame.loc[n - 3, "town"] = "c"
    frame.loc[rng.random(n) < 0.05, "y"] = np.nan
    return frame, truth


FRAME, TRUTH = table()
MIXED = mz.Mixture(m.Dirichlet(3), m.Columns())
PLAIN = mz.Mixture(m.Dirichlet(3), m.Gaussian())
POINTS = FRAME[["x", "y"]].fillna(0).to_numpy()


def uneven(frame):
    parts = [dask.delayed(frame.iloc[a:b]) for a, b in zip(CUTS, CUTS[1:], strict=False)]
    return dd.from_delayed(parts, meta=frame.iloc[:0], verify_meta=False)


@pytest.fixture(scope="module")
def cluster():
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "scheduler_port": 0}
    with LocalCluster(**options, dashboard_address="127.0.0.1:0", silence_logs=50) as running:
        yield running


@pytest.fixture
def client(cluster):
    with Client(cluster) as connected:
        connected.wait_for_workers(2, timeout=60)
        yield connected


@pytest.fixture
def sampling(monkeypatch):
    monkeypatch.setattr(partitions, "MOST_SAMPLED", 300)


def assert_same(fit, local):
    np.testing.assert_allclose(fit.objective, local.objective, rtol=1e-10)
    for name, value in local.params.items():
        np.testing.assert_allclose(fit.params[name], value, rtol=1e-8, atol=1e-8)
    pd.testing.assert_frame_equal(fit.summary(), local.summary())


@slow
@pytest.mark.parametrize("method", ["em", "cavi"])
def test_a_cluster_finds_the_local_optimum(client, sampling, method, tmp_path):
    options = {"init": TRUTH, "max_iter": 12, "tol": 0}
    fit, local = (quiet_fit(MIXED, data, method, **options) for data in (uneven(FRAME), FRAME))
    assert len(fit._setup.X) < 310 and fit.categories["town"] == ["a", "b", "c"]
    assert_same(fit, local)
    for answer in ("predict", "predict_proba", "score_samples"):
        lazy = getattr(fit, answer)(uneven(FRAME))
        assert dask.is_dask_collection(lazy)
        np.testing.assert_allclose(lazy.compute(), getattr(local, answer)(FRAME), atol=1e-8)
    np.testing.assert_array_equal(fit.labels.compute(), local.labels)
    if method == "em":
        assert fit.information_criteria() == pytest.approx(local.information_criteria())
    fit.save(tmp_path / "fit.nc")
    again = mz.load(tmp_path / "fit.nc")
    assert_same(again, local)
    for ask in (lambda: fit.idata, fit.coclustering, lambda: again.labels, lambda: fit.resume(1)):
        with pytest.raises(ValueError, match="needs all 1,500 rows in memory"):
            ask()


@pytest.mark.slow
def test_out_of_core_with_priors_from_the_whole_table(sampling, tmp_path):
    array = da.from_array(POINTS, ((0, 11, 1489), (1, 1)))
    options = {"init": TRUTH, "max_iter": 10, "tol": 0}
    with dask.config.set({"temporary-directory": str(tmp_path)}):
        fit = quiet_fit(PLAIN, array, "cavi", **options)
    local = quiet_fit(PLAIN, POINTS, "cavi", **options)
    assert_same(fit, local)
    np.testing.assert_allclose(fit.predict_proba(array), local.predict_proba(POINTS), atol=1e-8)
    assert not list(tmp_path.iterdir())

    fit, local = (quiet_fit(PLAIN, data, "cavi", restarts=2) for data in (array, POINTS))
    assert fit.converged and fit.objective[-1] == pytest.approx(local.objective[-1], abs=0.01)
    assert "sample of 300" in repr(fit) and "1500 rows" in repr(fit)


@slow
@pytest.mark.parametrize(
    ("model", "method", "columns"),
    [
        (mz.TruncatedDP(6, family=m.Gaussian()), "cavi", ["x", "y"]),
        (mz.Mixture(m.Dirichlet(3), m.DiagonalGaussian()), "cavi", ["x", "y", "visits"]),
        (mz.Mixture(m.Dirichlet(3), m.StudentT()), "em", ["x", "y"]),
        (mz.Mixture(m.Dirichlet(2), m.NegativeBinomial()), "em", ["visits"]),
        (mz.Mixture(m.Dirichlet(2), m.Regression("y", ["x", "town"])), "cavi", ["x", "y", "town"]),
        (mz.Mixture(m.CovariateWeights(3, ["visits"]), m.Gaussian()), "em", ["x", "y", "visits"]),
    ],
)
def test_a_small_table_gives_the_local_fit_from_the_same_seed(model, method, columns):
    frame = FRAME[columns].assign(n=np.arange(1, 1501) % 3)
    options = {"restarts": 2, "max_iter": 8, "tol": 0, "sample_weight": "n"}
    fit, local = (quiet_fit(model, data, method, **options) for data in (uneven(frame), frame))
    np.testing.assert_allclose(fit.objective, local.objective, rtol=1e-8)


@slow
@pytest.mark.parametrize("heavy", [0.5, 0.01])
def test_covariate_weights_follow_the_weighted_table(sampling, heavy):
    """With 1% of the rows heavy, a uniform sample has few of those that matter."""
    chosen = (np.random.default_rng(0).random(1500) < heavy) & (FRAME["visits"] > 4)
    frame = FRAME[["x", "visits"]].assign(n=np.where(chosen, 500, 1))
    model = mz.Mixture(m.CovariateWeights(2, ["visits"]), m.Gaussian())
    options = {"init": TRUTH % 2, "max_iter": 30, "tol": 0, "sample_weight": "n"}
    fit, local = (quiet_fit(model, data, "em", **options) for data in (uneven(frame), frame))
    error = 0.5 / np.sqrt(300)  # at most, for a mean of probabilities over the sample
    np.testing.assert_allclose(fit.params["weights"], local.params["weights"], atol=error)


@pytest.mark.parametrize("cells", [[False, True], [1, 2], [0, 1], [0.5, 2.5, 10.0]])
@pytest.mark.parametrize("family", [m.Columns(), m.Categorical(), m.Bernoulli(), m.Gaussian()])
def test_cells_that_dask_turns_into_text_keep_their_codes(cells, family):
    if len(cells) > 2 and isinstance(family, m.Bernoulli):
        cells = [0.0, 1.0]
    frame = pd.DataFrame({"a": pd.Series([*cells, None] * 5, dtype=object)})
    as_text = dd.from_pandas(frame, npartitions=2).compute()
    assert isinstance(as_text["a"][0], str)
    for fitted, other in ((frame, as_text), (as_text, frame)):
        _, schema, X, _ = prepared.read(mz.Mixture(m.Dirichlet(2), family), fitted)
        np.testing.assert_array_equal(schema.encode(other), X)


@slow
def test_true_and_false_with_gaps_go_between_pandas_and_dask():
    frame = pd.DataFrame({"a": TRUTH == 0, "b": FRAME["x"] > 2, "c": FRAME["town"] == "a"})
    frame = frame.astype(object).mask(FRAME["y"].isna(), None, axis=0)
    tables = frame, dd.from_pandas(frame, npartitions=3)
    options = {"init": np.minimum(TRUTH, 1), "max_iter": 5, "tol": 0}
    local, fit = (quiet_fit(mz.BernoulliMixture(2), data, "em", **options) for data in tables)
    assert fit.categories == local.categories
    np.testing.assert_allclose(fit.predict_proba(frame), local.predict_proba(tables[1]).compute())
    pd.testing.assert_frame_equal(fit.impute(frame), local.impute(frame))


def test_a_cluster_too_small_for_the_sample_is_reported(sampling):
    X, start = np.vstack([POINTS[TRUTH < 2], [[40, 40], [41, 40], [40, 41.5]]]), TRUTH[TRUTH < 2]
    options = {"init": np.append(start, [2, 2, 2]), "max_iter": 10, "tol": 0}
    fit = quiet_fit(PLAIN, da.from_array(X, (500, 2)), "cavi", **options)
    assert fit.summary()["size"].tolist()[2] == 3 and fit.predict(X[-1:]).tolist() == [2]


@pytest.mark.parametrize(("cell", "message"), [(np.inf, "Infinite"), (1e9, "outlier")])
def test_a_bad_cell_is_placed(sampling, cell, message):
    frame = FRAME[["x", "y"]].copy()
    frame.loc[412, "x"] = cell
    with pytest.raises(ValueError, match=f"Partition 4, row 12, column 'x'.*{message}"):
        mz.fit(PLAIN, uneven(frame), "em")


def test_what_needs_the_rows_says_so():
    with pytest.raises(ValueError, match="needs all the rows in memory.*method='em'"):
        mz.fit(MIXED, uneven(FRAME), "collapsed")
    with pytest.raises(TypeError, match="needs all the rows in memory"):
        mz.choose_columns(uneven(FRAME))
    with pytest.raises(ValueError, match="empty"):
        mz.fit(MIXED, uneven(FRAME.iloc[:0]), "em")


def during(monkeypatch, iteration, action):
    """Act as the driver concludes that iteration."""
    seen, check = [], partitioned.driver.require_finite

    def hooked(*arguments):
        seen.append(1)
        if len(seen) == iteration:
            action()
        check(*arguments)

    monkeypatch.setattr(partitioned.driver, "require_finite", hooked)


@pytest.mark.slow
def test_ctrl_c_cancels_the_work(client, monkeypatch, request):
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job has none
    request.addfinalizer(partial(signal.signal, signal.SIGINT, before))
    press = partial(signal.pthread_kill, threading.get_ident(), signal.SIGINT)
    during(monkeypatch, 3, threading.Timer(0.02, press).start)
    with pytest.raises(KeyboardInterrupt):
        quiet_fit(MIXED, uneven(FRAME), "em", init=TRUTH, tol=0, max_iter=500)
    deadline = time.monotonic() + 30
    while client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks)):
        assert time.monotonic() < deadline
        time.sleep(0.05)


@slow
def test_a_killed_worker_loses_nothing_and_workers_compile_once(client, monkeypatch):
    options = {"init": TRUTH, "max_iter": 12, "tol": 0}
    local = quiet_fit(MIXED, FRAME, "em", **options)
    victim = next(iter(client.run(os.getpid).values()))
    during(monkeypatch, 4, partial(os.kill, victim, signal.SIGKILL))
    assert_same(quiet_fit(MIXED, uneven(FRAME), "em", **options), local)
    programs = client.run(lambda: [key[0].__module__ for key in compiling._programs])
    assert max(names.count("mixzoo.inference.optimisers.em") for names in programs.values()) == 1


def test_find_groups_assigns_every_row_from_a_sample(sampling, tmp_path):
    frame = pd.DataFrame(POINTS, columns=["x", "y"])[FRAME["y"].notna()]
    groups = mz.find_groups(dd.from_pandas(frame, npartitions=4))
    labels = groups.labels.compute()
    assert adjusted_rand_score(TRUTH[frame.index], labels) > 0.95
    assert groups.summary()["size"].tolist() == sorted(np.bincount(labels))[::-1]
    assert f"sample of 300 of the {len(frame):,} rows" in " ".join(groups.notes)
    groups.save(tmp_path / "groups.nc")
    pd.testing.assert_frame_equal(mz.load(tmp_path / "groups.nc").summary(), groups.summary())


@pytest.mark.parametrize(
    "how", ["groups", pytest.param("model", marks=slow), pytest.param("remote", marks=slow)]
)
def test_the_shell_labels_a_folder_of_parquet(request, sampling, tmp_path, how):
    dd.from_pandas(FRAME, npartitions=12).to_parquet(tmp_path / "rows", write_index=False)
    command = ["fit", str(tmp_path / "rows"), "--out", str(tmp_path / "out"), "--force"]
    model = [] if how == "groups" else ["--components", "3", "--method", "em", "--restarts", "2"]
    if how == "remote":
        assert main([*command, *model]) == 0
        model = ["--scheduler", request.getfixturevalue("cluster").scheduler_address]
    assert main([*command, *model]) == 0
    written = pd.read_parquet(tmp_path / "out" / "labels.parquet")
    np.testing.assert_array_equal(written["x"], FRAME["x"])
    assert adjusted_rand_score(TRUTH, written["cluster"]) > 0.9
    assert "1,500" in (tmp_path / "out" / "report.html").read_text()


@pytest.mark.slow
def test_partial_fit_nears_the_full_fit_and_keeps_no_more_rows(monkeypatch):
    monkeypatch.setattr(streaming, "MOST_HELD", 200)
    rows = np.random.default_rng(0).permutation(table(6000)[0][["x", "y"]].dropna().to_numpy())
    test, train = rows[:1000], rows[1000:]
    stream = mz.MixtureClusterer(PLAIN, method="cavi", restarts=2)
    for batch in np.array_split(train, 90):
        stream.partial_fit(batch)
    full = quiet_fit(PLAIN, train, "cavi", restarts=2).score_samples(test).mean()
    assert stream.score(test) == pytest.approx(full, rel=0.01)
    assert len(stream.fit_._setup.X) < 300 and not stream._stream.held
    assert stream.fit_._result.point.counts.sum() == pytest.approx(len(train))
    assert not hasattr(mz.MixtureClusterer(method="em"), "partial_fit")
