"""``mixzoo.find_groups``, for a table that has no model yet."""

import warnings
from collections.abc import Iterable
from contextlib import nullcontext
from dataclasses import replace
from typing import Any

from mixzoo.diagnostics.convergence import FitWarning
from mixzoo.groups import sampled, study
from mixzoo.groups.deferred import DeferredFit
from mixzoo.groups.groups import Groups
from mixzoo.groups.saving import Kept
from mixzoo.groups.table import Table, read
from mixzoo.inference.runtime.compiling import single_threaded_blas
from mixzoo.inference.runtime.parallel import run_here, saying
from mixzoo.inputs import frames, partitions
from mixzoo.inputs.frames import ColumnNames, RowWeights, is_dask
from mixzoo.inputs.partitions import Partitioned
from mixzoo.inputs.source import Whole
from mixzoo.models.core import checks
from mixzoo.models.core.messages import Message, Option


def find_groups(
    data: frames.Table,
    n_groups: int | None = None,
    columns: ColumnNames = None,
    exclude: str | Iterable[str] | None = None,
    describe: str | Iterable[str] | None = None,
    sample_weight: RowWeights = None,
    seed: int = 0,
    progress: bool | None = None,
    *,
    survey_weights: bool = False,
) -> Groups:
    """Find how many groups a table holds, who is in them, and how sure that is.

    Each column is read by its type, and what merely repeats another is counted once. Several
    searches find the mixtures that suit the rows, and each is refitted to resamples of them. In
    each refit, the components that form one group are joined.

    Parameters
    ----------
    data : table
        A DataFrame or an array, with a row for each observation. Cells may be missing. Of a Dask
        table or a very large one, a stated sample is fitted, and every row is then assigned.
    n_groups : int, optional
        Give exactly this many groups. By default the most probable number is taken. More
        than the data show are segments, with no gap between them.
    columns : list or dict, optional
        A list models exactly those columns. A dict overrules how some are read, and leaves the
        rest to be decided: its values are "number", "rating", "category", "yes/no", "tick box",
        "count", "modelled", "described", "left out" or a conjugate family. An edited
        ``Groups.columns`` works too.
    exclude : list of str, optional
        Columns to leave out.
    describe : list of str, optional
        Columns to compare across the groups, without letting them shape the groups.
    sample_weight : array or str, optional
        A weight for each row, or the name of a column of them. Whole numbers count as that many
        repeated rows. Fractions are survey weights: they set the shares and the averages, and
        their scale does not matter.
    seed : int
        The same seed gives the same answer.
    progress : bool, optional
        Whether to show a progress bar. By default, in a terminal or a notebook.
    survey_weights : bool
        Take ``sample_weight`` as survey weights, even if they are whole numbers.

    Returns
    -------
    Groups
        The answer. Printing it gives a summary.

    Warns
    -----
    FitWarning
        If the answer is unsettled.

    Examples
    --------
    >>> import mixzoo as mz
    >>> groups = mz.find_groups(mz.datasets.load("faithful"))
    >>> groups.n_groups, groups.summary()["mean waiting"].round().tolist()
    (2, [80.0, 54.0])
    """
    options = {"seed": seed, "progress": progress}
    groups = search(
        data, n_groups, columns, exclude, describe, sample_weight, survey_weights, options
    )
    if problems := groups.diagnose().problems:
        warnings.warn("\n".join(problems), FitWarning, stacklevel=2)
    return groups


def search(
    data: "frames.Table | Partitioned",
    n_groups: int | None,
    columns: ColumnNames,
    exclude: ColumnNames,
    describe: ColumnNames,
    sample_weight: RowWeights,
    survey_weights: bool,
    options: dict[str, Any],
) -> Groups:
    """:func:`find_groups`, with any ``options`` for the sampler behind ``groups.fit``."""
    seed, progress = checks.whole("seed", options.get("seed", 0), 0), options.get("progress")
    for name, value in (("progress", progress or False), ("survey_weights", survey_weights)):
        if value not in (True, False):
            raise TypeError(f"{name} must be True or False, not {value!r}.")
    if is_dask(data):
        data = Partitioned.scan(data, sample_weight, seed)
    scan, rows = (data, data.sample) if isinstance(data, Partitioned) else (None, data)

    def work() -> Table | Groups:
        with saying("reading the columns"):
            table = read(rows, columns, exclude, describe, sample_weight, survey_weights)
            table = _asking(_standing_for(table, scan) if scan else table, n_groups)
        if "own" in table.kinds:
            return table
        if options.keys() - {"seed", "progress"}:
            sampled.prepare(table, options)  # which checks them before any work
        kept = Kept(table, study.study(table, seed), options)
        with saying("assigning the rows"):
            return DeferredFit(kept).groups()

    with partitions.among(scan.sample) if scan else nullcontext(), single_threaded_blas():
        found = run_here(work, progress, "finding groups", study.STEPS)
    return sampled.with_own_families(found, options) if isinstance(found, Table) else found


def _asking(table: Table, n_groups: int | None) -> Table:
    if n_groups is not None and (n_groups := checks.whole("n_groups", n_groups)) > len(table.rows):
        raise ValueError(
            Message(Option("n_groups", n_groups), f" exceeds the {len(table.rows)} rows.")
        )
    return replace(table, source=replace(table.source, n_groups=n_groups))


def _standing_for(sample: Table, scan: Partitioned) -> Table:
    """A sample that knows the partitioned table that it was drawn from."""
    source = replace(sample.source, whole=Whole(scan.n_rows, scan.weight, None, {}), table=scan)
    note = f"The averages, intervals, plots and listed rows come from {len(sample.rows):,} rows."
    notes = sample.notes + [note] * (not scan.complete)
    return replace(
        sample, schema=replace(sample.schema, named=scan.named), source=source, notes=notes
    )
