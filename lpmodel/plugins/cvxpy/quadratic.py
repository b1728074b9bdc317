"""Write the quadratic form of a semidefinite matrix as a sum of squares."""

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from .affine import ROUNDING, Block, entries
from .refusal import Refusal

# A sparse matrix is factored as a dense one, which beyond this size takes longer than a conic solver would.
_MOST_SPARSE_ROWS = 2000


def square_root(matrix: Block) -> tuple[float, Block]:
    """(sign, R) such that xᵀ·matrix·x = sign·‖R x‖², to within rounding."""
    rows, columns, values = entries(matrix)
    if not np.isfinite(values).all():
        raise Refusal("quad_form of a matrix that is not finite")
    n, diagonal = matrix.shape[0], matrix.diagonal()
    sign = -1.0 if (diagonal < 0).any() else 1.0
    indefinite = Refusal("quad_form of a matrix that is not semidefinite")
    if (sign * diagonal < 0).any() or not (diagonal[rows].all() and diagonal[columns].all()):
        raise indefinite
    scales = np.sqrt(sign * diagonal)
    if (rows == columns).all():
        return sign, sp.diags_array(scales, format="csr")
    if not isinstance(matrix, np.ndarray):
        if n > _MOST_SPARSE_ROWS:
            raise Refusal(
                f"quad_form of a sparse matrix of over {_MOST_SPARSE_ROWS:,} rows (use sum_squares of a factor)"
            )
        matrix = matrix.toarray()
    # With a unit diagonal, a small eigenvalue is not merely a small unit.
    divisors = np.where(scales > 0, scales, 1.0)
    levels, vectors = scipy.linalg.eigh(sign * (matrix + matrix.T) / 2 / divisors / divisors[:, None])
    noise = ROUNDING * np.sqrt(n) * levels[-1]
    if levels[0] < -noise:
        raise indefinite
    kept = levels > noise
    return sign, (vectors[:, kept] * np.sqrt(levels[kept])).T * scales
