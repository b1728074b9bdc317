"""Choose the origin and the scale, and express the ridge term and the limits in the solvers' coordinates."""

from typing import Any, NamedTuple

import numpy as np

from ..certificate.bound import root_of_ridge, with_ridge
from ..design.blocks import Block
from ..design.factor import EPS
from ..design.prepared import Prepared
from ..design.rows import Rows, Vector, rowless, rows_of
from ..design.sums import Norm, norm
from ..problem.checking import exponent
from .frame import DenseFrame, SparseFrame, row_lengths
from .normalised import Embedding, Linear, Normalised

# A design this small, or this close to square, is cheaper to copy into the new basis than to convert at every sweep.
_SMALL_VALUES, _TALL_RATIO = 1 << 16, 8
_MOST_REFINEMENTS = 4
_HOPELESS = 1e6


class Attempt(NamedTuple):
    """How to normalise. No one basis suits both a badly conditioned A and badly scaled limits."""

    restart: bool = True  # the point to centre on is an earlier answer, and not the user's guess
    units_from_limits: bool = False
    far: bool = False  # follow the weak directions of A all the way
    roundings: int = 256  # by which constraints are eased, so that rounding cannot leave them without a point


FIRST_ATTEMPT = Attempt(restart=False)
RESTARTS = (Attempt(units_from_limits=True), Attempt(far=True), Attempt(units_from_limits=True, roundings=4))


def normalise(prepared: Prepared, around: np.ndarray | None = None, attempt: Attempt = FIRST_ATTEMPT) -> Normalised:
    """Centre on the least-squares fit, or on the point `around`."""
    problem, factor, m = prepared.problem, prepared.factor, prepared.rows.m
    p, mean = problem.p, m ** (-1 / problem.p)
    b, ridge_root, limit_norms, forced = prepared.rows.vector(), None, None, 0.0
    rivals = [] if around is None else [around]

    values: dict[bytes, float] = {}  # each costs a pass over the rows

    def value_at(x: np.ndarray) -> float:
        if (key := x.tobytes()) not in values:
            values[key] = np.nan_to_num(_centre(prepared, x, b, refine=False)[1], nan=np.inf)
        return values[key]

    if around is not None and not attempt.restart:
        # Centring on a guess this bad would leave nothing of b but rounding error.
        fitted = factor.least_squares(factor.product)
        if not value_at(around) < _HOPELESS * min(value_at(fitted), value_at(np.zeros(len(fitted)))):
            around, rivals = None, []
    if problem.ridge is not None:
        # How much the ridge term weighs depends on the size of the residuals, to the power p − 2.
        rivals = rivals or [min(np.zeros(prepared.rows.n), factor.least_squares(factor.product), key=value_at)]
        forced = _forced_ridge(prepared, problem.ridge) ** (2 / exponent(p)) * mean
        guess = max(value_at(rivals[0]) * mean, forced) or 1.0
        ridge_root = _times_power(np.sqrt(problem.ridge), guess, 1 - exponent(p) / 2) * (m**0.5 if p == np.inf else 1)
    if attempt.units_from_limits and problem.constrained:
        limit_norms = _limit_norms(prepared, rivals[0]) * (value_at(rivals[0]) * mean * m**0.5)
    scaling = prepared, ridge_root, limit_norms
    frame: Any = SparseFrame(*scaling) if prepared.sparse else DenseFrame(*scaling, stretch=attempt.far)

    starts = [frame.admit(x) for x in rivals] + ([frame.start] if around is None else [])
    origin, value = _centre(prepared, min(starts, key=value_at) if starts[1:] else starts[0], b, refine=around is None)
    inequalities, equalities = _limits(prepared, frame, origin, attempt.roundings)
    distance = max(-inequalities.limit.min(initial=0.0), np.abs(equalities.limit).max(initial=0.0))
    scale = float(max(value * mean, distance, forced))
    scale = scale if 1e-300 < scale < np.inf else 1.0
    prepared.rows.sweep(_divide, scale, write=[b])

    rows, data_map = _rows(prepared, frame)
    ridge_matrix, ridge_offset = _ridge(prepared, frame, origin, scale)
    return Normalised(
        p=p,
        rows=rows,
        b=b,
        data_map=data_map,
        ridge_matrix=ridge_matrix,
        ridge_offset=ridge_offset,
        inequalities=_divided(inequalities, scale),
        equalities=_divided(equalities, scale),
        floor=_rounding(prepared, origin) / scale,
        origin_noise=EPS * typical_term(prepared, origin) / scale,
        embedding=Embedding(prepared, frame, origin, scale, around),
        reach=1e8 if attempt.far else 1.0,
    )


def typical_term(prepared: Prepared, x: np.ndarray) -> float:
    """About the root mean square of |A||x|."""
    return float(prepared.factor.column_norms @ np.abs(x)) / prepared.rows.m**0.5


def _times_power(values: np.ndarray, base: float, power: float) -> np.ndarray:
    """values·base^power, where the power alone may overflow."""
    return np.sign(values) * np.exp(np.minimum(np.log(np.abs(values)) + power * np.log(base), 700))


def _forced_ridge(prepared: Prepared, ridge: np.ndarray) -> np.float64:
    """The square root of a ridge term that no feasible point can get below, judged from one limit at a time."""
    C, lower, upper = prepared.limits
    penalised = ridge > 0
    alone = abs(C) @ (1.0 * ~penalised) == 0
    reach = row_lengths(_scale_columns(C, np.where(penalised, ridge**-0.5, 0.0)))
    return (np.maximum(lower, -upper) / reach)[alone & (reach > 0)].max(initial=0.0)


def _limit_norms(prepared: Prepared, x: np.ndarray) -> np.ndarray:
    """For each coefficient, the fastest rate at which it changes a limit, relative to that limit's size at x."""
    C, lower, upper = prepared.limits
    size = abs(C) @ np.abs(x) + np.minimum(np.abs(lower), np.abs(upper))
    rates = _scale_rows(abs(C), np.where(size > 0, 1 / size, 0.0)).max(axis=0)
    return rates.toarray().ravel() if prepared.sparse else rates


def _centre(prepared: Prepared, origin: np.ndarray, b: Vector, refine: bool) -> tuple[np.ndarray, float]:
    """Write the residuals of the origin into b, and return the origin with its N.

    A least-squares origin comes from the normal equations. It is refined where their error could show: when it is
    the answer (p = 2), when the design is ill-conditioned, and when the fit is nearly exact.
    """
    rows, factor, p = prepared.rows, prepared.factor, prepared.problem.p
    origin = origin if np.isfinite(origin).all() else np.zeros(rows.n)
    size, length = rows.sweep(_residuals, origin, p, read=[prepared.b], write=[b])
    doubtful = prepared.sparse or not factor.well_conditioned or p == 2 or length.value < 1e-5 * factor.b_norm
    for _ in range(_MOST_REFINEMENTS if refine and doubtful and prepared.plain and length.value > 0 else 0):
        before = length.value
        step = before * factor.least_squares(rows.sweep(_product, before, read=[b]) / factor.column_norms)
        if not np.isfinite(step).all():
            break
        origin = origin + step
        size, length = rows.sweep(_residuals, origin, p, read=[prepared.b], write=[b])
        if not 0 < length.value < 0.9 * before:
            break
    return origin, float(with_ridge(size.value, root_of_ridge(prepared.problem.ridge, origin), p))


def _rounding(prepared: Prepared, x: np.ndarray) -> float:
    """A lower bound on 3·eps·‖|A||x| + |b|‖_p that needs no pass over the rows."""
    factor, p = prepared.factor, prepared.problem.p
    length = np.hypot(factor.b_norm, norm(factor.column_norms * x) if prepared.plain else 0.0)
    return float(3 * EPS * length * prepared.rows.m ** min(0.0, 1 / p - 0.5))


def _rows(prepared: Prepared, frame: Any) -> tuple[Rows, np.ndarray | None]:
    rows = prepared.rows
    if prepared.sparse:
        return rows_of(frame.matrix), None
    cheap = rows.may_copy and (rows.m * rows.n <= _SMALL_VALUES or rows.m <= _TALL_RATIO * rows.n)
    if prepared.factor.well_conditioned and not cheap:
        return rows, frame.data_map
    return rows.transformed(frame.data_map, keep=True), None


def _ridge(prepared: Prepared, frame: Any, origin: np.ndarray, scale: float) -> tuple[Any, np.ndarray]:
    ridge, power = prepared.problem.ridge, exponent(prepared.problem.p)
    if ridge is None:
        return frame.W[:0], np.zeros(0)
    held = np.flatnonzero((ridge > 0) & (frame.inverse_units > 0))
    root, units = np.sqrt(ridge[held]), frame.inverse_units[held]
    weight = np.minimum(_times_power(root * units, scale, 1 - power / 2), 1e60) / units
    return _scale_rows(frame.W[held], weight), _times_power(root * origin[held], scale, -power / 2)


def _limits(prepared: Prepared, frame: Any, origin: np.ndarray, roundings: int) -> tuple[Linear, Linear]:
    """Rows of unit length. Their limits are distances in the user's units, still to be divided by the scale."""
    if not prepared.problem.constrained:
        nothing = Linear.none(frame.W)
        return nothing, nothing
    C, lower, upper = prepared.limits
    matrix, value = C @ frame.W, C @ origin
    lengths = row_lengths(matrix)
    # A row that the equalities have already decided is left to the certificate.
    matters = lengths > 64 * EPS * row_lengths(_scale_columns(C, frame.inverse_units)) * prepared.rows.m**0.5

    # Limits that meet in a single point could be pushed past each other by the rounding of these very numbers.
    equal = lower == upper
    leeway = np.where(equal, 0.0, np.where(np.arange(len(value)) < prepared.bound_count, 2, roundings) * EPS)
    leeway *= abs(C) @ np.abs(origin)

    def select(*sides: tuple[np.ndarray, float]) -> Linear:
        sources = [np.flatnonzero(chosen & matters) for chosen, _ in sides]
        sign = np.concatenate([np.full(len(source), side[1]) for source, side in zip(sources, sides, strict=True)])
        source = np.concatenate(sources)
        multiple = sign / lengths[source]
        room = sign * (np.where(sign > 0, upper[source], lower[source]) - value[source]) + leeway[source]
        return Linear(_scale_rows(matrix[source], multiple), room / lengths[source], source, multiple)

    inequalities = select((np.isfinite(upper) & ~equal, 1.0), (np.isfinite(lower) & ~equal, -1.0))
    return inequalities, select((equal & prepared.sparse, 1.0))


def _divided(rows: Linear, scale: float) -> Linear:
    if not len(rows):
        return rows
    # A limit beyond 1e30 times the residuals cannot bind; capping it keeps the barrier's arithmetic in range.
    return Linear(rows.matrix, np.minimum(rows.limit / scale, 1e30), rows.source, rows.multiple)


def _scale_rows(matrix: Any, factors: np.ndarray) -> Any:
    return factors[:, None] * matrix if isinstance(matrix, np.ndarray) else matrix.multiply(factors[:, None]).tocsr()


def _scale_columns(matrix: Any, factors: np.ndarray) -> Any:
    return matrix * factors if isinstance(matrix, np.ndarray) else matrix.multiply(factors).tocsr()


def _residuals(block: Block, b: np.ndarray, out: np.ndarray, x: np.ndarray, p: float) -> tuple[Norm, Norm]:
    np.subtract(block.scaled(b), block.dot(x), out=out)
    return Norm.of(out, p), Norm.of(out, 2.0)


def _product(block: Block, r: np.ndarray, size: float) -> np.ndarray:
    return block.tdot(r / size)


@rowless
def _divide(block: Block, b: np.ndarray, scale: float) -> None:
    b *= 1 / scale
