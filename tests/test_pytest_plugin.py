"""The fixture and the option, in a user's own pytest run."""

import json
import os
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
((NAME, MODULE),) = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["entry-points"][
    "pytest11"
].items()
# Other packages' plugins would import what ours must not, and take their time.
ENVIRONMENT = {name: value for name, value in os.environ.items() if not name.startswith("PYTEST_")}
ENVIRONMENT |= {"PYTHONPATH": str(ROOT), "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}

SUITE = """
import pytest
A, b = [[1.0]] * 5, [1, 2, 3, 4, 100]

def test_unnamed(lpmodel_check, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert lpmodel_check(A, b, 1).results["clarabel"].norm == pytest.approx(101)

@pytest.mark.parametrize("p", [2, "inf"])
def test_repeated(lpmodel_check, p):
    lpmodel_check(A, b, p, name="rig")

def test_unproven(lpmodel_check):
    lpmodel_check(A, b, 1.1, name="short", max_iter=1)

def test_raising(lpmodel_check):
    lpmodel_check(A, b, 0.5, name="bad p")

@pytest.fixture
def afterwards(lpmodel_check):
    yield
    lpmodel_check(A, b, 2, ["specialized", "irls"], name="teardown")

def test_teardown(afterwards):
    pass
"""


@pytest.fixture
def run(tmp_path):
    def run(source, *options):
        (tmp_path / "test_user.py").write_text(source)
        command = [sys.executable, "-m", "pytest", "-p", MODULE, *options]
        finished = subprocess.run(command, cwd=tmp_path, env=ENVIRONMENT, capture_output=True, text=True)
        return finished.returncode, finished.stdout + finished.stderr

    return run


@pytest.mark.parametrize("workers", [[], ["-p", "xdist.plugin", "-n", "2"]], ids=["alone", "xdist"])
def test_every_check_is_in_the_report(run, tmp_path, workers):
    (tmp_path / "conftest.py").write_text("import sys; sys.modules.update(cyipopt=None, matplotlib=None)")
    status, output = run(SUITE, "--lpmodel-report=out/report.json", "--lpmodel-report", "report.html", *workers)
    assert (status, "2 failed, 4 passed" in output) == (1, True), output
    assert all(words in output for words in ("short: no verdict", "stationarity", f"report: {tmp_path}"))

    document = json.loads((tmp_path / "out" / "report.json").read_bytes())
    assert [(check["name"], check["verdict"]) for check in document["checks"]] == [
        ("test_user.py::test_unnamed", "agree"),
        ("rig", "agree"),
        ("rig (2)", "agree"),
        ("short", "no verdict"),
        ("bad p", "no verdict"),
        ("teardown", "agree"),
    ]
    unnamed, _, repeated, _, raising, teardown = document["checks"]
    assert (unnamed["backends"], teardown["backends"]) == (["specialized", "clarabel"], ["specialized", "irls"])
    assert repeated["source"] == "test_user.py::test_repeated[inf]"
    assert repeated["results"]["specialized"]["norm"] == pytest.approx(49.5)
    assert "InputError" in raising["reasons"][0]
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert (page.count("against Clarabel alone"), page.count("<img"), "FAILED: 4 of 6" in page) == (1, 5, True)


def test_nothing_heavy_is_imported_until_the_fixture_is_used(run, tmp_path):
    source = "import sys\ndef test_light(): assert not {'numpy', 'matplotlib'} & set(sys.modules)"
    status, output = run(source, "--lpmodel-report=report.md")
    assert status == 0, output
    assert "No cross-check was made" in (tmp_path / "report.md").read_text(encoding="utf-8")


def test_a_run_that_stops_early_says_so(run, tmp_path):
    assert run("def test_stop(): raise KeyboardInterrupt", "--lpmodel-report=report.json")[0] == 2
    assert "stopped early" in json.loads((tmp_path / "report.json").read_bytes())["notes"][0]


def test_collecting_keeps_the_earlier_report(run, tmp_path):
    (tmp_path / "report.md").write_text("earlier")
    assert run("def test_one(): pass", "--lpmodel-report=report.md", "--collect-only")[0] == 0
    assert (tmp_path / "report.md").read_text() == "earlier"


def test_a_bad_suffix_is_refused_before_the_tests(run):
    status, output = run("def test_one(): pass", "--lpmodel-report=test_user.py")
    assert (status, "must end in" in output, "passed" in output) == (4, True, False)


def test_a_failed_write_fails_the_run_and_spares_the_other_reports(run, tmp_path):
    source = "import os\ndef test_in_the_way(): os.mkdir('report.html')"
    status, output = run(source, "--lpmodel-report=report.html", "--lpmodel-report=report.md")
    assert (status, "1 passed" in output, "report.html was not written" in output) == (4, True, True)
    assert (tmp_path / "report.md").is_file()


def test_the_entry_point_and_the_module_are_one_plugin():
    """Under two names, `-p` or `pytest_plugins` would register it a second time, which pytest refuses."""
    assert NAME == MODULE
