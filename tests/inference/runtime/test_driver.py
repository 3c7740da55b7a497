"""Seeds, cores, growth, compilation and interruption."""

import _thread
import os
import signal
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import jax
import joblib
import numpy as np
import pytest
from cases import blobs, quiet_fit
from sklearn.metrics import adjusted_rand_score
from threadpoolctl import threadpool_limits

import mixzoo as mz
from mixzoo.inference.optimisers.stopping import Stopping
from mixzoo.inference.runtime import blas, compiling, driver, parallel
from mixzoo.inference.runtime.problem import Problem, resized
from mixzoo.inference.runtime.starts import Starts
from mixzoo.inference.samplers import collapsed, iteration
from mixzoo.inputs import prepared

X, TRUTH = blobs()
SHORT = {"warmup": 40, "draws": 60}


def assert_same_draws(a, b):
    for ours, theirs in zip(*(jax.tree.leaves(f._result.draws) for f in (a, b)), strict=True):
        np.testing.assert_array_equal(ours, theirs)


def test_draws_depend_on_the_seed_alone(monkeypatch, capsys):
    first = quiet_fit(mz.NIWDPMM(), X, n_jobs=1, **SHORT)
    monkeypatch.setattr(driver, "SECONDS", 0.001)
    assert_same_draws(first, quiet_fit(mz.NIWDPMM(), X, n_jobs=4, progress=True, **SHORT))
    assert "sampling" in capsys.readouterr().err
    lp = first.idata.sample_stats["lp"].values
    assert len(np.unique(lp[:, -1])) == 4
    assert not np.isin(
        quiet_fit(mz.NIWDPMM(), X, seed=1, **SHORT).idata.sample_stats["lp"], lp
    ).any()
    assert not jax.config.jax_enable_x64


@pytest.mark.parametrize("method", ["collapsed", pytest.param("nuts", marks=pytest.mark.slow)])
def test_resume_equals_one_longer_run(method):
    options = {"warmup": 33, "thin": 3, "chains": 2}
    with pytest.warns(mz.FitWarning, match="too few"):
        resumed = quiet_fit(mz.NIWDPMM(), X, method, draws=10, **options).resume(15)
    assert_same_draws(resumed, quiet_fit(mz.NIWDPMM(), X, method, draws=25, **options))


def test_an_optimiser_resumes_and_keeps_its_history():
    model, options = mz.KnownCovGMM(5), {"restarts": 1, "tol": 0, "history": True}
    with pytest.warns(mz.FitWarning, match="limit of 12 iterations"):
        resumed = quiet_fit(model, X, "em", max_iter=5, **options).resume(7)
    whole = quiet_fit(model, X, "em", max_iter=12, **options)
    np.testing.assert_array_equal(resumed.objective, whole.objective)
    assert resumed.history["means"].shape == (12, 5, 2) and not resumed.converged
    np.testing.assert_array_equal(resumed.history["means"][-1], whole.params["means"])


def test_importing_jupyter_is_not_running_in_it(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "ipykernel", SimpleNamespace())
    monkeypatch.setitem(sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: None))
    assert not parallel.watched()


def test_slow_progress_is_not_convergence():
    slow, fast = ([-100 - 0.5 * rate**i for i in range(30)] for rate in (0.9999, 0.5))
    assert slow[-1] - slow[-2] < 1e-4
    assert not Stopping.of(slow, 1e-4).is_met() and Stopping.of(fast, 1e-4).is_met()


def test_a_compiled_ascent_stops_where_single_steps_would():
    ratings, model = mz.datasets.load("carcinoma"), mz.BernoulliMixture(3)
    whole = quiet_fit(model, ratings, "em", restarts=1, tol=0, max_iter=400).objective.tolist()
    first = next(n for n in range(1, 400) if Stopping.of(whole[:n], 1e-4).is_met())
    stopped = quiet_fit(model, ratings, "em", restarts=1, tol=1e-4)
    assert stopped.converged and stopped.objective.tolist() == whole[:first]


def test_skipped_answers_do_not_make_a_survey_start_from_a_cluster_for_each_pattern():
    rng = np.random.default_rng(0)
    chances = np.where(rng.random((3, 7)) < 0.5, 0.15, 0.85)[rng.integers(3, size=1000)]
    answers = np.where(rng.random((1000, 7)) < 0.03, np.nan, rng.random((1000, 7)) < chances)
    setup = prepared.prepare(*prepared.read(mz.BernoulliMixture(50), answers), "em", {})
    assert Starts(setup.problem, 0).guess < 12


@pytest.mark.slow
def test_chains_that_fail_their_checks_go_on_as_one_longer_run(monkeypatch):
    geyser, model = mz.datasets.load("faithful"), mz.NIWDPMM()
    monkeypatch.setattr("mixzoo.diagnostics.convergence.LEAST_ESS", 10**6)
    monkeypatch.setattr("mixzoo.fitting.MOST_ITERATIONS", 3500)
    longer, whole = (
        quiet_fit(model, geyser, chains=2, **n) for n in ({}, {"warmup": 1500, "thin": 2})
    )
    np.testing.assert_array_equal(longer.cluster_count_trace(), whole.cluster_count_trace())
    assert "3,500 iterations" in longer.notes[-1] and not longer.diagnose().ok
    monkeypatch.setattr("mixzoo.fitting.APART", 0)
    monkeypatch.setattr("mixzoo.fitting.MOST_ITERATIONS", 14_000)
    assert quiet_fit(model, geyser, chains=2).options["split_merge"] == 24


def test_refits_compile_nothing_and_keep_nothing():
    compiled = []
    jax.monitoring.register_event_duration_secs_listener(
        lambda event, _, **more: compiled.append(event) if "jaxpr_to_mlir" in event else None
    )

    def use(fit):
        return fit.summary(), fit.predict(X), fit.score_samples(X), fit.idata

    use(quiet_fit(mz.NIWDPMM(), X, **SHORT))
    use(quiet_fit(mz.KnownCovGMM(2), X, "em", restarts=1))
    compiled.clear()
    arrays, programs = len(jax.live_arrays()), len(compiling._programs)
    for i in range(50):
        model = mz.NIWDPMM(0.5 + i / 50, *([None] * 4 if i % 2 else [0.0, 0.1, 5.0, 2.0]))
        fit = quiet_fit(model, X[i:] + i, seed=i, chains=1, warmup=2, draws=1 + i % 7)
    use(fit)
    for k in range(1, 9):
        use(quiet_fit(mz.KnownCovGMM(k), X, "em", restarts=1, max_iter=5))
    assert not compiled and len(compiling._programs) == programs
    assert len(jax.live_arrays()) < arrays + 50


@pytest.mark.slow
def test_growing_the_slots_leaves_the_chain_unchanged(monkeypatch):
    points = np.repeat(np.arange(34.0), 8)[:, None] * [10, 10] + blobs()[0] % 1
    model = mz.NIWDPMM(3.0, kappa=1e-5, dof=30, scale=3.0)
    options = {"init": np.zeros(272, int), "chains": 1, "warmup": 0, "draws": 80, "split_merge": 8}
    slots = Problem.slots
    monkeypatch.setattr(
        Problem, "slots", lambda self, n=0, spare=0: 24 if n < 24 else slots(self, 60)
    )
    grown = quiet_fit(model, points, **options)
    monkeypatch.setattr(Problem, "slots", lambda self, n=0, spare=0: slots(self, 60))
    roomy = quiet_fit(model, points, **options)
    counts = grown.idata.posterior["n_clusters"].values[0]
    assert counts[0] < 23 and counts[-1] >= 34
    np.testing.assert_array_equal(grown._result.draws.labels, roomy._result.draws.labels)


def test_no_drift_over_thousands_of_sweeps():
    data = mz.datasets.load("faithful")
    fit = quiet_fit(mz.NIWDPMM(), data, chains=1, warmup=4990, draws=10)
    state, Z = fit._result.states[0], np.c_[np.ones(272), fit._setup.problem.X]
    for k, stats in enumerate(state.stats):
        rows = Z[state.labels == k]
        np.testing.assert_allclose(stats, (rows.T @ rows)[np.triu_indices(3)], atol=1e-11)


@pytest.mark.timeout(120)
def test_ctrl_c_stops_every_chain(monkeypatch):
    quiet_fit(mz.NIWDPMM(), X, **SHORT)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    stretches, advance = [], parallel.advance

    def interrupt_once(steps=0):
        advance(steps)
        stretches.append(steps)
        if len(stretches) == 20:
            _thread.interrupt_main()

    monkeypatch.setattr(parallel, "advance", interrupt_once)
    try:
        with pytest.raises(KeyboardInterrupt):
            mz.fit(mz.NIWDPMM(), X, warmup=10**9)
    finally:
        signal.signal(signal.SIGINT, previous)
    seen = len(stretches)
    time.sleep(1)
    assert len(stretches) == seen


@pytest.mark.timeout(400)
@pytest.mark.slow
def test_parallel_chains_in_fifty_dimensions():
    """Batched LAPACK calls on two threads once hung here. Also: the defaults suit 50 columns."""
    rng, truth = np.random.default_rng(0), np.repeat(np.arange(8), 40)
    data = 2 * rng.normal(size=(8, 50))[truth] + rng.normal(size=(320, 50))
    fit = quiet_fit(mz.NIWDPMM(), data, n_jobs=4, warmup=30, draws=20)
    assert adjusted_rand_score(truth, fit.labels) == 1


@pytest.mark.timeout(400)
@pytest.mark.slow
def test_dask_gives_the_local_draws_even_if_a_worker_dies(tmp_path):
    distributed = pytest.importorskip("distributed")
    marker = tmp_path / "died"

    class DieAtFirstTask(distributed.WorkerPlugin):
        def transition(self, key, start, finish, **more):
            if finish == "executing" and not marker.exists():
                marker.touch()
                os._exit(1)

    local = quiet_fit(mz.NIWDPMM(), X, **SHORT)
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            local_directory=tmp_path,
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        client.register_plugin(DieAtFirstTask())
        with joblib.parallel_config(backend="dask"):
            remote = quiet_fit(mz.NIWDPMM(), X, **SHORT)
    assert marker.exists()
    assert_same_draws(local, remote)


def test_kernels_hold_no_host_callbacks():
    problem = quiet_fit(mz.NIWDPMM(), X, **SHORT)._setup.problem
    target = problem.target(24, 1)
    with jax.enable_x64():
        state = resized(iteration.init(target, TRUTH, 24), target.data)
        text = jax.jit(collapsed.step).lower(jax.random.key(0), target, state, 0).as_text()
    assert "while" in text and "callback" not in text


def test_joblibs_configured_workers_are_obeyed():
    def where(_):
        time.sleep(0.02)
        return _thread.get_ident()

    with joblib.parallel_config(n_jobs=1):
        assert set(parallel.run_tasks(where, range(4))) == {_thread.get_ident()}
        assert len(set(parallel.run_tasks(where, range(4), n_jobs=2))) == 2


def test_the_bar_says_when_it_is_compiling(capsys):
    def compile_slowly(_):
        with parallel.saying("compiling"):
            time.sleep(0.6)

    parallel.run_tasks(compile_slowly, [0], progress=True)
    assert "compiling" in capsys.readouterr().err


@pytest.mark.slow
def test_an_optimiser_draws_only_when_asked():
    fit = quiet_fit(mz.Mixture(mz.models.Dirichlet(3), mz.models.Gaussian()), X, "cavi", restarts=1)
    sd = fit.summary()["weight_sd"]
    assert len(fit.predict(X)) == 272 and "drawn" not in vars(fit._clusters)
    np.testing.assert_allclose(fit.idata.posterior["weights"].std(("chain", "draw")), sd, rtol=0.1)


@pytest.mark.timeout(60)
def test_blas_is_limited_and_restored_whichever_thread_comes_first_or_last():
    def threads():
        return {lib["num_threads"] for lib in blas._blas().info()}

    def on(pool, function, *arguments):
        return pool.submit(function, *arguments).result()

    if (before := threads()) == {1}:
        pytest.skip("BLAS has one thread already")
    with ThreadPoolExecutor(1) as a, ThreadPoolExecutor(1) as b:
        for first, last in ((a, b), (b, a), (a, a), (b, b)):
            one, two = blas.single_threaded_blas(), blas.single_threaded_blas()
            on(first, one.__enter__)
            on(last, two.__enter__)
            on(first, one.__exit__, None, None, None)
            assert threads() == {1}
            on(last, two.__exit__, None, None, None)
            assert threads() == before
        with threadpool_limits(1):  # the user's own limit is still obeyed
            assert threads() == {1}
