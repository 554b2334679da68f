import math

import numpy as np
import pytest

import survres as sr

FIXED = sr.Environment(sr.Gamma(2, 0), sr.Gamma(1.8, 0))


def both(schedule, **ancestor):
    solved = sr.solve(schedule).survival(**ancestor)
    assert sr.simulate(schedule, 10, **ancestor).p_surv == solved
    return solved


@pytest.mark.parametrize("t_on", [1, 0.5, 1 / 3, 0.333333333333, 0.25, 0.2])
def test_survival_is_exactly_one_on_the_papers_resonances(t_on):
    assert both(sr.on_off(FIXED, t_on)) == 1


@pytest.mark.parametrize("t_on", [1.001, 0.999, 0.7, 0.3333, 1 / 6, 2, 2**0.5])
def test_survival_is_exactly_zero_off_them(t_on):
    assert both(sr.on_off(FIXED, t_on)) == 0


def test_short_pulses_have_fractional_resonances():
    assert both(sr.on_off(FIXED, 0.2, 4 / 3 - 0.2)) == 1
    assert both(sr.on_off(FIXED, 0.6, 4 / 3 - 0.6)) == 0


@pytest.mark.parametrize("ratio", [0.15, 0.4, 1, 3])
def test_the_listed_resonances_are_all_those_that_survive(ratio):
    listed = set(sr.theory.deterministic_resonances(2, 1.8, 0.02, ratio).round(10))
    windows = {2 * q / m * ratio / (1 + ratio) for m in range(1, 16) for q in range(1, 10)}
    surviving = {round(t, 10) for t in windows if sr.solve(sr.on_off(FIXED, t, t / ratio)).p_surv}
    assert surviving == listed
    assert listed


def test_division_wins_a_tie():
    tied = sr.Environment(sr.Gamma(2, 0), sr.Gamma(2, 0))
    assert both(tied) == both(sr.on_off(tied, 0.7)) == 1


def test_an_overdue_death_comes_with_the_drug_but_a_single_chance_does_not_return():
    def survival(weight):
        drug = sr.Environment(sr.Gamma(5, 0, 0), sr.Gamma(1.5, 0, weight))
        return sr.solve(sr.on_off(drug, 1)).survival(phase=[0, 1])

    assert survival(1) == pytest.approx([0, 0], abs=1e-9)
    assert survival(0.75) == pytest.approx([1, 0.25], abs=1e-9)


@pytest.mark.parametrize("gain", [-1e-4, 1e-4])
def test_a_nearly_critical_orbit_that_never_closes_follows_its_recursion(gain):
    t_on, rate = math.sqrt(2), 2 * (math.log(2) - gain)
    cycles, phases = np.divmod(np.arange(300_000), 2 * t_on)
    exposures, expected = np.diff(cycles * t_on + np.minimum(phases, t_on)), 1.0
    for divides in np.exp(-rate * exposures[::-1]).tolist():
        expected *= divides * (2 - expected)
    schedule = sr.on_off(sr.Environment(sr.Gamma(1, 0), sr.Exponential(rate)), t_on)
    assert (expected > 1e-5) == (gain > 0)
    assert sr.solve(schedule).p_surv == pytest.approx(expected, abs=1e-6)
