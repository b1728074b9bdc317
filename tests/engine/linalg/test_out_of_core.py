"""Memory maps and Dask arrays."""

import gc
import time

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from distributed import Client, LocalCluster
from problems import INF, noisy
from scipy.optimize import LinearConstraint

import lpmodel
from lpmodel.engine import tuning
from lpmodel.engine.linalg import rows

A, b = noisy(9000, 4)
weights = np.random.default_rng(0).integers(0, 3, 9000)
POWERS = [1, 1.5, 8, INF]


def chunked(array, chunks=3000):
    return da.from_array(array, chunks=chunks)


@pytest.mark.parametrize("p", POWERS)
@pytest.mark.parametrize(("dtype", "spread"), [(np.float64, 1), (np.float32, 1), (np.float64, 1e-7)])
def test_a_memory_map_is_never_copied(tmp_path, monkeypatch, p, dtype, spread):
    stored = np.c_[A[:, :3], A[:, 1] + spread * A[:, 3]].astype(dtype)
    np.save(tmp_path / "A.npy", stored)
    expected = lpmodel.fit(stored, b, p)
    monkeypatch.setattr(tuning, "MOST_BLOCK_ROWS", 1000)
    monkeypatch.delattr(rows, "_transformed_copy")  # the one function that keeps a transformed copy
    mapped = np.load(tmp_path / "A.npy", mmap_mode="r")
    assert lpmodel.fit(mapped, b, p).norm == pytest.approx(expected.norm, rel=1e-8)
    assert lpmodel.fit(np.asarray(mapped)[:, :], b, p, "specialized").norm == pytest.approx(expected.norm, rel=1e-8)


@pytest.mark.parametrize("p", POWERS)
@pytest.mark.parametrize(
    "keywords",
    [{}, {"weights": weights, "ridge": 3.0, "bounds": (-1, 1), "constraints": LinearConstraint(np.ones(4), 0, 0)}],
    ids=["plain", "everything"],
)
def test_dask_matches_memory(p, keywords):
    result = lpmodel.fit(chunked(A, ((4000, 0, 10, 4990), (3, 1))), chunked(b, 1700), p, **keywords)
    assert result.objective == pytest.approx(lpmodel.fit(A, b, p, **keywords).objective, rel=1e-7)
    assert isinstance(result.residuals, da.Array)
    np.testing.assert_allclose(result.residuals.compute(), b - A @ result.x, atol=1e-12)
    if not keywords:
        assert float(result.residuals @ result.dual) == pytest.approx(result.norm, rel=1e-8)


def test_unknown_chunk_sizes_and_mixed_arguments():
    kept = chunked(b) > 0
    lazy = chunked(A)[kept]
    expected = lpmodel.fit(A[b > 0], b[b > 0], 1.5).norm
    assert lpmodel.fit(lazy, chunked(b)[kept], 1.5).norm == pytest.approx(expected, rel=1e-8)
    assert np.isnan(lazy.shape[0])
    assert lpmodel.fit(lazy, b[b > 0], 1.5).norm == pytest.approx(expected, rel=1e-8)
    assert lpmodel.fit(A, b, 1.5, weights=kept).norm == pytest.approx(expected, rel=1e-8)


def test_ill_conditioned_rank_deficient_float32_and_one_column():
    hard = np.c_[A, A[:, 1], A[:, 2] + 1e-6 * b**2]
    for design in (hard, A.astype(np.float32), A[:, 1]):
        result, expected = lpmodel.fit(chunked(design), chunked(b), 1), lpmodel.fit(design, b, 1)
        assert (result.norm, result.rank) == (pytest.approx(expected.norm, rel=1e-8), expected.rank)


def test_polyfit_and_certify():
    dates = pd.date_range("2001-01-01", periods=9000, freq="h").to_numpy()
    for t in (A[:, 1], dates):
        curve, expected = lpmodel.polyfit(chunked(t), chunked(b, 2000), 3, 1.5), lpmodel.polyfit(t, b, 3, 1.5)
        np.testing.assert_allclose(curve(chunked(t)).compute(), expected(t), atol=1e-7)
    result = lpmodel.fit(chunked(A), chunked(b), 3)
    assert lpmodel.certify(chunked(A), chunked(b), 3, result.x, dual=result.dual).optimal
    assert not lpmodel.certify(chunked(A), chunked(b), 3, result.x + 0.1).optimal


def test_bad_rows_and_unfit_backends_are_named():
    with pytest.raises(lpmodel.InputError, match="A has NaN or infinity in row 4321"):
        lpmodel.fit(chunked(np.where(np.arange(9000)[:, None] == 4321, np.nan, A)), b, 1.5)
    with pytest.raises(lpmodel.InputError, match="b must have one value per row"):
        lpmodel.fit(chunked(A), chunked(b[1:]), 1.5)
    for backend in ("ipopt", "clarabel", "ellipsoid"):
        with pytest.raises(lpmodel.InputError, match="all rows in memory"):
            lpmodel.fit(chunked(A), b, 1.5, backend)


def test_running_every_task_twice_changes_nothing(monkeypatch):
    from lpmodel.engine.linalg.distributed import _Job

    once = _Job.__call__
    with dask.config.set(scheduler="synchronous"):
        expected = lpmodel.fit(chunked(A), b, 1, "specialized").x
        monkeypatch.setattr(_Job, "__call__", lambda *arguments: once(*arguments) and once(*arguments))
        np.testing.assert_array_equal(lpmodel.fit(chunked(A), b, 1, "specialized").x, expected)


def wait_until(condition):
    for _ in range(300):
        if condition():
            return True
        time.sleep(0.1)
    return False


def test_a_real_cluster_survives_a_lost_worker_and_is_left_clean():
    settings = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **settings) as cluster, Client(cluster) as client:
        design, response = chunked(A, 1500), chunked(b, 1500)
        for p in POWERS:
            result = lpmodel.fit(design, response, p)
            assert result.norm == pytest.approx(lpmodel.fit(A, b, p).norm, rel=1e-8)
        assert cluster.scheduler.tasks

        victim = max(client.has_what().items(), key=lambda item: len(item[1]))[0]
        process = next(nanny for nanny in cluster.workers.values() if nanny.worker_address == victim).process.process

        def kill(record):
            if record.iteration == 2:
                process._process.kill()

        result = lpmodel.fit(design, response, 1.5, "specialized", callback=kill)
        assert victim not in cluster.scheduler.workers
        assert result.norm == pytest.approx(lpmodel.fit(A, b, 1.5).norm, rel=1e-8)

        del result
        gc.collect()
        assert wait_until(lambda: not cluster.scheduler.tasks)


def test_frames_masks_and_small_dask_arguments():
    frame = pd.DataFrame({"one": 1, "x": A[:, 1], "flag": A[:, 2] > 0})
    lazy = dd.from_pandas(frame, npartitions=3)
    result = lpmodel.fit(lazy, b, 1.5, x0=da.zeros(3), bounds=(da.full(3, -9.0), 9))
    assert result.norm == pytest.approx(lpmodel.fit(frame, b, 1.5).norm, rel=1e-8)
    curve = lpmodel.polyfit(lazy.x, b, 2, 1.5)
    np.testing.assert_allclose(curve(lazy.x).compute(), curve(frame.x))
    with pytest.raises(lpmodel.InputError, match=f"b has a masked value in row {np.argmax(b > 2)}"):
        lpmodel.fit(chunked(A), da.ma.masked_greater(chunked(b), 2), 1.5)


def test_many_ties_on_dask():
    counts = np.where(weights > 0, 0, b)
    assert lpmodel.fit(chunked(A), counts, 1).norm == pytest.approx(lpmodel.fit(A, counts, 1).norm, rel=1e-10)


def behind_a_plain_meta(array):
    parts = np.array_split(array, 3)
    return da.concatenate([da.from_delayed(dask.delayed(part), part.shape, part.dtype) for part in parts])


@pytest.mark.parametrize("name", ["A", "b", "weights", "sigma"])
def test_masked_chunks_are_refused_only_where_something_is_masked(name):
    arguments = {"A": A, "b": b, "weights": weights, "sigma": 1 + b**2}
    masked = np.ma.array(arguments[name], mask=False)
    others = arguments | {"A": chunked(A, 2000)}
    result = lpmodel.fit(p=2, **others | {name: behind_a_plain_meta(masked)})
    np.testing.assert_allclose(result.x, lpmodel.fit(p=2, **arguments).x)
    masked[4321] = np.ma.masked
    with pytest.raises(lpmodel.InputError, match=f"{name} has a masked value in row 4321"):
        lpmodel.fit(p=2, **others | {name: behind_a_plain_meta(masked)})


@pytest.mark.parametrize("t", [A[:, 1], np.datetime64("2001-01-01") + np.arange(9000)], ids=["numbers", "dates"])
def test_masked_points_and_coefficients_are_refused(t):
    with pytest.raises(lpmodel.InputError, match="t has a masked value in row 4321"):
        lpmodel.polyfit(behind_a_plain_meta(np.ma.array(t, mask=np.arange(9000) == 4321)), b, 2, 2)
    with pytest.raises(lpmodel.InputError, match="x0 has a masked value in row 3"):
        lpmodel.fit(A, b, 2, x0=behind_a_plain_meta(np.ma.masked_equal(np.arange(4.0), 3)))


@pytest.mark.parametrize("design", [A, chunked(A), sp.csr_array(A)], ids=["memory", "dask", "sparse"])
def test_a_lazy_scalar_is_a_scalar(design):
    series = dd.from_pandas(pd.Series(b), npartitions=3)
    result = lpmodel.fit(design, b, 2, sigma=chunked(b).std(), weights=series.max())
    assert result.objective == pytest.approx(b.max() / b.var() * np.linalg.lstsq(A, b)[1][0])


def test_a_lazy_vector_of_one_value_is_repeated():
    result = lpmodel.fit(chunked(A), b, 2, sigma=da.full(1, 2.0))
    assert result.objective == pytest.approx(np.linalg.lstsq(A, b)[1][0] / 4)


@pytest.mark.parametrize("form", [sp.csr_array, sp.csc_array, sp.coo_array, sp.csr_matrix])
def test_sparse_chunks(form):
    counts = np.round(A).astype(int)
    design = chunked(counts, (3000, 2)).map_blocks(form)
    assert lpmodel.fit(design, b, 1.5).norm == pytest.approx(lpmodel.fit(counts, b, 1.5).norm, rel=1e-8)
    with pytest.raises(lpmodel.InputError, match="A has NaN or infinity in row 4321"):
        lpmodel.fit(chunked(np.where(np.arange(9000)[:, None] == 4321, np.nan, A)).map_blocks(form), b, 1.5)


def test_sparse_chunks_of_many_columns():
    wide = sp.random_array((2000, 1001), density=0.01, rng=0).toarray()
    result = lpmodel.fit(chunked(wide, (1000, -1)).map_blocks(sp.csr_array), b[:2000], 2)
    np.testing.assert_allclose(result.x, np.linalg.lstsq(wide, b[:2000])[0], atol=1e-8)


def test_a_fit_inside_a_task_of_the_only_worker_thread():
    settings = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=1, **settings) as cluster, Client(cluster) as client:
        task = client.submit(lambda A, b: lpmodel.fit(da.from_array(A, (100, 4)), b, 2).x, A[:200], b[:200])
        np.testing.assert_allclose(task.result(timeout=300), np.linalg.lstsq(A[:200], b[:200])[0])
