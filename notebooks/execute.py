"""Execute the course's notebooks.

    python notebooks/execute.py            # all of them, refreshing the stored output
    python notebooks/execute.py 03 05      # those whose names start so
    python notebooks/execute.py --check    # at reduced size, writing nothing
    python notebooks/execute.py --solutions  # then the exercises' solutions, printing their output

A notebook fails if a cell raises, writes to stderr or runs out of time. One that fails is not
written. The size is "default" unless MIXZOO_SIZE says otherwise.
"""

import argparse
import json
import os
import re
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import nbformat
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError, CellTimeoutError, DeadKernelError

HERE = Path(__file__).resolve().parent
QUICK_COMPILING = "--xla_backend_optimization_level=1 --xla_llvm_disable_expensive_passes=true"
HARMLESS = (
    "ignore:IProgress not found",  # on importing NumPyro without ipywidgets
    "ignore::FutureWarning:arviz",  # on importing ArviZ 0.23
    "ignore:Explicitly requested dtype int64",  # when ArviZ 1 counts a run's divergences
)
METADATA = {
    "kernelspec": {"display_name": "Python 3", "language": "python", "name": "python3"},
    "language_info": {"name": "python"},
}


def environment(size: str, scratch: Path) -> dict[str, str]:
    """The kernel's variables. Compiling is most of the time, so the notebooks share a cache."""
    defaults = {
        "MIXZOO_CACHE_DIR": str(HERE.parent / ".cache"),
        "JAX_COMPILATION_CACHE_DIR": str(HERE.parent / ".cache" / "jax"),
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
        "OPENBLAS_NUM_THREADS": "1",  # on busy cores, its threads make small solves very slow
    }
    if size != "full":  # short runs gain more from quick compiling than from the fastest code
        defaults["XLA_FLAGS"] = QUICK_COMPILING
    fixed = {
        "MIXZOO_SIZE": size,
        "MPLBACKEND": "module://matplotlib_inline.backend_inline",
        "IPYTHONDIR": str(scratch / "ipython"),  # so that no personal start-up file runs
        "TQDM_DISABLE": "1",
        "PYTHONWARNINGS": ",".join(HARMLESS),
    }
    return defaults | dict(os.environ) | fixed


def kernel(scratch: Path) -> AsyncKernelManager:
    """This very interpreter, whatever kernels are installed."""
    folder = scratch / "kernels" / "course"
    folder.mkdir(parents=True)
    argv = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
    spec = {"argv": [*argv, "--log-level=ERROR"], "display_name": "course", "language": "python"}
    (folder / "kernel.json").write_text(json.dumps(spec))
    specs = KernelSpecManager(kernel_dirs=[str(folder.parent)])
    return AsyncKernelManager(kernel_name="course", kernel_spec_manager=specs)


def execute(notebook: Any, size: str, seconds: float, **options: Any) -> None:
    """Fill in ``notebook``'s output, working in a scratch folder, within about ``seconds``."""
    deadline = time.monotonic() + seconds
    with tempfile.TemporaryDirectory() as scratch:
        client = NotebookClient(
            notebook,
            km=kernel(Path(scratch)),
            timeout_func=lambda cell: max(1, int(deadline - time.monotonic())),
            startup_timeout=180,
            record_timing=False,
            coalesce_streams=True,
            store_widget_state=False,
            **options,
        )
        client.execute(cwd=scratch, env=environment(size, Path(scratch)), cleanup_kc=True)
    notebook.metadata = nbformat.from_dict(METADATA)


def stderr(notebook: Any) -> str:
    outputs = (output for cell in notebook.cells for output in cell.get("outputs", ()))
    return "".join(output.text for output in outputs if output.get("name") == "stderr")


def solutions(path: Path) -> list[Any]:
    """The code of a notebook's worked solutions, as cells. One that fails stops no other."""
    text = (path.parent / "solutions" / f"{path.name[:2]}.md").read_text("utf-8")
    blocks = re.findall(r"^```python\n(.*?)^```", text, re.M | re.S)
    quiet = "import warnings; warnings.simplefilter('ignore', mz.FitWarning)"
    tags = {"tags": ["raises-exception"]}
    return [nbformat.v4.new_code_cell(block, metadata=tags) for block in [quiet, *blocks]]


def solved(path: Path, cells: list[Any]) -> bool:
    """Print what the solutions printed, and return whether they all ran."""
    outputs = [output for cell in cells for output in cell.outputs]
    errors = [line for output in outputs for line in output.get("traceback", ())]
    printed = "".join(output.get("text", "") for output in outputs)
    print(f"Solutions to {path.name}:", printed, *errors, sep="\n", flush=True)
    return not errors


def run(path: Path, size: str, seconds: float, write: bool, solve: bool = False) -> bool:
    """Execute one file and report on it. Returns whether it passed."""
    notebook, began = nbformat.read(path, as_version=4), time.monotonic()
    own, right = len(notebook.cells), True
    notebook.cells += solutions(path) if solve else []
    try:
        execute(notebook, size, seconds)
        right = not solve or solved(path, notebook.cells[own:])
        del notebook.cells[own:]
        fault = (text := stderr(notebook)) and f"A cell wrote to stderr:\n{text}"
    except (CellExecutionError, CellTimeoutError, DeadKernelError) as error:
        fault = f"{type(error).__name__}: {error}"
    if write and not fault:
        nbformat.write(notebook, path)
    verdict = f"FAILED\n{fault}" if fault else "ok"
    print(f"{path.name}: {time.monotonic() - began:.0f} s, {verdict}", flush=True)
    return right and not fault


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("names", nargs="*", help="files, or the starts of names (default: all)")
    parser.add_argument("--check", action="store_true", help="reduced size, and write nothing")
    parser.add_argument("--solutions", action="store_true", help="run the solutions too")
    parser.add_argument("--jobs", type=int, default=2, help="notebooks at a time (default: 2)")
    parser.add_argument(
        "--timeout", type=float, help="seconds a notebook (default: 2400, or a day at full size)"
    )
    args = parser.parse_args()
    size = "check" if args.check else os.environ.get("MIXZOO_SIZE", "default")
    if size not in ("check", "default", "full"):
        parser.error(f"MIXZOO_SIZE must be check, default or full, not {size!r}.")
    if args.jobs < 1:
        parser.error("--jobs must be at least 1.")
    course, paths = sorted(HERE.glob("*.ipynb")), []
    for name in args.names or [""]:
        given = Path(name)
        found = [given] if given.is_file() else [p for p in course if p.name.startswith(name)]
        if not found:
            parser.error(f"No notebook is called {name!r}, or has a name that starts so.")
        paths += [path.resolve() for path in found]
    seconds = args.timeout or (86_400 if size == "full" else 2400)
    one = partial(run, size=size, seconds=seconds, write=not args.check, solve=args.solutions)
    with ThreadPoolExecutor(args.jobs) as pool:
        return 0 if all(list(pool.map(one, dict.fromkeys(paths)))) else 1


if __name__ == "__main__":
    sys.exit(main())
