"""Fixed-point iteration of the equation from p = 1, in which each step is one more generation."""

import math

from survres.compiling.jit import kernel, leaf
from survres.solver.kernels.adaptive import (
    FIRST_GENERATIONS,
    LOG_WIDEST_RANGE,
    MOST_ROUNDS,
    fits,
    log_gain,
)
from survres.solver.kernels.assembly.matrix import assemble, row_times
from survres.solver.kernels.assembly.row_buffer import new_row
from survres.solver.kernels.assembly.rows import Cell, build_row
from survres.solver.kernels.base.records import Network, Timeline
from survres.solver.kernels.base.simd import WIDTH, clip, load, store
from survres.solver.kernels.error import adjoint
from survres.solver.kernels.error.breakpoints import find_breakpoints
from survres.solver.kernels.error.indicators import mark_rough, measure, set_floors
from survres.solver.kernels.error.mesh import first_mesh, refine
from survres.solver.kernels.fixed_mesh import State, new_state
from survres.solver.kernels.solving.newton import set_all, set_generating_functions
from survres.solver.kernels.solving.system import set_scales

_NEGLIGIBLE = 1e-3  # of the tolerance: iterations stop once p is below this


@leaf
def _repeat(line: Timeline, state: State, times: int, tol: float, depth: float) -> bool:
    """Iterate p ← source + K·g(p) from p = 1. Returns whether any iterate marked a panel."""
    system = state.system
    unknowns = state.unknowns
    part = adjoint.whole(state.system)
    marked = False
    set_all(system, part, unknowns, 1.0)
    for _ in range(times):
        for here in range(0, len(unknowns.p), WIDTH):
            image = row_times(system.matrix, here // WIDTH, 0, unknowns.g)
            store(unknowns.p, here, clip(image + load(system.matrix.source, here), -1.0, 1.0))
        for panel in range(part.end_panel):
            set_generating_functions(system, part, unknowns, panel)
        if set_scales(system, part, unknowns.p, depth) < _NEGLIGIBLE * tol * depth:
            break
        measure(line, system, part, state.indicators, unknowns.g)
        set_floors(system, part, state.indicators, depth)
        marked = mark_rough(line, system, part, state.indicators, tol) or marked
    return marked


@kernel
def iterate(line: Timeline, network: Network, cell: Cell, generations: int, tol: float) -> float:
    """The ancestor's value after this many fixed-point iterations, or NaN after a failure."""
    breakpoints, work = find_breakpoints(line), 0
    mesh = first_mesh(line, breakpoints, FIRST_GENERATIONS)
    gain = min(log_gain(line), generations * math.log(2.0), LOG_WIDEST_RANGE)
    for _ in range(MOST_ROUNDS):
        if not fits(network, mesh):
            break
        row = new_row(line, len(mesh.edges) - 1, -gain, 0.0)
        row.stats[0].work = work
        matrix = assemble(line, mesh, row)
        if not matrix.complete:
            break
        work, state = row.stats[0].work, new_state(line, network, mesh, breakpoints, matrix)
        if not _repeat(line, state, generations - 1, tol, math.exp(-gain)):
            value = build_row(line, mesh, row, cell)
            adjoint.reset(state.dual)
            value += adjoint.add(state.system, state.dual, row, cell.type, state.unknowns.g, 1.0)
            return value if value != value else min(max(value, 0.0), 1.0)
        mesh = refine(line, breakpoints, mesh, state.indicators.cuts)
    return math.nan
