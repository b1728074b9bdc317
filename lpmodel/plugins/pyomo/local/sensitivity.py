"""Find the variables on which a fit's residuals have all but ceased to depend.

With J the Jacobian of the residuals and C that of the equalities, these lead the directions d with C d = 0 and a small
J d. A model such as a·b·t has such directions everywhere, and is no worse for it, so those are set aside first.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.linalg import norm as sparse_norm
from scipy.sparse.linalg import splu

from ....nonlinear.identifiability import singular_directions
from .landscape import Landscape

# A direction is suspect if doubling the variable that moves most changes the residuals by less than this share of them.
# IPOPT stops on a slope that flattens like 1/x at about 1e-5, and a suspect that is sound only costs time.
_WEAK = 1e-2
# With J's columns of one length, a singular value below this is rounding, magnified by the solve with C.
_REDUNDANT = 1e-9
# A derivative is constant if it survives moving every variable by up to this share.
_ELSEWHERE = 0.1
# The directions are dense, so their number and their entries are limited.
_MOST_DIRECTIONS, _MOST_ENTRIES = 300, 20_000_000
# Equalities that repeat others leave more directions than a count says.
_SPARE_DIRECTIONS = 5
# Such equalities also make the projection singular. Each pass shrinks the error that this shift brings.
_SHIFT, _PASSES = 1e-14, 4
# Of a unit vector that lies across the equalities, less than this survives the projection.
_PROJECTED_AWAY = 1e-6


class Suspect(NamedTuple):
    """A variable's position, its size, and the share by which the residuals change when it moves that far."""

    column: int
    size: float
    effect: float


def suspects(landscape: Landscape, x: np.ndarray) -> tuple[list[Suspect], np.ndarray]:
    """The suspects at x, weakest first, and the positions of the variables that are redundant anywhere."""
    nothing = np.zeros(0, dtype=np.intp)
    r, sizes = np.abs(landscape.residuals(x)[landscape.factors > 0]), _sizes(landscape, x)
    # The median, so that beside a gross outlier not everything looks weak.
    misfit = np.sqrt(len(r)) * (np.median(r) or r.mean())

    def weak(held: np.ndarray) -> list[Suspect]:
        values, directions = _directions(landscape, x, sizes, held) or (np.zeros(0), np.zeros((1, 0)))
        leaders, effects = np.abs(directions).argmax(axis=0), values / np.abs(directions).max(axis=0) / misfit
        weakest: dict[int, Suspect] = {}
        for effect, j in sorted(zip(effects.tolist(), leaders.tolist(), strict=True)):
            if effect < _WEAK:
                weakest.setdefault(j, Suspect(int(landscape.free[j]), float(sizes[j]), effect))
        return list(weakest.values())

    found = weak(nothing)
    redundant = _redundant(landscape, x) if found else nothing
    return weak(redundant) if redundant.size else found, landscape.free[redundant]


def _sizes(landscape: Landscape, x: np.ndarray) -> np.ndarray:
    """A variable that enters some rows linearly is as large as what those add up, even where it passes through zero."""
    magnitudes = landscape.magnitudes(x)
    shifts = _ELSEWHERE * magnitudes * np.random.default_rng(0).uniform(-1.0, 1.0, len(magnitudes))
    here, there = (
        sp.vstack(landscape.jacobians(at), "csr") for at in (x, landscape.moved(x, x[landscape.free] + shifts))
    )
    constant = abs(here - here.multiply(here != there))
    operands, squares = abs(here) @ np.abs(x[landscape.free]), constant.power(2).sum(axis=0)
    steps = (constant.T @ operands) / np.where(squares > 0, squares, np.inf)
    return np.fmax(magnitudes, np.nan_to_num(steps, posinf=0.0))


def _redundant(landscape: Landscape, x: np.ndarray) -> np.ndarray:
    """Free variables that can be held without loss: one for each direction that is null at every point tried.

    A variable that is in the equations, but whose derivatives vanish at such a point, is on a plateau. That is no
    evidence of redundancy, so the points with the fewest of those decide.
    """
    shares = np.random.default_rng(0).uniform(0.5, 1.0, len(landscape.free))
    present = landscape.pattern(np.r_[landscape.splits, landscape.rows]).sum(axis=0) > 0
    start, nulls = landscape.nlp.start, []
    for base, sizes in ((x, landscape.magnitudes(x)), (start, landscape.magnitudes(start)), (start, 1.0)):
        trial = landscape.moved(base, shares * np.where(base[landscape.free] < 0, -sizes, sizes))
        lengths = np.hypot(*(sparse_norm(part, axis=0) for part in landscape.jacobians(trial)))
        stranded = np.flatnonzero(present & (lengths == 0))
        found = _directions(landscape, trial, 1 / np.where(lengths > 0, lengths, 1.0), stranded)
        if found is not None:
            nulls.append((len(stranded), found[1][:, found[0] < _REDUNDANT]))
    _, null = min(nulls, key=lambda pair: (pair[0], pair[1].shape[1]), default=(0, np.zeros((0, 0))))
    if not null.size:
        return np.zeros(0, dtype=np.intp)
    return scipy.linalg.qr(null.T, mode="r", pivoting=True)[1][: null.shape[1]]


def _directions(
    landscape: Landscape, x: np.ndarray, sizes: np.ndarray, held: np.ndarray
) -> tuple[np.ndarray, np.ndarray] | None:
    """The singular values and directions of J along the equalities, with variables in units of `sizes`."""
    J, C = (part @ sp.diags_array(sizes) for part in landscape.jacobians(x))
    lower, upper = landscape.nlp.limits[:, landscape.rows]
    C = sp.vstack([C[np.flatnonzero(lower == upper)], sp.eye_array(len(sizes), format="csr")[held]], format="csr")
    count = min(len(sizes), max(len(sizes) - C.shape[0], 0) + _SPARE_DIRECTIONS)
    affordable = 0 < count <= _MOST_DIRECTIONS and count * max(J.shape) <= _MOST_ENTRIES
    if not affordable or not np.isfinite(np.r_[J.data, C.data]).all():
        return None
    basis = _null_space(C, count) if C.shape[0] else np.eye(count)
    values, directions = singular_directions(J @ basis)
    return values, basis @ directions


def _null_space(C: sp.csr_array, count: int) -> np.ndarray:
    """An orthonormal basis of at most `count` directions with C d = 0, from projections of random ones."""
    rows, n = C.shape
    lengths = abs(C).max(axis=1).toarray().ravel()
    C = sp.diags_array(1 / np.maximum(lengths, np.finfo(float).tiny)) @ C
    factor = splu(sp.block_array([[sp.eye_array(n), C.T], [C, -_SHIFT * sp.eye_array(rows)]], format="csc"))
    basis = np.linalg.qr(np.random.default_rng(0).normal(size=(n, count)))[0]
    for _ in range(_PASSES):
        projected = factor.solve(np.vstack([basis, np.zeros((rows, basis.shape[1]))]))[:n]
        basis, kept, _ = np.linalg.svd(projected, full_matrices=False)
        basis = basis[:, kept > _PROJECTED_AWAY]
    return basis
