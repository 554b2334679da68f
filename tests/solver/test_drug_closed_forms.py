"""Closed forms for paces, kills and a grown mix. The equations for stages must give them too."""

import math
from itertools import pairwise

import numpy as np
import pytest
from scipy import stats

from tests.solver.stage_domain import Point, solved
from tests.solver.stages import exact

TOL = 1e-7
STOPS = {"e0": 1, "slope": -1}
#: With `STOPS`, the clock runs at a quarter of its pace in [0, 1), [2, 3) and so on.
PULSES = {"drug": {"kind": "pulses", "t_on": 1, "t_off": 1, "level": 0.75}}


def by_solver(model, output, counting=None, **question):
    return solved(Point(model, question, counting, TOL, TOL), output, as_usual=True)


@pytest.fixture(params=[by_solver, exact], ids=["solver", "stages"])
def answer(request):
    return request.param


def close_to(value):
    return pytest.approx(value, rel=TOL, abs=1e-30)


def pulsed_clock(time):
    """The integral of the pace `STOPS` under `PULSES`."""
    cycles, rest = divmod(time, 2)
    return 1.25 * cycles + 0.25 * min(rest, 1) + max(rest - 1, 0)


def one_type(*events, **drugs):
    return {"types": {"cell": list(events)}, "drugs": drugs}


def birth_and_death(b, d, *more, **drugs):
    return one_type({"event": "division", "rate": b}, {"event": "death", "rate": d}, *more, **drugs)


def kill(chance):
    return {"event": "death", "when": "beam", "chance": chance}


def between_kills(b, d, length, later):
    """For constant rates, p at the start of a stretch, from p at its end."""
    e = math.exp(-(b - d) * length)
    return 1 / (e / later + b * (1 - e) / (b - d))


def through_kills(b, d, chance, kills, start, end, later=1.0):
    times = sorted({start, end, *(x for x in kills if start <= x < end)}, reverse=True)
    for last, first in pairwise(times):
        later = between_kills(b, d, last - first, later) * (1 - chance * (first in kills))
    return later


@pytest.mark.parametrize(
    ("law", "distribution"),
    [
        ({"cv2": 0.05}, stats.gamma(20, scale=0.1)),
        ({"cv2": 2.5}, stats.gamma(0.4, scale=5)),
        ({"cv2": 0.2, "family": "lognormal"}, stats.lognorm(math.log(1.2) ** 0.5, 0, 2 / 1.2**0.5)),
    ],
)
@pytest.mark.parametrize(("age", "phase"), [(0, 0), (0.8, 0.5)])
def test_a_paced_cumulative_hazard_is_the_factor_times_the_laws_at_the_clock(
    law, distribution, age, phase
):
    acts = {"pace": STOPS, "response": {"e0": 0.6, "slope": 0}}
    model = one_type({"event": "death", "mean": 2, **law, **acts}, **PULSES)
    clock = age + pulsed_clock(phase + 3.7) - pulsed_clock(phase)
    right = (distribution.sf(clock) / distribution.sf(age)) ** 0.6
    assert by_solver(model, "p_alive", time=3.7, age=age, phase=phase) == close_to(right)


@pytest.mark.parametrize("e0", [0, 0.5])
def test_an_ancestors_clock_reads_its_age_times_the_pace_without_drugs(answer, e0):
    death = {"event": "death", "mean": 2, "cv2": 0.25, "pace": {"e0": e0, "slope": 1}}
    model, law = one_type(death, drug={"kind": "constant", "level": 1}), stats.gamma(4, scale=0.5)
    right = law.sf(3 * e0 + (e0 + 1) * 1.5) / law.sf(3 * e0)
    assert answer(model, "p_alive", time=1.5, age=3) == close_to(right)


def test_a_clock_that_stops_for_ever_leaves_a_persister(answer):
    """The pace is the level, whose integral is the amount times the half-life over log 2."""
    death = {"event": "death", "mean": 2, "cv2": 0.25, "pace": {"e0": 0, "slope": 1}}
    doses = {"kind": "doses", "amount": 1.5, "every": 1, "half_life": 0.4, "count": 3}
    right = stats.gamma(4, scale=0.5).sf(3 * 1.5 * 0.4 / math.log(2))
    assert answer(one_type(death, drug=doses), "p_surv") == close_to(right)


def test_a_clock_starts_at_0_after_a_switch(answer):
    """Two laws of three stages in a row are one of six."""
    law = {"mean": 1, "cv2": 1 / 3, "pace": STOPS}
    types = {"a": [{"event": "switch", "to": "b", **law}], "b": [{"event": "death", **law}]}
    right = stats.gamma(6, scale=1 / 3).sf(pulsed_clock(4.5))
    assert answer({"types": types, "drugs": PULSES}, "p_alive", time=4.5) == close_to(right)


def test_one_pace_on_every_event_is_a_change_of_time(answer):
    events = (
        {"event": "division", "mean": 1, "cv2": 0.2},
        {"event": "death", "mean": 1.3, "cv2": 0.5},
    )
    untreated, paced = one_type(*events), one_type(*(x | {"pace": STOPS} for x in events), **PULSES)
    for output in ("p_alive", "mean_cells", "variance_cells"):
        right = by_solver(untreated, output, time=pulsed_clock(6.5))
        assert answer(paced, output, time=6.5) == pytest.approx(right, rel=2 * TOL)
    assert answer(paced, "p_surv") == pytest.approx(by_solver(untreated, "p_surv"), rel=2 * TOL)
    right = by_solver(untreated, "growth_rate") * pulsed_clock(2) / 2
    assert answer(paced, "growth_rate") == pytest.approx(right, abs=2 * TOL)


@pytest.mark.parametrize(("phase", "time"), [(0, 5), (0, 1.5), (1.5, 0.1), (0.2, 2.8), (4, 1)])
def test_the_inverse_of_p_is_linear_between_kills(answer, phase, time):
    """A question at exactly the time of a kill comes before it, and so does an ancestor."""
    kills = [0, 0.5, 1.5, 3]
    model = birth_and_death(1, 0.3, kill(0.6), beam={"kind": "instants", "at": kills})
    right = through_kills(1, 0.3, 0.6, kills, phase, phase + time)
    assert answer(model, "p_alive", time=time, phase=phase) == close_to(right)
    right = through_kills(1, 0.3, 0.6, kills, phase, 10, later=0.7)
    assert answer(model, "p_surv", phase=phase) == close_to(right)


def test_a_question_is_before_a_kill_that_only_rounding_puts_earlier(answer):
    """In floating point, 3 × 0.7 is below 2.1."""
    model = birth_and_death(1, 1, kill(0.5), beam={"kind": "instants", "every": 0.7})
    assert answer(model, "mean_cells", time=2.1) == close_to(0.5**3)


@pytest.mark.parametrize("chance", [0.3, 0.9])
def test_endless_kills_have_the_fixed_point_of_one_period(answer, chance):
    model = birth_and_death(1, 0.3, kill(chance), beam={"kind": "instants", "every": 2})
    e = math.exp(-0.7 * 2)
    assert answer(model, "p_surv") == close_to(max(1 - chance - e, 0) * 0.7 / (1 - e))
    assert answer(model, "growth_rate") == pytest.approx(0.7 + math.log1p(-chance) / 2, abs=TOL)


@pytest.mark.parametrize("chance", [0, 0.4, 1])
def test_a_kill_thins_the_cells_binomially(answer, chance):
    """The kill is just before the question, and the cells of a pure birth process are geometric."""
    model = birth_and_death(1, 0, kill(chance), beam={"kind": "instants", "at": [2 - 1e-9]})
    mean, spared = math.exp(2), 1 - chance
    assert answer(model, "mean_cells", time=2) == close_to(spared * mean)
    right = spared**2 * mean * (mean - 1) + spared * chance * mean
    assert answer(model, "variance_cells", time=2) == close_to(right)


def test_a_kill_leaves_the_ages_of_its_survivors(answer):
    death, beam = {"event": "death", "mean": 2, "cv2": 0.1}, {"kind": "instants", "every": 1}
    right = 0.7**3 * stats.gamma(10, scale=0.2).sf(2.5)
    assert answer(one_type(death, kill(0.3), beam=beam), "p_alive", time=2.5) == close_to(right)


@pytest.mark.parametrize("every", [1, 0.1 + 0.2])
def test_a_kill_comes_before_a_fixed_age_and_spares_its_daughters(every):
    """Each cell faces one kill, so p = 0.7·(2p − p²). The first cell faces one more."""
    division = {"event": "division", "mean": round(every, 9), "cv2": 0}
    model = one_type(division, kill(0.3), beam={"kind": "instants", "every": every})
    assert by_solver(model, "p_surv") == close_to(0.7 * (2 - 1 / 0.7))


def test_the_growth_rate_under_a_clock_that_is_nearly_always_slow(answer):
    """One pace on every event multiplies the rate by its mean."""
    pace = {"pace": {"e0": 1, "slope": -0.999}}
    events = {"event": "division", "mean": 1, "cv2": 0.125}, {"event": "death", "rate": 0.2}
    drug = {"kind": "pulses", "t_on": 9.9, "t_off": 0.1}
    model = one_type(*(x | pace for x in events), drug=drug)
    untreated = 8 * (2 ** (1 / 8) - 1) - 0.2
    assert answer(model, "growth_rate") == pytest.approx(untreated * 0.01099, abs=TOL)


def test_narrow_damage_that_stops_building_up_after_a_course_leaves_its_survivors():
    """The pace is the level, so the clock ends at the area under that."""
    damage = {"event": "death", "mean": 3, "cv2": 0.005, "pace": {"e0": 0, "slope": 1}}
    drug = {"kind": "doses", "amount": 1, "every": 2, "half_life": 1, "count": 2}
    right = stats.gamma(200, scale=3 / 200).sf(2 / math.log(2))
    assert by_solver(one_type(damage, drug=drug), "p_surv") == close_to(right)


def test_an_asymmetric_division_always_leaves_one_daughter_of_each_type(answer):
    """So the progenitors are a Poisson number."""
    model = {"types": {"stem": [{"event": "division", "rate": 0.5, "to": ["stem", "p"]}], "p": []}}
    assert answer(model, "p_alive", time=3, counting=["p"]) == close_to(-math.expm1(-1.5))
    assert answer(model, "variance_cells", time=3, counting=["p"]) == close_to(1.5)


def test_a_switch_chooses_among_its_ends_by_chance(answer):
    switch = {"event": "switch", "mean": 1, "cv2": 0.5, "to": {"b": 0.3, "c": 0.7}}
    model, right = {"types": {"a": [switch], "b": [], "c": []}}, 0.3 * stats.gamma(2).cdf(3)
    assert answer(model, "p_alive", time=1.5, counting=["b"]) == close_to(right)
    assert answer(model, "variance_cells", time=1.5, counting=["b"]) == close_to(right - right**2)


def grown(b, d, u, mutant):
    """A tumour whose division the drug stops."""
    division = {"event": "division", "rate": b, "response": STOPS, "mutation": {"mutant": u}}
    types = {"cell": [division, {"event": "death", "rate": d}], "mutant": mutant}
    return {"types": types, "drugs": {"drug": {"kind": "constant", "level": 1}}, "mix": "grown"}


def test_a_grown_tumour_is_cured_if_no_mutant_clone_survives(answer):
    mutant = [{"event": "division", "rate": 0.8}, {"event": "death", "rate": 0.2}]
    right = -math.expm1(-2 * 1e-9 * 1e9 * 0.75 * 1 / (1 - 0.4))
    assert answer(grown(1, 0.4, 1e-9, mutant), "p_relapse", cells=1e9) == close_to(right)


def test_the_mutants_of_a_grown_tumour_have_the_moments_of_luria_and_delbruck(answer):
    """A clone that arose at N cells has a geometric size, with the mean `cells`/N."""
    model, cells = grown(1, 0, 1e-6, [{"event": "division", "rate": 1}]), 1e5
    question = {"time": 0, "cells": cells, "counting": ["mutant"]}
    assert answer(model, "mean_cells", **question) == close_to(2e-6 * cells * np.log(cells))
    right = 2e-6 * cells * (2 * (cells - 1) - np.log(cells))
    assert answer(model, "variance_cells", **question) == close_to(right)
