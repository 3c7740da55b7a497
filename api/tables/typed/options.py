"""What `missing` and `text` do to a table that has its types already."""

import pandas as pd

from mixzoo.tables.missing_codes import are_missing
from mixzoo.tables.remedies import check_names


def apply_options(frame: pd.DataFrame, missing: list[str], text: list[str]) -> pd.DataFrame:
    """The table with names that are text, and with the user's gaps and text columns."""
    if frame.empty:
        raise ValueError("the file holds no data.")
    frame = frame.rename(columns=str)
    check_names(text, list(frame.columns))
    if missing:
        frame = frame.mask(frame.apply(are_missing, missing=missing))
    for name in text:
        spelled = frame[name].astype(str)
        if frame[name].dtype.kind == "f":  # one gap is enough to make floats of whole codes
            spelled = spelled.str.removesuffix(".0")
        frame[name] = spelled.where(frame[name].notna())
    return frame
