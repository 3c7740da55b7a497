import os
from pathlib import Path

import jax
import pandas as pd
import pytest

from mixzoo.inference.runtime import compiling
from mixzoo.models.core.shortcuts import xla

ROOT = Path(__file__).parents[1]
REFERENCE_DATA = Path(os.environ.get("MIXZOO_REFERENCE_DATA", ROOT.parent / "shared" / "data"))

# Compiling is most of the suite's time, so the workers share what they have compiled.
os.environ.setdefault("MIXZOO_CACHE_DIR", str(ROOT / ".cache"))
if not jax.config.jax_compilation_cache_dir:
    jax.config.update("jax_compilation_cache_dir", str(ROOT / ".cache" / "jax"))
jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.3)

# XLA's options that compile fastest, and their usual values. JAX 0.10 has two code generators.
HASTY, USUAL = {"xla_backend_optimization_level": 0}, {}
if jax.__version_info__ < (0, 11):
    HASTY["xla_cpu_use_fusion_emitters"], USUAL["xla_cpu_use_fusion_emitters"] = False, True
HASTY_PROGRAMS = {}


def pytest_addoption(parser):
    parser.addoption(
        "--hasty",
        action="store_true",
        help="compile without optimising, but for the kernels of slow and exact tests",
    )


def pytest_configure(config):
    if config.getoption("hasty") and not hasattr(config, "workerinput"):  # workers inherit it
        flags = [f"--{name}={str(value).lower()}" for name, value in HASTY.items()]
        os.environ["XLA_FLAGS"] = " ".join([os.environ.get("XLA_FLAGS", ""), *flags])


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol(item):
    """A kernel in a quick test runs for less time than optimising it would take."""
    with pytest.MonkeyPatch.context() as patch:
        if item.get_closest_marker("slow") or item.get_closest_marker("exact"):
            patch.setattr(xla, "_OPTIONS", USUAL | xla._OPTIONS)
        elif item.config.getoption("hasty"):
            patch.setattr(xla, "_OPTIONS", xla._OPTIONS | HASTY)
            patch.setattr(compiling, "_programs", HASTY_PROGRAMS)
        return (yield)


@pytest.fixture
def x64():
    with jax.enable_x64():
        yield


@pytest.fixture(scope="session")
def reference():
    """Read a data set that is not part of the repository, or skip."""

    def read(name):
        if not (REFERENCE_DATA / name).exists():
            pytest.skip(f"{name} is not in the folder that MIXZOO_REFERENCE_DATA names")
        return (
            pd.read_csv(REFERENCE_DATA / name) if name.endswith(".csv") else REFERENCE_DATA / name
        )

    return read
