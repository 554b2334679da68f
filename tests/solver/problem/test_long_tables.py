"""Tables of levels with many rows, whose slight kinks share a segment."""

import numpy as np
import pytest
from scipy import integrate

import survres as sr
from survres.solver.problem.model_process import ModelProcess

BIRTH, DEATH = 0.05, 0.012


def daily(rows, digits=12, bolus=False):
    times = np.linspace(0, 24, rows + 1)
    levels = sr.Doses(5, 24, 6, absorption_half_life=1).level_at(times).round(digits)
    if bolus:  # a time that is given twice makes a jump
        times, levels = (np.insert(x, rows // 3, x[rows // 3]) for x in (times, levels))
        levels[rows // 3 + 1 :] += 0.02
    events = [sr.Division(sr.Exponential(BIRTH)), sr.Death(sr.Exponential(DEATH), sr.Linear(0, 1))]
    return sr.Model({"cell": events}, {"drug": sr.LevelTable(times, levels, repeat=True)})


def kendalls_survival(table):
    """1/p = ∫ birth·exp(∫ death − birth), summed over the periods as a geometric series."""
    times, levels = np.array(table.times), np.array(table.levels)
    at_rows = integrate.cumulative_trapezoid(DEATH * levels - BIRTH, times, initial=0)
    lengths, quarter = np.diff(times), (3 * levels[:-1] + levels[1:]) / 4
    halfway = at_rows[:-1] + lengths / 2 * (DEATH * quarter - BIRTH)
    simpson = np.exp(at_rows[:-1]) + 4 * np.exp(halfway) + np.exp(at_rows[1:])
    return -np.expm1(at_rows[-1]) / (BIRTH * (lengths * simpson).sum() / 6)


@pytest.mark.parametrize(
    ("model", "tol"),
    [(daily(1440), 1e-6), (daily(14_400, 2), 1e-6), (daily(144), 1e-10), (daily(1440, 1), 1e-9)],
    ids=["minutes", "rounded", "a tight tolerance", "a staircase"],
)
def test_survival_under_a_table_of_many_rows(model, tol):
    right = kendalls_survival(model.drugs["drug"])
    assert right > 0.2
    assert sr.solve(model, tol).p_surv == pytest.approx(right, abs=tol)


def test_the_rows_share_a_few_segments_but_a_jump_keeps_its_bound():
    bounds = ModelProcess(daily(1440, bolus=True)).ending(1e-9).bounds
    assert len(bounds) < 20
    assert 8 in bounds


def ageing_types():
    death = sr.Death(sr.Gamma(22, 0.03), sr.Hill(0, 1, 2, 2))
    return {
        "active": [sr.Division(sr.Gamma(24, 0.05)), death, sr.Switch(sr.Exponential(0.002), "z")],
        "z": [sr.Switch(sr.Gamma(100, 0.5), "active")],
    }


def test_cells_that_age_fare_as_under_the_curve_that_the_table_samples():
    """Straight lines between 14,400 rows are within 1e-6 of the curve."""
    smooth = sr.Model(ageing_types(), {"drug": sr.Doses(5, 24, 6, absorption_half_life=1)})
    table = sr.Model(ageing_types(), daily(14_400).drugs)
    assert sr.solve(table).p_surv == pytest.approx(sr.solve(smooth).p_surv, abs=2e-6)
    assert sr.mean_cells(table, 30) == pytest.approx(sr.mean_cells(smooth, 30), rel=2e-6)


@pytest.mark.slow
def test_sixty_equal_days_of_hourly_rows_are_as_one_day_whose_rows_are_not_joined():
    day = daily(24).drugs["drug"]
    levels = np.array(day.levels)[np.arange(1441) % 24]
    one = sr.Model(ageing_types(), {"drug": day})
    sixty = sr.Model(ageing_types(), {"drug": sr.LevelTable(np.arange(1441), levels, repeat=True)})
    assert sr.solve(sixty).p_surv == pytest.approx(sr.solve(one, 1e-9).p_surv, abs=1e-6)
    assert sr.mean_cells(sixty, 500) == pytest.approx(sr.mean_cells(one, 500, 1e-9), rel=1e-6)
