"""Populations that have the mutants of their own growth."""

import math

import numpy as np
import pytest
from scipy import stats

import survres as sr
from tests.simulator.test_populations import assert_estimate
from tests.solver.stages import exact

X, Division, Death = sr.Exponential, sr.Division, sr.Death
OUTPUTS = "p_alive", "mean_cells", "variance_cells"
KILLS, SLOWS = {"e0": 0, "emax": 4, "ec50": 1}, {"e0": 1.5, "emax": 0.5, "ec50": 1}


def tumour(mutation, birth=1.0, death=0.25, stops=1.0):
    """The drug stops the division of sensitive cells, and a mutant survives with the chance 0.6."""
    division = Division(X(birth), mutation={"mutant": mutation}, response=sr.Linear(1, -stops))
    types = {"cell": [division, Death(X(death))], "mutant": [Division(X(1)), Death(X(0.4))]}
    return sr.Model(types, {"drug": sr.Constant(1)}, mix="grown")


def two_steps(first, second):
    """Cells with ages, a second mutation, a pace and a kill."""
    division = {"event": "division", "mean": 1, "cv2": 0.25}
    death = {"event": "death", "mean": 4, "cv2": 1}
    killed = {"event": "death", "mean": 1, "cv2": 0.5, "pace": KILLS}
    return {
        "types": {
            "cell": [division | {"mutation": {"one": first}}, death, killed],
            "one": [division | {"mutation": {"two": second}, "pace": SLOWS, "mean": 1.6}, killed],
            "two": [division | {"mean": 1.5}, death, {"event": "death", "chance": 0.3}],
        },
        "drugs": {
            "drug": {"kind": "constant", "level": 2},
            "beam": {"kind": "instants", "at": [0, 1]},
        },
        "mix": "grown",
    }


def test_a_tumour_of_1e8_cells_is_cured_with_the_closed_forms_chance():
    run = sr.simulate(tumour(1e-8), 20_000, seed=1, cells=1e8)
    assert 1 - run.p_surv == pytest.approx(math.exp(-2 * 0.6 / 0.75), abs=4 * run.stderr)


@pytest.mark.slow
def test_the_mutants_of_1e8_cells_have_luria_and_delbrucks_moments():
    counts = sr.simulate_counts(
        tumour(1e-8, 1, 0.4), 0, 20_000, seed=1, cells=1e8, counting="mutant"
    )
    mean = 2 * math.log(1e8) / 0.6
    assert_estimate(counts, "mean_cells", mean)
    assert_estimate(counts, "variance_cells", 2 * 2 * (1e8 - 1) / 0.6**2 - mean * 1.4 / 0.6)
    assert counts.mean_cells_stderr < 0.05 * mean
    assert counts.p_alive_stderr < 0.01


@pytest.mark.slow
def test_trees_start_with_the_mutants_on_top_of_the_cells():
    forest = sr.simulate_trees(tumour(0.01, death=0), 0, 4000, seed=1, cells=30)
    assert set(forest.population([0], counting="cell").ravel()) == {30}
    mutants = forest.population([0], counting="mutant").ravel()
    mean = 0.02 * 30 * (1 - 30**-0.4) / 0.4
    assert stats.ttest_1samp(mutants, mean).pvalue > 1e-3


@pytest.mark.parametrize(
    ("block", "cells", "counting"),
    [
        (two_steps(0.01, 0.1), 20, None),
        pytest.param(two_steps(1e-5, 1e-5), 1e6, ["two"], marks=pytest.mark.slow),
    ],
)
def test_counts_agree_with_the_equations_for_stages(block, cells, counting):
    model, times = sr.load_model(block), [0, 3]
    counts = sr.simulate_counts(model, times, 10_000, seed=1, cells=cells, counting=counting)
    for name in OUTPUTS:
        assert_estimate(
            counts, name, np.array([exact(block, name, x, counting, cells) for x in times])
        )
    assert (counts.mean_cells_stderr < 0.2 * counts.mean_cells).all()


def test_survival_agrees_with_the_equations_for_stages():
    block = two_steps(0.01, 0.1)
    run = sr.simulate(sr.load_model(block), 10_000, seed=1, cells=20)
    assert 1 - run.p_surv == pytest.approx(
        exact(block, "p_eradicate", cells=20), abs=4 * run.stderr
    )


def test_a_question_that_names_a_type_has_no_mutants():
    assert sr.simulate(tumour(0.1), 100, seed=1, cells=1e8, type="cell").p_surv == 0


def test_a_first_type_that_does_not_grow_is_refused():
    with pytest.raises(sr.InputError, match=r"mix: grown needs a first type that grows"):
        sr.simulate(tumour(1e-8, death=1), cells=1e8)


def test_cells_that_would_all_have_to_be_followed_are_refused():
    with pytest.raises(sr.InputError, match=r"With mix: grown, 100 populations .* eradication"):
        sr.simulate(tumour(1e-8, stops=0.9), 100, seed=1, cells=1e8)
