"""The data that the course simulates or loads."""

import numpy as np
import pytest

from mixzoo import datasets

GENERATORS = [datasets.three_blobs, datasets.three_bumps, datasets.restaurant]


@pytest.mark.parametrize("generate", GENERATORS)
def test_seeded(generate):
    assert generate(20, seed=1).equals(generate(20, seed=1))
    assert not generate(20, seed=1).equals(generate(20, seed=2))
    assert len(generate(1)) == 1


@pytest.mark.parametrize("generate", GENERATORS)
@pytest.mark.parametrize("bad", [{"n": 0}, {"n": 2.5}, {"seed": -1}])
def test_bad_sizes_and_seeds(generate, bad):
    with pytest.raises((ValueError, TypeError), match=f"^{next(iter(bad))} "):
        generate(**bad)


@pytest.mark.parametrize("name", ["alpha", "cov", "prior_cov"])
def test_restaurant_needs_positive_settings(name):
    with pytest.raises(ValueError, match=name):
        datasets.restaurant(**{name: 0})


def test_three_blobs():
    groups = datasets.three_blobs(30_000).groupby("component")
    np.testing.assert_allclose(groups.mean(), [[2, 2], [5, 5], [8, 8]], atol=0.04)
    np.testing.assert_allclose(groups.var(), 1, atol=0.06)


def test_three_bumps():
    groups = datasets.three_bumps(30_000).groupby("component")["x"]
    np.testing.assert_allclose(groups.mean(), [-0.4, 0, 0.6], atol=0.005)
    np.testing.assert_allclose(groups.var(), 0.01, rtol=0.08)
    np.testing.assert_allclose(groups.size() / 30_000, [0.3, 0.2, 0.5], atol=0.012)


def test_restaurant_seats_as_the_process_does():
    seats = np.array([datasets.restaurant(30, seed, alpha=2)["component"] for seed in range(1000)])
    assert (seats.max(1) + 1).mean() == pytest.approx((2 / (2 + np.arange(30))).sum(), abs=0.25)
    assert (seats[:, -1] == seats[:, -2]).mean() == pytest.approx(1 / 3, abs=0.06)


def test_restaurant_takes_variances():
    table = datasets.restaurant(10_000, alpha=300, cov=0.25, prior_cov=9)
    groups = table.groupby("component")["x"]
    assert groups.var().mean() == pytest.approx(0.25, rel=0.15)
    assert groups.mean().var() == pytest.approx(9, rel=0.2)


def test_digits_without_a_download(monkeypatch, tmp_path):
    monkeypatch.setenv("MIXZOO_MNIST", str(tmp_path))
    with pytest.raises((OSError, ValueError)):  # a named folder is still read
        datasets.load_digits(download=False)

    monkeypatch.delenv("MIXZOO_MNIST")
    monkeypatch.setattr(datasets.digits, "load_mnist", lambda: pytest.fail("looked for MNIST"))
    digits = datasets.load_digits(download=False)
    assert digits.shape == (8, 8) and "small digits" in digits.source
