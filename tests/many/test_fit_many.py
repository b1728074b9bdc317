"""`fit_many`, against closed forms, SciPy, and the interior-point method on one fit at a time."""

import _thread
import pickle
import signal
import tracemalloc
import warnings

import dask.array as da
import numpy as np
import pytest
import scipy.sparse as sp
from numpy.lib.stride_tricks import sliding_window_view
from scipy.optimize import LinearConstraint, nnls
from threadpoolctl import threadpool_limits

import lpmodel
from lpmodel.many import groups, solving

RNG = np.random.default_rng(16)
A = np.c_[np.ones(41), RNG.normal(size=(41, 2))]
B = RNG.standard_t(3, (12, 41)) + A @ [1.0, -0.5, 0.2]


@pytest.fixture
def general_fits(monkeypatch):
    """Lists the fits that the compiled route left to the general one."""
    seen, solve = [], solving.solve_fit
    monkeypatch.setattr(solving, "solve_fit", lambda fit, *others: seen.append(fit) or solve(fit, *others))
    return seen


def assert_as_one_at_a_time(fits, A, b, p, **keywords):
    shape, m = fits.norm.shape, b.shape[-1]
    own = {"A": A.shape[-2:], "b": (m,), "p": (), "weights": (m,), "sigma": (m,), "quantile": ()}
    given = {"A": A, "b": b, "p": p, **keywords}
    for place in np.ndindex(shape):
        one = {k: np.broadcast_to(v, shape + own[k])[place] if k in own else v for k, v in given.items()}
        result = lpmodel.fit(**one, backend="specialized", tol=1e-10)
        assert fits.norm[place] == pytest.approx(result.norm, rel=1e-5 if "ridge" in keywords else 1e-8)
        np.testing.assert_allclose(fits.x[place], result.x, atol=1e-4)
        assert (fits.rank[place], fits.status[place]) == (result.rank, "optimal")
    assert (fits.gap <= 1e-8).all()


def test_a_constant_is_the_median_the_mean_and_the_midrange(general_fits):
    fits = lpmodel.fit_many(np.ones(41), B, np.array([[1], [2], [np.inf]]))
    expected = np.median(B, axis=1), B.mean(axis=1), (B.max(axis=1) + B.min(axis=1)) / 2
    np.testing.assert_allclose(fits.x[..., 0], expected, rtol=1e-12)
    assert fits.x.shape == (3, 12, 1)
    assert fits.success.shape == fits.rank.shape == fits.gap.shape == fits.status.shape == (3, 12)
    assert not general_fits


def test_a_grid_of_quantiles_gives_the_order_statistics(general_fits):
    b, levels = np.random.default_rng(0).lognormal(size=40_001), np.arange(1, 20) / 20
    fits = lpmodel.fit_many(np.ones(len(b)), b, 1, quantile=levels)
    np.testing.assert_allclose(fits.x[:, 0], np.quantile(b, levels, method="inverted_cdf"), rtol=1e-13)
    assert not general_fits


def test_non_negative_least_squares_for_each_pixel(general_fits):
    fits = lpmodel.fit_many(A, B, 2, bounds=(0, np.inf))
    expected = np.array([nnls(A, b)[0] for b in B])
    np.testing.assert_allclose(fits.x, expected, atol=1e-12)
    assert ((fits.x == 0) == (expected == 0)).all()
    assert not general_fits


LIMITS = {
    "plain": {},
    "ridge": {"ridge": [0, 2, 5]},
    "limits": {"bounds": (-0.3, np.inf), "constraints": LinearConstraint([[1, 1, 1], [0, 1, -1]], [1, -9], [1, -0.6])},
}


@pytest.mark.parametrize("limits", LIMITS)
def test_every_argument_broadcasts(limits, general_fits):
    rng = np.random.default_rng(1)
    designs, p = A + 0.1 * rng.normal(size=(2, 1, 1, 41, 3)), np.array([1, 1.3, 3, np.inf])
    per_row = {"weights": rng.uniform(0.5, 2, (2, 1, 41)), "sigma": rng.uniform(0.5, 2, 41)}
    keywords = {**per_row, "quantile": np.array([0.3, 0.5])[:, None, None], **LIMITS[limits]}
    fits = lpmodel.fit_many(designs, B[:2, None], p, **keywords)
    assert fits.norm.shape == (2, 2, 4)
    assert not general_fits
    assert_as_one_at_a_time(fits, designs, B[:2, None], p, **keywords)


@pytest.mark.parametrize("p", [1, 1.4, np.inf])
def test_resamples_of_tall_data_start_from_each_other(p, general_fits):
    rng = np.random.default_rng(2)
    tall, weights = np.c_[np.ones(8000), rng.normal(size=(8000, 3))], rng.poisson(1, (13, 8000))
    b = tall.sum(axis=1) + rng.laplace(size=8000)
    fits = lpmodel.fit_many(tall, b, p, weights=weights)
    assert not general_fits
    assert_as_one_at_a_time(fits, tall, b, p, weights=weights)


def test_what_the_compiled_route_cannot_prove_goes_to_the_general_one(general_fits):
    designs, b = np.array([A, A[:, [0, 1, 1]], A + np.array([0, 0, 1.7e9]), A]), np.array([*B[:3], A @ [1, 2, 3]])
    fits = lpmodel.fit_many(designs, b, 1)
    assert len(general_fits) == 3
    assert fits.success.all()
    assert fits.rank.tolist() == [3, 2, 3, 3]
    np.testing.assert_allclose(fits.x[3], [1, 2, 3])
    np.testing.assert_allclose(fits.norm[2], lpmodel.fit(A, B[2], 1).norm, rtol=1e-6)


def test_wide_and_sparse_designs():
    np.testing.assert_allclose(lpmodel.fit_many(A[:2], B[:, :2], 1.5).x @ A[:2].T, B[:, :2])
    np.testing.assert_allclose(lpmodel.fit_many(sp.csr_array(A), B, 1).x, lpmodel.fit_many(A, B, 1).x)


@pytest.mark.parametrize("design", [A, A[:, [0, 1, 1]]], ids=["compiled", "general"])
@pytest.mark.parametrize("masked", [False, True])
def test_a_row_of_weight_zero_may_be_missing(design, masked):
    present = np.arange(41) < np.arange(20, 32)[:, None]
    designs = np.where(present[..., None], design, np.nan)
    b = np.ma.array(B, mask=~present) if masked else np.where(present, B, np.inf)
    fits = lpmodel.fit_many(designs, b, 1.5, weights=present, sigma=np.where(present, 2.0, np.nan))
    expected = [lpmodel.fit(design[rows], values[rows], 1.5).norm / 2 for rows, values in zip(present, B, strict=True)]
    np.testing.assert_allclose(fits.norm, expected, rtol=1e-8)


def test_one_warning_counts_the_fits_that_are_not_proven():
    weights = np.ones((3, 4, 41))
    weights[1, 2] = weights[2, 0] = 0
    with pytest.warns(lpmodel.ConvergenceWarning, match=r"2 of 12 fits .* fit \(1, 2\): Its weights") as caught:
        fits = lpmodel.fit_many(A, B.reshape(3, 4, 41), 1, weights=weights)
    assert [warning.filename for warning in caught] == [__file__]
    assert (fits.success == weights.any(axis=-1)).all()
    assert (np.isnan(fits.x).all(axis=-1) == (fits.status == "failed")).all()
    assert "10 of 12 proven" in repr(pickle.loads(pickle.dumps(fits)))


def test_one_warning_counts_the_fits_of_a_lower_rank():
    shares = np.random.default_rng(3).dirichlet(np.ones(3), 41)
    with pytest.warns(lpmodel.PrecisionWarning, match="12 of 12 fits are proven for a lower rank") as caught:
        assert (lpmodel.fit_many(np.c_[np.ones(41), shares], B, 1).rank == 3).all()
    assert len(caught) == 1


def spoilt(array, value):
    array = np.array(np.broadcast_to(array, (12, *array.shape[-1 - (array is A) :])), dtype=float)
    array[7, 5] = value
    return array


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"b": spoilt(B, np.nan)}, "fit 7: b has NaN or infinity in row 5; give a missing row the weight 0"),
        ({"b": np.ma.masked_invalid(spoilt(B, np.nan))}, "fit 7: b has NaN"),
        ({"A": spoilt(A, np.inf)}, "fit 7: A has NaN or infinity in row 5"),
        ({"weights": spoilt(np.ones(41), -1)}, "fit 7: weights is negative in row 5"),
        ({"weights": spoilt(np.ones(41), -1), "p": np.inf}, "fit 7: weights is negative"),
        ({"weights": spoilt(np.ones(41), np.inf), "p": np.inf}, "fit 7: weights has NaN or infinity"),
        ({"sigma": spoilt(np.ones(41), -1)}, "fit 7: sigma must be positive"),
        ({"sigma": spoilt(np.ones(41), np.inf)}, "fit 7: sigma has NaN or infinity"),
        ({"b": B.T}, r"last axis of b .* \(41\), not \(41, 12\); put the fits on the leading axes"),
        ({"p": [1, 2]}, r"do not broadcast: b has \(12,\), p has \(2,\)"),
        ({"p": np.r_[np.ones(11), 0.5]}, "p must be at least 1"),
        ({"p": np.r_[np.ones(11), np.nan]}, "p must be at least 1"),
        ({"p": "auto"}, "p must be a real number"),
        ({"quantile": np.linspace(0, 1, 12)}, "strictly between 0 and 1"),
        ({"b": B + 1j}, "b must hold real numbers"),
        ({"A": A[:, :0]}, "at least one row and column"),
        ({"tol": 0}, "tol must be a positive number"),
    ],
)
def test_bad_input_is_named(change, complaint):
    with pytest.raises(lpmodel.InputError, match=complaint):
        lpmodel.fit_many(**{"A": A, "b": B, "p": 1, **change})


def test_contradictory_limits_raise():
    with pytest.raises(lpmodel.InfeasibleError):
        lpmodel.fit_many(A, B, 1, bounds=(0, 1), constraints=LinearConstraint(np.ones(3), 4, 5))


def test_no_leading_axes_and_no_fits():
    one, none = lpmodel.fit_many(A, B[0], "inf"), lpmodel.fit_many(A, B[:0], 1)
    assert (one.x.shape, one.norm.shape, bool(one.success)) == ((3,), (), True)
    assert (none.x.shape, none.success.shape) == ((0, 3), (0,))


def test_more_fits_than_memory_are_refused_at_once():
    with pytest.raises(lpmodel.InputError, match="Pass fewer fits"):
        lpmodel.fit_many(A, np.broadcast_to(B[0], (10**6, 10**6, 41)), 1)


def test_windows_of_a_memory_map_are_not_expanded(tmp_path):
    series = np.lib.format.open_memmap(tmp_path / "series.npy", "w+", np.float32, (6000,))
    series[:] = np.cumsum(np.random.default_rng(4).normal(size=6000))
    windows, line = sliding_window_view(series, 500), np.vander(np.linspace(-1, 1, 500), 2)
    designs = np.broadcast_to(line, (len(windows), 500, 2))
    lpmodel.fit_many(line, windows[:2], 2)  # imports what it needs
    tracemalloc.start()
    fits = lpmodel.fit_many(designs, windows, 2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < windows.size * 8 / 4
    np.testing.assert_allclose(fits.x, np.linalg.lstsq(line, windows.T.astype(float))[0].T, atol=1e-9)


def test_dask_arrays_give_the_same_answers_and_errors(capsys):
    p, b = np.array([1, 1.5]), B[:, None]
    lazy = da.from_array(b, chunks=(5, 1, 20))
    fits = lpmodel.fit_many(da.from_array(A, chunks=10), lazy, p, weights=1 + b**2, verbose=True)
    np.testing.assert_array_equal(fits.x, lpmodel.fit_many(A, b, p, weights=1 + b**2).x)
    assert "24 of 24 fits" in capsys.readouterr().out
    with pytest.raises(lpmodel.InputError, match=r"fit \(7, 0\): b has NaN"):
        lpmodel.fit_many(A, da.from_array(spoilt(B, np.nan)[:, None], chunks=(5, 1, 41)), p)


def test_it_prints_only_when_asked(capsys):
    lpmodel.fit_many(A, B, 1)
    assert capsys.readouterr() == ("", "")
    lpmodel.fit_many(A, B, 1, verbose=True)
    assert capsys.readouterr().out.startswith("12 of 12 fits (100%)")


def test_the_answers_do_not_depend_on_the_threads():
    b = np.random.default_rng(5).normal(size=(3000, 41))
    with threadpool_limits(1):
        alone = lpmodel.fit_many(A, b, 1.5)
    np.testing.assert_array_equal(alone.x, lpmodel.fit_many(A, b, 1.5).x)


def test_ctrl_c_stops_it_within_a_few_tasks(monkeypatch, request):
    # A shell's background job starts with Ctrl-C ignored.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    started, solve = [], groups.Groups.solve

    def interrupted(self, start):
        started.append(start)
        if start == 0:
            _thread.interrupt_main()
        return solve(self, start)

    monkeypatch.setattr(groups.Groups, "solve", interrupted)
    with warnings.catch_warnings(action="error"), pytest.raises(KeyboardInterrupt):
        lpmodel.fit_many(A, np.broadcast_to(B, (100_000, 12, 41)), 1)
    assert len(started) < 100


@pytest.mark.parametrize("varying", ["A", "b", "p", "quantile", "weights", "sigma"])
def test_any_one_argument_may_be_all_that_varies(varying, general_fits):
    shared = {"A": A, "b": B[0], "p": 1.5, "quantile": 0.4, "weights": 1 + B[1] ** 2, "sigma": 1 + abs(B[2])}
    given = shared | {varying: np.array([shared[varying] * factor for factor in (1, 1.2, 1.5)])}
    assert_as_one_at_a_time(lpmodel.fit_many(**given), **given)
    assert not general_fits


def test_a_list_of_masked_arrays_keeps_its_masks():
    masked = list(np.ma.array(B, mask=B > 3))
    np.testing.assert_array_equal(
        lpmodel.fit_many(A, masked, 1, weights=B <= 3).x, lpmodel.fit_many(A, B, 1, weights=B <= 3).x
    )
    with pytest.raises(lpmodel.InputError, match="A has a masked value"):
        lpmodel.fit(masked, np.ones(12), 1)


@pytest.mark.parametrize("fit", [lpmodel.fit, lpmodel.fit_many])
def test_a_row_whose_scale_underflows_is_refused(fit):
    with pytest.raises(lpmodel.InputError, match="underflows in row 0"):
        fit(np.ones(3), [1e305, 0, 1], 1, weights=[1e-200, 1, 1], sigma=[1e130, 1, 1])


@pytest.mark.parametrize("p", [1, 1.5, 2])
def test_limits_that_meet_in_one_point_stay_on_the_compiled_route(p, general_fits):
    t = np.linspace(0, 1, 41)
    fits = lpmodel.fit_many(
        np.vander(t, 6), np.exp(t) + 0.01 * B, p, bounds=(0, 1), constraints=LinearConstraint(np.ones(6), 1, 1)
    )
    np.testing.assert_allclose(fits.x.sum(axis=1), 1)
    assert not general_fits


@pytest.mark.parametrize("form", [np.ma.array, da.from_array])
@pytest.mark.parametrize("name", ["weights", "sigma"])
def test_one_masked_value_for_all_rows_of_a_fit_is_refused(name, form):
    with pytest.raises(lpmodel.InputError, match=f"fit 1: {name} has NaN"):
        lpmodel.fit_many(A, B[:2], 2, **{name: form(np.ma.array([[1], [2]], mask=[[False], [True]]))})
