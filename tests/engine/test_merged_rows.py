"""A fit of the distinct rows must be a fit of all of them, with a proof that holds for all of them."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint

import lpmodel
from lpmodel.engine import merged_rows
from lpmodel.engine.merged_rows import MergedRows
from lpmodel.problem.checking import check_fit

M = 30_001


def survey(seed):
    """Answers from 1 to 5, by two dummies, a rare one and a grade."""
    rng = np.random.default_rng(seed)
    A = np.c_[np.ones(M), rng.random((M, 2)) < [0.5, 0.1], np.arange(M) % 9000 == 7, rng.integers(0, 4, M)]
    return A, np.clip(np.round(A @ rng.normal(size=5) / 2 + 3 + rng.normal(size=M)), 1, 5)


def merge(A, b):
    return MergedRows.of(check_fit(A, b, 1).problem(), 1e-8)


@settings(max_examples=30, deadline=None, derandomize=True)
@given(
    seed=st.integers(0, 1000),
    p=st.sampled_from([1, 1.1, 1.5, 2, 5, np.inf]),
    quantile=st.sampled_from([0.5, 0.2]),
    weighted=st.booleans(),
    limits=st.sampled_from([{}, {"bounds": (0, np.inf)}, {"ridge": 500.0}]),
)
def test_the_answer_is_that_for_all_rows(seed, p, quantile, weighted, limits):
    A, b = survey(seed)
    weights = np.random.default_rng(seed).exponential(size=M) * (b != 2) if weighted else None
    keywords = {"quantile": quantile, "weights": weights, **limits}
    result, expected = lpmodel.fit(A, b, p, **keywords), lpmodel.fit(A, b, p, "specialized", tol=1e-10, **keywords)
    assert (result.success, "merged-rows" in result.route) == (True, not (weighted and p > 2))
    np.testing.assert_allclose(result.objective, expected.objective, rtol=1e-7)
    np.testing.assert_allclose(result.residuals, b - A @ result.x, atol=1e-12)


@pytest.mark.parametrize(("p", "q"), [(1, np.inf), (1.5, 3), (2, 2)])
@pytest.mark.parametrize("scaled", [False, True])
def test_the_multipliers_prove_the_fit_of_all_rows(p, q, scaled):
    A, b = survey(0)
    sigma = np.random.default_rng(0).lognormal(size=M) if scaled else np.ones(M)
    result = lpmodel.fit(A, b, p, sigma=sigma if scaled else None)
    r, y = b - A @ result.x, result.dual
    assert result.route == ("merged-rows", "compiled")
    assert np.all(np.abs(A.T @ y) <= 1e-12 * np.abs(y).sum())
    assert r @ y / np.linalg.norm(y * sigma, q) >= (1 - 1e-8) * np.linalg.norm(r / sigma, p)


@pytest.mark.parametrize("store", [np.asfortranarray, np.int8, np.float32, lambda A: np.repeat(A, 2, axis=0)[::2]])
def test_any_storage_gives_the_distinct_rows_and_their_counts(store):
    A, b = survey(1)
    found = merge(store(A), b)
    rows, counts = np.unique(np.c_[A, b], axis=0, return_counts=True)
    (term,) = found.problem.terms
    merged = np.c_[term.A, term.b]
    np.testing.assert_array_equal(merged[found.groups], np.c_[A, b])
    order = np.lexsort(merged.T[::-1])
    np.testing.assert_array_equal(np.c_[merged, term.scale][order], np.c_[rows, counts])


def test_rows_that_differ_in_the_last_bit_stay_apart():
    A, b = survey(2)
    b[-1] = np.nextafter(b[-1], 9)
    groups = merge(A, b).groups
    assert np.count_nonzero(groups == groups[-1]) == 1


def test_a_misleading_sample_costs_only_time(monkeypatch):
    A, b = survey(3)
    b += np.random.default_rng(0).normal(size=M)
    monkeypatch.setattr(merged_rows, "_estimate_distinct", lambda A, b: 1)
    assert merge(A, b) is None


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_a_bad_value_is_reported_at_its_own_row(value):
    A, b = survey(4)
    A[12_345, 2] = value
    with pytest.raises(lpmodel.InputError, match=r"12,?345"):
        lpmodel.fit(A, b, 1)


SUMS = {
    "a lasso": lambda A, b: (lpmodel.loss(A, b, 1, quantile=0.7) + 300 * lpmodel.norm(p=1), ()),
    "Huber's loss and a cost": lambda A, b: (lpmodel.huber(A, b, 0.7) + lpmodel.linear(np.arange(5.0)), ()),
    "a limit on a norm": lambda A, b: (3 * lpmodel.loss(A, b, 3), lpmodel.norm() <= 2),
    "a constraint": lambda A, b: (lpmodel.norm(A, b, 1.5), LinearConstraint(np.ones(5), 1, 1)),
    "dependent dummies": lambda A, b: (lpmodel.loss(np.c_[A, 1 - A[:, 1]], b, 1.2), ()),
}


@pytest.mark.parametrize("name", SUMS)
def test_any_sum_is_solved_on_the_distinct_rows(name):
    objective, constraints = SUMS[name](*survey(5))
    merged = lpmodel.minimize(objective, constraints=constraints)
    whole = lpmodel.minimize(objective, "specialized", constraints=constraints, tol=1e-10)
    assert (merged.success, merged.route[0]) == (True, "merged-rows")
    assert merged.lower_bound <= whole.objective
    assert merged.objective == pytest.approx(whole.objective, rel=1e-8)
    assert [term.value for term in merged.terms] == pytest.approx([term.value for term in whole.terms], rel=1e-3)
    main, found = objective.summands[0], merged.terms[0]
    np.testing.assert_allclose(found.residuals, main.b - main.A @ merged.x, atol=1e-12)
    assert found.dual @ found.residuals == pytest.approx(whole.terms[0].dual @ whole.terms[0].residuals, rel=1e-3)


@pytest.mark.parametrize("offset", [1e15, 4e15])
def test_a_weak_direction_is_judged_on_all_rows(offset):
    rng = np.random.default_rng(0)
    t = rng.integers(0, 3, M) * 1.0
    b = t + rng.integers(0, 2, M)
    result = lpmodel.fit(np.c_[np.ones(M), offset + t], b, 1)
    assert (result.success, result.rank) == (True, 2)
    assert result.norm == pytest.approx(lpmodel.fit(np.c_[np.ones(M), t], b, 1).norm, rel=1e-4)
