"""Read the builders' arguments, which may be arrays, mappings or Pyomo components."""

import copy
from collections.abc import Hashable, Iterable, Mapping, Sized
from itertools import islice
from typing import Any, TypeAlias

import numpy as np
import pyomo.environ as pyo
import scipy.sparse as sp
from pyomo.core.base.indexed_component import IndexedComponent
from pyomo.core.expr.numvalue import NumericValue, is_potentially_variable

from ...errors import InputError
from ...memory import require_memory
from ...problem import inputs
from ...problem.kinds import Matrix

Keys: TypeAlias = list[Hashable]

MAX_ROWS = 2_000_000
MAX_ENTRIES = 40_000_000
# Measured bytes per row and per entry of A.
_BYTES_TO_BUILD = 1700, 90
_BYTES_TO_SOLVE = 7700, 370


def require_room(rows: int, entries: int = 0, solving: bool = False) -> None:
    """Refuse a model that is too large to build, or to build and solve with IPOPT."""
    alternative = 'lpmodel.fit with backend="auto" needs little memory beyond A'
    for size, limit, unit in ((rows, MAX_ROWS, "rows"), (entries, MAX_ENTRIES, "non-zero entries")):
        if size > limit:
            raise InputError(f"this Pyomo model would have {size:,} {unit}, and the limit is {limit:,}. {alternative}")
    per_row, per_entry = _BYTES_TO_SOLVE if solving else _BYTES_TO_BUILD
    require_memory((per_row * rows + per_entry * entries) / 8, f"A Pyomo model of {rows:,} rows", alternative)


def is_keyed(value: object) -> bool:
    return isinstance(value, Mapping) or (isinstance(value, IndexedComponent) and value.is_indexed())


def _require_constructed(value: object, name: str) -> None:
    if isinstance(value, IndexedComponent) and not value.is_constructed():
        raise InputError(f"{name} has no data yet. In an AbstractModel, build the block inside a Block's rule")


def keys_of(value: Any, name: str) -> Keys:
    _require_constructed(value, name)
    # Pyomo calls a product of ranges unordered, though it runs through them in order.
    if isinstance(value, IndexedComponent) and not all(part.isordered() for part in value.index_set().subsets()):
        raise InputError(f"{name} is indexed by an unordered Set, so its entries have no positions")
    return list(value.index_set() if isinstance(value, pyo.Param) else value.keys())


def expressions(value: Any, name: str) -> dict[Any, Any]:
    """Numbers or Pyomo expressions, under their own keys or else under 0, 1, 2, …"""
    _require_constructed(value, name)
    if is_keyed(value):
        items = {key: _look_up(value, key, name) for key in keys_of(value, name)}
    elif isinstance(value, Iterable) and not isinstance(value, NumericValue):
        require_room(len(value) if isinstance(value, Sized) else 0)
        column = value[:, 0] if isinstance(value, np.ndarray) and value.shape[1:] == (1,) else value
        items = dict(enumerate(islice(column, MAX_ROWS + 1)))
    else:
        items = {0: value}
    if not items:
        raise InputError(f"{name} is empty")
    require_room(len(items))
    for key, item in items.items():
        if not isinstance(item, NumericValue):
            items[key] = float(inputs.vector(item, f"{name}[{key!r}]", 1, "entry", broadcast=True)[0])
    return items


def _look_up(value: Any, key: Hashable, name: str) -> Any:
    try:
        return value[key]
    except (KeyError, ValueError):
        raise InputError(f"{name} has no value for the index {key!r}") from None


def _by_label(data: Any, axis: int, keys: Keys | None) -> Any:
    """A pandas object in the order of `keys`, if those are its labels. Anything else is matched by position."""
    if keys is None or not hasattr(data, "iloc") or axis >= data.ndim or data.shape[axis] != len(keys):
        return data
    position = {label: i for i, label in enumerate(data.axes[axis])}
    return data.take([position[key] for key in keys], axis=axis) if position.keys() == set(keys) else data


def in_order(value: Any, name: str, keys: Keys, labelled: bool) -> Any:
    """Per-row or per-coefficient data in the order of `keys`. pandas labels count only if the keys are labels too."""
    _require_constructed(value, name)
    if is_keyed(value):
        return [_look_up(value, key, name) for key in keys]
    return _by_label(value, 0, keys if labelled else None)


def table(A: Any, rows: Keys | None, columns: Keys | None) -> tuple[Any, Keys | None, Keys | None]:
    """A by position, with the keys of its rows and columns where it, b or x has any."""
    _require_constructed(A, "A")
    if not is_keyed(A):
        return _by_label(_by_label(A, 0, rows), 1, columns), rows, columns
    width = len(_parts(columns[0])) if columns else 1
    given = [_parts(key) for key in keys_of(A, "A")]
    if any(len(key) <= width for key in given):
        raise InputError("A must be indexed by row and then by column")
    own_rows = dict.fromkeys(_key(key[:-width]) for key in given)
    own_columns = dict.fromkeys(_key(key[-width:]) for key in given)
    rows, columns = rows or list(own_rows), columns or list(own_columns)
    for extra, owner in ((own_rows.keys() - set(rows), "b"), (own_columns.keys() - set(columns), "x")):
        if extra:
            raise InputError(f"A has the index {extra.pop()!r}, which {owner} lacks")
    require_room(len(rows), len(rows) * len(columns))
    return [[_look_up(A, _parts(i) + _parts(j), "A") for j in columns] for i in rows], rows, columns


def _parts(key: Hashable) -> tuple[Hashable, ...]:
    return key if isinstance(key, tuple) else (key,)


def _key(parts: tuple[Hashable, ...]) -> Hashable:
    return parts[0] if len(parts) == 1 else parts


def _as_objects(data: Any) -> np.ndarray | None:
    """The data as an array of objects if it holds a Pyomo object, and otherwise None."""
    if isinstance(data, NumericValue):
        holder = np.empty((), dtype=object)
        holder[()] = data
        return holder
    if isinstance(data, list | tuple) and data and all(isinstance(item, NumericValue | float | int) for item in data):
        # NumPy would mistake a scalar Param, which has a length, for a sequence.
        data = np.fromiter(data, dtype=object)
    elif isinstance(data, list | tuple):
        parts = [_as_objects(item) for item in data]
        if all(part is None for part in parts):
            return None
        filled = [np.asarray(item, dtype=object) if p is None else p for item, p in zip(data, parts, strict=True)]
        return np.stack(filled) if len({part.shape for part in filled}) == 1 else None
    is_objects = isinstance(data, np.ndarray) and data.dtype == object
    return data if is_objects and any(isinstance(item, NumericValue) for item in data.flat) else None


class Data:
    """An argument whose entries may be mutable Params, or expressions of them."""

    def __init__(self, given: Any, name: str) -> None:
        if inputs.is_dask(given):
            raise InputError(f"a Pyomo model holds its data in memory: pass {name}.compute(), or use lpmodel.fit")
        self.symbols = _as_objects(given)
        self._name = name
        self._numbers = given if self.symbols is None else None
        if self.symbols is not None and any(map(is_potentially_variable, self.symbols.flat)):
            raise InputError(f"{name} may hold numbers and Params, but no variables. lp_term takes any residuals")

    def detached(self) -> "Data":
        """A copy that later changes to the caller's array cannot reach, just as they cannot reach the model."""
        return Data(copy.deepcopy(self._numbers) if self.symbols is None else self.symbols.copy(), self._name)

    def current(self) -> Any:
        """The argument with each Param replaced by its present value."""
        if self.symbols is None:
            return self._numbers
        values = [pyo.value(item, exception=False) for item in self.symbols.flat]
        if None in values:
            raise InputError(f"{self._name} holds a Param that has no value yet: give it one with initialize=")
        return np.array(values).reshape(self.symbols.shape)

    def entries(self, count: int, absent: float = 0.0) -> list[Any]:
        """One number or Param for each of `count` places. The values must have been checked."""
        source = self.symbols
        if source is None:
            source = np.asarray(absent if self._numbers is None else inputs.real_array(self._numbers, ""), dtype=float)
        return list(np.broadcast_to(source.ravel(), count).tolist())


def sparse_rows(matrix: Matrix) -> Iterable[tuple[list[int], list[Any]]]:
    """The columns and values of each row's entries, without the zeros of a numeric matrix."""
    if isinstance(matrix, np.ndarray) and matrix.dtype == object:
        columns = list(range(matrix.shape[1]))
        return ((columns, row.tolist()) for row in matrix)
    csr = sp.csr_array(matrix.astype(np.float64, copy=False))
    spans = map(slice, csr.indptr[:-1].tolist(), csr.indptr[1:].tolist())
    return ((csr.indices[span].tolist(), csr.data[span].tolist()) for span in spans)


def count_entries(matrix: Matrix) -> int:
    return int(np.count_nonzero(matrix) if isinstance(matrix, np.ndarray) else matrix.nnz)
