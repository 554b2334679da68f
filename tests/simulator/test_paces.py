"""Events whose clocks run at a drug's pace."""

import math

import numpy as np
import pytest
from scipy import stats

import survres as sr
from tests.simulator.test_populations import assert_estimate, founders
from tests.solver.stages import exact

G, X, Hill, Linear, Doses = sr.Gamma, sr.Exponential, sr.Hill, sr.Linear, sr.Doses
NEEDS_DRUG, SLOWED, DAILY = Linear(0, 1, "a"), Hill(1, 0.2, 1, 2, "a"), Doses(5, 1, 0.1)
BOTH = [Hill(0.5, 3, 1, 2, "a"), Hill(1, 0.1, 1, 3, "b")]
PULSES = [sr.Pulses(1, 1), sr.Pulses(0.7, 1, 9)]
STEP = sr.LevelTable([0, 50, 60], [0, 0, 3])

#: A law, its paces and responses, the drugs, a time by which many have died, and their first age.
DEATHS = {
    "slowed": (G(3, 0.05), [SLOWED], [], [DAILY], 8, 0.7),
    "stopped by pulses": (G(3, 0.3), [Linear(2, -2)], [], [sr.Pulses(1, 0.5)], 20, 0.4),
    "runs out": (G(1, 0.5), [NEEDS_DRUG], [], [Doses([1, 0.5], 2, 0.5, 0.1)], 30, 5),
    "constant": (sr.LogNormal(2, 0.3, 0.8), [SLOWED], [], [sr.Constant(3)], 30, 1),
    "thousands of doses": (G(300, 0.2), [NEEDS_DRUG], [], [Doses(5, 1, 0.02)], 4000, 0),
    "with a response": (G(3, 0.1), [SLOWED], [Hill(0, 9, 3, 4)], [DAILY], 20, 0.5),
    "infinite at age 0": (G(2, 8), [Linear(1, -1, "a")], BOTH[1:], PULSES, 20, 0),
    "weight": (sr.LogNormal(3, 0.5, 0.7), [SLOWED], [Hill(0.01, 3, 2, 3)], [DAILY], 60, 0.5),
    "far tail": (G(1, 1e-4), [Linear(1, 1)], [Linear(0, 1e-4)], [STEP], 70, 0),
    "tiny response": (G(1, 1e-4), [Linear(1, 1)], [Hill(1e-5, 1, 2, 8)], [STEP], 60, 0),
    "repeating and ending": (G(9, 0.1), BOTH, [], [DAILY, Doses([5, 0, 3], 2, 0.1)], 30, 1),
    "no common period": (G(4, 0.3), BOTH, [], [DAILY, Doses(5, 2**0.5, 0.3)], 9, 1),
    "response to another": (G(4, 0.3), BOTH[:1], BOTH[1:], [DAILY, Doses([5, 3], 2, 1)], 30, 1),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", DEATHS)
def test_deaths_come_at_the_laws_hazard_on_a_clock_that_sums_the_pace(name):
    law, paces, responses, drugs, last, age = DEATHS[name]
    levels = dict(zip("ab", drugs, strict=False))
    times = np.linspace(0, last, 800_001)
    middles = 0.25 + (times[1:] + times[:-1]) / 2
    pace, factor = (
        math.prod(x.factor(levels[x.drug or "a"].level_at(middles)) for x in own)
        for own in (paces, responses)
    )
    clock = age * math.prod(x.factor(0) for x in paces) + np.append(0, np.cumsum(pace * times[1]))
    dead = -np.expm1(-np.append(0, np.cumsum(factor * np.diff(law.cumulative_hazard(clock)))))
    model = sr.Model({"cell": [sr.Death(law, responses, paces)]}, levels)
    ends = sr.simulate_trees(model, last, 30_000, seed=1, age=age, phase=0.25).end
    # These edges avoid the times at which a clock resumes, where a hazard may be infinite.
    edges = times[np.searchsorted(dead, dead[-1] * np.linspace(0.05, 0.95, 19)) + 20]
    edges = np.concatenate([[0], np.unique(edges), [last]])
    shares = np.diff([*np.interp(edges, times, dead), 1])
    found = np.bincount(np.searchsorted(edges[1:], ends), minlength=len(shares))
    seen = shares > 1e-9
    assert stats.chisquare(found[seen], shares[seen] / shares[seen].sum() * 30_000).pvalue > 1e-3


def test_a_clock_that_stops_for_ever_leaves_persisters():
    model = sr.Model({"cell": [sr.Death(G(1, 0.5), pace=NEEDS_DRUG)]}, {"a": Doses([1], 1, 0.5)})
    run = sr.simulate(model, 20_000, seed=1)
    assert run.persisted + run.extinct == 20_000
    assert run.p_surv == pytest.approx(G(1, 0.5).survival(0.5 / math.log(2)), abs=4 * run.stderr)


def test_an_event_never_comes_if_its_clock_runs_only_while_it_is_barred():
    death = sr.Death(G(1, 0.5), response=Linear(1, -1), pace=NEEDS_DRUG)
    model = sr.Model({"young": [sr.Switch(X(1), "old")], "old": [death]}, {"a": sr.Pulses(1)})
    assert sr.simulate(model, 100, seed=1).persisted == 100


def test_one_pace_on_every_event_is_a_change_of_time():
    def model(**pace):
        events = [sr.Division(G(1, 0.1), **pace), sr.Death(sr.LogNormal(1.2, 0.3), **pace)]
        return sr.Model({"cell": events}, {"a": sr.Pulses(0.5, 0.25)})

    paced, plain = model(pace=Linear(2, -1.5)), model()
    counts = sr.simulate_counts(paced, 3, 30_000, seed=1, age=0.2)  # the clocks then gain 3 too
    assert_estimate(counts, "mean_cells", sr.mean_cells(plain, 3, age=0.4))
    assert_estimate(counts, "p_alive", sr.p_alive(plain, 3, age=0.4))
    run = sr.simulate(paced, 20_000, seed=1)
    assert run.p_surv == pytest.approx(sr.solve(plain).p_surv, abs=4 * run.stderr)


def test_a_population_has_the_ages_that_its_paces_without_drugs_give():
    events = [sr.Division(G(1, 0.1), pace=Linear(0.5, 1)), sr.Death(G(1, 0.1), pace=NEEDS_DRUG)]
    paced = sr.Model({"cell": events}, {"a": DAILY})
    plain = sr.Model({"cell": [sr.Division(G(2, 0.1))]})
    assert founders(paced)[0] == pytest.approx(founders(plain)[0])


def test_a_paced_gamma_law_is_stages_with_that_response():
    division = {"event": "division", "mean": 1, "cv2": 0.2}
    pace, response = {"e0": 1.5, "emax": 0.2, "ec50": 1}, {"e0": 0, "emax": 3, "ec50": 2}
    block = {
        "types": {
            "cell": [division | {"pace": pace}, division | {"event": "death", "pace": response}]
        },
        "drugs": {"a": {"kind": "doses", "amount": 4, "every": 2, "half_life": 0.3}},
    }
    counts = sr.simulate_counts(sr.load_model(block), 3, 30_000, seed=1, cells=2, phase=0.5)
    for name in ("p_alive", "mean_cells", "variance_cells"):
        assert_estimate(counts, name, exact(block, name, 3, cells=2, phase=0.5))


def test_a_life_is_unknown_after_the_duration_if_its_paces_have_no_common_period():
    drugs = {"a": DAILY, "b": Doses(5, 2**0.5, 0.3)}
    model = sr.Model({"cell": [sr.Death(G(4, 0.3), pace=BOTH)]}, drugs)
    forest = sr.simulate_trees(model, 6, 100, seed=1)
    assert set(forest.fate) == {"died", "unknown"}
    assert ((forest.fate == "unknown") == (forest.end > 6)).all()


def test_a_law_that_would_ring_under_a_pace_too_faint_to_tabulate_is_refused():
    model = sr.Model({"cell": [sr.Death(G(1, 8), pace=NEEDS_DRUG)]}, {"a": Doses([1], 1, 1)})
    with pytest.raises(sr.InputError, match=r"types\.cell: .* use a cv2 of 3 or less"):
        sr.simulate(model)
