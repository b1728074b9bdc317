"""Each script of the gallery runs, draws one picture, and finds what the gallery says that it finds."""

import os
import runpy
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy.signal import freqz

ROOT = Path(__file__).parent.parent
GALLERY = sorted(path.stem for path in (ROOT / "examples").glob("*.py") if path.name != "demo.py")


def ignore_outliers(fits, **_):
    assert np.median(abs(fits[1].residuals)) < np.median(abs(fits[2].residuals)) / 10


def estimator_choose_p(model, search, **_):
    assert max(model.p_, search.best_params_["p"]) < 1.3


def quantile_bands(X, food, model, **_):
    below = (food.to_numpy() <= model.predict(X).T).mean(axis=1)
    assert below == pytest.approx([0.1, 0.25, 0.5, 0.75, 0.9], abs=0.01)


def lasso_path(path, **_):
    assert np.count_nonzero(path, axis=1)[[0, 2, -1]].tolist() == [0, 2, 10]


def trend_and_baseline(trend, baseline, drift, **_):
    assert 3 <= np.count_nonzero(abs(np.diff(trend.x, 2)) > 1e-4) <= 15
    assert baseline.x == pytest.approx(drift, abs=0.1)


def minimax_filter(taps, grid, wanted, minimax, squares, HUM, **_):
    *gains, at_hum = abs(freqz(taps, worN=np.r_[grid, HUM], fs=1)[1])
    assert (abs(gains - wanted).max(), at_hum) == pytest.approx((minimax.norm, 0), abs=1e-9)
    assert minimax.norm < abs(squares.residuals).max() / 2


def fit_each_pixel(truth, squares, robust, **_):
    assert abs(robust - truth).mean() < abs(squares - truth).mean() / 5


def fit_nonlinear_curve(fits, **_):
    published = 212.7  # by least squares, from the data as they were measured
    assert abs(fits[1].x[0] - published) < 1 < 20 < abs(fits[2].x[0] - published)


def calibrate_rate_law(estimates, TRUE, **_):
    assert estimates[1.1] == pytest.approx(TRUE, rel=0.02)
    assert estimates[2] != pytest.approx(TRUE, rel=0.05)


def best_subset(chosen, truth, **_):
    assert chosen == pytest.approx(truth, abs=0.15)


def speed_up_cvxpy(ours, conic, **_):
    np.testing.assert_allclose([x for x, _ in ours], [x for x, _ in conic], atol=1e-3)


def check_solvers_in_ci(check, **_):
    assert check.agree
    assert "ammonia plant" in Path("reports/solvers.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("name", GALLERY)
def test_the_gallery(name, tmp_path, monkeypatch):
    if name == "calibrate_rate_law":
        pytest.importorskip("cyipopt")
    shown = []
    plt.switch_backend("Agg")
    plt.close("all")
    monkeypatch.setattr(plt, "show", lambda: shown.extend(plt.get_fignums()))
    monkeypatch.chdir(tmp_path)
    variables = runpy.run_path(str(ROOT / "examples" / f"{name}.py"), run_name="__main__")
    plt.close("all")
    assert len(shown) == 1
    globals()[name](**variables)


def test_the_page_shows_every_script_with_its_picture():
    page = (ROOT / "docs" / "gallery.md").read_text(encoding="utf-8")
    assert [name for name in GALLERY if f"{name}.png)\n\n[The script](../examples/{name}.py)" not in page] == []
    assert sorted(path.stem for path in (ROOT / "docs" / "pictures").glob("*.png")) == GALLERY


def test_the_demo_proves_four_fits(tmp_path):
    narrow = os.environ | {"PYTHONIOENCODING": "cp1252"}  # as in a pipe on Windows
    done = subprocess.run(
        [sys.executable, ROOT / "examples" / "demo.py"], cwd=tmp_path, env=narrow, capture_output=True
    )
    assert (done.returncode, done.stdout.count(b"optimal")) == (0, 4), done.stderr
