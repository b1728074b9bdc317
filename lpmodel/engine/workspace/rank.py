"""The rank of a design that was solved beside other terms or limits, whose stack says nothing of it."""

import numpy as np
from scipy.linalg import lapack, svdvals

from ... import deadline
from ..linalg.basis.basis import rank_threshold
from ..linalg.basis.dense import WELL_CONDITIONED
from ..linalg.equations.dense import DENSE_TIME
from ..linalg.matrices import inverse, lengths, scale_rows
from .coordinates import Weights, find_basis
from .layout import FEW_COLUMNS, is_full
from .prepared import Prepared


def rank_of_first_term(prepared: Prepared) -> int:
    data = prepared.terms[0]
    if not (is_full(data.term.A) and (prepared.sparse or FEW_COLUMNS < data.rows.m < prepared.n)):
        return find_basis(prepared, Weights.of_terms(prepared, 1.0 * (np.arange(len(prepared.terms)) == 0))).rank
    deadline.check(DENSE_TIME * data.rows.m**2 * prepared.n)
    # A wide design usually has full rank, which its smaller Gram matrix shows at once.
    rows = (data.term.A if data.term.scale is None else data.term.A[data.term.scale > 0]) * inverse(data.columns.norms)
    rows = scale_rows(rows, inverse(lengths(rows, axis=1)))
    R, failed = lapack.dpotrf(rows @ rows.T, clean=True)
    if not failed and lengths(lapack.dtrtri(R)[0], axis=1).max() <= WELL_CONDITIONED**2:
        return len(rows)
    # No proof rests on this rank, so the singular values' own rounding may decide what is on the threshold.
    sigma = svdvals(rows * inverse(lengths(rows, axis=0)), check_finite=False)
    return int(np.count_nonzero(sigma > rank_threshold(sigma[0], prepared.n)))
