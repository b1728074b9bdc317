"""What Pyomo's own tools expect of a solver."""

import io
import json
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest

from lpmodel import InputError
from lpmodel.formulation.pyomo import build_model, lp_term

ROOT = Path(__file__).parents[2]


@pytest.fixture(params=["specialized", "ipopt"])
def solver(request):
    if request.param == "ipopt":
        pytest.importorskip("cyipopt")
    return pyo.SolverFactory("lpmodel", backend=request.param, solver_io=None, executable=None)


def line():
    return build_model(np.c_[np.ones(9), np.arange(9)], np.arange(9) ** 2, 1.5)


def mean():
    return build_model(np.ones(3), [1, 2, 9], 2)


def test_keywords_for_files_and_starts_are_accepted_in_silence(solver, capfd, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    model = mean()
    keywords = {"keepfiles": True, "symbolic_solver_labels": True, "warmstart": True, "file_determinism": 30}
    keywords |= {"logfile": None, "solnfile": "a.sol", "timelimit": None, "report_timing": False, "io_options": {}}
    pyo.assert_optimal_termination(pyo.SolverManagerFactory("serial").solve(model, opt=solver, **keywords))
    assert model.fit.x[0].value == pytest.approx(4)
    assert (capfd.readouterr(), list(tmp_path.iterdir())) == (("", ""), [])


def test_a_narrow_output_takes_greek_names_and_the_solvers_description(solver, monkeypatch):
    model = mean()
    model.θ = pyo.Var(bounds=(2, 1))
    model.tie = pyo.Constraint(expr=model.θ == model.fit.x[0])
    output = io.TextIOWrapper(io.BytesIO(), encoding="cp1252", write_through=True)  # as in a pipe on Windows
    monkeypatch.setattr(sys, "stdout", output)
    print(pyo.SolverFactory.doc("lpmodel"))  # as `pyomo help --solvers` does
    assert solver.solve(model, tee=True).solver.termination_condition == "infeasible"
    assert rb"\u03b8" in output.buffer.getvalue()


def test_ipopt_writes_its_output_file_without_tee(tmp_path, capfd):
    pytest.importorskip("cyipopt")
    solver = pyo.SolverFactory("lpmodel")
    solver.solve(line(), options={"output_file": tmp_path / "ipopt.log"})
    assert "EXIT: Optimal Solution Found" in (tmp_path / "ipopt.log").read_text()
    assert capfd.readouterr() == ("", "")
    with pytest.raises(InputError, match="output_file"):
        solver.solve(line(), options={"output_file": tmp_path / "absent" / "ipopt.log"})


def test_an_unknown_keyword_is_named(solver):
    with pytest.raises(InputError, match=r"no keyword 'max_iter'.*options="):
        solver.solve(mean(), max_iter=3)


@pytest.mark.parametrize("tee", [False, True])
def test_the_log_goes_to_the_file(solver, tee, tmp_path, capfd):
    results = solver.solve(line(), logfile=tmp_path / "run.log", tee=tee)
    log = (tmp_path / "run.log").read_text(encoding="utf-8")
    assert ("EXIT" if results.solver.backend == "ipopt" else "gap") in log.removesuffix(results.solver.message + "\n")
    assert log.endswith(results.solver.message + "\n")
    assert capfd.readouterr().out == (log if tee else "")


def test_timing_is_printed_on_request(solver, capsys):
    solver.solve(mean(), report_timing=True)
    assert "seconds required for solver" in capsys.readouterr().out


@pytest.mark.parametrize(
    "keywords",
    [{"options_string": "tol=1e-9 max_iter=1"}, {"options": "max_iter=1"}, {"solver_options": {"max_iter": 1}}],
)
def test_options_may_come_in_any_form(solver, keywords):
    results = solver.solve(line(), **keywords)
    assert (results.solver.termination_condition, results.solver.iterations) == ("maxIterations", 1)


def test_a_time_limit_may_be_an_option(solver):
    solver.set_options("timelimit=1e-9")
    assert solver.solve(line()).solver.termination_condition == "maxTimeLimit"


def test_suffixes_may_be_asked_for_before_they_are_declared(solver):
    model = mean()
    results = solver.solve(model, suffixes=["dual"], load_solutions=False)
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    model.solutions.load_from(results)
    assert [model.dual[row] for row in model.fit.split.values()] == pytest.approx([-6, -4, 10], abs=1e-5)


def test_a_block_of_a_model_is_solved_alone(solver):
    model = pyo.ConcreteModel()
    model.part = part = pyo.Block()
    model.x = pyo.Var()
    model.elsewhere = pyo.Constraint(expr=model.x <= 0)
    part.fit = lp_term([model.x - 1, model.x - 3], 2)
    part.goal = pyo.Objective(expr=part.fit.loss)
    solver.solve(part)
    assert model.x.value == pytest.approx(2)


MODEL = """import pyomo.environ as pyo
from lpmodel.formulation.pyomo import lp_term
model = pyo.ConcreteModel()
model.x = pyo.Var()
model.fit = lp_term([model.x - v for v in (1, 2, 9)], 2)
model.cap = pyo.Constraint(expr=model.x <= 3)
model.goal = pyo.Objective(expr=model.fit.loss)
"""


def test_the_pyomo_command_finds_the_solver_and_saves_the_answer(tmp_path):
    # The entry point as pip would install it, in a folder that `python -c` has on its path.
    (target,) = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["entry-points"][
        "pyomo.command"
    ].values()
    (installed := tmp_path / "trial-1.dist-info").mkdir()
    (installed / "METADATA").write_text("Name: trial\nVersion: 1\n")
    (installed / "entry_points.txt").write_text(f"[pyomo.command]\ntrial = {target}\n")
    (tmp_path / "model.py").write_text(MODEL)
    program = f"import sys; sys.path.insert(0, {str(ROOT)!r}); from pyomo.scripting.pyomo_main import main; main()"
    flags = ["--solver=lpmodel", "--solver-suffix=dual", "--solver-options=tol=1e-9", "--results-format=json"]
    command = [sys.executable, "-c", program, "solve", *flags, "--summary", "model.py"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert "ERROR" not in done.stdout + done.stderr
    solution = json.loads((tmp_path / "results.json").read_text())["Solution"][1]
    found = solution["Variable"]["x"]["Value"], solution["Objective"]["goal"]["Value"]
    assert (*found, solution["Constraint"]["cap"]["Dual"]) == pytest.approx((3, 41, -6))
