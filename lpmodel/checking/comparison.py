"""`cross_check`: check the input, run every backend, and weigh the answers."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np

from .. import fitting, host, minimizing
from ..dependencies import how_to_add
from ..engine.backends import BACKENDS, available_backends
from ..errors import BackendUnavailableError, InfeasibleError, InputError, PrecisionWarning, UnboundedError
from ..problem.assembly import assemble
from ..problem.checking import check_constraint, check_fit, listed
from ..problem.terms import Limit, Objective, norm
from ..text import listing
from .claims import Claim, conflicts, distances, doubts
from .models import read_model
from .outcome import Answer, CrossCheck
from .points import Statement, measure
from .reporting.records import Quantity

_OF_A_TERM = ("weights", "sigma", "quantile")
_OF_A_FIT = (*_OF_A_TERM, "ridge", "bounds", "constraints")
_INDEPENDENT = ("specialized", "ipopt", "clarabel")
_DEFAULT_TOLERANCE = 1e-8  # that of `fit` and `minimize`
_NO_IPOPT = f"IPOPT is not installed, so lpmodel is checked against Clarabel alone. {how_to_add('ipopt')}"


def installed_backends() -> tuple[list[str], list[str]]:
    """Those of `cross_check`'s default backends that a check here should ask for, and notes on any left out."""
    if "ipopt" in available_backends():
        return list(_INDEPENDENT), []
    return [name for name in _INDEPENDENT if name != "ipopt"], [_NO_IPOPT]


@host.entry_point
def cross_check(
    A: Any,
    b: Any = None,
    p: float | str | None = None,
    backends: Iterable[str] = _INDEPENDENT,
    *,
    quantile: float = 0.5,
    **problem: Any,
) -> CrossCheck:
    """Solve one problem with several independent solvers, and compare them.

    Parameters
    ----------
    A, b, p, quantile
        As in `fit`. Or a sum of terms in the place of them all, as in `minimize`: ``cross_check(objective)``. Or a
        Pyomo model or CVXPY problem that lpmodel recognises as such a sum. It is only read, and keeps its values.
    backends
        Two or more backends.
    **problem
        The other keywords of `fit` or `minimize` (bounds, constraints, tol, ...), given to every backend.

    Returns
    -------
    CrossCheck
        True only if the backends agree. One that is unproven, fails or is not installed is reported there, and neither
        warns nor raises. Claims for a lowered rank give one `PrecisionWarning` between them.

    Raises
    ------
    InputError, InfeasibleError, UnboundedError
        As `fit` and `minimize` do, when no backend returns a result and none contradicts another.
    """
    names = _names(backends)
    if "backend" in problem:
        raise InputError("cross_check takes backends=(...), not backend=")
    solve: Callable[..., Answer]
    if model := read_model(A):
        _refuse_parts_of_a_fit(f"a {model.kind}", b, p, quantile, problem, ("bounds", "constraints", "x0"))
        A = model.objective
        problem.update(model.limits)
    if isinstance(A, Objective):
        _refuse_parts_of_a_fit("a sum of terms", b, p, quantile, problem)
        statement, solve = _sum_statement(A, problem), partial(minimizing.minimize, A, **problem)
    elif b is None or p is None:
        raise InputError(
            "cross_check needs A, b and p, or in their place a sum of terms, a Pyomo model or a CVXPY problem"
        )
    else:
        problem["quantile"] = quantile
        statement, solve = _fit_statement(A, b, p, problem), partial(fitting.fit, A, b, p, **problem)
    results, errors = _solve_all(names, solve)

    with np.errstate(all="ignore"):
        tol = problem.get("tol", _DEFAULT_TOLERANCE)
        claims = [Claim(name, result, measure(statement, result.x), tol) for name, result in results.items()]
        against, unsettled, apart = list(conflicts(claims, errors)), list(doubts(claims)), distances(claims)
    if not results and not against:
        _raise_the_fault(errors.values())

    messages = {name: f"{type(error).__name__}: {error}" for name, error in errors.items()}
    unsettled = [f"{name} gave no result. {message}" for name, message in messages.items()] + unsettled
    verdict = "disagree" if against else "no verdict" if unsettled else "agree"
    if caveat := next((claim.caveat for claim in claims if claim.caveat), ""):
        host.warn(caveat, PrecisionWarning)
    quantity: Quantity = "objective" if isinstance(A, Objective) else "norm"
    formula = f"A {model.kind}, read as: {_formula(statement)}" if model else _formula(statement)
    reasons = (*against, *unsettled)
    return CrossCheck(verdict, reasons, names, results, messages, apart, quantity, caveat, formula, float(tol))


def _formula(statement: Statement) -> str:
    extras = ["a ridge term"] * bool(np.any(statement.ridge))
    extras += ["bounds"] * bool(np.isfinite([statement.lower, statement.upper]).any())
    if rows := sum(len(item.lower) for item in statement.constraints if not isinstance(item, Limit)):
        extras.append(f"{rows:,} linear constraint{'s' * (rows != 1)}")
    extras += [str(item) for item in statement.constraints if isinstance(item, Limit)]
    return f"minimise {statement.objective}" + (f", with {listing(extras)}" if extras else "")


def _names(backends: Iterable[str]) -> tuple[str, ...]:
    given = list(backends) if isinstance(backends, Iterable) and not isinstance(backends, str) else [backends]
    for name in given:
        if not isinstance(name, str) or name not in BACKENDS:
            raise InputError(f"there is no backend {name!r}; choose from {', '.join(BACKENDS)}")
    names = tuple(dict.fromkeys(map(str, given)))
    if len(names) < 2:
        raise InputError(f"a cross-check needs at least two different backends, not {backends!r}")
    return names


def _refuse_parts_of_a_fit(
    whole: str, b: object, p: object, quantile: float, keywords: dict[str, Any], also: tuple[str, ...] = ()
) -> None:
    if b is not None or p is not None:
        raise InputError(f"with {whole}, cross_check takes no b or p; pass backends= and the rest by name")
    extra: list[str] = [name for name in ("weights", "sigma", "ridge", *also) if name in keywords]
    if extra := extra + ["quantile"] * bool(np.any(quantile != 0.5)):
        place = "the model" if also else "the terms"
        raise InputError(f"with {whole}, cross_check takes no {extra[0]}: that belongs in {place}")


def _sum_statement(objective: Objective, keywords: dict[str, Any]) -> Statement:
    given = listed(keywords.get("constraints"))
    checked = assemble(objective, keywords.get("bounds"), given, keywords.get("x0")).problem
    constraints = tuple(
        item if isinstance(item, Limit) else check_constraint(item, "constraints", checked.n) for item in given
    )
    return Statement(objective, checked.lower, checked.upper, constraints)


def _fit_statement(A: Any, b: Any, p: float | str, keywords: dict[str, Any]) -> Statement:
    checked = check_fit(A, b, p, **{key: keywords[key] for key in _OF_A_FIT if key in keywords})
    with host.silenced(UserWarning):  # `check_fit` has compared the labels
        objective = norm(A, b, p, **{key: keywords[key] for key in _OF_A_TERM if key in keywords})
    return Statement(objective, checked.lower, checked.upper, checked.constraints, checked.ridge)


def _solve_all(names: tuple[str, ...], solve: Callable[..., Answer]) -> tuple[dict[str, Answer], dict[str, Exception]]:
    results, errors = {}, {}
    with host.silenced(UserWarning):
        for name in names:
            try:
                results[name] = solve(backend=name)
            except Exception as error:  # one solver's crash must not hide the others' answers
                errors[name] = error
    return results, errors


def _raise_the_fault(errors: Iterable[Exception]) -> None:
    """A proof about the problem comes before one backend's trouble with it."""
    faults = [error for error in errors if not isinstance(error, BackendUnavailableError)]
    proofs = [error for error in faults if isinstance(error, InfeasibleError | UnboundedError)]
    if faults:
        raise (proofs or faults)[0]
