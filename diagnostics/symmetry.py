"""How to renumber the components in a draw of a user's NumPyro model."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from mixzoo.diagnostics.replaying import Sites

Order = Int[np.ndarray, " components"]  # for each new component, the old one that it is
Axes = dict[str, int]  # sites that have an axis of components, and which it is


class Part(NamedTuple):
    """The entries of a site that belong to one component."""

    site: str
    entries: Int[np.ndarray, " some"]  # positions in the flattened site


@dataclass
class Symmetry:
    """Which entries of which sites move with each component."""

    kinds: Int[np.ndarray, " components"]  # components of one kind are exchangeable
    parts: list[list[Part]]  # each component's, in corresponding order within a kind
    axes: Axes = field(default_factory=dict)
    labels: list[str] = field(default_factory=list)  # sites whose values are components
    unaligned: list[str] = field(default_factory=list)  # sites that ought to move, but cannot
    recomputed: list[str] = field(default_factory=list)  # deterministic sites that follow the rest
    mirrored: dict[str, float] = field(default_factory=dict)  # reflected about these when two swap
    loses_weights: bool = False  # whether no aligned site holds them

    @property
    def permuted(self) -> set[str]:
        whole = {*self.axes, *self.labels, *self.mirrored}
        return whole | {part.site for own in self.parts for part in own}

    def apply(self, draw: Sites, order: Order) -> Sites:
        moved = {name: np.array(draw[name], order="C") for name in self.permuted}
        for new in np.flatnonzero(order != np.arange(len(order))):
            for to, source in zip(self.parts[new], self.parts[order[new]], strict=True):
                moved[to.site].flat[to.entries] = np.ravel(draw[source.site])[source.entries]
        for name, axis in self.axes.items():
            moved[name] = np.take(draw[name], order, axis)
        for name, centre in self.mirrored.items() if order[0] else ():
            moved[name] = np.asarray(2 * centre - moved[name], moved[name].dtype)
        for name in self.labels:
            moved[name] = np.argsort(order)[draw[name]].astype(moved[name].dtype)
        return draw | moved

    def rotation(self) -> Order:
        """The order in which each component moves to the next place of its kind."""
        order = np.arange(len(self.kinds))
        for kind in np.unique(self.kinds):
            order[self.kinds == kind] = np.roll(order[self.kinds == kind], 1)
        return order


def overruled(found: Symmetry, chosen: Mapping[str, int | None], draw: Sites) -> Symmetry:
    """The symmetry that permutes only the ``chosen`` sites, along any axes given for them."""
    size = len(found.kinds)
    as_found = {name for name, axis in chosen.items() if axis is None} & found.permuted
    as_found |= {name for name, axis in chosen.items() if axis is None} & set(found.recomputed)
    parts = [[part for part in own if part.site in as_found] for own in found.parts]
    for own, kind in zip(parts, found.kinds, strict=True):
        if [len(part.entries) for part in own] != [len(part.entries) for part in parts[kind]]:
            raise ValueError(
                f"sites names {(own or parts[kind])[0].site!r}, but not its counterpart in every "
                "other component. Name them all."
            )
    axes = {name: axis for name, axis in found.axes.items() if name in as_found}
    for name, axis in chosen.items():
        if name not in as_found:
            shape = np.shape(draw[name])
            possible = [a for a, length in enumerate(shape) if length == size]
            if not possible or (axis is not None and not {axis, axis + len(shape)} & set(possible)):
                raise ValueError(
                    f"The site {name!r} has the shape {shape}, with no axis of {size} components"
                    f"{'' if axis is None else f' at {axis}'}. Correct sites."
                )
            axes[name] = possible[0] if axis is None else axis
    # If the model showed no symmetry at all, the caller knows better.
    kinds = found.kinds if found.permuted else np.zeros(size, int)
    ought_to_move = [*found.unaligned, *sorted(found.permuted), *found.recomputed]
    return Symmetry(
        kinds,
        parts,
        axes,
        labels=[name for name in found.labels if name in as_found],
        mirrored={name: centre for name, centre in found.mirrored.items() if name in as_found},
        unaligned=[name for name in ought_to_move if name not in chosen],
        recomputed=[name for name in found.recomputed if name in as_found],
    )
