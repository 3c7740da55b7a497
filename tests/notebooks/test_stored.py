"""The notebooks as they are stored: executed, small and clean."""

import json
import re
from pathlib import Path

import pytest

COURSE = Path(__file__).parents[2] / "notebooks"
NOTEBOOKS = sorted(COURSE.glob("*.ipynb"))
LOCAL_PATH = re.compile(
    r"(?<![\w.])/(home|Users|tmp|var|root|work|usr|opt)/|site-packages|\b[A-Z]:\\"
)
each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.name[:2])


def cells(path, kind):
    every = json.loads(path.read_text(encoding="utf-8"))["cells"]
    return [cell for cell in every if cell["cell_type"] == kind]


def source(path, kind):
    return "\n".join("".join(cell["source"]) for cell in cells(path, kind))


def test_the_index_lists_the_course():
    links = re.findall(r"\]\((\S+\.ipynb)\)", (COURSE / "README.md").read_text(encoding="utf-8"))
    assert links == [path.name for path in NOTEBOOKS] and len(links) == 11


@each_notebook
def test_executed_in_order_with_pictures(path):
    code = cells(path, "code")
    assert [cell["execution_count"] for cell in code] == list(range(1, len(code) + 1))
    assert any("image/png" in out.get("data", {}) for cell in code for out in cell["outputs"])
    assert path.stat().st_size < 1_500_000


@each_notebook
def test_output_is_clean(path):
    for cell in cells(path, "code"):
        assert "execution" not in cell["metadata"]  # timings
        for out in cell["outputs"]:
            assert out["output_type"] != "error" and out.get("name") != "stderr"
            text = "".join(out.get("text") or out.get("data", {}).get("text/plain", ""))
            assert not LOCAL_PATH.search(text) and not re.search(r"\r| at 0x|Warning:", text)


@each_notebook
def test_has_exercises_and_checks_that_are_out_of_sight(path):
    code, prose = source(path, "code"), source(path, "markdown")
    checks = (COURSE / "checks" / f"{path.name[:2]}.py").read_text(encoding="utf-8")
    named = set(re.findall(r"^# %% (\S+)", checks, re.M)) - {"start"}
    assert "assert " in checks and named <= {cell["id"] for cell in cells(path, "code")}
    assert not re.search(r"\b(assert|SIZE|BRIEF|STATED)\b", code) and "## Exercises" in prose
    assert not LOCAL_PATH.search(code + prose)
    for target in re.findall(r"\]\((scripts/\S+?)\)", prose):
        assert (COURSE / target).exists()


@each_notebook
def test_opens_with_its_aims_and_ends_with_references_and_every_exercise_is_solved(path):
    first, *_, exercises, last = ("".join(cell["source"]) for cell in cells(path, "markdown"))
    assert "**You need**" in first and "**You will learn**" in first and "## References" in last
    assert "pip install" in first and "It takes " in first
    asked = re.findall(r"^(\d)\. ", exercises.split("## Exercises")[1], re.M)
    solutions = (COURSE / "solutions" / f"{path.name[:2]}.md").read_text(encoding="utf-8")
    assert asked == re.findall(r"^## (\d)\. ", solutions, re.M) != []
    assert "```text" in solutions and not LOCAL_PATH.search(solutions)  # their stored output
    for figure in re.findall(r"\]\((\S+\.png)\)", solutions):
        assert (COURSE / "solutions" / figure).exists()
