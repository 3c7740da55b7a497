"""A table in partitions whose rows belong to units: each must lie in one, and be sampled whole."""

from collections.abc import Hashable
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from mixzoo.inputs.frames import DaskTable
from mixzoo.inputs.partitions import FEW_LEVELS, Partitioned, frames
from mixzoo.models import Mixture


def _sizes(by: Hashable | None, number: int, frame: pd.DataFrame | None) -> pd.DataFrame | None:
    if frame is None:
        return None
    names = np.zeros(len(frame)) if by is None else frame[by].to_numpy(object)
    return pd.Series(names).value_counts().to_frame("rows").assign(partition=number)


def _apart(by: Hashable | None, a: pd.DataFrame, b: pd.DataFrame) -> pd.DataFrame:
    if not len(both := a.index.intersection(b.index)):
        return pd.concat([a, b])
    first, second = (int(own.loc[both[0], "partition"]) for own in (a, b))
    if by is None:
        raise ValueError(
            f"Without by, the table is one series, and it spans the partitions {first} and "
            f"{second}. Call .compute() on it, or name the column that tells its series apart."
        )
    raise ValueError(
        f"The rows of {by} {both[0]!r} lie in the partitions {first} and {second}, and each unit "
        f"must lie in one. Call .shuffle({by!r}) on the table first."
    )


def _rows_of(
    by: Hashable | None, chosen: pd.Index, most: int, number: int, frame: pd.DataFrame | None
) -> pd.DataFrame | None:
    if frame is None:
        return None
    index = pd.MultiIndex.from_product([[number], range(len(frame))], names=["partition", "row"])
    frame = frame.set_axis(index)
    if by is None:
        return frame.head(most)
    return frame[frame[by].astype(object).isin(chosen)].groupby(by, observed=True).head(most)


def _by(model: Mixture, names: list[str]) -> Hashable | None:
    return next((name for name, role in model.roles(names).items() if role == "unit"), None)


def sizes_of_units(table: DaskTable, model: Mixture, names: list[str]) -> pd.Series:
    """Each unit's number of rows. A unit that spans partitions is refused."""
    by = _by(model, names)
    return frames(table).numbered(partial(_sizes, by)).total(partial(_apart, by))["rows"]


def sampled_whole(scan: Partitioned, model: Mixture, names: list[str]) -> Partitioned:
    """``scan`` with whole units as its sample, but for the end of a unit that would fill it."""
    parts, by, sizes = (
        frames(scan.table),
        _by(model, names),
        sizes_of_units(scan.table, model, names),
    )
    if model.label_prior().labels_units:  # each then counts as one observation
        scan = replace(scan, weight=float(len(sizes)))
    if scan.complete:
        return scan
    most, chosen = len(scan.sample), sizes.index
    if by is not None:  # first the units that hold a rare level, and then random ones
        few = [name for name, column in scan.sample.items() if column.nunique() <= FEW_LEVELS]
        rare = [row for name in few for row in np.flatnonzero(~scan.sample[name].duplicated())]
        rows = [*rare, *np.random.default_rng(0).permutation(most)]
        chosen = pd.Index(scan.sample[by].astype(object).iloc[rows].dropna().unique())
        taken = sizes[chosen].clip(upper=most)
        chosen = chosen[(taken.cumsum() - taken < most).to_numpy()]
    sample = parts.numbered(partial(_rows_of, by, chosen, most)).total(
        lambda *both: pd.concat(both)
    )
    others = scan.witnesses[~scan.witnesses.index.isin(sample.index)]
    return replace(scan, sample=sample, witnesses=pd.concat([sample, others]))
