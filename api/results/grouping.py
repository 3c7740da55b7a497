"""Rows divided into a fit's clusters, or into groups of them."""

from typing import NamedTuple, Protocol

import numpy as np
from jaxtyping import Bool, Int

from mixzoo.diagnostics.partitions.losses import spaced
from mixzoo.inference.prediction import densities
from mixzoo.inference.prediction.members import Members
from mixzoo.models.core.arrays import Assignment, Membership, take
from mixzoo.results.clusters import Clusters

BRIDGE = -2  # in place of a group: the component lies between groups, which divide its rows


class Division(Protocol):
    @property
    def labels(self) -> Assignment: ...
    @property
    def membership(self) -> Membership: ...
    @property
    def strays(self) -> Bool[np.ndarray, " rows"]: ...
    @property
    def size(self) -> int: ...


class Grouping(NamedTuple):
    """Rows divided into groups or clusters, and the draws that agree with that division."""

    labels: Assignment
    membership: Membership
    strays: Bool[np.ndarray, " rows"]
    draws: Int[np.ndarray, " members"]  # positions among all the fit's draws
    owners: Int[np.ndarray, "members slots"]  # each slot's group, BRIDGE, or -1 for none
    stack: Members  # those draws, ready to score rows

    @property
    def size(self) -> int:
        return self.membership.shape[1]

    def reordered(self, order: Assignment) -> "Grouping":
        rank = np.append(np.argsort(order), [BRIDGE, -1])
        return self._replace(
            labels=rank[self.labels], membership=self.membership[:, order], owners=rank[self.owners]
        )

    @classmethod
    def of_clusters(cls, clusters: Clusters) -> "Grouping":
        """A fit's clusters as they are."""
        (stack, positions), setup = clusters.stack, clusters.setup
        kept = spaced(np.arange(len(positions)), int(np.clip(2e6 / len(setup.rows), 24, 300)))
        stack, positions = take(stack, kept), positions[kept]
        owners, Z = clusters.owners[kept], setup.working_rows(setup.rows)[0]
        size = int(clusters.owners.max()) + 1  # without a truncation's spare components
        membership = densities.memberships(setup.problem, stack, owners, size, Z)
        labels = (
            setup.by_row(clusters.labels) if setup.source.rows is None else membership.argmax(1)
        )
        return cls(labels, membership, np.zeros(len(labels), bool), positions, owners, stack)
