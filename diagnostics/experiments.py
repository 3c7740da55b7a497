"""Which entries of a user's sites belong to which component, found by experiment on the model.

Shapes alone would mislead: an axis of three columns looks like one of three components. So a part
of a site is given its value from another draw, and belongs to a component if only that component's
density changes. Two components are then exchangeable if swapping their parts swaps their densities,
and leaves the prior as it was.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import islice, permutations, product

import numpy as np
from jaxtyping import Float, Int, Shaped
from scipy.special import log_softmax

from mixzoo.diagnostics.replaying import Evaluation, Replay, Scores, Sites
from mixzoo.diagnostics.symmetry import Axes, Order, Part, Symmetry
from mixzoo.models.core.arrays import Array

TOLERANCE = 1e-4  # relative; it allows for sums in another order in single precision
MOST_TRIES = 500  # in any one search
LONGEST_AXIS = 4096  # whose entries are probed one by one


def joined(evaluation: Evaluation, sites: Sequence[str]) -> Scores:
    """The rows of several sites that are mixtures of the same components."""
    return Scores(*map(np.concatenate, zip(*(evaluation.scores[s] for s in sites), strict=True)))


def differ(a: Array, b: Array) -> Shaped[np.ndarray, "..."]:
    """Entry by entry, with no tolerance: what a probe does not reach is computed just as before."""
    return np.asarray((a != b) & ~(np.isnan(a) & np.isnan(b)))


def _agree(a: Array, b: Array) -> bool:
    return np.allclose(a, b, TOLERANCE, TOLERANCE, equal_nan=True)


def nudged(draws: Sequence[Sites], name: str, entries: Int[np.ndarray, " some"] | None) -> Sites:
    """The first draw, with those entries of one site, or all, from the draw most unlike it."""
    value = np.array(draws[0][name], order="C")
    other = max((np.asarray(draw[name]) for draw in draws), key=lambda v: differ(v, value).sum())
    entries = np.arange(value.size) if entries is None else entries
    value.flat[entries] = other.flat[entries]
    return draws[0] | {name: value}


def _rise_together(a: Float[np.ndarray, "..."], b: Float[np.ndarray, "..."]) -> bool:
    """Whether ``a`` is one monotone function of ``b``, throughout."""
    steps = np.diff(np.ravel(a).astype(float)[np.argsort(b, axis=None)])
    slack = TOLERANCE * np.abs(steps.sum())
    return bool(slack > 0 and ((steps >= -slack).all() or (steps <= slack).all()))


class Experiments:
    """Probes of one mixture at a few ``draws``."""

    def __init__(self, replay: Replay, sites: Sequence[str], draws: Sequence[Sites]) -> None:
        self.replay, self.sites, self.draws = replay, sites, draws
        self.before = [replay(draw) for draw in draws]
        self.scores = [joined(evaluation, sites) for evaluation in self.before]
        self.size = self.scores[0].log_weights.shape[1]
        self.parameters = replay.latent
        self.after = {name: self.nudge(name) for name in self.parameters}
        self.in_densities = [name for name in self.parameters if self.reached(self.after[name])]
        self.in_weights = [
            name
            for name, after in self.after.items()
            if differ(joined(after, sites).log_weights, self.scores[0].log_weights).any()
        ]

    def nudge(self, name: str, entries: Int[np.ndarray, " some"] | None = None) -> Evaluation:
        return self.replay(nudged(self.draws, name, entries))

    def reached(self, after: Evaluation) -> list[int]:
        """The components whose densities have changed."""
        changed = differ(joined(after, self.sites).log_densities, self.scores[0].log_densities)
        return np.flatnonzero(changed.any(0)).tolist()

    def owned(self, name: str) -> dict[int, Part]:
        """The site's parts by component, if it divides among them along one of its axes."""
        positions = np.arange(np.size(self.draws[0][name])).reshape(np.shape(self.draws[0][name]))
        if len(reached := self.reached(self.nudge(name))) < 2:
            return {component: Part(name, positions.ravel()) for component in reached}
        for axis in np.flatnonzero(np.array(positions.shape) <= LONGEST_AXIS):
            slices: dict[int, list[Int[np.ndarray, " some"]]] = {}
            for own in np.moveaxis(positions, axis, 0).reshape(positions.shape[axis], -1):
                if len(reached := self.reached(self.nudge(name, own))) > 1:
                    break
                for component in reached:
                    slices.setdefault(component, []).append(own)
            else:
                return {k: Part(name, np.concatenate(own)) for k, own in slices.items()}
        return {}

    def parts(self) -> list[list[Part]]:
        """Each component's parameters, and any hyperparameters of sites that are wholly its own."""
        parts: list[list[Part]] = [[] for _ in range(self.size)]
        owner: dict[str, int] = {}
        for name in self.in_densities:
            for component, part in (found := self.owned(name)).items():
                parts[component].append(part)
                owner |= {name: component} if len(found) == 1 else {}
        for name in reversed(self.hyperparameters):
            after, before = self.after[name].log_others, self.before[0].log_others
            owners = {owner.get(n, -1) for n in after if n != name and differ(after[n], before[n])}
            if len(owners) == 1 and (component := owners.pop()) >= 0:
                parts[component].append(Part(name, np.arange(np.size(self.draws[0][name]))))
                owner[name] = component
        return parts

    @property
    def hyperparameters(self) -> list[str]:
        return [name for name in self.parameters if name not in self.in_densities + self.in_weights]

    def holds(
        self, symmetry: Symmetry, order: Order, measure: Callable[[Evaluation, Order], Array]
    ) -> bool:
        """Whether a renumbered draw gives the ``measure`` that the renumbered components had."""
        held, unmoved = symmetry.permuted, np.arange(self.size)
        return all(
            _agree(
                measure(self.replay(symmetry.apply(draw, order), held), unmoved),
                measure(before, order),
            )
            for draw, before in zip(self.draws[:3], self.before, strict=False)
        )

    def log_densities(self, evaluation: Evaluation, order: Order) -> Array:
        return joined(evaluation, self.sites).log_densities[:, order]

    def log_weights(self, evaluation: Evaluation, order: Order) -> Array:
        return joined(evaluation, self.sites).log_weights[:, order]

    def log_prior(self, evaluation: Evaluation, order: Order) -> Array:
        """The log density of the sites outside the mixture, which no renumbering should change."""
        total = np.sum(list(evaluation.log_others.values()), dtype=float)
        return np.where(evaluation.inside, total, -np.inf)

    def choices(self, names: Sequence[str]) -> Iterator[Axes]:
        """Ways to permute some of these sites along an axis of the right length, fewest first."""
        options = {
            name: [None, *np.flatnonzero(np.equal(np.shape(self.draws[0][name]), self.size))]
            for name in names
        }
        every = (
            {name: int(axis) for name, axis in zip(options, axes, strict=True) if axis is not None}
            for axes in islice(product(*options.values()), MOST_TRIES**2)
        )
        return islice(sorted(every, key=len), MOST_TRIES)

    def extend(
        self,
        symmetry: Symmetry,
        order: Order,
        names: Sequence[str],
        measure: Callable[[Evaluation, Order], Array],
    ) -> bool:
        """Add to ``symmetry`` the axes of these sites with which it holds, if there are any."""
        known = symmetry.axes
        for axes in self.choices([name for name in names if name not in symmetry.permuted]):
            symmetry.axes = known | axes
            if self.holds(symmetry, order, measure):
                return True
        symmetry.axes = known
        return False

    def exchange(self, symmetry: Symmetry, first: int, second: int) -> bool:
        """Whether two components are exchangeable. If so, their parts are put in the same order."""
        fixed_weights = self.scores[0].log_weights
        if not self.in_weights and not _agree(fixed_weights[:, first], fixed_weights[:, second]):
            return False
        order, own, axes = np.arange(self.size), symmetry.parts[second], symmetry.axes
        order[[first, second]] = second, first
        sizes = [len(part.entries) for part in symmetry.parts[first]]
        for matching in islice(permutations(own), MOST_TRIES):
            if [len(part.entries) for part in matching] == sizes:
                symmetry.parts[second] = list(matching)
                same = self.extend(symmetry, order, self.in_densities, self.log_densities)
                if same and self.keeps_prior(symmetry, order):
                    return True
        symmetry.parts[second], symmetry.axes = own, axes
        return False

    def keeps_prior(self, symmetry: Symmetry, order: Order) -> bool:
        """Whether the prior is the same in this order, once weights and hyperparameters follow.

        If not, a swap would turn a draw into one that is less probable, or impossible. Weights
        that cannot follow, such as sticks, stay as they are, so their prior has no say.
        """
        trial = replace(symmetry)
        self.extend_to_weights(trial, order)
        return self.extend(trial, order, self.hyperparameters, self.log_prior)

    def exchangeable(self) -> Symmetry:
        """The kinds of component, and the parts and axes that their densities depend on."""
        symmetry = Symmetry(np.arange(self.size), self.parts())
        for second in range(1, self.size):
            firsts = np.unique(symmetry.kinds[:second])
            kind = next((k for k in firsts if self.exchange(symmetry, k, second)), second)
            symmetry.kinds[second] = kind
        return symmetry

    def extend_to_weights(self, symmetry: Symmetry, order: Order) -> bool:
        """Add the sites with which the weights follow the components, if there are any.

        Normalising ties each weight to all the others, so their sites cannot be found one by one.
        """
        parts = symmetry.parts
        if self.extend(symmetry, order, self.in_weights, self.log_weights):
            return True
        # Perhaps each component has sites of its own, such as an intercept and then slopes.
        free = [name for name in self.in_weights if name not in symmetry.permuted]
        whole = [Part(name, np.arange(np.size(self.draws[0][name]))) for name in free]
        each, left_over = divmod(len(whole), self.size)
        by_component = [whole[k * each : (k + 1) * each] for k in range(self.size)]
        by_role = [whole[k :: self.size] for k in range(self.size)]
        for more in (by_component, by_role) if each and not left_over else ():
            if len({tuple(len(part.entries) for part in own) for own in more}) == 1:
                symmetry.parts = [own + added for own, added in zip(parts, more, strict=True)]
                if self.holds(symmetry, order, self.log_weights):
                    return True
        symmetry.parts = parts
        return self.size == 2 and self.mirror(symmetry, order, free)

    def mirror(self, symmetry: Symmetry, order: Order, names: Sequence[str]) -> bool:
        """Two weights may rest on one number: a swap turns p into 1 - p, or negates log odds."""
        for centre in (0.5, 0.0):
            symmetry.mirrored = dict.fromkeys(names, centre)
            if self.holds(symmetry, order, self.log_weights):
                return True
        symmetry.mirrored = {}
        return False

    def axis_of_weights(self, name: str) -> int | None:
        """The axis along which a site is the weights or the memberships, or a function of them."""
        values = np.array([draw[name] for draw in self.draws])
        log_weights = np.array([scores.log_weights for scores in self.scores])
        log_joint = log_weights + [scores.log_densities for scores in self.scores]
        for axis in np.flatnonzero(np.equal(values.shape[1:], self.size)):
            own = np.moveaxis(values, axis + 1, -1)
            for known in (log_weights[:, 0], log_weights, log_softmax(log_joint, axis=-1)):
                if own.size == known.size and _rise_together(own, known):
                    return int(axis)
        return None

    def follow(self, symmetry: Symmetry) -> None:
        """Sort the other deterministic sites into those that are permuted, recomputed or lost."""
        order, stuck = symmetry.rotation(), list(symmetry.unaligned)
        for name in self.replay.deterministic:
            if name in (held := symmetry.permuted):
                continue
            before = self.replay(self.draws[0], held).deterministic[name]
            if any(
                differ(self.replay(draw, held).deterministic[name], before).any()
                for draw in (nudged(self.draws, source, None) for source in stuck)
            ):
                if (axis := self.axis_of_weights(name)) is None:
                    symmetry.unaligned.append(name)
                else:
                    symmetry.axes[name] = axis
            else:
                moved = (self.replay(symmetry.apply(draw, order), held) for draw in self.draws)
                if any(
                    differ(after.deterministic[name], at_draw.deterministic[name]).any()
                    for after, at_draw in zip(moved, self.before, strict=True)
                ):
                    symmetry.recomputed.append(name)


def find(replay: Replay, sites: Sequence[str], draws: Sequence[Sites]) -> Symmetry:
    """The symmetry of the mixture whose scores are those of ``sites``, from a few ``draws``."""
    probes = Experiments(replay, sites, draws)
    symmetry = probes.exchangeable()
    order = symmetry.rotation()
    if (order == np.arange(probes.size)).all():
        return Symmetry(symmetry.kinds, [[] for _ in order])

    symmetry.labels = [name for name in sites if name in replay.drawn_labels]
    weights_follow = probes.extend_to_weights(symmetry, order)
    if not weights_follow:
        symmetry.unaligned += [n for n in probes.in_weights if n not in symmetry.permuted]
    probes.extend(symmetry, order, probes.hyperparameters, probes.log_prior)
    probes.follow(symmetry)
    recorded = set(symmetry.axes) & set(replay.deterministic)
    symmetry.loses_weights = not weights_follow and not any(draws[0][n].ndim == 1 for n in recorded)
    symmetry.unaligned += replay.of_enumerated
    return symmetry
