"""How an answer depends on every row: the adjoint equation w = arrivals + (K·g′)ᵀ·w.

w counts an ancestor's descendants by type and time of birth, each weighted by the chance that the
answer hangs on it. An error in g or in a row reaches the answer multiplied by these numbers.
"""

import math
from typing import NamedTuple

import numpy as np

from survres.compiling.jit import inlined, inner, leaf
from survres.model.laws import Floats
from survres.solver.kernels.assembly.matrix import transposed_times
from survres.solver.kernels.assembly.row_buffer import Row, weights
from survres.solver.kernels.base.room import empty
from survres.solver.kernels.base.simd import (
    WIDTH,
    at_least,
    broadcast,
    load,
    magnitude,
    store,
    total,
)
from survres.solver.kernels.solving.gauss_seidel import send, sweep_forward
from survres.solver.kernels.solving.gmres import Krylov, gmres
from survres.solver.kernels.solving.system import Part, System, at, fill

_TOL, _USELESS_RESIDUAL = 1e-2, 0.5  # an estimate wants two digits, and is useless without one
_RESTART_SENSITIVITY = 0.02  # a hand-over is exact but for rounding, which is this much of FINE


class Adjoint(NamedTuple):
    """The weights of an answer on g (`events`) and on p (`arrivals`), and room for one like p.

    `later` is, for each panel, a bound on every g from there on.
    """

    events: Floats
    arrivals: Floats
    wrapped: Floats
    later: Floats


@inner
def new_adjoint(system: System) -> Adjoint:
    """Room for one answer at a time."""
    size, later = len(system.matrix.source), np.ones(system.matrix.panels)
    return Adjoint(empty(len(system.slopes)), empty(size), empty(size), later)


@inlined
def whole(system: System) -> Part:
    """Every type on every panel."""
    return Part(0, len(system.network.types), 0, system.matrix.panels)


@leaf
def reset(dual: Adjoint) -> None:
    """Forget the last answer."""
    for vector in (dual.events, dual.arrivals):
        for here in range(0, len(vector), WIDTH):
            store(vector, here, broadcast(0.0))


@leaf
def start(system: System, dual: Adjoint, row: Row, type: int, g: Floats) -> float:
    """Begin with the events in an ancestor's row. Returns their worth, ∫ Σ kₑ·gₑ dx."""
    reset(dual)
    return add(system, dual, row, type, g, 1.0)


@leaf
def add(system: System, dual: Adjoint, row: Row, type: int, g: Floats, share: float) -> float:
    """Like `start`, for one more ancestor, which has a `share` in the answer."""
    worth = 0.0
    for touch in range(row.stats[0].touched):
        column = (
            system.network.types[type].first_channel * system.matrix.panels + row.touched[touch]
        )
        events = weights(row, row.touched[touch])
        store(dual.events, WIDTH * column, load(dual.events, WIDTH * column) + events * share)
        send(system, whole(system), column, events * share, dual.arrivals)
        worth += total(events * load(g, WIDTH * column))
    return worth


@leaf
def arrived(system: System, part: Part, dual: Adjoint) -> float:
    """The weight of the cells that have so far been sent into a part."""
    count = 0.0
    for type in range(part.first_type, part.end_type):
        for panel in range(part.first_panel, part.end_panel):
            count += total(magnitude(load(dual.arrivals, at(system, type, panel))))
    return count


@inlined
def _from_first_arrival(system: System, part: Part, dual: Adjoint) -> Part:
    """The part without its panels before any cell comes, as before an ancestor that starts late."""
    first_type, end_type, panel, end_panel = part
    while panel < end_panel - 1:
        if arrived(system, Part(first_type, end_type, panel, panel + 1), dual) != 0:
            break
        panel += 1
    return Part(first_type, end_type, panel, end_panel)


@leaf
def follow(
    system: System, part: Part, repeats: bool, space: Krylov, dual: Adjoint, p: Floats
) -> tuple[float, float]:
    """Follow the arrivals through a part, and add their events to the trace.

    Returns what the answer would change by if every row there had a relative error of 1, and if
    every row lacked a mass of 1. Both are ∞ after a failure.
    """
    matrix, sensitivity, reach = system.matrix, 0.0, 0.0
    if not repeats:
        part = _from_first_arrival(system, part, dual)
        fill(system, part, dual.wrapped, 0.0)
    elif (
        not gmres(system, part, space, dual.wrapped, dual.arrivals, True, _TOL) < _USELESS_RESIDUAL
    ):
        return math.inf, math.inf
    sweep_forward(system, part, dual.wrapped, dual.arrivals, 1.0, space.cells)
    for type in range(part.first_type, part.end_type):
        for panel in range(part.first_panel, part.end_panel):
            here = at(system, type, panel)
            cells = load(space.cells, here)
            ends = at_least(load(matrix.ends, here), _RESTART_SENSITIVITY)
            sensitivity += total(magnitude(cells * load(p, here)) * ends)
            reach += total(magnitude(cells)) * dual.later[panel]
            for block in range(matrix.starts[here // WIDTH], matrix.starts[here // WIDTH + 1]):
                events = transposed_times(matrix.blocks, block, cells)
                column = matrix.columns[block]
                store(dual.events, WIDTH * column, load(dual.events, WIDTH * column) + events)
                if len(system.network.groups) > 1:
                    send(system, whole(system), column, events, dual.arrivals)
    return sensitivity, reach
