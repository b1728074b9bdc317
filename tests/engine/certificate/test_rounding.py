"""The proof holds for the user's own numbers: offsets, heavy rows and rounded dependence, in exact arithmetic."""

from fractions import Fraction

import dask.array as da
import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from problems import INF, noisy, norm
from scipy.optimize import LinearConstraint

import lpmodel
from lpmodel.engine.linalg.precise import Precise, product, transposed_product
from lpmodel.engine.solvers.normalised.coefficients import rounded_in_turn

exactly = np.vectorize(Fraction, otypes=[object])
EPOCH, STEPS = 1.7e9, np.arange(200.0)
NOISE = np.random.default_rng(0).normal(size=200)
FORMS = {
    "dense": lambda A: A,
    "sparse": sp.csr_array,
    "Dask": lambda A: da.from_array(A, (70, -1)),
    "many columns": lambda A: sp.block_diag([A, sp.eye_array(600)], format="csr")[:, ::-1][:200, ::-1],
}


def exact_residuals(A, b, x):
    return (exactly(b) - exactly(A) @ exactly(x[: A.shape[1]])).astype(float)


@settings(max_examples=25, deadline=None, derandomize=True, database=None)
@given(seed=st.integers(0, 2**32 - 1), form=st.sampled_from([np.asarray, sp.csr_array]))
def test_compensated_products_have_thirty_digits(seed, form):
    rng = np.random.default_rng(seed)
    A, x = rng.normal(size=(70, 70)) * 10.0 ** rng.integers(-8, 8, 70), Precise(rng.normal(size=70)) * np.pi
    whole = exactly(x.high) + exactly(x.low)
    for found, matrix in ((product(form(A), x), A), (transposed_product(form(A), x), A.T)):
        error = exactly(found.high) + exactly(found.low) - exactly(matrix) @ whole
        assert (np.abs(error.astype(float)) <= 1e-30 * np.abs(matrix) @ np.abs(x.high)).all()


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
@pytest.mark.parametrize("p", [1, 1.5, INF])
def test_a_quadratic_in_unix_time_has_the_optimum_of_its_centred_form(form, p):
    seconds = 2.0**16 * (26_000 + STEPS / 64)  # whose squares are exact
    A, b = np.vander(seconds, 3), 1e-3 * (STEPS - 90) ** 2 + NOISE
    result, best = lpmodel.fit(form(A), b, p), lpmodel.fit(np.vander(STEPS, 3), b, p).norm
    found = norm(exact_residuals(A, b, result.x), p)
    assert result.norm == pytest.approx(found, rel=1e-13)
    assert found * (1 - result.gap) <= best * (1 + 1e-13)
    assert found <= best * (1 + 1e-6)
    assert not lpmodel.certify(form(A), b, p, result.x + 0.3 * (np.arange(len(result.x)) == 2)).optimal


@pytest.mark.parametrize("backend", ["auto", "specialized", "gncs", "clarabel", "ipopt"])
def test_what_float64_cannot_hold_says_so_with_a_true_gap(backend):
    u = np.linspace(-1, 1, 200)
    A, b = np.vander(EPOCH + 40_000 * u, 4, increasing=True), 20 + 5 * u**3 + 0.01 * NOISE
    with pytest.warns(lpmodel.ConvergenceWarning, match=r"cannot be held in float64.*columns 0, 1, 2, 3.*polyfit"):
        result = lpmodel.fit(A, b, 2, backend)
    rows, target = exactly(A), exactly(b)
    for j in range(4):  # Gram–Schmidt in rational numbers
        column = rows[:, j].copy()
        target = target - column * (column @ target / (column @ column))
        rows = rows - np.outer(column, column @ rows / (column @ column))
    best = float(target @ target) ** 0.5
    assert (result.status, result.rank) == ("inaccurate", 4)
    assert result.norm * (1 - result.gap) == pytest.approx(best, rel=1e-7)
    assert result.norm < 0.1 * np.linalg.norm(b - np.polyval(np.polyfit(u, b, 2), u))


@pytest.mark.parametrize("p", [1, 2, INF])
def test_an_envelope_in_unix_time_stays_above_the_data(p):
    A, b = np.c_[np.ones(200), EPOCH + STEPS], STEPS + NOISE
    above, centred = LinearConstraint(A, b, INF), np.c_[np.ones(200), STEPS]
    result = lpmodel.fit(A, b, p, constraints=above)
    assert exact_residuals(A, b, result.x).max() < 1e-6
    assert result.norm == pytest.approx(lpmodel.fit(centred, b, p, constraints=LinearConstraint(centred, b, INF)).norm)
    for wrong in (lpmodel.fit(A, b, p).x, result.x - [1e-2, 0]):
        assert not lpmodel.certify(A, b, p, wrong, constraints=above).feasible


@pytest.mark.filterwarnings("ignore::lpmodel.ConvergenceWarning")
def test_limits_on_a_quintic_in_years_are_not_called_contradictory():
    A, sign = np.vander(2000 + STEPS / 40, 6), (-1.0) ** np.arange(6)
    C = sign[:, None] * A[::39]
    result = lpmodel.fit(A, NOISE, 2, constraints=LinearConstraint(C, 2, INF))
    assert not result.success or exact_residuals(C, np.full(6, 2.0), result.x).max() < 1e-3


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_exact_dependence_is_silent_and_rounded_dependence_is_named(form, recwarn):
    shares = np.random.default_rng(1).dirichlet(np.ones(3), 200)
    dummies = np.eye(3)[np.arange(200) % 3]
    assert lpmodel.fit(form(np.c_[np.ones(200), dummies, STEPS]), NOISE, 1.5).rank == 4
    assert not recwarn.list
    with pytest.warns(lpmodel.PrecisionWarning, match="Columns 0, 1, 2, 3 depend .* rank 4"):
        result = lpmodel.fit(form(np.c_[np.ones(200), shares, STEPS]), NOISE, 1.5)
    assert "rank 4" in result.message
    assert result.norm == pytest.approx(lpmodel.fit(np.c_[shares, STEPS], NOISE, 1.5).norm, rel=1e-8)


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
@pytest.mark.parametrize("p", [1, 2, INF])
def test_residuals_that_follow_a_rounded_direction_are_not_optimal_without_it(form, p):
    A = np.c_[np.ones(200), np.random.default_rng(1).dirichlet(np.ones(3), 200)]
    hidden = exact_residuals(A, np.zeros(200), np.array([1.0, -1, -1, -1]))
    b = 10 * hidden / hidden.std() + NOISE
    with pytest.warns(lpmodel.ConvergenceWarning, match="cannot be held in float64"):
        result = lpmodel.fit(form(A), b, p)
    assert result.norm * (1 - result.gap) <= norm(NOISE, p)


@pytest.mark.filterwarnings("ignore::lpmodel.ConvergenceWarning")
@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
@pytest.mark.parametrize("sigma", [1e-6, 1e-12, 1e-18])
def test_one_heavy_row_changes_no_rank_and_makes_no_other_row_exact(form, sigma):
    A, b = noisy(200, 3)
    pinned = lpmodel.fit(A[1:], b[1:], 1.5, constraints=LinearConstraint(A[0], b[0], b[0])).norm
    keywords = {"sigma": np.r_[sigma, np.ones(199)]}
    result = lpmodel.fit(form(A), b, 1.5, **keywords)
    assert result.rank == 3
    assert result.norm * (1 - result.gap) <= pinned * (1 + 1e-8)
    assert result.success or sigma < 1e-9
    if sigma >= 1e-12 or len(result.x) == 3:  # a sparse factor cannot see past a row that is heavier still
        assert norm(exact_residuals(A, b, result.x)[1:], 1.5) <= pinned * (1 + 1e-4)
    along = np.zeros(len(result.x))
    along[:2] = A[0, 1], -A[0, 0]
    assert not lpmodel.certify(form(A), b, 1.5, result.x + 0.3 * along, **keywords).optimal


def test_a_response_with_an_offset_is_not_taken_for_an_exact_fit():
    A, b = np.c_[np.ones(200), STEPS], EPOCH + STEPS + 1e-4 * NOISE
    result = lpmodel.fit(A, b, 2)
    assert not lpmodel.certify(A, b, 2, result.x + np.array([1e-5, 0])).optimal
    assert lpmodel.certify(A, EPOCH + 0.1 * STEPS, 2, [EPOCH, 0.1]).optimal


def test_rounding_in_turn_beats_rounding_at_once():
    rng, A = np.random.default_rng(0), np.vander(2000 + STEPS / 10, 6)
    norms, errors = np.linalg.norm(A, axis=0), []
    for _ in range(20):
        x = Precise(np.poly(2010 + rng.normal(size=5))) * rng.uniform(1, 2)
        rounded = rounded_in_turn(x, norms, (A / norms).T @ (A / norms), np.ones(6, dtype=bool))
        errors.append([np.linalg.norm(product(A, x - other).high) for other in (rounded, x.high)])
    in_turn, at_once = np.mean(errors, axis=0)
    assert in_turn < at_once / 5


def test_limits_of_a_polynomial_refer_to_its_exact_powers():
    years = 2000 + STEPS / 10
    curve = lpmodel.polyfit(years, 0.1 * (years - 2010) ** 2 + NOISE, 3, 1.5, bounds=([-INF] * 3 + [0.01], INF))
    powers = exactly(years)[:, None] ** np.arange(4)
    np.testing.assert_allclose(curve(years), (powers @ exactly(curve.coef)).astype(float), atol=1e-12)
    cubic = 0.01 * (years - 2010) ** 3
    best = lpmodel.polyfit(years, 0.1 * (years - 2010) ** 2 + NOISE - cubic, 2, 1.5).result.norm
    assert curve.result.norm == pytest.approx(best, rel=1e-7)


@pytest.mark.filterwarnings("ignore::lpmodel.PrecisionWarning", "ignore::lpmodel.ConvergenceWarning")
@pytest.mark.parametrize("seed", range(8))
def test_certify_promises_no_more_than_fit_reaches(seed):
    """A cubic over three hours of Unix time, whose last direction is weak."""
    rng = np.random.default_rng(seed)
    unit = np.sort(rng.uniform(-1, 1, 60))
    A, y = np.vander(EPOCH + 5000 * unit, 4), 30 * unit**2 + rng.normal(size=60)
    limit = LinearConstraint(A[[0, 30]], y[[0, 30]] + 1, INF)
    fitted = lpmodel.fit(A, y, 1.3, constraints=limit)
    said = lpmodel.certify(A, y, 1.3, lpmodel.fit(A, y + 5, 1.3).x, constraints=limit)
    assert 0 < said.lower_bound <= fitted.norm * (1 + 1e-4)


@pytest.mark.parametrize("p", [1, 2, np.inf])
@pytest.mark.parametrize("end", [3.0, 1e7, 7e11])
def test_a_line_through_the_origin_and_one_more_point_is_exact(p, end):
    result = lpmodel.fit([[1, 0], [1, end]], [0, 1], p)
    assert result.success
    np.testing.assert_allclose(result.x, [0, 1 / end], rtol=1e-15)


@pytest.mark.parametrize("scale", [1e20, 1e35, 1e45, 1e80])
def test_a_ridge_on_a_tiny_column_beside_a_huge_one(scale):
    rng = np.random.default_rng(0)
    A = rng.normal(size=(30, 2))
    b, ridge = A @ [5, 1] + rng.normal(size=30), [0, scale**-2]
    best, units = np.linalg.solve(A.T @ A + np.diag([0, 1]), b @ A), np.array([scale, 1 / scale])
    result = lpmodel.fit(A * units, b, 2, "specialized", ridge=ridge)
    np.testing.assert_allclose(result.x * units, best, rtol=1e-5)
    without = np.array([b @ A[:, 0] / (A[:, 0] @ A[:, 0]), 0]) / units
    assert not lpmodel.certify(A * units, b, 2, without, ridge=ridge).optimal
