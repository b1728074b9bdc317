"""The first pass over a design: the lengths of its columns and their Gram matrix. It also finds what is not finite."""

from functools import cached_property

import numpy as np

from ...problem import inputs
from ...problem.kinds import DesignMatrix, Vector
from ...problem.losses import Norm
from .blocks import Block, Map
from .matrices import SAFE, column_maxima, inverse, lengths, powers_of_two
from .rows import Rows
from .sums import Largest


class Columns:
    """`norms` holds the lengths. `product` is Aᵀb/norms and `b_norm` is ‖b‖, if there is a b; all with row scales.

    Without `with_gram`, the Gram matrix is left until it is asked for.
    """

    product: np.ndarray | None = None

    def __init__(self, A: DesignMatrix, rows: Rows, b: Vector | None, with_gram: bool, name: str = "A") -> None:
        self._A = A
        self._rows = rows
        self._b = b
        self._name = name
        if with_gram:
            self._correlation = self._measure()
        else:
            norms, b_norm = rows.sweep(_lengths, read=[self._b])
            if not np.isfinite(norms).all():
                inputs.require_finite(A, name)
            self.norms = np.hypot.reduce(norms)
            self.b_norm = float(b_norm.value)
        self.in_range = bool(self.norms[self.norms > 0].min(initial=1.0) > 1 / SAFE and self.norms.max() < SAFE)

    def gram_at(self, factors: np.ndarray | float) -> np.ndarray:
        """The Gram matrix of the columns times `factors`."""
        sizes = factors * self.norms
        return self._correlation * sizes * sizes[:, None]

    @cached_property
    def _correlation(self) -> np.ndarray:
        return self._measure()

    def _measure(self) -> np.ndarray:
        gram, product, b_norm = self._rows.sweep(_normal_equations, read=[self._b])
        squares = gram.diagonal()
        units = np.ones(len(gram))
        # The Gram matrix skips rows of zero weight, so what is not finite there shows only in the product.
        if not (SAFE**-2 < squares.min() <= squares.max() < SAFE**2 and np.isfinite(product).all()):
            inputs.require_finite(self._A, self._name)
            units = powers_of_two(self._rows.sweep(_maxima).value)
            if not (1 / SAFE < units.min() <= units.max() < SAFE**0.5 and np.isfinite(gram).all()):
                gram, product, b_norm = self._rows.transformed(Map.of(np.diag(1 / units))).sweep(
                    _normal_equations, read=[self._b]
                )
            else:
                units = np.ones(len(gram))
        length = np.sqrt(gram.diagonal())
        self.norms = length * units
        self.b_norm = float(b_norm.value)
        factors = inverse(length)
        self.product = product * factors if SAFE**-2 < self.b_norm < SAFE**2 and np.isfinite(product).all() else None
        return gram * factors * factors[:, None]


def _normal_equations(block: Block, b: np.ndarray | None) -> tuple:
    values = np.zeros(block.size) if b is None else block.scaled(b)
    return block.gram(), block.tdot(values), Norm.of(values, 2.0)


def _lengths(block: Block, b: np.ndarray | None) -> tuple[list[np.ndarray], Norm]:
    return [lengths(block.scaled_entries(), axis=0)], Norm.of(np.zeros(1) if b is None else block.scaled(b), 2.0)


def _maxima(block: Block) -> Largest[np.ndarray]:
    return Largest(column_maxima(block.scaled_entries()))
