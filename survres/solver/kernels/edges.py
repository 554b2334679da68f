"""The check of panels that end at a jump, where a neighbour says nothing of a hidden layer.

One more row of the integral, just inside such an end, gives the value that the panel's polynomial
must have there.
"""

import math

from survres.model.jit import inlined, leaf
from survres.model.laws import Floats
from survres.solver.kernels.estimates import Survey, end_error, unexplained
from survres.solver.kernels.hints import is_jump, tie_room
from survres.solver.kernels.lanes import WIDTH, lane, load, spread, store, total
from survres.solver.kernels.moments import Row, weights
from survres.solver.kernels.newton import Unknowns
from survres.solver.kernels.panels import interpolate
from survres.solver.kernels.records import Timeline
from survres.solver.kernels.rows import Cell, build_row
from survres.solver.kernels.system import Part, System, at, channels_of, mixture

_INSET = 8.0  # times the room for ties, so that no fixed age takes the time for the jump's own
_SHORTEST = 100.0  # insets: a shorter panel has no room for a layer that matters
_CUTOFF_NOISE = 4.0  # times the cutoff: by how much two rows may differ in what they leave out


@inlined
def _row_value(
    line: Timeline, system: System, survey: Survey, row: Row, g: Floats, cell: Cell, progeny: bool
) -> float:
    """π + ∫ Σ kₑ·gₑ dx for one cell. For `progeny`, the cell itself takes the place of π."""
    value = build_row(line, survey.mesh, row, cell)
    value = 1 - row.tally[0].handed_over if progeny else value
    first = at(system, line.types[cell.type].first_channel, 0)
    for touch in range(row.tally[0].touched):
        value += total(
            weights(row, row.touched[touch]) * load(g, first + WIDTH * row.touched[touch])
        )
    return value


@leaf
def check_jumps(
    line: Timeline,
    system: System,
    part: Part,
    survey: Survey,
    row: Row,
    unknowns: Unknowns,
    progeny: bool,
) -> None:
    """Note the mismatches at a part's jumps. It is the whole, unless p holds a `progeny`."""
    edges, exact = survey.mesh.edges, unknowns.given
    noise = _CUTOFF_NOISE * math.exp(row.log_cutoff)
    if len(survey.hints.jumps) == 0:
        return
    for place in range(2 * part.first_panel, 2 * part.end_panel):
        panel, side = divmod(place, 2)
        length = edges[panel + 1] - edges[panel]
        inset = _INSET * tie_room(line, max(edges[panel + 1], survey.hints.oldest))
        if not (
            _SHORTEST * inset < length < math.inf
            and is_jump(line, survey.hints, edges[panel + side])
        ):
            continue
        time = edges[panel + side] + (1 - 2 * side) * inset
        t = (2 * side - 1) * (1 - 2 * inset / length)
        for type in range(part.first_type, part.end_type):
            value = _row_value(
                line, system, survey, row, unknowns.g, Cell(type, time, 0.0), progeny
            )
            store(exact, at(system, type, panel), spread(value))
        for index in range(*channels_of(system, part)):
            channel, here = system.network.channels[index], at(system, index, panel)
            q = lane(mixture(system, part, index, panel, exact, True), 0)
            misfit = survey.misfits[here // WIDTH]
            worth = q * (
                system.slopes[here] if progeny else channel.cells - channel.overlap * abs(q)
            )
            expected = lane(interpolate(load(unknowns.g, here), spread(t)), 0)
            if not channel.hands_over:
                mismatch = unexplained(line, worth, expected, noise)
                misfit.mismatch = max(misfit.mismatch, mismatch)
                misfit.hidden = max(misfit.hidden, mismatch - end_error(misfit))
