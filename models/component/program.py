"""A user's function, traced and checked, as everything that a family needs of it."""

import itertools
from collections.abc import Callable
from functools import cached_property

import jax
import numpy as np
from jaxtyping import Float
from numpyro.distributions import constraints

from mixzoo.models.component import effects, ordering
from mixzoo.models.component.blocks import blocks_of, require_typed
from mixzoo.models.component.judge import Judge
from mixzoo.models.component.prior import Free, wrapped
from mixzoo.models.component.probing import Probe, outside_support
from mixzoo.models.component.reading import Recipe, Traces
from mixzoo.models.component.sites import Site
from mixzoo.models.core.arrays import Cells, Params, Row, RowValues, given

MOST_SEARCHED = 12  # latent sites, among whose subsets `Program.has_signature` looks
EFFECTS_JUDGED = (0.0, -2.0, 2.0)  # in their coordinates, where a normal's sd is 1

Signature = Float[np.ndarray, " values"]


class Program(Traces):
    """Traces that NumPyro has judged. Equal ones compute the same, and share compiled code."""

    def __init__(self, recipe: Recipe) -> None:
        super().__init__(recipe)
        self.require_possible(recipe.X)
        self._sweeps: dict[int, int | None] = {}
        with self.alone():
            self.probes = [
                Probe(self.with_effects, Judge(self, blocks), self.digest)
                for blocks in blocks_of(self, self.table)
            ]
            for probe in self.probes:
                probe.require_valid_somewhere()
                probe.require_agreement()
                probe.judge.blocks.require_inside(probe.seen[0].outside)
            self.probe = self.probes[0]
            if self.effects and not recipe.jointly:
                effects.require_of_the_unit(self, self.probe.values[-1])
            self.signature = self.probe.signature(recipe.shared, len(recipe.X))
            self.describe(self._described())

    def describe(self, described: tuple[Site, ...]) -> None:
        self.sites = self.prior.sites = described
        self._identity = self.digest, described

    def _described(self) -> tuple[Site, ...]:
        # A site that only the units' priors read would pass for a constant.
        read = self.likelihood.row.reads(*(("terms", site.name) for site in self.likelihood.sites))
        of_effects = {n for s in self.effects for n in self.prior.parents("log prior", s.name)}
        plain = (
            s for s in self.prior.latent if s.name not in of_effects or ("value", s.name) in read
        )
        turns = {site.name: turn for site in plain if (turn := self.probe.turn(site))}
        shared, used, described = set(self.recipe.shared), self.used, []
        for site in self.prior.sites:
            if site.free_shape is None:
                parents = self.prior.parents("deterministic", site.name)
                mean = "nearest" if parents & turns.keys() else "plain"
                site = site._replace(common=parents <= shared, used=parents <= used, mean=mean)
            else:
                support = self.facts.supports[site.name]
                is_real = support is type(constraints.real)
                site = site._replace(
                    used=site.name in used, support="real" if is_real else "bounded"
                )
                if support is type(constraints.corr_cholesky):
                    site = site._replace(mean="correlation root")
                if site.name in turns:
                    kind = "real" if is_real else "circle"
                    site = site._replace(mean="circular", turn=turns[site.name], support=kind)
            described.append(site)
        return tuple(described)

    @property
    def transformed(self) -> Row:
        """For each column that a density is of a function of, that one's mean; otherwise NaN."""
        marks = np.full(len(self.names), np.nan)
        for site, mean in zip(self.likelihood.sites, self.probe.seen[0].means, strict=True):
            if not (site.discrete or site.origin.is_copy):
                marks[list(site.origin.sources)] = mean
        return marks

    @cached_property
    def can_draw_prior(self) -> bool:
        """Whether draws follow the prior's very density. A user's own sampler is put to a test."""
        if not self.prior.is_proper:
            return False
        if not self.facts.homemade & {site.name for site in self.with_effects.latent}:
            return True
        with self.alone():
            return self.probe.draws_follow_prior()

    def sweeps(self, length: int = 1) -> int | None:
        """How many a block takes to simulate; None if its cells depend on each other in a ring."""
        if length not in self._sweeps:
            filled = np.where(np.isnan(self.table), self.filler, self.table)
            with self.alone():
                likelihood = self.of_length(length)
                self._sweeps[length] = ordering.sweeps(
                    likelihood, self.probe.values, filled, length
                )
        return self._sweeps[length]

    # New rows.

    def require_possible(self, X: Cells) -> None:
        """Refuse cells that the function cannot take, and gaps that cannot be summed out."""
        require_typed(self, X)
        if self.effects and not self.recipe.jointly:
            effects.require_constant(self, X)
        for blocks in blocks_of(self, X):
            blocks.require_summable()

    def require_inside(self, X: Cells) -> None:
        """Refuse the first cell that is outside its site's support."""
        with self.alone():
            for blocks in blocks_of(self, X):
                blocks.require_inside(outside_support(blocks, self.probe.values[0], self.digest))

    # Fitted parameters.

    def values_of(self, free: Free) -> Params:
        """``prior.values``, by code that is compiled already."""
        places, every = self.prior.places, np.zeros(len(self.with_effects.coordinates))
        for name, place in places.items():
            every[self.with_effects.places[name]] = free[place]
        with self.alone():
            values = self.probe.constrained(every)
        for site in (site for site in self.prior.latent if site.support == "circle"):
            angle = free[places[site.name]].reshape(site.shape)
            values[site.name] = wrapped(angle, given(site.turn))
        return values

    def confirm(self, values: Params) -> RowValues:
        """Each block's log-likelihood under one cluster, or an error if NumPyro does not agree."""
        found = []
        with self.alone():
            for probe in self.probes:
                for position in EFFECTS_JUDGED if self.effects else EFFECTS_JUDGED[:1]:
                    drawn = probe.effects_at(self.effects, values, position) if self.effects else {}
                    each = probe.confirm(values | drawn, self.prior.latent)
                found.append(each)
        return np.concatenate(found)

    # Files, and other processes.

    def has_signature(self, signature: Signature) -> bool:
        """Whether this is the function that a file was saved with.

        Format 4 could record the signature under the ``shared`` of an earlier fit, so any is taken.
        Densities that are lost beside 1 are not told apart, since a tail may have been clipped.
        """
        names = [site.name for site in self.prior.latent]
        sizes = range(len(names) if len(names) <= MOST_SEARCHED else 1)
        subsets = itertools.chain.from_iterable(itertools.combinations(names, n) for n in sizes)
        for shared in itertools.chain([self.recipe.shared], subsets):
            with self.alone(), np.errstate(all="ignore"):
                now = self.probe.signature(shared, len(self.recipe.X))
                if now.shape != signature.shape:
                    return False
                same = np.isclose(now, signature, 1e-7, 1e-9, equal_nan=True)
                of_rows = slice(-2 * len(self.probe.points))
                same[of_rows] |= np.abs(np.exp(now) - np.exp(signature))[of_rows] < 1e-15
            if same.all():
                return True
        return False

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Program) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)

    def __deepcopy__(self, _: object) -> "Program":
        return self

    def __reduce__(self) -> tuple[Callable[..., "Program"], tuple[object, ...]]:
        """A trace cannot be pickled, so another process traces the function again."""
        return retraced, (self.signature, self.in_float64, self.recipe, self.sites)


def retraced(
    signature: Signature, in_float64: bool, recipe: Recipe, layout: tuple[Site, ...]
) -> Program:
    """The program of a function, if it has the sites and the densities that were recorded."""
    with jax.enable_x64(in_float64):
        program = Program(recipe)
    if not program.has_signature(signature):
        raise another_function(program.title)
    if [(s.name, s.shape, s.used) for s in program.sites] != [
        (s.name, s.shape, s.used) for s in layout
    ]:
        raise ValueError(
            f"{program.title} does not have the sites of the function that was fitted: "
            f"{[site.name for site in layout]}."
        )
    program.describe(layout)  # the angles stay those that were fitted
    return program


def another_function(title: str) -> ValueError:
    return ValueError(
        f"{title} does not give the densities of the function that was fitted. Use "
        "that function as it was, with the same priors and defaults, or fit again."
    )
