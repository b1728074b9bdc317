"""Vectors of the form Σ block @ symbol + offset, where dense data stays dense and is copied as little as possible."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import scipy.sparse as sp

Block: TypeAlias = np.ndarray | sp.sparray

# A matrix is held dense from this share of stored entries.
_DENSE = 0.25
# Two numbers that differ by no more than this, relatively, are one number computed in two ways.
ROUNDING = 8 * np.finfo(np.float64).eps


@dataclass(frozen=True, eq=False)
class Affine:
    """Σ blocks[symbol] @ symbol + offset. A symbol is an unknown vector, named by an int, or a convex `Piece`."""

    blocks: Mapping[Hashable, Block]
    offset: np.ndarray

    @classmethod
    def of(cls, symbol: Hashable, size: int) -> "Affine":
        return cls({symbol: sp.eye_array(size, format="csr")}, np.zeros(size))

    @classmethod
    def constant(cls, values: np.ndarray) -> "Affine":
        return cls({}, values)

    def __len__(self) -> int:
        return len(self.offset)

    def __add__(self, other: "Affine") -> "Affine":
        return total([self, other])

    def __neg__(self) -> "Affine":
        return self.times(-1.0)

    def __sub__(self, other: "Affine") -> "Affine":
        return self + -other

    def shifted(self, amounts: np.ndarray | float) -> "Affine":
        return Affine(self.blocks, self.offset + amounts)

    def without(self, symbol: Hashable) -> "Affine":
        return Affine({key: block for key, block in self.blocks.items() if key != symbol}, self.offset)

    def times(self, factors: np.ndarray | float) -> "Affine":
        """Entry by entry."""
        if np.all(factors == 1):
            return self
        return Affine({key: _scaled(block, factors) for key, block in self.blocks.items()}, factors * self.offset)

    def take(self, rows: np.ndarray) -> "Affine":
        if len(rows) == len(self) and np.array_equal(rows, np.arange(len(self))):
            return self
        return Affine({key: _by_rows(block)[rows] for key, block in self.blocks.items()}, self.offset[rows])

    def mapped(self, matrix: Block) -> "Affine":
        """matrix @ self."""
        offset = matrix @ self.offset if self.offset.any() else np.zeros(matrix.shape[0])
        return Affine({key: _chain(matrix, block) for key, block in self.blocks.items()}, offset)


def dense(block: Block) -> np.ndarray:
    return block if isinstance(block, np.ndarray) else block.toarray()


def _by_rows(block: Block) -> Block:
    return block if isinstance(block, np.ndarray) else block.tocsr()


def _scaled(block: Block, factors: np.ndarray | float) -> Block:
    if not isinstance(factors, np.ndarray):
        return block * factors
    if isinstance(block, np.ndarray):
        return block * factors[:, None]
    scaled = block.tocsr(copy=True)
    scaled.data *= np.repeat(factors, np.diff(scaled.indptr))
    return scaled


def _stored(block: Block) -> int:
    return block.size if isinstance(block, np.ndarray) else block.nnz


def _is_identity(block: Block) -> bool:
    if isinstance(block, np.ndarray) or not block.shape[0] == block.shape[1] == block.nnz:
        return False
    return bool((block.diagonal() == 1).all())


def _chain(outer: Block, inner: Block) -> Block:
    """outer @ inner, kept sparse where a dense product would be mostly zeros."""
    if _is_identity(inner):
        return outer
    if _stored(outer) < _DENSE * outer.shape[0]:
        inner = sp.csr_array(inner)
    if _stored(inner) < _DENSE * inner.shape[1]:
        outer = sp.csr_array(outer)
    return _by_rows(outer) @ _by_rows(inner)


def total(parts: Sequence[Affine]) -> Affine:
    blocks: dict[Hashable, Block] = {}
    for part in parts:
        for key, block in part.blocks.items():
            blocks[key] = blocks[key] + block if key in blocks else block
    return Affine(blocks, sum((part.offset for part in parts[1:]), parts[0].offset))


def stack(parts: Sequence[Affine]) -> Affine:
    """End to end."""
    placed: dict[Hashable, list[tuple[int, int, Block]]] = {}
    rows = 0
    for part in parts:
        for key, block in part.blocks.items():
            placed.setdefault(key, []).append((rows, 0, block))
        rows += len(part)
    blocks = {key: _mosaic(tiles, (rows, tiles[0][2].shape[1])) for key, tiles in placed.items()}
    return Affine(blocks, np.concatenate([part.offset for part in parts]))


def _mosaic(tiles: list[tuple[int, int, Block]], shape: tuple[int, int]) -> Block:
    """Blocks that do not overlap, each at its first row and column: dense, unless most of it would be zeros."""
    if sum(_stored(block) for _, _, block in tiles) >= _DENSE * shape[0] * shape[1]:
        if len(tiles) == 1 and isinstance(tiles[0][2], np.ndarray) and tiles[0][2].shape == shape:
            return tiles[0][2]
        matrix = np.zeros(shape)
        for row, column, block in tiles:
            height, width = block.shape
            matrix[row : row + height, column : column + width] = dense(block)
        return matrix
    if not tiles:
        return sp.coo_array(shape)
    found = [(row, column, *entries(block)) for row, column, block in tiles]
    rows, columns, values = map(
        np.concatenate, zip(*((row + i, column + j, data) for row, column, i, j, data in found), strict=True)
    )
    return sp.coo_array((values, (rows, columns)), shape=shape)


def entries(block: Block) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rows, columns and values of the entries that are not zero."""
    if isinstance(block, np.ndarray):
        rows, columns = np.nonzero(block)
        return rows, columns, block[rows, columns]
    if block.format == "csr":
        rows, columns = np.repeat(np.arange(block.shape[0]), np.diff(block.indptr)), block.indices
    else:
        block = block.tocoo()
        rows, columns = block.coords
    kept = block.data != 0
    return rows[kept], columns[kept], block.data[kept]


def is_coordinatewise(blocks: Iterable[Block], rows: int) -> bool:
    """Whether no row of these blocks, side by side, has more than one entry."""
    blocks = list(blocks)
    if any(isinstance(block, np.ndarray) and np.count_nonzero(block[:1]) > 1 for block in blocks):
        return False
    counts = np.zeros(rows, dtype=np.intp)
    for block in blocks:
        counts += np.bincount(entries(block)[0], minlength=rows)
    return bool((counts <= 1).all())


def ratios(multiple: Affine, base: Affine) -> np.ndarray | None:
    """k, if each row of `multiple` is k times that of `base` to within rounding."""
    if len(multiple) != len(base) or multiple.blocks.keys() != base.blocks.keys():
        return None
    pairs = [(multiple.blocks[key], block) for key, block in base.blocks.items()]
    pairs.append((multiple.offset[:, None], base.offset[:, None]))
    if all(ours is theirs for ours, theirs in pairs[:-1]) and np.array_equal(multiple.offset, base.offset):
        return np.ones(len(base))
    # The ratio of each row's largest entries has one rounding, where a ratio of sums would have many.
    largest, base_largest = (np.max([_row_maxima(pair[side]) for pair in pairs], axis=0) for side in (0, 1))
    signs = np.sign(sum((ours * theirs).sum(axis=1) for ours, theirs in pairs))
    found = signs * np.divide(largest, base_largest, out=np.zeros(len(base)), where=base_largest > 0)
    for ours, theirs in pairs:
        if not (abs(ours - _scaled(theirs, found)) - ROUNDING * abs(ours)).max() <= 0:
            return None
    return found


def _row_maxima(block: Block) -> np.ndarray:
    return dense(abs(block).max(axis=1)).ravel()


class Columns:
    """Where each unknown lies in the one vector x."""

    def __init__(self, sizes: Mapping[int, int] | Mapping[Hashable, int]) -> None:
        self.places: dict[Hashable, slice] = {}
        self.count = 0
        for key, size in sizes.items():
            self.places[key] = slice(self.count, self.count + size)
            self.count += size

    def matrix(self, affine: Affine) -> Block:
        tiles = [(0, self.places[key].start, block) for key, block in affine.blocks.items()]
        return _by_rows(_mosaic(tiles, (len(affine), self.count)))

    def row(self, scalar: Affine) -> np.ndarray:
        return dense(self.matrix(scalar))[0]
