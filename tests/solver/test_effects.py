"""The solver and the simulator under levels that follow other levels."""

import math
from itertools import pairwise

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import survres as sr

BIRTH = 1.0
LOADING = sr.Doses(6, half_life=1.5, at=[0.5], duration=0.25)
#: Each has the drug "total", which is followed by "effect".
SOURCES = {
    "loading and doses": {"a": LOADING, "b": sr.Doses(1, 1, 0.4, start=0.3)},
    "loading and pulses": {"a": LOADING, "b": sr.Pulses(0.5, 1.5, 1.6)},
    "loading and a constant": {"a": LOADING, "b": sr.Constant(0.5)},
    "two periods": {"a": sr.Doses(1, 1.5, 0.3, duration=0.2), "b": sr.Pulses(0.5, level=0.4)},
    "a table and a curve": {
        "a": sr.LevelTable([0, 1, 2], [0, 4, 1], half_life=0.5),
        "b": sr.Curve(lambda time: 0.6 + 0.5 * math.sin(math.pi * time), until=2, repeat=True),
    },
}
CASES = [
    pytest.param(name, drug, marks=[pytest.mark.slow] * (name != "loading and pulses"))
    for name in SOURCES
    for drug in ("total", "effect")
]


def model_of(sources, drug):
    response = sr.Hill(0, 2, ec50=1, hill=2, drug=drug)
    events = [sr.Division(sr.Exponential(BIRTH)), sr.Death(sr.Exponential(1), response=response)]
    drugs = {"total": sr.Sum(list(sources)), "effect": sr.Effect("total", 0.3, stages=3)}
    return sr.Model({"cell": events}, sources | drugs)


def kendall(model, time):
    """Kendall's 1/p = exp(ρ) + ∫ b exp(ρ), where ρ is the integral of death less birth."""
    response = model.types["cell"][1].response
    drug, state = model.drugs[response.drug], [0.0, 0.0]
    for low, high in pairwise(np.unique([0, *drug.breaks_between(0, time), time])):

        def change(now, state, last=high - 1e-13):
            death = response.factor(drug.level_at(min(now, last)))
            return [death - BIRTH, BIRTH * math.exp(state[0])]

        state = solve_ivp(change, (low, high), state, "DOP853", rtol=1e-11, atol=1e-12).y[:, -1]
    return 1 / (math.exp(state[0]) + state[1])


@pytest.mark.parametrize(("name", "drug"), CASES)
def test_survival_follows_kendall_s_formula(name, drug):
    model = model_of(SOURCES[name], drug)
    assert sr.p_alive(model, 3.3, tol=1e-10) == pytest.approx(kendall(model, 3.3), abs=1e-9)
    assert sr.solve(model, tol=1e-8).p_surv == pytest.approx(kendall(model, 60), abs=2e-8)


@pytest.mark.parametrize("drug", ["total", "effect"])
def test_periods_without_a_common_one_serve_finite_times_only(drug):
    model = model_of({"a": sr.Doses(1, math.pi / 3, 0.4), "b": sr.Pulses(0.5), "c": LOADING}, drug)
    assert sr.p_alive(model, 7, tol=1e-9) == pytest.approx(kendall(model, 7), abs=2e-9)
    with pytest.raises(sr.InputError, match="needs a common period"):
        sr.solve(model).p_surv  # noqa: B018


def test_a_late_and_brief_peak_behind_many_stages_is_not_overlooked():
    """It comes over 1,000 absorption half-lives after the dose, and adds to a factor of 1."""
    drugs = {"a": sr.Doses(5, None, 1e-3, 1e-4, at=[1]), "effect": sr.Effect("a", 1.5e-3, 50)}
    death = sr.Death(sr.Exponential(1e-3), response=sr.Linear(1, 1e5, drug="effect"))
    area = 5 * 1e-3 / math.log(2)
    found = sr.p_alive(sr.Model({"cell": [death]}, drugs), 1000, tol=1e-9)
    assert found == pytest.approx(math.exp(-1 - 100 * area), abs=1e-9)


@pytest.mark.parametrize(("name", "drug"), CASES)
def test_the_simulator_agrees(name, drug):
    model, runs = model_of(SOURCES[name], drug), 20_000
    expected = sr.solve(model).p_surv
    error = math.sqrt(expected * (1 - expected) / runs)
    assert sr.simulate(model, runs, seed=1).p_surv == pytest.approx(expected, abs=4 * error)
