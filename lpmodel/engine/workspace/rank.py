"""The rank of a design that was solved beside other terms or limits. The rank of their stack says nothing of it."""

import numpy as np
from scipy.linalg import lapack, svdvals

from ... import deadline
from ...problem.problem import FEW_COLUMNS
from .. import tuning
from ..linalg.basis.basis import rank_threshold
from ..linalg.matrices import as_dense, inverse, lengths, scale_rows
from .building import find_directions
from .layout import is_full
from .workspace import Workspace


def rank_of_first_term(workspace: Workspace) -> int:
    data = workspace.terms[0]
    if not (is_full(data.term.A) and (workspace.is_sparse or FEW_COLUMNS < data.m < workspace.n)):
        only_first = np.eye(1, len(workspace.terms))[0]
        return find_directions(workspace, workspace.term_weights(only_first)).rank
    deadline.check(tuning.DENSE_TIME * data.m**2 * workspace.n)
    # A wide design usually has full rank, which its smaller Gram matrix shows at once.
    rows = as_dense(data.counted(data.matrix)) * inverse(data.columns.norms)
    rows = scale_rows(rows, inverse(lengths(rows, axis=1)))
    R, failed = lapack.dpotrf(rows @ rows.T, clean=True)
    if not failed and lengths(lapack.dtrtri(R)[0], axis=1).max() <= tuning.WELL_CONDITIONED**2:
        return len(rows)
    # No proof rests on this rank, so the singular values' own rounding may decide what is on the threshold.
    sigma = svdvals(rows * inverse(lengths(rows, axis=0)), check_finite=False)
    return int(np.count_nonzero(sigma > rank_threshold(sigma[0], workspace.n)))
