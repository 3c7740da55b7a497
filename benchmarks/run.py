"""Run the benchmarks, or those named on the command line. Needs Linux, to pin cores."""

import os
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

# name: (what to call, cores)
BENCHMARKS = {
    "sweeps": ("sweeps.main", 1),
    "optimisers": ("optimisers.main", 1),
    "sequences": ("sequences.main", 1),
    "lengths": ("sequences.growth", 1),
    "gradients": ("gradients.main", 1),
    "functions": ("functions.main", 1),
    "auxiliary": ("functions.auxiliary", 2),
    "effects": ("effects.main", 1),
    "shortcuts": ("shortcuts.main", 2),
    "effective": ("effective.main", 1),
    "mixing": ("mixing.main", 1),
    "reading": ("reading.main", 1),
    "groups": ("groups.real", 2),
    "simulations": ("groups.simulations", 2),
    "rules": ("rules.ablations", 2),
    "cost": ("groups.cost", 2),
    "diagnoses": ("groups.diagnoses", 2),
    "release": ("waiting.against_release", 2),
    "shell": ("waiting.shell", 2),
    "whole": ("waiting.whole_fits", 2),
    "partitions": ("partitions.main", 2),
    "first": ("processes.first_answer", 2),
    "chains": ("processes.chains", 2),
    "growth": ("processes.growth", 2),
}


def main(names: list[str]) -> int:
    if unknown := set(names) - set(BENCHMARKS):
        raise SystemExit(f"Unknown benchmarks {sorted(unknown)}; choose from {list(BENCHMARKS)}.")
    print(f"Python {sys.version.split()[0]}, JAX {version('jax')}. Above 1x, mixzoo is faster.")
    failures = 0
    for name in names or BENCHMARKS:
        function, cores = BENCHMARKS[name]
        allowed = sorted(os.sched_getaffinity(0))[:cores]
        module = function.split(".")[0]
        code = f"import os; os.sched_setaffinity(0, {allowed}); import {module}; {function}()"
        print(f"\n== {name}", flush=True)
        failures += bool(subprocess.call([sys.executable, "-c", code], cwd=Path(__file__).parent))
    return failures


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
