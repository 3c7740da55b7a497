"""Handwritten digits that can always be had: MNIST, or a small stand-in when offline."""

import math
from typing import NamedTuple

import numpy as np

from mixzoo.datasets.mnist import MNISTUnavailable, load_mnist


class Digits(NamedTuple):
    """Images as rows of pixels in [0, 1]; `row.reshape(shape)` is the picture."""

    train_images: np.ndarray
    train_labels: np.ndarray
    test_images: np.ndarray
    test_labels: np.ndarray
    shape: tuple[int, int]
    source: str


def load_digits() -> Digits:
    """MNIST if it can be had, else scikit-learn's 8 x 8 digits; `source` says which.

    Of the small digits every fifth image is a test image. A MIXZOO_MNIST that names a wrong
    folder is an error, not a reason to use other data.
    """
    try:
        mnist = load_mnist()
    except MNISTUnavailable:
        return _small_digits()
    side = math.isqrt(mnist.train_images.shape[1])
    return Digits(
        mnist.train_images / 255,
        mnist.train_labels.astype(np.int64),
        mnist.test_images / 255,
        mnist.test_labels.astype(np.int64),
        (side, side),
        f"MNIST: {len(mnist.train_labels):,} training and {len(mnist.test_labels):,} test images "
        f"of {side} x {side} pixels.",
    )


def _small_digits() -> Digits:
    from sklearn import datasets

    pixels, labels = datasets.load_digits(return_X_y=True)
    images, test = pixels / 16, np.arange(len(labels)) % 5 == 4
    return Digits(
        images[~test],
        labels[~test],
        images[test],
        labels[test],
        (8, 8),
        f"scikit-learn's small digits: {(~test).sum():,} training and {test.sum():,} test images "
        "of 8 x 8 pixels, because MNIST could not be downloaded (set MIXZOO_MNIST to a folder "
        "with its files).",
    )
