"""Kernels for two more uses of the matrix: its leading eigenvalue, and plain iterations."""

import math

import numpy as np

from survres.model.jit import inner, kernel, leaf
from survres.model.laws import Floats
from survres.solver.adaptive import DEEPEST, State, ancestor_row, log_gain, new_state
from survres.solver.estimates import HIDDEN, mark_rough, measure
from survres.solver.krylov import perron
from survres.solver.lanes import largest, load, spread, store, total
from survres.solver.life import new_row
from survres.solver.matrix import assemble, from_others, invert, sweep_back, times
from survres.solver.mesh import find_jumps, first_mesh, on_edges, refine
from survres.solver.newton import set_scales
from survres.solver.timeline import Timeline


@leaf
def _prepare(state: State) -> tuple[float, bool]:
    """Set up I − 2K. Returns its least row sum of 2K, and whether panels had to be marked.

    A panel is marked if growth within it is too fast for its own block to have a positive inverse.
    """
    system, ones, least, marked = state.system, state.vectors[0], math.inf, False
    for at in range(0, len(ones), 8):
        store(ones, at, spread(1.0))
        store(system.slopes, at, spread(2.0))
    for panel in range(len(state.parts)):
        invert(system.matrix, system.slopes, system.inverses, panel)
        own = times(system.matrix.blocks, system.matrix.starts[panel], ones, panel)
        least = min(least, -2 * largest(0.0 - own - from_others(system.matrix, panel, ones)))
        inverse = times(system.inverses, panel, ones, panel)
        tame = largest(0.0 - inverse) < -0.5 and largest(inverse) < 1e3
        state.parts[panel] = 1 if tame else 2
        marked = marked or not tame
    return least, marked


@inner
def _leading(state: State, depth: float, tol: float) -> tuple[float, bool]:
    """T's leading eigenvalue, with its vector in vectors[0], and whether it converged."""
    system, x, value = state.system, state.vectors[0], 0.0
    for _ in range(40):
        for _ in range(2):
            sweep_back(system, x, system.matrix.source, 0.0)
            top = set_scales(system, x, depth)
            if not 1e-200 < top < 1e200:
                return (0.0 if top <= 1e-200 else math.inf), True
            for at in range(0, len(x), 8):
                store(x, at, load(x, at) * (1 / top))
        set_scales(system, x, depth)
        value, residual = perron(system, state.space, x, tol)
        if residual < tol:
            set_scales(system, x, depth)
            return value, value > 0
    return value, False


@kernel
def log_multiplier(line: Timeline, edges: Floats, tilt: float, tol: float) -> tuple[float, Floats]:
    """The log of the factor by which a cycle multiplies births, under the kernel 2k·exp(−tilt·x).

    It is 0 where `tilt` is the growth rate; far from there only its sign holds. NaN is a failure.
    The edges of the mesh come back too, to start the next call with; the first call passes none.
    """
    jumps = find_jumps(line)
    mesh = on_edges(line, edges) if len(edges) else first_mesh(line, jumps)
    gain = min(log_gain(line) + max(-tilt, 0.0) * line.period, DEEPEST)
    work = 0
    for _ in range(60):
        row = new_row(line, len(mesh.edges) - 1, -gain, tilt)
        row.tally[0].work = work
        matrix = assemble(line, mesh, row, 0.0)
        if not matrix.complete:
            break
        work, state = row.tally[0].work, new_state(matrix)
        least, marked = _prepare(state)
        if least > 2:
            return math.log(least), edges
        if not marked:
            value, converged = _leading(state, math.exp(-gain), 0.01 * tol)
            if value == 0 or value == math.inf:
                return math.log(value), edges
            measure(line, mesh, jumps, state.vectors[0], state.misfits)
            if abs(value - 1) > 30 * tol:  # away from the root, a sweep's vector jumps at edges
                for panel in range(len(state.parts)):
                    state.misfits[HIDDEN, panel] = 0.0
            # Far from the root a rough value will do. Its error is far below the misfit.
            roughness = min(100 * tol + 0.01 * abs(math.log(abs(value))), 0.01)
            if not mark_rough(
                line, mesh, state.misfits, state.system.scales, roughness, state.parts
            ):
                return (math.log(value) if converged else math.nan), mesh.edges
        mesh = refine(line, mesh, state.parts)
    return math.nan, mesh.edges


@kernel
def iterate(line: Timeline, time: float, age: float, generations: int, tol: float) -> float:
    """The ancestor's value after so many plain iterations from p = 1, or NaN after a failure."""
    jumps = find_jumps(line)
    mesh, work = first_mesh(line, jumps), 0
    depth = math.exp(-min(log_gain(line), generations * math.log(2.0), DEEPEST))
    for _ in range(60):
        panels = len(mesh.edges) - 1
        row = new_row(line, panels, math.log(depth), 0.0)
        row.tally[0].work = work
        matrix = assemble(line, mesh, row, 0.0)
        if not matrix.complete:
            break
        work, state, parts = row.tally[0].work, new_state(matrix), np.ones(panels, np.int64)
        p, g, direct = state.vectors[0], state.vectors[1], state.vectors[2]
        marked = False
        for index in range(len(g)):
            g[index] = 1.0
        for _ in range(generations - 1):
            for panel in range(panels):
                own = times(matrix.blocks, matrix.starts[panel], g, panel)
                image = from_others(matrix, panel, g) + own + load(matrix.source, 8 * panel)
                store(p, 8 * panel, image)
            for index in range(len(g)):
                g[index] = p[index] * (2 - min(abs(p[index]), 1.0))
            if set_scales(state.system, g, depth) < 1e-3 * tol * depth:
                break
            measure(line, mesh, jumps, g, state.misfits)
            if mark_rough(line, mesh, state.misfits, state.system.scales, tol, state.parts):
                marked = True
                for panel in range(panels):
                    parts[panel] = state.parts[panel] if parts[panel] == 1 else parts[panel]
        if not marked:
            value = ancestor_row(line, mesh, row, time, age, direct)
            for at in range(0, len(g), 8):
                value += total(load(direct, at) * load(g, at))
            return min(max(value, 0.0), 1.0)
        mesh = refine(line, mesh, parts)
    return math.nan
