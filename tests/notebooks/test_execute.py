"""The command that executes notebooks, on tiny ones."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

nbformat = pytest.importorskip("nbformat")
pytest.importorskip("nbclient")
pytest.importorskip("ipykernel")
pytestmark = pytest.mark.slow

SCRIPT = Path(__file__).parents[2] / "notebooks" / "execute.py"


def notebook(folder, *code):
    path = folder / "tiny.ipynb"
    cells = [nbformat.v4.new_code_cell(own, id=f"cell{i}") for i, own in enumerate(code)]
    nbformat.write(nbformat.v4.new_notebook(cells=cells), path)
    return path


def execute(*arguments, seconds=300):
    env = {name: value for name, value in os.environ.items() if name != "MIXZOO_SIZE"}
    command = [sys.executable, SCRIPT, *arguments]
    return subprocess.run(command, capture_output=True, text=True, env=env, timeout=seconds)


def test_refreshes_with_this_interpreter_in_a_scratch_folder(tmp_path):
    code = (
        "import os, sys; open('litter', 'w').close(); print(os.environ['MIXZOO_SIZE'], sys.prefix)"
    )
    path = notebook(tmp_path, code)
    assert execute(path).returncode == 0
    assert nbformat.read(path, 4).cells[0].outputs[0].text == f"default {sys.prefix}\n"
    assert list(tmp_path.iterdir()) == [path] and not Path("litter").exists()


def test_a_running_kernel_gets_progress_bars(tmp_path):
    code = "from mixzoo.inference.runtime.parallel import watched; assert watched()"
    path = notebook(tmp_path, code)
    assert execute("--check", path).returncode == 0


def test_check_writes_nothing(tmp_path):
    path = notebook(tmp_path, "import os; assert os.environ['MIXZOO_SIZE'] == 'check'")
    before = path.read_bytes()
    assert execute("--check", path).returncode == 0 and path.read_bytes() == before


@pytest.mark.parametrize(
    ("code", "seconds", "message"),
    [
        ("1 / 0", "200", "ZeroDivisionError"),
        ("import warnings; warnings.warn('careful')", "200", "stderr"),
        ("import time; time.sleep(100)", "1", "CellTimeoutError"),
    ],
)
def test_a_failure_is_reported_and_not_stored(tmp_path, code, seconds, message):
    path = notebook(tmp_path, code)
    before, done = path.read_bytes(), execute(path, "--timeout", seconds)
    assert done.returncode == 1 and message in done.stdout and path.read_bytes() == before


def beside(path, name, text):
    (file := path.parent / name).parent.mkdir(exist_ok=True)
    file.write_text(text)
    return file


def test_checks_run_between_the_cells_and_leave_no_trace(tmp_path):
    path = notebook(tmp_path, "n = 3", "n + 1", "assert not BRIEF")
    checks = beside(path, "checks/ti.py", "# %% cell0\nassert n == 3\nn = 5\n# %% cell2 (costly)\n")
    assert execute(path).returncode == 0 and execute("--check", path).returncode == 0
    cells = nbformat.read(path, 4).cells
    assert [cell.execution_count for cell in cells] == [1, 2, 3]
    assert cells[1].outputs[0].data["text/plain"] == "6"
    checks.write_text("# %% cell0\nassert n == 4\n")
    assert "AssertionError" in execute(path).stdout


def test_a_solutions_output_is_stored_once_under_its_code(tmp_path):
    path, code = notebook(tmp_path, "import mixzoo as mz; n = 3"), "```python\nprint(n)\n```\n"
    page = beside(path, "solutions/ti.md", f"{code}\n```text\nstale\n```\n\nThe end.\n")
    assert execute("--solutions", path).returncode == 0
    assert page.read_text() == f"{code}\n```text\n3\n```\n\nThe end.\n"


@pytest.mark.timeout(4000)
@pytest.mark.parametrize("path", sorted(SCRIPT.parent.glob("*.ipynb")), ids=lambda p: p.name[:2])
def test_the_course_and_its_solutions_hold_at_their_stated_size(path):
    if "mnist" in path.name and "MIXZOO_MNIST" not in os.environ:
        pytest.skip("MIXZOO_MNIST is not set")
    done = execute(path, "--solutions", "--dry-run", "--timeout", "3600", seconds=3900)
    assert done.returncode == 0, done.stdout[-3000:]


def test_unknown_name():
    done = execute("99")
    assert done.returncode == 2 and "'99'" in done.stderr
