"""The first pass over a design: the lengths of its columns and their Gram matrix. It also finds what is not finite."""

from functools import cached_property

import numpy as np

from ...problem import inputs
from ...problem.kinds import Matrix
from .blocks import Block, Map
from .matrices import inverse, lengths, powers_of_two
from .rows import Rows, Vector
from .sums import Largest, Norm

# Squares and products of numbers in this range neither overflow nor underflow in a sum over the rows.
_SAFE = 1e100


class Columns:
    """`norms` holds the lengths. `product` is Aᵀb/norms and `b_norm` is ‖b‖, if there is a b; all with row scales.

    Without `with_gram`, the Gram matrix is left until it is asked for.
    """

    product: np.ndarray | None = None

    def __init__(self, A: Matrix, rows: Rows, b: Vector | None, with_gram: bool, name: str = "A") -> None:
        self._A, self._rows, self._b, self._name = A, rows, () if b is None else (b,), name
        if with_gram:
            self._correlation = self._measure()
        else:
            norms, b_norm = rows.sweep(_lengths, read=[self._b])
            if not np.isfinite(norms).all():
                inputs.require_finite(A, name)
            self.norms, self.b_norm = np.hypot.reduce(norms), float(b_norm.value)
        self.in_range = bool(self.norms[self.norms > 0].min(initial=1.0) > 1 / _SAFE and self.norms.max() < _SAFE)

    def gram_at(self, factors: np.ndarray | float) -> np.ndarray:
        """The Gram matrix of the columns times `factors`."""
        sizes = factors * self.norms
        return self._correlation * sizes * sizes[:, None]

    @cached_property
    def _correlation(self) -> np.ndarray:
        return self._measure()

    def _measure(self) -> np.ndarray:
        gram, product, b_norm = self._rows.sweep(_normal_equations, read=[self._b])
        squares, units = gram.diagonal(), np.ones(len(gram))
        # The Gram matrix skips rows of zero weight, so what is not finite there shows only in the product.
        if not (_SAFE**-2 < squares.min() <= squares.max() < _SAFE**2 and np.isfinite(product).all()):
            inputs.require_finite(self._A, self._name)
            units = powers_of_two(self._rows.sweep(_maxima).value)
            if not (1 / _SAFE < units.min() <= units.max() < _SAFE**0.5 and np.isfinite(gram).all()):
                gram, product, b_norm = self._rows.transformed(Map.of(np.diag(1 / units))).sweep(
                    _normal_equations, read=[self._b]
                )
            else:
                units = np.ones(len(gram))
        length = np.sqrt(gram.diagonal())
        self.norms, self.b_norm, factors = length * units, float(b_norm.value), inverse(length)
        self.product = product * factors if _SAFE**-2 < self.b_norm < _SAFE**2 and np.isfinite(product).all() else None
        return gram * factors * factors[:, None]


def _normal_equations(block: Block, b: tuple[np.ndarray, ...]) -> tuple:
    values = block.scaled(b[0]) if b else np.zeros(block.size)
    return block.gram(), block.tdot(values), Norm.of(values, 2.0)


def _lengths(block: Block, b: tuple[np.ndarray, ...]) -> tuple[list[np.ndarray], Norm]:
    return [lengths(block.scaled_entries(), axis=0)], Norm.of(block.scaled(b[0]) if b else np.zeros(1), 2.0)


def _maxima(block: Block) -> Largest:
    maxima = abs(block.scaled_entries()).max(axis=0)
    return Largest(maxima if isinstance(maxima, np.ndarray) else maxima.toarray().ravel())
