"""Each compiled entry point against the plain version of the same algorithm."""

from dataclasses import replace

import numba
import numpy as np
import pytest

import survres as sr
from survres.solver import driver
from survres.solver.kernels.assembly.matrix import assemble
from survres.solver.kernels.assembly.row_buffer import new_row
from survres.solver.kernels.base.records import FINE
from survres.solver.kernels.error.mesh import on_edges
from survres.solver.kernels.single_rows import lives
from survres.solver.problem import timeline
from survres.solver.subjects import process_of
from tests.solver.kernels import plain

pytestmark = pytest.mark.slow

PERIOD = 1.3
KILLS, SLOWS = sr.Hill(0, 1.5, 1, 2), sr.Hill(1, 0.3, 0.8)
DIVISION, DEATH = sr.Division(sr.Gamma(1, 0.1)), sr.Death(sr.Gamma(0.9, 0.2), KILLS)
DOSES = {"drug": sr.Doses(2, PERIOD, 0.4)}
MODELS = {
    "dormancy": sr.Model(
        {
            "A": [DIVISION, DEATH, sr.Switch(sr.Exponential(0.3), "B")],
            "B": [sr.Switch(sr.LogNormal(0.8, 0.1), "A", SLOWS)],
        },
        DOSES,
    ),
    "rare resistance": sr.Model(
        {
            "A": [replace(DIVISION, mutation={"B": 1e-12}), DEATH, sr.Death(sr.Exponential(0.7))],
            "B": [sr.Division(sr.Gamma(1.2, 0.25), response=SLOWS), sr.Death(sr.Exponential(0.1))],
        },
        DOSES,
    ),
    "a phase without memory": sr.Model(
        {
            "A": [sr.Switch(sr.Exponential(4), "B", SLOWS), sr.Death(sr.Exponential(0.5), KILLS)],
            "B": [sr.Division(sr.Gamma(0.7, 0.1), to="A")],
        },
        DOSES,
    ),
    "paces and a kill": sr.Model(
        {
            "A": [
                sr.Division(sr.LogNormal(0.6, 0.1), pace=SLOWS, response=sr.Hill(1, 2, 1)),
                sr.Death(sr.Gamma(0.7, 0.3, 0.8), pace=KILLS),
                sr.Kill(0.2),
            ]
        },
        DOSES | {"beam": sr.Instants(every=PERIOD)},
    ),
    "persisters": sr.Model(
        {"A": [sr.Division(sr.Gamma(1, 0.1, 0.9)), sr.Death(sr.Gamma(0.5, 0.2, 0.8), KILLS)]}, DOSES
    ),
}
EVERY_MODEL = pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)


def periodic(model, panels=3):
    return plain.Equation(model, np.linspace(0, PERIOD, panels + 1), repeats=True, piece=0.1)


@EVERY_MODEL
def test_survival(model):
    expected = plain.answer(periodic(model), "A", 0.4, 0.2, rtol=1e-6)
    assert sr.solve(model, 1e-9, 1e-9).survival(0.2, 0.4) == pytest.approx(expected, 1e-7, 0)


@EVERY_MODEL
@pytest.mark.parametrize("question", [sr.p_alive, sr.mean_cells])
def test_a_count_of_the_last_type(model, question):
    counting = tuple(model.types)[-1:]
    edges = np.union1d(np.linspace(0.4, 2.4, 4), [PERIOD])
    equation = plain.Equation(model, edges, False, counting, question is sr.mean_cells, piece=0.1)
    expected = plain.answer(equation, "A", 0.4, 0.2, rtol=1e-6)
    found = question(model, 2.0, age=0.2, phase=0.4, counting=counting, rtol=1e-9)
    assert found == pytest.approx(expected, 1e-7, 0)


@pytest.mark.parametrize("name", ["dormancy", "a phase without memory", "paces and a kill"])
def test_the_growth_rate(name):
    expected = plain.growth_rate(periodic(MODELS[name], 5), 0, 1)
    assert sr.solve(MODELS[name], 1e-8).growth_rate == pytest.approx(expected, abs=1e-7)


def test_a_few_generations():
    death, pulses = sr.Death(DEATH.law, sr.Linear(0, 1)), sr.Pulses(PERIOD / 2, PERIOD / 2)
    equation = periodic(sr.Model({"A": [DIVISION, death]}, {"drug": pulses}), 8)
    schedule = sr.on_off(sr.Environment(DIVISION.law, DEATH.law), PERIOD / 2)
    expected = plain.after_generations(equation, "A", 0.4, 0.2, 4)
    assert sr.p_generations(schedule, 4, 1e-9, 0.2, 0.4) == pytest.approx(expected, abs=1e-8)


def posed(model):
    process = process_of(model)
    return timeline.for_ever(process, timeline.Scope(restarts=False), FINE)


def test_the_chance_that_nothing_ever_happens():
    model, times, ages = MODELS["persisters"], [0, 0.3, 1.1], [0, 0.5, 2]
    found = lives(posed(model).line, driver.cells_of(0, times, ages), 0.0, 1, -600.0)[0]["alone"]
    expected = [plain.row(periodic(model), "A", *cell)[0] for cell in zip(times, ages, strict=True)]
    assert found[:, 0] == pytest.approx(expected, rel=1e-10)


@numba.njit
def compiled_matrix(line, edges):
    return assemble(line, on_edges(line, edges), new_row(line, len(edges) - 1, 0.0, 0.0))


def test_every_entry_of_the_matrix():
    model = MODELS["dormancy"]
    problem = posed(model)
    names = [list(model.types)[type] for type in problem.places]
    model = sr.Model({name: model.types[name] for name in names}, model.drugs)
    edges = np.union1d(problem.line.bounds, [0.2, 0.9])
    matrix = compiled_matrix(problem.line, edges)
    expected = plain.assemble(replace(periodic(model), edges=edges, piece=0.05))[1]
    found = np.zeros((len(matrix.starts) - 1, 8, expected.shape[1] // 8, 8))
    for index, (first, end) in enumerate(zip(matrix.starts, matrix.starts[1:], strict=False)):
        for block in range(first, end):
            found[index, :, matrix.columns[block]] = matrix.blocks.reshape(-1, 8, 8)[block].T
    assert found.reshape(expected.shape) == pytest.approx(expected, abs=1e-10)
