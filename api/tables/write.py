"""Write CSV files that are safe to open in a spreadsheet."""

import os
import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")


def write_csv(frame: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """Write a table as UTF-8 CSV, with its rows in order.

    Spreadsheets run a cell that begins with ``=``, ``+``, ``-`` or ``@`` as a formula, quoted or
    not. Such text, in cells, names and the index, gets an apostrophe in front. Numbers are
    written as they are. The index is written unless it is an unnamed 0, 1, 2, ...

    Parameters
    ----------
    frame : pandas.DataFrame
        The table, which is left as it is.
    path : str or path-like
        The file to write. An earlier one is replaced only once the new one is whole.

    Returns
    -------
    None

    Raises
    ------
    OSError
        If the file can't be written.

    Examples
    --------
    >>> from pathlib import Path
    >>> import pandas as pd
    >>> from mixzoo.tables import write_csv
    >>> write_csv(pd.DataFrame({"remark": ["=1+1", "fine"], "change": [-1.5, 2.0]}), "out.csv")
    >>> Path("out.csv").read_text().splitlines()
    ['remark,change', "'=1+1,-1.5", 'fine,2.0']
    """
    safe = frame.copy()
    for j, dtype in enumerate(frame.dtypes):
        if not pd.api.types.is_numeric_dtype(dtype):
            cells = [_defuse(value) for value in frame.iloc[:, j]]
            safe.isetitem(j, pd.array(cells, dtype=object))
    safe.index, safe.columns = _defuse_labels(frame.index), _defuse_labels(frame.columns)
    counts_rows = frame.index.name is None and frame.index.equals(pd.RangeIndex(len(frame)))
    # With this line ending a cell that holds either kind of line break is quoted.
    write = partial(safe.to_csv, index=not counts_rows, encoding="utf-8", lineterminator="\r\n")
    if not isinstance(path, str | os.PathLike):  # an open file
        write(path)
        return
    with replacing(Path(path).expanduser()) as draft:
        write(draft)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A place to write, which becomes ``path`` only if all goes well.

    It has the same name, from which pandas takes the compression. A link is written through,
    and an earlier file keeps its permissions. A pipe or a device is written to directly.
    """
    if path.exists() and not path.is_file():
        yield path
        return
    real = path.resolve()
    try:
        if real.exists():
            open(real, "ab").close()  # a file that may not be written may not be replaced
        with TemporaryDirectory(prefix=".unfinished-", dir=real.parent) as folder:
            yield (draft := Path(folder, path.name))
            with open(draft, "ab") as file:
                os.fsync(file.fileno())
            if real.exists():
                shutil.copymode(real, draft)
            os.replace(draft, real)
    except OSError as error:
        raise (OSError(error.errno, error.strerror, str(path)) if error.errno else error) from None


def _defuse(value: object) -> object:
    if not isinstance(value, str) or _NUMBER.fullmatch(value):
        return value
    risky = value.startswith(("\t", "\r")) or value.lstrip().startswith(tuple("=+-@＝＋－＠"))
    return "'" + value if risky else value


def _defuse_labels(labels: pd.Index) -> pd.Index:
    names = [_defuse(name) for name in labels.names]
    if isinstance(labels, pd.MultiIndex):
        return pd.MultiIndex.from_tuples([tuple(map(_defuse, key)) for key in labels], names=names)
    return pd.Index([_defuse(label) for label in labels], name=names[0])
