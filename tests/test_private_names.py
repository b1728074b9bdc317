"""Names that we use and that their packages do not promise to keep. A failure here says which one has gone."""

import ast
from pathlib import Path

import cvxpy as cp
import dask.dataframe as dd
import pandas as pd
import pyomo.environ as pyo
import pytest
from dask.base import collections_to_expr
from pyomo.core.expr.symbol_map import SymbolMap
from pyomo.opt import Solution, SolutionStatus, SolverResults
from threadpoolctl import OpenBLASController

import lpmodel
from lpmodel.problem import dask_shuffles

TESTED_HERE = {"_real_set_num_threads", "_task_spec"}
TESTED_HERE |= {"_value", "_solver_stats", "_smap"}
OF_NAMED_TUPLES = {"_asdict", "_fields", "_make", "_replace"}


def names_used(node):
    if isinstance(node, ast.Attribute):
        return [node.attr]
    if isinstance(node, ast.ImportFrom) and not node.level:
        return [*node.module.split("."), *(alias.name for alias in node.names)]
    if isinstance(node, ast.Call) and getattr(node.func, "id", "") in ("getattr", "hasattr", "setattr"):
        return [node.args[1].value] if isinstance(node.args[1], ast.Constant) else []
    return []


def names_defined(node):
    if isinstance(node, ast.ClassDef):
        targets = [target for line in node.body for target in getattr(line, "targets", [getattr(line, "target", None)])]
        return [target.id for target in targets if isinstance(target, ast.Name)]
    if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store) and getattr(node.value, "id", "") == "self":
        return [node.attr]
    return [node.name] if isinstance(node, ast.FunctionDef) else []


def test_every_private_name_of_another_package_is_tested_here():
    files = Path(lpmodel.__file__).parent.rglob("*.py")
    nodes = [node for file in files for node in ast.walk(ast.parse(file.read_bytes()))]
    used = {name for node in nodes for name in names_used(node) if name[0] == "_" and not name.endswith("__")}
    ours = {name for node in nodes for name in names_defined(node)} | {name for name in used if "lpmodel" in name}
    assert used - ours - OF_NAMED_TUPLES - TESTED_HERE == set()


def test_threadpoolctl_can_set_a_limit_from_any_thread():
    assert callable(OpenBLASController._real_set_num_threads)


def test_cvxpy_reads_the_value_and_the_statistics_where_we_write_them():
    problem, stats = cp.Problem(cp.Minimize(cp.Variable())), object()
    problem._value, problem._solver_stats = 3.0, stats
    assert (problem.value, problem.solver_stats) == (3.0, stats)


def test_pyomo_reads_the_symbols_where_we_write_them():
    model, results, solution = pyo.ConcreteModel(), SolverResults(), Solution()
    model.x = pyo.Var()
    solution.status, solution.variable["symbol"] = SolutionStatus.optimal, {"Value": 3.0}
    results.solution.insert(solution)
    results._smap = SymbolMap()
    results._smap.addSymbol(model.x, "symbol")
    model.solutions.load_from(results)
    assert model.x.value == 3.0


TABLE = dd.from_pandas(pd.DataFrame({"key": range(8), "x": 1.0, "y": 2.0}), npartitions=4)


def has_task(graph, beginning):
    return any(str(key[0] if isinstance(key, tuple) else key).startswith(beginning) for key in graph)


@pytest.mark.parametrize(
    ("table", "beginning"),
    [
        (TABLE.shuffle("key", shuffle_method="disk"), "diskshuffle-"),
        (TABLE.shuffle("key", shuffle_method="tasks"), "taskshuffle-"),
        (TABLE.shuffle("key", shuffle_method="simple"), "simpleshuffle-"),
        (TABLE.shuffle("key", shuffle_method="p2p"), "p2pshuffle-"),
        (TABLE.merge(TABLE[["key"]], on="key", shuffle_method="p2p"), "hashjoinp2p-"),
        (TABLE.merge(TABLE[["key"]].repartition(npartitions=2), on="key", broadcast=True), "broadcastjoin-"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_dask_names_its_shuffles_as_we_expect(table, beginning):
    assert beginning in dask_shuffles.SHUFFLES
    assert has_task(table.x.values.dask, beginning)


def test_dask_shows_a_small_merge_inside_a_fused_task():
    merged = TABLE.merge(TABLE[["key"]].repartition(npartitions=1), on="key")
    assert list(dask_shuffles._shuffles(abs(2 * merged.x + 1).values).values()) == [4]


def test_dask_names_the_parts_of_a_disk_shuffle_as_we_expect():
    graph = TABLE.shuffle("key", shuffle_method="disk").x.values.dask
    for beginning in (dask_shuffles.STORE, dask_shuffles.WRITER, dask_shuffles.READER):
        assert has_task(graph, beginning), beginning


def test_dask_plans_several_frames_together_and_converts_old_tasks():
    from dask._task_spec import convert_legacy_graph

    table = TABLE.shuffle("key", shuffle_method="tasks")
    plan = collections_to_expr([table.x, table.y]).optimize()
    graph = convert_legacy_graph(dict(plan.__dask_graph__()))
    assert [len(keys) for keys in plan.__dask_keys__()] == [4, 4]
    assert len({key[0] for key in graph if key[0].startswith("taskshuffle-")}) == 1
    assert all(callable(task.substitute) for task in graph.values())
