"""What follows a table's last row, against the equations of a birth-death process."""

import math
from itertools import pairwise

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import survres as sr

TIMES, LEVELS = [0, 0.5, 1, 2, 4, 8, 12, 24], [0, 10.43, 15, 17.33, 15.93, 12.08, 9.13, 3.94]
BIRTH, DEATH, EC50 = 0.03, 0.1, 5.0


def model(half_life, start=0.0):
    death = sr.Death(sr.Exponential(DEATH), response=sr.Hill(e0=0, emax=1, ec50=EC50))
    table = sr.LevelTable(TIMES, LEVELS, start=start, half_life=half_life)
    return sr.Model({"cell": [sr.Division(sr.Exponential(BIRTH)), death]}, {"drug": table})


def kendall(half_life, start, until):
    """The chance that a cell is left, and the mean number of cells (Kendall 1948)."""

    def slopes(time, state):
        level = np.interp(time - start, TIMES, LEVELS)
        level *= 0.5 ** (max(time - start - TIMES[-1], 0) / half_life)
        death = DEATH * level / (level + EC50)
        return [death - BIRTH, death * math.exp(state[0])]

    state, edges = [0, 0], np.unique(np.clip([0, *np.add(TIMES, start), until], 0, until))
    for span in pairwise(edges):
        state = solve_ivp(slopes, span, state, "DOP853", rtol=1e-12, atol=1e-13).y[:, -1]
    return 1 / (1 + state[1]), math.exp(-state[0])


@pytest.mark.parametrize(("half_life", "start"), [(9.902, 0), (0.01, 5), (30, -30)])
def test_a_decaying_tail_gives_the_survival_and_the_numbers_of_the_equations(half_life, start):
    solution = sr.solve(cells := model(half_life, start), tol=1e-9)
    assert solution.p_surv == pytest.approx(kendall(half_life, start, 2000)[0], abs=1e-8)
    assert solution.growth_rate == pytest.approx(BIRTH)
    alive, mean = kendall(half_life, start, 60)
    assert sr.p_alive(cells, times=60, tol=1e-9) == pytest.approx(alive, abs=1e-8)
    assert sr.mean_cells(cells, times=60, tol=1e-9) == pytest.approx(mean, rel=1e-7)


def test_the_simulator_follows_the_tail():
    found = sr.simulate(model(9.902), lineages=40_000, seed=1)
    assert found.p_surv == pytest.approx(kendall(9.902, 0, 2000)[0], abs=0.008)  # 4 errors


def test_only_a_table_that_ends_above_0_and_does_not_hold_has_an_unknown_future():
    assert sr.LevelTable([0, 4], [0, 1], start=2, hold=False).known_until == 6
    for keys in ({}, {"hold": True}, {"hold": False, "half_life": 1}, {"repeat": True}):
        assert sr.LevelTable([0, 4], [0, 1], **keys).known_until == math.inf
    assert sr.LevelTable([0, 4], [1, 0], hold=False).known_until == math.inf


@pytest.mark.parametrize("keys", [{"repeat": True}, {"hold": True}])
def test_a_table_has_one_ending(keys):
    with pytest.raises(sr.InputError, match="both say what follows"):
        sr.LevelTable([0, 4], [0, 1], half_life=2, **keys)
