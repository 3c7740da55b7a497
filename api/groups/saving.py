"""What a search leaves behind, and its form in a file.

A saved answer holds the rule that made it, so no change to the search can alter it.
"""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from mixzoo.groups import choosing
from mixzoo.groups.assigning import Rule
from mixzoo.groups.choosing import Choice
from mixzoo.groups.coding import Coding, Items, Measurements, Ratings
from mixzoo.groups.joining import Joins
from mixzoo.groups.mixture import Components
from mixzoo.groups.piles import Twins
from mixzoo.groups.resampling import Draw
from mixzoo.groups.space import Space
from mixzoo.groups.study import Study
from mixzoo.groups.table import Table
from mixzoo.groups.view import as_arviz
from mixzoo.inference.runtime.compiling import single_threaded_blas
from mixzoo.inputs.circles import Circle
from mixzoo.inputs.rewriting import Rewrite
from mixzoo.inputs.schema import Schema
from mixzoo.models.core.messages import Message, Option
from mixzoo.storage import files, records
from mixzoo.storage.packing import Fields

# A change to the fields of any of these is a change to what is saved.
_RECORDS: dict[str, Any] = {
    kind.__name__: kind
    for kind in (
        *(Choice, Circle, Coding, Components, Draw, Items, Joins),
        *(Measurements, Ratings, Rewrite, Rule, Space, Study, Twins),
    )
}


@dataclass(frozen=True)
class Kept:
    table: Table
    study: Study
    options: dict[str, Any]  # of the sampler behind groups.fit
    choices: dict[int, Choice] = field(default_factory=dict)  # by number of groups

    @property
    def notes(self) -> list[str]:
        return self.table.notes + self.study.notes

    def choice(self, n_groups: int | None) -> Choice:
        n = n_groups or int(self.study.probabilities.argmax())
        if n > (most := len(np.unique(self.study.sample)) + self.study.set_aside):
            raise ValueError(Message(Option("n_groups", n), f" exceeds the {most} usable rows."))
        if n not in self.choices:
            with single_threaded_blas():
                self.choices[n] = choosing.choose(self.study, self.table.rows, n)
        return self.choices[n]

    def asking(self, n_groups: int | None) -> "Kept":
        source = replace(self.table.source, n_groups=n_groups)
        return replace(self, table=replace(self.table, source=source))


def _plain(value: Any) -> Any:
    if _RECORDS.get(type(value).__name__) is type(value):
        fields = {name: _plain(own) for name, own in value._asdict().items()}
        return {"record": type(value).__name__} | fields
    return list(map(_plain, value)) if isinstance(value, list) else value


def _typed(value: Any) -> Any:
    if isinstance(value, dict):
        fields = {name: _typed(own) for name, own in value.items() if name != "record"}
        return _RECORDS[value["record"]](**fields)
    return list(map(_typed, value)) if isinstance(value, list) else value


def stored(kept: Kept) -> Fields:
    table = kept.table
    plain = {"schema": vars(table.schema), "source": records.stored_source(table.source)}
    plain |= {
        "circles": _plain(table.circles),
        "rewrites": {n: _plain(own) for n, own in table.rewrites.items()},
    }
    return {
        "table": vars(table) | plain,
        "study": _plain(kept.study),
        "options": kept.options,
        "choices": {n: _plain(choice) for n, choice in kept.choices.items()},
    }


def restored(content: Fields) -> Kept:
    fields = content["table"]
    fields["schema"] = Schema(**fields["schema"])
    fields["source"] = records.restored_source(fields["source"])
    fields["circles"] = _typed(fields["circles"])
    fields["rewrites"] = {name: _typed(own) for name, own in fields["rewrites"].items()}
    choices = {n: _typed(choice) for n, choice in content["choices"].items()}
    return Kept(Table(**fields), _typed(content["study"]), content["options"], choices)


def write(kept: Kept, traces: dict[str, np.ndarray], path: Path, opens_as: str) -> None:
    """Without the draws of ``groups.fit``. ArviZ finds the resamples in their place."""
    import xarray as xr

    coords = {"row": np.arange(len(kept.table.rows)), "column": kept.table.schema.names}
    observed = xr.Dataset({"obs": (("row", "column"), kept.table.rows)}, coords)
    public = as_arviz(traces) | {"observed_data": observed}
    files.write(path, None, None, None, public, opens_as, stored(kept))
