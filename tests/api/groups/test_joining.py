"""Joining components into groups, on partitions made by hand."""

import numpy as np
import pytest

from mixzoo.groups import classes, consensus, resampling, separation
from mixzoo.groups.joining import bridges, join
from mixzoo.groups.mixture import Estimator
from mixzoo.groups.separation import Piece, Points


def points(X):
    return Points(X, np.zeros((len(X), 0)), np.zeros((0, 0)), np.zeros(0, bool))


def count(X, labels):
    shares = join(points(X), labels, 5).chances(6)
    assert shares.sum() == pytest.approx(1) and shares.min() >= 0
    return shares.argmax()


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("shape", ["normal", "uniform", "exponential"])
def test_slices_of_one_group_are_joined_and_two_groups_are_not(shape, seed):
    rng = np.random.default_rng(seed)
    X = getattr(rng, shape)(size=(600, 3))
    X /= X.std(0)
    blurred = X[:, 0] + 0.4 * rng.normal(size=600)
    slices = np.searchsorted(np.quantile(blurred, [1 / 3, 2 / 3]), blurred)
    assert count(X, slices) == 1
    side = np.arange(600) % 2
    turned = (X + np.outer(side, [0, 7, 0])) @ rng.normal(size=(3, 3))
    assert count(turned, slices + 3 * side) == 2


def test_the_scores_are_those_of_refitting_without_each_row():
    X = np.random.default_rng(0).normal(size=(30, 3)) + np.repeat([0, 1], [12, 18])[:, None]
    a, b = (Piece.of(points(X), rows) for rows in (np.arange(12), np.arange(12, 30)))
    scores = separation.discriminant(points(X), np.eye(3), a, b)[0]
    for i, x in enumerate(X):
        first, second = (Piece.of(points(X), piece.rows[piece.rows != i]) for piece in (a, b))
        line = np.linalg.solve(
            first.scatter + second.scatter + 5 * np.eye(3), second.mean - first.mean
        )
        assert scores[i] == pytest.approx(33 * line @ (x - (first.mean + second.mean) / 2))


def test_noise_and_a_few_far_rows_make_no_group_and_a_bridge_is_named():
    rng = np.random.default_rng(0)
    labels = np.repeat(np.arange(5), [200, 200, 40, 3, 20])
    centres, widths = (
        np.array([[0, 0], [7, 0], [3.5, 0], [50, 50], [3.2, 0]]),
        np.array([1, 1, 9, 0.1, 0.8]),
    )
    X = centres[labels] + widths[labels, None] * rng.normal(size=(len(labels), 2))
    cut = join(points(X), labels, 5, down_to=2).cut(2, 5)
    assert cut[:4].tolist() == [0, 1, -1, -1] and bridges(points(X), labels, cut) == [4]


def test_chains_that_split_the_rows_differently_disagree():
    across, down = np.arange(100) % 2, np.arange(100) // 50
    counts = np.array([[0, 0, 1.0]] * 2)
    for other, expected in ((1 - across, 0), (down, 1)):
        shares = np.array([consensus.votes(z[None], across, 2) for z in (across, other)])
        assert len(consensus.disagreements(counts, shares, across)) == expected


@pytest.mark.parametrize(("n_agreeing", "groups"), [(1, 1), (2, 1), (6, 2)])
def test_classes_need_three_items_to_bear_them_out(n_agreeing, groups):
    rng, side = np.random.default_rng(0), np.arange(400) % 2
    answers = np.where(np.arange(8) < n_agreeing, side[:, None], rng.integers(2, size=(400, 8)))
    answers ^= rng.random(answers.shape) < 0.01
    levels, items = np.eye(2)[answers].reshape(400, -1), np.repeat(np.eye(8), 2, axis=0)
    rows = Points(np.zeros((400, 0)), levels, items, np.zeros(8, bool), corroborate=True)
    assert join(rows, side, 5).chances(2).argmax() == groups


@pytest.mark.parametrize(
    ("profiles", "expected"),
    [
        (["110000", "001100", "000011"], True),
        (["000000", "111000", "111111"], False),  # slices of one trait
        (["000000", "111000", "000111", "111111"], False),  # of two
        (["100000", "010000", "001000"], False),  # one question, as dummies
    ],
)
def test_latent_classes_are_told_from_slices_of_traits(profiles, expected):
    rng, labels = np.random.default_rng(0), np.arange(1200) % len(profiles)
    answers = np.array([list(map(int, profile)) for profile in profiles])[labels]
    answers ^= rng.random(answers.shape) < 0.15
    levels, items = np.eye(2)[answers].reshape(1200, -1), np.repeat(np.eye(6), 2, axis=0)
    rows = Points(np.zeros((1200, 0)), levels, items, np.zeros(6, bool), corroborate=True)
    assert classes.are_latent_classes(rows, labels) == expected
    if expected:
        fitted = (estimator := Estimator(rows)).fit(np.eye(3)[labels])
        assert resampling.joined(estimator, fitted, rng).chances[3] > 0.9


@pytest.mark.parametrize("loading", [0, 0.5])
def test_ratings_are_latent_classes_only_if_no_trait_is_left_within_them(loading):
    rng, labels = np.random.default_rng(0), np.arange(600) % 3
    ratings = np.tile(np.eye(3), 4)[labels] + rng.normal(size=(600, 12))
    ratings += loading * rng.normal(size=(600, 1))
    rows = points(ratings)._replace(ratings=ratings)
    assert classes.are_latent_classes(rows, labels) == (loading == 0)
