"""The two facts in a .dta file's header that pandas keeps to itself.

The layouts are those of Stata's manual (``help dta``), for every release that pandas reads.
"""

import re
from typing import Literal, NamedTuple

_TAGGED = re.compile(rb"<stata_dta><header><release>(\d+)</release><byteorder>(\w+)</byteorder><K>")


class Header(NamedTuple):
    n_rows: int
    label_sets: list[str]  # for each variable, the name of its set of value labels


def read_header(data: bytes, n_variables: int) -> Header:
    tagged = _TAGGED.match(data)
    release = int(tagged[1]) if tagged else data[0]
    big_endian = tagged[2] == b"MSF" if tagged else data[1] == 1
    order: Literal["big", "little"] = "big" if big_endian else "little"

    def number(start: int, size: int) -> int:
        return int.from_bytes(data[start : start + size], order)

    name_size = 9 if release <= 108 else 33 if release <= 117 else 129
    if tagged:
        n_rows = number(data.index(b"</K><N>") + len("</K><N>"), 4 if release == 117 else 8)
        offsets = data.index(b"</header><map>") + len("</header><map>")
        first_name = number(offsets + 6 * 8, 8) + len("<value_label_names>")
    else:
        count_size = 2 if release == 102 else 4
        n_rows = number(6, count_size)
        title_and_time = (32 if release <= 105 else 81) + (0 if release <= 104 else 18)
        format_size = 7 if release <= 104 else 12 if release <= 113 else 49
        types_names_formats = n_variables * (1 + name_size + format_size)
        sort_order = 2 * (n_variables + 1)
        first_name = 6 + count_size + title_and_time + types_names_formats + sort_order
    starts = range(first_name, first_name + n_variables * name_size, name_size)
    names = [data[start : start + name_size].partition(b"\0")[0] for start in starts]
    return Header(n_rows, [_decoded(name, release) for name in names])


def _decoded(name: bytes, release: int) -> str:
    try:
        return name.decode("utf-8" if release >= 118 else "latin-1")
    except UnicodeDecodeError:  # a file that was only half converted
        return name.decode("latin-1")
