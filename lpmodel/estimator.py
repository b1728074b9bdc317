"""ℓp regression as a scikit-learn estimator."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from .dependencies import require
from .errors import InputError
from .inference import Regression, Summary, choose_power, summarize
from .inference.regression import side_by_side
from .problem import inputs

if not TYPE_CHECKING:
    require("sklearn", "LpRegressor")

from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted, validate_data

__all__ = ["LpRegressor"]


class LpRegressor(RegressorMixin, BaseEstimator):
    """Linear regression that minimises Σ sample_weight·|y − X coef − intercept|^p + ridge·‖coef‖².

    Parameters
    ----------
    p : float, "inf" or "auto", default=1.5
        The power, from 1 (least absolute deviations) through 2 (least squares) to infinity (minimax).
        ``"auto"`` chooses it by maximum likelihood under exponential-power errors.
    fit_intercept : bool, default=True
        Whether to fit an intercept. It is never penalised or bounded.
    ridge : float or array of shape (n_features,), default=0.0
        The penalty on the squared coefficients.
    positive : bool, default=False
        Whether to keep every coefficient at or above zero.
    backend : str, default="auto"
        The solver; see `lpmodel.fit`.
    tol : float, default=1e-8
        The relative gap to prove.

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,)
    intercept_ : float
        0.0 without `fit_intercept`.
    p_ : float
        The power used.
    profile_ : lpmodel.inference.Profile or None
        With ``p="auto"``, the powers tried (`p`) and their `log_likelihood`.
    result_ : lpmodel.Result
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
        fit_intercept: bool = True,
        ridge: Any = 0.0,
        positive: bool = False,
        backend: str = "auto",
        tol: float = 1e-8,
    ) -> None:
        self.p = p
        self.fit_intercept = fit_intercept
        self.ridge = ridge
        self.positive = positive
        self.backend = backend
        self.tol = tol

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
        y : array-like of shape (n_samples,)
        sample_weight : float or array-like of shape (n_samples,), optional
            How many times each row counts.

        Returns
        -------
        self
        """
        p = None if isinstance(self.p, str) and self.p == "auto" else inputs.power(self.p)
        for flag in ("fit_intercept", "positive"):
            if not isinstance(getattr(self, flag), bool | np.bool_):
                raise InputError(f"{flag} must be True or False, not {getattr(self, flag)!r}")
        X, y = validate_data(self, X, y, accept_sparse="csr", y_numeric=True)
        regression = self._regression_of(X, y, sample_weight)
        profile = None
        if p is None:
            profile = choose_power(regression)
            p = profile.best
        self.result_ = regression.fit(p)
        self.p_, self.profile_, self._regression = p, profile, regression
        self.coef_ = self.result_.x[int(self.fit_intercept) :].copy()
        self.intercept_ = float(self.result_.x[0]) if self.fit_intercept else 0.0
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
        )

    def predict(self, X: Any) -> np.ndarray:
        """The fitted values for new rows.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        check_is_fitted(self)
        X = validate_data(self, X, accept_sparse=("csr", "csc", "coo"), reset=False)
        return X @ self.coef_ + self.intercept_

    def summary(self, level: float = 0.95, *, resamples: int = 200, random_state: Any = 0) -> Summary:
        """Standard errors and confidence intervals.

        They are asymptotic from p = 1.75 up, and by bootstrap below that or under fractional weights. Those that
        would mislead are NaN. The notes say which method ran, and why any is missing.

        Parameters
        ----------
        level : float, default=0.95
            The confidence level.
        resamples : int, default=200
            The number of bootstrap fits.
        random_state : int, numpy.random.Generator or None, default=0
            The bootstrap's seed.

        Returns
        -------
        lpmodel.inference.Summary
            With `names`, `coef`, `std_error`, `lower`, `upper`, `method` and `notes`. It prints as a table.
        """
        check_is_fitted(self)
        summary = summarize(self._regression, self.result_, level, resamples, random_state)
        if self.profile_ is None:
            return summary
        return replace(summary, notes=(*summary.notes, f"p = {self.p_:.3g} was chosen from the data, then held fixed."))

    def __sklearn_is_fitted__(self) -> bool:
        # validate_data sets n_features_in_ even when the fit then fails, which the default test would take for a fit.
        return hasattr(self, "coef_")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags
