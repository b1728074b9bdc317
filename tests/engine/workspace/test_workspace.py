"""An updated workspace keeps what a change leaves valid, and nothing else."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import LinearConstraint

import lpmodel
from lpmodel.engine.workspace.start import start_at
from lpmodel.engine.workspace.workspace import Workspace
from lpmodel.problem.assembly import assemble

rng = np.random.default_rng(0)
A, b = rng.normal(size=(50, 4)), rng.normal(size=50)
PROBLEM = assemble(lpmodel.loss(A, b, 1.5) + lpmodel.loss(p=1), (0, 1), LinearConstraint(np.ones(4), 1, 2)).problem


def with_main_term(**changes):
    return replace(PROBLEM, terms=(PROBLEM.terms[0]._replace(**changes), *PROBLEM.terms[1:]))


@pytest.mark.parametrize(
    ("changed", "keeps_rows", "keeps_basis"),
    [
        (replace(PROBLEM, upper=np.full(4, 3.0)), True, True),
        (with_main_term(loss=replace(PROBLEM.terms[0].loss, rate=2.0)), True, True),
        (replace(PROBLEM, upper=np.full(4, np.inf)), True, False),
        (with_main_term(A=2 * A), False, False),
        (with_main_term(scale=np.full(50, 2.0)), False, False),
    ],
    ids=["a bound's value", "a factor", "fewer bounds", "the design", "the weights"],
)
def test_what_an_update_keeps(changed, keeps_rows, keeps_basis):
    workspace = Workspace(PROBLEM)
    basis = start_at(workspace, np.full(4, 0.3)).basis
    updated = workspace.updated(changed)
    assert (updated.terms[0].columns is workspace.terms[0].columns) == keeps_rows
    assert (updated.basis(basis.weights) is basis) == keeps_basis
    assert updated.limits.upper[:4].tolist() == changed.upper.tolist()
    np.testing.assert_array_equal(updated.terms[0].columns.norms, Workspace(changed).terms[0].columns.norms)
