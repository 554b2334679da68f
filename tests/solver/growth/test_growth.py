"""The growth rate and its error, above all where populations span more than floating point."""

import math

import numpy as np
import pytest
from scipy import optimize, special

import survres as sr
from survres.solver.growth.rate import allowed
from tests.solver import stepping
from tests.solver.domain import random_point

LETHAL = sr.Environment(sr.Gamma(1, 0.02), sr.Gamma(0.3, 1e-3))


def assert_rate(treatment, expected, tol=1e-6, doubt=0.0):
    """`doubt` is the error of the expected value."""
    solution = sr.solve(treatment, tol)
    assert solution.growth_rate_error <= allowed(tol, 1, expected)
    assert abs(solution.growth_rate - expected) <= solution.growth_rate_error + doubt


def held_for_ever(shape, death):
    """Euler–Lotka for gamma division of mean 1, and death at a fixed age, in logarithms."""

    def log_daughters(rate):
        # ∫₀ᵈ xᵃ⁻¹·exp(−bx) dx = dᵃ/a · exp(−bd) · M(1, a + 1, bd)
        b = (shape + rate) * death
        log_kummer = math.log(special.hyp1f1(1, shape + 1, b))
        return (
            math.log(2)
            + shape * math.log(shape * death)
            - special.gammaln(shape + 1)
            - b
            + log_kummer
        )

    return optimize.brentq(log_daughters, -shape - 600 / death - 3 * shape / death, 0, xtol=1e-12)


@pytest.mark.parametrize(("window", "cycles"), [(1, 8), (3, 4)])
def test_a_drug_that_kills_long_before_division(window, cycles):
    schedule = sr.on_off(LETHAL, window)
    coarse, fine = (stepping.growth_rate(schedule, step, 2.5, cycles) for step in (5e-4, 2.5e-4))
    assert_rate(schedule, (4 * fine - coarse) / 3, doubt=1e-5)


@pytest.mark.parametrize("tol", [1e-3, 1e-6, 1e-9])
@pytest.mark.parametrize(("window", "expected"), [(1, -37.610608070), (3, -39.940555490)])
def test_the_error_follows_the_tolerance(window, expected, tol):
    """The values are from `stepping.growth_rate`, extrapolated twice from steps down to 1/8000."""
    assert_rate(sr.on_off(LETHAL, window), expected, tol, doubt=2e-8)


@pytest.mark.parametrize(("death", "t_on"), [(30, 100), (1000, 3)])
def test_constant_rates_whose_population_spans_more_than_floats(death, t_on):
    drug = sr.Environment(sr.Exponential(1), sr.Exponential(death))
    assert_rate(sr.on_off(drug, t_on, 50), 1 - death * t_on / (t_on + 50), doubt=1e-12)


def test_a_drug_held_for_ever_under_which_fewer_than_1e_300_cells_divide():
    drug = sr.Environment(sr.Gamma(1, 1e-3), sr.Gamma(0.1, 0))
    assert sr.solve(drug).nu_division == 0
    assert_rate(drug, held_for_ever(1000, 0.1), doubt=1e-8)


@pytest.mark.slow
def test_each_further_hour_of_a_long_window_costs_the_drugs_own_rate():
    """The cells divide almost in step, and take some 400 generations to forget the off window."""
    drug = sr.Environment(sr.Gamma(1, 0.0723), sr.Gamma(0.13, 0))
    short, long = (sr.solve(sr.on_off(drug, t_on, 0.013)) for t_on in (60, 68))
    lost = long.growth_rate * 68.013 - short.growth_rate * 60.013
    doubt = 68 * long.growth_rate_error + 60 * short.growth_rate_error
    assert lost == pytest.approx(8 * held_for_ever(1 / 0.0723, 0.13), abs=doubt)


@pytest.mark.parametrize("window", [0.25, 0.3, 1.5, 1 / math.pi])
def test_a_fixed_division_age_that_lasts_many_periods(window):
    """Every line of descent spends half of its time under the drug."""
    drug = sr.Environment(sr.Gamma(1, 0), sr.Exponential(0.5))
    assert_rate(sr.on_off(drug, window), math.log(2) - 0.25, doubt=1e-12)


def test_a_fixed_division_age_that_fewer_than_1e_300_cells_reach():
    """With a whole period in each life, a cell is best born so as to be young under the drug."""
    death = sr.Gamma(0.1, 1e-3)
    schedule = sr.on_off(sr.Environment(sr.Gamma(1, 0), death), 0.5)
    assert_rate(schedule, math.log(2) - float(death.cumulative_hazard(0.5)), doubt=1e-6)


def test_a_mean_over_all_phases_of_a_narrow_law():
    death, t_on, period = sr.Gamma(0.8, 1e-4), 3.0, 3 + math.pi
    starts = (np.arange(200_000) + 0.5) * period / 200_000
    on = np.clip([[0 - starts, t_on - starts], [period - starts, period + t_on - starts]], 0, 1)
    hazards = np.diff(death.cumulative_hazard(on), axis=1).sum(axis=(0, 1))
    schedule = sr.on_off(sr.Environment(sr.Gamma(1, 0), death), t_on, period - t_on)
    assert_rate(schedule, math.log(2) - hazards.mean(), doubt=1e-7)


def test_a_mean_over_all_phases_across_the_cusp_of_a_wide_law():
    schedule = random_point(764).schedule
    assert_rate(schedule, sr.solve(schedule, 1e-10).growth_rate, 1e-8, doubt=1e-10)


@pytest.mark.parametrize("seed", range(55, 68))
def test_a_tighter_solve_is_within_the_error(seed):
    loose, tight = (sr.solve(random_point(seed).schedule, tol) for tol in (1e-4, 1e-8))
    if math.isnan(tight.growth_rate):
        assert np.isnan([loose.growth_rate, loose.growth_rate_error]).all()
    else:
        assert_rate(loose.treatment, tight.growth_rate, 1e-4, tight.growth_rate_error)


@pytest.mark.parametrize("drug", [sr.Constant(1), sr.Pulses(t_on=1, t_off=2)])
@pytest.mark.parametrize("rare", [1e-6, 2e-7, 2e-8, 1e-11])
def test_a_rate_just_above_that_of_the_lingering_cells_is_within_its_error(drug, rare):
    """Division at the rate b adds b to the rate, but takes b from the abscissa."""
    death = sr.Death(sr.Exponential(1), response=sr.Linear(2, 3))
    model = sr.Model({"cell": [sr.Division(sr.Exponential(rare)), death]}, {"drug": drug})
    solution, right = sr.solve(model, tol=1e-7), rare - (5 if drug.period is None else 3)
    assert abs(solution.growth_rate - right) <= solution.growth_rate_error <= 1e-7 * -right
