"""Kills at an instant."""

import math

import numpy as np
import pytest

import survres as sr
from tests.simulator.test_populations import assert_estimate, founders

G, X, Kill, Instants = sr.Gamma, sr.Exponential, sr.Kill, sr.Instants
BIRTH, DEATH = 1.0, 0.3


def killed(chance, instants, *events):
    return sr.Model({"cell": [*events, Kill(chance)]}, {"beam": instants})


def survival_at_constant_rates(chance, instants, end, last):
    """1/p is linear between the kills. It is `last` at the time `end`."""
    inverse = 1 / last
    for time in [*instants[::-1], None]:
        decay = math.exp(-(BIRTH - DEATH) * (end - (time or 0)))
        inverse = decay * inverse + BIRTH * (1 - decay) / (BIRTH - DEATH)
        inverse, end = inverse / (1 if time is None else 1 - chance), time
    return 1 / inverse


@pytest.mark.parametrize("count", [3, None])
def test_kills_at_constant_rates_have_the_closed_form(count):
    beam = Instants([0, 0.5], every=2, count=count)
    model = killed(0.3, beam, sr.Division(X(BIRTH)), sr.Death(X(DEATH)))
    times = [2.0 * k + x for k in range(count or 100) for x in (0, 0.5)]
    run = sr.simulate(model, 20_000, seed=1)
    expected = survival_at_constant_rates(0.3, times, 200, 1 - DEATH / BIRTH)
    assert run.p_surv == pytest.approx(expected, abs=4 * run.stderr)
    counts = sr.simulate_counts(model, 2.5, 20_000, seed=1)
    assert_estimate(counts, "p_alive", survival_at_constant_rates(0.3, times[:3], 2.5, 1))
    assert_estimate(counts, "mean_cells", 0.7**3 * math.exp(2.5 * (BIRTH - DEATH)))


@pytest.mark.parametrize("count", [50, None])
@pytest.mark.parametrize("phase", [0, 0.3, 0.1 + 0.2, 0.7, 3 * 0.7 - 1e-12, 2.1 + 1e-12])
def test_a_start_at_an_instant_suffers_the_kill_and_a_count_at_one_does_not(phase, count):
    beam = Instants(every=0.1, count=count, start=-0.3)
    times = np.arange(4) * 0.1
    counts = sr.simulate_counts(killed(0.5, beam), times, 2000, seed=1, phase=phase)
    assert_estimate(counts, "mean_cells", [1, 0.5, 0.25, 0.125])
    forest = sr.simulate_trees(killed(0.5, beam), times[-1], 2000, seed=1, phase=phase)
    assert forest.population(times).mean(axis=0) == pytest.approx([1, 0.5, 0.25, 0.125], abs=0.04)
    assert (forest.killed == (forest.fate == "died")).all()


@pytest.mark.parametrize("age", [0.3, 0.1 + 0.2, 0.3 - 1e-12])
def test_a_kill_comes_before_a_fixed_age_and_spares_its_daughters(age):
    model = killed(0.5, Instants([0.3]), sr.Division(G(age, 0)))
    sizes = sr.simulate_trees(model, 0.4, 1000, seed=1).population([0.4])
    assert set(sizes.ravel()) == {0, 2}
    assert sizes.mean() == pytest.approx(1, abs=0.13)


def test_a_cell_that_switches_at_once_faces_a_kill_only_once():
    types = {"a": [Kill(0.5), sr.Switch(G(1, 20), "b")], "b": [Kill(0.5)]}
    run = sr.simulate(sr.Model(types, {"beam": Instants([0])}), 20_000, seed=1)
    assert run.p_surv == pytest.approx(0.5, abs=4 * run.stderr)


def test_no_lineage_is_safe_or_capped_before_the_last_kill():
    run = sr.simulate(killed(0.999, Instants([5]), sr.Division(X(1))), 5000, seed=1)
    mean = math.exp(5)  # of a geometric number of cells
    assert run.p_surv == pytest.approx(mean / (mean + 999), abs=4 * run.stderr)
    assert sr.simulate(killed(1, Instants([1000]), sr.Division(G(24, 0)))).p_surv == 0


def test_endless_kills_leave_no_persister():
    assert sr.simulate(killed(1e-9, Instants(every=1)), 100, seed=1).extinct == 100
    assert sr.simulate(killed(1, Instants(every=1, count=0)), 100, seed=1).persisted == 100


def test_the_untreated_past_has_no_kills():
    division = sr.Division(G(1, 0.1))
    assert founders(killed(0.9, Instants(every=0.3), division)) == founders(
        sr.Model({"cell": [division]})
    )
