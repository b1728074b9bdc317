"""Check the shapes of many fits, and read the data of a few of them at a time."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from . import inputs
from .alignment import labels, warn_if_reordered, warn_of_reordered_columns
from .checking import Fit, check_coefficient_terms, check_quantile, row_scale
from .problem import Constraint

# For each leading axis, the positions of some fits along it.
Index = tuple[np.ndarray, ...]


class Stack(NamedTuple):
    """An argument with as many leading axes as the batch. They have length 1 where the fits share its values."""

    array: Any
    leading: int

    @property
    def varies(self) -> bool:
        return any(length > 1 for length in self.array.shape[: self.leading])

    def keys(self, index: Index) -> np.ndarray:
        """Equal for the fits that share their values."""
        return np.ravel_multi_index(self._own(index), self.array.shape[: self.leading])

    def take(self, index: Index) -> np.ndarray:
        """In float64 for these fits, with NaN for masked values. What all fits share is given once."""
        values = self.array[self._own(index)] if self.varies else self.array[(0,) * (self.leading - 1)]
        return _filled(values)

    def of_one(self, place: tuple[int, ...]) -> Any:
        """The same for one fit, but as it is stored."""
        values = self.array[tuple(min(i, length - 1) for i, length in zip(place, self.array.shape, strict=False))]
        return _filled(values) if isinstance(values, np.ma.MaskedArray) else values

    def _own(self, index: Index) -> Index:
        return tuple(i if length > 1 else 0 * i for i, length in zip(index, self.array.shape, strict=False))


class CoefficientTerms(NamedTuple):
    """What all fits of a batch have in common, as in `Fit`."""

    ridge: np.ndarray | None
    lower: np.ndarray
    upper: np.ndarray
    constraints: tuple[Constraint, ...]


class Batch(NamedTuple):
    """`shape` has at least one axis. A sparse `A` is shared by all fits, and has no leading axes."""

    shape: tuple[int, ...]
    A: Stack
    b: Stack
    p: Stack
    quantile: Stack
    weights: Stack | None
    sigma: Stack | None
    limits: CoefficientTerms

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def stacks(self) -> dict[str, Stack]:
        return {name: value for name, value in self._asdict().items() if isinstance(value, Stack) and value.leading}

    def fit(self, place: tuple[int, ...]) -> Fit | None:
        """One fit with its values checked, but for those of A; None if no row has any weight."""
        A = self.A.of_one(place) if self.A.leading else self.A.array
        b = self.b.of_one(place)
        weights, sigma = (None if stack is None else stack.of_one(place) for stack in (self.weights, self.sigma))
        if weights is not None and (idle := weights == 0).any():
            if idle.all():
                return None
            A = _without_idle_gaps(A, idle)
            b = np.where(idle, 0.0, b)
            sigma = None if sigma is None else np.where(idle, 1.0, sigma)
        m = A.shape[0]
        p = float(self.p.of_one(place))
        quantile = float(self.quantile.of_one(place))
        return Fit(A, inputs.vector(b, "b", m, "row of A"), p, quantile, row_scale(weights, sigma, m, p), *self.limits)


def _filled(values: Any) -> np.ndarray:
    return np.ma.filled(values.astype(np.float64, copy=False), np.nan)


def _without_idle_gaps(A: Any, idle: np.ndarray) -> Any:
    """A, or a copy with zeros in the idle rows if those hold anything that is not finite."""
    if inputs.is_sparse(A):
        gaps = np.repeat(idle, np.diff(A.indptr)) & ~np.isfinite(A.data)
        return type(A)((np.where(gaps, 0.0, A.data), A.indices, A.indptr), shape=A.shape) if gaps.any() else A
    return A if np.isfinite(A[idle]).all() else np.where(idle[:, None], 0.0, A)


def check_batch(
    A: Any, b: Any, p: Any, weights: Any, sigma: Any, quantile: Any, ridge: Any, bounds: Any, constraints: Any
) -> tuple[Batch, tuple[int, ...]]:
    """The batch, and the leading shape that the user sees. The values of the rows are checked as they are read."""
    per_row = b, weights, sigma
    warn_if_reordered("Rows", labels(A), *(labels(value, -1) for value in per_row))
    frames = [value for value in per_row if labels(value, 1) is not None]
    warn_if_reordered("Fits", *map(labels, (*frames, p, quantile)))
    warn_of_reordered_columns(A, ridge, bounds)
    A = inputs.matrix(A, "A") if inputs.is_sparse(A) else _array(A, "A")
    A = A[:, None] if A.ndim == 1 else A
    if A.ndim < 2 or 0 in A.shape[-2:]:
        raise InputError(f"A must have the shape (..., m, n) with at least one row and column, not {A.shape}")
    m, n = A.shape[-2:]
    limits = CoefficientTerms(*check_coefficient_terms(n, ridge, bounds, constraints))
    given = {"A": (A, 2), "b": (_per_row(b, "b", m, spread=False), 1)}
    given |= {"p": (_powers(p), 0), "quantile": (_quantiles(quantile, ends=limits.ridge is not None), 0)}
    for name, value in (("weights", weights), ("sigma", sigma)):
        given |= {} if value is None else {name: (_per_row(value, name, m, spread=True), 1)}
    shapes = {name: array.shape[: array.ndim - own] for name, (array, own) in given.items()}
    try:
        shape = np.broadcast_shapes(*shapes.values())
    except ValueError:
        listed = ", ".join(f"{name} has {leading}" for name, leading in shapes.items() if leading)
        raise InputError(f"the leading axes, which number the fits, do not broadcast: {listed}") from None
    stacks = {name: _stack(array, own, max(len(shape), 1)) for name, (array, own) in given.items()}
    A, b, p, quantile = (stacks[name] for name in ("A", "b", "p", "quantile"))
    return Batch(shape or (1,), A, b, p, quantile, stacks.get("weights"), stacks.get("sigma"), limits), shape


def _array(value: Any, name: str) -> Any:
    """Masks stay, since they may cover rows of weight zero."""
    value = inputs.with_masks(value)
    if isinstance(value, np.ma.MaskedArray):
        inputs.real_array(value.data, name)
        return value
    if not inputs.is_dask(value):
        return inputs.real_array(value, name)
    from .dask_inputs import as_known_array

    return inputs.real_array(as_known_array(value), name)


def _per_row(value: Any, name: str, m: int, spread: bool) -> Any:
    array = _array(value, name)
    if spread and array.shape[-1:] in ((), (1,)):
        # Broadcasting would drop a mask.
        array = array.map_blocks(_filled, meta=np.zeros(0)) if inputs.is_dask(array) else _filled(array)
        return np.broadcast_to(array, (*array.shape[:-1], m))
    if array.shape[-1:] != (m,):
        hint = "; put the fits on the leading axes, as with .T" if array.shape[:1] == (m,) else ""
        raise InputError(f"the last axis of {name} must have one value per row of A ({m}), not {array.shape}{hint}")
    return array


def _numbers(value: Any, name: str) -> np.ndarray:
    array = inputs.real_array(value.compute() if inputs.is_dask(value) else value, name)
    if array.dtype.kind == "b":
        raise InputError(f"{name} must hold real numbers, not True or False")
    return array


def _powers(p: Any) -> np.ndarray:
    if isinstance(p, list | tuple) and any(isinstance(item, str) for item in p):
        p = [inputs.power(item) for item in p]
    powers = _numbers(p if isinstance(p, list | tuple) or np.ndim(p) else inputs.power(p), "p")
    if powers.size:
        inputs.power(float(powers.min()))
    return powers


def _quantiles(quantile: Any, ends: bool) -> np.ndarray:
    quantiles = _numbers(quantile, "quantile")
    for extreme in (quantiles.min(), quantiles.max()) if quantiles.size else ():
        check_quantile(float(extreme), ends)
    return quantiles


def _stack(array: Any, own: int, leading: int) -> Stack:
    if inputs.is_sparse(array):
        return Stack(array, 0)
    array = array[(None,) * (leading + own - array.ndim)]
    if isinstance(array, np.ndarray) and not isinstance(array, np.ma.MaskedArray):
        array = array[tuple(slice(None) if stride else slice(1) for stride in array.strides[:leading])]
    return Stack(array, leading)
