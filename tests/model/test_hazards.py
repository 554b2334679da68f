"""An event's hazard, and kinds of drug and of hazard that the solver and simulator never met."""

import math
from dataclasses import dataclass

import numpy as np
import pytest
from scipy import special, stats

import survres as sr
from survres.model.hazards import Hazard
from survres.model.levels import Drug
from survres.simulator.rules import rulebook
from survres.solver.kernels.base.records import NONE
from survres.solver.problem import timeline
from survres.solver.problem.model_process import ModelProcess

G, X, NEEDS_DRUG = sr.Gamma, sr.Exponential, sr.Linear(0, 1)


def test_a_hazard_is_the_laws_times_each_response_at_its_own_drugs_level():
    hazard = sr.Death(X(0.5), [sr.Linear(0, 2, "a"), sr.Hill(1, 0, 1, drug="b")]).hazard
    levels = {"a": np.array([0.0, 3.0]), "b": 1.0}
    assert hazard.factor(lambda x: levels[x.drug]) == pytest.approx([0, 3])
    assert hazard.cumulative(10, lambda x: levels[x.drug], since=4) == pytest.approx([0, 9])
    assert hazard.rises(np.array([0, 1, 3]), 1.0) == pytest.approx([0.5, 1])


def test_a_pace_moves_the_clock_at_which_the_law_is_read():
    hazard = sr.Death(G(2, 0.5), sr.Linear(3, 0), pace=sr.Linear(1, -1)).hazard

    def summed(clock):  # of two stages with the rate 1, under the factor 3
        return 3 * (np.array(clock) - np.log1p(clock))

    levels = np.array([[0.0, 1.0, 0.5], [0.5, 0.5, 0.0]])
    clocks = [[0, 2, 2, 3], [0, 1, 2, 4]]
    assert hazard.even_rises(6, 3, levels) == pytest.approx(np.diff(summed(clocks)))
    assert hazard.rises(np.array([1.0, 3.0]), 0.5) == pytest.approx(np.diff(summed([1, 2])))
    assert hazard.cumulative(8, 0.75, since=4) == pytest.approx(summed(2) - summed(1))
    assert hazard.cumulative(math.inf, [0.5, 1]).tolist() == [math.inf, 0]


def test_a_factor_of_zero_bars_even_a_certain_event_that_is_overdue():
    hazard = sr.Death(G(1, 0), NEEDS_DRUG).hazard
    assert hazard.cumulative(3, [0, 1e-9], since=2).tolist() == [0, math.inf]


def spike(since):
    """An area of 1 round the time 3.1234, which a dozen samples from 0 to 10 would miss."""
    return stats.norm.pdf(since, 3.1234, 0.004)


@dataclass(frozen=True)
class Spike(Drug):
    start: float = 0.0

    def _level(self, since):
        return spike(since)

    def _breaks(self):
        return np.array([0.0, 10.0])


class DailySpike(Spike):
    period = 10.0


class SpikedPulses(sr.Pulses):
    def _level(self, since):
        return super()._level(since) + spike(since)


@dataclass(frozen=True)
class Effect(Drug):
    """The effect compartment behind a level that steps from 0 to 0.5."""

    start: float = 0.0
    half_lives = (math.log(2),)

    def _level(self, since):
        return -0.5 * np.expm1(-np.maximum(since, 0))

    def _breaks(self):
        return np.zeros(1)


class Bolus(Effect):
    """A dose with an area of 1, which is gone within a millionth of the time asked."""

    half_lives = (1e-6 * math.log(2),)

    def _level(self, since):
        return np.where(since < 0, 0.0, 1e6 * np.exp(-1e6 * np.abs(since)))


class Unsettled(Effect):
    half_lives = ()


def killed_by(drug, *others):
    return sr.Model({"cell": [sr.Death(X(1), NEEDS_DRUG), *others]}, {"drug": drug})


@pytest.mark.parametrize(
    ("drug", "area"),
    [
        (Spike(start=2), 1),
        (DailySpike(), 2),
        (SpikedPulses(t_on=10, t_off=10, level=0.05), 1.5),
        (Effect(start=17), (3 + math.expm1(-3)) / 2),
        (Bolus(start=0.5), 1),
    ],
)
def test_a_new_kind_of_drug_kills_by_the_area_under_its_level(drug, area):
    assert sr.p_alive(killed_by(drug), 20) == pytest.approx(math.exp(-area), abs=1e-6)
    alive = sr.simulate_trees(killed_by(drug), 20, 20_000, seed=1).population([20]).sum()
    assert stats.binomtest(alive, 20_000, math.exp(-area)).pvalue > 1e-3


# Kendall's formula, 1/p = 1 + ∫ d(t)·exp(∫(d − b)) dt, with b = 1 and d = (1 − exp(−t))/2
_INTEGRAL = special.hyp1f1(0.5, 1.5, 0.5) - special.hyp1f1(1.5, 2.5, 0.5) / 3
_UNDER_EFFECT = 1 / (1 + _INTEGRAL / math.sqrt(math.e))


@pytest.mark.parametrize(
    ("model", "exact"),
    [
        (killed_by(Spike()), math.exp(-1)),
        (killed_by(Bolus()), math.exp(-1)),
        (killed_by(Effect(), sr.Division(X(1))), _UNDER_EFFECT),
    ],
)
def test_a_new_kind_of_drug_is_left_at_the_level_that_it_settles_on(model, exact):
    assert sr.solve(model).p_surv == pytest.approx(exact, abs=1e-6)
    run = sr.simulate(model, 10_000, seed=1)
    assert run.p_surv == pytest.approx(exact, abs=4 * run.stderr)


@pytest.mark.parametrize("ask", [sr.solve, sr.simulate])
def test_a_drug_that_changes_after_it_says_it_has_settled_is_refused(ask):
    with pytest.raises(sr.InputError, match=r"drugs\.drug: the level still changes.*half_lives"):
        ask(killed_by(Unsettled()))


class NewHazard(Hazard):
    pass


class NewSwitch(sr.Switch):
    @property
    def hazard(self):
        return NewHazard.of(self.law, self.response)


def dormancy(switch):
    types = {
        "active": [
            sr.Division(G(1, 0.2)),
            sr.Death(X(1), sr.Linear(0, 1, "pulsed")),
            sr.Switch(X(0.3), "dormant"),
        ],
        "dormant": [switch(X(0.2), "active", response=sr.Hill(1, 0, 1, drug="steady"))],
    }
    return sr.Model(types, {"pulsed": sr.Pulses(0.7), "steady": sr.Constant(1)})


@pytest.mark.parametrize(("switch", "is_admitted"), [(sr.Switch, True), (NewSwitch, False)])
def test_shortcuts_take_only_a_hazard_that_opts_in(switch, is_admitted):
    problem = timeline.for_ever(ModelProcess(dormancy(switch)), timeline.Scope(), 1e-8)
    dormant = problem.line.types[problem.places[1]]
    (waking,) = rulebook(dormancy(switch))[1]
    taken = dormant["unaffected"], dormant["proportional"], dormant["restart"] != NONE
    assert [*taken, not waking.factors] == [is_admitted] * 4


def test_the_general_route_gives_the_answers_of_the_shortcuts():
    quick, general = dormancy(sr.Switch), dormancy(NewSwitch)
    exact = sr.solve(quick).p_surv
    assert sr.solve(general).p_surv == pytest.approx(exact, abs=2e-6)
    means = [sr.mean_cells(model, 3, cells=10) for model in (quick, general)]
    assert means[0] == pytest.approx(means[1], rel=2e-6)
    run = sr.simulate(general, 5000, seed=1)
    assert run.p_surv == pytest.approx(exact, abs=4 * run.stderr)
