import numpy as np
import pytest
from scipy import stats

import survres as sr
from survres.simulator import Forest

G, L, E = sr.Gamma, sr.LogNormal, sr.Environment
FIG3B = sr.on_off(E(G(1.8, 1), G(2, 1e-3)), 1.8)


def rates(division, death):
    return E(G(1 / division, 1), G(1 / death, 1))


@pytest.mark.parametrize(
    ("law", "exact"),
    [
        (G(2, 1e-4), stats.gamma(1e4, scale=2e-4)),
        (G(2, 10), stats.gamma(0.1, scale=20)),
        (L(2, 2), stats.lognorm(np.log(3) ** 0.5, scale=2 / 3**0.5)),
    ],
)
@pytest.mark.parametrize("age", [0, 2.02])
def test_event_times_follow_the_law_from_any_age(law, exact, age):
    forest = sr.simulate_trees(E(G(1, 1, 0), law), 0, 50_000, seed=1, age=age)
    assert stats.kstest(exact.sf(age + forest.end) / exact.sf(age), "uniform").pvalue > 1e-3


def test_a_cell_sheltered_far_past_its_age_at_death_dies_at_the_tails_rate():
    schedule = sr.on_off(E(G(1, 1, 0), G(1, 1e-3)), 1, 3)
    waits = sr.simulate_trees(schedule, 0, 20_000, seed=1, phase=1).end - 3
    assert waits.min() > 0
    assert waits.mean() == pytest.approx(1 / (1000 - 999 / 3), rel=0.03)


@pytest.mark.parametrize("dose", [1e-12, 1e-200])
def test_a_death_beyond_any_float_is_not_taken_for_persistence(dose):
    """A cell that never divides must die in the end, unless the treatment ends first."""
    drug = E(G(1, 0.1, weight=0.4), L(1, 1), dose=dose)
    schedule = sr.Schedule([(1, E(drug.division)), (1, drug)])
    assert [sr.simulate(x, 200, seed=1).p_surv for x in (drug, schedule)] == [0, 0]
    assert sr.simulate(sr.Course(schedule, 3, E(drug.division)), 200, seed=1).p_surv == 1


def test_a_seed_repeats_a_run():
    first, again, other = (sr.simulate(FIG3B, 5000, seed=seed) for seed in (1, 1, 2))
    assert first == again != other


def test_every_lineage_is_accounted_for():
    run = sr.simulate(E(G(1, 0.3, 0.9), G(1.2, 0.3, 0.9)), 5000, seed=1)
    assert min(run.extinct, run.persisted, run.capped) > 0
    assert run.extinct + run.persisted + run.capped + run.undecided == 5000


def test_the_cap_grows_until_its_bias_is_below_the_sampling_error():
    weak = rates(1, 0.95)
    small, grown = (sr.simulate(weak, 20_000, seed=1, cap=cap) for cap in (6, None))
    assert 0.05 + 10 * small.stderr < small.p_surv
    assert grown.p_surv == pytest.approx(0.05, abs=3 * grown.stderr)
    assert grown.cap_bias < 0.3 * grown.stderr < small.cap_bias


@pytest.mark.slow
def test_a_population_that_is_large_only_until_the_next_window_is_not_counted_as_surviving():
    with pytest.warns(RuntimeWarning, match="undecided"):
        run = sr.simulate(sr.on_off(rates(1, 3), 60), 20, seed=1, phase=60)
    assert (run.capped, run.undecided, run.bounds, run.stderr > 0.5) == (0, 20, (0, 1), True)


def test_trees_link_each_daughter_to_her_mothers_division():
    forest = sr.simulate_trees(FIG3B, 8, 50, seed=1)
    born = forest.parent >= 0
    mothers = forest.parent[born]
    assert (forest.birth[born] == forest.end[mothers]).all()
    assert set(forest.fate[mothers]) == {"divided"}
    assert set(np.bincount(mothers)) == {0, 2}
    assert (forest.end[forest.fate == "died"] % 3.6 < 1.8).all()


def test_the_mean_population_follows_the_rates():
    sizes = sr.simulate_trees(sr.on_off(rates(1, 1.5), 1), 3, 40_000, seed=1).population([3, 1, 2])
    assert sizes.mean(axis=0) == pytest.approx(np.exp([0, -0.5, 0.5]), rel=0.04)


def test_trees_too_large_for_memory_are_refused(monkeypatch):
    monkeypatch.setattr("survres.simulator.trees.MOST_CELLS", 1000)
    with pytest.raises(sr.InputError, match="Shorten the duration"):
        sr.simulate_trees(E(G(1, 0.1)), 100)


@pytest.mark.parametrize(
    ("environment", "cells", "sum_of_births"),
    [
        (E(G(1, 0.3, 0.9), L(1.2, 0.3, 0.9)), 1330, 3670.01751407),
        (E(G(1, 1), G(1.1, 1)), 1634, 4053.65847719),
    ],
)
def test_a_seed_gives_the_released_trees_in_a_constant_environment(
    environment, cells, sum_of_births
):
    forest = sr.simulate_trees(environment, 5, 100, 2, 0.2, 0.5)
    assert len(forest.birth) == cells
    assert forest.birth.sum() == pytest.approx(sum_of_births, rel=1e-8)  # as good as a law's table


def test_a_swarm_that_a_course_leaves_in_a_lethal_environment_does_not_reach_the_cap_by_luck():
    course = sr.Course(sr.on_off(E(G(1, 0.1)), 0.5), 11, rates(1, 1.2))
    assert sr.simulate(course, 100, seed=1).extinct == 100


def test_a_law_that_holds_in_a_window_and_after_the_course_acts_in_both():
    rest, drug = E(G(1, 1, 0)), E(G(1, 1, 0), G(4, 1))
    course = sr.Course(
        sr.Schedule([(1, drug), (2, rest), (1, E(rest.division, G(4, 1), 3))]), 2, drug
    )
    alive = sr.simulate_trees(course, 10, 20_000, seed=1).population([1, 3, 8, 10]).mean(axis=0)
    assert alive == pytest.approx(np.exp(-np.array([1, 1, 8, 10]) / 4), abs=0.012)


def test_a_schedule_has_one_type_called_cell():
    assert sr.simulate(FIG3B, 100, 1, type="cell") == sr.simulate(FIG3B, 100, 1)
    assert set(sr.simulate_trees(FIG3B, 5, 10, seed=1).type) == {"cell"}
    with pytest.raises(sr.InputError, match="unknown type 'dormant'"):
        sr.simulate(FIG3B, type="dormant")


def test_a_forest_can_be_made_without_types():
    columns = [0], [-1], [0.0], [2.0], ["died"]
    forest = Forest(3.0, *map(np.array, columns))
    assert forest.population([1, 3], counting="cell").tolist() == [[1, 0]]
