"""One term's data, ready to be swept."""

import operator
from functools import cached_property

import numpy as np

from ...problem import inputs
from ...problem.kinds import Implicit, Matrix, SparseMatrix, local
from ...problem.problem import Term
from ..linalg.blocks import Block
from ..linalg.columns import Columns
from ..linalg.executors import rows_of
from ..linalg.matrices import without_zeros
from ..linalg.rows import rowless
from ..linalg.sampling import Sample


class TermRows:
    """The rows and per-row vectors on their executor. Problems that differ in the term's factor can share them."""

    def __init__(self, term: Term, with_gram: bool) -> None:
        self.term = term
        self.rows = rows_of(term.A, term.scale)
        self.m = self.rows.m
        self.b = self.rows.adopt(term.b)
        self.loss_data = tuple(self.rows.adopt(values) for values in term.loss.row_data)
        self.columns = Columns(term.A, self.rows, self.b, with_gram, "A" if term.name == "A" else f"A of {term.name}")
        self.entry_roundings = term.A.roundings if isinstance(term.A, Implicit) else 1

    def holds(self, term: Term) -> bool:
        """Whether the term has the very same arrays."""
        return all(map(operator.is_, _arrays(term), _arrays(self.term))) and type(term.loss) is type(self.term.loss)

    @property
    def is_sparse(self) -> bool:
        return inputs.is_sparse(self.term.A)

    @property
    def matrix(self) -> Matrix:
        """A without its row scale, if it is stored in this process."""
        return self.term.A if inputs.is_sparse(self.term.A) else local(self.term.A)

    @property
    def scale(self) -> np.ndarray | None:
        """The row scales, if the rows are in this process."""
        return None if self.term.scale is None else local(self.term.scale)

    @cached_property
    def sparse(self) -> SparseMatrix:
        """`matrix` in CSR form, with no stored zeros."""
        return without_zeros(self.matrix)

    def counted(self, matrix: Matrix) -> Matrix:
        """The rows of a matrix that stand for this term's rows of positive weight."""
        return matrix if self.scale is None else matrix[self.scale > 0]

    @cached_property
    def usual_response(self) -> float:
        """The lower quartile of the scaled |b| that are not zero, or 0. Gross outliers do not move it."""
        sizes = np.concatenate(self.rows.sweep(_nonzero_sizes, Sample.of(self.m), read=[self.b]))
        return float(np.quantile(sizes, 0.25, method="lower")) if len(sizes) else 0.0


def _arrays(term: Term) -> tuple[object, ...]:
    return term.A, term.b, term.scale, *term.loss.row_data


@rowless
def _nonzero_sizes(block: Block, b: np.ndarray, sample: Sample) -> list[np.ndarray]:
    sizes = np.abs(block.scaled(b)[sample.positions(block.start)])
    return [sizes[sizes > 0]]
