"""Choose between lpmodel's own solver and IPOPT, and say why a model went to IPOPT."""

import time
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.block import BlockData

from ...errors import BackendUnavailableError, InputError
from ...formulation.pyomo.outcome import Outcome
from ...formulation.pyomo.term import terms_of
from ...problem.terms import TooManyTerms
from .engine import Settings, solve_with_engine
from .local.search import TIME_OPTIONS, search
from .structure import NotRecognised

_BACKENDS = ("auto", "specialized", "ipopt")
# IPOPT's options that lpmodel's solver has too, or that only concern IPOPT's printing.
_SHARED_OPTIONS = {"tol", "max_iter", *TIME_OPTIONS, "print_level", "sb"}


class Request(NamedTuple):
    """How to solve. `options` are IPOPT's, and `duals` says whether anyone will read the multipliers."""

    backend: str
    options: Mapping[str, object]
    seconds: float | None
    tee: bool
    duals: bool


def route(model: BlockData, request: Request) -> Outcome:
    """Solve a model and leave it unchanged."""
    if request.backend not in _BACKENDS:
        raise InputError(f"backend must be one of {', '.join(map(repr, _BACKENDS))}, not {request.backend!r}")
    if request.backend == "ipopt":
        return _with_ipopt(model, request, "")
    started = time.perf_counter()
    try:
        settings = _settings(request)
        own = solve_with_engine(model, request.backend, settings, request.tee, request.duals)
    except (NotRecognised, TooManyTerms) as error:
        refusal = error if isinstance(error, NotRecognised) else NotRecognised("it has too many terms")
        if request.backend != "auto":
            raise InputError(f'{refusal}. Use backend="ipopt"') from None
        return _with_ipopt(model, request, f" (the model went to IPOPT because {refusal.reason})")
    if request.backend != "auto" or _is_final(own, settings):
        return own
    left = settings["time_limit"] - (time.perf_counter() - started) if "time_limit" in settings else None
    reason = f" (the model went to IPOPT because lpmodel's solver could not prove its own answer. {own.message})"
    try:
        return _with_ipopt(model, request._replace(seconds=left), reason)
    except BackendUnavailableError as missing:
        own.message += f" IPOPT was not tried: {missing}"
        return own


def _is_final(outcome: Outcome, settings: Settings) -> bool:
    """Whether the ending is proven, or is at a limit that the user set."""
    ending = pyo.TerminationCondition
    if outcome.termination == ending.maxIterations:
        return outcome.iterations >= settings.get("max_iter", np.inf)
    return outcome.termination in (ending.optimal, ending.infeasible, ending.unbounded, ending.maxTimeLimit)


def _with_ipopt(model: BlockData, request: Request, reason: str) -> Outcome:
    try:
        outcome = search(model, request.options, request.tee, request.seconds)
    except BackendUnavailableError as missing:
        raise BackendUnavailableError(f"{missing}{reason}") from None
    if any(terms_of(model)):
        if not outcome.optimal and outcome.variables:
            outcome.message += "; a better start or bounds on the variables may help"
        outcome.message += reason
    return outcome


def _settings(request: Request) -> Settings:
    options, settings = request.options, Settings()
    for name in options:
        if name not in _SHARED_OPTIONS:
            raise NotRecognised(f"only IPOPT could honour the option {name!r}")
    if "tol" in options:
        settings["tol"] = _number(options, "tol")
    if "max_iter" in options:
        if not (count := _number(options, "max_iter")).is_integer():
            raise InputError(f"the option 'max_iter' must be a whole number, not {options['max_iter']!r}")
        settings["max_iter"] = int(count)
    limits = [_number(options, name) for name in TIME_OPTIONS if name in options]
    if limits := limits + ([] if request.seconds is None else [request.seconds]):
        settings["time_limit"] = min(limits)
    return settings


def _number(options: Mapping[str, object], name: str) -> float:
    try:
        return float(str(options[name]))
    except ValueError:
        raise InputError(f"the option {name!r} must be a number, not {options[name]!r}") from None
