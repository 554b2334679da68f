"""A question that needs too much memory fails alone, and says why."""

import math

import numpy as np
import pytest

import survres as sr
from survres.solver import driver, hierarchy, marching, population
from survres.solver.batch.queries import QueryBatch
from survres.solver.growth import floquet
from tests.solver.questions import on_adaptive_meshes
from tests.specs.models import EXAMPLES

#: Its mean is exp(t), and it is alive with 1/(2 − exp(−t)).
BIRTH_AND_DEATH = sr.Environment(sr.Gamma(0.5, 1), sr.Gamma(1, 1))


def exhausted(*_):
    raise MemoryError


@pytest.mark.slow
def test_a_time_beyond_the_limit_is_refused_and_a_near_one_is_kept():
    model = sr.load_model(EXAMPLES / "dormancy.yaml", period=24, sleep=100)
    queries = QueryBatch(model, {"time": np.array([100.0, 20000.0])}, 2, 1e-6)
    expected = [sr.mean_cells(model, 100), math.nan]
    with on_adaptive_meshes():
        assert queries.mean_cells() == pytest.approx(expected, rel=1e-6, nan_ok=True)
    assert "limit on memory, which is 768 MB" in str(queries.reasons[1])


@pytest.mark.parametrize("cells", [{}, {"cells": np.ones(2)}], ids=["one cell", "a population"])
@pytest.mark.parametrize(
    ("output", "near"), [("mean_cells", math.e), ("p_alive", 1 / (2 - 1 / math.e))]
)
def test_memory_that_runs_out_costs_only_the_far_time(monkeypatch, output, near, cells):
    def within_memory(kernel):
        return lambda line, *rest: (exhausted if line.bounds[-1] > 20 else kernel)(line, *rest)

    monkeypatch.setattr(driver, "solve_timelines", within_memory(driver.solve_timelines))
    monkeypatch.setattr(hierarchy, "solve_on_level", within_memory(hierarchy.solve_on_level))
    monkeypatch.setattr(marching, "count_by_series", within_memory(marching.count_by_series))
    monkeypatch.setattr(marching, "count_by_cohorts", within_memory(marching.count_by_cohorts))
    queries = QueryBatch(BIRTH_AND_DEATH, {"time": np.array([1.0, 30.0])} | cells, 2, 1e-6)
    assert getattr(queries, output)() == pytest.approx([near, math.nan], rel=1e-6, nan_ok=True)
    assert "ran out of memory" in str(queries.reasons[1])
    with pytest.raises(sr.ConvergenceError, match="ran out of memory"):
        getattr(sr, output)(BIRTH_AND_DEATH, 30)


def test_memory_that_runs_out_in_a_growth_rate_or_a_population_is_a_refusal(monkeypatch):
    monkeypatch.setattr(floquet, "rate_of", exhausted)
    monkeypatch.setattr(population, "_ancestors", exhausted)
    schedule = sr.on_off(BIRTH_AND_DEATH, 1)
    with pytest.raises(sr.ConvergenceError, match="ran out of memory"):
        _ = sr.solve(schedule).growth_rate
    queries = QueryBatch(schedule, {}, 1, 1e-6)
    assert np.isnan(queries.log_eradication()).all()
    assert "ran out of memory" in str(queries.reasons[0])
