"""What `fit` accepts, what it refuses, and how it reports."""

import pickle
import subprocess
import sys
from dataclasses import FrozenInstanceError
from fractions import Fraction

import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy.sparse as sp
from problems import INF, noisy
from scipy.optimize import LinearConstraint

import lpmodel
from lpmodel import memory

A, b = (np.round(8 * part) for part in noisy(30, 3))


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


def with_entry(array, index, value):
    array = array.astype(object if isinstance(value, str | None) else float)
    array[index] = value
    return array


FORMS = {
    "list": lambda v: v.tolist(),
    "int8": lambda v: v.astype(np.int8),
    "float16": lambda v: v.astype(np.float16),
    "longdouble": lambda v: v.astype(np.longdouble),
    "big-endian": lambda v: v.astype(">f8"),
    "objects": lambda v: v.astype(object),
    "fortran": np.asfortranarray,
    "strided": lambda v: v.repeat(2, axis=-1)[..., ::2],
    "reversed": lambda v: v[::-1].copy()[::-1],
    "read-only": read_only,
    "unmasked": np.ma.asarray,
    "pandas": pd.DataFrame,
    "nullable": lambda v: pd.DataFrame(v).astype("Int64"),
    "polars": pl.DataFrame,
}


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_every_form_of_array_gives_the_same_fit(form):
    assert lpmodel.fit(form(A), form(b), 1.5).norm == pytest.approx(lpmodel.fit(A, b, 1.5).norm, rel=1e-12)


@pytest.mark.parametrize(("p", "value"), [("inf", INF), (np.float32(1.5), 1.5), (Fraction(3, 2), 1.5), (np.int8(3), 3)])
def test_every_form_of_p(p, value):
    assert lpmodel.fit(A, b, p).p == value


def test_inputs_are_left_as_they_were():
    given = {"A": A, "b": b, "weights": np.ones(30), "x0": np.ones(3), "ridge": np.ones(3)}
    copies = {name: value.copy() for name, value in given.items()}
    result = lpmodel.fit(p=1.5, **copies)
    for name, value in given.items():
        np.testing.assert_array_equal(copies[name], value)
        assert not np.shares_memory(copies[name], result.x)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"A": with_entry(A, (7, 1), np.nan)}, "A has NaN or infinity in row 7"),
        ({"A": with_entry(A, (7, 1), -INF), "weights": np.arange(30) != 7}, "A has NaN or infinity in row 7"),
        ({"A": sp.coo_array(with_entry(A, (7, 1), INF))}, "A has NaN or infinity in row 7"),
        ({"A": with_entry(A, (1, 1), np.nan)[:2], "b": b[:2]}, "A has NaN or infinity in row 1"),
        ({"b": with_entry(b, 9, INF)}, "b has NaN or infinity in row 9"),
        ({"b": np.ma.masked_where(np.arange(30) == 4, b)}, "b has a masked value in row 4"),
        ({"A": with_entry(A, (5, 0), "1.5")}, "A must hold real numbers.*row 5"),
        ({"b": with_entry(b, 6, None)}, "b must hold real numbers.*None in row 6"),
        ({"A": A.astype(complex)}, "A must hold real numbers, not complex"),
        ({"b": b.astype(str)}, "b must hold real numbers, not text"),
        ({"A": [[1, 2], [3]]}, "A is not a rectangular"),
        ({"A": A[:0], "b": b[:0]}, "A is empty"),
        ({"A": A[:, :0]}, "A is empty"),
        ({"A": A[..., None]}, "A must have one or two dimensions"),
        ({"b": b[1:]}, r"b must have one value per row of A \(30\)"),
        ({"p": 0.99}, "p must be at least 1"),
        ({"p": np.nan}, "p must be at least 1"),
        ({"p": "two"}, "p must be a real number"),
        ({"p": True}, "p must be a real number"),
        ({"backend": "fast"}, "unknown backend 'fast'.*'specialized'"),
        ({"backend": "specialized", "methd": 1}, "unknown option 'methd'.*method"),
        ({"backend": "specialized", "method": "newton"}, "unknown method 'newton'.*'barrier'"),
        ({"backend": "gncs", "p": 1}, 'needs 1 < p < inf.*"specialized"'),
        ({"backend": "irls", "bounds": (0, 1)}, 'no bounds.*"specialized"'),
        ({"weights": with_entry(np.ones(30), 3, -1)}, "weights is negative in row 3"),
        ({"weights": np.zeros(30)}, "weights are all zero"),
        ({"sigma": with_entry(np.ones(30), 2, 0)}, "sigma must be positive.*row 2"),
        ({"ridge": -1}, "ridge must not be negative"),
        ({"ridge": [1, 2]}, "ridge must have one value per coefficient"),
        ({"bounds": [(0, 1)] * 3}, r"bounds must be \(lower, upper\)"),
        ({"A": A[:, :2], "bounds": [(0, None), (0, 5)]}, "could be one pair per coefficient"),
        ({"sample_weight": 1}, "pass weights="),
        ({"p": 10**400}, "too large"),
        ({"time_limit": np.ones(2)}, "time_limit must be"),
        ({"bounds": (np.nan, 1)}, "lower limit of bounds is NaN"),
        ({"constraints": {"type": "eq"}}, "must be a scipy.optimize.LinearConstraint"),
        ({"constraints": LinearConstraint(np.ones(2), 0, 1)}, "has 2 columns, but A has 3"),
        ({"x0": [1, 2]}, "x0 must have one value per column"),
        ({"tol": 0}, "tol must be a positive number"),
        ({"max_iter": 2.5}, "max_iter must be a whole number"),
        ({"time_limit": -1}, "time_limit must be a positive number"),
        ({"callback": 3}, "callback must be a function"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(lpmodel.InputError, match=message) as caught:
        lpmodel.fit(**{"A": A, "b": b, "p": 1.5, **change})
    assert isinstance(caught.value, ValueError)


def test_what_cannot_fit_in_memory_is_refused(monkeypatch):
    monkeypatch.setattr(memory, "_machine_bytes", lambda: 4e9)
    with pytest.raises(
        lpmodel.InputError, match=r"100,000 columns needs about .* limit here leaves [0-4]\.\d GB.*sparse"
    ):
        lpmodel.fit(np.broadcast_to(1.0, (200_000, 100_000)), np.ones(200_000), 1.5)
    with pytest.raises(lpmodel.InputError, match="dense 1,000 × 400,000 design with other terms"):
        lpmodel.fit(np.broadcast_to(1.0, (1000, 400_000)), np.ones(1000), 1.5, ridge=1)


def test_fill_that_cannot_fit_is_refused_before_factoring(monkeypatch):
    rng, n = np.random.default_rng(0), 20_000
    nodes = sp.eye_array(n, format="csr")
    edges = nodes[rng.integers(0, n, 4 * n)] - nodes[rng.integers(0, n, 4 * n)]
    monkeypatch.setattr(memory, "_machine_bytes", lambda: memory._held_bytes()[1] + 2e8)
    monkeypatch.delattr("qdldl.Solver")
    with pytest.raises(lpmodel.InputError, match=r"Factoring a sparse problem with .* columns and .* entries"):
        lpmodel.fit(edges, rng.normal(size=4 * n), 1.5)


@pytest.mark.parametrize("backend", ["auto", "specialized", "gncs", "irls", "fractional", "ellipsoid"])
@pytest.mark.parametrize(
    ("limit", "status"), [({"max_iter": 1}, "iteration_limit"), ({"time_limit": 1e-9}, "time_limit")]
)
def test_a_limit_returns_a_point_with_a_true_gap_and_warns(backend, limit, status):
    with pytest.warns(lpmodel.ConvergenceWarning, match=next(iter(limit))):
        result = lpmodel.fit(A, b, 1.2, backend, **limit)
    assert (result.status, result.success, result.iterations) == (status, False, limit.get("max_iter", 0))
    assert result.norm * (1 - result.gap) <= lpmodel.fit(A, b, 1.2).norm <= result.norm


def test_x0_is_where_the_search_starts():
    best = lpmodel.fit(A, b, 1.2, tol=1e-13)
    assert lpmodel.fit(A, b, 1.2, x0=best.x).iterations < lpmodel.fit(A, b, 1.2, x0=0 * best.x).iterations
    for p in (1, 1.2, INF):
        assert lpmodel.fit(A, b, p, x0=[1e12, 0, 0]).norm == pytest.approx(lpmodel.fit(A, b, p).norm, rel=1e-8)


@pytest.mark.parametrize("backend", ["auto", "irls", "ellipsoid"])
def test_a_hopeless_x0_is_dropped(backend):
    assert lpmodel.fit(A, b, 1.5, backend, x0=[1e300, 0, 0]).norm == pytest.approx(
        lpmodel.fit(A, b, 1.5).norm, rel=1e-8
    )


def test_progress_is_reported_only_when_asked(capfd):
    records = []
    result = lpmodel.fit(A, b, 1.5, "specialized", callback=records.append)
    assert capfd.readouterr() == ("", "")
    assert tuple(records) == result.history
    assert [record.iteration for record in records] == list(range(1, result.iterations + 1))
    assert records[-1].norm == pytest.approx(result.norm, rel=1e-8)
    lpmodel.fit(A, b, 1.5, "specialized", verbose=True)
    assert len(capfd.readouterr().out.splitlines()) == 1 + result.iterations


def test_result_is_frozen_picklable_and_brief():
    result = lpmodel.fit(*noisy(100, 50), 1.5)
    with pytest.raises(FrozenInstanceError):
        result.norm = 0
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(result)).dual, result.dual)
    assert result.backend == "gncs"
    assert "status='optimal'" in repr(result)
    assert len(repr(result)) < 250


def test_importing_loads_nothing_heavy():
    code = "import sys, lpmodel; print(*{name.split('.')[0] for name in sys.modules})"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert "lpmodel" in loaded
    assert not {"scipy", "pyomo", "cvxpy", "pandas", "dask", "sklearn", "matplotlib"} & set(loaded)
