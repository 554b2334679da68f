"""Single lives in general models, against hazards that are summed on a fine grid."""

import math

import numpy as np
import pytest
from scipy import stats

import survres as sr
from survres.simulator.factors import tabulate
from tests.solver.unchecked import unchecked

G, X, Hill, Linear, Doses = sr.Gamma, sr.Exponential, sr.Hill, sr.Linear, sr.Doses
NEEDS_DRUG, BARRED_BY_DRUG = Linear(0, 1), Linear(1, -1)
BOTH = [Hill(0, 5, 1, 2, "a"), Hill(1, 0, 1, 3, "b")]


class Rayleigh(sr.Law):
    def unit_log_survival(self, z):
        return -np.pi * z**2 / 4

    def unit_log_density(self, z):
        return np.log(np.pi * z / 2) - np.pi * z**2 / 4


@unchecked()
def lives(events, drugs=(), count=1, **start):
    model = sr.Model({"cell": events, "other": []}, dict(zip("ab", drugs, strict=False)))
    return sr.simulate_trees(model, 0, count, seed=1, **start)


def first_life(events, *drugs, **start):
    forest = lives(events, drugs, **start)
    return forest.fate[0], pytest.approx(forest.end[0], rel=1e-10)


#: A law, its responses, the drugs, a time by which most cells have died, and their first age.
DEATHS = {
    "steep Hill curve": (G(22, 0.03), Hill(0, 1, 2, 200), [Doses(5, 24, 6)], 200, 0),
    "infinite at age 0": (G(2, 5), Hill(0, 3, 2, 4), [Doses(5, 1, 0.1, 0.05)], 20, 0),
    "far tail": (G(1, 1e-6), Hill(0, 1, 2, 8), [sr.LevelTable([0, 50, 60], [0, 0, 3])], 70, 0),
    "tiny factor in a far tail": (G(1, 1e-6), Linear(0, 1e-7), [sr.Pulses(1, 3)], 500, 300),
    "weight": (sr.LogNormal(3, 0.5, 0.7), Hill(0.01, 3, 2, 3), [Doses(5, 1, 0.1)], 100, 0.5),
    "custom law": (Rayleigh(9, 4 / np.pi - 1), Hill(0, 9, 3, 4), [Doses(5, 1, 0.1)], 50, 0),
    "short half-life": (G(1, 0.1), Linear(0, 1e4), [Doses(1, 0.35, 1e-4)], 2.5, 0),
    "short spike": (X(1), Hill(0.1, 3e3, 0.2, 3), [Doses(1, 1, 1e-4, 3e-5, count=3)], 2.5, 0),
    "thousands of doses": (G(1000, 0.2), Hill(0, 20, 1, 4), [Doses(5, 1, 0.02)], 2500, 0),
    "repeating and ending": (G(5, 0.3), BOTH, [Doses(5, 1, 0.1), Doses([5, 0, 3], 2, 1)], 50, 0),
    "common period": (G(5, 0.3), BOTH, [Doses(5, 1, 0.1), sr.Pulses(1, 0.5, start=0.2)], 50, 0),
    "no common period": (G(5, 0.3), BOTH, [Doses(5, 1, 0.1), Doses(5, 2**0.5, 0.3)], 50, 0),
    "constant": (G(2, 0.3, 0.8), Hill(1, 0, 1), [sr.Constant(3)], 20, 1),
}


@pytest.mark.parametrize("name", DEATHS)
def test_deaths_come_at_the_laws_hazard_times_the_factor(name):
    law, response, drugs, last, age = DEATHS[name]
    death, levels = sr.Death(law, response), dict(zip("ab", drugs, strict=False))
    times = np.linspace(0, last, 500_001)
    middles = 0.25 + (times[1:] + times[:-1]) / 2
    factors = [x.factor(levels[x.drug or "a"].level_at(middles)) for x in death.responses]
    summed = law.cumulative_hazard(age + times)
    hazards = np.prod(factors, axis=0) * np.diff(summed)
    dead = -np.expm1(-np.append(0, hazards.cumsum()))
    ends = lives([death], drugs, 30_000, age=age, phase=0.25).end
    early = ends[ends < last]
    assert stats.binomtest(len(early), len(ends), dead[-1]).pvalue > 1e-3
    shares = np.interp(law.cumulative_hazard(age + early), summed, dead) / dead[-1]
    assert stats.kstest(shares, "uniform").pvalue > 1e-3


@pytest.mark.parametrize(
    "drug",
    [
        Doses(5, 24, 6, 1, start=-7),
        Doses([9, 0, 4], 24, 0.01, 0.01, start=3),
        Doses(1, 1, 1, count=0),
        sr.Pulses(7, 3, 4, count=5, start=-12),
        sr.LevelTable([0, 10, 10, 30], [0, 5, 1, 0], repeat=True, start=4),
        sr.Curve(lambda time: 3 * abs(math.sin(time)) + (time > 2.345), 40),
        sr.Curve(lambda time: 2 - 2 * math.cos(time), 7, repeat=True, start=-3),
        sr.Curve(lambda time: 5.0 * (30.01 < time < 30.07), 50),
    ],
)
@pytest.mark.parametrize("response", [Hill(0, 2, 2, 0.5), Hill(1, 0, 2, 80), Linear(-1, 1)])
def test_a_factors_table_has_eight_digits_and_lies_below_its_bound(drug, response):
    model = sr.Model({"cell": [sr.Death(X(1), response)]}, {"drug": drug})
    pieces = tabulate(model, [response], False).pieces
    times = np.random.default_rng(1).uniform(0, drug.period or 100, 20_000)
    found = pieces[np.searchsorted(pieces["start"], times) - 1]
    scaled = (times - found["centre"]) / np.where(found["radius"], found["radius"], 1)
    values = np.where(
        found["bottom"] == found["top"], found["top"], np.polyval(found["powers"].T, scaled)
    )
    np.testing.assert_allclose(values, response.factor(drug.level_at(times)), 1e-8, 1e-13)
    assert (values <= found["top"] * (1 + 1e-12) + 1e-13).all()


def test_a_dose_that_washes_out_leaves_persisters():
    forest = lives([sr.Death(X(1), NEEDS_DRUG)], [Doses([1], 1, math.log(2))], 20_000)
    persists = forest.fate == "persists"
    assert stats.binomtest(persists.sum(), 20_000, math.exp(-1)).pvalue > 1e-3
    assert (np.isinf(forest.end) == persists).all()


def test_a_cell_that_dies_long_after_the_duration_is_no_persister():
    late = sr.LevelTable([0, 1e6, 1e6], [0, 0, 1])
    forest = lives([sr.Death(X(1), NEEDS_DRUG)], [late], 100)
    assert set(forest.fate) == {"died"}
    assert forest.end.min() > 1e6


def test_a_life_that_cannot_be_followed_to_its_end_has_an_unknown_fate():
    # These pulses never meet, but their common period is too long for that to be seen.
    drugs = {"a": sr.Pulses(1e-4, 1 - 1e-4), "b": sr.Pulses(1e-4, 1.001 - 1e-4, start=5e-4)}
    model = sr.Model({"cell": [sr.Death(G(1, 0), [Linear(0, 1, x) for x in drugs])]}, drugs)
    forest = sr.simulate_trees(model, 10)
    assert (forest.fate[0], forest.end[0]) == ("unknown", math.inf)
    with pytest.raises(sr.ConvergenceError, match="Shorten the duration"):
        sr.simulate_trees(model, 1e9)


@pytest.mark.parametrize(
    ("drug", "end"),
    [
        (sr.Pulses(3, 1), 2),
        (sr.Pulses(2, 1), 3),  # a pulse does not include its end
        (sr.Pulses(2 + 1e-12, 1), 3),
        (sr.Pulses(1, 1 + 1e-12), 2),
        (sr.Pulses(1, 1, count=2, start=50), 50),
        (sr.LevelTable([0, 7, 9], [0, 0, 1]), 7),
        (Doses([0, 0, 1], 5, 1, 1), 10),
        (Doses([1], 1, 1e-4), 2),  # a trace is left
    ],
)
def test_a_certain_fixed_age_waits_until_its_factor_is_above_zero(drug, end):
    assert first_life([sr.Death(G(2, 0), Hill(0, 1, 1, 4))], drug) == ("died", end)


def test_a_certain_fixed_age_waits_for_all_its_responses():
    death = sr.Death(G(2, 0), [Linear(0, 1, "a"), Linear(1, -1, "b")])
    assert first_life([death], sr.Pulses(1, 3), Doses([16], 1, 2.5)) == ("died", 12)
    assert first_life([death], sr.Pulses(1, 3), sr.Pulses(1, 1)) == ("persists", math.inf)


def test_a_fixed_age_with_a_lower_weight_has_one_chance_at_that_times_factor():
    events, drugs = [sr.Death(G(2, 0, 0.3), NEEDS_DRUG)], [sr.Pulses(1, 1, 2.5)]
    ends = lives(events, drugs, 20_000).end
    assert set(ends) == {2, math.inf}
    assert stats.binomtest(np.isinf(ends).sum(), 20_000, 0.7**2.5).pvalue > 1e-3
    assert set(lives(events, drugs, 100, phase=1).fate) == {"persists"}
    assert set(lives(events, drugs, 100, age=2.1).fate) == {"persists"}


def test_division_wins_a_tie_then_a_switch_then_the_first_in_the_list():
    death, switch = sr.Death(G(0.3, 0)), sr.Switch(G(0.1 + 0.2, 0), "other")
    assert first_life([death, switch, sr.Division(G(0.3 + 1e-13, 0))]) == ("divided", 0.3)
    assert first_life([death, switch]) == ("switched", 0.3)
    assert first_life([sr.Death(G(0.29, 0)), switch]) == ("died", 0.29)
    model = sr.Model({"cell": [switch, sr.Switch(G(0.3, 0), "cell")], "other": []})
    assert sr.simulate_trees(model, 1).type.tolist() == ["cell", "other"]


def test_overdue_events_tie_when_the_drug_lets_go():
    events = [sr.Death(G(1, 0), BARRED_BY_DRUG), sr.Division(G(2, 0), response=BARRED_BY_DRUG)]
    assert first_life(events, sr.Pulses(5, 1)) == ("divided", 5)


def test_a_switch_starts_an_entry_at_age_zero():
    model = sr.Model({"young": [sr.Switch(G(3, 0), "old")], "old": [sr.Death(G(4, 0))], "no": []})
    forest = sr.simulate_trees(model, 10, age=1)
    assert (forest.fate.tolist(), forest.parent.tolist()) == (["switched", "died"], [-1, 0])
    assert (forest.birth.tolist(), forest.end.tolist()) == ([0, 2], [2, 6])
    assert forest.population([1, 3, 7]).tolist() == [[1, 1, 0]]
    assert forest.population([1, 3], counting="old").tolist() == [[0, 1]]
    assert forest.population([1, 3], counting=["young", "no"]).tolist() == [[1, 0]]
    assert forest.population([1, 3], persisting=True, counting="old").tolist() == [[0, 0]]
    with pytest.raises(sr.InputError, match="Did you mean 'old'"):
        forest.population([1], counting=["olde"])


def test_daughters_mutate_independently():
    division = sr.Division(G(1, 0), to="b", mutation={"c": 0.3})
    forest = sr.simulate_trees(sr.Model({"a": [division], "b": [], "c": []}), 1, 20_000, seed=1)
    mutants = np.bincount(forest.population([1], counting="c").ravel())
    assert stats.chisquare(mutants, 20_000 * np.array([0.49, 0.42, 0.09])).pvalue > 1e-3


def test_a_bad_curve_is_reported_by_its_name():
    with pytest.raises(sr.InputError, match=r"drugs\.a: The curve's level"):
        lives([sr.Death(X(1), NEEDS_DRUG)], [sr.Curve(lambda time: 1 - time, 2)])


def test_a_curve_of_noise_is_refused(monkeypatch):
    monkeypatch.setattr("survres.simulator.factors._MOST_CURVE_PIECES", 1000)
    noise = sr.Curve(lambda time: 1 + math.sin(1e12 * time) / 1e4, 1)
    with pytest.raises(sr.ConvergenceError, match="'a' is too rough"):
        lives([sr.Death(X(1), NEEDS_DRUG)], [noise])
