"""The steps from each format of a saved fit to the next, on a file's unpacked content."""

from collections.abc import Callable

from mixzoo.storage import format_4
from mixzoo.storage.packing import Fields


def _from_1(content: Fields) -> None:
    """Format 2 knows the table around the modelled cells, row weights, and answers in groups."""
    setup = content["setup"]
    setup["source"] = dict.fromkeys(["beside", "rows", "weights", "columns", "n_groups", "whole"])
    setup["schema"] |= {"ticks": [], "missing_codes": {}, "given": []}
    setup["problem"]["row_weights"] = None
    content["opens_as"] = "fit"


def _from_2(content: Fields) -> None:
    """Format 3 knows users' functions and their units, and described columns' categories."""
    setup = content["setup"]
    setup["schema"]["units"] = []
    content["result"]["answers"] = None
    if beside := setup["source"]["beside"]:
        setup["source"]["beside"] = (*beside, {})


def _from_3(content: Fields) -> None:
    """Format 4 can hold the search of find_groups. Earlier groups are joined from their fit."""
    content["search"] = None


def _from_4(content: Fields) -> None:
    """Format 5 has a prior on the labels, where units and covariates were parts of the family."""
    if (setup := content["setup"]) is not None:
        format_4.name_states(content["result"], setup["method"])
        format_4.separate_labels(setup, content["result"])


def _from_5(content: Fields) -> None:
    """In format 6, find_groups knows rewritten cells, and columns that wrap around."""
    if (search := content["search"]) is not None:
        search["table"] |= {"rewrites": {}, "circles": []}
        search["study"]["space"]["coding"]["measurements"]["circles"] = []
        del search["study"]["space"]["wide"]


MIGRATIONS: dict[int, Callable[[Fields], None]] = {
    1: _from_1,
    2: _from_2,
    3: _from_3,
    4: _from_4,
    5: _from_5,
}
