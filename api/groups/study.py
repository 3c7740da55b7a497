"""The method of ``find_groups``, from a table that has been read to the draws of its groups."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from mixzoo.groups import (
    classes,
    coding,
    dependence,
    piles,
    resampling,
    sampling,
    searching,
    space,
)
from mixzoo.groups.coding import Coding
from mixzoo.groups.joining import least_size
from mixzoo.groups.mixture import Estimator
from mixzoo.groups.piles import Twins
from mixzoo.groups.resampling import Draw
from mixzoo.groups.sampling import Counts, Positions
from mixzoo.groups.space import Space
from mixzoo.groups.table import Table
from mixzoo.inference.runtime.parallel import advance, saying
from mixzoo.models.core.arrays import Cells
from mixzoo.models.core.messages import listed
from mixzoo.models.families.gaussian.ties import Ties

# The budget counts work and not seconds, so that a seed gives the same answer on any machine.
FEWEST_ROWS, MOST_ROWS = 1200, 4000  # of a search, if the table has so many
SEARCH_CELLS = 150_000  # rows x features, which sets a search's rows between those two
PILOT_ROWS = 500
FALSE_ALARMS, BENEFIT = 0.05, 2  # the share of the noise that may matter, and so many columns more
SEARCHES, FEWEST_SEARCHES, RESAMPLES = 4, 2, 8  # resamples of each search
MOST_WORK = 2.5e9  # multiplications, past which no further search begins
AGREED = 0.9  # the share of the votes for one number, past which none does either
STEPS = 2 + SEARCHES * (1 + RESAMPLES)  # of the progress bar
ROWS_TO_SEE, MOST_MISSED = 10, 0.4  # over the rows, the first is the least doubt of one cloud
WILD = 20  # times as far from the median as the next value: a slip of the keyboard, and no tail


class Study(NamedTuple):
    """All that was learned of a table. An answer for any number of groups is made from this."""

    space: Space
    twins: Twins
    sample: Positions  # the rows on which draws are compared
    draws: list[list[list[Draw]]]  # by search, and by resample
    probabilities: Float[np.ndarray, " numbers"]  # of 0, 1, 2, ... groups
    seed: int
    notes: list[str]

    @property
    def every_draw(self) -> list[Draw]:
        return [draw for search in self.draws for resample in search for draw in resample]

    @property
    def set_aside(self) -> int:
        """The number of groups that the mixture knows nothing of."""
        return int(len(self.twins.columns) > 0)

    def chances(self) -> Float[np.ndarray, "searches resamples numbers"]:
        """Of 0, 1, 2, ... groups. Few rows that look like one cloud may yet hold two groups."""
        seen = np.array([[resampling.votes(own) for own in search] for search in self.draws])
        surest = 1 - min(ROWS_TO_SEE / len(self.sample), MOST_MISSED)
        missed = (seen[..., 1] - surest).clip(0)
        seen[..., 1:3] += missed[..., None] * [-1, 1]
        return np.pad(seen, [(0, 0), (0, 0), (self.set_aside, 0)])


def study(table: Table, seed: int) -> Study:
    rng = np.random.default_rng(seed)
    with saying("looking at the columns"):
        twins, counts, notes = _ordinary_rows(table, rng)
        X = table.rows[sampling.sample(counts, MOST_ROWS, rng)]
        echoes = _echoes(table, X)
        coded = coding.choose(X, table.kinds, echoes, table.circles)
    if not (len(coded.number_columns) or len(coded.items.item)):
        raise ValueError("The rows that count are all the same, so there are no groups to find.")
    advance(1)
    with saying("choosing and straightening the columns"):
        where = _piloted(coded, X, rng)
    advance(1)
    n_rows = int(np.clip(SEARCH_CELLS // where.n_features, FEWEST_ROWS, MOST_ROWS))
    draws = _searches(table.rows, counts, n_rows, where, rng)

    notes += echoes.notes + _pile_notes(table, coded) + _space_notes(table, coded, where)
    if counts.sum() > n_rows or table.shape[0] > len(table.rows):
        notes.append(sampling.sample_note(min(n_rows, int(counts.sum())), table.n_observations))
    sample = sampling.sample(counts, n_rows, rng)
    found = Study(where, twins, sample, draws, np.zeros(0), seed, notes)
    return found._replace(probabilities=found.chances().mean((0, 1)))


def _ordinary_rows(table: Table, rng: np.random.Generator) -> tuple[Twins, Counts, list[str]]:
    """How often each row counts in the search, which blank, wild and identical rows stay out of."""
    X = table.rows
    numbers = [d for d, kind in enumerate(table.kinds) if kind in ("number", "count")]
    some = sampling.sample(table.copies.astype(np.int64), MOST_ROWS, rng)
    battery = [d for d, kind in enumerate(table.kinds) if kind == "battery"]
    twins, notes = piles.twins(X[some], numbers, battery), []
    same = twins.among(X)
    if same.any():
        names = listed([repr(table.schema.names[d]) for d in twins.columns], 6)
        first = table.values(X[same][:1])[0, twins.columns]
        values = listed([f"{value:g}" for value in Ties.of(first).values], 6)
        notes.append(
            f"{table.copies @ same:,.0f} rows are all the same in {names} ({values}), and make a "
            "group of their own."
        )
    if (wild := _wild_rows(X[:, numbers])).any():
        notes.append(
            f"{wild.sum()} row(s) hold a value so wild that it may be a slip. They did not shape "
            "the groups, but they do count in the means."
        )
    counted = ~(same | wild | np.isnan(X).all(1))
    counts, copies = sampling.counts(table, counted)
    if counts.sum() < 2:
        raise ValueError("Finding groups needs at least two rows that have values and a weight.")
    return twins, counts, notes + copies


def _wild_rows(X: Cells) -> Bool[np.ndarray, " rows"]:
    """Rows beyond a vast gap in some column, unless they are enough to be a group."""
    wild, most = np.zeros(len(X), bool), min(least_size(len(X)), len(X) - 1)
    for x in X.T:
        distances = np.nan_to_num(np.abs(x - np.nanmedian(x)))
        farthest = np.sort(np.partition(distances, -most - 1)[-most - 1 :])
        beyond = farthest[1:][(farthest[1:] > WILD * farthest[:-1]) & (farthest[:-1] > 0)]
        wild |= distances >= beyond.min(initial=np.inf)
    return wild & (wild.sum() < most)


def _echoes(table: Table, X: Cells) -> dependence.Echoes:
    kinds = np.array(table.kinds)
    discrete = np.array([levels is not None for levels in table.schema.levels])
    return dependence.recognise(table.values(X), table.schema.names, discrete, kinds != "category")


def _piloted(coded: Coding, X: Cells, rng: np.random.Generator) -> Space:
    """How to bend the columns, and which of them matter, depend on groups that are not known yet.

    A pilot search finds them roughly. It has only the columns that surely matter, and has them
    straight, since a bend can hide a group. If it sees one cloud, the search gets all that may
    matter, each bent as a whole, since skew can hide a group too.
    """
    straight = coded.straightened(X, None)
    bent = straight.straightened(X, np.zeros(len(X), int))
    p, dim = space.independence(bent, X, rng), len(coded.number_columns)
    surely, maybe = p <= FALSE_ALARMS / len(p), p <= FALSE_ALARMS + BENEFIT / len(p)
    surely[dim:] = maybe[dim:]
    if surely[:dim].all() and not bent.measurements.is_bent:
        return space.choose(bent, X, maybe, rng)
    some, groups = np.sort(rng.permutation(len(X))[:PILOT_ROWS]), np.full(len(X), -1)
    estimator = Estimator(space.choose(straight, X, surely, rng).points(X[some], rng))
    fitted = searching.search(estimator, rng)[0]
    draw = resampling.joined(estimator, fitted, rng)
    owners = draw.owners(int(draw.chances.argmax()))
    groups[some] = resampling.by_group(fitted.membership, owners).argmax(1)
    if not groups.max():
        return space.choose(bent, X, maybe, rng)
    if bent.measurements.is_bent and dim <= coding.MANY_NUMBERS:
        bent = straight.straightened(X, groups)
    surely[:dim] |= space.differing(bent.numbers(X[some]), groups[some])
    return space.choose(bent, X, surely, rng)


def _searches(
    X: Cells, counts: Counts, n_rows: int, where: Space, rng: np.random.Generator
) -> list[list[list[Draw]]]:
    """Each search has its own sample of a large table, its own noise and its own starts."""
    draws, work = list[list[list[Draw]]](), 0
    while len(draws) < SEARCHES:
        with saying(f"search {len(draws) + 1}: trying numbers of groups"):
            estimator = Estimator(where.points(X[sampling.sample(counts, n_rows, rng)], rng))
            mixtures = searching.search(estimator, rng)
            broad = None if where.is_battery else classes.broad_split(estimator.points, rng)
            advance(1)
        draws.append([])
        with saying(f"search {len(draws)}: resampling the rows"):
            for _ in range(RESAMPLES):
                draws[-1].append(resampling.resample(estimator, mixtures, broad, rng))
                advance(1)
        work += estimator.work
        agreed = resampling.votes(
            [draw for search in draws for own in search for draw in own]
        ).max()
        if len(draws) >= FEWEST_SEARCHES and (work > MOST_WORK or agreed > AGREED):
            break
    return draws


def _pile_notes(table: Table, coded: Coding) -> list[str]:
    items, by_value = coded.items, dict[float, list[str]]()
    for d, value in zip(items.columns, items.values, strict=True):
        if (
            table.kinds[d] in ("number", "count")
            and np.isnan(items.values[items.columns == d]).any()
        ):
            by_value.setdefault(value, []).append(repr(table.schema.names[d]))
    return [
        f"Rows pile up at {value:g} in {listed(names, 6)}. Being there counts as one yes/no "
        "answer, apart from the size of the other values."
        for value, names in by_value.items()
        if not np.isnan(value)
    ]


def _space_notes(table: Table, coded: Coding, where: Space) -> list[str]:
    used, notes = where.used, []
    idle = {*coded.number_columns[~used], *coded.items.columns} - {*where.coding.items.columns}
    if names := [repr(table.schema.names[d]) for d in sorted(idle)]:
        notes.append(
            f"These go with no other column and show no groups of their own, so they did not shape "
            f"the groups: {listed(names, 6)}."
        )
    if where.residual:
        notes.append(
            f"The groups were sought among {where.axes.shape[1]} axes of {used.sum():,} numbers "
            "and ratings: principal components, and any column with humps that those miss."
        )
    return notes
