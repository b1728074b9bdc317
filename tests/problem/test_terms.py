"""Building objectives: what terms are worth, how they combine and print, and what they refuse."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from problems import INF, noisy
from scipy.optimize import Bounds, LinearConstraint

import lpmodel
from lpmodel import InputError, huber, linear, loss, minimize, norm

A, b = noisy(30, 3)
X = np.array([0.5, -1.0, 2.0])
WEIGHTS, SIGMA = np.arange(30) % 3, np.linspace(0.5, 2, 30)


def value(objective):
    return lpmodel.certify(objective, x=X, bounds=(-5, 5)).objective


@pytest.mark.parametrize("quantile", [0, 0.2, 0.5, 1])
@pytest.mark.parametrize("p", [1, 1.5, 2, 7, INF])
def test_losses_and_norms_are_worth_their_formulas(p, quantile):
    r = (b - A @ X) / SIGMA
    tilt = np.where(r > 0, 2 * quantile, 2 * (1 - quantile))
    expected = (tilt * abs(r))[WEIGHTS > 0].max() if p == INF else WEIGHTS * tilt @ abs(r) ** p
    keywords = {"weights": WEIGHTS, "sigma": SIGMA, "quantile": quantile}
    assert value(loss(A, b, p, **keywords)) == pytest.approx(expected, rel=1e-12)
    assert value(norm(A, b, p, **keywords)) == pytest.approx(expected ** (1 if p == INF else 1 / p), rel=1e-12)


@pytest.mark.parametrize("delta", [1e-3, 1.0, 1e3, INF])
def test_huber_is_worth_its_formula(delta):
    size = abs(b - A @ X) / SIGMA
    inner = np.minimum(size, delta)
    expected = WEIGHTS @ (2 * inner * size - inner**2)
    assert value(huber(A, b, delta, weights=WEIGHTS, sigma=SIGMA)) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize(
    ("objective", "expected"),
    [
        (norm(p=1), 3.5),
        (norm(p="inf"), 2),
        (loss(b=1, p=1), 3.5),
        (loss(b=[1, 1, 0], p=2, weights=2, sigma=0.5), 66),
        (loss(p=1, quantile=1), 2),
        (linear([1, 2, 3]), 4.5),
        (-linear([1, 2, 3]), -4.5),
        (norm(p=1) - 2 * linear([1, 2, 3]), -5.5),
        (sum(k * norm(p=1) for k in range(4)), 21),
        (np.float32(2) * (norm(p=1) + loss(p=2)) / 4, 4.375),
        (np.array(2) * norm(p=1) * np.int64(3), 21),
        (np.sum([norm(p=1), norm(p=1)]), 7),
        (0 * loss(A, b), 0),
        (loss([[1, 1, 1]], [2], p=1), 0.5),
        (loss(sp.coo_matrix([[1, 1, 1]]), 2, p=1), 0.5),
    ],
    ids=str,
)
def test_defaults_sums_and_factors(objective, expected):
    assert value(objective) == pytest.approx(expected, rel=1e-12)


def test_terms_never_change():
    response, weights, c = b.copy(), np.ones(30), np.ones(3)
    term = loss(A, response, weights=weights) + linear(c)
    before, other = value(term), term
    other += norm(p=1)
    other *= 2
    response[:], weights[:], c[:] = 0, 5, 7
    assert value(term) == before
    assert value(other) == pytest.approx(2 * (before + 3.5))
    with pytest.raises(AttributeError):
        term.summands = ()


def test_terms_and_limits_survive_pickling():
    objective, limit = pickle.loads(pickle.dumps((huber(A, b) + norm(p=1), norm(p=2) <= 0.1)))
    assert np.linalg.norm(minimize(objective, constraints=limit).x) == pytest.approx(0.1)


@pytest.mark.parametrize(
    ("thing", "text"),
    [
        (loss(A, b, 1, quantile=0.9) + 5 * norm(p=1), "loss(b - A[30x3] x, p=1, quantile=0.9) + 5*norm(x, p=1)"),
        (huber(A, b, 2, weights=WEIGHTS), "huber(b - A[30x3] x, delta=2, weights)"),
        (norm(A, p=INF) <= 3, "norm(A[30x3] x, p=inf) <= 3"),
        (3 >= norm(b=1), "norm(1 - x, p=2) <= 3"),  # noqa: SIM300
        (linear(X), "linear(c[3])"),
    ],
    ids=str,
)
def test_they_print_as_formulas(thing, text):
    assert str(thing) == repr(thing) == text


def test_a_long_sum_prints_short():
    assert len(str(sum(loss(A, b) for _ in range(1000)))) < 400


def with_nan(array):
    array = np.array(array, dtype=float)
    array.flat[1] = np.nan
    return array


@pytest.mark.parametrize("term", [loss, norm, huber])
@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"b": b[:-1]}, r"b must have one value per row of A \(30\)"),
        ({"b": np.c_[b, b]}, "b must have one value per row"),
        ({"b": with_nan(b)}, "b "),
        ({"b": np.inf}, "b "),
        ({"b": None}, "b "),
        ({"b": b + 1j}, "b "),
        ({"A": np.ones((30, 3, 2))}, "A must have one or two dimensions"),
        ({"A": np.ones((30, 0))}, "A is empty"),
        ({"A": "data.csv"}, "A "),
        ({"weights": np.ones(3)}, "weights must have one value per row"),
        ({"weights": -1}, "weights is negative"),
        ({"weights": 0}, "weights are all zero"),
        ({"sigma": 0}, "sigma must be positive"),
        ({"A": None, "weights": np.ones(3)}, r"weights must have one value per coefficient \(30\)"),
        ({"A": None, "b": []}, "no rows"),
    ],
)
def test_bad_data_are_refused_at_once_by_name(term, keywords, words):
    with pytest.raises(InputError, match=rf"lpmodel\.{term.__name__}: .*{words}"):
        term(**{"A": A, "b": b} | keywords)


@pytest.mark.parametrize(
    ("term", "name", "bad"),
    [
        *((term, "quantile", bad) for term in (loss, norm) for bad in (-0.1, 1.1, 90, np.nan, "0.5", [0.1, 0.9], None)),
        *((term, "p", bad) for term in (loss, norm) for bad in (0, 0.5, np.nan, "two", [1, 2], None)),
        *((huber, "delta", bad) for bad in (0, -1, np.nan, "1", None)),
        *((linear, "c", bad) for bad in (1.0, [], np.ones((2, 2)), [1, np.nan], [np.inf], "c", None)),
    ],
)
def test_bad_parameters_are_refused_at_once_by_name(term, name, bad):
    with pytest.raises(InputError, match=rf"lpmodel\.{term.__name__}: {name} "):
        term(**{name: bad})


@pytest.mark.parametrize(
    ("misuse", "words"),
    [
        (lambda term: -2 * term, "negative factor"),
        (lambda term: -term, "negative factor"),
        (lambda term: term / -2, "negative factor"),
        (lambda term: loss(A, b) - term, "negative factor"),
        (lambda term: -1 * (linear(X) + term), "negative factor"),
        (lambda term: loss(A, b) <= term, "negative factor"),
        (lambda term: term / 0, "divided by zero"),
        (lambda term: np.nan * term, "finite number"),
        (lambda term: np.inf * term, "finite number"),
        (lambda term: np.ones(3) * term, "one finite number"),
        (lambda term: term * term, "one finite number"),
        (lambda term: 1e200 * (1e200 * term), "too large"),
        (lambda term: term + 1, "constant"),
        (lambda term: term >= 1, "not be convex"),
        (lambda term: np.float64(1) <= term, "not be convex"),
        (lambda term: term < 1, "strict"),
        (lambda term: term <= np.nan, "one number"),
        (lambda term: term <= [1, 2], "one number"),
        (lambda term: 1 <= term <= 2, "not be convex"),
        (lambda term: bool(term <= 1), "constraints="),
        (lambda term: minimize(loss(A, b), constraints=[term]), "no limit"),
        (lambda term: minimize(term), "how many coefficients"),
        (lambda term: minimize(term, bounds=(0, 1)), "how many coefficients"),
        (lambda term: minimize(term, constraints=norm(p=1) <= 1), "how many coefficients"),
    ],
)
def test_misuse_names_the_term(misuse, words):
    with pytest.raises(InputError, match=words) as caught:
        misuse(norm(p=3))
    assert "norm(x, p=3)" in str(caught.value)


@pytest.mark.parametrize("other", [norm(np.ones((5, 4)), p=1), loss(b=np.ones(4)), linear(np.ones(4))], ids=str)
def test_terms_that_disagree_on_the_coefficients_are_both_named(other):
    first = loss(A, b)
    for solve in (lambda: minimize(first + other), lambda: minimize(first, constraints=other <= 1)):
        with pytest.raises(InputError, match=r"has 4 coefficients, but .* has 3") as caught:
            solve()
        assert str(first) in str(caught.value)
        assert str(other) in str(caught.value)


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
def test_a_design_that_is_not_finite_names_its_term(form):
    with pytest.raises(InputError, match=r"norm\(A\[4x3\] x, p=1\)"):
        minimize(loss(A, b) + norm(form(with_nan(np.ones((4, 3)))), p=1))


@pytest.mark.parametrize(
    "keywords",
    [
        {"x0": np.zeros(4)},
        {"bounds": (np.zeros(4), INF)},
        {"bounds": Bounds(0, np.full(4, 9))},
        {"constraints": LinearConstraint(np.ones(4), 0, 9)},
        {"constraints": LinearConstraint(sp.csr_array(np.ones((1, 4))), 0, 9)},
        {"constraints": linear(np.ones(4)) <= 9},
        {"constraints": norm(np.eye(4)) <= 9},
    ],
)
def test_anything_may_tell_the_number_of_coefficients(keywords):
    assert minimize(loss(b=1), **keywords).x == pytest.approx(np.ones(4), abs=1e-6)


@pytest.mark.parametrize(
    ("arguments", "keywords", "words"),
    [
        ((A,), {}, "must be a sum of"),
        (([loss(A, b), norm()],), {}, "must be a sum of"),
        ((sum([]),), {}, "must be a sum of"),
        ((loss(A, b) <= 1,), {}, "must be a sum of"),
        ((loss(A, b), "nonesuch"), {}, "unknown backend"),
        ((loss(A, b) + norm(), "irls"), {}, "no sum of terms"),
        ((loss(A, b),), {"x0": np.zeros(4)}, "x0 must have one value per coefficient"),
        ((loss(A, b),), {"bounds": (np.zeros(4), 1)}, "bounds must have one value per coefficient"),
        ((loss(A, b),), {"constraints": LinearConstraint(np.ones(4), 0, 1)}, r"constraints\[0\] has 4"),
        ((loss(A, b),), {"constraints": [norm() <= 1, {"type": "eq"}]}, r"constraints\[1\]"),
        ((loss(A, b),), {"tol": 0}, "tol"),
        ((loss(A, b),), {"ridge": 1}, "ridge"),
    ],
)
def test_bad_arguments_of_minimize(arguments, keywords, words):
    with pytest.raises(InputError, match=words):
        minimize(*arguments, **keywords)


def test_fit_points_to_minimize_for_a_limit_on_a_term():
    with pytest.raises(InputError, match="minimize"):
        lpmodel.fit(A, b, 2, constraints=norm(p=1) <= 1)


@pytest.mark.parametrize("quantile", [0, 1, -0.1, 1.1, np.nan, "0.5"])
def test_a_lone_quantile_is_strictly_inside_its_range(quantile):
    for call in (
        lambda: lpmodel.fit(A, b, 1, quantile=quantile),
        lambda: lpmodel.certify(A, b, 1, X, quantile=quantile),
        lambda: lpmodel.polyfit(A[:, 1], b, 2, 1, quantile=quantile),
    ):
        with pytest.raises(InputError, match="quantile must be"):
            call()


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({}, "x=x"),
        ({"b": X}, "x=x"),
        ({"x": X[:2]}, "x must have one value per coefficient"),
        ({"x": X, "p": 2}, "no p"),
        ({"x": X, "quantile": 0.9}, "no quantile"),
        ({"x": X, "ridge": 1}, "no ridge"),
    ],
)
def test_bad_arguments_of_certify(keywords, words):
    with pytest.raises(InputError, match=words):
        lpmodel.certify(loss(A, b), **keywords)
