"""Turn what users pass into arrays and numbers, or say what is wrong with it."""

import numbers
import sys
from contextlib import suppress
from typing import Any, TypeGuard

import numpy as np

from ..errors import InputError
from .kinds import Implicit, SparseMatrix

_KIND_NAMES = {"c": "complex numbers", "U": "text", "S": "text", "T": "text", "M": "dates", "m": "durations"}
_SCAN_VALUES = 1 << 20
# What belongs to the coefficients is small, and is wanted in this process.
_PER_COEFFICIENT = ("coefficient", "column of A")


def is_sparse(value: object) -> TypeGuard[SparseMatrix]:
    sparse = sys.modules.get("scipy.sparse")
    return sparse is not None and not isinstance(value, np.ndarray) and bool(sparse.issparse(value))


def is_dask(value: object) -> bool:
    """An xarray object has Dask's methods also when it is in memory, and then has no graph."""
    if not hasattr(value, "__dask_graph__"):
        return False
    return not _is_xarray(value) or value.__dask_graph__() is not None


def _is_xarray(value: object) -> bool:
    return hasattr(type(value), "dims")


def is_number(value: Any) -> bool:
    return type(value) in (float, int) or (isinstance(value, numbers.Real) and not isinstance(value, bool))


def power(p: Any) -> float:
    """p as a float in [1, inf]."""
    if isinstance(p, str) and p.strip().lower() in ("inf", "infinity", "∞"):
        return np.inf
    if isinstance(p, np.ndarray) and p.ndim == 0:
        p = p.item()
    if not is_number(p):
        hint = '; LpRegressor takes p="auto"' if isinstance(p, str) and p == "auto" else ""
        raise InputError(f'p must be a real number of at least 1, or "inf", not {p!r}{hint}')
    try:
        value = float(p)
    except OverflowError:
        raise InputError('p is too large for double precision; pass "inf"') from None
    if not value >= 1:
        raise InputError(f"p must be at least 1, not {p}")
    return value


def positive(value: Any, name: str) -> float:
    if not is_number(value) or not float(value) > 0:
        raise InputError(f"{name} must be a positive number, not {value!r}")
    return float(value)


def count(value: Any, name: str) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < 0:
        raise InputError(f"{name} must be a whole number of at least 0, not {value!r}")
    return int(value)


def with_masks(value: Any) -> Any:
    """Nested lists of masked arrays as one masked array, since NumPy would drop the masks; else the value itself."""
    if not isinstance(value, list | tuple) or not any(
        issubclass(kind, list | tuple | np.ma.MaskedArray) for kind in set(map(type, value))
    ):
        return value
    parts = [with_masks(part) for part in value]
    if not any(isinstance(part, np.ma.MaskedArray) for part in parts):
        return value
    with suppress(ValueError):  # ragged, which is refused later
        return np.ma.stack(parts)
    return value


def real_array(value: Any, name: str) -> Any:
    """A NumPy (or Dask) array of a real dtype, with no copy where `value` already is one.

    Only its chunks tell whether a Dask array is masked, so that is left to whatever first reads them.
    """
    if type(value) is np.ndarray and value.dtype.kind == "f":
        return value
    value = with_masks(value)
    if is_dask(value) and _is_xarray(value):
        value = value.data
    if isinstance(value, np.ma.MaskedArray):
        refuse_masked(value, name)
        value = value.data
    if is_sparse(value):
        value = value.toarray()
    try:
        array = value if isinstance(value, np.memmap) or is_dask(value) else np.asarray(value)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is not a rectangular array of numbers: {error}") from None
    if array.dtype.kind == "O" and not is_dask(array):
        return _from_objects(array, name)
    _require_real(array.dtype, name)
    return array


def _require_real(dtype: np.dtype, name: str) -> None:
    if dtype.kind not in "fiub":
        raise InputError(f"{name} must hold real numbers, not {_KIND_NAMES.get(dtype.kind, dtype)}")


def _from_objects(array: np.ndarray, name: str) -> np.ndarray:
    """Mixed data frames arrive as objects. `astype` would also parse text, so look at the types first."""
    kinds = set(map(type, array.flat))
    pandas = sys.modules.get("pandas")
    if pandas is not None and type(pandas.NA) in kinds:  # a missing value, like NaN
        missing = np.fromiter((item is pandas.NA for item in array.flat), bool, array.size).reshape(array.shape)
        return _from_objects(np.where(missing, np.nan, array), name)
    strange = {kind for kind in kinds if not issubclass(kind, numbers.Real | np.bool_) and kind.__name__ != "Decimal"}
    for position, item in enumerate(array.flat if strange else ()):
        if type(item) in strange:
            places = zip(("row", "column"), np.unravel_index(position, array.shape), strict=False)
            where = " in " * (array.ndim > 0) + ", ".join(f"{kind} {number}" for kind, number in places)
            raise InputError(f"{name} must hold real numbers, but has {item!r:.60}{where}")
    try:
        return array.astype(np.float64)
    except OverflowError:
        raise InputError(f"{name} has a number too large for double precision") from None


def matrix(value: Any, name: str, allow_no_rows: bool = False) -> Any:
    """A two-dimensional dense, CSR, Dask or implicit matrix. One dimension means one column."""
    if isinstance(value, Implicit):
        return value
    if is_sparse(value):
        _require_real(value.dtype, name)
    else:
        value = real_array(value, name)
    if value.ndim == 1:
        value = value.reshape((value.shape[0], 1))
    if value.ndim != 2:
        raise InputError(f"{name} must have one or two dimensions, not shape {value.shape}")
    if value.shape[1] == 0 or (value.shape[0] == 0 and not allow_no_rows):
        raise InputError(f"{name} is empty: its shape is {value.shape}")
    if is_sparse(value):
        value = sys.modules["scipy.sparse"].csr_array(value, dtype=np.float64)
        if not value.has_canonical_format:
            value = value.copy()
            value.sum_duplicates()
    return value


def _one_per(array: Any, name: str, length: int, unit: str, broadcast: bool) -> Any:
    if is_dask(array) and (unit in _PER_COEFFICIENT or (broadcast and array.shape in ((), (1,)))):
        array = real_array(array.compute(), name)
    if broadcast and array.shape in ((), (1,)):
        return np.full(length, array.item(), dtype=np.float64)
    if array.ndim == 2 and array.shape[1] == 1:
        array = array[:, 0]
    if array.shape != (length,):
        raise InputError(f"{name} must have one value per {unit} ({length}), but has shape {array.shape}")
    return array.astype(np.float64) if is_dask(array) else np.ascontiguousarray(array, dtype=np.float64)


def vector(value: Any, name: str, length: int, unit: str, broadcast: bool = False) -> Any:
    """A finite float64 vector with one value per `unit`."""
    is_ready = type(value) is np.ndarray and value.dtype == np.float64 and value.shape == (length,)
    if is_ready and length <= _SCAN_VALUES and np.count_nonzero(np.isfinite(value)) == length:
        return np.ascontiguousarray(value)
    array = _one_per(real_array(value, name), name, length, unit, broadcast)
    require_finite(array, name)
    # Arithmetic on masked arrays hides overflow, even where nothing is masked.
    return array.map_blocks(np.ma.filled, np.nan, meta=np.zeros(0)) if is_dask(array) else array


def limits(value: Any, name: str, length: int, unit: str, absent: float) -> np.ndarray:
    """Like `vector`, but infinite values are allowed and None means no limit."""
    if isinstance(value, list | tuple):
        value = [absent if item is None else item for item in value]
    array = _one_per(real_array(absent if value is None else value, name), name, length, unit, broadcast=True)
    if np.isnan(array).any():
        raise InputError(f"{name} is NaN for {unit} {int(np.isnan(array).argmax())}")
    return array


def refuse_where(bad: Any, complaint: str, first_row: int = 0) -> None:
    """Raise, naming the first row in which `bad` is true."""
    if bad.any():
        rows = bad.any(axis=tuple(range(1, bad.ndim))) if bad.ndim > 1 else bad
        raise InputError(f"{complaint} in row {first_row + int(rows.argmax())}")


def refuse_masked(array: Any, name: str, first_row: int = 0) -> None:
    """Raise, naming the first row that holds a masked value."""
    if is_dask(array):
        refuse_where(array.map_blocks(_mask, meta=np.zeros((0,) * array.ndim, bool)), f"{name} has a masked value")
    elif isinstance(array, np.ma.MaskedArray):
        refuse_where(np.ma.getmaskarray(array), f"{name} has a masked value", first_row)


def _mask(chunk: Any) -> np.ndarray:
    return np.broadcast_to(np.ma.getmask(chunk), chunk.shape)


def require_finite(array: Any, name: str) -> None:
    """Raise, naming the first row that holds NaN or an infinity, or in a Dask array a masked value."""
    complaint = f"{name} has NaN or infinity"
    if isinstance(array, Implicit):
        return
    if is_sparse(array):
        bad = ~np.isfinite(array.data)
        if bad.any():
            raise InputError(f"{complaint} in row {int(np.searchsorted(array.indptr, bad.argmax(), 'right')) - 1}")
    elif is_dask(array):
        chunks = (array.chunks[0], *[(1,) * count for count in array.numblocks[1:]])
        bad = array.map_blocks(_unusable_rows, chunks=chunks, meta=np.zeros((0,) * array.ndim, bool))
        if bad.any():
            refuse_masked(array, name)
            refuse_where(bad, complaint)
    elif array.size:
        step = max(1, _SCAN_VALUES * len(array) // array.size)
        for start in range(0, len(array), step):
            finite = np.isfinite(array[start : start + step])
            if np.count_nonzero(finite) < finite.size:
                refuse_where(~finite, complaint, start)


def _unusable_rows(chunk: Any) -> np.ndarray:
    """Which rows of a dense, masked or sparse chunk hold anything but finite numbers, in as many dimensions."""
    if is_sparse(chunk):
        entries = sys.modules["scipy.sparse"].coo_array(chunk)
        bad = np.zeros((chunk.shape[0], 1), bool)
        bad[entries.row[~np.isfinite(entries.data)]] = True
        return bad
    bad = np.ma.getmaskarray(chunk) | ~np.isfinite(np.ma.getdata(chunk))
    return bad.any(axis=tuple(range(1, bad.ndim)), keepdims=True)
