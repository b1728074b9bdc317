"""fit(..., backend="ipopt")."""

import signal

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint

import lpmodel
from lpmodel import memory

pytest.importorskip("cyipopt")
RNG = np.random.default_rng(0)
A = np.c_[np.ones(40), RNG.normal(size=(40, 3))]
B = A @ [1, 2, -1, 3] + RNG.standard_t(3, 40)


def fit(p=1.5, **keywords):
    return lpmodel.fit(A, B, p, backend="ipopt", **keywords)


@pytest.mark.parametrize(("p", "expected"), [(1, [1.0014, 2.0035, 1.4960]), (np.inf, [1.0049, 2.0149, 1.4822])])
def test_the_examples_of_nag_e02ga_and_e02gc(p, expected, capfd):
    t = np.linspace(0, 0.8, 5)
    result = lpmodel.fit(np.c_[np.exp(t), np.exp(-t), np.ones(5)], [4.501, 4.360, 4.333, 4.418, 4.625], p, "ipopt")
    assert (result.status, result.backend) == ("optimal", "ipopt")
    assert result.x == pytest.approx(expected, abs=1e-4)
    assert capfd.readouterr() == ("", "")


@settings(max_examples=15, deadline=None, derandomize=True)
@given(seed=st.integers(0, 10**6), p=st.floats(1.05, 8), size=st.sampled_from([1e-9, 1.0, 1e9]))
def test_a_planted_optimum(seed, p, size):
    rng = np.random.default_rng(seed)
    r, design = rng.normal(size=30), rng.normal(size=(30, 3))
    gradient = np.sign(r) * np.abs(r) ** (p - 1)
    design -= np.outer(gradient, gradient @ design) / (gradient @ gradient)
    result = lpmodel.fit(design, size * (r + design @ [1, 2, 3]), p, backend="ipopt")
    assert result.norm == pytest.approx(size * np.linalg.norm(r, p), rel=1e-8, abs=0)
    assert max(result.kkt) < 1e-6


@pytest.mark.parametrize("p", [1, 1.5, 4, np.inf])
@pytest.mark.parametrize("kind", [np.asarray, sp.csr_array])
def test_multipliers_are_derivatives_of_the_optimum(p, kind):
    def solved(total=3.0, least=-0.5):
        limits = {"bounds": ([-9, -9, least, -9], 9), "constraints": LinearConstraint([[1, 1, 0, 1]], total, total)}
        result = lpmodel.fit(kind(A), B, p, "ipopt", weights=np.arange(40) % 3, ridge=0.2, **limits)
        return result, result.objective ** (1 if p == np.inf else 1 / p)

    (result, _), h = solved(), 1e-4
    assert max(result.kkt) < 1e-6
    by_total = (solved(total=3 + h)[1] - solved(total=3 - h)[1]) / (2 * h)
    by_least = (solved(least=-0.5 + h)[1] - solved(least=-0.5 - h)[1]) / (2 * h)
    assert result.constraint_multipliers[0][0] == pytest.approx(by_total, rel=1e-3)
    assert result.bound_multipliers[2] == pytest.approx(by_least, rel=1e-3, abs=1e-6)


def test_each_iteration_is_recorded_once():
    seen = []
    result = fit(callback=seen.append)
    assert [record.iteration for record in seen] == list(range(1, result.iterations + 1))
    assert result.iterations > 5
    assert seen[-1].norm == pytest.approx(result.norm)
    assert all(0 < record.step <= 1 for record in seen)


def test_verbose_prints_one_table_unless_ipopts_own_is_asked_for(capfd):
    result = fit(verbose=True)
    assert len(capfd.readouterr().out.splitlines()) == result.iterations + 1
    fit(verbose=True, solver_options={"print_level": 5})
    assert "EXIT: Optimal" in capfd.readouterr().out


@pytest.mark.parametrize(
    ("keywords", "status", "iterations"),
    [
        ({"max_iter": 2}, "iteration_limit", 2),
        ({"max_iter": 0}, "iteration_limit", 0),
        ({"max_iter": 9, "solver_options": {"max_iter": 1}}, "iteration_limit", 1),
        ({"time_limit": 0}, "time_limit", 0),
        ({"solver_options": {"diverging_iterates_tol": 1e-9}}, "failed", 0),
    ],
)
def test_a_stop_becomes_a_status(keywords, status, iterations):
    with pytest.warns(lpmodel.ConvergenceWarning, match="IPOPT"):
        result = fit(**keywords)
    assert (result.status, result.iterations, result.backend) == (status, iterations, "ipopt")
    assert np.isfinite(result.x).all()


def test_ipopts_claim_of_success_is_not_trusted():
    with pytest.warns(lpmodel.ConvergenceWarning):
        assert fit(solver_options={"tol": 0.5, "compl_inf_tol": 0.5}).status == "inaccurate"


def test_an_overflowing_power_is_a_failure_and_no_exception():
    with pytest.warns(lpmodel.ConvergenceWarning):
        assert not fit(1e6, max_iter=30).success


@pytest.mark.parametrize(
    ("action", "error"),
    [(lambda: 1 / 0, ZeroDivisionError), (lambda: signal.raise_signal(signal.SIGINT), KeyboardInterrupt)],
)
def test_an_exception_in_the_callback_stops_the_fit(action, error):
    seen = []
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(error):
            fit(callback=lambda record: (seen.append(record), action()))
    finally:
        signal.signal(signal.SIGINT, previous)
    assert len(seen) == 1


@pytest.mark.parametrize("options", [{"speed": 11}, {"tol": "fine"}, {"linear_solver": "abacus"}, "tol=1"])
def test_bad_options_are_refused(options):
    with pytest.raises(lpmodel.InputError, match="option"):
        fit(solver_options=options)


def test_contradictory_constraints():
    with pytest.raises(lpmodel.InfeasibleError):
        fit(bounds=(0, 1), constraints=LinearConstraint(np.ones(4), 5, np.inf))


@pytest.mark.parametrize("p", [1, 1.5, 8, np.inf])
@pytest.mark.parametrize("x", [np.zeros(4), np.arange(4.0)])
def test_an_exact_fit(p, x):
    assert lpmodel.fit(A, A @ x, p, backend="ipopt").x == pytest.approx(x)


def test_a_stopped_fit_is_no_worse_than_its_start():
    with pytest.warns(lpmodel.ConvergenceWarning):
        start, stopped = (fit(1.9, max_iter=limit).norm for limit in (0, 1))
    assert stopped <= start


def test_a_design_of_zeros():
    assert lpmodel.fit(np.zeros((2, 2)), [3, 4], 2, backend="ipopt").norm == pytest.approx(5)


def test_too_large_a_problem_is_refused_with_the_alternative(monkeypatch):
    with pytest.raises(lpmodel.InputError, match=r'limit is 2,000,000.*backend="auto"'):
        lpmodel.fit(np.ones(2_000_001), np.arange(2_000_001), 1.5, backend="ipopt")
    monkeypatch.setattr(memory, "limit_bytes", lambda: 2e8)
    with pytest.raises(lpmodel.InputError, match=r'memory limit.*backend="auto"'):
        lpmodel.fit(np.ones(100_000), np.arange(100_000), 1.5, backend="ipopt")
