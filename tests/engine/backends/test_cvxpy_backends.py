"""The "clarabel" and "cvxpy" backends, judged by planted optima."""

import signal

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint

import lpmodel
from validation.datasets import grid_graph

X = np.array([1.0, -2.0, 3.0])


def planted(p, seed=0, pull=(0, 0, 0), m=40):
    """A, b and the norm at X, where the norm's gradient is −pull. With no pull, X is the optimum."""
    random = np.random.default_rng(seed)
    A, r = random.normal(size=(m, 3)), random.normal(size=m)
    if p == 1:
        y = np.r_[random.uniform(-0.5, 0.5, 3), np.sign(r[3:])]
        r[:3] = 0
    elif p == np.inf:
        r[:4] = 5 * np.sign(r[:4])
        y = np.r_[r[:4] / 20, np.zeros(m - 4)]
    else:
        y = np.sign(r) * (np.abs(r) / np.linalg.norm(r, p)) ** (p - 1)
    A += np.outer(y, pull - A.T @ y) / (y @ y)
    return A, A @ X + r, np.linalg.norm(r, p)


def assert_optimal(result, norm):
    assert result.status == "optimal"
    assert result.norm == pytest.approx(norm, rel=2e-8)
    assert max(result.kkt) <= 1e-6


@settings(derandomize=True, deadline=None, max_examples=30)
@given(st.sampled_from([1, 1.1, 1.5, 2, 3, 8, np.inf]), st.integers(0, 1000), st.sampled_from([1e-9, 1, 1e9]))
def test_a_planted_optimum_is_proven_at_any_scale(p, seed, scale):
    A, b, norm = planted(p, seed)
    result = lpmodel.fit(A * [1e4, 1, 1e-4], scale * b, p, backend="clarabel")
    assert_optimal(result, scale * norm)
    assert result.backend == "clarabel"


@pytest.mark.parametrize("p", [1, 1.5, 2, 4, np.inf])
@pytest.mark.parametrize("convert", [np.asarray, sp.csr_array])
def test_planted_multipliers_are_found(p, convert):
    A, b, norm = planted(p, pull=(0.3, 0.2, 0.2))
    limits = {"bounds": (-np.inf, [1, 9, 9]), "constraints": [LinearConstraint([[0, 1, 1]], 1, 1)]}
    result = lpmodel.fit(convert(A), b, p, backend="clarabel", **limits)
    assert_optimal(result, norm)
    if 1 < p < np.inf:  # elsewhere the planted multipliers are not the only ones
        np.testing.assert_allclose(result.bound_multipliers, [-0.3, 0, 0], atol=1e-3)
        np.testing.assert_allclose(result.constraint_multipliers[0], [-0.2], atol=1e-3)


@pytest.mark.parametrize("p", [1, 1.5, np.inf])
@pytest.mark.parametrize("distance", [1e6, 1e15, 1e40])
def test_distant_bounds_do_no_harm(p, distance):
    A, b, norm = planted(p, pull=(0.3, 0, 0))
    assert_optimal(lpmodel.fit(A, b, p, backend="clarabel", bounds=(-distance, [1, distance, distance])), norm)


@pytest.mark.parametrize("p", [1, 1.5, 2, 4, np.inf])
def test_a_planted_ridge_optimum_is_proven(p):
    norm = planted(p)[2]
    slope = 1 if p == np.inf else p * norm ** (p - 1)
    A, b, _ = planted(p, pull=2 * 0.1 * X / slope)
    result = lpmodel.fit(A, b, p, backend="clarabel", ridge=0.1)
    assert result.status == "optimal"
    assert result.objective == pytest.approx((norm if p == np.inf else norm**p) + 0.1 * X @ X, rel=1e-7)
    assert max(result.kkt) <= 1e-6


@pytest.mark.parametrize("p", [1, np.inf])
def test_a_rank_deficient_sparse_design_is_proven(p):
    graph = grid_graph()
    assert_optimal(lpmodel.fit(graph.A, graph.b, p, backend="clarabel"), lpmodel.fit(graph.A, graph.b, p).norm)


@pytest.mark.parametrize(
    ("solver", "p"), [("clarabel", 1.5), ("SCS", 1.5), ("SCS", 2), ("HIGHS", 1), ("HIGHS", np.inf), ("SCIPY", 1)]
)
def test_other_solvers_are_silent_and_proven(solver, p, capfd):
    A, b, norm = planted(p)
    result = lpmodel.fit(A, b, p, backend="cvxpy", solver=solver)
    assert_optimal(result, norm)
    assert (result.backend, len(result.history)) == ("cvxpy", result.iterations)
    assert capfd.readouterr() == ("", "")


def test_the_history_is_clarabels_own():
    A, b, norm = planted(1.5)
    seen = []
    result = lpmodel.fit(A, 100 * b, 1.5, backend="clarabel", callback=seen.append)
    assert tuple(seen) == result.history
    assert seen[-1].norm == pytest.approx(100 * norm, rel=1e-7)
    assert seen[-1].gap < 1e-8 < seen[0].gap


def test_an_exception_in_the_callback_stops_the_solver(capfd):
    seen = []

    def interrupt(record):
        seen.append(record)
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        lpmodel.fit(*planted(1.5)[:2], 1.5, backend="clarabel", callback=interrupt)
    assert (len(seen), capfd.readouterr().err) == (1, "")


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs an interval timer")
def test_a_signal_that_arrives_inside_clarabel_stops_it(capfd):
    def arm(record):
        if record.iteration == 1:  # it goes off during the next iteration
            signal.setitimer(signal.ITIMER_VIRTUAL, 0.002)

    A = np.random.default_rng(0).normal(size=(3000, 6))
    previous = signal.signal(signal.SIGVTALRM, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            lpmodel.fit(A[:, 1:], A[:, 0], 1.5, backend="clarabel", callback=arm)
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, previous)
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize("solver", ["CLARABEL", "SCS", "HIGHS", "SCIPY"])
@pytest.mark.parametrize(
    ("limit", "status"), [({"max_iter": 2}, "iteration_limit"), ({"time_limit": 1e-9}, "time_limit")]
)
def test_limits_become_statuses(solver, limit, status):
    with pytest.warns(lpmodel.ConvergenceWarning):
        result = lpmodel.fit(*planted(1)[:2], 1, backend="cvxpy", solver=solver, **limit)
    assert result.status == status
    assert result.iterations <= 2
    assert np.isfinite(result.x).all()


def test_a_solver_that_claims_too_much_is_not_believed():
    loose = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), 0.1)
    with pytest.warns(lpmodel.ConvergenceWarning):
        result = lpmodel.fit(*planted(1.5)[:2], 1.5, backend="clarabel", solver_options=loose)
    assert result.status == "inaccurate"
    assert "Solved" in result.message


def test_a_crash_becomes_a_status(monkeypatch):
    def crash(*args, **keywords):
        raise cp.SolverError("out of licences")

    monkeypatch.setattr("scs.solve", crash)
    with pytest.warns(lpmodel.ConvergenceWarning):
        result = lpmodel.fit(*planted(1.5)[:2], 1.5, backend="cvxpy", solver="SCS")
    assert result.status == "failed"
    assert "out of licences" in result.message


@pytest.mark.parametrize(
    ("p", "options", "words"),
    [
        (1.5, {"solver_options": {"tolerance": 1}}, "no setting 'tolerance'.*tol_feas"),
        (1.5, {"solver_options": {"max_iter": -1}}, "max_iter cannot be -1"),
        (1.5, {"solver_options": {"direct_solve_method": "guess"}}, "direct_solve_method"),
        (1.5, {"solver_options": "fast"}, "must be a dict"),
        (1.5, {"solver": "SCS", "solver_options": {"tolerance": 1}}, "SCS refused"),
        (1, {"solver": "HIGHS", "solver_options": {"tolerance": 1}}, "HIGHS refused"),
        (1, {"solver": "OSQP", "solver_options": {"tolerance": 1}}, "OSQP refused"),
        (1.5, {"solver": "HIGHS"}, 'backend="clarabel" can'),
        (1.5, {"solver": "nonesuch"}, "installed here are CLARABEL"),
    ],
)
def test_bad_options_are_named(p, options, words):
    with pytest.raises(lpmodel.InputError, match=words):
        lpmodel.fit(*planted(p)[:2], p, backend="cvxpy", **options)


# Without a limit OSQP would not stop, since it does not reach the tolerance on a linear programme.
@pytest.mark.parametrize("solver", ["CLARABEL", "HIGHS", "SCIPY", "SCS"])
@pytest.mark.parametrize("limit", [{"max_iter": 2**63 - 1}, {"time_limit": np.inf}])
def test_a_limit_beyond_the_solvers_range_is_no_limit(solver, limit):
    A, b, norm = planted(1)
    assert_optimal(lpmodel.fit(A, b, 1, backend="cvxpy", solver=solver, **limit), norm)


@pytest.mark.parametrize("solver", ["HIGHS", "SCS"])
def test_warm_start_is_a_keyword_of_cvxpy_and_not_of_the_solver(solver):
    A, b, norm = planted(1)
    assert_optimal(lpmodel.fit(A, b, 1, backend="cvxpy", solver=solver, solver_options={"warm_start": True}), norm)


def test_an_absent_solver_gives_its_install_command(monkeypatch):
    monkeypatch.setattr("cvxpy.reductions.solvers.conic_solvers.gurobi_conif.GUROBI.is_installed", lambda self: False)
    with pytest.raises(lpmodel.BackendUnavailableError, match="pip install gurobipy"):
        lpmodel.fit(*planted(1)[:2], 1, backend="cvxpy", solver="GUROBI")


@pytest.mark.parametrize(("m", "n"), [(30_000, 1), (3000, 300)])
def test_too_large_a_problem_is_refused_with_the_alternative(monkeypatch, m, n):
    monkeypatch.setattr("lpmodel.memory.limit_bytes", lambda: 1.5e8)
    data = np.random.default_rng(0).normal(size=(m, n + 1))
    with pytest.raises(lpmodel.InputError, match=r'conic solver on .* rows.*memory limit.*"specialized"'):
        lpmodel.fit(data[:, 1:], data[:, 0], 1.5, backend="clarabel")
