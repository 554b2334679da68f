"""Paces, effects, regimens and asymmetric division, against values from two other methods.

Whatever a case asks, `p_surv` is a newborn's at the time 0, and `levels` are on the drugs' clock.
"""

import numpy as np
import pytest

import survres as sr
from tests.solver.reference import DRUGS
from tests.solver.stage_levels import Levels
from tests.solver.stages import exact

TOL = 1e-6
DIGITS = 1e-8  # the values have nine, and their two methods agree to 3e-9
INACCURATE = 1e-18  # the stored values' absolute error
OF_THE_SQUARE = 3e-10  # the error that the manual allows any variance
COUNTS = ("p_alive", "mean_cells", "variance_cells")


def cases_with(key, quick_every=1):
    """The cases that give a quantity. Of costly ones, only a sample is among the quick tests."""
    cases = [
        pytest.param(x, id=f"{k} {x['group']}", marks=[pytest.mark.slow] * bool(k % quick_every))
        for k, x in enumerate(DRUGS)
        if key in x
    ]
    return pytest.mark.parametrize("case", cases)


def solved(case, output, **options):
    model = sr.load_model(case["model"])
    return getattr(sr, output)(model, case["times"], **case["ask"], **options)


@cases_with("p_alive")
def test_p_alive_and_the_mean(case):
    assert solved(case, "p_alive") == pytest.approx(case["p_alive"], abs=TOL)
    assert solved(case, "mean_cells") == pytest.approx(case["mean_cells"], TOL, INACCURATE)


@cases_with("variance_cells", quick_every=9)
def test_the_variance(case):
    right, squares = np.array(case["variance_cells"]), np.square(case["mean_cells"])
    allowed = np.maximum(TOL * right, OF_THE_SQUARE * (right + squares)) + INACCURATE
    np.testing.assert_array_less(np.abs(solved(case, "variance_cells") - right), allowed)


@cases_with("p_surv")
def test_survival_for_ever(case):
    assert sr.solve(sr.load_model(case["model"])).p_surv == pytest.approx(case["p_surv"], abs=TOL)


@cases_with("growth_rate", quick_every=9)
def test_the_growth_rate(case):
    found = sr.solve(sr.load_model(case["model"])).growth_rate
    assert found == pytest.approx(case["growth_rate"], TOL, TOL)


@cases_with("levels")
def test_the_levels(case):
    model = sr.load_model(case["model"])
    for name, right in case["levels"].items():
        assert model.level_of(name, case["times"]) == pytest.approx(right, DIGITS, INACCURATE)


@pytest.mark.slow
@cases_with("p_alive")
def test_rtol_makes_small_probabilities_relatively_accurate(case):
    assert solved(case, "p_alive", rtol=TOL) == pytest.approx(case["p_alive"], TOL, INACCURATE)
    if "p_surv" in case:
        found = sr.solve(sr.load_model(case["model"]), rtol=TOL).p_surv
        assert found == pytest.approx(case["p_surv"], TOL, INACCURATE)


@pytest.mark.slow
@cases_with("variance_cells")  # which those cases have whose laws are whole stages
def test_the_equations_for_stages_give_every_value(case):
    model, levels = case["model"], Levels(case["model"]["drugs"])
    found = dict(zip(levels.names, levels.at(case["times"]).T, strict=True))
    found |= {x: [exact(model, x, time, **case["ask"]) for time in case["times"]] for x in COUNTS}
    found |= {x: exact(model, x) for x in ("p_surv", "growth_rate") if x in case}
    for name, values in found.items():
        assert values == pytest.approx((case | case["levels"])[name], DIGITS, INACCURATE), name
