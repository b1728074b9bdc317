"""Check the arguments of `curve_fit`."""

import inspect

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..memory import require_memory
from ..problem import inputs
from ..problem.alignment import warn_of_reordered_rows
from ..problem.checking import check_bounds, check_constraint, check_quantile, listed, row_scale
from ..problem.losses import Loss
from ..problem.problem import Constraint
from .model import DenseConstraint, Function, Model

# SciPy's names for its difference schemes. All of them select ours.
_SCHEMES = ("2-point", "3-point", "cs")
# The least number of dense matrices of the Jacobian's size that a step holds.
_JACOBIANS = 3
_FEWER = "Use fewer of either, or a sparse model in Pyomo."


def check_model(
    f: Function,
    xdata: object,
    ydata: ArrayLike,
    p0: ArrayLike | None,
    *,
    p: float | str,
    sigma: ArrayLike | None,
    weights: ArrayLike | None,
    quantile: float,
    bounds: object,
    constraints: object,
    jac: Function | str | None,
) -> Model:
    if not callable(f):
        raise InputError(f"f must be a function f(xdata, *parameters), not {type(f).__name__}")
    if not (jac is None or callable(jac) or (isinstance(jac, str) and jac in _SCHEMES)):
        raise InputError(f"jac must be a function jac(xdata, *parameters) or None, not {jac!r:.60}")
    loss = Loss(inputs.power(p), quantile=check_quantile(quantile, ends=False))
    warn_of_reordered_rows(xdata, ydata, sigma, weights)
    y = _vector(ydata, "ydata", "row")
    if sigma is not None and len(y) > 1 and inputs.real_array(sigma, "sigma").shape == (len(y), len(y)):
        raise InputError("sigma must be a vector: a covariance matrix has no meaning for an ℓp norm")
    scale = row_scale(weights, sigma, len(y), loss.p)
    scale = scale.compute() if inputs.is_dask(scale) else scale
    rows = slice(None) if scale is None or scale.all() else np.flatnonzero(scale)

    start = None if p0 is None else _vector(p0, "p0", "parameter")
    names = _names(f, None if start is None else len(start))
    lower, upper = check_bounds(bounds, len(names))
    start = _default_start(lower, upper) if start is None else start
    for name, value, least, most in zip(names, start, lower, upper, strict=True):
        if not least <= value <= most:
            raise InputError(f"p0 is outside the bounds: {name} = {value:g} is not between {least:g} and {most:g}")
    free = lower < upper
    if not free.any():
        raise InputError("the bounds fix every parameter, so there is nothing to fit")
    count = int(free.sum())
    require_memory(
        _JACOBIANS * (len(y) + count) * count, f"A curve with {len(y):,} rows and {count:,} parameters", _FEWER
    )
    return Model(
        f=f,
        jac=jac if callable(jac) else None,
        xdata=check_xdata(xdata, finite=True),
        ydata=y,
        rows=rows,
        scale=None if scale is None else scale[rows],
        loss=loss,
        p0=start,
        names=names,
        free=free,
        lower=lower[free],
        upper=upper[free],
        constraint=_stacked(constraints, start, free),
    )


def check_xdata(xdata: object, finite: bool) -> object:
    """As in SciPy, lists, tuples and arrays become float64 arrays, and other objects reach f as they are."""
    if not isinstance(xdata, list | tuple | np.ndarray):
        return xdata
    array = np.asarray(inputs.real_array(xdata, "xdata"), dtype=float)
    if finite and not np.isfinite(array).all():
        place = ", ".join(map(str, np.argwhere(~np.isfinite(np.atleast_1d(array)))[0]))
        raise InputError(f"xdata has NaN or infinity at [{place}]")
    return array


def check_start(model: Model, x: np.ndarray) -> None:
    """Whatever f itself raises here reaches the user."""
    parameters = model.parameters(x)
    bad = ~np.isfinite(model.weighted(model.one_per_row(model.f(model.xdata, *parameters))))
    if bad.any():
        row = np.arange(len(model.ydata))[model.rows][bad.argmax()]
        where = ", ".join(f"{name} = {value:g}" for name, value in zip(model.names, parameters, strict=True))
        raise InputError(f"f returns NaN or infinity in row {row} at the start ({where}); choose another p0")


def _vector(value: ArrayLike, name: str, unit: str) -> np.ndarray:
    array = np.atleast_1d(np.asarray(inputs.real_array(value, name)))
    if not array.size or array.shape[1:] not in ((), (1,)):
        raise InputError(f"{name} must be a vector with at least one value, but has shape {array.shape}")
    return inputs.vector(array, name, len(array), unit)


def _names(f: Function, count: int | None) -> tuple[str, ...]:
    """One name per parameter, from the signature where it tells. Without `count`, it must tell how many there are."""
    try:
        signature = inspect.signature(f)
    except (TypeError, ValueError):
        signature = None
    arguments = signature.parameters.values() if signature else ()
    names = [a.name for a in arguments if a.kind in (a.POSITIONAL_ONLY, a.POSITIONAL_OR_KEYWORD)][1:]
    count = len(names) if count is None else count
    if not count:
        raise InputError("the signature of f does not tell how many parameters follow xdata; pass p0")
    if signature:
        try:
            signature.bind(*range(count + 1))
        except TypeError as error:
            raise InputError(f"f cannot be called with xdata and {count} parameter(s): {error}") from None
    return tuple(names[j] if j < len(names) else f"x[{j}]" for j in range(count))


def _default_start(lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """SciPy's: 1, or one unit inside a lone bound, or midway between two."""
    has_lower, has_upper = np.isfinite(lower), np.isfinite(upper)
    return np.select([has_lower & has_upper, has_lower, has_upper], [lower / 2 + upper / 2, lower + 1, upper - 1], 1.0)


def _stacked(constraints: object, start: np.ndarray, free: np.ndarray) -> DenseConstraint:
    """All the constraints as one, with the fixed parameters moved into its limits."""
    n = len(start)
    parts = [Constraint(np.zeros((0, n)), np.zeros(0), np.zeros(0))]
    for i, given in enumerate(listed(constraints)):
        shape = np.shape(getattr(given, "A", ()))
        if len(shape) == 2 and shape[1] != n:
            raise InputError(f"constraints[{i}] has {shape[1]} columns, but f has {n} parameter(s)")
        parts.append(check_constraint(given, f"constraints[{i}]", n))
    matrix = np.vstack([inputs.real_array(part.matrix, "constraints") for part in parts])
    lower, upper = np.concatenate([part.lower for part in parts]), np.concatenate([part.upper for part in parts])
    fixed = matrix[:, ~free] @ start[~free]
    return DenseConstraint(matrix[:, free], lower - fixed, upper - fixed)
