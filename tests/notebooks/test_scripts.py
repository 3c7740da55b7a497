"""The two comparison scripts, from their arguments to their files."""

from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mixzoo as mz

pytestmark = pytest.mark.slow

FUNCTIONS = """
import numpyro.distributions as dist
from numpyro import sample

from mixzoo.models import Component


def vague(count):
    sample("obs", dist.Poisson(sample("rate", dist.Gamma(1.0, 0.1))), obs=count)


def dogmatic(count):
    sample("obs", dist.Poisson(sample("rate", dist.Gamma(1000.0, 100.0))), obs=count)


by_patient = Component(vague, by="patient_id")
number = 3
"""


@pytest.fixture
def run(monkeypatch, tmp_path):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "notebooks" / "scripts")
    monkeypatch.chdir(tmp_path)
    return lambda script, line: import_module(script).main(["--out", "out", *line.split()])


def written(name):
    assert Path(f"out/{name}.png").read_bytes().startswith(b"\x89PNG")
    return pd.read_csv(f"out/{name}.csv", index_col=0)


def test_models_of_a_bundled_table(run):
    assert run("compare_models", "galaxies --components 1 3 --draws 200") == 0
    table = written("models")
    assert set(table.index) == {"K = 1", "K = 3", "Dirichlet process", "prior on K"}
    assert table.index[-1] == "K = 1" and table.loc["K = 1", "clusters"] == 1


def test_methods_on_a_file(run):
    mz.datasets.load("carcinoma").to_csv("slides.csv", index=False)
    assert run("compare_methods", "slides.csv --methods gibbs cavi em --draws 200") == 0
    table = written("methods")
    assert (table["seconds"] > 0).all() and (table["compile_seconds"] >= 0).all()
    assert table["ess_per_second"].dropna().index.tolist() == ["gibbs"]
    assert table.loc["gibbs", "elpd"] == pytest.approx(table.loc["cavi", "elpd"], abs=3)


@pytest.fixture
def visits(run):
    """Forty patients with three counts each, at a rate of 2 or of 20."""
    Path("mine.py").write_text(FUNCTIONS)
    counts = np.random.default_rng(0).poisson(np.repeat([2, 20], 60))
    frame = pd.DataFrame({"patient_id": np.arange(120) // 3, "count": counts, "note": "seen"})
    frame.to_csv("visits.csv", index=False)
    return frame


def test_models_of_a_users_functions(run, visits):
    line = "visits.csv --function mine.py:vague mine.py:dogmatic --components 2 --draws 200"
    assert run("compare_models", line) == 0
    table = written("models")
    assert table.index.tolist() == ["vague, K = 2", "dogmatic, K = 2"]
    assert table["elpd_diff"].iloc[1] > 5 * table["se_diff"].iloc[1]


def test_methods_on_a_users_family_with_units(run, visits, capsys):
    line = "visits.csv --function mine.py:by_patient --components 2 --methods em"
    assert run("compare_methods", line) == 0
    assert "Fitted to 90 rows, and scored on 30." in capsys.readouterr().out
    assert np.isfinite(written("methods").loc["em", "elpd"])


def test_whole_units_are_held_out(visits):
    train, test = import_module("common").split(visits, 0, "patient_id")
    assert test["patient_id"].nunique() == 10
    assert not set(train["patient_id"]) & set(test["patient_id"])


@pytest.mark.parametrize("script", ["compare_models", "compare_methods"])
@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("vague", "FILE.py:NAME"),
        ("absent.py:vague", "no file 'absent.py'"),
        ("mixzoo.absent:vague", "ModuleNotFoundError"),
        ("broken.py:vague", "SyntaxError"),
        ("mine.py:absent", "nothing called 'absent'"),
        ("mine.py:number", "must be a NumPyro function"),
        ("mine.py:vague --columns count", "drop --columns"),
    ],
)
def test_a_bad_function_gets_one_line(run, visits, capsys, script, line, message):
    Path("broken.py").write_text("def vague(:\n")
    assert run(script, f"visits.csv --function {line}") == 1
    error = capsys.readouterr().err
    assert message in error and error.count("\n") == 1


def test_a_method_that_cannot_fit_says_why(run, capsys, monkeypatch):
    def refuse(*arguments, **options):
        raise ValueError("too many rows")

    monkeypatch.setattr("mixzoo.fit", refuse)
    assert run("compare_methods", "penguins --methods em") == 1
    assert "Left out em: too many rows" in capsys.readouterr().out


def test_a_rare_category_is_never_held_out(run):
    frame = pd.DataFrame({"kind": ["a", "b"] * 10 + ["rare"]})
    for seed in range(20):
        train, test = import_module("common").split(frame, seed)
        assert len(test) == 5 and "rare" in set(train["kind"])


@pytest.mark.parametrize("script", ["compare_models", "compare_methods"])
@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("absent.csv", "no file 'absent.csv'"),
        ("faithful --columns height", "no column 'height'"),
        ("faithful --seed -1", "--seed"),
        ("faithful --out short.csv", "short.csv"),
        ("short.csv", "at least 10 rows"),
        ("empty.csv", "empty"),
    ],
)
def test_bad_input_gets_one_line(run, capsys, script, line, message):
    Path("short.csv").write_text("x,y\n1.5,2.5\n2.5,0.5\n")
    Path("empty.csv").touch()
    assert run(script, line) == 1
    error = capsys.readouterr().err
    assert message in error and error.count("\n") == 1
