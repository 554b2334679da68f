"""The adjoint (dual) equation w = arrivals + (K·g′)ᵀ·w, which weights the errors of an answer.

w is the derivative of the answer with respect to the source. It counts an ancestor's descendants by
type and time of birth, each weighted by the probability that the answer depends on it. An error in
g or in a row reaches the answer multiplied by these numbers.
"""

import math
from typing import NamedTuple

import numpy as np

from survres.compiling.jit import inlined, inner, leaf
from survres.model.laws import Floats
from survres.solver.kernels.assembly.matrix import transposed_times
from survres.solver.kernels.assembly.row_buffer import Row, weights
from survres.solver.kernels.base.simd import (
    WIDTH,
    at_least,
    broadcast,
    load,
    magnitude,
    store,
    total,
)
from survres.solver.kernels.solving.gauss_seidel import apply_transposed_jacobian, sweep_forward
from survres.solver.kernels.solving.gmres import Krylov, gmres
from survres.solver.kernels.solving.system import Part, System, at, fill

_TOL, _USELESS_RESIDUAL = 1e-2, 0.5  # an estimate wants two digits, and needs at least one
_RESTART_SENSITIVITY = 0.02  # a restart is exact but for rounding, which is this much of FINE


class Adjoint(NamedTuple):
    """An answer's weights on g (`events`, shaped like g) and on p (`arrivals`, shaped like p).

    `wrapped` holds the terms that wrap round the cycle. `later` is, for each panel, a bound on
    every g from there on.
    """

    events: Floats
    arrivals: Floats
    wrapped: Floats
    later: Floats


@inner
def new_adjoint(system: System) -> Adjoint:
    """Allocate the arrays, which serve one answer at a time."""
    size, later = len(system.matrix.source), np.ones(system.matrix.panels)
    return Adjoint(np.empty(len(system.g_change)), np.empty(size), np.empty(size), later)


@inlined
def whole(system: System) -> Part:
    """Every type on every panel."""
    return Part(0, len(system.network.types), 0, system.matrix.panels)


@leaf
def reset(dual: Adjoint) -> None:
    """Set the weights to 0."""
    for vector in (dual.events, dual.arrivals):
        for here in range(0, len(vector), WIDTH):
            store(vector, here, broadcast(0.0))


@leaf
def add(system: System, dual: Adjoint, row: Row, type: int, g: Floats, share: float) -> float:
    """Add a `share` of an ancestor's row to the right-hand side. Returns the row's ∫ Σ kₑ·gₑ dx."""
    integral = 0.0
    for touch in range(row.stats[0].touched):
        column = (
            system.network.types[type].first_channel * system.matrix.panels + row.touched[touch]
        )
        events = weights(row, row.touched[touch])
        store(dual.events, WIDTH * column, load(dual.events, WIDTH * column) + events * share)
        apply_transposed_jacobian(system, whole(system), column, events * share, dual.arrivals)
        integral += total(events * load(g, WIDTH * column))
    return integral


@leaf
def arrival_norm(system: System, part: Part, dual: Adjoint) -> float:
    """The 1-norm of the adjoint's right-hand side on a part, as far as it has been accumulated."""
    count = 0.0
    for type in range(part.first_type, part.end_type):
        for panel in range(part.first_panel, part.end_panel):
            count += total(magnitude(load(dual.arrivals, at(system, type, panel))))
    return count


@inlined
def _from_first_arrival(system: System, part: Part, dual: Adjoint) -> Part:
    """The part without the leading panels on which the right-hand side is 0."""
    first_type, end_type, panel, end_panel = part
    while panel < end_panel - 1:
        if arrival_norm(system, Part(first_type, end_type, panel, panel + 1), dual) != 0:
            break
        panel += 1
    return Part(first_type, end_type, panel, end_panel)


@leaf
def follow(
    system: System, part: Part, repeats: bool, space: Krylov, dual: Adjoint, p: Floats
) -> tuple[float, float]:
    """Solve the adjoint equation on a part, and add Kᵀ·w to `dual.events`.

    Returns two sensitivities of the answer: to a relative error in every row there, and to a mass
    that is missing from every row. Both are ∞ after a failure.
    """
    matrix, sensitivity, mass_sensitivity = system.matrix, 0.0, 0.0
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
            mass_sensitivity += total(magnitude(cells)) * dual.later[panel]
            for block in range(matrix.starts[here // WIDTH], matrix.starts[here // WIDTH + 1]):
                events = transposed_times(matrix.blocks, block, cells)
                column = matrix.columns[block]
                store(dual.events, WIDTH * column, load(dual.events, WIDTH * column) + events)
                if len(system.network.groups) > 1:
                    apply_transposed_jacobian(system, whole(system), column, events, dual.arrivals)
    return sensitivity, mass_sensitivity
