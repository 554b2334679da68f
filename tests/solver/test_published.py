"""The examples of published models, against values from their ODEs and matrix exponentials."""

import math
import re
import runpy
from pathlib import Path

import pytest

import survres as sr

PUBLISHED = Path(__file__).parents[2] / "examples" / "published"
PROBABILITY = 1.5e-6  # the solver's 1e-6, and half of the last printed digit
MEAN = 1e-5  # relative, for means and growth rates
GENTAMICIN = {(4, 3.3, 0): (8.075698e-10, 0.616232), (4.3, 3.9, 2): (3.017555e-10, 0.834519)}


def tiny(probability):
    """pytest's own absolute tolerance of 1e-12 would let any such probability pass."""
    return pytest.approx(probability, rel=PROBABILITY, abs=0)


@pytest.mark.parametrize(
    ("given", "cells", "p_surv", "failure"),
    [
        ({}, 8.5e8, 3.333411e-10, pytest.approx(0.246736, abs=PROBABILITY)),
        ({"n": 0}, 2.6e11, 7.777772e-15, pytest.approx(0.00202018, abs=1e-8)),
    ],
    ids=["cross-resistance", "none"],
)
def test_two_drugs_fail_as_in_bozic(given, cells, p_surv, failure):
    solution = sr.solve(sr.load_model(PUBLISHED / "bozic_two_drugs.yaml", **given), rtol=1e-7)
    assert solution.p_surv == tiny(p_surv)
    assert 1 - solution.eradication(cells, type="sensitive") == failure


@pytest.mark.parametrize(("n", "cells"), [(1, 8.5e8), (0, 8.5e8), (0, 2.6e11), (0, 1e13)])
def test_resistance_from_before_the_treatment_is_as_in_bozic(n, cells):
    """Resistance comes in one step or in two, and before the treatment or during it.

    These are the paper's terms, to second order in u, with two changes in that for two steps
    before the treatment. The lesion starts from 1 cell and not from 1/s. And a clone's founder is
    not among the cells that its divisions add, which takes 1/s from the logarithm's term, or 5%.
    """
    u, sites, s, treated = 1e-9, 50, 1 - 0.13 / 0.14, 1 - 0.17 / 0.14
    paths, ratio = 2 * sites * (sites + n), (treated - s) / (s * treated)
    one_step = u * n * (1 - s / treated)
    before = -(u**2) * paths * (ratio * math.log(1 / cells + u * (sites + n) * ratio) + 1 / s)
    during = u**2 * paths * s / treated**2
    solution = sr.solve(sr.load_model(PUBLISHED / "bozic_two_drugs.yaml", n=n), rtol=1e-7)
    found = -math.log(solution.eradication(cells))
    assert found == pytest.approx(cells * (one_step + before + during), rel=1e-5)


def test_an_antibiotic_every_six_hours_shrinks_the_population():
    solution = sr.solve(sr.load_model(PUBLISHED / "antibiotic_every_six_hours.yaml"), rtol=1e-7)
    assert 6 * solution.growth_rate == pytest.approx(-2.0651955, rel=MEAN)


@pytest.mark.parametrize(
    ("level", "growth_rate", "mean_cells", "p_surv"),
    [
        (0, 0.0128969, 3.404877, 1),
        (5, 0.0112292, 2.855887, 0.825421),
        (30, -0.0070804, 0.666302, 0),
    ],
)
def test_gemcitabine_slows_and_kills_as_in_gross(level, growth_rate, mean_cells, p_surv):
    model = sr.load_model(PUBLISHED / "gemcitabine_cell_cycle.yaml", level=level)
    solution = sr.solve(model, rtol=1e-7)
    assert solution.p_surv == pytest.approx(p_surv, abs=PROBABILITY)
    assert solution.growth_rate == pytest.approx(growth_rate, rel=MEAN)
    assert sr.mean_cells(model, 95, cells=1) == pytest.approx(mean_cells, rel=MEAN)


def test_the_gentamicin_regimen_is_the_published_ode_at_a_constant_clearance():
    script, times = runpy.run_path(str(PUBLISHED / "gentamicin_newborn.py")), [0.05, 3, 24.1, 70]
    drug = script["regimen"]((4.3, 3.9, 2))
    level, _ = script["curves"](drug, matures=False)
    assert drug.level_at(times) == pytest.approx(level.level_at(times), rel=1e-9)


@pytest.mark.slow
def test_the_gentamicin_script_prints_the_chance_of_a_cure(capsys):
    runpy.run_path(str(PUBLISHED / "gentamicin_newborn.py"), run_name="__main__")
    lines = capsys.readouterr().out.splitlines()[::2]
    for line, (doses, (alive, cured)) in zip(lines, GENTAMICIN.items(), strict=True):
        label, results = line.split(":")
        assert label == f"Doses {doses}"
        printed = [float(x) for x in re.findall(r"\d[\d.e-]+", results)]
        assert printed == [tiny(alive), pytest.approx(cured, abs=PROBABILITY)]
