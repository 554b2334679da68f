"""How well each panel's polynomial stands for g, and what that does to an answer.

The rows of K are exact for a polynomial. So a mesh's whole error is that of interpolating g.

The check of panels that end at a jump, where a neighbour says nothing of a hidden layer.

One more row of the integral, just inside such an end, gives the value that the panel's polynomial
must have there.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from survres.compiling.jit import inlined, inner, leaf
from survres.model.laws import Floats
from survres.solver.kernels.assembly.row_buffer import Mesh, Row, weights
from survres.solver.kernels.assembly.rows import Cell, build_row
from survres.solver.kernels.base.gauss import LEGENDRE, TO_END_DENSITIES, TO_ENDS
from survres.solver.kernels.base.panels import interpolate, pair, tail_and_decay
from survres.solver.kernels.base.polynomials import find
from survres.solver.kernels.base.records import PERIODIC, Indices, Records, Timeline, record
from survres.solver.kernels.base.room import zeros
from survres.solver.kernels.base.simd import (
    WIDTH,
    broadcast,
    element,
    largest,
    load,
    magnitude,
    store,
    total,
)
from survres.solver.kernels.error.breakpoints import Breakpoints, is_jump, tie_room
from survres.solver.kernels.solving.newton import Unknowns
from survres.solver.kernels.solving.system import SMALLEST, Part, System, at, channels_of, mixture

#: One channel's g on one panel.
MISFIT = record(
    size=float,  # its largest value
    least=float,  # the value below which it need not be followed
    tail=float,  # its last two Legendre coefficients
    decay=float,  # their ratio to the two before
    mismatch=float,  # the larger of its differences from its neighbours, at its ends
    hidden=float,  # the part of a mismatch that the tails do not explain
)

# A mismatch stems from a layer outside the last node, in 2% of the panel. An answer feels a little
# more of it than that. `mark_rough` takes more still, since it cannot know where cells are born.
_HIDDEN_FELT, _HIDDEN_ROUGH = 0.03, 0.1
#: Beside the largest g of its group at the same time, a smaller share is lost in rounding.
_BESIDE = 1e-14
_STALLED_FELT = 0.3  # of the tail, where the coefficients have stopped falling, as at a kink
# Under a strong trend they fall fast even where a kink makes the later ones stall, and eight values
# cannot show that. So the laws decide whether a panel may hold one. A Gauss rule misses a bare kink
# by up to 0.22 of its tail, and the faint ones of late echoes by the second number.
_KINK_FELT, _MASKED_FELT = 0.3, 0.02
# Rounding a kink over a time w damps its coefficient n by exp(−2·(n·w/length)²). These are the 2·n²
# beyond the tail's, of the first one that is left out and of the first that a Gauss rule feels.
_NEXT_DAMPING, _GAUSS_DAMPING = 2 * (8**2 - 6.5**2), 2 * (16**2 - 6.5**2)
_KINK_LEFT_OUT = 2.0  # tails: what a kink's slowly falling coefficients add up to at one place
_LAYERED_CHANNELS = 4  # each further stage rounds a layer off, however long the chain
_SMOOTH_PIECES = 8  # a factor with a kink or a steep knee takes more rows of its table a segment
_ROW_NOISE = 10.0  # times the rows' accuracy: what their errors become at a panel's ends
_HIDING_ROOM = 3.0  # standard deviations: a shorter panel has nodes in the narrowest law's layer
_SLIVER = 0.003  # of a segment or a cell cycle: `mark_rough` discounts shorter panels
# At a cusp each graded piece divides the error by about 8. Elsewhere halving divides it by 100.
_CUSP_GAIN, _HALVING_GAIN = 8.0, 100.0


class Indicators(NamedTuple):
    """A mesh, with its `misfits`, each panel's share of an answer's error, and its `cuts`."""

    mesh: Mesh
    breakpoints: Breakpoints
    misfits: Records
    errors: Floats
    cuts: Indices


@inner
def new_indicators(mesh: Mesh, breakpoints: Breakpoints, channels: int) -> Indicators:
    """One in which no panel is to be cut."""
    panels = len(mesh.edges) - 1
    misfits = zeros(panels * channels, MISFIT)
    return Indicators(mesh, breakpoints, misfits, zeros(panels), np.ones(panels, np.int64))


@inlined
def unexplained(line: Timeline, one: float, other: float, tails: float) -> float:
    """How far two values for the same time differ, beyond what `end_error`s and rows explain."""
    return abs(one - other) - tails - _ROW_NOISE * line.accuracy * abs(one)


@inlined
def end_error(misfit: Any) -> float:
    """How far a smooth function may be from its polynomial at a panel's ends."""
    return 2 * misfit.tail * math.sqrt(misfit.decay)


@inlined
def _has_cusp(line: Timeline, indicators: Indicators, panel: int) -> bool:
    following = find(line.bounds, indicators.mesh.edges[panel]) + 1
    at_bound = indicators.mesh.edges[panel + 1] == line.bounds[following]
    return indicators.breakpoints.cusps and at_bound and line.segments[following].blur == 0


@inlined
def _compare(
    line: Timeline, indicators: Indicators, g: Floats, base: int, left: int, right: int
) -> None:
    """Note a mismatch between neighbours. A layer outside their nodes shows only in that."""
    one, other, edges = (
        indicators.misfits[base + left],
        indicators.misfits[base + right],
        indicators.mesh.edges,
    )
    before = total(load(TO_ENDS, WIDTH) * load(g, WIDTH * (base + left)))
    after = total(load(TO_ENDS, 0) * load(g, WIDTH * (base + right)))
    hidden = unexplained(line, before, after, end_error(one) + end_error(other))
    if is_jump(line, indicators.breakpoints, edges[left + 1]):
        return
    mismatch, length = unexplained(line, before, after, 0.0), edges[right + 1] - edges[right]
    one.mismatch, one.hidden = max(one.mismatch, mismatch), max(one.hidden, hidden)
    # A cusp lies before its bound, and no cut after the bound can mend it.
    may_hide = _HIDING_ROOM * indicators.breakpoints.narrowest < length or not _has_cusp(
        line, indicators, left
    )
    if may_hide and length < math.inf:
        other.mismatch, other.hidden = max(other.mismatch, mismatch), max(other.hidden, hidden)


@leaf
def measure(line: Timeline, system: System, part: Part, indicators: Indicators, g: Floats) -> None:
    """Fill the misfits of a part that reaches to the last panel."""
    panels, edges = system.matrix.panels, indicators.mesh.edges
    for channel in range(*channels_of(system, part)):
        base, exact = channel * panels, system.network.channels[channel].restarts
        for panel in range(part.first_panel, panels):
            values, misfit = load(g, WIDTH * (base + panel)), indicators.misfits[base + panel]
            misfit.size, misfit.tail, misfit.decay = largest(magnitude(values)), 0.0, 0.0
            misfit.mismatch, misfit.hidden = 0.0, 0.0
            if not exact and edges[panel + 1] < math.inf:
                misfit.tail, misfit.decay = tail_and_decay(values)
        for left in range(part.first_panel, 0 if exact else panels - (line.ending != PERIODIC)):
            right = left + 1 if left + 1 < panels else indicators.mesh.firsts[line.loop]
            _compare(line, indicators, g, base, left, right)


@leaf
def _mark(line: Timeline, indicators: Indicators, panel: int, excess: float) -> None:
    """Note how to cut a panel whose error is `excess` times too large, unless it is cut more."""
    if _has_cusp(line, indicators, panel):
        cuts = -2 if excess < _CUSP_GAIN else -3 if excess < _CUSP_GAIN**2 else -4
    else:
        cuts = 2 if excess < _HALVING_GAIN else 3
    if abs(cuts) > abs(indicators.cuts[panel]):
        indicators.cuts[panel] = cuts


@inlined
def _weight(line: Timeline, indicators: Indicators, panel: int) -> float:
    """A panel far shorter than a segment and a life counts less, so that cuts at a cusp end."""
    edges = indicators.mesh.edges
    segment = find(line.bounds, edges[panel])
    sliver = _SLIVER * min(
        line.bounds[segment + 1] - line.bounds[segment], indicators.breakpoints.life
    )
    return min((edges[panel + 1] - edges[panel]) / sliver, 1.0)


@leaf
def set_floors(system: System, part: Part, indicators: Indicators, depth: float) -> None:
    """Set how small a part's g must be followed: to `depth` times each channel's largest.

    A tiny value matters where it is all that is left, since growth may multiply it afterwards.
    """
    panels, (first, end) = system.matrix.panels, channels_of(system, part)
    divides = False
    for channel in range(first, end):
        divides = divides or system.network.channels[channel].cells > 1
    for channel in range(first, end):
        top = 0.0
        for index in range(channel * panels + part.first_panel, channel * panels + part.end_panel):
            top = max(top, indicators.misfits[index].size)
        for index in range(channel * panels + part.first_panel, channel * panels + part.end_panel):
            indicators.misfits[index].least = max(
                top * (depth if divides else max(depth, _BESIDE)), SMALLEST
            )
    for panel in range(part.first_panel, part.end_panel):
        top = 0.0
        for index in range(first * panels + panel, end * panels, panels):
            top = max(top, indicators.misfits[index].size)
        for index in range(first * panels + panel, end * panels, panels):
            indicators.misfits[index].least = max(indicators.misfits[index].least, _BESIDE * top)


@leaf
def mark_rough(
    line: Timeline, system: System, part: Part, indicators: Indicators, tol: float
) -> bool:
    """Mark the panels whose misfit is above `tol` times their size. Returns whether any is."""
    marked = False
    for channel in range(*channels_of(system, part)):
        for panel in range(part.first_panel, part.end_panel):
            misfit = indicators.misfits[channel * system.matrix.panels + panel]
            rough = misfit.tail * math.sqrt(misfit.decay) + _HIDDEN_ROUGH * misfit.hidden
            excess = rough / (tol * max(misfit.size, misfit.least))
            if not excess <= 1:
                excess *= _weight(line, indicators, panel)
            if not excess <= 1:
                _mark(line, indicators, panel, excess)
                marked = True
    return marked


@inlined
def is_plain(line: Timeline) -> bool:
    """Whether there is one type, under factors that only step, as in the paper."""
    return len(line.types) == 1 and len(line.factors) == 0


@inlined
def _kink_damping(indicators: Indicators, panel: int) -> tuple[float, float]:
    """What is left, on this panel, of the sharpest kink's next coefficient and of its sixteenth."""
    length = indicators.mesh.edges[panel + 1] - indicators.mesh.edges[panel]
    width = (indicators.breakpoints.sharpest / length) ** 2 if length < math.inf else math.inf
    return math.exp(-_NEXT_DAMPING * width), math.exp(-_GAUSS_DAMPING * width)


@inlined
def _kinked_channels(line: Timeline, indicators: Indicators, panel: int) -> int:
    """In how many channels a panel may hold a kink.

    At constant rates p solves differential equations, and is as smooth as the factors. The nearest
    thing to a kink is then the layer that a fast type has just before a bound.
    """
    start, end = indicators.mesh.edges[panel], indicators.mesh.edges[panel + 1]
    segment = find(line.bounds, start)
    pieces = line.segments[segment + 1].first_factors - line.segments[segment].first_factors
    if not indicators.breakpoints.ageless or pieces > _SMOOTH_PIECES:
        return len(indicators.misfits) // len(indicators.errors)
    return _LAYERED_CHANNELS if line.bounds[segment + 1] - end < end - start else 0


@leaf
def weighted_residual(line: Timeline, indicators: Indicators, events: Floats) -> float:
    """Each panel's share of the error in Σ events·g, and their sum.

    The interpolation error is nearly orthogonal to polynomials of low degree. It counts in full
    only against the rough part of the events, and against their total as far as decay may stall.
    The tail only predicts that error, whereas a mismatch measures it, together with a neighbour's.
    """
    result, panels = 0.0, len(indicators.errors)
    for panel in range(panels):
        next_left, gauss_left = _kink_damping(indicators, panel)
        felt = max(_KINK_FELT * gauss_left, _MASKED_FELT)
        error, masked, most_masked = 0.0, 0.0, 0.0
        for index in range(panel, len(indicators.misfits), panels):
            weights, misfit = load(events, WIDTH * index), indicators.misfits[index]
            left_out = misfit.tail * max(math.sqrt(misfit.decay), _KINK_LEFT_OUT * next_left)
            error += max(left_out, misfit.mismatch) * pair(LEGENDRE, WIDTH - 2, weights)
            mass = total(magnitude(weights))
            stalled = _STALLED_FELT * misfit.decay**3
            error += stalled * misfit.tail * mass
            own = max(felt - stalled, 0.0) * misfit.tail * mass
            masked, most_masked = masked + own, max(most_masked, own)
            if misfit.hidden > 0:  # the events may crowd into the layer, as an ancestor's first do
                for side in range(2):
                    mass = max(mass, 2 * abs(total(load(TO_END_DENSITIES, WIDTH * side) * weights)))
                error += _HIDDEN_FELT * misfit.hidden * mass
        error += min(masked, _kinked_channels(line, indicators, panel) * most_masked)
        indicators.errors[panel] = error
        result += error
    return result


@leaf
def mark_costly(line: Timeline, indicators: Indicators, goal: float) -> None:
    """Mark the panels with the largest errors, until the others add up to half of `goal`."""
    threshold = goal / 2
    while threshold > goal / (2 * len(indicators.errors)):
        rest = 0.0
        for error in indicators.errors:
            rest += error if error <= threshold else 0.0
        if rest <= goal / 2:
            break
        threshold /= 2
    for panel in range(len(indicators.errors)):
        if not indicators.errors[panel] <= threshold:
            _mark(line, indicators, panel, indicators.errors[panel] / threshold)


@leaf
def mark_all(indicators: Indicators, part: Part) -> None:
    """Halve every panel of a part, where nothing tells which is at fault."""
    for panel in range(part.first_panel, part.end_panel):
        indicators.cuts[panel] = 2


@leaf
def mark_evenly(line: Timeline, indicators: Indicators) -> None:
    """Mark every panel for the cut that divides its error by about as much as halving does."""
    for panel in range(len(indicators.cuts)):
        _mark(line, indicators, panel, _CUSP_GAIN)


_INSET = 8.0  # times the room for ties, so that no fixed age takes the time for the jump's own
_SHORTEST = 100.0  # insets: a shorter panel has no room for a layer that matters
_CUTOFF_NOISE = 4.0  # times the cutoff: by how much two rows may differ in what they leave out


@inlined
def _row_value(
    line: Timeline,
    system: System,
    indicators: Indicators,
    row: Row,
    g: Floats,
    cell: Cell,
    progeny: bool,
) -> float:
    """π + ∫ Σ kₑ·gₑ dx for one cell. For `progeny`, the cell itself takes the place of π."""
    value = build_row(line, indicators.mesh, row, cell)
    value = 1 - row.stats[0].restarted if progeny else value
    first = at(system, line.types[cell.type].first_channel, 0)
    for touch in range(row.stats[0].touched):
        value += total(
            weights(row, row.touched[touch]) * load(g, first + WIDTH * row.touched[touch])
        )
    return value


@leaf
def check_jumps(
    line: Timeline,
    system: System,
    part: Part,
    indicators: Indicators,
    row: Row,
    unknowns: Unknowns,
    progeny: bool,
) -> None:
    """Note the mismatches at a part's jumps. It is the whole, unless p holds a `progeny`."""
    edges, exact = indicators.mesh.edges, unknowns.given
    noise = _CUTOFF_NOISE * math.exp(row.log_cutoff)
    if len(indicators.breakpoints.jumps) == 0:
        return
    for place in range(2 * part.first_panel, 2 * part.end_panel):
        panel, side = divmod(place, 2)
        length = edges[panel + 1] - edges[panel]
        inset = _INSET * tie_room(line, max(edges[panel + 1], indicators.breakpoints.oldest))
        if not (
            _SHORTEST * inset < length < math.inf
            and is_jump(line, indicators.breakpoints, edges[panel + side])
        ):
            continue
        time = edges[panel + side] + (1 - 2 * side) * inset
        t = (2 * side - 1) * (1 - 2 * inset / length)
        for type in range(part.first_type, part.end_type):
            value = _row_value(
                line, system, indicators, row, unknowns.g, Cell(type, time, 0.0), progeny
            )
            store(exact, at(system, type, panel), broadcast(value))
        for index in range(*channels_of(system, part)):
            channel, here = system.network.channels[index], at(system, index, panel)
            q = element(mixture(system, part, index, panel, exact, True), 0)
            misfit = indicators.misfits[here // WIDTH]
            worth = q * (
                system.slopes[here] if progeny else channel.cells - channel.overlap * abs(q)
            )
            expected = element(interpolate(load(unknowns.g, here), broadcast(t)), 0)
            if not channel.restarts:
                mismatch = unexplained(line, worth, expected, noise)
                misfit.mismatch = max(misfit.mismatch, mismatch)
                misfit.hidden = max(misfit.hidden, mismatch - end_error(misfit))
