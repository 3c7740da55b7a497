"""``groups.fit``: the zoo's mixture for a table's columns, sampled when it is first needed.

The search answers in seconds because it compiles nothing. Densities, imputation and posterior
draws in the table's own units take a sampler, whose chains start from the search's components.
"""

from collections.abc import Hashable
from dataclasses import replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mixzoo.groups import assigning, sampled, saving
from mixzoo.groups.found import from_search
from mixzoo.groups.groups import Groups
from mixzoo.groups.saving import Kept
from mixzoo.inference.runtime.compiling import single_threaded_blas
from mixzoo.inference.runtime.result import Result
from mixzoo.inputs.prepared import Setup
from mixzoo.models import Mixture
from mixzoo.models.core.arrays import Assignment, Cells
from mixzoo.models.core.messages import Aside
from mixzoo.results import posterior
from mixzoo.results.clusters import Clusters
from mixzoo.results.fit import Fit
from mixzoo.storage import files


class DeferredFit(Fit):
    """A :class:`Fit` whose ``groups()`` are those of the search."""

    def __init__(
        self, kept: Kept, fit: tuple[Setup, Result, Assignment | None] | None = None
    ) -> None:
        self._kept = kept
        self.method, self._large = "collapsed", kept.table.source.whole is not None
        if fit is not None:
            super().__init__(*fit)

    @cached_property
    def _start(self) -> assigning.Rule:
        """Each of the search's components by itself."""
        rule = self._kept.choice(None).rule
        n, apart = len(rule.owners), self._kept.study.set_aside
        return assigning.Rule(rule.components, np.arange(n), n if apart else -1, n + apart)

    @cached_property
    def model(self) -> Mixture:  # type: ignore[override]
        return self._kept.table.model.replace(weights=sampled.weights_for(self._start.size))

    @cached_property
    def _setup(self) -> Setup:  # type: ignore[override]
        kept, study = self._kept, self._kept.study

        def start(X: Cells) -> Assignment:
            return assigning.assign(study.space, study.twins, self._start, X)[0].argmax(1)

        table = replace(kept.table, model=self.model, notes=self.notes)
        return sampled.prepare(table, kept.options, start)[0]

    @cached_property
    def _result(self) -> Result:  # type: ignore[override]
        with single_threaded_blas():
            return self._setup.runner.run(self._setup.problem, self._setup.options)

    @cached_property
    def _clusters(self) -> Clusters:  # type: ignore[override]
        return Clusters(self._setup, self._result)

    @cached_property
    def options(self) -> dict[str, Any]:  # type: ignore[override]
        return dict(self._setup.options)

    def _grouped(self, n_groups: int | None) -> Groups:
        return Groups(self, from_search(self._kept, n_groups))

    # These need no draws.

    @property
    def data(self) -> pd.DataFrame:
        self._require_rows("data")
        return self._kept.table.schema.decode(self._kept.table.rows)

    @property
    def categories(self) -> dict[str, list[Hashable]]:
        schema = self._kept.table.schema
        return {name: list(v) for name, v in zip(schema.names, schema.levels, strict=True) if v}

    @property
    def objective(self) -> None:
        return None

    @cached_property
    def notes(self) -> list[str]:
        table = self._kept.table
        rows, is_sample, _ = sampled.rows_to_fit(table, self._kept.options)
        note = f"This mixture is fitted to {len(rows):,} of the {table.n_observations:,} rows."
        return self._kept.notes + [Aside(note)] * is_sample

    def save(self, path: str | PathLike[str]) -> None:
        files.require_folder(Path(path))
        setup, clusters, search = self._setup, self._clusters, saving.stored(self._kept)
        public = posterior.build(setup, clusters, rounded=True)
        files.write(Path(path), setup, self._result, clusters.labels, public, "fit", search)
