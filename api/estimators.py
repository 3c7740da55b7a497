"""Mixtures as scikit-learn estimators."""

import warnings
from typing import Any, Self

import numpy as np
from jaxtyping import Shaped
from numpy.typing import ArrayLike
from scipy.special import log_softmax
from sklearn.base import BaseEstimator, ClassifierMixin, ClusterMixin
from sklearn.utils.metaestimators import available_if
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, column_or_1d, validate_data

from mixzoo import fitting
from mixzoo.diagnostics.convergence import FitWarning
from mixzoo.inference.runtime.parallel import run_tasks
from mixzoo.inputs import prepared
from mixzoo.inputs.frames import RowWeights, Table
from mixzoo.inputs.schema import Schema
from mixzoo.inputs.source import Source
from mixzoo.models import NIWDPMM, Mixture
from mixzoo.models.core.arrays import Cells, Membership, RowValues
from mixzoo.models.core.messages import Aside
from mixzoo.models.core.module import Module
from mixzoo.results.base import inside, warn_of_problems
from mixzoo.results.fit import Fit
from mixzoo.streaming import Stream


def _with_argument(part: Module, path: str, value: object) -> Module:
    """``part`` built again with one argument changed, as in ``"family__kappa"``."""
    (name, _, rest), arguments = path.partition("__"), part.arguments()
    if name not in arguments:
        raise ValueError(
            f"{type(part).__name__} has no argument {name!r}; it has {list(arguments)}."
        )
    arguments[name] = _with_argument(arguments[name], rest, value) if rest else value
    return type(part)(**arguments)


class _MixtureEstimator(BaseEstimator):
    """Every option of :func:`mixzoo.fit` is a parameter, where ``None`` means its default."""

    def __init__(
        self,
        model: Mixture | None = None,
        *,
        method: str | None = None,
        seed: int = 0,
        progress: bool | None = None,
        n_jobs: int | None = None,
        init: str | ArrayLike | None = None,
        memory: float | None = None,
        chains: int | None = None,
        warmup: int | None = None,
        draws: int | None = None,
        thin: int | None = None,
        split_merge: int | None = None,
        target_accept: float | None = None,
        restarts: int | None = None,
        max_iter: int | None = None,
        tol: float | None = None,
        batch_size: int | None = None,
        history: bool | None = None,
    ) -> None:
        for name, value in list(locals().items()):
            if name != "self":
                setattr(self, name, value)

    model: Any
    method: str | None
    n_jobs: int | None
    progress: bool | None

    def set_params(self, **params: Any) -> Self:
        """Also takes the model's own arguments, as in ``model__alpha``."""
        nested = {name: params.pop(name) for name in list(params) if name.startswith("model__")}
        super().set_params(**params)
        for name, value in nested.items():
            self.model = _with_argument(self._model(), name.removeprefix("model__"), value)
        return self

    def _model(self) -> Mixture:
        return NIWDPMM() if self.model is None else self.model

    def _prepare(
        self, model: Mixture, schema: Schema, X: Cells, source: Source, **changes: Any
    ) -> prepared.Setup:
        options = self.get_params(deep=False) | changes
        del options["model"], options["method"]
        return prepared.prepare(model, schema, X, source, self.method, options)

    def _table(self, X: Table, reset: bool) -> Any:
        """Frames keep their types and are matched by name. Arrays get scikit-learn's checks."""
        if not reset:
            check_is_fitted(self)
        if hasattr(X, "columns"):
            return validate_data(self, X, skip_check_array=True) if reset else X
        parts = self._model().family.parts()
        numeric = bool(parts) and all(part.kind in ("real", "count") for part in parts)
        return validate_data(
            self,
            X,
            reset=reset,
            accept_sparse="csr",
            dtype="numeric" if numeric else None,
            ensure_all_finite="allow-nan" if numeric else False,
        )

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.input_tags.sparse = True
        return tags


class MixtureClusterer(ClusterMixin, _MixtureEstimator):
    """A scikit-learn clusterer and density estimator.

    Parameters
    ----------
    model : Mixture, optional
        By default ``NIWDPMM()``.
    method, seed, progress, n_jobs, init, memory : optional
        As for :func:`fit`, where ``None`` means the default.
    chains, warmup, draws, thin, split_merge, target_accept : optional
        A sampler's options.
    restarts, max_iter, tol, batch_size, history : optional
        An optimiser's options.

    Attributes
    ----------
    labels_ : numpy.ndarray
        What ``predict`` gives the fitted rows.
    fit_ : Fit
        The whole fit.

    Examples
    --------
    >>> import mixzoo as mz
    >>> clusterer = mz.MixtureClusterer(mz.BernoulliMixture(3), method="em")
    >>> int(clusterer.fit_predict(mz.datasets.load("carcinoma")).max())
    2
    """

    def fit(self, X: Table, y: object = None, sample_weight: RowWeights = None) -> Self:
        """Fit the mixture.

        Parameters
        ----------
        X : table
            A row for each observation.
        y : None
            Ignored.
        sample_weight : array or str, optional
            How many observations each row stands for.

        Returns
        -------
        self
        """
        self._stream: Stream | None = None
        self.fit_ = self._run(self._table(X, True), sample_weight)
        warn_of_problems(self.fit_)
        self.labels_ = self.fit_.predict(self.fit_.data)
        self.n_iter_ = inside(self.fit_).result.iterations
        return self

    def _run(self, X: Table, sample_weight: RowWeights) -> Fit:
        return fitting.run(self._prepare(*prepared.read(self._model(), X, sample_weight)))

    def _streams(self) -> bool:
        if self.method != "cavi":
            raise AttributeError(f"partial_fit needs method='cavi', not {self.method!r}.")
        return True

    @available_if(_streams)
    def partial_fit(self, X: Table, y: object = None, sample_weight: RowWeights = None) -> Self:
        """Update the fit with one batch, by stochastic variational inference in constant memory.

        Batches should come in random order. The first 4,000 rows set the priors and the
        categories, so declare a rarer level with ``pandas.Categorical``.

        Parameters
        ----------
        X : table
            The batch. ``labels_`` is then its rows' clusters, whose numbers may change.
        y : None
            Ignored.
        sample_weight : array or str, optional
            How many observations each row stands for.

        Returns
        -------
        self
        """
        fitted = getattr(self, "fit_", None)
        X = self._table(X, fitted is None)
        stream = getattr(self, "_stream", None) or Stream(
            fitted if fitted and fitted.method == "cavi" else None
        )
        stream.add(X, sample_weight, self._run)
        self._stream, self.fit_ = stream, stream.fit
        self.labels_, self.n_iter_ = self.fit_.predict(X), getattr(self, "n_iter_", 0) + 1
        return self

    def predict(self, X: Table) -> Shaped[np.ndarray, " rows"]:
        """Each row's most probable cluster.

        Parameters
        ----------
        X : table
            Rows with the fitted columns.

        Returns
        -------
        numpy.ndarray
        """
        X = self._table(X, False)
        return self.fit_.predict(X)

    def predict_proba(self, X: Table) -> Membership:
        """The probability of each cluster.

        Parameters
        ----------
        X : table
            Rows with the fitted columns.

        Returns
        -------
        numpy.ndarray
            Of shape [rows, clusters].
        """
        X = self._table(X, False)
        return self.fit_.predict_proba(X)

    def score_samples(self, X: Table) -> RowValues:
        """Each row's log predictive density.

        Parameters
        ----------
        X : table
            Rows with the fitted columns.

        Returns
        -------
        numpy.ndarray
        """
        X = self._table(X, False)
        return self.fit_.score_samples(X)

    def score(self, X: Table, y: object = None) -> float:
        """The mean log predictive density, which ``GridSearchCV`` maximises by default.

        Parameters
        ----------
        X : table
            Rows with the fitted columns.
        y : None
            Ignored.

        Returns
        -------
        float
        """
        return float(self.score_samples(X).mean())

    def sample(self, n: int = 1, seed: int = 0) -> Any:
        """New rows from the fitted mixture.

        Parameters
        ----------
        n : int
            The number of rows.
        seed : int
            The same seed gives the same result.

        Returns
        -------
        pandas.DataFrame or numpy.ndarray
        """
        check_is_fitted(self)
        return self.fit_.sample(n, seed)


class MixtureClassifier(ClassifierMixin, _MixtureEstimator):
    """A scikit-learn classifier: one mixture for each class, weighted by the class's share.

    Parameters
    ----------
    model : Mixture, optional
        By default ``NIWDPMM()``.
    method, seed, progress, n_jobs, init, memory : optional
        As for :func:`fit`, where ``None`` means the default.
    chains, warmup, draws, thin, split_merge, target_accept : optional
        A sampler's options.
    restarts, max_iter, tol, batch_size, history : optional
        An optimiser's options.

    Attributes
    ----------
    classes_ : numpy.ndarray
        The classes, in the order of ``predict_proba``.
    fits_ : list of Fit
        The mixture of each.

    Examples
    --------
    >>> import mixzoo as mz
    >>> geyser = mz.datasets.load("faithful")
    >>> X, long = geyser[["waiting"]], geyser["eruptions"] > 3
    >>> classifier = mz.MixtureClassifier(mz.KnownCovGMM(1, cov=36), method="em")
    >>> classifier.fit(X, long).score(X, long) > 0.95
    True
    """

    def fit(self, X: Table, y: Any, sample_weight: RowWeights = None) -> Self:
        """Fit a mixture to each class.

        Parameters
        ----------
        X : table
            A row for each observation.
        y : array
            Each row's class.
        sample_weight : array or str, optional
            How many observations each row stands for.

        Returns
        -------
        self
        """
        if y is None:
            raise ValueError("MixtureClassifier requires y to be passed, but the target y is None.")
        model, schema, rows, source = prepared.read(
            self._model(), self._table(X, True), sample_weight
        )
        y = column_or_1d(y, warn=True)
        if len(y) != len(rows):
            raise ValueError(f"X has {len(rows)} rows, but y has {len(y)}.")
        check_classification_targets(y)
        weights = np.ones(len(y)) if source.weights is None else source.weights
        self.classes_ = np.unique(y[weights > 0])
        members = y == self.classes_[:, None]
        self.class_prior_ = members @ weights / weights.sum()

        init, setups = self.get_params(deep=False)["init"], []
        for mine in members:
            own = init if isinstance(init, str | None) else np.asarray(init)[..., mine]
            setups.append(
                self._prepare(
                    model,
                    schema,
                    rows[mine],
                    Source(weights=None if source.weights is None else weights[mine]),
                    init=own,
                )
            )
        self.fits_ = run_tasks(fitting.run, setups, self.n_jobs, self.progress, "classes")
        self.n_iter_ = max(inside(fit).result.iterations for fit in self.fits_)

        found = [
            fit.diagnose().problems + [n for n in fit.notes if not isinstance(n, Aside)]
            for fit in self.fits_
        ]
        if troubled := [
            (name, p) for name, p in zip(self.classes_.tolist(), found, strict=True) if p
        ]:
            heading = (
                f"The fits of classes {[name for name, _ in troubled]} need a look. The first:"
            )
            warnings.warn("\n".join([heading, *troubled[0][1]]), FitWarning, stacklevel=2)
        return self

    def predict_log_proba(self, X: Table) -> Membership:
        """The logarithm of :meth:`predict_proba`.

        Parameters
        ----------
        X : table
            Rows with the fitted columns.

        Returns
        -------
        numpy.ndarray
        """
        X = self._table(X, False)
        schema = inside(self.fits_[0]).setup.schema
        rows = schema.encode(schema.select(X))
        scores = []
        for fit in map(inside, self.fits_):
            Z, jacobian = fit.setup.working_rows(rows, anywhere=True)
            scores.append(fit.log_densities(Z) + jacobian)
        return log_softmax(np.transpose(scores) + np.log(self.class_prior_), axis=1)

    def predict_proba(self, X: Table) -> Membership:
        """The probability of each class, by Bayes' rule.

        Parameters
        ----------
        X : table
            Rows with the fitted columns.

        Returns
        -------
        numpy.ndarray
            Of shape [rows, classes].
        """
        return np.exp(self.predict_log_proba(X))

    def predict(self, X: Table) -> Shaped[np.ndarray, " rows"]:
        """Each row's most probable class.

        Parameters
        ----------
        X : table
            Rows with the fitted columns.

        Returns
        -------
        numpy.ndarray
        """
        best = self.predict_log_proba(X).argmax(1)
        return self.classes_[best]
