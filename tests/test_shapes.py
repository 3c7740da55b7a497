"""The axes that the annotations name, checked at run time over every family and method."""

import subprocess
import sys
from pathlib import Path

import pytest

SCRIPT = """
import jax, jaxtyping, numpy as np, pytest
jaxtyping.install_import_hook("mixzoo", "test_shapes.check_arrays")
import cases, conftest, mixzoo as mz
from mixzoo.inference import methods
from mixzoo.inference.samplers import iteration
from mixzoo.inputs import prepared

with pytest.raises(jaxtyping.TypeCheckError):
    mz.models.Poisson().bind(cases.COUNTS, "ab", False).log_marginal(np.ones(6))

with jax.enable_x64():  # tracing checks every call, and compiles nothing
    for weights, family in zip([*cases.WEIGHTS] * 2, cases.FAMILIES):
        model, X, _ = cases.pair(weights, family)
        X = cases.with_gaps(X, model.family, np.arange(X.size).reshape(X.shape) == 5)
        target = prepared.prepare(*prepared.read(model, X), None, {}).problem.target(8, 1)
        state, step = iteration.init(target, np.zeros(32, int), 8), methods.collapsed.step
        assert jax.eval_shape(step, jax.random.key(0), target, state, 0)[1].labels.shape == (32,)

X = cases.blobs()[0]
for fit in (
    cases.quiet_fit(mz.NIWDPMM(), X, warmup=5, draws=20),
    cases.quiet_fit(mz.KnownCovGMM(3), X, "em", restarts=1),
):
    assert fit.summary()["size"].sum() == len(fit.predict(X)) == len(fit.score_samples(X))
    assert fit.idata.log_likelihood.sizes["row"] == len(fit.coclustering())
"""


def check_arrays(function):
    """beartype, on the annotations that name axes alone. It cannot check Self on a function."""
    from beartype import beartype

    hints = {k: v for k, v in function.__annotations__.items() if "Self" not in repr(v)}
    function.__annotations__ = {k: v for k, v in hints.items() if "jaxtyping." in repr(v)}
    return beartype(function) if function.__annotations__ else function


@pytest.mark.slow
@pytest.mark.exact
def test_annotated_shapes_hold():
    command, here = [sys.executable, "-c", SCRIPT], Path(__file__).parent
    done = subprocess.run(command, cwd=here, capture_output=True, text=True, timeout=500)
    assert done.returncode == 0, done.stderr[-3000:]
