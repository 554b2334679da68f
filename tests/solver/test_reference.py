import math

import numpy as np
import pytest

import survres as sr
from survres.model.cases import build_case
from tests.solver.domain import random_point
from tests.solver.reference import CASES, NEAR_MISSES, environment, schedule


@pytest.mark.parametrize("case", CASES["periodic"], ids=lambda case: case["group"])
def test_periodic_survival_and_growth(case):
    solution = sr.solve(schedule(case))
    value, error = solution.survival_and_error(case["age"], case["phase"])
    assert abs(value - case["p_surv"]) <= min(1e-6, error + 2e-8)
    if "growth_rate" in case:
        assert solution.growth_rate == pytest.approx(case["growth_rate"], abs=1e-5)


@pytest.mark.parametrize("case", NEAR_MISSES)
def test_points_whose_coefficients_fall_faster_than_their_error(case):
    value, error = sr.solve(schedule(case)).survival_and_error(case["age"], case["phase"])
    assert abs(value - case["p_surv"]) <= min(1e-6, error + 2e-8)


@pytest.mark.parametrize("case", CASES["constant"])
def test_constant_environments(case):
    solution = sr.solve(environment(case))
    for name in ("p_surv", "nu_division", "nu_death"):
        assert getattr(solution, name) == pytest.approx(case[name], abs=1e-8)
    if case.get("growth_rate") is not None:
        assert solution.growth_rate == pytest.approx(case["growth_rate"], abs=1e-7)
    expected = (
        "type I" if case["nu_division"] > 0.5 else "type II" if case["p_surv"] else "extinction"
    )
    assert solution.regime == expected


@pytest.mark.parametrize("case", CASES["finite"])
def test_finite_times(case):
    cycle = schedule(case)
    assert sr.p_alive(cycle, case["repeats"] * cycle.period) == pytest.approx(
        case["p_alive"], abs=1e-6
    )


def test_the_seasonal_epidemic_of_kaye_et_al():
    """github.com/KayeARK/Quantifying_Epidemic_Risks, Figure 2: births at 10 + 5cos(πt/6)."""
    edges = np.linspace(0, 12, 97)
    rates = 10 + 5 * np.diff(np.sin(math.pi * edges / 6)) / (math.pi / 6 * 0.125)
    seasons = [(0.125, sr.Environment(sr.Gamma(1 / r, 1), sr.Gamma(1 / 4.9, 1))) for r in rates]
    found = sr.solve(sr.Schedule(seasons)).survival(phase=[0, 3, 6, 9])
    assert found == pytest.approx([0.67303762, 0.46608422, 0.13013309, 0.53060378], abs=1e-3)
    exact = [sr.theory.p_constant_rates(sr.Schedule(seasons), phase) for phase in (0, 3, 6, 9)]
    assert found == pytest.approx(exact, abs=1e-6)


@pytest.mark.parametrize(("seed", "released"), [(5061, -36.466381), (5271, -0.456867)])
def test_extreme_growth_rates_that_the_first_release_gave(seed, released):
    assert sr.solve(random_point(seed).schedule).growth_rate == pytest.approx(released, abs=1e-5)


@pytest.mark.parametrize(
    ("t_on", "mean_ratio", "cv2_division", "cv2_death", "expected"),
    [
        (3.6238102215350496, 0.21811023622047246, 0.1, 0.1, -4.466120),
        (3.254820580254638, 0.2, 0.1, 0.1, -5.153002),
        (3.408120454359855, 0.43543307086614175, 0.001, 0.01, -12.158101),
    ],
)
def test_growth_rates_whose_multipliers_are_noisy(
    t_on, mean_ratio, cv2_division, cv2_death, expected
):
    """The values are from an even grid of ages with positive weights, extrapolated to no step."""
    point = {"cv2_division": cv2_division, "cv2_death": cv2_death, "mean_division": 1.8}
    treatment = build_case({"t_on": t_on, "mean_ratio": mean_ratio, **point}).treatment
    assert sr.solve(treatment).growth_rate == pytest.approx(expected, abs=1e-5)
