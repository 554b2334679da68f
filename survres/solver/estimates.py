"""How well each panel's polynomial stands for the function, and what that does to an answer."""

import math

import numpy as np
from numpy.typing import NDArray

from survres.model.jit import inlined, leaf
from survres.model.laws import TIE, Floats
from survres.solver.gauss import LEGENDRE, TO_ENDS, TO_LEGENDRE
from survres.solver.lanes import Lanes, load, magnitude, total
from survres.solver.life import Mesh
from survres.solver.rows import find
from survres.solver.timeline import DIVISION, PERIODIC, Timeline

# Rows of a mesh's misfits: the last two Legendre coefficients, their ratio to the two before,
# and the part of a mismatch with a neighbour that they do not explain.
TAIL, DECAY, HIDDEN = 0, 1, 2


@inlined
def _pair(transform: Floats, first: int, values: Lanes) -> float:
    one, other = load(transform, 8 * first) * values, load(transform, 8 * first + 8) * values
    return abs(total(one)) + abs(total(other))


@inlined
def _is_jump(line: Timeline, jumps: Floats, time: float) -> bool:
    room = 2 * TIE * max(line.period, abs(time))
    return len(jumps) > 0 and jumps[find(jumps, time + room)] >= time - room


@inlined
def _has_cusp(line: Timeline, mesh: Mesh, panel: int) -> bool:
    segment = find(line.bounds, mesh.edges[panel])
    if mesh.edges[panel + 1] != line.bounds[segment + 1]:
        return False
    for kind in range(len(line.laws)):
        for event in range(2):
            power = line.laws[kind, event].power
            if power < 1.9 and abs(power - 1) > 1e-3:
                return True
    return False


@inlined
def _may_hide_a_layer(line: Timeline, mesh: Mesh, panel: int) -> bool:
    for kind in range(len(line.laws)):
        for event in range(2):
            if 0 < 3 * line.laws[kind, event].sd < mesh.edges[panel + 1] - mesh.edges[panel]:
                return True
    return False


@leaf
def measure(line: Timeline, mesh: Mesh, jumps: Floats, values: Floats, misfits: Floats) -> None:
    """Fill `misfits`. A layer between an edge and the nearest node shows only as a mismatch."""
    panels = misfits.shape[1]
    for panel in range(panels):
        own = load(values, 8 * panel)
        tail = _pair(TO_LEGENDRE, 6, own)
        misfits[TAIL, panel], misfits[HIDDEN, panel] = tail, 0.0
        misfits[DECAY, panel] = min(tail / (_pair(TO_LEGENDRE, 4, own) + 1e-300), 1.0)
    for left in range(panels if line.ending == PERIODIC else panels - 1):
        right = (left + 1) % panels
        before = total(load(TO_ENDS, 8) * load(values, 8 * left))
        after = total(load(TO_ENDS, 0) * load(values, 8 * right))
        explained = 0.0
        for panel in (left, right):
            explained += 2 * misfits[TAIL, panel] * math.sqrt(misfits[DECAY, panel])
        hidden = abs(before - after) - explained - 10 * line.accuracy * abs(before)
        if hidden > 0 and not _is_jump(line, jumps, mesh.edges[left + 1]):
            # A cusp lies before its boundary, and no cut after the boundary can mend it.
            blameless = _has_cusp(line, mesh, left) and not _may_hide_a_layer(line, mesh, right)
            for panel in (left, left if blameless else right):
                misfits[HIDDEN, panel] = max(misfits[HIDDEN, panel], hidden)


@inlined
def _cuts(line: Timeline, mesh: Mesh, panel: int, excess: float) -> int:
    """How to cut a panel whose error is `excess` times too large; see `refine`."""
    if not excess <= 1:
        if _has_cusp(line, mesh, panel):
            return -2 if excess < 8 else -3 if excess < 60 else -4
        return 2 if excess < 1e3 else 3
    return 1


@leaf
def mark_rough(
    line: Timeline,
    mesh: Mesh,
    misfits: Floats,
    scales: Floats,
    tol: float,
    parts: NDArray[np.int64],
) -> bool:
    """Mark the panels whose misfit is above `tol` times their size. Returns whether there is one.

    A panel much shorter than a segment and a life counts for less, so that cusps end the cutting.
    """
    marked = False
    for panel in range(len(parts)):
        segment = find(line.bounds, mesh.edges[panel])
        life = line.laws[line.kinds[segment], DIVISION]
        short = line.bounds[segment + 1] - line.bounds[segment]
        short = 0.003 * (min(short, life.mean) if life.weight > 0 else short)
        share = min((mesh.edges[panel + 1] - mesh.edges[panel]) / short, 1.0)
        misfit = misfits[TAIL, panel] * math.sqrt(misfits[DECAY, panel])
        misfit += 0.1 * misfits[HIDDEN, panel]
        parts[panel] = _cuts(line, mesh, panel, share * misfit / (tol * scales[panel]))
        marked = marked or parts[panel] != 1
    return marked


@leaf
def weigh(misfits: Floats, births: Floats, errors: Floats) -> float:
    """Each panel's share of the error in Σ births·g, and their sum.

    The interpolation error is nearly orthogonal to polynomials of low degree. It counts in full
    only against the rough part of the births, and against their total once decay has stalled.
    """
    result = 0.0
    for panel in range(len(errors)):
        weights = load(births, 8 * panel)
        tail, decay, mass = misfits[TAIL, panel], misfits[DECAY, panel], total(magnitude(weights))
        errors[panel] = tail * math.sqrt(decay) * _pair(LEGENDRE, 6, weights)
        errors[panel] += mass * (0.3 * tail * decay**3 + 0.03 * misfits[HIDDEN, panel])
        result += errors[panel]
    return result


@leaf
def mark_costly(
    line: Timeline, mesh: Mesh, errors: Floats, goal: float, parts: NDArray[np.int64]
) -> None:
    """Mark the panels with the largest errors, until the others add up to half of `goal`."""
    threshold = goal / 2
    while threshold > goal / (2 * len(errors)):
        rest = 0.0
        for error in errors:
            rest += error if error <= threshold else 0.0
        if rest <= goal / 2:
            break
        threshold /= 2
    for panel in range(len(errors)):
        parts[panel] = _cuts(line, mesh, panel, errors[panel] / threshold)
