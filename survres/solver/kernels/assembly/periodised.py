"""A fast path for long lives that no drug affects from some age on: the periodised kernel.

Such cells are dormant, or have outlived a death law with a weight below 1. Their late kₑ(x; s)
depends on s only through the probability of reaching that age. Since g is periodic, that part of ∫
kₑ·gₑ dx is an integral over one period against Σₙ kₑ(x + n·period). The sum is computed once, for a
cell born at the cycle's start. Any other cell has the same sum, shifted by its phase and scaled by
that probability.
"""

import math
from typing import Any, NamedTuple

from survres.compiling.jit import inlined, inner, leaf
from survres.model.laws import Floats
from survres.solver.kernels.assembly.integrands import Place, steady_hazard
from survres.solver.kernels.assembly.row_buffer import Mesh, Row, clear, deposit, weights
from survres.solver.kernels.assembly.rows import YOUNGEST_SUMMED, Cell, outlived_deaths, walk, wrap
from survres.solver.kernels.base.gauss import WEIGHTS
from survres.solver.kernels.base.panels import across, interpolate, nodes_between, tail_and_decay
from survres.solver.kernels.base.polynomials import find, log_age
from survres.solver.kernels.base.records import NONE, PERIODISED, Timeline
from survres.solver.kernels.base.simd import WIDTH, broadcast, clip, largest, load, store, total

# The sum is tried from this many cycles after the youngest age that allows it. A law gets smoother
# with age, and each try costs only one row, where even a single panel has eight.
_EXTRA_CYCLES = (0, 3, 15)
_LOG_MARGIN = 5.0  # the sum keeps masses this much smaller, so that its cutoff leaves no ripples


class PeriodisedKernel(NamedTuple):
    """One type's periodised kernel, from the age of `cycles` periods on. It has none if that is 0.

    `densities` is a flat array of shape (slots, 8) with Σₙ kₑ(x + n·period) at the nodes, and
    `source` is π. Both are for a cell whose H is `hazard` at that age, and no cell's H is less.
    """

    densities: Floats
    cycles: int
    source: float
    hazard: float


@inner
def no_periodised_kernel(densities: Floats) -> PeriodisedKernel:
    """An absent kernel, which keeps the array for later use."""
    return PeriodisedKernel(densities, 0, 0.0, 0.0)


@inlined
def _events_with_offspring(line: Timeline, type: int, kind: int) -> Place:
    """The range of a type's active events that have offspring, in one kind of segment."""
    first = end = line.active_events[type, kind].first
    while end < line.active_events[type, kind].end and line.events[end].channel != NONE:
        end += 1
    return Place(0, 0, first, end)


@inlined
def _is_same_and_steady(one: Any, other: Any) -> bool:
    law = one.table == other.table and one.mean == other.mean and one.weight == other.weight
    return (
        law and one.channel == other.channel and one.factor == other.factor and one.column == NONE
    )


@leaf
def _youngest_untouched(line: Timeline, row: Row, type: int) -> int:
    """The age, in cycles, from which no drug affects a type. 0 if it comes too late, or never."""
    if not line.types[type].proportional:
        return 0
    if line.types[type].unaffected:
        return 1
    # At greater ages, the summation rules cover many cycles at a time anyway.
    if not outlived_deaths(line, row, type, YOUNGEST_SUMMED * line.period):
        return 0
    usual = _events_with_offspring(line, type, line.loop_kind)
    for kind in range(line.loop_kind, line.active_events.shape[1]):
        own = _events_with_offspring(line, type, kind)
        if own.end_event - own.first_event != usual.end_event - usual.first_event:
            return 0
        for index in range(own.first_event, own.end_event):
            twin = index - own.first_event + usual.first_event
            if not _is_same_and_steady(line.events[index], line.events[twin]):
                return 0
    cycles = 1
    while not outlived_deaths(line, row, type, cycles * line.period):
        cycles += 1
    return cycles


@inlined
def _take_densities(line: Timeline, mesh: Mesh, row: Row, densities: Floats) -> bool:
    """Convert a row's weights to densities. Returns whether their interpolants are accurate."""
    excess, panels = 0.0, len(mesh.edges) - 1
    for slot in range(len(row.seen)):
        values = weights(row, slot) * math.exp(-_LOG_MARGIN) if row.seen[slot] else broadcast(0.0)
        mass, values = total(values), values / load(WEIGHTS, 0)
        tail, decay = tail_and_decay(values)
        excess += max(2 * tail * math.sqrt(decay) - line.accuracy * mass, 0.0)
        half = (mesh.edges[slot % panels + 1] - mesh.edges[slot % panels]) / 2
        store(densities, WIDTH * slot, values / half)
    return excess <= math.exp(row.log_cutoff)


@inner
def periodise(
    line: Timeline, mesh: Mesh, row: Row, type: int, densities: Floats
) -> PeriodisedKernel:
    """A type's periodised kernel, from an age at which it is unaffected and smooth on this mesh."""
    youngest = _youngest_untouched(line, row, type)
    if youngest == 0:
        return no_periodised_kernel(densities)
    newborn = Cell(type, line.bounds[line.loop], 0.0)
    for delay in _EXTRA_CYCLES:
        cycles = youngest + delay
        age = cycles * line.period
        if line.types[type].unaffected:
            hazard = walk(line, mesh, row, newborn, -math.inf, cycles, age)[0]
        else:
            events = _events_with_offspring(line, type, line.loop_kind)
            hazard = steady_hazard(line, row, events, age, log_age(age))
        clear(row)
        source = wrap(line, mesh, row, type, age, hazard - _LOG_MARGIN) * math.exp(-_LOG_MARGIN)
        if source != source or hazard == math.inf:
            break
        if _take_densities(line, mesh, row, densities):
            return PeriodisedKernel(densities, cycles, source, hazard)
    return no_periodised_kernel(densities)


@inlined
def _add_overlap(
    mesh: Mesh,
    row: Row,
    kernel: PeriodisedKernel,
    share: float,
    origin: int,
    panel: int,
    shift: float,
) -> None:
    """Add the masses that the densities on `origin` put on `panel`, once moved by `shift`."""
    edges, panels = mesh.edges, len(mesh.edges) - 1
    start = max(edges[origin] + shift, edges[panel])
    end = min(edges[origin + 1] + shift, edges[panel + 1])
    times = nodes_between(start, end)
    there = clip(across(times - shift, edges[origin], edges[origin + 1]), -1.0, 1.0)
    here = across(times, edges[panel], edges[panel + 1])
    row.stats[0].work += 1
    for first_slot in range(0, len(row.seen) if start < end else 0, panels):
        values = load(kernel.densities, WIDTH * (first_slot + origin))
        if largest(values) > 0:
            mass = interpolate(values, there) * load(WEIGHTS, 0) * (share * (end - start) / 2)
            deposit(row, first_slot + panel, mass, here)


@leaf
def build_periodised_row(
    line: Timeline, mesh: Mesh, row: Row, cell: Cell, kernel: PeriodisedKernel
) -> float:
    """Like `build_row`, for a newborn in the periodic segments."""
    clear(row)
    hazard = walk(line, mesh, row, cell, 0.0, kernel.cycles, kernel.cycles * line.period)[0]
    if not hazard < math.inf:
        return math.exp(-hazard)
    row.stats[0].fast_paths |= PERIODISED
    share = math.exp(kernel.hazard - hazard)
    first, end = mesh.firsts[line.loop], len(mesh.edges) - 1
    origin, panel, shift = first, find(mesh.edges, cell.time), cell.time - mesh.edges[first]
    while origin < end:
        _add_overlap(mesh, row, kernel, share, origin, panel, shift)
        if mesh.edges[origin + 1] + shift <= mesh.edges[panel + 1]:
            origin += 1
        elif panel + 1 < end:
            panel += 1
        else:
            panel, shift = first, shift - line.period
    return share * kernel.source
