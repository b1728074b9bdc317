"""`estimate` on parmest's experiments. Pyomo ships its examples without their data files, so those are simulated."""

import functools
import pickle

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from pyomo.contrib.parmest.examples.reactor_design.reactor_design import ReactorDesignExperiment
from pyomo.contrib.parmest.examples.rooney_biegler.rooney_biegler import RooneyBieglerExperiment
from pyomo.contrib.parmest.examples.semibatch.semibatch import SemiBatchExperiment
from scipy.integrate import solve_ivp
from scipy.optimize import curve_fit

import lpmodel
from lpmodel import InputError
from lpmodel.formulation.pyomo import estimate

pytest.importorskip("cyipopt")
HOURS, DEMAND = np.array([1, 2, 3, 4, 5, 7.0]), np.array([8.3, 10.3, 19.0, 16.0, 15.6, 19.8])
POWERS = [1, 1.5, 4, np.inf]


def saturation(hour, asymptote, rate):
    return asymptote * (1 - np.exp(-rate * hour))


def rooney_biegler(errors=(None,) * 6):
    return [RooneyBieglerExperiment({"hour": t, "y": y}, e) for t, y, e in zip(HOURS, DEMAND, errors, strict=True)]


def values(found):
    assert found.success, found.message
    return list(found.parameters.values())


@pytest.mark.parametrize(("p", "expected"), [(1, [22.156, 0.320]), ("inf", [19.802, 0.554])])
def test_one_norm_runs_over_all_experiments(p, expected, capfd):
    assert values(estimate(rooney_biegler(), p)) == pytest.approx(expected, abs=1e-3)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("errors", [None, [0.1, 0.5, 2, 1, 1, 0.3]])
def test_p_2_is_least_squares_with_the_errors_as_sigma(errors):
    expected = curve_fit(saturation, HOURS, DEMAND, [15, 0.5], sigma=errors, xtol=1e-14, ftol=1e-14)[0]
    assert values(estimate(rooney_biegler(errors or [None] * 6), 2)) == pytest.approx(expected, rel=1e-6)


def test_the_table_holds_each_measurement():
    found = pickle.loads(pickle.dumps(estimate(rooney_biegler([2.0] * 6), 1.5)))
    table = pd.DataFrame(found.residuals)
    assert list(found.parameters) == ["asymptote", "rate_constant"]
    assert (table.experiment.tolist(), set(table.output)) == (list(range(6)), {"y"})
    assert table.fitted.tolist() == pytest.approx(saturation(HOURS, *values(found)))
    assert table.residual.tolist() == pytest.approx(DEMAND - table.fitted)
    assert found.norm == pytest.approx(np.linalg.norm(table.residual / table.sigma, 1.5))


def test_a_high_quantile_lies_above_the_data():
    found = estimate(rooney_biegler(), 1, quantile=0.95)
    assert max(row.residual for row in found.residuals) == pytest.approx(0, abs=1e-7)


def test_the_experiments_stay_as_they_were():
    def printed(experiment):
        model = experiment.get_labeled_model()
        return model.parent_block(), str(model.response_function.expr), model.asymptote.fixed, model.y.value

    experiments = rooney_biegler()
    before = list(map(printed, experiments))
    assert estimate(experiments, 1).success
    assert list(map(printed, experiments)) == before


def test_a_limit_gives_a_status_in_silence(caplog):
    found = estimate(rooney_biegler(), 1, options={"max_iter": 2})
    assert (found.success, found.status, found.iterations, caplog.text) == (False, "maxIterations", 2, "")


def test_a_start_picks_the_local_optimum():
    def squared(model):
        model.experiment_outputs.clear()
        model.square = pyo.Expression(expr=model.theta[0] ** 2)
        model.experiment_outputs.update([(model.square, 4.0), (model.theta[1], 1.0)])

    for start in (-1, 1):
        assert values(estimate([Line(0, 0, squared)], 1, start={"theta[0]": start})) == pytest.approx([2 * start, 1])


class Line:
    """An experiment whose unknown is indexed, and whose output is an Expression."""

    def __init__(self, t, y, change=lambda model: None, kind=pyo.Var):
        self.t, self.y, self.change, self.kind = t, y, change, kind

    def get_labeled_model(self):
        model = pyo.ConcreteModel()
        model.theta = self.kind([0, 1], initialize=1.0)
        model.y = pyo.Expression(expr=model.theta[0] + self.t * model.theta[1])
        for name, entry in [("experiment_outputs", (model.y, self.y)), ("unknown_parameters", (model.theta, None))]:
            model.add_component(name, pyo.Suffix())
            model.component(name).update([entry])
        model.measurement_error = pyo.Suffix()
        self.change(model)
        return model


@pytest.mark.parametrize("kind", [pyo.Var, functools.partial(pyo.Param, mutable=True)], ids=["Var", "Param"])
def test_indexed_unknowns_and_several_sensors(kind):
    found = estimate([Line(t, [y, y + t], kind=kind) for t, y in zip(HOURS, DEMAND, strict=True)], 3)
    expected = lpmodel.fit(np.c_[np.ones(12), np.tile(HOURS, 2)], np.r_[DEMAND, DEMAND + HOURS], 3)
    assert values(found) == pytest.approx(expected.x, rel=1e-5)


def test_a_bound_in_one_experiment_holds_for_all():
    experiments = [Line(0, 0), Line(1, 5, lambda model: model.theta[1].setub(2)), Line(2, 10)]
    assert values(estimate(experiments, 2)) == pytest.approx([3, 2])


def test_contradictory_bounds_give_no_numbers():
    found = estimate([Line(0, 0, lambda m: m.theta[1].setlb(3)), Line(1, 5, lambda m: m.theta[1].setub(2))], 2)
    assert found.status == "infeasible"
    assert np.isnan([*found.parameters.values(), found.norm, found.residuals[0].fitted]).all()


def with_error(error):
    return lambda model: model.measurement_error.update([(model.y, error)])


@pytest.mark.parametrize(
    ("experiments", "keywords", "complaint"),
    [
        ([], {}, "empty"),
        (Line(1, 1), {}, "must be a list"),
        ([pyo.ConcreteModel()], {}, "no method get_labeled_model"),
        ([Line(1, 1, lambda m: m.del_component("unknown_parameters"))], {}, "Suffix unknown_parameters"),
        ([Line(1, 1), Line(2, np.nan)], {}, "y in experiment 1 must be a finite number"),
        ([Line(1, 1, with_error(0))], {}, "must be positive"),
        ([Line(1, 1, with_error(2)), Line(2, 1)], {}, "for all or for none"),
        ([Line(1, 1, lambda m: m.measurement_error.update([((m.y, m.y), 1)]))], {}, "no covariances"),
        ([Line(1, 1, kind=pyo.Param)], {}, "mutable Param"),
        ([Line(1, 1, kind=functools.partial(pyo.Var, domain=pyo.Integers))], {}, "integer"),
        ([Line(0, 1), Line(0, 2)], {}, r"depends on the unknown theta\[1\]"),
        ([Line(1, 1)], {"start": {"slope": 1}}, "start names 'slope'"),
        ([Line(1, 1)], {"quantile": 1}, "quantile"),
    ],
)
def test_mistakes_are_named(experiments, keywords, complaint):
    with pytest.raises(InputError, match=complaint):
        estimate(experiments, 2, **keywords)


@pytest.mark.parametrize("p", POWERS)
def test_the_stirred_reactor(p):
    k1, k2, k3 = true = 0.7, 1.9, 2e-4
    sv, feed = np.linspace(1.05, 1.95, 19), 10_000.0
    ca = (np.sqrt((sv + k1) ** 2 + 8 * k3 * sv * feed) - sv - k1) / (4 * k3)
    cb = k1 * ca / (sv + k2)
    noise = np.random.default_rng(0).uniform(-5, 5, (19, 4))
    data = pd.DataFrame(np.c_[ca, cb, k2 * cb / sv, k3 * ca**2 / sv] + noise, columns=["ca", "cb", "cc", "cd"])
    found = estimate([ReactorDesignExperiment(data.assign(sv=sv, caf=feed), i) for i in range(19)], p)
    assert values(found) == pytest.approx(true, rel=0.01)
    assert found.norm <= np.linalg.norm(noise.ravel(), p)


SEMIBATCH = {"k1": 15.0, "k2": 85.0, "E1": 30_000.0, "E2": 40_000.0}


def semibatch(seed, coolant, inflow):
    """The example's equations, integrated by SciPy. As in its own data, the reactor starts empty and is fed for 3 h."""

    def slopes(time, state):
        a, b, _, volume, kelvin = state
        feed = inflow * (time < 10800)
        first, second = (SEMIBATCH[f"k{i}"] * np.exp(-SEMIBATCH[f"E{i}"] / (8.314 * kelvin)) for i in (1, 2))
        heat = feed * 195 / volume * (300 - kelvin) + 4e4 * first * a + 5e4 * second * b + 6.1 * (coolant - kelvin)
        return [feed / volume - first * a, first * a - second * b, second * b, feed / 20, heat / 3900]

    times = np.linspace(0, 21600, 21)
    states = solve_ivp(slopes, (0, 21600), [0, 0, 0, 1, 300], t_eval=times, rtol=1e-9, atol=1e-9).y[[0, 1, 2, 4]]
    states += np.random.default_rng(seed).uniform(-0.2, 0.2, states.shape)
    data = {"Ca0": 0, "Cb0": 0, "Cc0": 0, "Tc1": coolant, "Tc2": coolant, "Fa1": inflow, "Fa2": 0, "experiment": 1}
    for name, series in zip(["Ca", "Cb", "Cc", "Tr"], states.tolist(), strict=True):
        data[f"{name}_meas"] = dict(zip(map(str, times.tolist()), series, strict=True))
    return SemiBatchExperiment(data)


@pytest.mark.parametrize("p", POWERS)
def test_the_semibatch_reactor(p):
    found = estimate([semibatch(0, 310.0, 0.003), semibatch(1, 350.0, 0.002)], p)
    assert values(found)[2:] == pytest.approx([SEMIBATCH["E1"], SEMIBATCH["E2"]], rel=0.05)
    assert np.median([abs(row.residual) for row in found.residuals]) < 0.2
