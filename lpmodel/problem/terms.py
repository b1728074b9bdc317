"""The terms that users build objectives from."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, NoReturn

import numpy as np

from ..errors import InputError
from . import inputs
from .alignment import align_rows, labels
from .checking import check_quantile, identity, row_scale
from .kinds import DesignMatrix, PerRow, local
from .losses import HuberLoss, Loss
from .powers import loss_degree
from .problem import Term

_MOST_PRINTED = 8
# Each term costs a Python call in every pass, k norms add a dense k × k system, and `sum` copies k² pointers.
MOST_TERMS = 10_000
FEWER_TERMS = (
    "Losses with the same p can be one term: stack their rows, and give their factors as weights. "
    "For very many norms, use a conic solver."
)


class TooManyTerms(InputError):
    """A caller that has another solver may turn to it."""


@dataclass(frozen=True, eq=False)
class Summand:
    """factor·kind(b − A x), or factor·bᵀx for the kind "linear". With no A, the per-row values may be scalars."""

    kind: str
    A: DesignMatrix | None
    b: PerRow | float
    p: float = 1.0
    weights: PerRow | float | None = None
    sigma: PerRow | float | None = None
    quantile: float = 0.5
    delta: float = np.inf
    factor: float = 1.0
    labels: Any = None  # the pandas index of the coefficients, if the arguments had one

    def __getstate__(self) -> dict[str, Any]:
        """Without the labels, so that a pickle opens under any pandas or none."""
        return {name: value for name, value in vars(self).items() if name != "labels"}

    @property
    def n(self) -> int | None:
        """The number of coefficients, if this summand tells it."""
        if self.A is not None:
            return int(self.A.shape[1])
        return next((len(part) for part in (self.b, self.weights, self.sigma) if isinstance(part, np.ndarray)), None)

    def term(self, n: int) -> Term:
        """The checked form, for any kind but "linear"."""
        A = identity(n) if self.A is None else self.A
        m = A.shape[0]
        b = np.full(m, self.b) if isinstance(self.b, float | int) else self.b
        scale = row_scale(self.weights, self.sigma, m, self.p)
        if self.kind != "huber":
            degree = loss_degree(self.p) if self.kind == "loss" else 1.0
            return Term(A, b, scale, Loss(self.p, degree, self.factor ** (1 / degree), self.quantile), str(self))
        # A row of weight 0 has the residual 0, so any threshold will do for it.
        weights: Any = np.ones(m) if self.weights is None else self.weights * np.ones(m) + (self.weights == 0)
        thresholds = self.delta * weights
        rate = 2 * self.delta * self.factor
        huber_loss = HuberLoss(1.0, rate=rate, row_data=(thresholds,), mean_threshold=float(thresholds.mean()))
        return Term(A, b, scale, huber_loss, str(self))

    def __str__(self) -> str:
        factor = "" if self.factor == 1 else "-" if self.factor == -1 else f"{self.factor:g}*"
        if self.kind == "linear":
            return f"{factor}linear(c[{len(local(self.b))}])"
        fitted = "x" if self.A is None else f"A[{self.A.shape[0]}x{self.A.shape[1]}] x"
        details = [f"b - {fitted}" if np.ndim(self.b) else f"{self.b:g} - {fitted}" if self.b else f"-{fitted}"]
        if self.quantile == 0.5:
            details[0] = details[0] if np.ndim(self.b) or self.b else fitted
        details.append(f"delta={self.delta:g}" if self.kind == "huber" else f"p={self.p:.10g}")
        details += [f"quantile={self.quantile:g}"] * (self.quantile != 0.5)
        details += [name for name in ("weights", "sigma") if getattr(self, name) is not None]
        return f"{factor}{self.kind}({', '.join(details)})"


@dataclass(frozen=True, eq=False, repr=False)
class Objective:
    """A sum of terms, as `loss`, `norm`, `huber` and `linear` make them.

    Objectives add, also with `sum`, and take factors of at least 0. ``objective <= number`` is a constraint.
    They never change; a design matrix is shared with the caller, and not copied. One holds at most 10,000 terms.
    """

    summands: tuple[Summand, ...]

    __array_ufunc__ = None  # so that NumPy's numbers leave their operators to this class

    def __post_init__(self) -> None:
        check_term_count(len(self.summands), "a sum")

    def __add__(self, other: Any) -> "Objective":
        if isinstance(other, Objective):
            return Objective(self.summands + other.summands)
        if inputs.is_number(other) and other == 0:  # where `sum` starts
            return self
        raise InputError(f"only another term can be added to {self}, not {other!r:.60}; a constant changes no optimum")

    __radd__ = __add__

    def __mul__(self, factor: Any) -> "Objective":
        factor = _number(factor, f"the factor on {self}")
        if factor < 0 and (curved := [summand for summand in self.summands if summand.kind != "linear"]):
            raise InputError(f"{curved[0]} cannot have the negative factor {factor:g}: that would not be convex")
        scaled = tuple(replace(summand, factor=summand.factor * factor) for summand in self.summands)
        if not all(np.isfinite(summand.factor) for summand in scaled):
            raise InputError(f"{factor:g} times {self} is too large for double precision")
        return Objective(scaled)

    __rmul__ = __mul__

    def __truediv__(self, divisor: Any) -> "Objective":
        if _number(divisor, f"the divisor of {self}") == 0:
            raise InputError(f"{self} cannot be divided by zero")
        return self * (1 / float(divisor))

    def __neg__(self) -> "Objective":
        return self * -1.0

    def __sub__(self, other: Any) -> "Objective":
        return self + (-other if isinstance(other, Objective) else other)

    def __rsub__(self, other: Any) -> "Objective":
        return -self + other

    def __eq__(self, value: Any) -> Any:
        if not (inputs.is_number(value) and self._is_linear):
            return self is value
        return Limit(self, _number(value, f"the value of {self}"), equal=True)

    __hash__ = object.__hash__

    @property
    def _is_linear(self) -> bool:
        return all(summand.kind == "linear" for summand in self.summands)

    def __le__(self, limit: Any) -> "Limit":
        if isinstance(limit, Objective):
            return Limit(self - limit, 0.0)
        return Limit(self, _number(limit, f"the limit on {self}", infinite=True))

    def __ge__(self, limit: Any) -> "Limit":
        if self._is_linear:
            return (
                limit <= self
                if isinstance(limit, Objective)
                else Limit(self, _number(limit, f"the limit on {self}", True), above=True)
            )
        raise InputError(f"{self} >= {limit!r:.60} would not be convex: a term can only be limited from above, with <=")

    def __lt__(self, limit: Any) -> NoReturn:
        raise InputError(f"a limit on {self} cannot be strict; write term <= number")

    __gt__ = __lt__

    def __repr__(self) -> str:
        more = len(self.summands) - _MOST_PRINTED
        return " + ".join([*map(str, self.summands[:_MOST_PRINTED]), *[f"{more:,} more"] * (more > 0)]).replace(
            "+ -", "- "
        )


@dataclass(frozen=True, eq=False, repr=False)
class Limit:
    """The constraint ``left <= limit``. A linear term may instead be `above` the limit, or `equal` to it."""

    left: Objective
    limit: float
    above: bool = False
    equal: bool = False

    def __bool__(self) -> NoReturn:
        raise InputError(f"{self} is a constraint and not a truth value; pass it to minimize in constraints=")

    def __repr__(self) -> str:
        return f"{self.left} {'==' if self.equal else '>=' if self.above else '<='} {self.limit:g}"


def loss(
    A: Any = None, b: Any = 0.0, p: Any = 2.0, *, weights: Any = None, sigma: Any = None, quantile: float = 0.5
) -> Objective:
    """The term Σ weights·c·|r|^p of the residuals r = (b − A x)/sigma.

    The tilt c is 2·quantile where r > 0, and 2·(1 − quantile) elsewhere. At p = ∞ the term is the largest c·|r| among
    the rows with a positive weight.

    Parameters
    ----------
    A : array-like, SciPy sparse matrix or Dask array, shape (m, n), optional
        Any design that `fit` takes. None is the identity, which makes the term a penalty on x.
    b : float or array-like, shape (m,)
    p : float or "inf"
        Any real number from 1 to infinity.
    weights, sigma : float or array-like, shape (m,), optional
        How many times each row counts, and what its residual is divided by.
    quantile : float
        From 0 to 1. At 1 only positive residuals count, and at 0 only negative ones.

    Returns
    -------
    Objective
    """
    with _naming("loss"):
        return _objective("loss", A, b, weights, sigma, inputs.power(p), quantile=check_quantile(quantile, ends=True))


def norm(
    A: Any = None, b: Any = 0.0, p: Any = 2.0, *, weights: Any = None, sigma: Any = None, quantile: float = 0.5
) -> Objective:
    """The term loss^(1/p), which at p = 1 and ∞ is the loss itself. The arguments are those of `loss`."""
    with _naming("norm"):
        return _objective("norm", A, b, weights, sigma, inputs.power(p), quantile=check_quantile(quantile, ends=True))


def huber(A: Any = None, b: Any = 0.0, delta: float = 1.345, *, weights: Any = None, sigma: Any = None) -> Objective:
    """The term Σ weights·h(r), where h is r² up to |r| = delta and 2·delta·|r| − delta² beyond.

    The other arguments are those of `loss`. `delta` is in the units of r = (b − A x)/sigma.
    """
    with _naming("huber"):
        if inputs.positive(delta, "delta") == np.inf:
            return _objective("loss", A, b, weights, sigma, 2.0)
        return _objective("huber", A, b, weights, sigma, 1.0, delta=float(delta))


def linear(c: Any) -> Objective:
    """The term cᵀx. It alone may have a negative factor."""
    with _naming("linear"):
        array = inputs.real_array(c, "c")
        if array.ndim == 0 or array.size == 0:
            raise InputError(f"c must have one value per coefficient, but has shape {array.shape}")
        cost = _own(inputs.vector(array, "c", len(array), "coefficient"))
        return Objective((Summand("linear", None, cost, labels=labels(c)),))


def check_term_count(count: int, holder: str) -> None:
    if count > MOST_TERMS:
        raise TooManyTerms(f"{holder} may hold at most {MOST_TERMS:,} terms, and this has {count:,}. {FEWER_TERMS}")


@contextmanager
def _naming(kind: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"in lpmodel.{kind}: {error}") from None


def _objective(kind: str, A: Any, b: Any, weights: Any, sigma: Any, p: float, **details: float) -> Objective:
    indexes = [labels(A, 1)] if A is not None else [labels(b), labels(weights), labels(sigma)]
    index = next((index for index in indexes if index is not None), None)
    if A is None:
        b, weights, sigma = (part.compute() if inputs.is_dask(part) else part for part in (b, weights, sigma))
    A, b, weights, sigma = align_rows(A, b, weights, sigma)
    given = {"b": b, "weights": weights, "sigma": sigma}
    arrays = {name: inputs.real_array(part, name) for name, part in given.items() if part is not None or name == "b"}
    if A is None:
        m = next((array.shape[0] for array in arrays.values() if array.ndim), 1)
        unit = "coefficient"
    else:
        A = inputs.matrix(A, "A")
        m = A.shape[0]
        unit = "row of A"
    if m == 0:
        raise InputError("it has no rows")
    checked = {
        name: _own(inputs.vector(array, name, m, unit))
        if array.ndim
        else float(inputs.vector(array, name, 1, unit, broadcast=True)[0])
        for name, array in arrays.items()
    }
    row_scale(checked.get("weights"), checked.get("sigma"), m, p)
    summand = Summand(kind, A, checked["b"], p, checked.get("weights"), checked.get("sigma"), labels=index, **details)
    return Objective((summand,))


def _own(vector: PerRow) -> PerRow:
    """A copy that later changes to the caller's array cannot reach."""
    if isinstance(vector, np.ndarray):
        vector = np.array(vector)
    return vector


def _number(value: Any, name: str, infinite: bool = False) -> float:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, int) and abs(value) > sys.float_info.max:
        raise InputError(f"{name} is too large for double precision")
    if not inputs.is_number(value) or np.isnan(float(value)) or (np.isinf(float(value)) and not infinite):
        raise InputError(f"{name} must be one {'' if infinite else 'finite '}number, not {value!r:.60}")
    return float(value)
