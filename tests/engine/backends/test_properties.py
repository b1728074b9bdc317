"""Properties that hold for every problem and every backend."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from problems import INF, noisy, norm

import lpmodel
from validation.stress import examine

BACKENDS = ["auto", "specialized", "gncs", "irls", "fractional", "ellipsoid", "clarabel", "ipopt"]
quick = settings(max_examples=12, deadline=None, derandomize=True, database=None)
seeds = st.integers(0, 2**32 - 1)
powers = st.one_of(st.sampled_from([1, INF]), st.floats(1.1, 8))
every_backend = pytest.mark.parametrize("backend", [name for name in BACKENDS if name in lpmodel.available_backends()])


def taken(backend, p):
    return min(max(p, 1.1), 8) if backend in ("gncs", "irls", "fractional") else p


@every_backend
@quick
@given(seed=seeds, p=powers)
def test_the_norm_ignores_order_units_and_shifts(backend, seed, p):
    rng, (A, b), p = np.random.default_rng(seed), noisy(25, 3, seed), taken(backend, p)
    order, columns, scale = rng.permutation(25), 10 ** rng.uniform(-8, 8, 3), 10 ** rng.uniform(-20, 20)
    moved = lpmodel.fit((A * columns)[order], scale * (b + A @ rng.normal(0, 100, 3))[order], p, backend)
    assert moved.norm / scale == pytest.approx(lpmodel.fit(A, b, p, "specialized").norm, rel=2e-8)


@every_backend
@quick
@given(seed=seeds, p=powers)
def test_weights_are_repeats(backend, seed, p):
    (A, b), p = noisy(25, 3, seed), taken(backend, p)
    weights = np.r_[np.ones(5, dtype=int), np.random.default_rng(seed).integers(0, 4, 20)]
    repeated = lpmodel.fit(A.repeat(weights, axis=0), b.repeat(weights), p, "specialized")
    assert lpmodel.fit(A, b, p, backend, weights=weights).norm == pytest.approx(repeated.norm, rel=2e-8)


@settings(quick, max_examples=60)
@given(seed=seeds, p=powers, ridge=st.sampled_from([0, 0.1, 30]), width=st.sampled_from([0.1, 1, 100]))
def test_no_feasible_point_is_below_the_lower_bound(seed, p, ridge, width):
    rng, (A, b), power = np.random.default_rng(seed), noisy(25, 3, seed), 1 if p == INF else p
    keywords = {"ridge": ridge, "bounds": (-width, width)}
    best = lpmodel.fit(A, b, p, **keywords).x
    bound = lpmodel.certify(A, b, p, np.zeros(3), **keywords).lower_bound
    for x in np.clip(best + rng.normal(size=(50, 3)) * np.logspace(-9, 0, 50)[:, None], -width, width):
        assert bound <= (norm(b - A @ x, p) ** power + ridge * x @ x) ** (1 / power) * (1 + 1e-13)


# Each seed stands for a kind of problem that is hard in a way of its own.
HARD = {
    51: "limits far tighter than the residuals",
    487: "a ridge and limits whose units differ by 1e12",
    550: "a ridge term that swamps the data at p = 1000",
    2337: "a heavy ridge on coefficients that the bounds keep from zero",
    2554: "a flat optimum next to active bounds",
    3034: "a null direction with a bound on one side only",
    6456: "a multiplier that is only rounding error",
    20010: "multipliers that must grow a thousandfold to mend a small violation",
    16664: "a design of zeros with a ridge",
    7145: "dummies whose null direction only a negligible ridge sees",
    309597: "a wide sparse design, whose multipliers must all vanish",
    7666: "a sparse, rank-deficient design with a slight ridge",
}


@pytest.mark.parametrize("seed", sorted({*HARD, *range(20_000, 20_150)}), ids=lambda seed: HARD.get(seed, seed))
def test_random_problems_are_proven_and_true(seed):
    assert examine(seed)[0] in (("proven",) if seed in HARD else ("proven", "excused"))


@pytest.mark.parametrize("family", ["offsets", "sums"])
@pytest.mark.parametrize("first", range(0, 120, 10))
def test_offsets_and_sums_get_no_false_claim_in_exact_arithmetic(family, first):
    outcomes = {seed: examine(seed, family) for seed in range(first, first + 10)}
    assert {seed: outcome for seed, outcome in outcomes.items() if outcome[0] not in ("proven", "excused")} == {}


@pytest.mark.parametrize(
    ("family", "seed"),
    [
        pytest.param("general", 728, id="idle bounds on a null direction"),
        pytest.param("general", 2520, id="idle constraints on a null direction"),
        pytest.param("sums", 373, id="a cost that a tiny residual cannot bound"),
        pytest.param("sums", 384, id="a cost on a narrow box"),
        pytest.param("sums", 818, id="a steep norm that must balance a cost"),
        pytest.param("sums", 1003, id="a cost beside terms that start at zero"),
        pytest.param("sums", 1681, id="an optimum at which every term vanishes"),
        pytest.param("offsets", 234, id="a polynomial with a heavy row"),
        pytest.param("offsets", 251, id="an envelope that needs a weak direction"),
        pytest.param("offsets", 783, id="limits beside a response with an offset"),
    ],
)
def test_hard_kinds_are_proven_and_true(family, seed):
    assert examine(seed, family) == ("proven", "")


@pytest.mark.parametrize(
    "seed",
    [1273, 3991, 16776, 3853, 3988],
    ids=[
        "an exact fit forced into the null space",
        "a ridge that swamps tight limits",
        "p = 1000 on a weak design",
        "an exact fit far along a weak direction",
        "a nearly exact fit under limits with no interior",
    ],
)
def test_what_is_too_hard_to_prove_is_not_called_optimal_falsely(seed):
    assert examine(seed)[0] in ("proven", "excused", "unproven")


@pytest.mark.parametrize("seed", [300874, 301282, 301706])
def test_certify_holds_a_point_that_uses_a_weak_direction_to_the_full_rank(seed):
    assert examine(seed, "offsets")[0] in ("proven", "excused")
