"""What an installation from a git URL holds, and that it runs outside the checkout."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
FOLDERS = {"api": "", "models": "models", "inference": "inference", "diagnostics": "diagnostics"}


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, timeout=300, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """A wheel is built from a repository of the working files, and then installed."""
    source, wheels, site = (tmp_path_factory.mktemp(n) for n in ("source", "wheels", "site"))
    for folder in FOLDERS:
        shutil.copytree(ROOT / folder, source / folder, ignore=shutil.ignore_patterns("__py*"))
    for file in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / file, source)
    git = ["git", "-C", source, "-c", "user.name=test", "-c", "user.email=test@example.org"]
    for command in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "Source"]):
        run(*git, *command)
    pip, offline = [sys.executable, "-m", "pip"], ["--no-deps", "--no-index"]
    run(*pip, "wheel", *offline, "--no-build-isolation", "-w", wheels, f"git+{source.as_uri()}")
    run(*pip, "install", *offline, "--no-compile", "--target", site, *wheels.glob("*.whl"))
    return site


def test_every_source_file_is_installed_under_one_name(site):
    expected = {
        Path(home, file.relative_to(ROOT / folder))
        for folder, home in FOLDERS.items()
        for file in (ROOT / folder).rglob("*")
        if file.suffix in (".py", ".csv", ".md", ".typed", ".html", ".css")
    }
    found = {file.relative_to(site / "mixzoo") for file in (site / "mixzoo").rglob("*.*")}
    assert expected <= found
    assert {path.name.split("-")[0] for path in site.iterdir()} == {"mixzoo", "bin"}


def test_it_runs_outside_the_checkout(site, tmp_path):
    script = (
        "import mixzoo as mz; X = mz.datasets.load('carcinoma');"
        "print(mz.models.__file__, mz.fit(mz.BernoulliMixture(3), X, 'em').objective[-1])"
    )
    where = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(site)}}
    home, objective = run(sys.executable, "-c", script, **where).rsplit(maxsplit=1)
    assert Path(home).is_relative_to(site)
    assert float(objective) == pytest.approx(-293.705, abs=1e-3)
    assert "compare" in run(site / "bin" / "mixzoo", "--help", **where)


def test_the_licences_of_the_bundled_tables_are_declared_and_included(site):
    (info,) = site.glob("*.dist-info")
    assert "GPL-2.0-only OR GPL-3.0-only" in (info / "METADATA").read_text("utf-8")
    assert {"LICENSE", "GPL-2.txt", "GPL-3.txt"} <= {file.name for file in info.rglob("*")}


@pytest.mark.slow
def test_the_first_examples_run_as_installed(site, tmp_path):
    blocks = (ROOT / "README.md").read_text("utf-8").split("```python")[1:]
    example = "".join(block.split("```")[0] for block in blocks)
    where = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(site)}}
    printed = run(sys.executable, "-c", example, **where)
    assert "\nChecked, with no problems" in printed and "\n3 groups" in printed
    assert "Gentoo" in (tmp_path / "penguins.html").read_text("utf-8")
