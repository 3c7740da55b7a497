"""A growth mixture by EM: on paquid, and on ten times the people."""

import os
import resource
import subprocess
import sys
import time
import warnings
from pathlib import Path

import jax
import numpy as np
import numpyro.distributions as dist
import pandas as pd
from numpyro import sample

import mixzoo as mz
from mixzoo.models import Component, Dirichlet

PAQUID = Path(os.environ.get("MIXZOO_REFERENCE_DATA", "."), "structured", "paquid.csv")


def decline(age65: jax.Array, CEP: jax.Array, normMMSE: jax.Array) -> None:
    mean = sample("mean", dist.Normal(np.array([70.0, 0, 0]), 20))
    spread = sample("spread", dist.HalfNormal(20).expand([3]))
    root = spread[:, None] * sample("root", dist.LKJCholesky(3))
    own = sample("own", dist.MultivariateNormal(mean, scale_tril=root))
    expected = age65[:, None] ** np.arange(3) @ own + sample("b", dist.Normal(0, 20)) * CEP
    sample("y", dist.Normal(expected, sample("noise", dist.HalfNormal(20))), obs=normMMSE)


def _one_size(copies: int) -> None:
    """Print a default fit's processor seconds once compiled, and the process's peak memory."""
    people = pd.read_csv(PAQUID)
    table = pd.concat([people.assign(ID=people["ID"] + 1000 * i) for i in range(copies)])
    family = Component(decline, by="ID", per_unit="own", shared=["spread", "root", "b", "noise"])
    model = mz.Mixture(Dirichlet(2), family)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mz.FitWarning)
        mz.fit(model, table, "em", restarts=1, max_iter=2)
        began = time.process_time()
        fit = mz.fit(model, table, "em")
    seconds, peak = time.process_time() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(
        f"{500 * copies:,} people, {fit.options['restarts']} restarts: {seconds:.1f} s of CPU, "
        f"{peak / 2**20:.2f} GB, log-likelihood {fit.objective[-1] / copies:.3f} for each 500"
    )


def main() -> None:
    if not PAQUID.exists():
        print("Skipped: MIXZOO_REFERENCE_DATA names no folder with structured/paquid.csv.")
        return
    for copies in (1, 10):
        code = f"import effects; effects._one_size({copies})"
        subprocess.run([sys.executable, "-c", code], check=True)
