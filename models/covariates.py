"""Weights that depend on some of the table's columns."""

from collections.abc import Hashable, Iterable

from mixzoo.models.core import checks
from mixzoo.models.families.base import Family
from mixzoo.models.families.columns import Columns
from mixzoo.models.families.conditional.design import column_list, locate
from mixzoo.models.families.conditional.gate import Gate
from mixzoo.models.weights.finite import EqualWeights


class CovariateWeights(EqualWeights):
    """A multinomial logit: π_k(x) ∝ exp(β_kᵀ x). With categorical items, latent class regression.

    The covariates are columns of the fitted table, and the family models the others. They may be
    numbers or categories, but not missing. EM, NUTS and SVI fit it (Dayton and Macready, 1988).
    The fit reports ``log_odds`` against cluster 0, and as ``weights`` their mean over the rows;
    :meth:`mixzoo.Fit.coefficients` adds intervals.

    Parameters
    ----------
    n_components : int
        The number of components.
    covariates : list
        The columns, by name or position.
    scale : float
        The sd of the normal prior on each coefficient, with the covariates standardised.

    Examples
    --------
    >>> CovariateWeights(2, ["age", "sex"])
    CovariateWeights(n_components=2, covariates=('age', 'sex'), scale=2.0)
    """

    static = ("covariates",)

    def __init__(
        self, n_components: int, covariates: str | int | Iterable[Hashable], scale: float = 2.0
    ) -> None:
        super().__init__(n_components)
        self.covariates = column_list("covariates", covariates)
        self.scale = checks.positive_number("scale", scale)
        if not self.covariates:
            raise ValueError("covariates is empty. Name a column, or use Dirichlet weights.")

    def split(self, names: checks.Names) -> tuple[tuple[Hashable, ...], tuple[Hashable, ...]]:
        """The covariates' names, and the others'."""
        own = tuple(names[d] for d in locate(self.covariates, names, "covariate"))
        if not (others := tuple(name for name in names if name not in own)):
            raise ValueError("Every column is a covariate, so none is left to model.")
        return own, others

    def joined(self, family: Family, names: checks.Names, also: checks.Names = ()) -> Columns:
        """``family`` on the other columns and ``also``, and a :class:`Gate` on the covariates."""
        own, others = self.split(names)
        others = tuple(name for name in names if name in others or name in also)
        parts = (
            family.families if isinstance(family, Columns) and family.families else {others: family}
        )
        if shared := set(own) & set(family.wanted() or ()):
            raise ValueError(
                f"Column {shared.pop()!r} is both a covariate and in the regression. Give one of "
                "them a copy."
            )
        return Columns({**parts, own: Gate(self.n_components, self.scale)})
