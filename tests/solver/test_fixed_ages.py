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
