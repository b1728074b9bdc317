"""Nearly square fits, whose Newton steps are solved in the directions that the columns leave out."""

import numpy as np
import pytest

import lpmodel
from lpmodel.engine.solvers.newton.complement import Complement


@pytest.mark.parametrize("p", [1.2, 3, 8, 40])
@pytest.mark.parametrize("left_out", [1, 30])
def test_a_planted_optimum_is_found_by_the_short_cut(p, left_out, monkeypatch):
    rng = np.random.default_rng(left_out)
    m, n = 120 + left_out, 120
    r, A, x = rng.normal(size=m), rng.normal(size=(m, n)), rng.normal(size=n)
    slope = np.sign(r) * np.abs(r / np.abs(r).max()) ** (p - 1)
    A -= np.outer(slope, slope @ A) / (slope @ slope)
    answers, solve = [], Complement.solve
    monkeypatch.setattr(Complement, "solve", lambda *arguments: answers.append(solve(*arguments)) or answers[-1])

    result = lpmodel.fit(A, A @ x + r, p)
    assert result.status == "optimal"
    assert result.norm == pytest.approx(np.linalg.norm(r, p), rel=1e-8)
    assert any(answer is not None for answer in answers)
