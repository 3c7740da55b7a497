"""Data to try the models on: four small tables that ship with the package, and digit images."""

from mixzoo.datasets.bundled import NAMES, load
from mixzoo.datasets.digits import Digits, load_digits
from mixzoo.datasets.mnist import MNIST, MNISTUnavailable, load_mnist

__all__ = ["MNIST", "NAMES", "Digits", "MNISTUnavailable", "load", "load_digits", "load_mnist"]
