"""The user's problem, ready to be swept: the rows of each term, and all linear limits as one matrix."""

from functools import cached_property

import numpy as np

from ...memory import require_memory
from ...problem import inputs
from ...problem.kinds import Matrix, SparseMatrix
from ...problem.problem import Constraint, Problem, Term
from ..linalg.blocks import Block
from ..linalg.columns import Columns
from ..linalg.executors import rows_of
from ..linalg.matrices import Products, as_dense, as_sparse, magnitudes, stacked, without_zeros
from ..linalg.rows import ChebyshevMatrix, rowless
from .layout import FEW_COLUMNS, Layout, choose_layout, is_full

_FEWER_COLUMNS = "Pass A as a SciPy sparse matrix if it is mostly zeros, or use fewer columns."
FEWER_ROWS = "Drop the columns that are all zero, use fewer rows, or pass the rows as Dask arrays on a cluster."
# The least that any route holds beside the design, in doubles.
_PER_ROW, _PER_COLUMN = 4, 24


class TermRows:
    """One term's rows and per-row vectors, on their executor."""

    def __init__(self, term: Term, with_gram: bool) -> None:
        self.term, self.rows = term, rows_of(term.A, term.scale)
        self.roundings = term.A.roundings if isinstance(term.A, ChebyshevMatrix) else 1  # in an entry, as swept
        self.b = self.rows.adopt(term.b)
        self.huber_threshold = () if term.huber_threshold is None else (self.rows.adopt(term.huber_threshold),)
        self.columns = Columns(
            term.A, self.rows, self.b, with_gram, term.name if term.name == "A" else f"A of {term.name}"
        )

    @cached_property
    def sparse(self) -> SparseMatrix:
        """A without its row scale and with no stored zeros, if it is in memory."""
        return without_zeros(as_sparse(self.term.A))

    @cached_property
    def mean_threshold(self) -> float:
        return self.rows.sweep(_total, read=self.huber_threshold) / self.rows.m if self.huber_threshold else 0.0


class Prepared:
    """`limits` stacks the bounded coefficients and then the constraints. If `sparse`, columns are only scaled."""

    def __init__(self, problem: Problem, known: "Prepared | None" = None, bounded: np.ndarray | None = None) -> None:
        """Terms that share their rows with one in `known` are not read again.

        `bounded` lists the coefficients that have a row in `limits`. By default, those with a finite bound do.
        """
        self.problem, self.n = problem, problem.n
        self._require_vector_room()
        has_bound = np.isfinite(problem.lower) | np.isfinite(problem.upper)
        self.bounded = np.flatnonzero(has_bound) if bounded is None else bounded
        self.limits = self._stack_limits()
        self.layout, self.pattern = choose_layout(problem, self.limits)
        self.sparse = self.layout is not Layout.DENSE
        self.m = sum(term.A.shape[0] for term in problem.terms)
        if not self.sparse:
            self._require_dense_room()
        elif self.layout is Layout.WIDE:
            m = sum(len(term.A) for term in problem.terms if is_full(term.A))
            require_memory(
                6 * m * self.n + 20 * m * m,
                f"A dense {m:,} × {self.n:,} design with other terms or limits",
                _FEWER_COLUMNS,
            )
        earlier = {id(data.term.b): data for data in known.terms} if known else {}
        with_gram = not self.sparse and self.m + len(self.limits.lower) >= self.n
        self.terms: list[TermRows] = [
            data if (data := earlier.get(id(term.b))) and data.term.A is term.A else TermRows(term, with_gram)
            for term in problem.terms
        ]
        self.measures = [term.measure for term in problem.terms]

    def _stack_limits(self) -> Constraint:
        problem, bounded, n = self.problem, self.bounded, self.n
        if not len(bounded) and not problem.constraints:
            return Constraint(np.zeros((0, n)), np.zeros(0), np.zeros(0))
        matrices: list[Matrix] = [constraint.matrix for constraint in problem.constraints]
        if n <= FEW_COLUMNS:
            matrix = np.vstack([np.eye(n)[bounded], *map(as_dense, matrices)])
        else:
            import scipy.sparse as sp

            count = len(bounded)
            of_bounds = sp.csr_array(
                (np.ones(count), bounded.astype(np.int32), np.arange(count + 1, dtype=np.int32)), shape=(count, n)
            )
            matrix = stacked([of_bounds, *matrices])
            matrix.eliminate_zeros()
        lower = np.concatenate([problem.lower[bounded], *(constraint.lower for constraint in problem.constraints)])
        upper = np.concatenate([problem.upper[bounded], *(constraint.upper for constraint in problem.constraints)])
        return Constraint(matrix, lower, upper)

    @cached_property
    def limit_sizes(self) -> Products:
        """Of the absolute values of the limits' matrix."""
        return Products(magnitudes(self.limits.matrix))

    @property
    def most_rank(self) -> int:
        """What the shape of the first term allows."""
        return min(self.n, self.terms[0].rows.m) if self.terms else 0

    def _require_vector_room(self) -> None:
        rows = sum(term.A.shape[0] for term in self.problem.terms if not inputs.is_dask(term.b))
        purpose = f"A problem with {rows:,} rows and {self.n:,} columns"
        require_memory(_PER_ROW * rows + _PER_COLUMN * self.n, purpose, FEWER_ROWS)

    def _require_dense_room(self) -> None:
        n, count = self.n, len(self.limits.lower)
        stored = sum(term.A.shape[0] for term in self.problem.terms[1:] if inputs.is_sparse(term.A))
        rows = min(self.m + count, n)
        squares = 4 * n * n * len(self.problem.terms) if rows == n else 0
        with_limits = f" and {count:,} limits" if count else ""
        purpose = f"A dense design with {n:,} columns{with_limits}"
        require_memory(8 * rows * n + squares + 12 * (count + min(stored, 4 * n)) * rows, purpose, _FEWER_COLUMNS)

    def unstack(self, multipliers: np.ndarray) -> tuple[np.ndarray, tuple[np.ndarray, ...]]:
        """One value per row of `limits`, as one per coefficient and one array per linear constraint."""
        position = len(self.bounded)
        of_bounds, of_constraints = np.zeros(self.n), []
        of_bounds[self.bounded] = multipliers[:position]
        for constraint in self.problem.constraints:
            of_constraints.append(multipliers[position : position + len(constraint.lower)])
            position += len(constraint.lower)
        return of_bounds, tuple(of_constraints)

    def limit_names(self, chosen: np.ndarray) -> list[str]:
        """The user's names for some rows of `limits`."""
        of_bounds, of_constraints = self.unstack(chosen)
        places = self.problem.places or range(len(of_constraints))
        names = [f"the bounds on coefficient {j}" for j in np.flatnonzero(of_bounds)]
        for place, rows in zip(places, of_constraints, strict=False):
            names += [f"row {i} of constraints[{place}]" for i in np.flatnonzero(rows)]
        return names


@rowless
def _total(block: Block, values: np.ndarray) -> float:
    return float(values.sum())
