import numpy as np
import pytest

from survres.solver import driver
from survres.solver.batch import on_off


@pytest.fixture
def fast_paths(monkeypatch):
    """A function that gives the bits of the fast paths for each answer since its last call."""
    solve, taken = driver.solve_timelines, []

    def noted(*arguments):
        answers = solve(*arguments)
        taken.extend(answers["fast_paths"].ravel())
        return answers

    def since_the_last_call():
        found = np.array(taken, int)
        taken.clear()
        assert len(found)
        return found

    for module in (driver, on_off):
        monkeypatch.setattr(module, "solve_timelines", noted)
    return since_the_last_call
