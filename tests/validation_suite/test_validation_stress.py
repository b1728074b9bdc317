"""The referee of `python -m validation stress` accepts true claims and rejects forged ones."""

import hashlib
import warnings
from collections import Counter
from dataclasses import replace
from fractions import Fraction

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import LinearConstraint

import lpmodel
from validation.stress import examine, problem_of
from validation.stress.command import passes
from validation.stress.complementarity import optimum
from validation.stress.exact import Dyadic, decimals
from validation.stress.limits import Limits
from validation.stress.problems import Cap, FitProblem, SumProblem
from validation.stress.program_referee import ProgramReferee
from validation.stress.programs import Program
from validation.stress.referee import Claim, Point, Referee
from validation.stress.terms import Term
from validation.stress.twin import Twin

PLAIN_SEED = 20_001


def rules(referee, claim):
    return {objection.rule for objection in referee.objections(claim)}


def with_twin(A, b, p=2.0, **keywords):
    return Referee(problem := FitProblem(A, b, p, np.zeros(A.shape[1]), keywords), Twin(problem))


def polynomial(origin, span, degree, m=60):
    rng = np.random.default_rng(0)
    unit = rng.uniform(-1, 1, m)
    return (origin + span * unit)[:, None] ** np.arange(degree + 1), 30 * unit**degree + rng.normal(size=m)


def shares(follow):
    rng = np.random.default_rng(0)
    parts = rng.dirichlet(np.ones(3), 80)
    left_over = np.array([float(sum(map(Fraction, row)) - 1) for row in parts])
    b = parts @ [1, 2, 3] + rng.normal(size=80) + follow * left_over / left_over.std()
    return np.c_[np.ones(80), parts], b, np.r_[0, np.linalg.lstsq(parts, b)[0]]


def test_residuals_are_correctly_rounded():
    A, b = polynomial(1.7e9, 1e4, 3)
    x = np.linalg.lstsq(A / A[0], b)[0] / A[0]
    true = [
        float(Fraction(b[i]) - sum(Fraction(a) * Fraction(c) for a, c in zip(A[i], x, strict=True))) for i in range(60)
    ]
    assert Term("norm", A, b).residuals(x).tolist() == true
    assert Term("norm", A, b).residuals(decimals(x)).tolist() == true


def test_rank_tells_exact_dependence_from_rounded():
    A, rows = shares(0)[0], np.ones(80, bool)
    assert Dyadic.of(A).rank(rows) == 4
    assert Dyadic.of(np.c_[A[:, 1:], -4 * A[:, 1]]).rank(rows) == 3


@pytest.mark.parametrize("seed", range(5))
def test_repair_finds_the_nearest_feasible_point(seed):
    rng = np.random.default_rng(seed)
    C, x = rng.normal(size=(15, 4)), 5 * rng.normal(size=4)
    limits, nearest = Limits(C, -rng.random(15)), cp.Variable(4)
    cp.Problem(cp.Minimize(cp.sum_squares(nearest - x)), [C @ nearest >= limits.low]).solve(cp.CLARABEL)
    repaired = limits.repair(x, np.eye(4))
    assert limits.shortfalls(repaired).max() < 1e-70
    assert repaired.astype(float) == pytest.approx(nearest.value, abs=1e-5)


def test_limits_that_contradict_by_one_rounding_have_no_repair():
    limits = Limits(np.array([[1.0], [-1.0]]), np.array([np.nextafter(1, 2), -1.0]))
    assert limits.repair(np.ones(1), np.eye(1)) is None


def test_a_true_claim_stands_and_forged_ones_fall():
    A, b = polynomial(0, 1, 2)
    referee, x = with_twin(A, b), np.linalg.lstsq(A, b)[0]
    best = np.linalg.norm(b - A @ x)
    assert rules(referee, Claim(x, True, 0.0, best, rank=3)) == set()
    assert rules(referee, Claim(x + 1e-3, True)) == {"optimum"}
    assert rules(referee, Claim(x + 1e-3, False, gap=1e-9)) == {"bound"}
    assert rules(referee, Claim(x, False, lower_bound=best * (1 + 1e-10))) == {"bound"}
    assert rules(referee, Claim(x * np.nan, True)) == {"optimum"}
    assert not referee.excuses_no_proof()


def test_huge_coefficients_excuse_no_wrong_answer():
    A, b = polynomial(1.7e9, 1e4, 3)
    referee = with_twin(A, b)
    assert rules(referee, Claim(referee.optimum.x.astype(float), True)) == {"optimum"}
    assert referee.excuses_no_proof()


def test_a_heavy_row_does_not_make_the_others_exact():
    A, b = polynomial(0, 1, 1)
    referee = with_twin(A, b, sigma=np.r_[1e-18, np.ones(59)])
    assert "optimum" in rules(referee, Claim(np.array([b[0], 0.0]), True))


def test_an_exact_fit_may_be_off_by_rounding_only():
    A, x = polynomial(0, 1, 2)[0], np.array([1.0, 2.0, 3.0])
    referee = with_twin(A, A @ x)
    assert rules(referee, Claim(np.nextafter(x, 9), True)) == set()
    assert rules(referee, Claim(x + 1e-12, True)) == {"optimum"}
    assert not referee.excuses_no_proof()


def test_a_broken_limit_is_not_lost_among_large_terms():
    A, b = polynomial(1.7e9, 0.1, 1)
    referee = with_twin(A, b, constraints=[LinearConstraint(A, b)])
    x = referee.optimum.x.astype(float)
    assert rules(referee, Claim(x + np.array([1e-3, 0]), False, feasible=True)) == set()
    assert rules(referee, Claim(x - [0.5, 0], False, feasible=True)) == {"limit"}


def test_a_direction_left_out_needs_a_warning_and_must_be_idle():
    A, b, x = shares(follow=0)
    assert "rank" in rules(with_twin(A, b), Claim(x, True, 0.0, rank=3))
    assert rules(with_twin(A, b), Claim(x, True, 0.0, rank=3, warned=True)) == set()
    A, b, x = shares(follow=5)
    assert "rank" in rules(with_twin(A, b), Claim(x, True, 0.0, rank=3, warned=True))


def test_forged_claims_about_a_sum_fall():
    """Minimise (3 − x)² + x subject to |x| ≤ 1."""
    terms = [Term("loss", np.eye(1), np.array([3.0]), p=2), Term("linear", -np.eye(1), np.zeros(1))]
    cap, x = Cap([Term("norm", np.eye(1), np.zeros(1))], 1.0), np.ones(1)
    referee = Referee(SumProblem(terms, x, np.zeros(1), caps=[cap], planted=True))
    assert rules(referee, Claim(x, True, 0.0, 5.0, objective=5.0, term_values=[4.0, 1.0])) == set()
    assert rules(referee, Claim(x, True, objective=5.0, term_values=[1.0, 4.0])) == {"report"}
    assert rules(referee, Claim(x - 1e-6, True)) == {"optimum"}
    assert rules(referee, Claim(x + 1e-6, True)) == {"limit"}
    assert rules(referee, Claim(x, False, lower_bound=5 + 1e-9)) == {"bound"}
    assert referee.admit(x + 1).value >= 5


def _raise(error):
    raise error


@pytest.mark.parametrize(
    ("forge", "kind"),
    [
        (lambda result: result, "proven"),
        (lambda result: replace(result, x=1.1 * result.x), "false"),
        (lambda result: replace(result, status=lpmodel.Status.INACCURATE), "unproven"),
        (lambda result: _raise(lpmodel.InfeasibleError()), "false"),
        (lambda result: _raise(ZeroDivisionError()), "crash"),
    ],
)
def test_examine_names_what_a_forged_fit_does(monkeypatch, forge, kind):
    honest = lpmodel.fit
    monkeypatch.setattr(lpmodel, "fit", lambda *arguments, **keywords: forge(honest(*arguments, **keywords)))
    assert examine(PLAIN_SEED)[0] == kind


def test_excused_fits_do_not_count_against_the_share():
    assert passes(Counter(proven=1000, excused=500, unproven=1), "offsets")
    assert not passes(Counter(proven=1000, unproven=2), "offsets")
    assert passes(Counter(proven=1000, unproven=2), "sums")
    assert not passes(Counter(proven=10_000, false=1), "sums")


def test_general_seeds_keep_their_problems():
    """Other tests name hard problems by their seeds."""
    descriptions = "".join(problem_of(seed).description for seed in range(50))
    assert hashlib.sha256(descriptions.encode()).hexdigest()[:12] == "ebea8397b3e8"


@pytest.mark.parametrize("seed", range(20))
def test_offset_problems_have_a_feasible_optimum(seed):
    problem = problem_of(seed, "offsets")
    assert Referee(problem, Twin(problem)).optimum is not None


def in_cvxpy(term, x):
    if term.kind == "linear":
        return -term.factor * term.A[0] @ x
    r = cp.multiply(1 / term.divisors, term.b - term.A @ x)
    if term.kind == "huber":
        return term.factor * term.counts @ cp.huber(r, term.delta)
    root = 1 if term.p == np.inf else 1 / term.p
    above, below = ((2 * side) ** root * term.row_scales * term.divisors for side in (term.quantile, 1 - term.quantile))
    sizes = cp.pos(cp.maximum(cp.multiply(above, r), cp.multiply(-below, r)))
    if term.p in (1, np.inf):
        return term.factor * cp.norm(sizes, term.p)
    if term.kind == "norm":
        return term.factor * cp.pnorm(sizes, term.p, approx=False)
    return cp.sum(cp.power(term.factor**root * sizes, term.p, approx=False))


def solve_with_clarabel(problem):
    """The status, x and the value."""
    x = cp.multiply(np.abs(problem.witness) + np.abs(problem.inside), cp.Variable(len(problem.witness)))
    size = Point(problem, problem.witness).size or 1.0
    limits = [sum(in_cvxpy(term, x) for term in cap.terms) <= cap.limit for cap in problem.caps]
    limits += [problem.limits.C @ x >= problem.limits.low] if problem.limits else []
    model = cp.Problem(cp.Minimize(sum(in_cvxpy(term, x) for term in problem.terms) / size), limits)
    with warnings.catch_warnings(action="ignore"):
        model.solve(cp.CLARABEL)
    return model.status, x.value, model.value * size


@pytest.mark.parametrize("seed", range(30))
def test_sums_are_feasible_bounded_and_optimal_where_planted(seed):
    problem = problem_of(seed, "sums")
    referee = Referee(problem)
    (witness,), (status, x, value) = referee.rivals, solve_with_clarabel(problem)
    assert status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE)
    assert Point(problem, x).value == pytest.approx(value, abs=1e-6 * witness.size)
    if problem.planted:
        assert value == pytest.approx(witness.value, abs=1e-5 * witness.size)
        assert referee.admit(x).value >= witness.value - 1e-10 * witness.size


@pytest.mark.parametrize("seed", range(40))
def test_the_exact_optimum_agrees_with_clarabel(seed):
    rng = np.random.default_rng(seed)
    A, b, cost = rng.integers(-3, 4, (seed % 3, 3)), rng.integers(-3, 4, seed % 3), rng.integers(-3, 4, 3)
    C, low, x = rng.integers(-2, 3, (6, 3)), rng.integers(-3, 2, 6), cp.Variable(3)
    squares = cp.sum_squares(b - A @ x) if len(b) else 0
    value = cp.Problem(cp.Minimize(squares + cost @ x), [C @ x >= low]).solve(cp.CLARABEL)
    assert float(optimum(A, b, cost, C, low)[0]) == pytest.approx(value, abs=1e-6)


def test_forged_answers_to_a_program_fall():
    """Minimise x² + y² − x + y over x, y ≥ 0."""
    bounds, no_sides = (np.zeros(2), np.full(2, np.inf)), (np.zeros(0), np.zeros(0))
    program = Program("", np.eye(2), np.zeros(2), np.array([-1.0, 1.0]), bounds, np.zeros((0, 2)), no_sides)
    referee, true = ProgramReferee(program), program.solve()

    def objection(**changes):
        return next(referee.objections(replace(true, **changes), warned=False), "")

    assert (referee.optimum, objection(), referee.excuses_no_proof()) == (Fraction(-1, 4), "", False)
    assert "called optimal at 0" in objection(x=np.zeros(2), objective=0.0)
    assert "lower_bound promises" in objection(lower_bound=-0.25 + 1e-9)
    assert "the objective is given as" in objection(objective=-0.26)
    assert "a broken limit gains" in objection(x=np.array([0.5, -0.5]), objective=-0.5)
    assert "limit broken by" in objection(x=np.array([0.5, -1e-6]), objective=-0.25 - 1e-6)
    assert list(referee.objections_to_error(lpmodel.UnboundedError()))
