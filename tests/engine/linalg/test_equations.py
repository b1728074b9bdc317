"""Every factorisation solves the one augmented system, and the choice among them follows the cost."""

import numpy as np
import pytest
import scipy.sparse as sp
from problems import INF
from scipy.optimize import LinearConstraint, isotonic_regression, linprog, nnls

import lpmodel
from lpmodel.engine.linalg.equations import Equations, condensed, pivoted, planning, wide
from lpmodel.engine.linalg.equations.pattern import Cost
from lpmodel.engine.linalg.equations.structure import Structure
from lpmodel.engine.linalg.matrices import Mixed
from lpmodel.engine.workspace import Workspace
from lpmodel.engine.workspace.layout import Layout
from lpmodel.problem.checking import check_fit

KINDS = {
    "banded": pivoted.Banded,
    "condensed": condensed.Condensed,
    "dense tail": condensed.DenseTail,
    "general": pivoted.General,
    "set aside": pivoted.SchurComplement,
    "wide": lambda structure: wide.Wide(structure.rows.toarray()),
}


def differences(n, order=1):
    D = sp.eye_array(n, format="csr")
    for _ in range(order):
        D = D[1:] - D[:-1]
    return D


@pytest.mark.parametrize("kind", ["dense", "mixed", *KINDS])
def test_each_solves_the_augmented_system_with_stiff_rows(kind, monkeypatch):
    rng, n = np.random.default_rng(0), 60
    M = sp.vstack([np.ones((1, n)), sp.eye_array(n), differences(n, 2)[::2], differences(n)[:3]], format="csr")
    equal = np.arange(M.shape[0]) >= M.shape[0] - 3
    if kind in KINDS:
        monkeypatch.setattr(planning, "plan", lambda pattern: planning.Plan(Cost(0, 0), KINDS[kind]))
    equations = Equations({"dense": M.toarray(), "mixed": Mixed([M[:1].toarray(), M[1:]])}.get(kind, M), equal)
    for _ in range(2):  # the second update reuses the ordering
        d, rhs, target = 10 ** rng.uniform(-3, 7, len(equal)), rng.normal(size=n), rng.normal(size=len(equal))
        equations.update(d, diagonal=1e-3)
        z, multipliers, _ = equations.solve(rhs, target)
        np.testing.assert_allclose(1e-3 * z + multipliers @ M, rhs, atol=1e-12 * np.abs(multipliers).max())
        np.testing.assert_allclose(M @ z - np.where(equal, 0, multipliers / d), target, atol=1e-10)


def test_a_zero_pivot_is_noticed_on_refactoring_too():
    M = sp.csr_array([[1.0, 1.0], [1.0, 1.0]])
    fresh, used = (condensed.Condensed(Structure(M, np.zeros(2, dtype=bool))) for _ in range(2))
    assert not fresh.pivots(np.zeros(2)).any()
    assert sorted(used.pivots(np.ones(2))) == pytest.approx([5 / 3, 3])
    assert not used.pivots(np.zeros(2)).any()


def test_a_known_pattern_serves_only_rows_that_have_it():
    D, free = differences(9), np.zeros(8, dtype=bool)
    known = Structure(D, free).pattern
    with_bounds = sp.vstack([sp.eye_array(9), -3 * D], format="csr")
    assert Structure(with_bounds, np.zeros(17, dtype=bool), known).pattern is known
    assert Structure(D[::-1], free, known).pattern is not known
    assert Structure(D, ~free, known).pattern is not known


def layout_of(A, **keywords):
    return Workspace(check_fit(A, np.zeros(A.shape[0]), 1.5, **keywords).problem()).layout


@pytest.mark.parametrize("n", [500, 1000, 1001])
def test_the_layout_follows_the_pattern_and_not_the_number_of_columns(n):
    rising, rng = LinearConstraint(differences(n), 0, INF), np.random.default_rng(0)
    assert layout_of(sp.eye_array(n), constraints=rising) is layout_of(np.eye(n), constraints=rising) is Layout.SPARSE
    filling = sp.random_array((4 * n, n), density=0.05, rng=rng, format="csr")
    assert planning.plan(Structure(filling, np.zeros(4 * n, dtype=bool)).pattern).first is condensed.DenseTail
    assert layout_of(rng.normal(size=(2 * n, n))) is Layout.DENSE
    assert layout_of(rng.normal(size=(20, n)), bounds=(0, INF)) is Layout.WIDE


@pytest.mark.parametrize("entries", [63, 64, 65, 200])
def test_only_rows_that_would_fill_the_factor_are_set_aside(entries):
    n = 3000
    windows = sp.diags_array([1.0] * entries, offsets=range(entries), shape=(n - entries, n))
    M = sp.vstack([windows, windows, np.ones((1, n))], format="csr")
    assert list(np.flatnonzero(Structure(M, np.zeros(M.shape[0], dtype=bool)).pattern.long)) == [M.shape[0] - 1]


def test_isotonic_regression_of_a_dense_identity():
    b = np.log1p(np.arange(1000)) + np.random.default_rng(0).normal(size=1000)
    result = lpmodel.fit(np.eye(1000), b, 2, constraints=LinearConstraint(differences(1000), 0, INF))
    assert result.norm == pytest.approx(np.linalg.norm(b - isotonic_regression(b).x), rel=1e-8)


@pytest.mark.parametrize("p", [1, 1.5, INF])
def test_one_full_row_pins_the_mean_of_a_path(p):
    n, steps = 5000, np.random.default_rng(0).normal(size=4999)
    A = sp.vstack([differences(n), differences(n), np.ones((1, n))])
    result = lpmodel.fit(A, np.r_[steps + 1, steps - 1, 7.0 * n], p)
    assert (result.rank, result.norm) == (n, pytest.approx((2 * n - 2) ** (1 / p), rel=1e-8))


@pytest.mark.parametrize("order", [2, 3])
def test_a_very_stiff_difference_leaves_a_polynomial(order):
    t = np.linspace(-1, 1, 400)
    b = t**2 + np.random.default_rng(0).laplace(size=400)
    A = sp.vstack([sp.eye_array(400), 1e6 * differences(400, order)])
    result = lpmodel.fit(A, np.r_[b, np.zeros(400 - order)], 1)
    assert result.norm == pytest.approx(lpmodel.polyfit(t, b, order - 1, 1).result.norm, rel=1e-8)


def test_convex_regression_agrees_with_highs():
    n, eye = 400, sp.eye_array(400)
    b = np.linspace(-2, 2, n) ** 2 + 0.3 * np.random.default_rng(0).normal(size=n)
    G = sp.block_array([[eye, -eye], [-eye, -eye], [-differences(n, 2), None]])
    known = linprog(np.repeat([0.0, 1.0], n), G, np.r_[b, -b, np.zeros(n - 2)], bounds=(None, None)).fun
    result = lpmodel.fit(eye, b, 1, constraints=LinearConstraint(differences(n, 2), 0, INF))
    assert result.norm == pytest.approx(known, rel=1e-7)


def test_a_wide_non_negative_fit_ends_on_a_vertex():
    rng = np.random.default_rng(0)
    A, b = rng.random((12, 5000)) * (rng.random((12, 5000)) < 0.2), rng.normal(size=12)
    result = lpmodel.fit(A, b, 2, bounds=(0, INF))
    assert result.norm == pytest.approx(nnls(A, b)[1], rel=1e-8)
    assert (result.rank, np.count_nonzero(result.x) <= 12) == (12, True)


def test_an_ill_conditioned_non_negative_fit_takes_few_iterations():
    times = np.logspace(-3, 1, 40)
    A = np.exp(-np.linspace(0.001, 2, 150)[:, None] / times)
    b = A @ np.exp(-(np.log(times / 0.05) ** 2)) + 1e-6 * np.random.default_rng(0).normal(size=150)
    result = lpmodel.fit(A, b, 2, bounds=(0, INF))
    assert result.norm == pytest.approx(nnls(A, b, maxiter=10_000)[1], rel=1e-6)
    assert result.iterations < 40


@pytest.mark.filterwarnings("ignore::lpmodel.PrecisionWarning")
def test_an_optimum_below_rounding_keeps_small_coefficients():
    band = np.r_[np.linspace(0, 0.1, 100), np.linspace(0.45, 1, 500)]
    result = lpmodel.fit(np.cos(np.pi * np.outer(band, np.arange(95))), 1.0 * (band < 0.25), INF)
    assert result.norm < 1e-14
    assert np.abs(result.x).max() < 10
