"""Folds and profiles are taken where they may be, and give the values of a solver without them.

That solver is the one of version 0.1.0, at a tolerance of 1e-10.
"""

import numpy as np
import pytest

import survres as sr
from survres.evaluation.templates import PAPER
from survres.solver.driver import cells_of, tolerance_of
from survres.solver.kernels.base.records import FITTED, PERIODISED, SUMMED
from survres.solver.solution import prepare

G, L, E = sr.Gamma, sr.LogNormal, sr.Environment
PAST_A_DEATH_LAW = [
    (sr.on_off(E(G(1.8, 1), G(2, 1e-3, 0.99)), 0.2), 0.5922562960),
    (sr.on_off(E(G(2.94, 1, 0.99), G(2, 1e-3, 0.99)), 0.7), 0.4037315958),
    (sr.on_off(E(G(2.94, 1), G(2, 1e-3, 0.9)), 3.1), 0.4512123200),
    (sr.on_off(E(L(3, 0.7), G(1, 0, 0.8), 2), 0.3, 0.45), 0.0808940499),
    (
        sr.on_off(E(G(3, 2), L(1, 0.01, 0.6), 3), 0.5, 0.2, E(G(3, 2), G(0.7, 0.02, 0.3))),
        0.0614633840,
    ),
]
#: The windows differ for cells of any age, so no fold may be made.
WITH_TWO_DIVISION_LAWS = [
    (sr.on_off(E(G(3, 1), G(1, 1e-3, 0.7)), 0.4, 0.4, E(G(2, 1))), 0.4354990323),
    (sr.on_off(E(G(3, 1), G(1, 1e-3, 0.7)), 0.4, 0.4, E(G(3, 0.8))), 0.3770987872),
]
UNDER_STEADY_FACTORS = [
    (sr.on_off(E(G(1.8, 1e-3), G(1.75, 1e-3)), 0.9), 0.6164284497),
    (sr.on_off(E(G(1.8, 0.1), G(1.5, 1e-3)), 4), 0.0273922768),
    (sr.on_off(E(G(1.8, 0.1), G(1.7, 0.1), 1.5), 0.11), 0.0892526337),
    (sr.on_off(E(G(1.8, 1), G(2, 0)), 0.13), 0.5285494138),
    (sr.on_off(E(G(1.8, 3), L(0.8, 1e-2)), 2.2, 6), 0.3141111588),
]


@pytest.mark.parametrize("tol", [1e-6, 1e-9])
@pytest.mark.parametrize(
    ("schedule", "expected"), PAST_A_DEATH_LAW + WITH_TWO_DIVISION_LAWS + UNDER_STEADY_FACTORS
)
def test_the_error_covers_what_a_fast_path_changes(schedule, expected, tol):
    value, error = prepare(schedule, tol).survival_and_error()
    assert abs(value - expected) <= error + 2e-10
    assert error <= tol


@pytest.mark.parametrize(
    ("cases", "path", "is_taken"),
    [
        (PAST_A_DEATH_LAW, PERIODISED, True),
        (WITH_TWO_DIVISION_LAWS, PERIODISED, False),
        (WITH_TWO_DIVISION_LAWS[:1], SUMMED, True),
        (UNDER_STEADY_FACTORS, FITTED, True),
    ],
)
def test_those_cases_take_the_paths_that_are_meant_for_them(fast_paths, cases, path, is_taken):
    for schedule, _ in cases:
        sr.solve(schedule)
        assert bool(fast_paths()[-1] & path) == is_taken


@pytest.mark.parametrize("cv2_division", [1e-3, 0.1, 1])
def test_the_error_covers_the_gap_to_rows_that_are_too_fine_for_a_profile(fast_paths, cv2_division):
    random = np.random.default_rng(15)
    ranges = {"t_on": (0.1, 5), "mean_ratio": (0.5, 2), "dose": (0.5, 4), "age": (0.01, 3)}
    points = {name: np.exp(random.uniform(*np.log(ends), 300)) for name, ends in ranges.items()}
    points |= {"cv2_death": random.choice([0, 1e-3, 0.1], 300), "phase": random.uniform(0, 9, 300)}
    points |= {"mean_division": 1.8, "cv2_division": cv2_division}
    columns = {name: np.broadcast_to(x, 300).tolist() for name, x in points.items()}
    each = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]

    def on_its_own_mesh(point, tol):
        ancestor = cells_of(0, point["phase"], point["age"])
        return prepare(PAPER.build(point), tol)._solver.alone(ancestor, tolerance_of(tol, None))

    usual, usual_error = np.hstack([on_its_own_mesh(point, 1e-6) for point in each])
    assert (fast_paths() & FITTED > 0).mean() > 0.9
    fine, fine_error = np.hstack([on_its_own_mesh(point, 1e-10) for point in each])
    assert not (fast_paths() & FITTED).any()
    assert (abs(usual - fine) <= usual_error + fine_error).all()
