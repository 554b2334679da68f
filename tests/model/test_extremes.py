"""A response with a threshold that a level only just passes, for a moment in each period."""

import math

import numpy as np
import pytest

import survres as sr

DRUGS = {
    "oral": {"x": sr.Doses(5, 24, half_life=6, absorption_half_life=1.5)},
    "effect": {"plasma": sr.Doses(5, 24, 6), "x": sr.Effect("plasma", half_life=5, stages=3)},
    "curve": {"x": sr.Curve(lambda t: 2 + math.sin(0.4 + math.pi * t / 12), 24, repeat=True)},
}
TIMES = (np.arange(240_000) + 0.5) * 1e-4


@pytest.mark.parametrize("gap", [1e-3, 1e-4, 1e-5])
@pytest.mark.parametrize(
    ("name", "extreme"),
    [("oral", "peak"), ("effect", "peak"), ("effect", "trough"), ("curve", "peak")],
)
def test_the_solver_and_the_simulator_both_see_it(name, extreme, gap):
    levels = sr.Model({"cell": []}, DRUGS[name]).level_of("x", TIMES)
    if extreme == "peak":
        response = sr.Linear(-levels.max() * (1 - gap), 1, drug="x")
    else:
        response = sr.Hill(1, -1, ec50=levels.min() * (1 + gap), drug="x")
    rate = 1 / (24 * response.factor(levels).mean())  # so that a period's hazard adds up to 1
    model = sr.Model({"cell": [sr.Death(sr.Exponential(rate), response)]}, DRUGS[name])
    assert sr.p_alive(model, 24) == pytest.approx(math.exp(-1), abs=2e-6)
    assert sr.solve(model).p_surv == 0
    counts = sr.simulate_counts(model, 24, 2000, seed=1)
    assert counts.p_alive == pytest.approx(math.exp(-1), abs=4 * counts.p_alive_stderr)


@pytest.mark.parametrize("stages", [3, 20])
@pytest.mark.parametrize("gap", [3e-2, 3e-3])
def test_a_course_is_not_over_before_its_delayed_peak(stages, gap):
    drugs = {"plasma": sr.Doses(5, 24, 6, count=2), "x": sr.Effect("plasma", 5, stages)}
    levels = sr.Model({"cell": []}, drugs).level_of("x", 20 * TIMES)
    response = sr.Linear(-levels.max() * (1 - gap), 1, drug="x")
    death = sr.Death(sr.Exponential(1 / (480 * response.factor(levels).mean())), response)
    model = sr.Model({"cell": [death]}, drugs)
    assert sr.solve(model).p_surv == pytest.approx(math.exp(-1), abs=2e-6)
