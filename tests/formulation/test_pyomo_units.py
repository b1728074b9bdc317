"""Blocks in models with physical units."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.base.units_container import UnitsError
from pyomo.util.check_units import assert_units_consistent, assert_units_equivalent

import lpmodel
from lpmodel.formulation.pyomo import lp_block, lp_term

pytest.importorskip("pint")
K, Pa, s = pyo.units.K, pyo.units.Pa, pyo.units.s
READINGS = np.array([299.0, 301.0, 305.0])
POWERS = [1, 1.3, 1.5, 3, np.inf]


def solved(model, backend="specialized"):
    if backend == "ipopt":
        pytest.importorskip("cyipopt")
    assert_units_consistent(model)
    pyo.assert_optimal_termination(pyo.SolverFactory("lpmodel").solve(model, backend=backend))
    return model


def thermometer():
    m = pyo.ConcreteModel()
    m.T = pyo.Var(initialize=300, units=K)
    return m, [reading * K - m.T for reading in READINGS.tolist()]


@pytest.mark.parametrize("backend", ["specialized", "ipopt"])
@pytest.mark.parametrize("p", POWERS)
def test_the_members_carry_the_unit_of_the_residuals(p, backend):
    m, residuals = thermometer()
    m.fit = lp_term(residuals, p, quantile=0.7, weights=[1, 2, 1], scale=2)
    m.near = pyo.Constraint(expr=m.fit.norm <= 100 * K)
    m.goal = pyo.Objective(expr=m.fit.loss)
    assert_units_equivalent(m.fit.u[0], m.fit.v[0], m.fit.norm, K)
    assert_units_equivalent(m.fit.loss, K ** (1 if p == np.inf else p))
    expected = lpmodel.fit(np.ones(3), READINGS, p, quantile=0.7, weights=[1, 2, 1])
    assert solved(m, backend).goal() == pytest.approx(expected.objective, rel=1e-6)


def mixed(p, sigma):
    m, residuals = thermometer()
    m.fit = lp_term([*residuals, 3100 * Pa - 10 * Pa / K * m.T], p, sigma=sigma)
    m.goal = pyo.Objective(expr=m.fit.loss)
    return m


@pytest.mark.parametrize("p", POWERS)
def test_sigma_brings_rows_in_different_units_together(p):
    m = mixed(p, [2 * K] * 3 + [50 * Pa])
    assert_units_equivalent(m.fit.norm, m.fit.loss, pyo.units.dimensionless)
    expected = lpmodel.fit([1, 1, 1, 10], [*READINGS, 3100], p, sigma=[2, 2, 2, 50])
    assert solved(m.clone()).goal() == pytest.approx(expected.objective, rel=1e-6)


@pytest.mark.parametrize("p", POWERS)
def test_adding_kelvins_to_pascals_is_still_found(p):
    with pytest.raises(UnitsError):
        assert_units_consistent(mixed(p, None))


def test_an_inconsistent_residual_is_left_to_pyomos_check():
    m, _ = thermometer()
    m.fit = lp_term([m.T - 300], 2)
    with pytest.raises(UnitsError):
        assert_units_consistent(m)


def test_a_design_of_params_with_a_ridge():
    m = pyo.ConcreteModel()
    m.rate = pyo.Var([0], units=K / s)
    m.time = pyo.Param(range(3), [0], initialize=lambda m, i, j: i + 1.0, units=s)
    m.rise = pyo.Param(range(3), initialize=dict(enumerate([2.0, 4.0, 7.0])), units=K)
    m.fit = lp_block(m.time, m.rise, 2, x=m.rate, ridge=1 * s**2)
    m.goal = pyo.Objective(expr=m.fit.loss)
    assert solved(m).rate[0].value == pytest.approx(31 / 15)
