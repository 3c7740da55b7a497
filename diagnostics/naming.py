"""Naming clusters after known classes."""

import numpy as np

from mixzoo.models.module import Array


def by_majority(labels: Array, classes: Array, log_densities: Array) -> Array:
    """For each cluster, the most frequent class code among its rows."""
    votes = np.zeros((log_densities.shape[1], classes.max() + 1))
    np.add.at(votes, (labels, classes), 1)
    return _fill_empty(votes.argmax(1), labels, classes, log_densities)


def by_likelihood(labels: Array, classes: Array, log_densities: Array, best: int = 5) -> Array:
    """For each cluster, the class whose ``best`` best-fitting rows in it fit best on average."""
    scores = np.full((log_densities.shape[1], classes.max() + 1), -np.inf)
    for k in np.unique(labels):
        inside = labels == k
        for code in np.unique(classes[inside]):
            scores[k, code] = np.sort(log_densities[inside & (classes == code), k])[-best:].mean()
    return _fill_empty(scores.argmax(1), labels, classes, log_densities)


def _fill_empty(names: Array, labels: Array, classes: Array, log_densities: Array) -> Array:
    """A cluster with no rows takes the class of the row that it fits best."""
    empty = np.bincount(labels, minlength=len(names)) == 0
    return np.where(empty, classes[log_densities.argmax(0)], names)
