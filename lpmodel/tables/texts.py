"""A column of text, held by pyarrow so that millions of cells cost no Python objects."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .cells import MISSING

_PLAINLY_MISSING = MISSING | {text.upper() for text in MISSING} | {"NaN", "NaT"}


def to_arrow(values: Sequence[str] | np.ndarray) -> pa.Array:
    """Texts or numbers as an Arrow array. `pyarrow.array` would first import pandas, which outlasts a small fit."""
    if isinstance(values, np.ndarray):
        return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), [None, pa.py_buffer(values)])
    encoded = [text.encode("utf-8", "replace") for text in values]
    offsets = np.cumsum([0, *map(len, encoded)], dtype=np.int64)
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(b"".join(encoded))]
    return pa.Array.from_buffers(pa.large_string(), len(encoded), buffers).cast(pa.string())


def to_numpy(values: pa.ChunkedArray, dtype: type) -> np.ndarray:
    """Numbers or truth values without nulls, likewise without pandas."""
    chunks = values.cast(pa.from_numpy_dtype(np.uint8 if dtype is bool else dtype)).chunks
    return np.concatenate([np.empty(0, dtype), *(np.from_dlpack(chunk).view(dtype) for chunk in chunks)])


def release_memory() -> None:
    """Give back the memory of texts that are gone, which Arrow would keep and NumPy cannot use."""
    pa.default_memory_pool().release_unused()


@dataclass(frozen=True)
class Texts:
    """Has the part of a NumPy array's interface that tables use. Patterns are in RE2's syntax."""

    array: pa.ChunkedArray

    @classmethod
    def of(cls, chunks: Iterable[pa.Array]) -> "Texts":
        return cls(pa.chunked_array(list(chunks), pa.string()))

    def __len__(self) -> int:
        return len(self.array)

    def __getitem__(self, rows: slice | np.ndarray) -> "Texts":
        """A slice, or the rows at some positions."""
        return Texts(self.array[rows] if isinstance(rows, slice) else self.array.take(to_arrow(rows)))

    def tolist(self) -> list[str]:
        return self.array.to_pylist()

    def matching(self, pattern: str) -> np.ndarray:
        return to_numpy(pc.match_substring_regex(self.array, pattern), bool)

    def among(self, texts: Iterable[str]) -> np.ndarray:
        return to_numpy(pc.is_in(self.array, to_arrow(list(texts))), bool)

    def replaced(self, pattern: str, replacement: str) -> "Texts":
        return Texts(pc.replace_substring_regex(self.array, pattern, replacement))

    def present(self, more_missing: Sequence[str]) -> tuple[np.ndarray, "Texts"]:
        """The rows that are not plainly missing, and their texts without spaces round them."""
        trimmed = Texts(pc.ascii_trim(self.array, " "))
        rows = np.flatnonzero(~trimmed.among(_PLAINLY_MISSING.union(more_missing)))
        return rows, trimmed if len(rows) == len(self) else trimmed[rows]

    def distinct(self) -> tuple[list[str], np.ndarray]:
        """The distinct texts in order of appearance, and each row's position among them."""
        texts = pc.unique(self.array)
        return texts.to_pylist(), to_numpy(pc.index_in(self.array, texts), np.int64)

    def floats(self) -> np.ndarray | None:
        """The values, if every text is a finite number as programs write them."""
        try:
            values = to_numpy(self.array, np.float64)
        except pa.ArrowInvalid:
            return None
        return values if np.isfinite(values).all() else None

    def moments(self, zoned: bool) -> np.ndarray | None:
        """The values, if every text is a date in ISO 8601; in UTC if `zoned`."""
        try:
            stamps = self.array.cast(pa.timestamp("us", "UTC" if zoned else None))
        except pa.ArrowInvalid:
            return None
        return to_numpy(stamps, np.int64).view("datetime64[us]")


# Workbooks give arrays of objects, and Parquet files also arrays of numbers and of dates.
Cells = Texts | np.ndarray


def distinct(cells: Cells) -> tuple[list, np.ndarray]:
    """The distinct cells in order of appearance, and each row's position among them."""
    if isinstance(cells, Texts):
        return cells.distinct()
    position_of: dict = {}
    positions = [position_of.setdefault(cell if cell == cell else None, len(position_of)) for cell in cells.tolist()]
    return list(position_of), np.array(positions, dtype=int)
