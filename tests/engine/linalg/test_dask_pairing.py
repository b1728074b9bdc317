"""Each row of a Dask design meets its own b and weight, in every pass, or the fit is refused."""

import itertools

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster

import lpmodel

rng = np.random.default_rng(0)
M, NAMES = 1200, ["one", "x"]
frame = pd.DataFrame({"one": 1.0, "x": rng.normal(size=M), "key": rng.integers(0, 300, M), "id": rng.permutation(M)})
frame = frame.assign(y=1 + 2 * frame.x + 0.1 * rng.normal(size=M), w=rng.random(M), s=1 + rng.random(M))
groups = pd.DataFrame({"key": np.arange(300), "group": 1})
A, b = frame[NAMES].to_numpy(), frame.y.to_numpy()

SHUFFLES = {
    "shuffle": lambda table: table.shuffle("key"),
    "merge": lambda table: table.merge(dd.from_pandas(groups, npartitions=2), on="key"),
    "set_index": lambda table: table.set_index("key"),
    "groupby": lambda table: table.groupby("id").mean(split_out=3),
    "twice": lambda table: table.shuffle("id").shuffle("key"),
}
shuffles = pytest.mark.parametrize("shuffle", SHUFFLES.values(), ids=SHUFFLES)
forms = pytest.mark.parametrize("form", [lambda column: column, lambda column: column.values], ids=["frames", "arrays"])


def lazy():
    return dd.from_pandas(frame, npartitions=4)


def fit(table, form=lambda column: column, p=2, **keywords):
    return lpmodel.fit(form(table[NAMES]), form(table.y), p, weights=form(table.w), sigma=form(table.s), **keywords)


def assert_right(result):
    expected = fit(frame, p=result.p)
    assert result.norm == pytest.approx(expected.norm, rel=1e-8)
    np.testing.assert_allclose(result.x, expected.x, rtol=1e-4)


@pytest.fixture
def client():
    settings = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **settings) as cluster, Client(cluster) as client:
        yield client


def lose_a_worker(client):
    """A callback that does so in the first iteration."""

    def lose(record):
        if record.iteration == 1:
            client.restart_workers([max(client.has_what().items(), key=lambda item: len(item[1]))[0]])

    return lose


@shuffles
@forms
def test_columns_of_a_shuffled_table(shuffle, form):
    assert_right(fit(shuffle(lazy()), form))


@forms
def test_a_shuffle_by_tasks(form):
    assert_right(fit(lazy().shuffle("key", shuffle_method="tasks"), form))


def test_a_sort_whose_divisions_depend_on_the_plan():
    assert_right(fit(lazy().shuffle("id").set_index("key")))


def test_columns_stacked_from_separate_shuffles():
    table = lazy().shuffle("key")
    design = da.stack([table[name].to_dask_array(lengths=True) for name in ("x", "w")], axis=1)
    np.testing.assert_allclose(lpmodel.fit(design, table.y, 2).x, np.linalg.lstsq(frame[["x", "w"]], b)[0])


@pytest.mark.parametrize("partitions", [1, 2])
def test_a_merge_of_parquet_files_whose_plan_depends_on_the_columns(tmp_path, partitions):
    dd.from_pandas(frame, npartitions=12).to_parquet(tmp_path)
    table = dd.from_pandas(groups, npartitions=partitions).merge(dd.read_parquet(tmp_path), on="key")
    table = table.assign(y=table.y + 0 * table.group)
    assert_right(fit(table))
    with pytest.raises(lpmodel.InputError, match="cannot be paired"):
        lpmodel.fit(table[[*NAMES, "w", "s", "id"]].values, table.y.values, 2)


def test_polyfit_and_certify():
    table = SHUFFLES["merge"](lazy())
    curve = lpmodel.polyfit(table.x, table.y, 1, 2, weights=table.w, sigma=table.s)
    np.testing.assert_allclose(curve.coef, fit(frame).x)
    result = lpmodel.fit(table[NAMES], table.y, 2)
    certificate = lpmodel.certify(table[NAMES], table.y, 2, result.x, dual=result.dual)
    assert certificate.optimal
    assert certificate.norm == pytest.approx(np.linalg.lstsq(A, b)[1][0] ** 0.5)


@pytest.mark.parametrize("take", ["compute", "persist"])
def test_a_column_from_another_run_needs_an_order_that_is_not_by_chance(take):
    table = lazy().shuffle("key")
    with pytest.raises(lpmodel.InputError, match=r"cannot be paired.*columns of one data frame"):
        lpmodel.fit(table[NAMES], getattr(table.y, take)(), 2)
    expected = np.linalg.lstsq(A, b)[0]
    np.testing.assert_allclose(lpmodel.fit(table[NAMES], table.y, 2, weights=np.ones(M)).x, expected)
    table = lazy().set_index("id")
    np.testing.assert_allclose(lpmodel.fit(table[NAMES], getattr(table.y, take)(), 2).x, expected)


def test_on_a_cluster_that_loses_a_worker(client):
    for shuffle in (SHUFFLES["set_index"], lambda table: table.shuffle("key", shuffle_method="disk")):
        assert_right(fit(shuffle(lazy())))
        assert_right(fit(shuffle(lazy()), lambda column: column.values))
    assert_right(fit(SHUFFLES["merge"](lazy()), p=1.5, backend="specialized", callback=lose_a_worker(client)))


def changing(array, change, after):
    """Chunks that are changed once they have been computed so many times."""

    def chunk(part, calls):
        return change(part) if next(calls()) >= after else part

    counters = [itertools.count() for _ in range(3)]
    tasks = [dask.delayed(chunk)(part, lambda c=c: c) for part, c in zip(np.split(array, 3), counters, strict=True)]
    return da.concatenate([da.from_delayed(task, (M // 3, *array.shape[1:]), float) for task in tasks])


@pytest.mark.parametrize("after", [1, 2])
@pytest.mark.parametrize("change", [np.flipud, lambda part: np.nextafter(part, 9), lambda part: part[1:]])
def test_a_design_that_changes_between_passes_is_refused(change, after):
    with pytest.raises(lpmodel.InputError, match=r"changed between two passes.*Parquet"):
        lpmodel.fit(changing(A, change, after), b, 1.5)


def test_points_that_change_between_passes_are_refused():
    with pytest.raises(lpmodel.InputError, match="the design changed"):
        lpmodel.polyfit(chunks_in_random_order(A[:, 1]), b, 2, 1.5)


def chunks_in_random_order(array):
    chunks = da.from_array(array, (100, *array.shape[1:]))
    return chunks.map_blocks(lambda part: np.random.default_rng().permutation(part), dtype=float)


def test_a_cluster_pairs_an_unrepeatable_table_until_it_must_compute_it_again(client):
    table = chunks_in_random_order(np.c_[A, b])
    np.testing.assert_allclose(lpmodel.fit(table[:, :2], table[:, 2], 2).x, np.linalg.lstsq(A, b)[0])
    with pytest.raises(lpmodel.InputError, match="the design changed"):
        lpmodel.fit(chunks_in_random_order(A), b, 1.5, "specialized", callback=lose_a_worker(client))
    with pytest.raises(lpmodel.InputError, match="b, weights or sigma changed"):
        lpmodel.fit(A, chunks_in_random_order(b), 1.5, "specialized", callback=lose_a_worker(client))


def test_a_repeatable_design_is_read_again_and_not_kept():
    reads = []
    design = da.from_array(A, (M, 2)).map_blocks(lambda part: reads.append(1) or part, meta=A[:0])
    lpmodel.fit(design, b, 1.5)
    assert len(reads) > 2
