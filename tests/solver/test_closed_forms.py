import math

import numpy as np
import pytest

import survres as sr


def rates(division, death):
    return sr.Environment(sr.Gamma(1 / division, 1), sr.Gamma(1 / death, 1))


def corrected_formula(g, d, t):
    e = math.exp
    below = d * e(d * t) - d * e((d + g) * t) - g * (e(d * t) - e(2 * g * t))
    return 1 - d * (e(2 * g * t) - e((d + g) * t)) / below


@pytest.mark.parametrize("case", [(1 / 1.8, 0.5, 2.3), (1, 1.7, 0.01), (1, 0.2, 7), (2, 3.9, 1)])
def test_constant_rates_follow_the_corrected_closed_form(case):
    schedule = sr.on_off(rates(*case[:2]), case[2])
    assert sr.theory.p_constant_rates(schedule) == pytest.approx(
        corrected_formula(*case), abs=1e-12
    )
    assert sr.solve(schedule, tol=1e-9).p_surv == pytest.approx(corrected_formula(*case), abs=1e-9)


def test_a_long_lethal_window_keeps_the_tiny_value_that_the_off_window_multiplies():
    schedule = sr.on_off(rates(1, 1.9), 100)
    phases = np.linspace(0, 199, 41)
    solution = sr.solve(schedule)
    exact = [sr.theory.p_constant_rates(schedule, phase) for phase in phases]
    assert solution.survival(phase=phases) == pytest.approx(exact, abs=1e-6)
    assert solution.p_surv == pytest.approx(exact[0], rel=0.01, abs=0)
    assert exact[0] == pytest.approx(4e-40, rel=0.1, abs=0)
    assert solution.survival(phase=100) == pytest.approx(0.999904, abs=1e-6)


@pytest.mark.parametrize("window", [0.01, 1, 30, 100])
@pytest.mark.parametrize("distance", [1e-4, 1e-6, 0, -1e-6, -1e-4])
def test_both_sides_of_criticality(window, distance):
    schedule = sr.on_off(rates(1, 2 * (1 - distance)), window)
    solution = sr.solve(schedule)
    for phase in (0, window):
        exact = sr.theory.p_constant_rates(schedule, phase)
        assert solution.survival(phase=phase) == pytest.approx(exact, abs=1e-6)
    assert (solution.p_surv == 0) or distance >= 0


@pytest.mark.parametrize("cv2", [0.01, 0.3, 4])
def test_growth_without_death(cv2):
    rate = sr.solve(sr.Environment(sr.Gamma(1.8, cv2))).growth_rate
    assert rate == pytest.approx((2**cv2 - 1) / (1.8 * cv2), rel=1e-9)


@pytest.mark.parametrize("windows", [(1, 2), (0.02, 0.01), (40, 5)])
def test_growth_under_constant_rates(windows):
    rate = sr.solve(sr.on_off(rates(1, 1.4), *windows)).growth_rate
    assert rate == pytest.approx(1 - 1.4 * windows[0] / sum(windows), abs=1e-6)


def test_a_shrinking_log_normal_population_has_no_rate_but_a_regime():
    solution = sr.solve(sr.Environment(sr.LogNormal(1, 0.5, 0.8), sr.LogNormal(0.7, 0.5, 0.8)))
    assert math.isnan(solution.growth_rate)
    assert solution.regime == "type II"


def test_finite_times_follow_kendalls_formula_and_fall_to_the_limit():
    times = np.array([0, 0.3, 2, 9, 1e5])
    kendall = 0.4 / (1 - 0.6 * np.exp(-0.4 * times))
    assert sr.p_alive(rates(1, 0.6), times) == pytest.approx(kendall, abs=1e-6)
    schedule = sr.on_off(sr.Environment(sr.Gamma(1.8, 1), sr.Gamma(2, 1e-3)), 1.8)
    curve = sr.p_alive(schedule, [5, 10, 20, 200])
    assert (np.diff(curve) < 0).all()
    assert curve[-1] == pytest.approx(sr.solve(schedule).p_surv, abs=1e-6)


def course_closed_form(division, death, t_on, t_off, cycles):
    inverse = 1.0
    for time, d in [(t_off, 0), (t_on, death)] * cycles:
        decay = math.exp(-(division - d) * time)
        inverse = decay * inverse + division * (1 - decay) / (division - d)
    return 1 / inverse


@pytest.mark.parametrize(("cycles", "cells"), [(0, 1), (1, 1), (3, 100), (6, 1e6), (10, 1e9)])
def test_eradication_stays_accurate_for_tiny_p_and_many_cells(cycles, cells):
    drug = rates(1, 4)
    course = sr.Course(sr.on_off(drug, 1, 1), cycles, sr.Environment(drug.division))
    p, solution = course_closed_form(1, 4, 1, 1, cycles), sr.solve(course)
    assert solution.p_surv == pytest.approx(p, abs=1e-6)
    exact = math.exp(cells * math.log1p(-p)) if p < 1 else 0
    assert solution.eradication(cells) == pytest.approx(exact, abs=1e-6)
    assert cycles == 0 or 0.01 < exact < 0.99
