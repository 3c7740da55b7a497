"""What needs processes of its own: the first answer, two cores against one, and growth."""

import os
import subprocess
import sys

import numpy as np

PRELUDE = (
    "import time, resource, warnings; warnings.simplefilter('ignore'); now = time.perf_counter\n"
)


def python(code: str, cores: int) -> list[float]:
    """The numbers that ``code`` prints in a fresh process, with no compilation cache."""
    allowed = sorted(os.sched_getaffinity(0))[:cores]
    pin = f"import os; os.sched_setaffinity(0, {allowed})\n"
    environment = {k: v for k, v in os.environ.items() if k != "JAX_COMPILATION_CACHE_DIR"}
    done = subprocess.run(
        [sys.executable, "-c", pin + PRELUDE + code],
        stdout=subprocess.PIPE,
        check=True,
        env=environment | {"MIXZOO_CACHE_DIR": ""},
        cwd=os.path.dirname(__file__),
    )
    return [float(word) for word in done.stdout.split()]


def first_answer() -> None:
    lines = ("import numpyro", "import mixzoo", "from mixzoo import NIWDPMM, fit")
    times = np.array(
        [[python(f"t = now(); {line}; print(now() - t)", 2)[0] for line in lines] for _ in range(5)]
    )
    for line, share in zip(lines[1:], np.median(times[:, 1:] / times[:, :1], axis=0), strict=True):
        print(f"{line}: takes {share:.2f} times as long as {lines[0]}")
    code = """t = now(); from mixzoo import NIWDPMM, datasets, fit; print(now() - t)
X = datasets.load("faithful")
for seed in (0, 1):
    t = now(); fit(NIWDPMM(1 + seed), X, seed=seed); print(now() - t)"""
    loading, first, second = np.median([python(code, 2) for _ in range(3)], axis=0)
    print(f"Old Faithful: imports {loading:.1f} s, first fit {first:.1f} s, second {second:.1f} s")


def chains() -> None:
    code = """import numpy, data, mixzoo as mz
from mixzoo.inputs import prepared
setup = prepared.prepare(*prepared.read(mz.NIWDPMM(), {data}), None, dict(draws={draws}, warmup=50))
for _ in range(2):
    t = now(); setup.runner.run(setup.problem, setup.options); took = now() - t
print(took)"""
    for name, table, draws in (
        ("Old Faithful", "mz.datasets.load('faithful')", 5000),
        ("5,000 x 10", "data.blobs(5000, 10, 5)", 250),
    ):
        times = [
            [python(code.format(data=table, draws=draws), n)[0] for n in (1, 2)] for _ in range(3)
        ]
        print(
            f"Four chains, {name}: two cores {np.median([a / b for a, b in times]):.2f}x one core"
        )


def growth() -> None:
    code = """import data, mixzoo as mz
from mixzoo.models import Dirichlet, Gaussian
X = data.blobs({rows}, 10, 5)
model = mz.NIWDPMM() if "{method}" == "collapsed" else mz.Mixture(Dirichlet(5), Gaussian())
options = dict(chains=2, warmup=10, draws=20)
if "{method}" in ("cavi", "em"):
    options = dict(restarts=2, max_iter=20, tol=0)
t = time.process_time(); fit = mz.fit(model, X, "{method}", **options)
fit.summary(), fit.params, fit.idata.log_likelihood["obs"].values
print(time.process_time() - t, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20)"""
    for method in ("collapsed", "gibbs", "cavi", "em"):
        cells = (
            "{:,} rows {:.1f} s {:.2f} GB".format(
                rows, *python(code.format(rows=rows, method=method), 2)
            )
            for rows in (10**5, 10**6)
        )
        print(f"{method}: " + ", ".join(cells), flush=True)
