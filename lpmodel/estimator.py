"""ℓp regression as a scikit-learn estimator."""

from typing import TYPE_CHECKING, Any, Self

import numpy as np

from .dependencies import require
from .errors import InputError
from .host import entry_point
from .inference import Regression, Summary, choose_power, fit_quantiles, summarize_quantiles
from .inference.columns import require_numbers
from .inference.quantiles import checked_quantiles, explained_share
from .inference.regression import side_by_side
from .problem import inputs
from .problem.alignment import warn_of_reordered_columns, warn_of_reordered_rows

if not TYPE_CHECKING:
    require("sklearn", "LpRegressor")

from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.metrics import r2_score
from sklearn.utils.validation import check_is_fitted, validate_data

__all__ = ["LpRegressor"]


class LpRegressor(RegressorMixin, BaseEstimator):
    """Linear regression that minimises Σ sample_weight·c·|r|^p + ridge·‖coef‖² + lasso·‖coef‖₁.

    The residuals are r = y − X coef − intercept. The tilt c is 2·quantile where r > 0, and 2·(1 − quantile) elsewhere.

    Parameters
    ----------
    p : float, "inf" or "auto", default=1.5
        The power, from 1 (least absolute deviations) through 2 (least squares) to infinity (minimax).
        ``"auto"`` chooses it by maximum likelihood under exponential-power errors.
    quantile : float or list of floats, default=0.5
        Strictly between 0 and 1. With ``p=1`` this is quantile regression, and with ``p=2`` an expectile.
        A list gives one fit for each entry.
    noncrossing : bool, default=False
        Whether to keep several quantiles in order on the training rows, by fitting them jointly.
    fit_intercept : bool, default=True
        Whether to fit an intercept. It is never penalised or bounded.
    ridge : float or array of shape (n_features,), default=0.0
        The penalty on the squared coefficients.
    lasso : float or array of shape (n_features,), default=0.0
        The penalty on the absolute coefficients. The `alpha` of scikit-learn's `Lasso` and `QuantileRegressor` is
        ``lasso / (2 * n_samples)``, or with weights ``lasso / (2 * sum(sample_weight))``.
    positive : bool, default=False
        Whether to keep every coefficient at or above zero.
    backend : str, default="auto"
        The solver; see `lpmodel.fit`.
    tol : float, default=1e-8
        The relative gap to prove.

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,) or (n_quantiles, n_features)
    intercept_ : float or ndarray of shape (n_quantiles,)
        0.0 without `fit_intercept`.
    p_ : float
        The power used.
    quantile_ : float or ndarray of shape (n_quantiles,)
        The quantiles used.
    profile_ : lpmodel.inference.Profile or None
        With ``p="auto"``, the powers tried (`p`) and their `log_likelihood`.
    result_ : lpmodel.Result, or a tuple with one for each quantile
        The fit with its proof. The intercept, if any, is the first entry of its `x`.
    n_features_in_ : int
    feature_names_in_ : ndarray of shape (n_features,)
        Only when X has column names that are all strings.

    Notes
    -----
    The fitted estimator keeps a copy of the training data, which `summary` needs.

    Examples
    --------
    >>> model = LpRegressor(p=1).fit([[0], [1], [2], [3], [4]], [1, 3, 5, 7, 100])
    >>> model.predict([[10]]).round(6)
    array([21.])
    """

    def __init__(
        self,
        p: float | str = 1.5,
        *,
        quantile: Any = 0.5,
        noncrossing: bool = False,
        fit_intercept: bool = True,
        ridge: Any = 0.0,
        lasso: Any = 0.0,
        positive: bool = False,
        backend: str = "auto",
        tol: float = 1e-8,
    ) -> None:
        self.p = p
        self.quantile = quantile
        self.noncrossing = noncrossing
        self.fit_intercept = fit_intercept
        self.ridge = ridge
        self.lasso = lasso
        self.positive = positive
        self.backend = backend
        self.tol = tol

    @entry_point
    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            Numbers only. Masked values, categories, text and dates are refused.
        y : array-like of shape (n_samples,)
        sample_weight : float or array-like of shape (n_samples,), optional
            How many times each row counts.

        Returns
        -------
        self
        """
        p = None if isinstance(self.p, str) and self.p == "auto" else inputs.power(self.p)
        quantiles = checked_quantiles(self.quantile)
        for flag in ("fit_intercept", "positive", "noncrossing"):
            if not isinstance(getattr(self, flag), bool | np.bool_):
                raise InputError(f"{flag} must be True or False, not {getattr(self, flag)!r}")
        require_numbers(X, "X")
        require_numbers(y, "y", encodable=False)
        warn_of_reordered_rows(X, y, sample_weight)
        warn_of_reordered_columns(X, self.ridge, self.lasso)
        # If the fit fails, earlier coefficients must not be applied to the columns that validate_data now records.
        self.__dict__.pop("coef_", None)
        if getattr(y, "dtype", None) == np.dtype(object):  # scikit-learn cannot read pd.NA there
            y = inputs.real_array(y, "y")
        X, y = validate_data(self, X, y, accept_sparse="csr", y_numeric=True)
        regression = self._regression_of(X, y, sample_weight)
        profile = None
        if p is None:
            profile = choose_power(regression, quantiles)
            p = profile.best
        results = fit_quantiles(regression, p, quantiles, noncrossing=bool(self.noncrossing))
        self.p_, self.profile_, self._regression = p, profile, regression
        x = np.array([result.x for result in results])
        coef, intercept = x[:, int(self.fit_intercept) :], x[:, 0] if self.fit_intercept else np.zeros(len(x))
        fitted: tuple[Any, ...] = quantiles, results, coef, intercept
        if not quantiles.ndim:
            fitted = float(quantiles), results[0], coef[0], float(intercept[0])
        self.quantile_, self.result_, self.coef_, self.intercept_ = fitted
        return self

    def _regression_of(self, X: Any, y: np.ndarray, sample_weight: Any) -> Regression:
        rows, intercept = len(y), bool(self.fit_intercept)
        if sample_weight is not None:
            sample_weight = inputs.vector(sample_weight, "sample_weight", rows, "row", broadcast=True).copy()
        names = getattr(self, "feature_names_in_", [f"x{index}" for index in range(X.shape[1])])
        return Regression(
            A=side_by_side([np.ones(rows), X] if intercept else [X]),
            b=inputs.vector(y, "y", rows, "row").copy(),
            names=("intercept", *names) if intercept else tuple(names),
            intercept=intercept,
            weights=sample_weight,
            ridge=inputs.vector(self.ridge, "ridge", X.shape[1], "feature", broadcast=True).copy(),
            positive=bool(self.positive),
            backend=self.backend,
            tol=self.tol,
            lasso=inputs.vector(self.lasso, "lasso", X.shape[1], "feature", broadcast=True).copy(),
        )

    def predict(self, X: Any) -> np.ndarray:
        """The fitted values for new rows.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)

        Returns
        -------
        ndarray of shape (n_samples,) or (n_samples, n_quantiles)
        """
        return self._new_rows(X) @ self.coef_.T + self.intercept_

    def _new_rows(self, X: Any) -> Any:
        check_is_fitted(self)
        require_numbers(X, "X")
        return validate_data(self, X, accept_sparse=("csr", "csc", "coo"), reset=False)

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """R², as for every regressor; for a list of quantiles, the mean share of each one's loss that X explains.

        Parameters
        ----------
        X, y, sample_weight
            As for `fit`.

        Returns
        -------
        float
            At most 1. It is 0 for a model no better than the best constant.
        """
        check_is_fitted(self)
        require_numbers(y, "y", encodable=False)
        warn_of_reordered_rows(X, y, sample_weight)
        fitted = self.predict(X)
        if sample_weight is not None:
            sample_weight = inputs.vector(sample_weight, "sample_weight", len(fitted), "row", broadcast=True)
        if not np.ndim(self.quantile_):
            return r2_score(y, fitted, sample_weight=sample_weight)
        return explained_share(
            inputs.vector(y, "y", len(fitted), "row"), fitted, sample_weight, self.p_, self.quantile_
        )

    @entry_point
    def summary(
        self,
        level: float = 0.95,
        *,
        method: str | None = None,
        cluster: Any = None,
        resamples: int = 200,
        random_state: Any = 0,
    ) -> Any:
        """Standard errors, confidence intervals and p-values.

        Those that would mislead are NaN. The notes say which method ran, why any is missing, and what to beware of.

        Parameters
        ----------
        level : float, default=0.95
            The confidence level.
        method : {"asymptotic", "sandwich", "bootstrap"}, optional
            The last two allow for unequal variance. By default the sandwich with `cluster`; otherwise asymptotic from
            p = 1.75 up, and the bootstrap below that or under fractional weights. A default bootstrap that would take
            minutes gives way to a note.
        cluster : array-like of shape (n_samples,), optional
            A label for each training row, in their order. Errors may be correlated among the rows that share one.
        resamples : int, default=200
            The number of bootstrap fits.
        random_state : int, numpy.random.Generator or None, default=0
            The bootstrap's seed.

        Returns
        -------
        lpmodel.inference.Summary
            It prints as a table. A list of quantiles gives `lpmodel.inference.Summaries`, a tuple with one for each.
        """
        check_is_fitted(self)
        several = np.ndim(self.quantile_)
        options = {"level": level, "method": method, "cluster": cluster, "resamples": resamples, "seed": random_state}
        results = self.result_ if several else [self.result_]
        summaries = summarize_quantiles(self._regression, results, self.quantile_, profile=self.profile_, **options)
        return summaries if several else summaries[0]

    @entry_point
    def confidence_interval(self, X: Any, level: float = 0.95, **options: Any) -> np.ndarray:
        """Confidence intervals for the values of `predict`. They are not meant to hold new observations.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
        level, **options
            As for `summary`.

        Returns
        -------
        ndarray of shape (n_samples, 2) or (n_samples, n_quantiles, 2)
            The lower and upper ends. They are NaN for a row that the training data do not determine, or that needs a
            withheld standard error; the summary's notes say why.
        """
        X = self._new_rows(X)
        A = side_by_side([np.ones(X.shape[0]), X] if self._regression.intercept else [X])
        summary = self.summary(level, **options)
        if isinstance(summary, Summary):
            return summary.interval(A)
        return np.stack([each.interval(A) for each in summary], axis=1)

    def __setstate__(self, state: dict[str, Any]) -> None:
        # What version 0.1.0 stored has none of these.
        added = {"quantile": 0.5, "noncrossing": False, "lasso": 0.0} | ({"quantile_": 0.5} if "coef_" in state else {})
        super().__setstate__(added | state)

    def __sklearn_is_fitted__(self) -> bool:
        # validate_data sets n_features_in_ even when the fit then fails, which the default test would take for a fit.
        return hasattr(self, "coef_")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags
