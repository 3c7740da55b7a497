"""Columns that say the same thing twice. Left as they are, each such set would pass for groups."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float
from scipy.sparse.csgraph import connected_components

from mixzoo.models.core.arrays import Cells
from mixzoo.models.core.messages import listed
from mixzoo.models.families.gaussian.ties import Column, Ties

MOST_COLUMNS = 300  # of a kind, that are compared in pairs; among more, an echo is drowned out
MOST_BAND_PAIRS = 20_000  # of a number and a category, which take about a second
LEAST_ROWS = 20  # in fewer, one column determines another by chance
DETERMINED = 0.9  # the share of the errors in guessing a column that another must remove
SAME_ORDER = 0.9995  # the rank correlation of one measurement in two units
ROUGH_ORDER = 0.9  # what is left of that when the two have different gaps
MOST_ECHOES = 3  # more columns than this that all agree are evidence of groups, unless they are few
EXPECTED_CLASHES = 6  # rows in which two dummies would both be 1 by chance, if they were unrelated
EXACT = 1e-5  # the share of a column's variance that a formula may leave unexplained
ROUNDED = 0.02  # the same, if rounding accounts for it


class Echoes(NamedTuple):
    """What was recognised, by the columns' positions."""

    dropped: list[int]  # these follow from other columns
    dummies: list[list[int]]  # each set is one category
    notes: list[str]


def recognise(
    values: Cells, names: list[str], discrete: Bool[np.ndarray, " dim"], ordered: np.ndarray
) -> Echoes:
    """``values`` holds the numbers themselves for ``ordered`` columns, and otherwise codes."""
    if len(values) < LEAST_ROWS:
        return Echoes([], [], [])
    notes: list[str] = []
    dropped: list[int] = []

    def quoted(columns: list[int]) -> str:
        return listed([repr(names[d]) for d in columns])

    def left(kind: Bool[np.ndarray, " dim"], most: float = MOST_COLUMNS) -> list[int]:
        columns = [d for d in np.flatnonzero(kind).tolist() if d not in dropped]
        return columns if len(columns) <= most else []

    binary = discrete & (np.nanmax(values, axis=0) - np.nanmin(values, axis=0) == 1)
    dummies = _dummies(values, left(binary))
    notes += [f"{quoted(own)} exclude one another, and count as one category." for own in dummies]
    single = ~np.isin(np.arange(len(names)), sum(dummies, []))

    for total, parts, constant in _formulas(values, left(ordered & single)):
        if len(parts) == 1 and discrete[total] and discrete[parts[0]]:
            continue  # a repeat, or one of many that agree: _nested tells which
        dropped.append(total)
        if constant:
            notes.append(
                f"{quoted(sorted([*parts, total]))} add up to a constant, as shares and ranks do, "
                f"so {quoted([total])} was not counted again."
            )
        else:
            notes.append(f"{quoted([total])} follows from {quoted(parts)}, so it counts only once.")

    products = _formulas(values, left(~discrete & (np.nanmin(values, axis=0) > 0)), of_logs=True)
    sources = {product: factors for product, factors, _ in products if factors}
    sources |= _same_order(values, [d for d in left(~discrete) if d not in sources])
    sources |= _bands(values, left(discrete & single), left(~discrete, np.inf))
    sources |= _nested(values, [d for d in left(discrete & single) if d not in sources], dummies)
    for echo, source in sources.items():
        dropped.append(echo)
        notes.append(f"{quoted([echo])} follows from {quoted(source)}, so it counts only once.")
    for own in list(dummies):  # a band may itself come as dummies
        merged = np.column_stack([values, _merged(values, own)])
        if found := _bands(merged, [len(names)], left(~discrete, np.inf)):
            dummies.remove(own)
            dropped += own
            notes.append(f"{quoted(own)} are bands of {quoted(found[len(names)])}, and count once.")
    return Echoes(dropped, dummies, notes)


def _merged(values: Cells, dummies: list[int]) -> Column:
    own = values[:, dummies]
    return (own - np.nanmin(own, axis=0)) @ np.arange(1, len(dummies) + 1)


def _dummies(values: Cells, binary: list[int]) -> list[list[int]]:
    """Sets of yes/no columns of which no row has two, though chance would have given it many."""
    if len(binary) < 2:
        return []
    on = (values[:, binary] == np.nanmax(values[:, binary], axis=0)).astype(float)
    together, found, free = on.T @ on, [], list(range(len(binary)))
    while free:
        own = [free.pop(0)]
        for other in free:
            if not together[other, own].any():
                own.append(other)
        counts = np.diag(together)[own]
        by_chance = (counts.sum() ** 2 - counts @ counts) / (2 * len(on))
        if by_chance >= EXPECTED_CLASHES:
            found.append([binary[i] for i in own])
            free = [i for i in free if i not in own]
    return found


def _formulas(
    values: Cells, columns: list[int], of_logs: bool = False
) -> list[tuple[int, list[int], bool]]:
    """Linear relations: a column to drop, the others, and whether they sum to a constant.

    Those ``of_logs`` are products and ratios.
    """
    columns = [d for d in columns if np.isnan(values[:, d]).mean() < 0.5]
    rows = values[:, columns]
    rows = rows[~np.isnan(rows).any(1)]
    if len(columns) < 3 or len(np.unique(rows, axis=0)) < len(columns) + LEAST_ROWS:
        return []
    steps = np.array([Ties.of(column).step for column in rows.T])
    if of_logs:
        steps, rows = steps * np.sqrt((rows**-2).mean(0)), np.log(rows)
    sd = rows.std(0)
    standard = (rows - rows.mean(0)) / np.where(sd, sd, 1)
    correlation = standard.T @ standard / len(rows)
    rounding = (steps / np.where(sd, sd, 1)) ** 2 / 12
    found, basis = [], list[int]()
    for d in np.flatnonzero(sd).tolist():
        slopes = np.linalg.solve(correlation[np.ix_(basis, basis)], correlation[basis, d])
        unexplained = 1 - slopes @ correlation[basis, d]
        by_rounding = 2 * (rounding[d] + slopes**2 @ rounding[basis])
        if unexplained > max(EXACT, min(by_rounding, ROUNDED)):
            basis.append(d)
            continue
        terms = dict(zip(basis, slopes, strict=True)) | {d: -1.0}
        noise = max(0.01, 5 * np.sqrt(max(unexplained, 0) / len(rows)))
        terms = {i: slope for i, slope in terms.items() if abs(slope) > noise}
        # A total stands alone on its side of the equation. The parts say more than it does.
        sides = sorted(([i for i in terms if sign * terms[i] > 0] for sign in (-1, 1)), key=len)
        total = sides[0][0] if len(sides[0]) == 1 else d
        basis = [i for i in (*basis, d) if i != total]
        parts = [columns[i] for i in terms if i != total]
        found.append((columns[total], parts, not sides[0] and len(parts) > 1))
    return found


def _same_order(values: Cells, numbers: list[int]) -> dict[int, list[int]]:
    """One measurement twice, as with two units or a logarithm."""
    if len(numbers) < 2:
        return {}
    ranks = pd.DataFrame(values[:, numbers]).rank().to_numpy()
    ranks = np.nan_to_num(ranks - np.nanmean(ranks, axis=0))
    ranks /= np.linalg.norm(ranks, axis=0).clip(1e-12)
    found = {}
    for i, j in np.argwhere(np.triu(np.abs(ranks.T @ ranks) > ROUGH_ORDER, 1))[:MOST_COLUMNS]:
        pair = values[:, [numbers[i], numbers[j]]]
        pair = pd.DataFrame(pair).dropna().rank().to_numpy()
        if abs(np.corrcoef(pair.T)[0, 1]) > SAME_ORDER and numbers[i] not in found:
            found[numbers[j]] = [numbers[i]]
    return found


def _bands(values: Cells, discrete: list[int], numbers: list[int]) -> dict[int, list[int]]:
    """Categories that are intervals of a number: in its order, they hardly ever change."""
    found = {}
    shuffled = values[np.random.default_rng(0).permutation(len(values))]
    codes_by_row = shuffled[:, discrete]
    for number in numbers if 0 < len(numbers) * len(discrete) <= MOST_BAND_PAIRS else ():
        order = np.argsort(shuffled[:, number], kind="stable")
        ordered = codes_by_row[order[: (~np.isnan(values[:, number])).sum()]]
        for d, codes in zip(discrete, ordered.T, strict=True):
            codes = codes[~np.isnan(codes)]
            changes = np.count_nonzero(np.diff(codes))
            if changes > len(codes) / 3 or len(codes) < LEAST_ROWS:
                continue
            counts = np.unique(codes, return_counts=True)[1]
            by_chance = len(codes) - counts @ counts / len(codes)
            slips = changes - (len(counts) - 1)
            if by_chance >= LEAST_ROWS and slips <= (1 - DETERMINED) * by_chance / 2:
                found[d] = [number]
    return found


def _nested(values: Cells, discrete: list[int], dummies: list[list[int]]) -> dict[int, list[int]]:
    """Categories that another determines, as a town does its region, or a question its repeat."""
    owners = [*dummies, *([d] for d in discrete)]
    if len(owners) < 2:
        return {}
    codes = [_merged(values, own) if len(own) > 1 else values[:, own[0]] for own in owners]
    levels = [code[:, None] == np.unique(code[~np.isnan(code)]) for code in codes]
    sizes = np.array([own.shape[1] for own in levels])
    starts, flat = np.cumsum(sizes) - sizes, np.hstack(levels).astype(float)
    table: Float[np.ndarray, "levels levels"] = flat.T @ flat

    # Goodman and Kruskal's lambda, of guessing the second column from the first.
    margins = np.add.reduceat(table, starts, axis=0)
    both = np.add.reduceat(margins, starts, axis=1)
    blind = both - np.maximum.reduceat(margins, starts, axis=1)
    informed = both - np.add.reduceat(np.maximum.reduceat(table, starts, axis=1), starts, axis=0)
    enough = (blind >= LEAST_ROWS + sizes[:, None]) & (both >= 0.8 * np.diag(both))
    determines = enough & (informed <= (1 - DETERMINED) * blind) & ~np.eye(len(owners), dtype=bool)

    found: dict[int, list[int]] = {}
    family = connected_components(determines)[1]
    most = max(MOST_ECHOES, values.shape[1] // 4)
    for source in np.argsort(-sizes, kind="stable"):
        if owners[source][0] not in found and (family == family[source]).sum() <= most:
            echoes = [i for i in np.flatnonzero(determines[source]) if i >= len(dummies)]
            found |= {owners[i][0]: owners[source] for i in echoes}
    return found
