"""Levels that follow others, of which some repeat only in the end."""

import math

import numpy as np
import pytest

import survres as sr
from survres.simulator.factors import tabulate
from tests.simulator.test_populations import assert_estimate
from tests.solver.reference import DRUGS
from tests.solver.stages import exact

Hill, Linear, Doses, Effect, Sum = sr.Hill, sr.Linear, sr.Doses, sr.Effect, sr.Sum
LEVELS = {
    "load": Doses([9], 1, 3, start=0.5),
    "daily": Doses(2, 1, 0.2),
    "pulses": sr.Pulses(0.5, 1, start=0.1),
    "odd": sr.Pulses(2**0.5),
    "steady": sr.Constant(1),
    "course": sr.Pulses(1, 2, 5, count=3),
    "loaded": Sum(["load", "daily"]),
    "loaded pulses": Sum(["load", "pulses"]),
    "after a course": Sum(["course", "pulses", "steady"]),
    "delayed": Effect("loaded", 2, stages=3),
    "rising": Effect("steady", 0.7, stages=4),
    "late bump": Effect("load", 0.5, stages=40),
    "never repeats": Sum(["daily", "odd"]),
}


@pytest.mark.parametrize("name", list(LEVELS)[6:])
@pytest.mark.parametrize("shape", [(Hill, 0, 2, 2, 0.5), (Hill, 1, 0, 2, 30), (Linear, 1, -1)])
def test_a_table_holds_a_level_at_early_and_late_times(name, shape):
    response = shape[0](*shape[1:], drug=name)
    model = sr.Model({"cell": [sr.Death(sr.Exponential(1), response)]}, LEVELS)
    factor = tabulate(model, [response], False, 400)
    times = np.exp(np.random.default_rng(1).uniform(-3, math.log(400), 3000))
    start = factor.pieces["start"][factor.onset] if factor.period else math.inf
    within = times.copy()
    within[times > start] = start + (times[times > start] - start) % (factor.period or 1)
    found = factor.pieces[np.searchsorted(factor.pieces["start"], within) - 1]
    scaled = (within - found["centre"]) / np.where(found["radius"], found["radius"], 1)
    is_flat = found["bottom"] == found["top"]
    values = np.where(is_flat, found["top"], np.polyval(found["powers"].T, scaled))
    errors = np.abs(values - response.factor(model.level_of(name, times)))
    assert (errors <= 1e-8 * found["top"] + 1e-12).all()
    assert factor.is_cut == (name == "never repeats")


@pytest.mark.parametrize("drug", ["total", "damage", "rising"])
def test_a_lineage_follows_a_level_that_settles_late(drug):
    slows, kills = {"e0": 1, "emax": 0.5, "ec50": 1, "drug": drug}, {"e0": 0, "emax": 0.6}
    block = {
        "types": {
            "cell": [
                {"event": "division", "mean": 1, "cv2": 0.25, "pace": slows},
                {"event": "death", "mean": 1, "cv2": 1, "response": slows | kills},
            ]
        },
        "drugs": {
            "load": {"kind": "doses", "amount": [9], "every": 1, "half_life": 0.4},
            "daily": {"kind": "doses", "amount": 2, "every": 1.5, "half_life": 0.2},
            "steady": {"kind": "constant", "level": 1},
            "total": {"kind": "sum", "of": ["load", "daily"]},
            "damage": {"kind": "effect", "of": "total", "half_life": 0.3, "stages": 2},
            "rising": {"kind": "effect", "of": "steady", "half_life": 0.5},
        },
    }
    model = sr.load_model(block)
    for phase in (0, 100.3):
        counts = sr.simulate_counts(model, 3, 20_000, seed=1, phase=phase)
        assert_estimate(counts, "mean_cells", sr.mean_cells(model, 3, phase=phase))
    run = sr.simulate(model, 10_000, seed=1)
    assert run.p_surv == pytest.approx(exact(block, "p_surv"), abs=4 * run.stderr)


@pytest.mark.parametrize("case", DRUGS[::9], ids=lambda case: case["group"])
def test_simulations_agree_with_the_reference_cases(case):
    model = sr.load_model(case["model"])
    counts = sr.simulate_counts(model, case["times"], 20_000, seed=1, **case["ask"])
    for name in case.keys() & {"p_alive", "mean_cells", "variance_cells"}:
        # What is too rare to have happened leaves no standard error.
        allowed = 4 * (getattr(counts, f"{name}_stderr") + 1 / 20_000)
        assert (abs(getattr(counts, name) - case[name]) <= allowed).all()
    if "p_surv" in case:
        run = sr.simulate(model, 5000, seed=1)  # whatever the case asks, that is a newborn's
        assert run.p_surv == pytest.approx(case["p_surv"], abs=4 * run.stderr + 1 / 5000)
