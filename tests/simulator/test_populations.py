"""Simulations that start from a population, against closed forms, stages and the solver."""

import math

import numpy as np
import pytest
from scipy import stats

import survres as sr
from survres.simulator.founders import Start, strata
from survres.simulator.rules import rulebook
from tests.solver.stages import Stages, exact

G, X, E = sr.Gamma, sr.Exponential, sr.Environment
Division, Death, Switch = sr.Division, sr.Death, sr.Switch
SIGMAS = 4  # of some 100 comparisons, one would fail by chance for one seed in 150
KILLS = {"e0": 0, "emax": 3, "ec50": 1}
STAGES = {
    "types": {
        "active": [
            {"event": "division", "mean": 1, "cv2": 0.25, "mutation": {"resistant": 1e-5}},
            {"event": "death", "mean": 2, "cv2": 1, "response": KILLS},
            {"event": "switch", "mean": 4, "cv2": 1, "to": "dormant"},
        ],
        "dormant": [
            {"event": "switch", "mean": 2, "cv2": 0.5, "to": "active"},
            {"event": "death", "mean": 5, "cv2": 1},
        ],
        "resistant": [
            {"event": "division", "mean": 2, "cv2": 0.2},
            {"event": "death", "mean": 3, "cv2": 0.5},
        ],
    },
    "drugs": {"drug": {"kind": "pulses", "t_on": 2, "t_off": 0.5, "level": 2, "count": 3}},
}
MIXED = STAGES | {"mix": {"active": 0.7, "dormant": 0.1, "resistant": 0.2}}
STARTS = [(STAGES, {}), (MIXED, {"phase": 1.5}), (MIXED, {"type": "dormant"})]


def assert_estimate(counts, name, expected):
    errors = getattr(counts, f"{name}_stderr")
    assert (abs(getattr(counts, name) - expected) <= SIGMAS * errors + 1e-9).all()


def birth_and_death(b, d, times):
    """Kendall's chance of extinction, mean and variance for one cell."""
    mean = np.exp((b - d) * np.asarray(times))
    return d * (mean - 1) / (b * mean - d), mean, (b + d) / (b - d) * mean * (mean - 1)


def founders(model, type=None):
    """The share and the mean age of each type."""
    found = {}
    for share, rows in strata(model, rulebook(model), Start.checked(model, 0, 0, type, 1)):
        middles = (rows["youngest"] + rows["oldest"]) / 2
        found[int(rows["type"][0])] = share, middles @ np.diff(rows["chance"], prepend=0)
    return found


@pytest.mark.parametrize("cells", [None, 3, 1e12])
def test_counts_have_the_birth_and_death_processs_mean_and_variance(cells):
    times, many = [[2, 0], [0.5, 2]], cells or 1
    extinct, mean, variance = birth_and_death(1, 1.5, times)
    counts = sr.simulate_counts(E(X(1), X(1.5)), times, 40_000, seed=1, cells=cells)
    assert_estimate(counts, "p_alive", 1 - extinct**many)
    assert_estimate(counts, "mean_cells", many * mean)
    assert_estimate(counts, "variance_cells", many * variance)
    assert counts.mean_cells_stderr == pytest.approx(many * np.sqrt(variance / 40_000), rel=0.05)


def test_the_standard_errors_are_the_scatter_between_seeds():
    types = {"a": [Division(X(1)), Death(X(1.5))], "b": [Death(X(1))]}
    model = sr.Model(types, mix={"a": 0.8, "b": 0.2})
    runs = [sr.simulate_counts(model, 1, 600, seed, cells=2) for seed in range(150)]
    for name in ("p_alive", "mean_cells", "variance_cells"):
        values, errors = (
            np.array([getattr(x, name + end) for x in runs]) for end in ("", "_stderr")
        )
        assert values.std() == pytest.approx(np.sqrt(np.mean(errors**2)), rel=0.2)


def test_the_variance_includes_that_between_the_founders_types():
    model = sr.Model({"a": [], "b": [Death(X(100))]}, mix={"a": 0.3, "b": 0.7})
    counts = sr.simulate_counts(model, 2, 100, seed=1, cells=50)
    assert (counts.mean_cells, counts.variance_cells) == pytest.approx((15, 50 * 0.3 * 0.7))


def test_a_type_too_rare_for_a_plain_sample_is_seen():
    types = {"common": [Death(X(50))], "rare": [Death(X(1))]}
    model = sr.Model(types, mix={"common": 1 - 1e-9, "rare": 1e-9})
    counts = sr.simulate_counts(model, 1, 10_000, seed=1, cells=1e9)
    assert counts.mean_cells == pytest.approx(1 / math.e, rel=0.1)


def test_a_sample_without_a_survivor_says_that_it_knows_nothing_of_a_large_population():
    counts = sr.simulate_counts(E(X(0), X(1)), 20, 1000, seed=1, cells=1e9)
    assert (counts.p_alive, counts.p_alive_stderr) == pytest.approx((0, 0.5))


def test_an_event_at_a_time_that_is_asked_has_not_yet_happened():
    counts = sr.simulate_counts(E(G(0.1, 0)), [0, 0.1, 0.3, 0.31], 2, phase=0.7)
    assert (counts.mean_cells.tolist(), counts.variance_cells.max()) == ([1, 1, 4, 8], 0)


def test_cells_that_divide_at_a_fixed_age_have_the_density_of_ages_that_halves():
    forest = sr.simulate_trees(E(G(24, 0)), 0, 4, seed=1, cells=5000)
    assert forest.population([0]).tolist() == [[5000]] * 4
    assert stats.kstest(24 - forest.end, lambda age: 2 - 2 ** (1 - age / 24)).pvalue > 1e-3


@pytest.mark.parametrize("cv2", [1e-6, 0.05, 0.5, 20])
def test_the_mean_age_is_that_of_the_euler_lotka_equation(cv2):
    # With 2·(1 + r·cv2)^(−1/cv2) = 1, the mean age is 1/r less the mothers' mean age at division.
    rate = math.expm1(cv2 * math.log(2)) / cv2
    assert founders(E(G(1, cv2)))[0][1] == pytest.approx(1 / rate - 2**-cv2, rel=2e-5)


@pytest.mark.parametrize("death", [0.1, 3])
def test_the_types_have_the_shares_of_the_stages_in_a_growing_or_shrinking_population(death):
    active = [*STAGES["types"]["active"], {"event": "death", "mean": 1 / death, "cv2": 1}]
    text = STAGES | {"types": STAGES["types"] | {"active": active}}
    stages, found = Stages(text), founders(sr.load_model(text))
    expected = [stages.population() @ stages.counted([name]) for name in ("active", "dormant")]
    assert [found[type][0] for type in sorted(found)] == pytest.approx(expected, rel=2e-5)


@pytest.mark.parametrize("counting", [None, ["dormant", "resistant"]])
@pytest.mark.parametrize(("text", "start"), STARTS)
def test_counts_agree_with_the_equations_for_stages(text, start, counting):
    question = start | {"cells": 4, "counting": counting}
    counts = sr.simulate_counts(sr.load_model(text), [0.7, 3], 30_000, seed=1, **question)
    for name in ("p_alive", "mean_cells"):
        assert_estimate(counts, name, [exact(text, name, x, **question) for x in (0.7, 3)])


@pytest.mark.parametrize(("text", "start"), STARTS)
def test_relapse_agrees_with_the_equations_for_stages(text, start):
    run = sr.simulate(sr.load_model(text), 3000, seed=1, cells=4, **start)
    assert run.p_surv == pytest.approx(
        exact(text, "p_relapse", cells=4, **start), abs=SIGMAS * run.stderr
    )


def test_whole_populations_scatter_as_their_single_cells_predict():
    model = sr.load_model(MIXED)
    sizes = sr.simulate_trees(model, 2, 5000, seed=1, cells=10).population([2]).ravel()
    counts = sr.simulate_counts(model, 2, seed=2, cells=10)
    assert sizes.mean() == pytest.approx(counts.mean_cells, abs=SIGMAS * stats.sem(sizes))
    assert sizes.var() == pytest.approx(counts.variance_cells, rel=0.1)


MEDIUM, DRUG = E(G(24, 0.05)), E(G(30, 0.1), G(22, 0.03))


@pytest.mark.parametrize("untreated", [None, E(sr.LogNormal(12, 0.3), G(30, 0.2), dose=2)])
def test_a_courses_eradication_agrees_with_the_solver(untreated):
    course = sr.Course(sr.on_off(DRUG, 48, 24, off=MEDIUM), 2, MEDIUM)
    run = sr.simulate(course, 5000, seed=1, phase=3, cells=30, untreated=untreated)
    solved = sr.solve(course).eradication(30, untreated, phase=3)
    assert 1 - run.p_surv == pytest.approx(solved, abs=SIGMAS * run.stderr)


@pytest.mark.parametrize(
    "types",
    [
        {"a": [Death(G(1, 0, 0.3)), Division(G(1, 0, 0.9)), Switch(G(1, 0), "b")], "b": []},
        {"a": [Switch(G(1, 0.2), "b")], "b": [Switch(sr.LogNormal(2, 0.3), "a")]},
        {"a": [Division(G(2, 0.1)), Switch(X(0.1), "b")], "b": [Division(G(1, 0.3))]},
        {"b": [Division(G(1, 0.01)), Switch(G(25, 0.02), "a")], "a": [Switch(G(80, 0), "b")]},
    ],
    ids=[
        "tied fixed ages",
        "no growth",
        "a faster descendant",
        "a type that is hardly ever entered",
    ],
)
def test_unusual_populations_have_the_solvers_counts(types):
    model = sr.Model(types)
    counts = sr.simulate_counts(model, [0, 0.6], 20_000, seed=1, cells=1, counting="b")
    solved = sr.mean_cells(model, [0, 0.6], cells=1, counting="b")
    assert counts.mean_cells[0] == pytest.approx(solved[0], rel=2e-5)
    assert counts.mean_cells[1] == pytest.approx(
        solved[1], abs=SIGMAS * counts.mean_cells_stderr[1]
    )


def test_types_that_are_seldom_entered_but_shrink_most_slowly_come_to_dominate():
    # b has the rate −0.5, and a alone −1. In the limit, b's one switch in a unit of time holds 2 a.
    a = [Division(X(1)), Death(X(2)), Switch(X(1e-30), "b")]
    b = [Division(X(1)), Death(X(0.5)), Switch(X(1), "a")]
    found = founders(sr.Model({"a": a, "b": b}))
    assert (found[0][0], found[1][0]) == pytest.approx((2 / 3, 1 / 3))


def test_a_large_population_is_quick_where_lineages_often_survive():
    assert sr.simulate(E(X(1), X(0.5)), 100, seed=1, cells=1e12).p_surv == 1


def test_one_of_many_declining_lineages_does_not_reach_the_cap_by_luck():
    declining = E(X(1), X(1.2))
    lucky = sr.simulate(declining, 20, seed=1, cells=2000, cap=10)
    assert (lucky.p_surv, lucky.cap_bias) == (1, 1)
    assert sr.simulate(declining, 20, seed=1, cells=2000).extinct == 20


def test_what_would_take_too_long_is_refused_with_a_remedy():
    with pytest.raises(sr.InputError, match="Leave the rest to a formula: cells=1"):
        sr.simulate(E(X(1), X(2)), cells=1e12)
    with pytest.raises(sr.InputError, match=r"Set lineages to [\d,]+ or less"):
        sr.simulate(E(X(1), X(2)), cells=1e4)
    with pytest.raises(sr.InputError, match="use simulate_counts"):
        sr.simulate_trees(MEDIUM, 1, cells=1e12)
    with pytest.raises(sr.InputError, match="earlier time, or for at most"):
        sr.simulate_counts(E(G(1, 0)), 14)


TWINS = {x: [Division(G(1, 0.1))] for x in "bc"}


@pytest.mark.parametrize(
    ("treatment", "question", "words"),
    [
        (DRUG, {"age": 1}, "Leave out age or cells"),
        (DRUG, {"cells": 0.5}, "cells must be a whole number"),
        (sr.load_model(STAGES), {"cells": 1000}, "Who is there at the start"),
        (sr.Model({"a": [Death(G(1, 0.1))]}), {}, "no growth rate"),
        (
            sr.Model({"a": [Division(sr.LogNormal(2, 1)), Death(sr.LogNormal(1, 1))]}),
            {},
            "no growth rate",
        ),
        (E(sr.LogNormal(1, 0.1, 0.3)), {}, "no growth rate"),
        (E(G(1, 0.1, 0.3)), {}, "oldest cells come to dominate"),
        (sr.Model({"a": [Switch(X(1), x) for x in "bc"], **TWINS}), {}, "grow equally fast"),
    ],
)
@pytest.mark.parametrize("ask", [sr.mean_cells, sr.simulate_counts, sr.simulate_trees, sr.simulate])
def test_a_population_is_refused_as_the_solver_refuses_it(ask, treatment, question, words):
    with pytest.raises(sr.InputError, match=words):
        ask(treatment, 2, **{"cells": 10} | question)


def test_untreated_needs_cells_and_a_variance_needs_two_lineages():
    with pytest.raises(sr.InputError, match="Give its size as cells"):
        sr.simulate(DRUG, untreated=MEDIUM)
    with pytest.raises(sr.InputError, match="at least 2 lineages"):
        sr.simulate_counts(DRUG, 1, lineages=1)
