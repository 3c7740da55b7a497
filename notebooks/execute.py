"""Execute the course's notebooks, with the checks of their claims.

    python notebooks/execute.py              # all of them, refreshing the stored output
    python notebooks/execute.py 03 05        # those whose names start so
    python notebooks/execute.py --solutions  # and the exercises' solutions, with their output
    python notebooks/execute.py --check      # at reduced size, writing nothing

A notebook fails if a cell or a check raises, writes to stderr or runs out of time. One that fails
is not written. The size is "default" unless MIXZOO_SIZE says otherwise.

The checks of notebook 05 are in checks/05.py, out of the reader's way. The code under a line
"# %% NAME" runs straight after the cell whose id is NAME, and that under "# %% start" before the
first. "# %% NAME (costly)" leaves both the cell and its checks out at reduced size. Checks may read
SIZE and BRIEF, and may change the notebook's constants to suit them.
"""

import argparse
import base64
import itertools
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
from nbformat.v4 import new_code_cell

HERE = Path(__file__).resolve().parent
QUICK_COMPILING = "--xla_backend_optimization_level=1 --xla_llvm_disable_expensive_passes=true"
HARMLESS = (
    "ignore:IProgress not found",  # on importing NumPyro without ipywidgets
    "ignore:Explicitly requested dtype int64",  # when ArviZ 1 counts a run's divergences
)
PRELUDE = """
import os, warnings
SIZE = os.environ["MIXZOO_SIZE"]
BRIEF = SIZE == "check"
warnings.filterwarnings("ignore", category=FutureWarning, module="arviz")  # its own business
"""
QUIET = "warnings.simplefilter('ignore', mz.FitWarning)"
# A solution's code, with any output that is stored after it.
SOLUTION = re.compile(
    r"(^```python\n(.*?)^```\n)(?:\n```text\n.*?^```\n|\n!\[[^\n]*\n)*", re.M | re.S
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


def stderr(cells: list[Any]) -> str:
    outputs = (output for cell in cells for output in cell.get("outputs", ()))
    return "".join(output.text for output in outputs if output.get("name") == "stderr")


def with_checks(path: Path, cells: list[Any], size: str) -> list[Any]:
    """The cells to run: the notebook's own, each followed by its checks."""
    file = path.parent / "checks" / f"{path.name[:2]}.py"
    text = file.read_text("utf-8") if file.exists() else ""
    _, *pieces = re.split(r"^# %% (\S+)( \(costly\))?\n", text, flags=re.M)
    checks = {pieces[i]: pieces[i + 1 : i + 3] for i in range(0, len(pieces), 3)}
    if strays := checks.keys() - {"start", *(cell.get("id") for cell in cells)}:
        raise ValueError(f"{file.name} names cells that {path.name} lacks: {sorted(strays)}.")
    found = [new_code_cell(f"{PRELUDE}\n{checks.get('start', ['', ''])[1]}")]
    for cell in cells:
        costly, code = checks.get(cell.get("id"), ("", ""))
        if not (costly and size == "check"):
            found += [cell, new_code_cell(code)] if code.strip() else [cell]
    return found


def renumber(cells: list[Any]) -> None:
    """As if the checks had not run between them."""
    for number, cell in enumerate((cell for cell in cells if cell.cell_type == "code"), 1):
        for part in (cell, *cell.outputs):
            if "execution_count" in part:
                part.execution_count = number


def solutions_page(path: Path) -> Path:
    return path.parent / "solutions" / f"{path.name[:2]}.md"


def solutions(page: Path) -> list[Any]:
    return [new_code_cell(match[2]) for match in SOLUTION.finditer(page.read_text("utf-8"))]


def store_solutions(page: Path, cells: list[Any]) -> None:
    """Put what each solution printed under its code, with its figures in files beside the page."""
    for earlier in page.parent.glob(f"{page.stem}_*.png"):
        earlier.unlink()
    each, numbers = iter(cells), itertools.count(1)

    def with_output(match: re.Match[str]) -> str:
        outputs = next(each).outputs
        printed = "".join(output.get("text", "") for output in outputs)
        lines = "\n".join(line.rstrip() for line in printed.splitlines())
        text = match[1] + (f"\n```text\n{lines}\n```\n" if lines else "")
        for output in outputs:
            if picture := output.get("data", {}).get("image/png"):
                file = page.with_name(f"{page.stem}_{next(numbers)}.png")
                file.write_bytes(base64.b64decode(picture))
                text += f"\n![The figure that this code draws]({file.name})\n"
        return text

    page.write_text(SOLUTION.sub(with_output, page.read_text("utf-8")), "utf-8")


def run(path: Path, size: str, seconds: float, write: bool, solve: bool = False) -> bool:
    """Execute one file and report on it. Returns whether it passed."""
    notebook, began = nbformat.read(path, as_version=4), time.monotonic()
    own, solved = notebook.cells, solutions(solutions_page(path)) if solve else []
    notebook.cells = with_checks(path, own, size) + ([new_code_cell(QUIET), *solved] * solve)
    try:
        execute(notebook, size, seconds)
        fault = (text := stderr(notebook.cells)) and f"A cell wrote to stderr:\n{text}"
    except (CellExecutionError, CellTimeoutError, DeadKernelError) as error:
        fault = f"{type(error).__name__}: {error}"
    if write and not fault:
        notebook.cells = own
        renumber(own)
        nbformat.write(notebook, path)
        if solve:
            store_solutions(solutions_page(path), solved)
    verdict = f"FAILED\n{fault}" if fault else "ok"
    print(f"{path.name}: {time.monotonic() - began:.0f} s, {verdict}", flush=True)
    return not fault


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("names", nargs="*", help="files, or the starts of names (default: all)")
    parser.add_argument("--check", action="store_true", help="reduced size, and write nothing")
    parser.add_argument("--solutions", action="store_true", help="run the solutions too")
    parser.add_argument("--dry-run", action="store_true", help="write nothing")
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
    write = not (args.check or args.dry_run)
    one = partial(run, size=size, seconds=seconds, write=write, solve=args.solutions)
    with ThreadPoolExecutor(args.jobs) as pool:
        return 0 if all(list(pool.map(one, dict.fromkeys(paths)))) else 1


if __name__ == "__main__":
    sys.exit(main())
