"""The user's problem, ready to be swept: its rows, their factor, and all limits as one matrix."""

from functools import cached_property
from typing import Any

import numpy as np

from ..memory import require_memory
from ..problem import inputs
from ..problem.checking import Constraint, Problem
from .blocks import Block
from .factor import factorise
from .rows import has_sparse_gram, rows_of
from .sums import norm

_FEWER_COLUMNS = "Pass A as a SciPy sparse matrix if it is mostly zeros, or use fewer columns."


class Prepared:
    """`limits` stacks the bounded coefficients and then the constraints; it is CSR exactly when `sparse` is true."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.sparse = has_sparse_gram(problem.A)
        self.rows = rows_of(problem.A, problem.row_scale)
        self.b = self.rows.adopt(problem.b)
        self.plain = problem.ridge is None and not problem.constrained
        self._bounded = np.flatnonzero(np.isfinite(problem.lower) | np.isfinite(problem.upper))
        self.bound_count = len(self._bounded)
        self.limits = self._stack_limits()
        if problem.ridge is not None and not self.sparse:
            m, n = problem.A.shape
            basis = min(n, 2 * (m + np.count_nonzero(problem.ridge == 0)))
            require_memory(12 * n * basis, f"A ridge term on a dense {m:,} × {n:,} design", _FEWER_COLUMNS)
        self.factor: Any
        if self.sparse:
            from .sparse_factor import SparseFactor

            self.factor = SparseFactor(problem.A, problem.row_scale, problem.b, self.plain)
        else:
            self.factor = factorise(problem.A, self.rows, self.b)

    def essential_part(self, x: np.ndarray) -> np.ndarray:
        """x without its part in the null space of A, however large that is."""
        factor = self.factor
        if factor.rank == len(x):
            return x
        if not self.sparse:
            part = factor.without_null_part(x)
            if norm(factor.column_norms * x) <= 1e6 * norm(factor.column_norms * part):
                return part
        # The fitted values determine it without the rounding error of a projection.
        size = norm(factor.column_norms * x)
        return size * factor.solve(self.rows.sweep(_normal_product, x / size)) if 0 < size < np.inf else 0 * x

    @cached_property
    def typical_column_norms(self) -> np.ndarray:
        """The lengths that the columns would have if each nonzero entry were of its column's typical size.

        Unlike the true lengths, these do not follow a single huge row, next to which all others are rounding error.
        In a well-conditioned design of full rank no direction hides behind such a row, and no pass is needed.
        """
        factor = self.factor
        if not self.sparse and factor.well_conditioned and factor.rank == self.rows.n:
            return factor.column_norms
        logs, counts = self.rows.sweep(_log_sizes)
        # In ordinary data the geometric mean of the entries is within a factor of four of their root mean square.
        return np.minimum(
            factor.column_norms, 4 * np.exp(logs / np.maximum(counts, 1)) * np.sqrt(np.maximum(counts, 1))
        )

    def _stack_limits(self) -> Constraint:
        problem, bounded, n = self.problem, self._bounded, self.rows.n
        matrices = [constraint.matrix for constraint in problem.constraints]
        if self.sparse:
            import scipy.sparse as sp

            matrix = sp.vstack([sp.eye_array(n, format="csr")[bounded], *map(sp.csr_array, matrices)], format="csr")
        elif not problem.constrained and not matrices:
            return Constraint(np.zeros((0, n)), np.zeros(0), np.zeros(0))
        else:
            count = len(bounded) + sum(given.shape[0] for given in matrices)
            require_memory(
                12 * (n + count) * n,
                f"A dense design with {n:,} columns and {count:,} limits",
                _FEWER_COLUMNS,
            )
            dense = [given.toarray() if inputs.is_sparse(given) else given for given in matrices]
            matrix = np.vstack([1.0 * (bounded[:, None] == np.arange(n)), *dense])
        lower = np.concatenate([problem.lower[bounded], *(constraint.lower for constraint in problem.constraints)])
        upper = np.concatenate([problem.upper[bounded], *(constraint.upper for constraint in problem.constraints)])
        return Constraint(matrix, lower, upper)

    def unstack(self, multipliers: np.ndarray) -> tuple[np.ndarray, tuple[np.ndarray, ...]]:
        """One value per row of `limits`, as one per coefficient and one array per constraint."""
        position = self.bound_count
        of_bounds, of_constraints = np.zeros(self.rows.n), []
        of_bounds[self._bounded] = multipliers[:position]
        for constraint in self.problem.constraints:
            of_constraints.append(multipliers[position : position + len(constraint.lower)])
            position += len(constraint.lower)
        return of_bounds, tuple(of_constraints)


def _normal_product(block: Block, x: np.ndarray) -> np.ndarray:
    return block.tdot(block.dot(x))


def _log_sizes(block: Block) -> tuple[np.ndarray, np.ndarray]:
    return block.log_sizes()
