"""The Pyomo examples recover what they planted."""

import runpy
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parent.parent / "examples"


def test_the_rate_law_survives_its_outliers():
    pytest.importorskip("cyipopt")
    example = runpy.run_path(EXAMPLES / "pyomo_rate_law.py", run_name="__main__")
    assert example["calibrate"](1.1) == pytest.approx(example["TRUE"], rel=0.02)
    assert example["calibrate"](2) != pytest.approx(example["TRUE"], rel=0.05)


def test_the_best_subset_is_the_true_one():
    example = runpy.run_path(EXAMPLES / "pyomo_best_subset.py", run_name="__main__")
    assert example["best_subset"](3) == pytest.approx(example["TRUE"], abs=0.15)
