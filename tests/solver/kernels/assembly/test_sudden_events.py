"""Hazards so high, beside the time that a cell may wait, that it meets its event at once."""

import numpy as np
import pytest

import survres as sr
from survres.solver.batch.queries import QueryBatch
from tests.solver.model_domain import random_model
from tests.solver.unchecked import unchecked

WITH_THE_LEVEL = sr.Linear(0, 1)
#: A law, and a drug under which its hazard at age 1.3 and time 0 is about `size`, and falls.
FALLING = {
    "a constant rate": lambda size: (sr.Exponential(1), sr.Doses(size, 5, half_life=0.1)),
    "an overdue cell": lambda size: (sr.Gamma(1, 1e-3), sr.Doses(size / 200, 5, half_life=0.1)),
    "a log-normal law": lambda size: (sr.LogNormal(1, 0.1), sr.Doses(size, 5, half_life=2)),
    "a weight below 1": lambda size: (sr.Gamma(1, 0.1, weight=0.5), sr.Pulses(2, 3, level=size)),
}


@pytest.mark.parametrize("size", [1e3, 1e5, 1e7])
@pytest.mark.parametrize("case", FALLING)
def test_no_cell_is_lost_in_a_race_that_is_over_at_once(case, size):
    law, drug = FALLING[case](size)
    escape = sr.Switch(law, to="safe", response=WITH_THE_LEVEL)
    death = sr.Death(law, response=sr.Linear(0, 3))
    model = sr.Model({"exposed": [escape, death], "safe": []}, {"drug": drug})
    assert sr.solve(model).survival(age=1.3) == pytest.approx(1 / 4, abs=1e-6)
    assert sr.p_alive(model, 1, age=1.3) == pytest.approx(1 / 4, abs=1e-6)
    assert sr.mean_cells(model, 1, age=1.3) == pytest.approx(1 / 4, rel=1e-6)
    swept = QueryBatch(model, {"age": np.array([1.3]), "time": np.ones(1)}, 1, 1e-6)
    assert [swept.survival()[0], swept.p_alive()] == pytest.approx(np.full((2, 1), 1 / 4), abs=1e-6)


def test_a_race_that_rounding_would_decide_is_refused():
    law, drug = FALLING["a weight below 1"](1e10)
    events = [sr.Switch(law, to="safe", response=WITH_THE_LEVEL), sr.Death(law, WITH_THE_LEVEL)]
    with pytest.raises(sr.ConvergenceError):
        sr.solve(sr.Model({"exposed": events, "safe": []}, {"drug": drug})).survival(age=1.3)


@pytest.mark.parametrize("dose", [1e3, 1e5, 1e7])
def test_the_few_that_divide_before_a_sudden_death_are_counted(dose):
    division, death = sr.Gamma(1, 1), sr.Gamma(1, 0.1, weight=0.5)
    kill = sr.Death(death, response=WITH_THE_LEVEL)
    types = {"exposed": [sr.Division(division, to="safe"), kill], "safe": []}
    model = sr.Model(types, {"drug": sr.Constant(dose)})
    ages = 1.3 + np.geomspace(1e-6, 100, 200_001) / dose
    met = dose * (death.cumulative_hazard(ages) - death.cumulative_hazard(1.3)) + (ages - 1.3)
    exact = np.trapezoid(np.exp(-met), ages) + (ages[0] - 1.3)
    assert sr.solve(model, rtol=1e-5).survival(age=1.3) == pytest.approx(exact, rel=1e-4)


def test_overdue_cells_that_meet_a_dose_agree_with_the_simulator():
    model, start = random_model(1589).model, {"phase": 0.79, "type": "B"}
    run = sr.simulate(model, 20_000, seed=1, **start)
    assert sr.solve(model).survival(**start) == pytest.approx(run.p_surv, abs=4 * run.stderr)


@unchecked()
def lost_share(seed):
    """In a random model whose events all become switches, the one cell must always be there."""
    point, random = random_model(seed), np.random.default_rng([2412, seed])
    types = {
        name: [sr.Switch(x.law, getattr(x, "to", None) or "gone", x.response) for x in events]
        for name, events in point.model.types.items()
    }
    model = sr.Model(types | {"gone": []}, point.model.drugs)
    start = {"age": random.choice([0, 0.3, 3]), "phase": point.time * random.random()}
    return 1 - sr.mean_cells(model, point.time, type=random.choice(list(types)).item(), **start)


@pytest.mark.parametrize("seed", range(10))
def test_a_cell_that_can_only_switch_is_never_lost(seed):
    assert lost_share(seed) == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("decades", range(12, 60))
def test_an_event_far_rarer_than_the_others_is_not_lost_in_rounding(decades):
    """Against a death at the rate 1, a cell escapes with the probability rate/(1 + rate)."""
    rate = 10.0**-decades
    events = [sr.Death(sr.Exponential(1)), sr.Switch(sr.Exponential(rate), "safe")]
    model = sr.Model({"cell": events, "safe": []})
    cells = {"cells": np.array([1e30]), "type": np.array(["cell"])}
    log_none = QueryBatch(model, cells, 1, 1e-6, 1e-6).log_eradication()[0]
    assert log_none == pytest.approx(-1e30 * rate, rel=1e-6, abs=0)
    assert sr.solve(model, rtol=1e-6).p_surv == pytest.approx(rate, rel=1e-6, abs=1e-36)
