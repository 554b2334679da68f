"""Asymmetric divisions, and switches with several ends."""

import numpy as np
import pytest
from scipy import stats

import survres as sr

G, X, Division, Death, Switch = sr.Gamma, sr.Exponential, sr.Division, sr.Death, sr.Switch
ORDERS = [["stem", "other"], ["other", "stem"]]


def test_each_daughter_has_her_own_type_and_mutates_on_her_own():
    division = Division(G(1, 0), to=["b", "c"], mutation={"d": 0.3})
    model = sr.Model({"a": [division], "b": [], "c": [], "d": []})
    forest = sr.simulate_trees(model, 1, 20_000, seed=1)
    b, c = (forest.population([1], counting=name).ravel() for name in "bc")
    pairs = np.bincount(2 * b + c)
    assert stats.chisquare(pairs, 20_000 * np.array([0.09, 0.21, 0.21, 0.49])).pvalue > 1e-3


def test_a_switch_chooses_among_its_ends():
    model = sr.Model({"a": [Switch(G(1, 0), {"b": 0.3, "c": 0.7})], "b": [], "c": [Death(X(1))]})
    run = sr.simulate(model, 20_000, seed=1)
    assert run.p_surv == pytest.approx(0.3, abs=4 * run.stderr)


@pytest.mark.parametrize("to", ORDERS)
def test_a_stem_cell_that_cannot_die_is_safe_though_its_daughters_can(to):
    model = sr.Model({"stem": [Division(G(1, 0.1), to=to)], "other": [Death(X(1))]})
    assert sr.simulate(model, 100, seed=1).capped == 100


@pytest.mark.parametrize("to", ORDERS)
def test_the_many_daughters_of_one_stem_cell_do_not_reach_the_cap(to):
    stem, other = [Division(X(1), to=to), Death(X(0.002))], [Death(X(1)), Switch(X(1e-4), "stem")]
    run = sr.simulate(sr.Model({"stem": stem, "other": other}), 500, seed=1, cap=24)
    assert run.capped == 0
    assert run.extinct > 490


@pytest.mark.parametrize("to", ORDERS)
def test_a_population_can_grow_by_asymmetric_divisions_alone(to):
    stem, other = [Division(X(1), to=to), Death(X(0.25))], [Switch(X(3), "stem"), Death(X(1))]
    run = sr.simulate(sr.Model({"stem": stem, "other": other}), 20_000, seed=1)
    # Extinction solves q = 0.2 + 0.8·q·(0.25 + 0.75·q).
    assert run.p_surv == pytest.approx(2 / 3, abs=4 * run.stderr)
    assert run.undecided == 0
