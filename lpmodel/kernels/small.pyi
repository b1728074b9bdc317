"""Small fits from their data to their proof: `native/small/` and `native/bindings/small_fits.cpp`."""

from typing import TypeAlias, overload

from numpy import ndarray

_Loss: TypeAlias = tuple[float, float]  # p and the quantile
_Verdict: TypeAlias = tuple[float, float, float, float, bool]
_Five: TypeAlias = tuple[ndarray, ndarray, ndarray, ndarray, ndarray]

class CoefficientTerms:
    @overload
    def __init__(self) -> None: ...
    @overload
    def __init__(self, limits: tuple[ndarray, ndarray, ndarray, ndarray], ridge: ndarray, /) -> None: ...

class Design:
    @staticmethod
    def load(A: ndarray, scales: ndarray, has_gaps: bool, /) -> Design: ...
    def fit_many(self, fits: _Five, terms: CoefficientTerms, tol: float, out: _Five, /) -> None: ...
    def check(
        self, b: ndarray, loss: _Loss, terms: CoefficientTerms, tol: float, claim: tuple[ndarray, ndarray, ndarray], /
    ) -> _Verdict | None:
        """The verdict on x, y and μ, if that is within `tol`."""

def fit_one(
    A: ndarray,
    scales: ndarray,
    b: ndarray,
    loss: _Loss,
    terms: CoefficientTerms,
    tol: float,
    start: ndarray,
    out: _Five,
    /,
) -> tuple[_Verdict, tuple[float, float, float, float], list[tuple[float, float, float]]] | None:
    """The verdict, the sums for the optimality conditions, and the steps. None if the fit is not proven."""

def fit_many(
    A: ndarray, scales: ndarray, has_gaps: bool, fits: _Five, terms: CoefficientTerms, tol: float, out: _Five, /
) -> None: ...
