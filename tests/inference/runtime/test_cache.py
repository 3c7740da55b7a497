"""Compiled programs on disk, and the limits on memory."""

import os
import subprocess
import sys

import jax
import numpy as np
import pandas as pd
import pytest
from cases import quiet_fit

import mixzoo as mz
from mixzoo import models as m
from mixzoo.inference.runtime import cache, compiling, memory
from mixzoo.models.core import linalg

SCRIPT = """
import sys, jax, numpy as np
from mixzoo.inference.runtime import compiling
from mixzoo.models.core import linalg
events, before = [], dict(jax.config.values)
jax.monitoring.register_event_listener(lambda name, **more: events.append(name))
root = compiling.call(linalg.inverse_root, 4 * np.eye(9))  # large enough for LAPACK
assert np.allclose(root, np.eye(9) / 2) and before == dict(jax.config.values)
print(sum(name.endswith("cache_hits") for name in events))
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.delenv("JAX_COMPILATION_CACHE_DIR", raising=False)
    monkeypatch.setenv("MIXZOO_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(compiling, "_programs", {})
    return cache.folder()


def test_a_new_process_compiles_nothing_and_a_damaged_entry_is_replaced(folder):
    compiling.call(linalg.inverse_root, np.eye(9))
    (entry,) = folder.iterdir()
    entry.write_bytes(entry.read_bytes()[:100])
    command = [sys.executable, "-W", "error::UserWarning", "-c", SCRIPT]
    assert [int(subprocess.check_output(command, timeout=200)) for _ in range(2)] == [0, 1]
    assert folder.stat().st_mode & 0o077 == 0


@pytest.mark.parametrize("size", [2, 500])
def test_programs_that_differ_only_in_a_constant_stay_apart(folder, size):
    for factor in (2.0, 3.0):
        factors = np.full(size, factor)
        assert compiling.call(lambda x, a=factors: a * x, np.ones(size)).tolist() == [factor] * size


@pytest.mark.parametrize("n_tables", [2, pytest.param(8, marks=pytest.mark.slow)])
def test_varied_fits_in_turn_equal_those_with_the_cache_off(folder, monkeypatch, n_tables):
    rng = np.random.default_rng(0)
    items = tuple(f"item {i}" for i in range(130))
    model = mz.Mixture(
        m.Dirichlet(2), m.Columns({"age": m.DiagonalGaussian(), items: m.Bernoulli()})
    )

    def table():
        side = rng.integers(2, size=30)
        cells = pd.DataFrame(rng.random((30, 130)) < rng.random((2, 130))[side], columns=items)
        cells["age"] = rng.normal(30 + 20 * side, 5)
        return cells[rng.permutation(cells.columns)]

    def answer(table):
        fit = quiet_fit(model, table, "em", restarts=1)
        return fit.objective, fit.params["probs"]

    tables = [table() for _ in range(n_tables)]
    cached = [answer(table) for table in tables]
    monkeypatch.setenv("MIXZOO_CACHE_DIR", "")
    for table, expected in list(zip(tables, cached, strict=True))[1:]:
        monkeypatch.setattr(compiling, "_programs", {})
        jax.tree.map(np.testing.assert_array_equal, answer(table), expected)


def _score(family, X):
    return family.log_likelihood({"rates": np.ones((1, 1))}, X)


def test_an_edited_family_and_its_globals_are_traced_afresh():
    bonus = [0.0]

    class Edited(m.Poisson):
        def log_likelihood(self, params, X):
            return super().log_likelihood(params, X) + bonus[0]

    def score():
        X, family = mz.Mixture(m.Dirichlet(1), Edited()).bind([0.0])
        return compiling.call(_score, family, X).item()

    assert score() == pytest.approx(-1)
    bonus[0] = 3.0
    assert score() == pytest.approx(2)
    Edited.log_likelihood = lambda self, params, X: X + 7
    assert score() == 7


def test_the_librarys_own_source_is_traced_afresh_under_autoreload(folder, monkeypatch):
    monkeypatch.setitem(sys.modules, "IPython", sys.modules.get("IPython", os))
    monkeypatch.setattr(jax, "clear_caches", lambda: None)  # which other tests would pay for
    monkeypatch.setattr(compiling, "_defined", {})
    compiling.forget_edited_code()
    assert compiling.call(linalg.outer, np.ones(3)).shape == (3, 3)
    compiling.forget_edited_code()
    assert len(compiling._programs) == 1
    monkeypatch.setattr(linalg.outer, "__code__", (lambda x: x + 1).__code__)
    compiling.forget_edited_code()
    assert compiling.call(linalg.outer, np.ones(3)).tolist() == [2, 2, 2]


def test_only_the_caches_own_files_are_evicted(folder, monkeypatch):
    (folder.parent / "programs").mkdir()
    others = [folder / "notes.txt", folder.parent / "programs" / "thesis.py"]
    entries = [folder / f"jit_flat-{i:064x}-cache" for i in range(4)]
    for age, path in enumerate(others + entries):
        path.write_bytes(bytes(10**6))
        os.utime(path, (age, age))
    monkeypatch.setattr(cache, "MOST_BYTES", 2.5e6)
    compiling.call(linalg.outer, np.ones(3))
    assert [path.exists() for path in others + entries] == [True, True, False, False, True, True]


def test_the_cache_is_private_optional_and_knows_the_home_folder(folder, monkeypatch, tmp_path):
    folder.chmod(0o777)
    assert cache.folder() is None
    (tmp_path / "file").touch()
    for value in ("", str(tmp_path / "file" / "x")):
        monkeypatch.setenv("MIXZOO_CACHE_DIR", value)
        assert cache.folder() is None
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("MIXZOO_CACHE_DIR", "~/code")
    assert cache.folder().parent == tmp_path / "code"


@pytest.mark.parametrize(
    ("line", "where", "names"),
    [
        ("0::/a/b", "a", ("max", "current")),
        ("4:memory:/a/b", "memory/a", ("limit_in_bytes", "usage_in_bytes")),
    ],
)
def test_a_parent_containers_limit_counts(tmp_path, line, where, names):
    (tmp_path / "proc/self").mkdir(parents=True)
    (tmp_path / "proc/self/cgroup").write_text(f"{line}\n")
    (group := tmp_path / "sys/fs/cgroup" / where).mkdir(parents=True)
    for name, text in zip((*names, "stat"), ("1000", "700", "inactive_file 50"), strict=True):
        (group / f"memory.{name}").write_text(text)
    assert list(memory._container_room(tmp_path)) == [350]


def test_ulimit_counts():
    resource = pytest.importorskip("resource")
    before = resource.getrlimit(resource.RLIMIT_AS)
    resource.setrlimit(
        resource.RLIMIT_AS, (memory.psutil.Process().memory_info().vms + 2**29, before[1])
    )
    try:
        with pytest.raises(MemoryError, match="0.5 GB is free"):
            memory.require(2**30, "This", "")
    finally:
        resource.setrlimit(resource.RLIMIT_AS, before)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux limits the maps")
def test_code_is_let_go_before_the_memory_maps_run_out(tmp_path):
    script = """
import jax.numpy as jnp, numpy as np
from mixzoo.inference.runtime import compiling
from mixzoo.models.core.shortcuts import xla
def maps_after(sizes):
    for n in sizes:
        assert compiling.call(jnp.cumsum, np.ones(n))[-1] == n
    return len(open("/proc/self/maps").readlines())
few, many = maps_after([1]), maps_after(range(2, 22))
xla.MOST_MAPPED = 0
assert maps_after([22]) - few < (many - few) / 2 and len(compiling._programs) == 1
assert maps_after([5]) < many
"""
    environment = os.environ | {"MIXZOO_CACHE_DIR": str(tmp_path)}
    subprocess.run([sys.executable, "-c", script], env=environment, check=True, timeout=200)
