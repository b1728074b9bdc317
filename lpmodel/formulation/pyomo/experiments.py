"""Estimate the parameters that parmest's experiments share, under one ℓp norm over all their measurements."""

import contextlib
import math
import time
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import NamedTuple, Protocol

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ComponentBase
from pyomo.core.base.param import ParamData
from pyomo.core.base.var import VarData
from pyomo.core.expr.numvalue import NumericValue
from pyomo.core.expr.visitor import ExpressionReplacementVisitor

from ...errors import BackendUnavailableError, InputError
from ...problem import inputs
from ...problem.checking import check_quantile
from .blocks import lp_term

Unknowns = dict[str, VarData | ParamData]

# Newton's method solves an experiment's equations in a few dozen steps, if at all.
_SIMULATION_ITERATIONS = 200


class Experiment(Protocol):
    """What `estimate` needs of a ``pyomo.contrib.parmest.experiment.Experiment``."""

    def get_labeled_model(self) -> BlockData: ...


class Residual(NamedTuple):
    """One measurement. `experiment` is a position in the list, and `residual` is measured − fitted."""

    experiment: int
    output: str
    measured: float
    fitted: float
    residual: float
    sigma: float


@dataclass(frozen=True)
class Estimate:
    """What `estimate` found. After a failure the numbers are those of the best point, or NaN if there is none.

    Attributes
    ----------
    parameters
        The value of each unknown parameter, by name.
    residuals
        One named tuple for each measurement, with the fields ``experiment``, ``output``, ``measured``, ``fitted``,
        ``residual`` and ``sigma``. ``pandas.DataFrame(estimate.residuals)`` takes them.
    norm
        The ℓp norm of residual/sigma over all experiments, tilted by the quantile.
    status, message
        Pyomo's termination condition, and a sentence on it. For a nonlinear model ``"optimal"`` is a local finding.
    iterations
        Those of the fit, without the simulations that give it its start.
    """

    parameters: dict[str, float]
    residuals: list[Residual] = field(repr=False)
    norm: float
    status: str
    message: str
    iterations: int

    @property
    def success(self) -> bool:
        return self.status == "optimal"


class _Measurement(NamedTuple):
    experiment: int
    name: str
    output: NumericValue
    value: float
    sigma: float | None


def estimate(
    experiments: Iterable[Experiment],
    p: float | str,
    *,
    quantile: float = 0.5,
    start: Mapping[str, float] | None = None,
    options: Mapping[str, object] | None = None,
    timelimit: float | None = None,
    tee: bool = False,
) -> Estimate:
    """Fit the parameters of parmest's experiments, by minimising one ℓp norm over all their measurements.

    Parameters
    ----------
    experiments
        As for ``parmest.Estimator``. Each ``get_labeled_model()`` is called once, and its model is copied. It has the
        suffixes ``experiment_outputs`` and ``unknown_parameters``, and perhaps ``measurement_error``, which serves as
        sigma. Parameters of the same name are shared, and the models' own objectives are ignored.
    p
        A real number of at least 1, or ``"inf"``.
    quantile
        As in `lpmodel.fit`, for the residuals measured − fitted.
    start
        Starting values by name. The others come from the first model that has the parameter.
    options, timelimit, tee
        As for ``SolverFactory("lpmodel").solve``.

    Returns
    -------
    Estimate
        Check its `success`.
    """
    p, quantile = inputs.power(p), check_quantile(quantile, ends=False)
    deadline = time.perf_counter() + (math.inf if timelimit is None else inputs.positive(timelimit, "timelimit"))
    if not isinstance(experiments, Iterable):
        raise InputError(f"experiments must be a list of parmest's experiments, not {type(experiments).__name__}")
    copies = [_copy_of(experiment, number) for number, experiment in enumerate(experiments)]
    if not copies:
        raise InputError("experiments is empty")
    unknowns = [_unknowns(copy, number) for number, copy in enumerate(copies)]
    measurements = [row for number, copy in enumerate(copies) for row in _measurements(copy, number)]
    sigma = _sigma(measurements)

    model = pyo.ConcreteModel(name="experiments")
    _add_parameters(model, unknowns, {} if start is None else dict(start))
    sharing = [_sharing(own, model.parameter) for own in unknowns]
    for number, (copy, visitor) in enumerate(zip(copies, sharing, strict=True)):
        for constraint in copy.component_data_objects(pyo.Constraint, active=True):
            constraint.set_value(visitor.walk_expression(constraint.expr))
        model.add_component(f"experiment_{number}", copy)
    _simulate(copies, model.parameter, deadline)
    outputs = [sharing[row.experiment].walk_expression(row.output) for row in measurements]
    residuals = [row.value - output for row, output in zip(measurements, outputs, strict=True)]
    model.fit = lp_term(residuals, p, sigma=sigma, quantile=quantile)
    model.objective = pyo.Objective(expr=model.fit.norm)

    results = pyo.SolverFactory("lpmodel").solve(
        model, options=options, timelimit=_left(deadline), tee=tee, load_solutions=False
    )
    solver, has_point = results.solver, len(results.solution) > 0
    if has_point:
        # Pyomo logs a warning on loading any other status, and refuses to load an error.
        solver.status = pyo.SolverStatus.ok
        model.solutions.load_from(results)
        _require_used(model.parameter)
    fitted = [_value(output) if has_point else math.nan for output in outputs]
    table = [
        Residual(row.experiment, row.name, row.value, value, row.value - value, size)
        for row, value, size in zip(measurements, fitted, sigma, strict=True)
    ]
    parameters = {name: _value(variable) if has_point else math.nan for name, variable in model.parameter.items()}
    norm = model.fit.residual_norm() if np.isfinite(fitted).all() else math.nan
    return Estimate(parameters, table, norm, str(solver.termination_condition), solver.message, solver.iterations)


def _copy_of(experiment: Experiment, number: int) -> BlockData:
    if not callable(getattr(experiment, "get_labeled_model", None)):
        raise InputError(f"experiment {number} has no method get_labeled_model: it is a {type(experiment).__name__}")
    labelled = experiment.get_labeled_model()
    if not isinstance(labelled, BlockData):
        raise InputError(f"get_labeled_model of experiment {number} must return a Pyomo model, not {labelled!r}")
    copy = labelled.clone()
    for name in ("experiment_outputs", "unknown_parameters"):
        if not isinstance(copy.component(name), pyo.Suffix) or not copy.component(name):
            raise InputError(f"the model of experiment {number} needs a Suffix {name} with at least one entry")
    for objective in copy.component_data_objects(pyo.Objective, active=True):
        objective.deactivate()
    return copy


def _unknowns(copy: BlockData, number: int) -> Unknowns:
    found = {}
    for component in copy.unknown_parameters:
        for item in component.values() if component.is_indexed() else [component]:
            if not (isinstance(item, VarData) or (isinstance(item, ParamData) and item.parent_component().mutable)):
                raise InputError(
                    f"the unknown {component.name} of experiment {number} must be a Var or a mutable Param"
                )
            found[item.name] = item
    return found


def _measurements(copy: BlockData, number: int) -> Iterator[_Measurement]:
    """An output that has a list of values, from several sensors, gives a row for each."""
    errors = copy.component("measurement_error") or pyo.ComponentMap()
    if not all(isinstance(key, ComponentBase) for key in errors):
        raise InputError(f"measurement_error of experiment {number} may hold standard deviations, but no covariances")
    for output, given in copy.experiment_outputs.items():
        where = f"{output.name} in experiment {number}"
        if output.is_indexed():
            raise InputError(f"{where} is indexed: list each of its entries in experiment_outputs")
        sigma = errors.get(output, errors.get(output.parent_component()))
        if sigma is not None and not _number(sigma, f"the measurement_error of {where}") > 0:
            raise InputError(f"the measurement_error of {where} must be positive, not {sigma}")
        for value in given if isinstance(given, list | tuple) or np.ndim(given) else [given]:
            measured = _number(value, f"the measurement of {where}")
            yield _Measurement(number, output.name, output, measured, None if sigma is None else _value(sigma))


def _number(given: object, name: str) -> float:
    value = _value(given) if isinstance(given, Real | NumericValue) else math.nan
    if not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {given!r}")
    return value


def _value(expression: object) -> float:
    value = pyo.value(expression, exception=False)
    return float(value) if isinstance(value, Real) else math.nan


def _sigma(measurements: list[_Measurement]) -> list[float]:
    lacking = [row for row in measurements if row.sigma is None]
    if 0 < len(lacking) < len(measurements):
        raise InputError(
            f"{lacking[0].name} in experiment {lacking[0].experiment} has no measurement_error, but other outputs "
            "have: give one for all or for none"
        )
    return [row.sigma or 1.0 for row in measurements]


def _add_parameters(model: BlockData, unknowns: list[Unknowns], start: dict[str, float]) -> None:
    """One variable for each name, within the bounds that any experiment gives it."""
    names = list(dict.fromkeys(name for own in unknowns for name in own))
    for name in start.keys() - set(names):
        raise InputError(f"start names {name!r}, but the unknown parameters are {', '.join(names)}")
    model.parameter = pyo.Var(names)
    for name, shared in model.parameter.items():
        items = [own[name] for own in unknowns if name in own]
        variables = [item for item in items if isinstance(item, VarData)]
        if not all(variable.is_continuous() for variable in variables):
            raise InputError(f"the unknown {name} is an integer variable, and estimate takes only continuous ones")
        shared.setlb(max((variable.lb for variable in variables if variable.has_lb()), default=None))
        shared.setub(min((variable.ub for variable in variables if variable.has_ub()), default=None))
        value = _number(start[name], f"the start of {name}") if name in start else pyo.value(items[0], exception=False)
        shared.set_value(value, skip_validation=True)


def _sharing(own: Unknowns, shared: pyo.Var) -> ExpressionReplacementVisitor:
    """Rewrites an experiment's expressions in the shared parameters."""
    return ExpressionReplacementVisitor({id(item): shared[name] for name, item in own.items()})


def _simulate(copies: list[BlockData], parameters: pyo.Var, deadline: float) -> None:
    """Solve each experiment's equations at the starting parameters, where that works.

    From states that break the equations, one experiment's trouble would shorten the steps of all the others.
    """
    solver = pyo.SolverFactory("lpmodel", backend="ipopt", options={"max_iter": _SIMULATION_ITERATIONS})
    parameters.fix()
    for copy in copies:
        # An experiment may have no equations, a parameter no value, and a linear model needs no IPOPT.
        with contextlib.suppress(InputError, BackendUnavailableError):
            solver.solve(copy, timelimit=_left(deadline))
    parameters.unfix()


def _left(deadline: float) -> float | None:
    """A time limit, which must be positive."""
    return None if deadline == math.inf else max(deadline - time.perf_counter(), math.ulp(1.0))


def _require_used(parameters: pyo.Var) -> None:
    """Refuse a parameter that the solver never saw, whose start would pass for an estimate."""
    for name, variable in parameters.items():
        if variable.stale:
            raise InputError(f"no output or active constraint of any experiment depends on the unknown {name}")
