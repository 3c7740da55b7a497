import io
import os
import signal
import subprocess
import sys
from contextlib import redirect_stderr, redirect_stdout
from html.parser import HTMLParser
from types import SimpleNamespace

import jax
import numpy as np
import pandas as pd
import pytest
from jax.experimental.compilation_cache import compilation_cache

import mixzoo as mz
from mixzoo import fitting
from mixzoo.cli import main, modelling
from mixzoo.cli.arguments import parser
from mixzoo.groups import finding
from mixzoo.report import pictures

NAME = "<b>$x$</b>"


@pytest.fixture(scope="module", autouse=True)
def jax_settings():
    """The command turns JAX's own cache off for its process."""
    before = jax.config.jax_compilation_cache_dir
    yield
    jax.config.update("jax_compilation_cache_dir", before)
    compilation_cache.reset_cache()


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(*words):
    with redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()) as err:
        status = main(list(map(str, words)))
    return SimpleNamespace(status=status, out=out.getvalue(), err=err.getvalue())


def failing(error):
    def fit(*args, **options):
        raise error

    return fit


@pytest.fixture(scope="module")
def survey(tmp_path_factory):
    """Semicolons, decimal commas, a title, gaps, and columns that are not to be modelled."""
    folder, rng = tmp_path_factory.mktemp("survey"), np.random.default_rng(0)
    group = rng.integers(2, size=40)
    frame = pd.DataFrame(
        {
            "respondent_id": rng.permutation(40) + 100,
            NAME: (8 * group + rng.normal(size=40)).round(2),
            "cluster": np.where(group, "=yes", "<i>no"),
            "wave": 3,
            "remark": np.nan,
        }
    )
    frame.loc[5, "cluster"] = None
    path = folder / "survey.csv"
    path.write_text("Our survey\n\n" + frame.to_csv(sep=";", decimal=",", index=False))
    options = ["--components", 2, "--method", "em", "--restarts", 2, "--out", folder / "out"]
    result = run("fit", path, *options)
    assert (result.status, result.err) == (0, "")
    return SimpleNamespace(
        frame=frame,
        group=group,
        path=path,
        options=options[:-2],
        out=folder / "out",
        said=result.out,
    )


def test_the_default_finds_groups_and_writes_everything(tmp_path):
    data = mz.datasets.load("faithful").assign(shift=np.tile(["day", "night"], 136))
    data.to_csv("geyser.csv", index=False)
    result = run("fit", "geyser.csv", "--describe", "shift", "--warmup", 50, "--draws", 50)
    assert (result.status, result.err) == (0, "")
    for words in ("\n2 groups (probability", "mean waiting", "shift = night", "Verdict"):
        assert words in result.out
    assert "R-hat and effective sample size, worst" not in result.out  # a search has no chains
    assert "Use at least --draws 100." in " ".join(result.out.split())
    out = tmp_path / "mixzoo-geyser"
    drawn = [
        "clusters",
        "weights",
        "coclustering",
        "predictive_check",
        "cluster_count",
        "trace",
        "rhat",
    ]
    assert set(os.listdir(out)) == {"report.html", "labels.csv", "fit.nc"} | {
        f"{name}.png" for name in drawn
    }
    fit, labels = mz.load(out / "fit.nc"), pd.read_csv(out / "labels.csv")
    assert isinstance(fit, mz.Fit) and fit.options["draws"] == 50
    groups = fit.groups()
    assert repr(groups).split("\n")[0] in result.out
    np.testing.assert_array_equal(labels["cluster"], groups.labels)
    np.testing.assert_allclose(labels["uncertainty"], 1 - groups.membership.max(axis=1), atol=1e-6)
    pd.testing.assert_frame_equal(labels.iloc[:, :3], data, check_dtype=False)
    groups.report("again.html")
    assert (tmp_path / "again.html").read_bytes() == (out / "report.html").read_bytes()


def test_a_column_named_stray_keeps_its_place_and_the_strays_get_another(tmp_path, monkeypatch):
    monkeypatch.setattr(pictures, "NAMES", [])
    mz.datasets.load("faithful").assign(Stray="cat").to_csv(tmp_path / "pets.csv", index=False)
    result = run("fit", tmp_path / "pets.csv", "--out", tmp_path / "out")
    labels = pd.read_csv(tmp_path / "out" / "labels.csv")
    assert list(labels.columns[2:]) == ["Stray", "cluster", "uncertainty", "stray_2"]
    assert "stray_2" in result.out and (labels["Stray"] == "cat").all()


def test_a_samplers_run_prints_its_r_hat(monkeypatch):
    monkeypatch.setattr(pictures, "NAMES", [])
    result = run("fit", "faithful", "--model", "NIWDPMM", "--warmup", 50, "--draws", 50)
    assert result.status == 0 and "R-hat and effective sample size, worst" in result.out


@pytest.mark.slow
def test_every_choice_is_said(survey):
    for words in (
        *mz.read_table(survey.path).attrs["notes"],
        "Left out 'respondent_id'",
        "Left out 'wave': it is constant",
        "Left out 'remark': every cell is missing",
        f"Chose Gaussian for {NAME}",
        "Chose Bernoulli for cluster",
        "cluster_2",
    ):
        assert words in survey.said


def test_labels_keep_the_rows_and_all_columns(survey):
    labels = pd.read_csv(survey.out / "labels.csv")
    assert list(labels.columns) == [*survey.frame.columns, "cluster_2", "uncertainty_2"]
    assert labels["respondent_id"].tolist() == survey.frame["respondent_id"].tolist()
    assert set(labels["cluster"].dropna()) == {"'=yes", "<i>no"}
    assert abs(np.corrcoef(labels["cluster_2"], survey.group)[0, 1]) == pytest.approx(1)


def test_the_report_is_self_contained_and_names_stay_text(survey):
    tags, words, reader = [], [], HTMLParser()
    reader.handle_starttag = lambda tag, attributes: tags.append((tag, dict(attributes)))
    reader.handle_data = words.append
    reader.feed((survey.out / "report.html").read_text(encoding="utf-8"))
    assert not {tag for tag, _ in tags} & {"b", "i", "script", "link", "a"}
    assert NAME in words
    sources = [attributes["src"] for _, attributes in tags if "src" in attributes]
    assert len(sources) == len(list(survey.out.glob("*.png"))) == 6
    assert all(source.startswith("data:image/png;base64,") for source in sources)


def test_results_are_not_overwritten_unasked(survey, monkeypatch):
    monkeypatch.setattr(finding, "search", failing(AssertionError("it fitted first")))
    before = {path: path.read_bytes() for path in survey.out.iterdir()}
    refused = run("fit", survey.path, "--out", survey.out)
    assert refused.status == 1 and "--force" in refused.err
    own = run("fit", survey.out / "labels.csv", "--out", survey.out, "--force")
    assert own.status == 1 and "replace the data" in own.err
    failed = run("fit", survey.path, "--out", survey.out, "--force")
    assert failed.status == 1 and "it fitted first" in failed.err
    assert {path: path.read_bytes() for path in survey.out.iterdir()} == before


def test_force_replaces_its_own_files_alone(survey, tmp_path, monkeypatch):
    monkeypatch.setattr(pictures, "NAMES", ["weights"])
    for name in ("labels.csv", "trace.png", "mine.png", "comparison.csv"):
        (tmp_path / name).write_text("old")
    assert run("fit", survey.path, *survey.options, "--out", ".", "--force").status == 0
    assert (tmp_path / "labels.csv").read_bytes() == (survey.out / "labels.csv").read_bytes()
    assert (tmp_path / "mine.png").read_text() == (tmp_path / "comparison.csv").read_text() == "old"
    assert not (tmp_path / "trace.png").exists() and not list(tmp_path.glob(".*"))


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("fit nothing.csv", "no file 'nothing.csv'"),
        ("fit ragged.csv", "ragged.csv"),
        ("fit flat.csv", "No columns are left"),
        ("fit flat.csv --sep ab", "one character"),
        ("fit faithful --sep ;", "--sep is for files"),
        ("fit faithful --columns waiting,wait", "no column 'wait'"),
        ("fit faithful --model nonsense", "NIWDPMM"),
        ("fit faithful --model bernoulli", "Data row 1, column 'eruptions' holds 3.6"),
        ("fit faithful --model KnownCovGMM", "needs --components"),
        ("fit faithful --method em", "needs --components"),
        ("fit faithful --components 0", "components"),
        ("fit faithful --components 2 --alpha 3", "--alpha does not apply"),
        ("fit faithful --alpha -1", "alpha"),
        ("fit faithful --alpha gamma:1", "SHAPE,RATE"),
        ("fit faithful --restarts 3", "does not use restarts"),
        ("fit faithful --out flat.csv", "it is a file"),
        ("fit faithful --out flat.csv/below", "Cannot write"),
        ("compare faithful --components 6-1", "1-6"),
        ("compare faithful --components 2", "several"),
        ("compare faithful --test flat.csv", "lacks the columns"),
        ("compare faithful --method em --criterion loo", "--criterion kfold"),
        ("", "required"),
    ],
)
def test_bad_input_gets_a_message_and_leaves_nothing(tmp_path, words, cause):
    (tmp_path / "ragged.csv").write_text("a,b\n1,2\n3,4\n5,6,7\n8,9\n")
    (tmp_path / "flat.csv").write_text("a,b\n1,2\n1,2\n")
    result = run(*words.split())
    assert result.status in (1, 2) and cause in result.err
    assert "Traceback" not in result.err and "unexpected" not in result.err
    assert sorted(os.listdir()) == ["flat.csv", "ragged.csv"]


@pytest.mark.parametrize("model", [[], ["--model", "NIWDPMM"]])
def test_an_interruption_is_quiet(monkeypatch, model):
    monkeypatch.setattr(finding, "search", failing(KeyboardInterrupt()))
    monkeypatch.setattr(fitting, "run", failing(KeyboardInterrupt()))
    result = run("fit", "faithful", "--out", "a/b", *model)
    assert (result.status, result.err, os.listdir()) == (130, "mixzoo: interrupted\n", [])


def test_compare_sweeps_over_components(tmp_path):
    result = run("compare", "carcinoma", "--components", "2-3", "--method", "em", "--folds", 2)
    assert result.status == 0 and "elpd_diff" in result.out
    table = pd.read_csv(tmp_path / "mixzoo-carcinoma/comparison.csv", index_col="n_components")
    assert table["bic"].idxmin() == 3 and table["elpd"].is_monotonic_decreasing
    assert (tmp_path / "mixzoo-carcinoma/comparison.png").read_bytes().startswith(b"\x89PNG")
    assert "Recommended: K=3" in result.out
    assert "Recommended: 3 components" in (tmp_path / "mixzoo-carcinoma/report.html").read_text()


@pytest.mark.slow
def test_both_commands_can_share_a_folder(survey, tmp_path, monkeypatch):
    monkeypatch.setattr(pictures, "NAMES", [])
    comparing = ["compare", survey.path, "--components", "1-2", *survey.options[2:], "--folds", 2]
    fitting_ = ["fit", survey.path, *survey.options]
    for out, commands in (("a", (comparing, fitting_)), ("b", (fitting_, comparing))):
        assert [run(*words, "--out", out).status for words in commands] == [0, 0]
        assert "Recommended" in (tmp_path / out / "comparison.html").read_text()
        assert "2 clusters" in (tmp_path / out / "report.html").read_text()


def test_compare_crosses_models_with_counts():
    words = "compare faithful --model niwdpmm,diagonal --components 2,4 --alpha gamma:2,3"
    found = modelling.candidates(mz.datasets.load("faithful"), parser().parse_args(words.split()))
    assert list(found) == ["NIWDPMM", "diagonal, K=2", "diagonal, K=4"]
    assert "Gamma(2, 3)" in repr(found["NIWDPMM"])
    assert found["diagonal, K=4"].weights.n_components == 4


def test_sigterm_leaves_nothing(monkeypatch):
    monkeypatch.setattr(fitting, "run", lambda setup: signal.raise_signal(signal.SIGTERM))
    monkeypatch.setattr(signal, "getsignal", lambda number: signal.SIG_DFL)
    result = run("fit", "faithful", "--model", "gaussian", "--out", "a/b")
    assert (result.status, os.listdir()) == (143, [])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("words", "said"),
    [
        (
            "--model student-t --components 2 --method em --columns bill_length_mm,body_mass_g",
            "StudentT",
        ),
        (
            "--response bill_depth_mm --predictors bill_length_mm --components 2 --method em",
            "Coefficients",
        ),
        ("--columns island,species,year --covariates year --components 2 --method em", "log odds"),
        (
            "--columns body_mass_g,bill_depth_mm --model spherical --method em --components 2 "
            "--weights year",
            "Spherical",
        ),
        ("--columns bill_length_mm,body_mass_g,sex --treat sex=category --groups 4", "4 groups"),
    ],
)
def test_the_zoo_from_the_shell(words, said):
    mz.datasets.load("penguins").dropna().to_csv("birds.csv", index=False)
    result = run("fit", "birds.csv", *words.split())
    assert (result.status, result.err) == (0, "") and said in result.out


def test_help_loads_no_plotting_and_names_the_bundled_tables():
    command = [sys.executable, "-X", "importtime", "-m", "mixzoo", "fit", "--help"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    assert all(name in result.stdout for name in mz.datasets.NAMES)
    loaded = {line.split("|")[-1].strip() for line in result.stderr.splitlines()}
    assert not loaded & {"arviz", "matplotlib", "pandas"}
