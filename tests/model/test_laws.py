import math
from dataclasses import FrozenInstanceError

import mpmath
import numpy as np
import pytest

import survres as sr

DRUG = sr.Environment(sr.Gamma(1.8, 1), sr.Gamma(2, 0.01))


@pytest.mark.parametrize("cv2", [1e-4, 1e-3, 0.1, 1, 10])
@pytest.mark.parametrize("age", [0.9, 1.05, 1.6, 40])
def test_gamma_hazard_matches_high_precision_far_into_the_tail(cv2, age):
    with mpmath.workdps(40):
        exact = -mpmath.log(mpmath.gammainc(1 / cv2, age / cv2, regularized=True))
    assert sr.Gamma(2, cv2).cumulative_hazard(2 * age) == pytest.approx(float(exact), rel=1e-11)


@pytest.mark.parametrize("family", [sr.Gamma, sr.LogNormal])
def test_a_law_has_the_mean_cv2_and_weight_that_it_was_given(family):
    ages = np.linspace(0, 120, 400_001)
    density = family(3, 0.3, 0.8).density(ages)
    moments = [np.trapezoid(density * ages**k, ages) for k in range(3)]
    assert moments == pytest.approx([0.8, 0.8 * 3, 0.8 * 9 * 1.3], rel=1e-6)


def test_a_new_family_is_one_small_class_that_solver_and_simulator_accept():
    class Rayleigh(sr.Law):
        def unit_log_survival(self, z):
            return -math.pi * z**2 / 4

        def unit_log_density(self, z):
            return np.log(math.pi * z / 2) - math.pi * z**2 / 4

    drug = sr.Environment(Rayleigh(1, 4 / math.pi - 1), Rayleigh(1.5, 4 / math.pi - 1))
    assert sr.solve(drug).p_surv == pytest.approx(1 - 1 / 1.5**2, abs=1e-9)  # hazards in proportion
    run = sr.simulate(sr.on_off(drug, 1), 20_000, seed=1)
    assert run.p_surv == pytest.approx(sr.solve(sr.on_off(drug, 1)).p_surv, abs=4 * run.stderr)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: sr.Gamma(-1, 1), "mean.*-1"),
        (lambda: sr.Gamma(1, math.nan), "cv2.*nan"),
        (lambda: sr.LogNormal(1, 1, 1.5), "weight.*1.5"),
        (lambda: sr.Environment(DRUG.division, dose=-2), "dose.*-2"),
        (lambda: sr.Environment(1.8), "division.*1.8"),
        (lambda: sr.Schedule([]), "period is 0"),
        (lambda: sr.on_off(DRUG, math.inf), "t_on.*inf"),
        (lambda: sr.Course(sr.on_off(DRUG, 1), 2.5, DRUG), "cycles.*2.5"),
        (lambda: sr.solve(DRUG, tol=0), "tol.*0"),
        (lambda: sr.solve(DRUG).survival(age=[1, -1]), "age.*-1"),
        (lambda: sr.p_alive(DRUG, [math.nan]), "times.*nan"),
        (lambda: sr.simulate(DRUG, lineages=0), "lineages.*0"),
        (lambda: sr.simulate(DRUG, seed=-1), "seed.*-1"),
    ],
)
def test_bad_values_are_refused_by_name(make, words):
    with pytest.raises(sr.InputError, match=words):
        make()


def test_values_are_frozen():
    with pytest.raises(FrozenInstanceError):
        DRUG.division.mean = 3
