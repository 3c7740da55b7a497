"""The six methods that make a family. The array types are in ``models/core/arrays.py``."""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple, Self

from jaxtyping import Int

from mixzoo.models.core.arrays import (
    Array,
    Features,
    Key,
    Labels,
    Params,
    PerColumn,
    Rows,
    Scores,
    Stats,
)
from mixzoo.models.core.checks import Names
from mixzoo.models.core.module import Module


class Moments(NamedTuple):
    """Of each column of a table that is too large to hand over."""

    n: PerColumn  # observed cells
    total: PerColumn
    centre: PerColumn  # the mean and standard deviation, with wild values pulled in
    spread: PerColumn


class Core(Module, ABC):
    """A likelihood, and a prior on its parameters. Rows are in working units."""

    static: ClassVar[tuple[str, ...]] = ("dim", "incomplete")
    kind: ClassVar[str] = "real"  # or "binary", "category", "ordinal", "count": how cells are coded
    # These are set before `prepare` is called.
    dim: int  # the number of columns
    incomplete: bool  # whether cells may be missing
    levels: Int[Array, " dim"]  # each column's number of categories, or 0 if that is not known
    whole: Moments | None = None  # if the rows are a sample; it is dropped afterwards

    def __init__(self) -> None: ...

    def prepare(self, X: Rows, names: Names) -> Self:
        """Check the data, and return a copy whose hyperparameters are full arrays."""
        return self

    @abstractmethod
    def features(self, X: Rows) -> Features:
        """[rows, features]: the sufficient statistics T(x) of each row."""

    @abstractmethod
    def sample_prior(self, n_components: int) -> Params:
        """The prior, as ``numpyro.sample`` statements."""

    @abstractmethod
    def log_likelihood(self, params: Params, X: Rows) -> Scores:
        """[rows, components]: log p(x | θ_k), over the cells that are not missing."""

    @abstractmethod
    def sample_rows(self, key: Key, params: Params, labels: Labels) -> Rows:
        """[rows, dim]: for each label, a row drawn from that component."""

    @abstractmethod
    def estimate(self, stats: Stats) -> Params:
        """Plausible parameters to start from, well inside their support."""
