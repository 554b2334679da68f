"""The survival of lineages in general models, against closed forms and reference values."""

import math

import numpy as np
import pytest

import survres as sr
from tests.solver.reference import MODELS as CASES

G, X, Division, Death, Switch = sr.Gamma, sr.Exponential, sr.Division, sr.Death, sr.Switch
SPREAD = range(0, len(CASES), 8)
NEEDS_DRUG = sr.Linear(0, 1)
SIGMAS = 4  # of some 150 comparisons, one would fail by chance for one seed in a hundred


def rates(division, death, **more):
    return [Division(X(division), **more), Death(X(death))]


def cascade(divisions, last):
    steps = {f"t{k}": [Division(G(1, 0.1), to=f"t{k + 1}")] for k in range(divisions)}
    return sr.Model({**steps, f"t{divisions}": last})


def from_time(time, level):
    return {"drug": sr.LevelTable([0, time, time], [0, 0, level])}


def assert_share(found, exact, lineages):
    error = np.sqrt((exact * (1 - exact) + 1 / lineages) / lineages)
    assert (abs(found - exact) < SIGMAS * error).all()


def assert_survival(model, exact, lineages=10_000, seed=1, **start):
    run = sr.simulate(model, lineages, seed, **start)
    assert run.undecided == 0
    assert_share(run.p_surv, exact, lineages)
    return run


@pytest.mark.parametrize("number", SPREAD)
def test_reference_models_have_their_survival_and_their_populations(number):
    case = CASES[number]
    model, start = sr.load_model(case["model"]), {x: case[x] for x in ("age", "phase", "type")}
    assert_survival(model, case["p_surv"], 5000, number, **start)
    forest = sr.simulate_trees(model, max(case["times"]), 5000, number, **start)
    sizes = forest.population(case["times"], counting=case.get("counting"))
    assert_share((sizes > 0).mean(axis=0), np.array(case["p_alive"]), 5000)
    error = np.sqrt((sizes.var(axis=0) + 1 / 5000) / 5000)
    assert (abs(sizes.mean(axis=0) - case["mean_cells"]) < SIGMAS * error).all()


def test_mutants_rescue_a_shrinking_population():
    model = sr.Model({"s": rates(1, 1.5, mutation={"r": 0.05}), "r": rates(1, 0.5)})
    # A daughter's line ends with probability d = 0.95 q + 0.05/2, and 2.5 q = 1.5 + d².
    extinction = min(np.roots([0.95**2, 0.95 * 0.05 - 2.5, 1.5 + 0.025**2]))
    assert_survival(model, 1 - extinction, 30_000)
    assert_survival(model, 0.5, type="r")


def test_a_long_ring_of_stages_has_the_survival_of_its_chance_to_divide():
    steps = [*(Switch(X(200), str(k + 1)) for k in range(199)), Division(X(200), "0")]
    model = sr.Model({str(k): [step, Death(X(0.4))] for k, step in enumerate(steps)})
    assert_survival(model, 2 - (200.4 / 200) ** 200, 1000)


@pytest.mark.parametrize("waking", [1e-4, 1e-20])
def test_a_long_sleep_changes_nothing_for_ever(waking):
    asleep = [Switch(X(waking), "awake", response=sr.Hill(1, 0.1, 1))]
    types = {"awake": [*rates(1, 0.5), Switch(X(1), "asleep")], "asleep": asleep}
    assert_survival(sr.Model(types, {"drug": sr.Doses(5, 1, 0.1)}), 0.5, 3000)


def test_fast_switching_is_followed():
    types = {"a": [*rates(1, 0.5), Switch(X(100), "b")], "b": [Switch(X(100), "a")]}
    assert_survival(sr.Model(types), 0.5, 500)


@pytest.mark.parametrize("weight", [0.6, 1])
@pytest.mark.parametrize("t_on", [0.45, 2 / 3, 0.666666666667, 0.9])
def test_fixed_ages_under_pulses_behave_as_under_a_schedule(t_on, weight):
    division, death = G(4 / 3, 0), G(2 / 3, 0, weight)
    model = sr.Model({"c": [Division(division), Death(death, NEEDS_DRUG)]}, {"d": sr.Pulses(t_on)})
    schedule = sr.on_off(sr.Environment(division, death), t_on)
    found, known = (sr.simulate(x, 2000, seed=1) for x in (model, schedule))
    assert abs(found.p_surv - known.p_surv) <= SIGMAS * math.hypot(found.stderr, known.stderr)


def test_a_cascade_into_cells_that_must_die_does_not_survive():
    assert sr.simulate(cascade(60, [Death(X(1))]), 1000, seed=1).extinct == 1000


def test_a_swarm_of_declining_cells_does_not_reach_the_cap_by_luck():
    swarm = cascade(11, rates(1, 1.2))
    fixed = sr.simulate(swarm, 100, seed=1, cap=18)
    assert (fixed.p_surv, fixed.extinct) == (1, 0)  # so no late extinction can warn of the bias
    assert fixed.cap_bias > 0.5
    assert sr.simulate(swarm, 100, seed=1).extinct == 100


def test_mutants_that_cannot_grow_do_not_count():
    types = {"stem": rates(1, 0.5, mutation={"spent": 0.3}), "spent": rates(1, 2)}
    assert sr.simulate(sr.Model(types), 5000, seed=1).extinct == 5000


def test_a_population_that_a_lethal_last_level_kills_does_not_survive():
    events = [Division(X(1)), Death(X(1), NEEDS_DRUG)]
    assert sr.simulate(sr.Model({"c": events}, from_time(6, 1.3)), 200, seed=1).extinct == 200


def test_a_population_too_large_to_follow_into_a_late_dose_is_undecided():
    events = [Division(G(1, 0.1)), Death(X(1), NEEDS_DRUG)]
    model = sr.Model({"c": events}, {"drug": sr.Doses([1000], 1, 1, start=60)})
    with pytest.warns(RuntimeWarning, match="undecided"):
        assert sr.simulate(model, 2, seed=1).undecided == 2


def test_a_last_level_that_stops_all_division_needs_no_simulation():
    events = [Division(X(1), response=sr.Linear(1, -1)), Death(X(0.1))]
    assert sr.simulate(sr.Model({"c": events}, from_time(500, 1)), 1000, seed=1).extinct == 1000


def test_a_sleep_through_many_periods_does_not_pass_for_living_through_them():
    # The first cell wakes in a pause and multiplies, and the next pulse kills its whole family.
    awake = [Division(G(1, 0.3)), Death(X(100), NEEDS_DRUG)]
    types = {"asleep": [Switch(G(1010, 0), "awake")], "awake": awake}
    run = sr.simulate(sr.Model(types, {"drug": sr.Pulses(10)}), 50, seed=1, cap=8)
    assert run.extinct == 50


def test_a_course_of_thousands_of_generations_is_followed_to_its_end():
    events = [Division(X(1)), Death(X(0.5), sr.Hill(1, 1.0001, 1))]
    assert_survival(sr.Model({"c": events}, {"drug": sr.Pulses(1, count=1500)}), 0.5, 400)


def test_a_cell_that_switches_for_ever_survives_once_the_drug_has_gone():
    death = Death(X(1), NEEDS_DRUG)
    types = {"a": [Switch(G(1, 0.2), "b"), death], "b": [Switch(X(1), "a"), death]}
    run = assert_survival(sr.Model(types, {"drug": sr.Doses([1], 1, math.log(2))}), math.exp(-1))
    assert run.capped == 0


def test_a_death_beyond_any_float_under_pulses_is_not_taken_for_persistence():
    model = sr.Model({"c": [Death(sr.LogNormal(1, 1), sr.Linear(0, 1e-12))]}, {"d": sr.Pulses(1)})
    assert sr.simulate(model, 100, seed=1).extinct == 100


def test_a_cell_that_switches_until_a_rare_death_does_not_survive():
    types = {"a": [Switch(X(1), "b"), Death(X(1e-9))], "b": [Switch(X(1), "a")]}
    assert sr.simulate(sr.Model(types), 1000, seed=1).extinct == 1000


def test_a_death_that_a_fixed_switch_always_forestalls_never_comes():
    types = {"a": [Switch(G(1, 0), "b"), Death(G(2, 0))], "b": [Switch(X(1), "a")]}
    assert sr.simulate(sr.Model(types), 1000, seed=1).persisted == 1000


def test_fixed_switches_can_keep_a_cell_in_step_with_the_pauses():
    exposed = [Switch(G(1, 0), "safe"), Death(G(0.5, 0), NEEDS_DRUG)]
    model = sr.Model({"safe": [Switch(G(1, 0), "open")], "open": exposed}, {"d": sr.Pulses(1)})
    assert sr.simulate(model, 10).persisted == 10
    assert sr.simulate(model, 10, phase=1).extinct == 10


def test_survival_needs_a_common_period_of_the_drugs_that_act():
    drugs = {"a": sr.Pulses(1), "b": sr.Pulses(math.pi)}
    deaths = [Death(X(1), sr.Linear(0, 1, name)) for name in drugs]
    assert sr.simulate(sr.Model({"c": deaths[:1]}, drugs), 10).extinct == 10
    with pytest.raises(sr.InputError, match="common period"):
        sr.simulate(sr.Model({"c": deaths}, drugs))


def test_anything_else_is_refused_with_the_kinds_that_would_do():
    with pytest.raises(sr.InputError, match="a Course or a Model"):
        sr.simulate({"cell": []})
