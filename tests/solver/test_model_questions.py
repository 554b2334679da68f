"""Each question about a general model, against an ODE solver or a closed form."""

import math

import numpy as np
import pytest

import survres as sr
from survres import Death, Division, Exponential, Switch
from tests.solver.model_domain import random_model
from tests.solver.odes import Backward
from tests.solver.unchecked import unchecked

DRUGS = {
    "constant": sr.Constant(0.7),
    "pulses": sr.Pulses(0.7, 1.3, 3, start=0.2),
    "three pulses": sr.Pulses(0.7, 1.3, 3, count=3, start=1),
    "doses": sr.Doses(4, 2, 0.3),
    "absorbed doses": sr.Doses(4, 2, 0.3, absorption_half_life=0.1),
    "a brief dose": sr.Doses(400, 2, 0.002),
    "a missed dose": sr.Doses([8, 0, 4], 2, 0.3),
    "a table": sr.LevelTable([0, 1, 1, 3], [0, 3, 0.5, 0.2]),
    "a repeating table": sr.LevelTable([0, 0.5, 2], [0, 3, 0], repeat=True),
    "a curve": sr.Curve(lambda t: 1 + math.cos(math.pi * t), until=2, repeat=True),
}


def constant_rates(drug, hill=2, mutation=1e-3, killing=2.0):
    types = {
        "active": [
            Division(Exponential(1), mutation={"resistant": mutation}),
            Death(Exponential(killing), sr.Hill(0.1, 1, 1, hill)),
            Switch(Exponential(0.2), "dormant", sr.Linear(0.5, 0.1)),
        ],
        "dormant": [Switch(Exponential(0.6), "active"), Death(Exponential(0.05))],
        "resistant": [Division(Exponential(0.9)), Death(Exponential(0.3))],
    }
    return sr.Model(types, {"drug": drug})


@pytest.mark.parametrize("drug", DRUGS.values(), ids=DRUGS)
@pytest.mark.parametrize("counting", [None, ["resistant"]])
def test_counts_under_every_kind_of_drug(drug, counting):
    model = constant_rates(drug)
    for question in (sr.p_alive, sr.mean_cells):
        exact = Backward(model, question is sr.mean_cells).solve(0.3, 6.5, counting)
        found = [
            question(model, 6.2, phase=0.3, type=x, counting=counting, rtol=1e-7)
            for x in model.types
        ]
        assert found == pytest.approx(exact, rel=1e-7, abs=0)


@pytest.mark.parametrize("name", ["constant", "pulses", "a missed dose", "a table"])
def test_survival_is_the_limit_of_the_chance_to_be_alive(name):
    model = constant_rates(DRUGS[name], killing=1.2)
    solution, exact = sr.solve(model), Backward(model).solve(0.3, 120, rtol=1e-9)
    found = [solution.survival(phase=0.3, type=x) for x in model.types]
    assert found == pytest.approx(exact, abs=1e-6)


def test_a_hill_curve_that_is_almost_a_step():
    model = constant_rates(DRUGS["doses"], hill=200)
    assert sr.p_alive(model, 5, 1e-8) == pytest.approx(Backward(model).solve(0, 5)[0], abs=1e-8)


@pytest.mark.parametrize("mutation", [1e-9, 1e-18, 1e-29])
def test_rtol_follows_a_survival_that_only_mutation_feeds(mutation):
    model = constant_rates(sr.Pulses(1, 1, 30), mutation=mutation, killing=5)
    exact = Backward(model).solve(0, 240, rtol=1e-9)[0]
    assert 0.1 * mutation < exact < 10 * mutation
    solution = sr.solve(model, rtol=1e-6)
    assert solution.p_surv == pytest.approx(exact, rel=1e-6, abs=0)
    assert solution.error <= 1e-6 * solution.p_surv


@pytest.mark.parametrize("cv2", [1e-4, 0.01, 2])
@pytest.mark.parametrize("factor", [1e-6, 1e-12, 1e-25])
def test_a_tiny_factor_only_delays_an_event_that_nothing_competes_with(cv2, factor):
    types = {
        "waiting": [Switch(sr.Gamma(1, cv2), "awake", sr.Linear(0, 1))],
        "awake": [Division(Exponential(1), to="waiting"), Death(Exponential(0.25))],
    }
    model = sr.Model(types, {"drug": sr.Constant(factor)})
    assert sr.solve(model, 1e-9).p_surv == pytest.approx(0.75, abs=1e-9)


def test_an_event_beyond_any_float_is_not_taken_for_persistence():
    division = Division(sr.Gamma(1, 0.1, weight=0.4))
    death = Death(sr.LogNormal(1, 0.1), sr.Linear(0, 1))
    model = sr.Model({"cell": [division, death]}, {"drug": sr.Constant(1e-12)})
    assert sr.solve(model).p_surv == 0
    assert sr.simulate(model, 200, seed=1).extinct == 200
    # Where such an event is no death, the simulator cannot follow what comes after it.
    late = Switch(death.law, "cell", death.response)
    model = sr.Model({"first": [late], "cell": [division, death]}, model.drugs)
    with pytest.warns(Warning, match="undecided"):
        assert sr.simulate(model, 200, seed=1).persisted == 0


@pytest.mark.parametrize("seed", [408, 635, 815, 840, 1910])
def test_a_faint_kink_under_steep_growth_is_not_missed(seed):
    point = random_model(seed)
    rough, fine = (
        sr.mean_cells(point.model, point.time, x, **point.ancestor) for x in (2e-7, 1e-10)
    )
    assert rough == pytest.approx(fine, rel=2e-7, abs=0)


@pytest.mark.parametrize("tol", [1e-6, 2e-6])
def test_a_kink_that_returns_through_a_wide_law_is_not_missed(tol):
    """Cells leave one type at an almost fixed age, and come back to it at a constant rate."""
    point = random_model(1876)
    rough, fine = (sr.p_alive(point.model, point.time, x, counting="B") for x in (tol, 1e-10))
    assert rough == pytest.approx(fine, abs=tol)


def test_a_fast_types_faint_layer_before_the_count_is_not_missed():
    types = {
        "slow": [
            Division(Exponential(0.5137), to="fast"),
            Death(Exponential(0.7282), sr.Hill(0, 2.995, 2.310, 1)),
        ],
        "fast": [Death(Exponential(0.5178)), Switch(Exponential(82.19), "slow")],
    }
    model = sr.Model(types, {"drug": sr.Doses(1.176, 4.25, 0.2589)})
    exact = Backward(model).solve(0, 0.5782, rtol=1e-12, atol=1e-14)[0]
    assert sr.p_alive(model, 0.5782, 1e-8) == pytest.approx(exact, abs=1e-8)


@pytest.mark.parametrize("time", [30, 60, 100, 500])
def test_a_mean_that_only_falls_keeps_its_digits(time):
    types = {"cell": [Death(Exponential(1))], "mother": [Switch(Exponential(2), "cell")]}
    found = [sr.mean_cells(sr.Model(types), time, type=name) * math.exp(time) for name in types]
    assert found == pytest.approx([1, 2], rel=1e-6)


def test_the_growth_rate_is_that_of_the_mean_population():
    model = constant_rates(DRUGS["doses"], mutation=0)
    earlier, later = (Backward(model, True).solve(0, end)[0] for end in (30, 32))
    assert sr.solve(model).growth_rate == pytest.approx(math.log(later / earlier) / 2, abs=1e-6)


@unchecked()
def test_a_population_has_the_stable_mix_of_types_without_drug_or_mutation():
    model = constant_rates(DRUGS["doses"], killing=4)
    rates, vectors = np.linalg.eig([[1 - 0.4 - 0.1, 0.6], [0.1, -0.65]])
    shares = np.append(vectors[:, rates.argmax()] / vectors[:, rates.argmax()].sum(), 0)
    alive = shares @ Backward(model).solve(0, 3, ["resistant"])
    found = sr.p_alive(model, 3, counting="resistant", cells=500)
    assert found == pytest.approx(1 - (1 - alive) ** 500, abs=1e-6)
    mean = shares @ Backward(model, True).solve(0, 3)
    assert sr.mean_cells(model, [0, 3], cells=500) == pytest.approx([500, 500 * mean], rel=1e-6)


@pytest.mark.parametrize("rate", [1e-3, 1e-12, 1e-15, 1e-40])
@pytest.mark.parametrize("order", ["ab", "ba"])
def test_the_stable_mix_is_right_when_the_type_that_grows_is_seldom_entered(rate, order):
    types = {
        "a": [Division(Exponential(1)), Death(Exponential(2)), Switch(Exponential(rate), "b")],
        "b": [Division(Exponential(1)), Death(Exponential(0.5)), Switch(Exponential(1), "a")],
    }
    rates, vectors = np.linalg.eig([[-1 - rate, 1], [rate, -0.5]])
    shares = vectors[:, rates.argmax()] / vectors[:, rates.argmax()].sum()
    model = sr.Model({name: types[name] for name in order})
    assert sr.mean_cells(model, 0, counting="b", cells=1) == pytest.approx(shares[1], rel=1e-9)


def test_models_share_a_population_only_if_they_are_the_same_without_the_drug():
    for e0, emax in [(1, 0.1), (1, 5), (3, 5)]:
        types = {
            "a": [Switch(Exponential(1), "b", sr.Hill(e0, emax, 1))],
            "b": [Division(Exponential(1), to="a")],
        }
        rates, vectors = np.linalg.eig([[-e0, 2], [e0, -1]])
        shares = vectors[:, rates.argmax()] / vectors[:, rates.argmax()].sum()
        model = sr.Model(types, {"drug": sr.Constant(2)})
        assert sr.mean_cells(model, 0, counting="a", cells=1) == pytest.approx(shares[0], rel=1e-9)


def test_a_mix_sets_the_shares_of_a_huge_population():
    types = {
        "sensitive": [Division(Exponential(1)), Death(Exponential(2))],
        "resistant": [Division(Exponential(1)), Death(Exponential(0.25))],
    }
    model = sr.Model(types, mix={"sensitive": 1 - 1e-12, "resistant": 1e-12})
    assert sr.solve(model).eradication(1e12) == pytest.approx(math.exp(-0.75), abs=1e-6)


def test_cells_to_which_no_death_can_come_survive():
    types = {
        "mortal": [Switch(Exponential(1), "here"), Death(Exponential(3))],
        "here": [Switch(sr.Gamma(1, 0.1), "there")],
        "there": [Switch(Exponential(1e4), "here")],
        "still": [],
    }
    solution = sr.solve(sr.Model(types))
    assert [solution.survival(type=x) for x in types] == pytest.approx([0.25, 1, 1, 1], abs=1e-9)
    assert solution.growth_rate == pytest.approx(0, abs=1e-9)


def test_only_survival_for_ever_needs_a_common_period():
    deaths = [Death(Exponential(1), sr.Linear(0, 1, name)) for name in "ab"]
    drugs = {"a": sr.Pulses(0.5, 0.5), "b": sr.Pulses(0.5, math.pi)}
    model = sr.Model({"cell": [Division(Exponential(1)), *deaths]}, drugs)
    assert sr.p_alive(model, 8) == pytest.approx(Backward(model).solve(0, 8)[0], abs=1e-6)
    with pytest.raises(sr.InputError, match=r"\ba\b.*\bb\b"):
        sr.solve(model)


@pytest.mark.parametrize("question", [sr.solve, lambda x: sr.mean_cells(x, 3), sr.simulate])
def test_a_curve_that_returns_nan_is_refused_by_name(question):
    curve = sr.Curve(lambda t: math.nan if 1.2 < t < 1.4 else 1.0, until=2)
    with pytest.raises(sr.InputError, match=r"drugs\.drug.*nan"):
        question(constant_rates(curve))


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"type": "dormnat"}, "dormant"),
        ({"counting": ["resistent"]}, "resistant"),
        ({"counting": []}, "at least one type"),
        ({"cells": 10, "age": 1}, "Leave out age or cells"),
        ({"rtol": 0}, "rtol"),
    ],
)
def test_a_bad_question_is_refused(keywords, message):
    with pytest.raises(sr.InputError, match=message):
        sr.p_alive(constant_rates(DRUGS["doses"]), 1, **keywords)


@pytest.mark.parametrize("type", [None, "A"])
@pytest.mark.parametrize("has_a_cycle", [False, True], ids=["one type", "a cycle of two"])
def test_a_population_whose_divisions_are_too_rare_for_floating_point_is_refused(has_a_cycle, type):
    """Its cells die some 60 standard deviations before they would divide."""
    division, death = sr.Gamma(0.72, 1e-4), sr.Death(sr.Gamma(0.27, 1e-4))
    types = {"A": [sr.Division(division, to="B" if has_a_cycle else "A"), death]}
    if has_a_cycle:
        types["B"] = [sr.Division(sr.Exponential(1.5), to="A"), sr.Death(sr.Gamma(0.19, 1e-4))]
    with pytest.raises(sr.InputError, match="no stable"):
        sr.mean_cells(sr.Model(types), 0.1, cells=2, type=type)
