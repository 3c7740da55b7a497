"""A folder of Parquet files, which Dask reads and labels a partition at a time."""

from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from mixzoo.cli.arguments import READER_OPTIONS
from mixzoo.inputs import partitions
from mixzoo.inputs.partitions import Partitioned, without_rows
from mixzoo.inputs.tabular import Tabular
from mixzoo.models.core import checks
from mixzoo.results import lazy

ENDINGS = (".parquet", ".parq", ".pq")


def is_wanted(args: Namespace) -> bool:
    path = Path(args.data).expanduser()
    in_parts = path.is_dir() and any(file.suffix in ENDINGS for file in path.rglob("*"))
    return args.command == "fit" and (in_parts or args.scheduler is not None)


@contextmanager
def opened(args: Namespace) -> Iterator[Partitioned]:
    path = Path(args.data).expanduser().resolve()
    if not (path.is_dir() or (path.is_file() and path.suffix in ENDINGS)):
        raise ValueError(
            f"--scheduler needs a Parquet file or a folder of them, not {args.data!r}."
        )
    if given := [name for name in READER_OPTIONS if getattr(args, name) is not None]:
        raise ValueError(f"--{given[0]} does not apply to Parquet files that are read in parts.")
    try:
        import dask.dataframe
        import distributed
    except ImportError:
        raise ValueError("A table in parts needs Dask: pip install 'mixzoo[dask]'.") from None
    with ExitStack() as stack:
        if args.scheduler is not None:
            try:
                stack.enter_context(distributed.Client(args.scheduler, timeout=15))
            except OSError:
                raise ValueError(f"No Dask scheduler answers at {args.scheduler}.") from None
        table = dask.dataframe.read_parquet(str(path))
        yield Partitioned.scan(table, args.weights, checks.whole("seed", args.seed, 0))


def _labelled(
    setup: Tabular,
    assign: lazy.Assign,
    names: list[str],
    frame: pd.DataFrame,
    partition_info: Any = None,
) -> pd.DataFrame:
    table = frame.assign(**dict(zip(names, (0, 0.0, False), strict=False)))
    if len(frame):
        with partitions.in_partition(partition_info["number"]):
            p, strays = assign(setup.working(frame)[0])
        table = table.assign(**dict(zip(names, (p.argmax(1), 1 - p.max(1), strays), strict=False)))
    return table


def write(
    scan: Partitioned, setup: Tabular, assign: lazy.Assign, names: list[str], path: Path
) -> None:
    """The table with the columns ``names`` added: the label, its uncertainty, and perhaps stray."""
    task: Callable[..., Any] = partial(_labelled, setup.without_rows(), assign, names)
    digits = len(str(len(scan.lengths)))  # so that any reader finds the files in order
    scan.table.map_partitions(task, meta=task(without_rows(scan.table))).to_parquet(
        str(path.resolve()),
        write_index=scan.table.index.name is not None,
        name_function=f"part.{{:0{digits}}}.parquet".format,
    )
