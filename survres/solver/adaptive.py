"""The phase equation solved to a tolerance: assemble, solve, estimate the error, refine."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from survres.model.jit import inner, kernel, leaf
from survres.model.laws import Floats
from survres.solver.estimates import mark_costly, mark_rough, measure, weigh
from survres.solver.krylov import Krylov, gmres, new_krylov
from survres.solver.lanes import load, magnitude, store, total
from survres.solver.life import Mesh, Row, log_age, new_row, tabulated
from survres.solver.matrix import (
    Linear,
    Matrix,
    assemble,
    invert,
    new_linear,
    source_term,
    sweep_forward,
)
from survres.solver.mesh import find_jumps, first_mesh, refine
from survres.solver.newton import EXTINCT, FAILED, SMALLEST, largest_root, total_progeny
from survres.solver.rows import weights
from survres.solver.tables import HAZARD
from survres.solver.timeline import DIVISION, PERIODIC, Timeline

DEEPEST = 620.0  # the logarithm of the widest range of p that floating point can follow


class Goals(NamedTuple):
    """An error below tol·max(p, floor). Values down to `depth` times the largest may matter."""

    tol: float
    floor: float
    depth: float
    immigration: float


class State(NamedTuple):
    """The arrays for one mesh. `vectors` holds p, g(p) and two rows of room."""

    system: Linear
    space: Krylov
    vectors: Floats
    misfits: Floats
    errors: Floats
    parts: NDArray[np.int64]


@inner
def new_state(matrix: Matrix) -> State:
    """Room to solve with this matrix."""
    size, panels = len(matrix.source), len(matrix.source) // 8
    arrays = np.empty((4, size)), np.empty((3, panels)), np.empty(panels)
    return State(new_linear(matrix), new_krylov(size), *arrays, np.empty(panels, np.int64))


@leaf
def log_gain(line: Timeline) -> float:
    """The log of the most that division can multiply a small p by, along the whole timeline."""
    gain = math.log(2.0)
    for segment in range(len(line.bounds) - 1):
        length = line.bounds[segment + 1] - line.bounds[segment]
        gain += line.laws[line.kinds[segment], DIVISION].rate * length
    return gain


@leaf
def ancestor_row(
    line: Timeline, mesh: Mesh, row: Row, time: float, age: float, vector: Floats
) -> float:
    """Put an ancestor's weights on the nodes into `vector`, and return its source term."""
    source = source_term(line, mesh, row, time, age)
    for index in range(len(vector)):
        vector[index] = 0.0
    for index in range(row.tally[0].touched):
        if 8 * row.touched[index] < len(vector):
            store(vector, 8 * row.touched[index], weights(row, row.touched[index]))
    return source


@leaf
def _rounding(line: Timeline, row: Row, age: float) -> float:
    """The relative error from subtracting cumulative hazards as large as those at `age`."""
    most = 0.0
    for kind in range(len(line.laws) if age > 0 else 0):
        hazard = tabulated(line, row, kind, DIVISION, HAZARD, log_age(age))
        hazard += line.laws[kind, 1].dose * tabulated(line, row, kind, 1, HAZARD, log_age(age))
        most = max(most, hazard) if hazard == hazard else math.inf
    return 4e-14 * most


@leaf
def _sensitivity(state: State) -> tuple[float, float, float]:
    """For the weights in vectors[2]: their sum with g, its error from the mesh, and its exposure.

    The exposure is what a relative error of 1 in every row would add to the sum.
    """
    system, space, vectors, misfits, errors, _ = state
    p, g, direct, wrapped = vectors[0], vectors[1], vectors[2], vectors[3]
    residual = gmres(system, space, wrapped, direct, True, 1e-2)
    sweep_forward(system, wrapped, direct, 1.0)
    value, exposure = 0.0, 0.0
    for at in range(0, len(p), 8):
        value += total(load(direct, at) * load(g, at))
        exposure += total(magnitude(load(system.spare, at) * load(system.slopes, at) * load(p, at)))
    error = weigh(misfits, system.spare, errors)
    return value, error if residual < 0.5 else math.inf, exposure


@leaf
def _extinction_doubt(state: State) -> float:
    """The mesh's error in the largest progeny, over the 5% that could hide a surviving root."""
    g, direct, top = state.vectors[1], state.vectors[2], 0
    for index in range(len(g)):
        direct[index] = 0.0
        top = index if abs(g[index]) > abs(g[top]) else top
    for index in range(top - top % 8, top - top % 8 + 8):
        direct[index] = 20 / (8 * abs(g[top]) + SMALLEST)
    return _sensitivity(state)[1]


@leaf
def _answer(
    line: Timeline, mesh: Mesh, row: Row, state: State, goals: Goals, time: float, age: float
) -> tuple[float, float]:
    """One ancestor's survival and error. The error is NaN if panels were marked for cutting."""
    row.tally[0].work = 0
    source = ancestor_row(line, mesh, row, time, age, state.vectors[2])
    value, error, exposure = _sensitivity(state)
    value += source
    size = max(value, 1e-300)
    for scale in state.system.scales:
        size = max(size, scale * goals.depth)
    goal = min(0.5 * goals.tol * max(value, goals.floor), 1e-3 * size)
    if not error <= max(goal, 1e-14 * exposure):
        mark_costly(line, mesh, state.errors, goal, state.parts)
        return value, math.nan
    error += 2 * line.accuracy * (exposure + value + goals.depth * goals.floor)
    return min(max(value, 0.0), 1.0), error + _rounding(line, row, age) * value


@leaf
def _settle(
    line: Timeline, mesh: Mesh, jumps: Floats, state: State, goals: Goals
) -> tuple[int, float]:
    """Solve on one mesh, as `largest_root` does. FAILED means that panels were marked."""
    system, periodic = state.system, line.ending == PERIODIC
    limits = (0.01 * goals.tol, 0.01 * goals.tol * goals.floor, goals.depth)
    outcome, left = largest_root(system, state.space, state.vectors, limits, periodic)
    if outcome == EXTINCT:
        total_progeny(system, state.space, state.vectors, limits[1], goals.depth)
    measure(line, mesh, jumps, state.vectors[1], state.misfits)
    if mark_rough(line, mesh, state.misfits, system.scales, 0.02, state.parts):
        return FAILED, 0.0
    for panel in range(len(state.parts)):
        invert(system.matrix, system.slopes, system.inverses, panel)
        state.parts[panel] = 2
    if outcome == EXTINCT and not _extinction_doubt(state) < 1:
        mark_costly(line, mesh, state.errors, 1.0, state.parts)
        return FAILED, 0.0
    return outcome, left


@inner
def _solve(line: Timeline, times: Floats, ages: Floats, goals: Goals, out: Floats) -> None:
    """Survival and its error for each ancestor, into the rows of `out`. A failure has error ∞."""
    for index in range(len(times)):
        out[0, index], out[1, index] = math.nan, math.inf
    jumps = find_jumps(line)
    mesh, done, work = first_mesh(line, jumps), 0, 0
    for _ in range(60 + len(times)):
        panels = len(mesh.edges) - 1
        row = new_row(line, panels, math.log(goals.depth * goals.floor), 0.0)
        row.tally[0].work = work
        matrix = assemble(line, mesh, row, goals.immigration)
        if not matrix.complete:
            return
        work, state = row.tally[0].work, new_state(matrix)
        outcome, left = _settle(line, mesh, jumps, state, goals)
        while outcome != FAILED:
            if outcome == EXTINCT:
                value = source_term(line, mesh, row, times[done], ages[done])
                error = 0.02 * goals.tol * goals.floor
            else:
                value, error = _answer(line, mesh, row, state, goals, times[done], ages[done])
            if error != error:
                break
            out[0, done], out[1, done] = value, error + left * value
            done += 1
            if done == len(times):
                return
        mesh = refine(line, mesh, state.parts)
        if len(mesh.edges) == panels + 1:
            return


@kernel
def solve_timelines(
    bounds: Floats,
    kinds: NDArray[np.int64],
    laws: NDArray[Any],
    pieces: Floats,
    settings: tuple[int, float, float, float, float, float],
    periods: Floats,
    times: Floats,
    ages: Floats,
) -> Floats:
    """Survival and its error, as [timeline, 0 or 1, ancestor], for timelines of one shape.

    `settings` holds the ending, the settled survival, the rows' accuracy, and the `tol`, `floor`
    and `immigration` of `Goals`. Immigration is added to every newborn's survival.
    """
    ending, settled, accuracy, tol, floor, immigration = settings
    out = np.empty((len(bounds), 2, times.shape[1]))
    for k in range(len(bounds)):
        line = Timeline(bounds[k], kinds, laws[k], pieces, ending, periods[k], settled, accuracy)
        goals = Goals(tol, floor, math.exp(-min(log_gain(line), DEEPEST)), immigration)
        _solve(line, times[k], ages[k], goals, out[k])
    return out
