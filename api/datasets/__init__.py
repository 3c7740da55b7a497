"""Data to try the models on: four small bundled tables, digit images, and simulated clusters."""

from mixzoo.datasets.bundled import NAMES, load
from mixzoo.datasets.digits import Digits, load_digits
from mixzoo.datasets.mnist import MNIST, MNISTUnavailable, load_mnist
from mixzoo.datasets.simulated import restaurant, three_blobs, three_bumps

__all__ = [
    "MNIST",
    "NAMES",
    "Digits",
    "MNISTUnavailable",
    "load",
    "load_digits",
    "load_mnist",
    "restaurant",
    "three_blobs",
    "three_bumps",
]
