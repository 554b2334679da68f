"""Asymmetric divisions and switches with several ends, against closed forms and ODEs."""

import math
from itertools import pairwise

import numpy as np
import pytest
from scipy.stats import poisson

import survres as sr
from tests.solver.odes import Backward

DRUG = {"drug": sr.Doses(2, every=1.5, half_life=0.4)}
KILLING = sr.Hill(e0=0, emax=1, ec50=1)
LAWS = {"constant rate": sr.Exponential(1), "gamma": sr.Gamma(1, 0.05), "fixed": sr.Gamma(1, 0)}


def at_rate(rate, event=sr.Division, **keys):
    return event(sr.Exponential(rate), **keys)


def tissue(law=LAWS["constant rate"], stem=(), progenitor=(1, 2), treated=False):
    """Stem cells that divide asymmetrically. The drug kills progenitors."""
    birth, death = progenitor
    events = [at_rate(birth), at_rate(death, sr.Death)]
    events += [at_rate(1, sr.Death, response=KILLING)] * treated
    types = {"stem": [sr.Division(law, to=["stem", "progenitor"]), *stem], "progenitor": events}
    return sr.Model(types, DRUG if treated else {})


def drawn(seed):
    """Three types at constant rates, with every kind of offspring."""
    rng, names = np.random.default_rng(seed), ["a", "b", "c"]

    def events():
        mutation = {str(rng.choice(names)): float(10 ** rng.uniform(-4, -0.5))}
        ends = dict(zip(names, rng.dirichlet([1, 1, 1]).tolist(), strict=True))
        return [
            at_rate(rng.uniform(0.5, 2), to=rng.choice(names, 2, replace=False).tolist()),
            at_rate(rng.uniform(0.1, 1), to=rng.choice(names, 2).tolist(), mutation=mutation),
            at_rate(rng.uniform(0.1, 1), sr.Switch, to=ends),
            at_rate(rng.uniform(0.5, 3), sr.Death, response=KILLING),
        ]

    return sr.Model({name: events() for name in names}, DRUG)


@pytest.mark.parametrize("seed", range(4))
def test_drawn_models_obey_their_differential_equations(seed):
    model = drawn(seed)
    alive = Backward(model).solve(0.2, 4.2, ["b"])[0]
    assert sr.p_alive(model, 4, phase=0.2, counting="b") == pytest.approx(alive, abs=1e-6)
    mean = Backward(model, counts_cells=True).solve(0.2, 4.2, ["b"])[0]
    assert sr.mean_cells(model, 4, phase=0.2, counting="b") == pytest.approx(mean, rel=1e-6)
    for_ever = Backward(model).solve(0, 30, rtol=1e-9)[0]
    assert sr.solve(model).p_surv == pytest.approx(for_ever, abs=1e-6)


@pytest.mark.parametrize("treated", [False, True])
@pytest.mark.parametrize("law", LAWS)
def test_a_stem_cell_that_never_dies_survives_and_its_tissue_does_not_grow(law, treated):
    solution = sr.solve(tissue(LAWS[law], treated=treated))
    assert solution.p_surv == 1
    assert solution.survival(type="progenitor") == 0
    assert solution.growth_rate == pytest.approx(0, abs=1e-6)
    assert solution.eradication(cells=1e6, type="stem") == 0


def test_the_progeny_of_an_immortal_stem_cell_come_and_go():
    """A birth–death process with immigration has a negative binomial number of cells."""
    times = np.array([0.5, 3, 40])
    odds = -np.expm1(-times)
    question = {"times": times, "counting": "progenitor"}
    assert sr.p_alive(tissue(), **question) == pytest.approx(odds / (1 + odds), abs=1e-6)
    assert sr.mean_cells(tissue(), **question) == pytest.approx(odds, rel=1e-6)
    assert sr.variance_cells(tissue(), **question) == pytest.approx(odds * (1 + odds), rel=1e-6)
    assert sr.mean_cells(tissue(), 5, counting="stem", cells=100) == pytest.approx(50)


def test_the_variance_has_the_product_of_the_daughters_means():
    """The stem cell leaves a Poisson number of sisters, and is always there itself."""
    model = sr.Model({"stem": [at_rate(2, to=["stem", "other"])], "other": []})
    assert sr.variance_cells(model, [0.5, 3]) == pytest.approx([1, 6], rel=1e-6)


def test_a_fixed_age_leaves_sisters_that_die_independently():
    types = {"stem": [sr.Division(sr.Gamma(1, 0), to=["other", "stem"])]}
    model = sr.Model(types | {"other": [at_rate(0.7, sr.Death)]})
    alive = np.exp(-0.7 * np.array([0.5, 1.5, 2.5]))
    found = sr.p_alive(model, 3.5, counting="other")
    assert found == pytest.approx(1 - np.prod(1 - alive), abs=1e-6)
    assert sr.variance_cells(model, 3.5) == pytest.approx(alive @ (1 - alive), rel=1e-6)


@pytest.mark.parametrize("death", [1, 1e-3, 1e-7])
@pytest.mark.parametrize("treated", [False, True])
def test_a_mortal_stem_cell_that_cannot_double_dies_out(death, treated):
    solution = sr.solve(tissue(stem=[at_rate(death, sr.Death)], treated=treated))
    assert solution.p_surv == 0
    assert solution.growth_rate == pytest.approx(-death, abs=1e-6)


@pytest.mark.parametrize("mutation", [1e-3, 1e-12])
def test_survival_through_rare_mutants_keeps_its_digits(mutation):
    types = {
        "stem": [at_rate(1, to=["stem", "end"], mutation={"r": mutation}), at_rate(0.1, sr.Death)],
        "end": [at_rate(1, sr.Death)],
        "r": [],
    }
    right = (2 - mutation) * mutation / (0.1 + (2 - mutation) * mutation)
    assert sr.solve(sr.Model(types), rtol=1e-6).p_surv == pytest.approx(right, rel=1e-6, abs=0)


@pytest.mark.parametrize("renewal", [0.1, 1e-3])
@pytest.mark.parametrize("loss", [0.5, 1, 2])
def test_only_the_symmetric_divisions_decide_survival(renewal, loss):
    model = tissue(sr.Exponential(1), [at_rate(renewal), at_rate(loss * renewal, to="progenitor")])
    assert sr.solve(model).p_surv == pytest.approx(max(1 - loss, 0), abs=1e-6)


@pytest.mark.parametrize("treated", [False, True])
@pytest.mark.parametrize("law", ["constant rate", "gamma"])
@pytest.mark.parametrize("rare", [1e-9, 1e-12, 1e-17])
def test_renewal_too_rare_to_resolve_is_not_taken_for_extinction(rare, law, treated):
    model = tissue(LAWS[law], [at_rate(2 * rare), at_rate(rare, sr.Death)], treated=treated)
    with pytest.raises(sr.ConvergenceError, match="could not reach"):
        sr.solve(model)


def test_a_death_that_always_comes_too_late_is_not_taken_for_extinction():
    model = tissue(LAWS["fixed"], [sr.Death(sr.Gamma(2, 0))])
    with pytest.raises(sr.ConvergenceError, match="could not reach"):
        sr.solve(model)


def test_a_stem_cell_that_outlives_a_treatment_survives():
    types = tissue(stem=[at_rate(1, sr.Death, response=sr.Linear(0, 1))], treated=True).types
    model = sr.Model(types, {"drug": sr.Doses(1, every=2, half_life=0.5, count=3)})
    assert sr.solve(model).p_surv == pytest.approx(math.exp(-1.5 / math.log(2)), abs=1e-6)


def test_a_chain_of_stages_keeps_the_asymmetry_of_its_last():
    names = [f"stage{k}" for k in range(20)]
    types = {x: [at_rate(20, sr.Switch, to=y)] for x, y in pairwise(names)}
    model = sr.Model(types | {names[-1]: [at_rate(20, to=[names[0], "other"])], "other": []})
    sisters = np.arange(200) // 20
    chances = poisson.pmf(np.arange(200), 50)
    right = chances @ sisters**2 - (chances @ sisters) ** 2
    assert sr.variance_cells(model, 2.5) == pytest.approx(right, rel=1e-6)


def test_a_switch_chooses_its_end_by_chance():
    switch = sr.Switch(sr.Gamma(1, 0.1), to={"repaired": 0.3, "arrested": 0.7})
    types = {"damaged": [switch], "repaired": [at_rate(2), at_rate(1, sr.Death)]}
    model = sr.Model(types | {"arrested": [at_rate(1, sr.Death)]})
    assert sr.solve(model).p_surv == pytest.approx(0.15, abs=1e-6)
