"""Many questions on one mesh that none of them has shaped, so that none can sway another's answer.

A rung is such a mesh with a depth of rows. Each question hears whether the rung was good enough.
"""

import math
from typing import NamedTuple

import numpy as np

from survres.compiling.jit import inlined, inner, kernel, leaf
from survres.solver.kernels.adaptive import (
    FIRST_GENERATIONS,
    deepening,
    estimate_error,
    first_log_scale,
    fits,
    limits_of,
    newton_tolerances,
    rounding,
)
from survres.solver.kernels.assembly.incremental import (
    branch,
    extend,
    new_partial_matrix,
    to_matrix,
)
from survres.solver.kernels.assembly.matrix import Matrix, assemble
from survres.solver.kernels.assembly.row_buffer import Mesh, Row, clear, new_row
from survres.solver.kernels.assembly.rows import Cell, build_row
from survres.solver.kernels.base.polynomials import find
from survres.solver.kernels.base.records import (
    OBSERVED,
    SEGMENT,
    Network,
    Records,
    Timeline,
    Tolerance,
    record,
)
from survres.solver.kernels.error import adjoint
from survres.solver.kernels.error.breakpoints import Breakpoints, find_breakpoints, with_longest
from survres.solver.kernels.error.indicators import mark_evenly, new_indicators
from survres.solver.kernels.error.mesh import first_mesh, longest_anywhere, on_edges, refine
from survres.solver.kernels.fixed_mesh import ACCEPTED, DEEPEN, State, new_state, solve_on_mesh

#: The outcome where a rung fails or is too large, and so a higher one would be too.
OUT_OF_REACH = DEEPEN + 1
#: For one member: its own `value`, and its pool's `outcome`, `total` and that total's `error`.
#: After DEEPEN, `error` is the number of factors of e by which rows must go deeper.
REPLY = record(outcome=int, value=float, total=float, error=float)

_SAME_TIME = 1e-13  # relative: an edge this soon after another would leave no room for nodes
# A mesh that is cut more often than this, into more panels than that, is far finer than one that is
# made for a single question, and so dearer.
_USUAL_CUTS, _MANY_PANELS = 3, 2_000


class Level(NamedTuple):
    """The first mesh is cut so many times, and rows go so many more factors of e deep.

    If it is `stocked`, each pool has its own end, and the pools come in the order of their ends.
    """

    cuts: int
    deeper: float
    stocked: bool


@inlined
def _is_wasteful(level: Level, panels: int) -> bool:
    return level.cuts > _USUAL_CUTS and panels > _MANY_PANELS


@inner
def _mesh(line: Timeline, breakpoints: Breakpoints, level: Level) -> Mesh:
    mesh = first_mesh(line, breakpoints, FIRST_GENERATIONS)
    for _ in range(level.cuts):
        indicators = new_indicators(mesh, breakpoints, 0)
        mark_evenly(line, indicators)
        mesh = refine(line, breakpoints, mesh, indicators.cuts)
    return mesh


@leaf
def _pool_value(line: Timeline, row: Row, state: State, pool: Records, out: Records) -> float:
    """Start the trace of a pool, and return its value. Each member's goes into `out`."""
    total = 0.0
    adjoint.reset(state.dual)
    for index in range(len(pool)):
        founder, row.stats[0].work = pool[index], 0
        value = build_row(
            line, state.indicators.mesh, row, Cell(founder.type, founder.time, founder.age)
        )
        g = state.unknowns.g
        value += adjoint.add(state.system, state.dual, row, founder.type, g, founder.share)
        out[index].value = min(max(value, 0.0), state.system.network.ceiling)
        total += founder.share * value
    return total


@inner
def _reply(
    line: Timeline,
    network: Network,
    tolerance: Tolerance,
    mesh: Mesh,
    row: Row,
    matrix: Matrix,
    founders: Records,
    out: Records,
) -> None:
    """Solve with one matrix, and reply to each pool."""
    tolerances, depth = newton_tolerances(line, tolerance)
    state, limits = (
        new_state(line, network, mesh, find_breakpoints(line), matrix),
        limits_of(row, depth),
    )
    settled, needed = solve_on_mesh(line, row, state, tolerances, limits)
    clear(row)
    first, dropped = 0, row.stats[0].most_dropped
    while first < len(founders):
        end, outcome, total, error = first + 1, settled, math.nan, needed
        while end < len(founders) and founders[end].pool == founders[first].pool:
            end += 1
        if settled == ACCEPTED:
            clear(row)
            row.stats[0].most_dropped = dropped  # as it was before any other pool
            total = _pool_value(line, row, state, founders[first:end], out[first:end])
            outcome, total, error = estimate_error(
                line, row, state, total, tolerance, tolerances, limits
            )
        for index in range(first, end if outcome == ACCEPTED else first):
            cell = Cell(founders[index].type, founders[index].time, founders[index].age)
            error += founders[index].share * out[index].value * rounding(line, row, cell)
        error = deepening(limits, error) if outcome == DEEPEN else error
        for index in range(first, end):
            out[index].outcome, out[index].total, out[index].error = outcome, total, error
        first = end


@inner
def _cut_short(line: Timeline, end: float) -> Timeline:
    """An OBSERVED timeline that ends sooner."""
    count = find(line.bounds, end * (1 - _SAME_TIME)) + 1
    bounds, segments = np.empty(count + 1), np.empty(count + 1, SEGMENT)
    for index in range(count + 1):
        bounds[index], segments[index] = line.bounds[index], line.segments[index]
    bounds[count] = min(bounds[count], end)
    segments[count].kind, segments[count].blur = segments[count - 1].kind, 0.0
    _, _, active_events, events, types, laws, factors, delays, _, _, kind, period, accuracy = line
    shared = active_events, events, types, laws, factors, delays
    return Timeline(bounds, segments, *shared, OBSERVED, count, kind, period, accuracy)


@inner
def _joined(line: Timeline, early: Mesh, panels: int, late: Mesh) -> Mesh:
    """So many panels of one mesh, and from there on the edges of the other."""
    seam = early.edges[panels]
    first = find(late.edges, seam) + 1
    is_bound = line.bounds[find(line.bounds, late.edges[first])] == late.edges[first]
    first += int(late.edges[first] * (1 - _SAME_TIME) < seam and not is_bound)
    edges = np.empty(panels + 1 + len(late.edges) - first)
    for index in range(len(edges)):
        own = index <= panels
        edges[index] = early.edges[index] if own else late.edges[first + index - panels - 1]
    return on_edges(line, edges)


@inner
def _reply_from_stock(
    line: Timeline,
    network: Network,
    tolerance: Tolerance,
    level: Level,
    founders: Records,
    out: Records,
) -> None:
    """Each end takes the panels of the stock until just before it, and then panels of its own."""
    breakpoints, log_scale = find_breakpoints(line), first_log_scale(line, tolerance) - level.deeper
    breakpoints = with_longest(breakpoints, longest_anywhere(line, breakpoints))
    mesh = _mesh(line, breakpoints, level)
    if not fits(network, mesh):
        return
    row = new_row(line, len(mesh.edges) - 1, log_scale, 0.0)
    partial, first = new_partial_matrix(line, len(mesh.edges) - 1), 0
    own_time = breakpoints.longest / 2 ** (
        level.cuts + 1
    )  # half a panel, for the layers before an end
    while first < len(founders):
        end, time = first + 1, founders[first].end
        while end < len(founders) and founders[end].end == time:
            end += 1
        short = _cut_short(line, time)
        stocked = find(mesh.edges, min(time - own_time, time * (1 - 2 * _SAME_TIME)))
        if _is_wasteful(level, stocked) or not extend(line, mesh, row, partial, stocked):
            return
        own_mesh = _joined(short, mesh, stocked, _mesh(short, breakpoints, level))
        panels = len(own_mesh.edges) - 1
        own_row, own = new_row(short, panels, log_scale, 0.0), branch(line, partial, panels)
        if extend(short, own_mesh, own_row, own, panels):
            matrix, pools = to_matrix(short, own_row, own), founders[first:end]
            _reply(short, network, tolerance, own_mesh, own_row, matrix, pools, out[first:end])
        first = end


@kernel
def solve_on_level(
    line: Timeline, network: Network, tolerance: Tolerance, level: Level, founders: Records
) -> Records:
    """A REPLY for each FOUNDER."""
    out = np.zeros(len(founders), REPLY)
    for index in range(len(out)):
        out[index].outcome = OUT_OF_REACH
    if level.stocked:
        _reply_from_stock(line, network, tolerance, level, founders, out)
        return out
    mesh = _mesh(line, find_breakpoints(line), level)
    if fits(network, mesh) and not _is_wasteful(level, len(mesh.edges)):
        log_scale = first_log_scale(line, tolerance) - level.deeper
        row = new_row(line, len(mesh.edges) - 1, log_scale, 0.0)
        matrix = assemble(line, mesh, row)
        if matrix.complete:
            _reply(line, network, tolerance, mesh, row, matrix, founders, out)
    return out
