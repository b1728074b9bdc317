"""The rank of a design that was solved beside other terms or limits, whose stack says nothing of it."""

import numpy as np
from scipy.linalg import lapack

from .basis import Part, dense_basis
from .basis.dense import WELL_CONDITIONED
from .coordinates import Weights, find_basis
from .layout import is_full
from .matrices import inverse, lengths, scale_rows
from .prepared import Prepared


def rank_of_first_term(prepared: Prepared) -> int:
    data = prepared.terms[0]
    if not (prepared.sparse and is_full(data.term.A)):
        return find_basis(prepared, Weights.of_terms(prepared, 1.0 * (np.arange(len(prepared.terms)) == 0))).rank
    # A wide design usually has full rank, which its smaller Gram matrix shows at once.
    rows = (data.term.A if data.term.scale is None else data.term.A[data.term.scale > 0]) * inverse(data.columns.norms)
    rows = scale_rows(rows, inverse(lengths(rows, axis=1)))
    R, failed = lapack.dpotrf(rows @ rows.T, clean=True)
    if not failed and lengths(lapack.dtrtri(R)[0], axis=1).max() <= WELL_CONDITIONED**2:
        return len(rows)
    return dense_basis([Part(data.rows, 1.0, data.columns)], np.ones(prepared.n, dtype=bool), shortest=False).rank
