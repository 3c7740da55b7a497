"""Every example in the README, the docs and the docstrings runs, and every link leads somewhere."""

import doctest
import inspect
import pkgutil
import re
import runpy
import shlex
from importlib import import_module
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import mixzoo as mz
from mixzoo.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [
    ROOT / "README.md",
    ROOT / "CONTRIBUTING.md",
    ROOT / "notebooks" / "README.md",
    *sorted(ROOT.glob("docs/*.md")),
]
COSTLY = {
    "files.md",
    "models.md",
    "diagnostics.md",
    "large.md",
    "sequences.md",
    "components.md",
    "textbook.md",
}  # they compile models that no other test shares
COSTLY_MODULES = {
    "mixzoo.inference.kernel",
    "mixzoo.results.explained",
    "mixzoo.results.fit",
    "mixzoo.comparing",
    "mixzoo.models.textbook",
    "mixzoo.diagnostics.runs",
    "mixzoo.groups.groups",
}
PACKAGES = [mz, mz.models, mz.inference, mz.diagnostics]
MODULES = {m.name for p in PACKAGES for m in pkgutil.walk_packages(p.__path__, f"{p.__name__}.")}


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def name(page):
    return page.relative_to(ROOT).as_posix()


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    yield
    plt.close("all")


@pytest.mark.filterwarnings("error::mixzoo.FitWarning")
@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, marks=[pytest.mark.slow] * (page.name in COSTLY))
        for page in PAGES
        if blocks(page, "python")
    ],
    ids=name,
)
def test_python_examples(page):
    exec(compile("\n".join(blocks(page, "python")), name(page), "exec"), {})


LINES = [line for page in PAGES for block in blocks(page, "sh") for line in block.splitlines()]


@pytest.mark.parametrize("line", sorted({line for line in LINES if line.startswith("mixzoo ")}))
def test_shell_examples(line):
    assert main(shlex.split(line, comments=True)[1:]) == 0
    assert list(Path().glob("*/*.png"))


def test_make_targets_exist():
    targets = re.findall(r"^([\w-]+):", (ROOT / "Makefile").read_text(), re.M)
    text = "\n".join(page.read_text("utf-8") for page in PAGES)
    named = set(re.findall(r"(?:^|`)make ([a-z-]+)", text, re.M))
    assert {"demo", "test"} <= named <= set(targets)


def has_examples(module):
    return ">>>" in Path(import_module(module).__file__).read_text("utf-8")


@pytest.mark.filterwarnings("ignore::mixzoo.FitWarning")
@pytest.mark.parametrize(
    "module",
    [
        pytest.param(module, marks=[pytest.mark.slow] * (module in COSTLY_MODULES))
        for module in sorted(filter(has_examples, MODULES - {"mixzoo.__main__"}))
    ],
)
def test_docstring_examples(module):
    failed, attempted = doctest.testmod(import_module(module))
    assert attempted and not failed


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links(page):
    for path, anchor in re.findall(r"\]\(([^)#:]*)#?([\w-]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


@pytest.mark.parametrize("function", mz.models.gallery.__all__)
def test_a_gallery_page_shows_its_function_as_it_is(function):
    page = ROOT / "docs" / "gallery" / f"{function}.md"
    assert blocks(page, "python")[0] == inspect.getsource(getattr(mz.models.gallery, function))
    assert page.with_suffix(".png").exists()


def test_the_table_of_methods_is_current():
    table = runpy.run_path(str(ROOT / "docs" / "refresh.py"))["method_table"]()
    assert table in (ROOT / "docs" / "methods.md").read_text("utf-8")


@pytest.mark.parametrize("package", [*PACKAGES, mz.plots, mz.datasets], ids=lambda p: p.__name__)
def test_every_public_name_explains_its_arguments_and_has_an_example(package):
    for item in filter(callable, (getattr(package, name) for name in package.__all__)):
        text = inspect.getdoc(item)
        assert ">>>" in text, item
        if "\nAttributes\n" in text and "\nParameters\n" not in text:
            continue  # a result, which users do not build
        if not (isinstance(item, type) and issubclass(item, Exception)):
            listed = " ".join(re.findall(r"^([\w*, ]+?)(?: : .*)?\n    ", text, re.M))
            assert set(inspect.signature(item).parameters) <= set(re.findall(r"\w+", listed)), item
