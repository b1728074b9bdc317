"""The limits on terms, fits, memory and cores, on each system."""

import io
import os
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import psutil
import pyomo.environ as pyo
import pytest

import lpmodel
from lpmodel import memory
from lpmodel.engine.linalg.cores import threads_asked_for, usable_cores
from lpmodel.formulation.pyomo import lp_term
from lpmodel.problem import terms

GB = 10**9
only_linux = pytest.mark.skipif(sys.platform != "linux", reason="only Linux has cgroups and enforces ulimit -v")


def test_a_sum_is_refused_as_soon_as_it_is_too_long():
    term, taken = lpmodel.norm(p=1), iter(range(10**9))
    with pytest.raises(lpmodel.InputError, match=r"at most 10,000 terms, and this has 10,001.*stack their rows"):
        sum(term for _ in taken)
    assert next(taken) == 10_001


def test_terms_in_constraints_count_but_linear_constraints_do_not(monkeypatch):
    monkeypatch.setattr(terms, "MOST_TERMS", 3)
    objective, ball, plane = lpmodel.loss(b=[3, 4]), lpmodel.norm() <= 1, lpmodel.linear([1, 1]) <= 9
    assert lpmodel.minimize(objective, constraints=[ball] * 2 + [plane] * 5).objective == pytest.approx(16)
    with pytest.raises(lpmodel.InputError, match="with its constraints may hold at most 3 terms, and this has 4"):
        lpmodel.minimize(objective, constraints=[ball] * 3)


def test_a_pyomo_model_with_too_many_terms_goes_to_ipopt(monkeypatch):
    pytest.importorskip("cyipopt")
    monkeypatch.setattr(terms, "MOST_TERMS", 2)
    model = pyo.ConcreteModel()
    model.x = pyo.Var(initialize=0)
    model.fits = pyo.Block([1, 2, 6], rule=lambda _, value: lp_term([model.x - value], 2))
    model.objective = pyo.Objective(expr=sum(fit.loss for fit in model.fits.values()))
    assert "IPOPT because it has too many terms" in pyo.SolverFactory("lpmodel").solve(model).solver.message
    assert model.x.value == pytest.approx(3)


CAPPED = """
import resource, numpy as np, psutil, pytest, scipy.sparse as sp, lpmodel

def groups(count, n):
    rows = sp.eye_array(n, format="csr")
    return lpmodel.loss(b=np.ones(n)) + sum(lpmodel.norm(rows[2 * i : 2 * i + 2]) for i in range(count))

A, b = np.vander(np.arange(5.0), 2), np.arange(5.0) ** 2
lpmodel.minimize(groups(2, 500)), lpmodel.fit_many(A, b, [1, 1.5])  # imports what the solvers need
cap = psutil.Process().memory_info().vms + 1_000_000_000
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))

with pytest.raises(lpmodel.InputError, match="9,000 terms and 2 coefficients needs about 8.4 GB"):
    lpmodel.minimize(sum([lpmodel.norm(A, b)] * 9000))
with pytest.raises(lpmodel.InputError, match="101 terms and 200,000 coefficients"):
    lpmodel.minimize(groups(100, 200_000))
with pytest.raises(lpmodel.InputError, match="100,000,000 fits needs"):
    lpmodel.fit_many(A, np.broadcast_to(b, (10**8, 5)), 1)
assert lpmodel.minimize(groups(20, 500)).success and lpmodel.fit_many(A, [b] * 20, 1).success.all()
"""


@only_linux
def test_refusals_under_a_real_memory_cap():
    done = subprocess.run([sys.executable, "-c", CAPPED], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.fixture
def machine(monkeypatch, tmp_path):
    """16 GB, with its cgroups in a folder of the test's."""
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(total=16 * GB))
    monkeypatch.setattr(memory, "_CGROUP", tmp_path)
    monkeypatch.setattr(memory, "_machine_bytes", memory._machine_bytes.__wrapped__)

    def become(platform, caps=(-1, -1), **held):
        resource = SimpleNamespace(RLIMIT_AS=0, RLIMIT_DATA=1, getrlimit=lambda kind: (caps[kind], -1))
        monkeypatch.setitem(sys.modules, "resource", None if platform == "win32" else resource)
        monkeypatch.setattr(memory, "sys", SimpleNamespace(platform=platform))
        monkeypatch.setattr(psutil.Process, "memory_info", lambda _: SimpleNamespace(**held))

    return become


@pytest.mark.parametrize(
    ("platform", "caps", "held", "left"),
    [
        ("linux", (-1, -1), {"vms": 9, "rss": 7, "shared": 6}, 15),
        ("linux", (12, -1), {"vms": 9, "rss": 7, "shared": 6}, 3),
        ("linux", (-1, 5), {"vms": 9, "rss": 7, "shared": 6}, 4),
        ("linux", (8, -1), {"vms": 9, "rss": 7, "shared": 6}, 0),
        ("win32", (), {"vms": 2, "rss": 7, "private": 2}, 14),
        ("darwin", (12, 5), {"vms": 400, "rss": 7}, 16),
    ],
)
def test_the_memory_that_is_left(machine, platform, caps, held, left):
    machine(platform, [cap * GB for cap in caps], **{name: size * GB for name, size in held.items()})
    assert memory.limit_bytes() == left * GB


@pytest.mark.parametrize("file", ["memory.max", "memory/memory.limit_in_bytes"])
@pytest.mark.parametrize(("text", "left"), [("4000000000\n", 3), ("max\n", 15), ("9223372036854771712\n", 15)])
def test_a_containers_memory(machine, tmp_path, file, text, left):
    machine("linux", vms=GB, rss=GB, shared=0)
    (tmp_path / "memory").mkdir()
    (tmp_path / file).write_text(text)
    assert memory.limit_bytes() == left * GB


def test_a_system_that_hides_its_memory_refuses_nothing(machine, monkeypatch):
    def hidden(*_):
        raise FileNotFoundError

    machine("linux")
    monkeypatch.setattr(psutil, "virtual_memory", hidden)
    monkeypatch.setattr(psutil.Process, "memory_info", hidden)
    assert memory.limit_bytes() == np.inf


@pytest.fixture
def many_cores(monkeypatch):
    """48 cores, of which the process may run on 8. Returns the cgroup files, which the test fills in."""
    usable_cores()  # imports joblib while files are still real
    files, exists, real_open = {}, os.path.exists, open
    monkeypatch.delenv("LOKY_MAX_CPU_COUNT", raising=False)
    monkeypatch.setattr(os, "cpu_count", lambda: 48)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(8)), raising=False)
    monkeypatch.setattr(os.path, "exists", lambda path: path in files if "cgroup" in str(path) else exists(path))
    monkeypatch.setattr(
        "builtins.open", lambda path, *a, **k: io.StringIO(files[path]) if path in files else real_open(path, *a, **k)
    )
    return files


@only_linux
@pytest.mark.parametrize(
    ("files", "cores"),
    [
        ({"cpu.max": "max 100000"}, 8),
        ({"cpu.max": "250000 100000"}, 3),
        ({"cpu.max": "50000 100000"}, 1),
        ({"cpu/cpu.cfs_quota_us": "200000", "cpu/cpu.cfs_period_us": "100000"}, 2),
    ],
)
def test_a_containers_cpu_quota(many_cores, files, cores):
    many_cores.update({f"/sys/fs/cgroup/{name}": text for name, text in files.items()})
    assert usable_cores() == cores


@pytest.mark.parametrize(
    ("process", "cores"),
    [(SimpleNamespace(cpu_affinity=lambda: [0, 1, 5]), 3), (SimpleNamespace(), 48)],
    ids=["Windows", "macOS"],
)
def test_cores_without_the_affinity_call_of_linux(many_cores, monkeypatch, process, cores):
    monkeypatch.delattr(os, "sched_getaffinity")
    monkeypatch.setattr(psutil, "Process", lambda: process)
    assert usable_cores() == cores


@pytest.mark.parametrize(
    ("openmp", "apple", "threads"), [("", "", 8), ("2", "", 2), ("4,2", "3", 3), ("99", "0", 8), ("many", "-1", 8)]
)
def test_the_environment_limits_threads_where_blas_cannot(monkeypatch, openmp, apple, threads):
    monkeypatch.setenv("OMP_NUM_THREADS", openmp)
    monkeypatch.setenv("VECLIB_MAXIMUM_THREADS", apple)
    assert threads_asked_for(8) == threads
