"""Each fast path is taken, and agrees with the same question asked so that it cannot be."""

from dataclasses import replace

import numpy as np
import pytest

import survres as sr
from survres import Death, Division, Exponential, Gamma, LogNormal, Switch
from survres.solver.kernels.base.records import PERIODISED, RESTARTED
from tests.solver.odes import Backward
from tests.solver.questions import on_adaptive_meshes

KILLS = sr.Hill(0, 1, 2, 2)
#: It changes no answer by a tolerance, but its type no longer counts as untouched by the drug.
FAINT = sr.Linear(1, 1e-11)

SLEEPS = {
    "smooth": [Switch(Gamma(8, 0.5), "awake")],
    "infinite at age 0": [Switch(Gamma(8, 3), "awake")],
    "a heavy tail": [Switch(LogNormal(20, 1), "awake")],
    "shorter than a cycle": [Switch(Gamma(0.2, 0.1), "awake")],
    "narrow, in the third cycle": [Switch(Gamma(2.4, 1e-3), "awake")],
    "narrow, after every try": [Switch(Gamma(20.3, 1e-4), "awake")],
    "fixed, at a whole cycle": [Switch(Gamma(1, 0, 0.5), "awake"), Switch(Gamma(5, 0.5), "awake")],
    "a fixed death": [Switch(Gamma(8, 0.5), "awake"), Death(Gamma(5.3, 0))],
    "some never wake": [Switch(Gamma(8, 0.5, 0.9), "awake"), Death(Gamma(9, 0.2, 0.5))],
    "two ways out": [Switch(Gamma(8, 0.5), "awake"), Division(Gamma(12, 0.3), to="awake")],
}
#: These lives are over too soon, or end too abruptly, to be summed over the cycles.
NOT_FOLDED = ("shorter than a cycle", "narrow, in the third cycle", "narrow, after every try")
DRUGS = {
    "doses": {"drug": sr.Doses(4, 1, 0.25, start=0.3)},
    "pulses": {"drug": sr.Pulses(0.3, 0.7, 9)},
    "a lead": {"drug": sr.Pulses(0.3, 0.7, 9), "first": sr.Pulses(1.4, 1, 9, count=1)},
}


def sleepy(asleep, drugs, faint=False):
    deaths = [Death(Gamma(0.9, 0.1), replace(KILLS, drug=name)) for name in drugs]
    awake = [Division(Gamma(1, 0.1)), *deaths, Switch(Exponential(0.3), "asleep")]
    if faint:
        asleep = [replace(x, response=replace(FAINT, drug="drug")) for x in asleep]
    return sr.Model({"awake": awake, "asleep": asleep}, drugs)


@pytest.mark.parametrize("name", SLEEPS)
@pytest.mark.parametrize("drugs", DRUGS.values(), ids=DRUGS)
def test_folded_lives_give_the_survival_of_whole_ones(fast_paths, name, drugs):
    folded = sr.solve(sleepy(SLEEPS[name], drugs), 2e-7)
    assert bool(fast_paths()[-1] & PERIODISED) == (name not in NOT_FOLDED)
    whole = sr.solve(sleepy(SLEEPS[name], drugs, faint=True), 2e-7)
    assert not (fast_paths() & PERIODISED).any()
    assert 0.01 < whole.p_surv < 0.99
    assert folded.p_surv == pytest.approx(whole.p_surv, abs=2e-7)


@pytest.mark.parametrize("name", ["smooth", "two ways out", "a fixed death"])
def test_a_faint_response_leaves_the_growth_rate_of_long_lives_as_it_is(name):
    """Growth rates use no fold, but their factors are constant in one case and tabulated in one."""
    plain, faint = (sr.solve(sleepy(SLEEPS[name], DRUGS["doses"], x)) for x in (False, True))
    assert plain.growth_rate == pytest.approx(faint.growth_rate, abs=1e-6)


def test_folded_lives_keep_the_digits_of_a_tiny_survival(fast_paths):
    def rare(faint):
        model = sleepy(SLEEPS["smooth"], {"drug": sr.Pulses(0.9, 0.1, 50)}, faint)
        division, *others = model.types["awake"]
        awake = [replace(division, mutation={"safe": 1e-15}), *others, Death(Exponential(1))]
        return sr.solve(
            sr.Model({**model.types, "awake": awake, "safe": []}, model.drugs), rtol=1e-7
        )

    whole = rare(True).p_surv
    assert 1e-17 < whole < 1e-13
    assert not (fast_paths() & PERIODISED).any()
    assert rare(False).p_surv == pytest.approx(whole, rel=1e-7, abs=0)
    assert fast_paths()[-1] & PERIODISED


def ring(seed):
    """Many stages at constant rates, which a drug slows and kills in blocks."""
    random = np.random.default_rng([1223, seed])
    stages, types = int(random.integers(20, 120)), {}
    hill = sr.Hill(0, random.uniform(1, 6), 1, random.choice([1, 2, 30]))
    slows = random.choice([sr.Hill(1, 0.2, 1, 4), sr.Linear(1, -0.4), None])
    for k in range(stages):
        step = Exponential(stages * random.uniform(0.5, 2))
        late = 2 * k >= stages
        following = Switch(step, str(k + 1), slows if late else None)
        types[str(k)] = [following if k < stages - 1 else Division(step, to="0")]
        types[str(k)] += [] if late else [Death(Exponential(1), hill)]
    period = random.uniform(0.4, 2)
    drugs = sr.Doses(4, period, period / 5), sr.Pulses(period / 3, 2 * period / 3, 2)
    return sr.Model(types, {"drug": drugs[seed % 2]})


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("question", [sr.p_alive, sr.mean_cells])
def test_long_rings_of_stages_agree_with_their_differential_equations(fast_paths, seed, question):
    model = ring(seed)
    exact = Backward(model, question is sr.mean_cells).solve(0, 2.5, rtol=1e-10, atol=1e-13)[0]
    assert question(model, 2.5, rtol=1e-6) == pytest.approx(exact, rel=1e-6, abs=0)
    with on_adaptive_meshes():
        assert question(model, 2.5, rtol=1e-6) == pytest.approx(exact, rel=1e-6, abs=0)
    assert fast_paths()[-1] & RESTARTED
