"""Released names, arguments and flags keep working.

``released.json`` holds what each release promised. Add to it at a release; never take from it.
"""

import inspect
import json
import re
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
from cases import quiet_fit
from own_family import Binomial
from scipy.stats import betabinom

import mixzoo as mz
from mixzoo.cli import main
from mixzoo.models import Dirichlet

RELEASED = json.loads(Path(__file__).with_name("released.json").read_text())
VOTES = np.repeat([0, 1, 2, 6, 7], [5, 4, 1, 3, 7])


def find(path):
    module, _, name = path.partition(":")
    found = import_module(module)
    for part in name.split("."):
        found = getattr(found, part)
    return found


@pytest.mark.parametrize("path", RELEASED["names"])
def test_a_released_call_means_the_same(path):
    found, promised = find(path), RELEASED["names"][path]
    if promised is None:
        assert not inspect.isfunction(found)
        return
    now = inspect.signature(found).parameters
    for position, (name, kind, default) in enumerate(promised):
        assert now[name].kind.name == kind
        assert default is None or repr(now[name].default) == default
        assert kind != "POSITIONAL_OR_KEYWORD" or list(now).index(name) == position
    for name in now.keys() - {name for name, *_ in promised}:
        assert now[name].default is not inspect.Parameter.empty, f"{name} is newly required"


def test_every_name_on_the_interface_page_exists():
    page = (Path(__file__).parents[2] / "docs" / "interface.md").read_text("utf-8")
    rows = re.findall(r"^\| `(mixzoo[\w.]*)` \| (.*) \|$", page, re.M)
    assert len(rows) >= 4
    for module, cell in rows:
        home = mz if module == "mixzoo" else getattr(mz, module.removeprefix("mixzoo."))
        for name in re.findall(r"`(\w+)[`(]", cell):
            assert hasattr(home, name), name


@pytest.mark.parametrize("command", RELEASED["flags"])
def test_released_flags_are_accepted(command, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for words in RELEASED["flags"][command]:
        assert main([command, "absent.csv", *words]) == 1, words  # 2 is a refused argument
        assert "There is no file" in capsys.readouterr().err


@pytest.mark.parametrize(
    "method",
    [
        pytest.param(method, marks=[pytest.mark.slow] * (method not in ("collapsed", "em")))
        for method in ("collapsed", "cavi", "em", "gibbs", "nuts", "svi", "map")
    ],
)
def test_a_users_own_family_fits(method):
    fit = quiet_fit(mz.Mixture(Dirichlet(2), Binomial(7)), VOTES, method)
    assert len(set(zip(fit.labels, VOTES > 3, strict=True))) == 2
    np.testing.assert_allclose(np.sort(fit.params["probs"][:, 0]), [6 / 70, 67 / 70], atol=0.08)


def test_a_users_own_family_has_the_exact_predictive():
    fit = quiet_fit(mz.Mixture(Dirichlet(1), Binomial(7, a=2.0, b=3.0)), VOTES)
    exact = betabinom.logpmf(range(8), 7, 2 + VOTES.sum(), 3 + (7 - VOTES).sum())
    np.testing.assert_allclose(fit.score_samples(range(8)), exact)
