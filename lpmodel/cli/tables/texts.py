"""A column of text, held by pyarrow so that millions of cells cost no Python objects."""

from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .cells import MISSING

_PLAINLY_MISSING = MISSING | {text.upper() for text in MISSING} | {"NaN", "NaT"}
# Converting fewer cells takes about as long as starting threads.
_WORTH_THREADS = 50_000
# Arrow copies a whole column to take rows from it, which slices avoid.
_FEW_ROWS = 20
_BEGINS_WORD = ~np.isin(np.arange(256), list(b"-0123456789"))


def to_arrow(values: Sequence[str] | np.ndarray) -> pa.Array:
    """Texts or numbers as an Arrow array. `pyarrow.array` would first import pandas, which outlasts a small fit."""
    if isinstance(values, np.ndarray):
        return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), [None, pa.py_buffer(values)])
    encoded = [text.encode("utf-8", "replace") for text in values]
    offsets = np.cumsum([0, *map(len, encoded)], dtype=np.int64)
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(b"".join(encoded))]
    return pa.Array.from_buffers(pa.large_string(), len(encoded), buffers).cast(pa.string())


def to_numpy(values: pa.ChunkedArray, dtype: type, out: np.ndarray | None = None) -> np.ndarray:
    """Numbers or truth values without nulls, likewise without pandas. One chunk is converted at a time."""
    kind, start = pa.from_numpy_dtype(np.uint8 if dtype is bool else dtype), 0
    out = np.empty(len(values), dtype) if out is None else out
    for chunk in filter(len, values.chunks):
        plain = chunk.cast(kind)
        out[start : start + len(chunk)] = np.frombuffer(
            plain.buffers()[1], dtype, len(plain), plain.offset * out.itemsize
        )
        start += len(chunk)
    return out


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
        if isinstance(rows, slice):
            return Texts(self.array[rows])
        if len(rows) <= _FEW_ROWS:
            return Texts.of(chunk for row in rows.tolist() for chunk in self.array[row : row + 1].chunks)
        return Texts(self.array.take(to_arrow(rows)))

    def tolist(self) -> list[str]:
        return self.array.to_pylist()

    def matching(self, pattern: str) -> np.ndarray:
        return to_numpy(pc.match_substring_regex(self.array, pattern), bool)

    def words(self) -> np.ndarray:
        """The rows that do not begin as numbers do. Looking at one byte each spares a pattern all the others."""
        found = [np.empty(0, dtype=bool)]
        for chunk in filter(len, self.array.chunks):
            _, offsets, data = chunk.buffers()
            ends = np.frombuffer(offsets, np.int32, len(chunk) + 1, 4 * chunk.offset)
            is_word = ends[:-1] == ends[1:]
            if not is_word.all():
                is_word |= _BEGINS_WORD[np.frombuffer(data, np.uint8).take(ends[:-1], mode="clip")]
            found.append(is_word)
        return np.flatnonzero(np.concatenate(found))

    def among(self, texts: Iterable[str]) -> np.ndarray:
        return to_numpy(pc.is_in(self.array, to_arrow(list(texts))), bool)

    def replaced(self, old: str, new: str) -> "Texts":
        return Texts(pc.replace_substring(self.array, old, new))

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
        values, cores = np.empty(len(self)), pa.cpu_count() if len(self) >= _WORTH_THREADS else 1
        shares = [slice(*ends) for ends in pairwise(len(self) * core // cores for core in range(cores + 1))]

        def convert(share: slice) -> None:
            to_numpy(self.array[share], np.float64, values[share])

        try:
            with ThreadPoolExecutor(cores) as threads:
                list((threads.map if cores > 1 else map)(convert, shares))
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
