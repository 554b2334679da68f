"""The solver against the paper's iteration, the simulator, and itself at a tighter tolerance."""

import numpy as np
import pytest

import survres as sr
from survres.solver.solution import prepare
from tests.solver import stepping
from tests.solver.domain import random_point

G, L, E = sr.Gamma, sr.LogNormal, sr.Environment
SMOOTH = {
    "fig3b": sr.on_off(E(G(1.8, 1), G(2, 1e-3)), 1.8),
    "narrow division": sr.on_off(E(G(2, 1e-4), G(1.8, 0.01)), 1),
    "persistence": sr.on_off(E(G(1, 0.2, 0.9), G(0.8, 0.05, 0.8)), 0.7, 0.3),
    "three laws": sr.Schedule(
        [(0.5, E(L(1.5, 0.1), G(1, 0.2), 2)), (0.3, E(G(1, 0.1), G(4, 1))), (0.6, E(G(1, 0.3)))]
    ),
}
ROUGH = {
    "hazards infinite at birth": sr.on_off(E(G(1, 10), G(1.5, 6)), 0.8),
    "short windows": sr.on_off(E(G(1, 0.5), L(1.1, 2)), 0.01),
    "fixed death": sr.on_off(E(G(1, 0.3), G(0.9, 0)), 0.6, 0.5),
    "fixed death with one chance": sr.on_off(E(L(1, 0.3, 0.9), G(0.7, 0, 0.6), 2), 0.6),
    "fixed division": sr.on_off(E(G(1, 0), G(1.3, 0.2)), 0.37),
    "fixed division with one chance": sr.on_off(E(G(1, 0, 0.8), G(1.2, 0.4, 0.7)), 0.75),
    "fixed division under the drug only": sr.on_off(E(G(1.5, 0), G(1.2, 0.3)), 1, off=E(G(1, 0.2))),
    "two fixed divisions": sr.on_off(E(G(1.5, 0), G(1.6, 0.3)), 0.8, off=E(G(1.1, 0))),
    "a hundred segments": sr.Schedule(
        [(0.05, E(G(1, 0.2), G(1, 0.1), round(4 + 4 * np.sin(k / 16)) / 4)) for k in range(100)]
    ),
    "a course": sr.Course(sr.on_off(E(G(1, 0.2), G(0.7, 0.1)), 1.5, 1), 3, E(G(1, 0.2), G(3, 1))),
}


@pytest.mark.parametrize("name", SMOOTH)
def test_the_solver_agrees_with_the_papers_iteration(name):
    reference = stepping.extrapolated(SMOOTH[name], 0.002)
    assert sr.solve(SMOOTH[name], tol=1e-8).p_surv == pytest.approx(reference, abs=1e-7)


def test_the_papers_iteration_is_of_second_order():
    values = [stepping.survival(SMOOTH["persistence"], step) for step in (0.02, 0.01, 0.005)]
    assert (values[0] - values[1]) / (values[1] - values[2]) == pytest.approx(4, rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("name", [*SMOOTH, *ROUGH])
@pytest.mark.parametrize("ancestor", [{}, {"age": 0.6, "phase": 0.9}], ids=["newborn", "older"])
def test_the_solver_agrees_with_the_simulator(name, ancestor):
    treatment = (SMOOTH | ROUGH)[name]
    run = sr.simulate(treatment, 10_000, seed=7, **ancestor)
    assert run.undecided == 0
    solved = sr.solve(treatment).survival(**ancestor)
    assert solved == pytest.approx(run.p_surv, abs=4 * run.stderr + 2e-4)


def test_eradication_agrees_with_simulated_cells_of_the_stable_ages():
    rest = E(G(1, 0.1))
    course = sr.Course(sr.on_off(E(G(1.4, 0.1), G(0.7, 0.2)), 1.5, 0.5, rest), 2, rest)
    grown = sr.simulate_trees(rest, 13, lineages=10, seed=1)
    ages = np.sort(13 - grown.birth[grown.end > 13])
    picked = ages[np.linspace(0, len(ages), 401)[1::2].astype(int)]
    mean = np.mean([sr.simulate(course, 500, seed=k, age=x).p_surv for k, x in enumerate(picked)])
    assert 1 - sr.solve(course).eradication(5) ** (1 / 5) == pytest.approx(mean, abs=3e-3)


def test_finite_times_and_generations_agree_with_simulated_trees():
    schedule, lineages = SMOOTH["persistence"], 40_000
    forest = sr.simulate_trees(schedule, 4, lineages, seed=3, age=0.2, phase=0.5)
    alive = (forest.population([1, 4]) > 0).mean(axis=0)
    assert sr.p_alive(schedule, [1, 4], age=0.2, phase=0.5) == pytest.approx(alive, abs=0.01)
    forest = sr.simulate_trees(schedule, 6, lineages, seed=4)
    early = (forest.parent < lineages) & (forest.fate == "persists")
    second = (forest.parent >= 0) & (forest.parent < lineages) & (forest.fate == "divided")
    share = len(set(forest.lineage[early | second])) / lineages
    assert sr.p_generations(schedule, 2) == pytest.approx(share, abs=0.01)
    assert sr.p_generations(schedule, 300) == pytest.approx(sr.solve(schedule).p_surv, abs=2e-6)


def test_the_error_covers_the_distance_to_a_tighter_solve():
    """The first points of the audit in tests/benchmarks/accuracy.py that have two segments."""
    points = [x for x in map(random_point, range(100)) if len(x.schedule.segments) == 2]
    uncovered = 0
    for schedule, age, phase, _ in points:
        value, error = prepare(schedule, 1e-5).survival_and_error(age, phase)
        tight = prepare(schedule, 1e-8).survival(age, phase)
        assert 0 <= value <= 1
        assert abs(value - tight) <= 1e-5
        uncovered += abs(value - tight) > error + 1e-8
    assert uncovered <= 1


@pytest.mark.parametrize(
    "schedule",
    [
        sr.on_off(E(G(1, 8e-4), G(0.142, 8.4)), 52.1),
        sr.on_off(E(G(1, 3e-3), G(0.104, 0.054)), 97, 2.23),
        sr.on_off(E(L(1, 2.4e-3), G(0.338, 7.6e-4)), 1.16, 67.1),
    ],
)
def test_windows_that_kill_far_more_than_can_regrow_give_zero(schedule):
    assert sr.solve(schedule).survival(phase=[0, 0.7 * schedule.period]).tolist() == [0, 0]


def test_a_layer_after_a_boundary_is_found_behind_a_cusp_before_it():
    drug = E(G(1, 0.0437), G(0.14076, 1.74e-4, 0.378))
    schedule = sr.on_off(drug, 0.067, off=E(G(1.65, 1.61)))
    loose, tight = (sr.solve(schedule, tol).survival(phase=0.0117) for tol in (1e-8, 1e-10))
    assert loose == pytest.approx(tight, abs=1e-8)


def test_rounding_never_lifts_a_probability_above_one():
    schedule = sr.on_off(E(G(1, 0), L(7.0898, 0.05417)), 0.133017, 0.041485)
    assert (sr.solve(schedule).survival(age=np.linspace(0, 1, 9)) <= 1).all()


@pytest.mark.parametrize("law", [G(1, 1e-12), G(1, 500)])
def test_a_law_beyond_floating_point_is_refused(law):
    for method in (sr.solve, sr.simulate):
        with pytest.raises(sr.ConvergenceError, match="cv2"):
            method(sr.on_off(E(G(1, 1), law), 1))
