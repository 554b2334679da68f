"""Populations that grow or shrink by many decades, against equations for exponential stages."""

import json
import math
from pathlib import Path

import pytest
from scipy import integrate, stats

import survres as sr
from tests.solver.stage_domain import Point, solved
from tests.solver.stages import Stages, exact

LONG = json.loads(Path(__file__).with_name("long.json").read_text())["cases"]
BOTH_METHODS = pytest.mark.parametrize("as_usual", [False, True], ids=["adaptive", "usual"])
PERSISTERS = {
    "types": {
        "n": [{"event": "division", "rate": 1.4}, {"event": "switch", "to": "p", "rate": 1e-4}],
        "p": [{"event": "switch", "to": "n", "mean": 8, "cv2": 0.5}],
    },
    "mix": {"n": 0.5, "p": 0.5},
}


@pytest.mark.parametrize("as_usual", [True, pytest.param(False, marks=pytest.mark.slow)])
@pytest.mark.parametrize("case", LONG)
def test_the_reference_populations(case, as_usual):
    question = {"time": case["time"], "cells": case["ask"]["cells"]}
    point = Point(case["model"], question, case["ask"]["counting"], 1e-6, 1e-6)
    for output in ("mean_cells", "p_alive"):
        assert solved(point, output, as_usual) == pytest.approx(case[output], rel=1e-6, abs=0)


@pytest.mark.slow  # it compiles the equations
def test_the_equations_for_stages_give_the_reference_values_by_both_methods():
    for case in LONG:
        model, time, stages = case["model"], case["time"], Stages(case["model"])
        found = [exact(model, name, time, **case["ask"]) for name in ("p_alive", "mean_cells")]
        means = stages.means_by_exponentials(stages.counted(case["ask"]["counting"]), 0, time)
        assert found == pytest.approx([case["p_alive"], case["mean_cells"]], rel=1e-7, abs=0)
        assert found[1] == pytest.approx(stages.population() @ means, rel=1e-10, abs=0)


@BOTH_METHODS
@pytest.mark.parametrize("time", [15, 16, 50])
def test_a_large_mean_does_not_cut_off_the_ages_of_persisters(time, as_usual):
    stages = Stages(PERSISTERS)
    right = stages.population() @ stages.means_by_exponentials(stages.counted(None), 0, time)
    point = Point(PERSISTERS, {"time": time, "cells": 1}, None, 1e-6, None)
    assert solved(point, "mean_cells", as_usual) == pytest.approx(right, rel=1e-6)


def sleepers(sleep, cv2):
    """Only sleepers, with the ages that they have beside cells that grow at the rate 1."""
    wakes = {"event": "switch", "to": "n", "mean": sleep, "cv2": cv2}
    types = {"n": [{"event": "division", "rate": 1}, {"event": "switch", "to": "p", "rate": 1e-20}]}
    return {"types": types | {"p": [wakes]}, "mix": {"p": 1}}


@BOTH_METHODS
@pytest.mark.parametrize(("sleep", "cv2", "time"), [(150, 1e-3, 2), (150, 1e-3, 60), (300, 0, 5)])
def test_a_mean_includes_cells_that_are_rarer_than_any_probability(sleep, cv2, time, as_usual):
    """A sleeper of age a, whose density is exp(−a), leaves exp(time + a − x) if it wakes at x."""
    if cv2:
        law = stats.gamma(1 / cv2, scale=sleep * cv2)
        weight = lambda x: law.pdf(x) * math.exp(time - x) * min(time, x)  # noqa: E731
        right = integrate.quad(weight, sleep / 2, 2 * sleep, epsabs=0, epsrel=1e-10, limit=200)[0]
    else:
        right = time * math.exp(time - sleep)
    point = Point(sleepers(sleep, cv2), {"time": time, "cells": 1}, ["n"], 1e-6, None)
    assert solved(point, "mean_cells", as_usual) == pytest.approx(right, rel=1e-6, abs=0)


def test_a_law_far_longer_than_the_doubling_time_still_has_stable_ages():
    """At a cv2 of 1/2, the hazard at a young age a is 4a/mean², and the mean age is 1."""
    model, time = sr.load_model(sleepers(1e13, 0.5)), 2.0
    right = 4e-26 * (2 * math.expm1(time) - time)
    assert sr.mean_cells(model, time, counting="n", cells=1) == pytest.approx(right, 1e-6, 0)


@BOTH_METHODS
def test_rtol_holds_for_many_cells_whose_own_chance_is_far_below_1e_30(as_usual):
    """A cell escapes death with the chance 1e-44, so one of 1e15 does with 1e-29."""
    events = [{"event": "death", "rate": 1}, {"event": "switch", "to": "safe", "rate": 1e-44}]
    question = {"time": 1, "cells": 1e15, "type": "n"}
    point = Point({"types": {"n": events, "safe": []}}, question, ["safe"], 1e-6, 1e-6)
    right = -1e-29 * math.expm1(-1)
    assert solved(point, "p_alive", as_usual) == pytest.approx(right, rel=1e-6, abs=0)
    if as_usual:  # Python gives only one minus it
        assert solved(point, "p_relapse", True) == pytest.approx(1e-29, rel=1e-6, abs=0)


@BOTH_METHODS
def test_a_total_beyond_floating_point_is_refused(as_usual):
    point = Point(PERSISTERS, {"time": 30, "cells": 1e299}, None, 1e-6, None)
    with pytest.raises(sr.ConvergenceError, match="beyond 1e300"):
        solved(point, "mean_cells", as_usual)


@pytest.mark.slow  # it compiles the equations
@BOTH_METHODS
def test_a_mutant_that_grows_and_does_not_count_is_as_good_as_dead(as_usual):
    division = {"event": "division", "mean": 0.676, "cv2": 0.25, "mutation": {"r": 3e-4}}
    deaths = [{"event": "death", "rate": 1.15}, {"event": "death", "mean": 5.45, "cv2": 0.25}]
    mutant = [{"event": "division", "rate": 1.94}, {"event": "death", "rate": 0.265}]
    document = {"types": {"n": [division, *deaths], "r": mutant}}
    point = Point(document, {"time": 38}, ["n"], 1e-6, None)
    right = exact(document, "p_alive", 38, ["n"])
    assert solved(point, "p_alive", as_usual) == pytest.approx(right, abs=1e-6)
    assert solved(point._replace(question={"time": 38, "type": "r"}), "p_alive", as_usual) == 0
