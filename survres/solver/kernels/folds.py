"""A fast path for long lives that no drug touches, such as those of dormant cells.

Their kₑ(x; s) does not depend on s. So the late part of ∫ kₑ·gₑ dx is summed over the cycles once,
for a cell born at the cycle's start. Any other cell has the same sum, turned round the cycle.
"""

import math
from typing import NamedTuple

from survres.model.jit import inlined, inner, leaf
from survres.model.laws import Floats
from survres.solver.kernels.gauss import WEIGHTS
from survres.solver.kernels.lanes import WIDTH, clip, largest, load, spread, store, total
from survres.solver.kernels.moments import Mesh, Row, clear, deposit, weights
from survres.solver.kernels.panels import across, interpolate, nodes_between, tail_and_decay
from survres.solver.kernels.polynomials import find
from survres.solver.kernels.records import Timeline
from survres.solver.kernels.rows import Cell, walk, wrap

# The ages, in cycles, from which a fold is tried. A law gets smoother with age, and each try costs
# one row of the eight that even a single panel has.
_CYCLES = (1, 4, 16)
_LOG_DEEPER = 5.0  # the sum keeps masses this much smaller, so that its cutoff leaves no ripples


class Fold(NamedTuple):
    """One type's lives from the age of `cycles` on, which is 0 if they are not folded.

    `densities` holds Σₙ kₑ(x + n·period) at the nodes of each slot, and `source` is π.
    """

    densities: Floats
    cycles: int
    source: float


@inlined
def _take_densities(line: Timeline, mesh: Mesh, row: Row, densities: Floats) -> bool:
    """Read the sum from a row. Returns whether its polynomials are as accurate as a row must be."""
    excess, panels = 0.0, len(mesh.edges) - 1
    for slot in range(len(row.seen)):
        values = weights(row, slot) * math.exp(-_LOG_DEEPER) if row.seen[slot] else spread(0.0)
        mass, values = total(values), values / load(WEIGHTS, 0)
        tail, decay = tail_and_decay(values)
        excess += max(2 * tail * math.sqrt(decay) - line.accuracy * mass, 0.0)
        half = (mesh.edges[slot % panels + 1] - mesh.edges[slot % panels]) / 2
        store(densities, WIDTH * slot, values / half)
    return excess <= math.exp(row.log_cutoff)


@inner
def fold_lives(line: Timeline, mesh: Mesh, row: Row, type: int, densities: Floats) -> Fold:
    """The fold of an `untouched` type, from the youngest age at which it is smooth on this mesh."""
    newborn = Cell(type, line.bounds[line.loop], 0.0)
    for cycles in _CYCLES:
        age = cycles * line.period
        hazard = walk(line, mesh, row, newborn, -math.inf, cycles, age)[0]
        clear(row)
        source = wrap(line, mesh, row, type, age, hazard - _LOG_DEEPER) * math.exp(-_LOG_DEEPER)
        if source != source:
            break
        if _take_densities(line, mesh, row, densities):
            return Fold(densities, cycles, source)
    return Fold(densities, 0, 0.0)


@inlined
def _add_overlap(mesh: Mesh, row: Row, fold: Fold, origin: int, panel: int, turn: float) -> None:
    """Add what lies on `panel` of the densities on `origin`, once these are moved by `turn`."""
    edges, panels = mesh.edges, len(mesh.edges) - 1
    start = max(edges[origin] + turn, edges[panel])
    end = min(edges[origin + 1] + turn, edges[panel + 1])
    times = nodes_between(start, end)
    there = clip(across(times - turn, edges[origin], edges[origin + 1]), -1.0, 1.0)
    here = across(times, edges[panel], edges[panel + 1])
    row.tally[0].work += 1
    for first_slot in range(0, len(row.seen) if start < end else 0, panels):
        values = load(fold.densities, WIDTH * (first_slot + origin))
        if largest(values) > 0:
            mass = interpolate(values, there) * load(WEIGHTS, 0) * ((end - start) / 2)
            deposit(row, first_slot + panel, mass, here)


@leaf
def build_folded_row(line: Timeline, mesh: Mesh, row: Row, cell: Cell, fold: Fold) -> float:
    """Like `build_row`, for a newborn in the part that repeats."""
    clear(row)
    hazard = walk(line, mesh, row, cell, 0.0, fold.cycles, fold.cycles * line.period)[0]
    if hazard != hazard:
        return hazard
    first, end = mesh.firsts[line.loop], len(mesh.edges) - 1
    origin, panel, turn = first, find(mesh.edges, cell.time), cell.time - mesh.edges[first]
    while origin < end:
        _add_overlap(mesh, row, fold, origin, panel, turn)
        if mesh.edges[origin + 1] + turn <= mesh.edges[panel + 1]:
            origin += 1
        elif panel + 1 < end:
            panel += 1
        else:
            panel, turn = first, turn - line.period
    return fold.source
