"""Error indicators for each panel, the dual-weighted residual, and the marking of panels.

The rows of K are exact for a piecewise polynomial, so the discretisation error is that of
interpolating g. Two indicators measure it. The tail of a panel's Legendre series predicts it. The
mismatch with a neighbour at a shared edge shows a boundary layer that lies outside the nodes. Where
p may jump at an edge, one more row just inside the panel takes the neighbour's place.

`weighted_residual` weights the indicators with the adjoint solution, to estimate an answer's error.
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
from survres.solver.kernels.error.breakpoints import Breakpoints, is_jump, tie_tolerance
from survres.solver.kernels.solving.newton import Unknowns
from survres.solver.kernels.solving.system import (
    SMALLEST,
    Part,
    System,
    at,
    channels_of,
    daughters,
    is_asymmetric,
    mixture,
    odd_product,
)

#: The indicators for one channel's g on one panel.
MISFIT = record(
    size=float,  # its largest value
    least=float,  # the value below which it need not be resolved
    tail=float,  # its last two Legendre coefficients
    decay=float,  # their ratio to the two before
    mismatch=float,  # the larger of its differences from its neighbours, at its ends
    hidden=float,  # the part of a mismatch that the tails do not explain
)

# A mismatch stems from a layer outside the last node, in 2% of the panel. Its weight in an answer's
# error is a little more. That in `mark_rough` is more still, since it has no adjoint to say where
# cells are born.
_LAYER_WEIGHT, _ROUGH_LAYER_WEIGHT = 0.03, 0.1
#: Beside the largest g of its group at the same time, a smaller share is lost in rounding.
_ROUNDING = 1e-14
_STALL_WEIGHT = 0.3  # of the tail, where the coefficients have stopped falling, as at a kink
# Under a strong trend the coefficients fall fast even where a kink makes the later ones stall, and
# eight values cannot show that. So the laws decide whether a panel may hold a kink. A Gauss rule's
# error is up to 0.22 of the tail at a sharp kink, and the second number at the faint kinks that lie
# several delays before a breakpoint.
_KINK_WEIGHT, _FAINT_KINK_WEIGHT = 0.3, 0.02
# Smoothing a kink over a time w damps its coefficient n by exp(−2·(n·w/length)²). These are the
# values of 2·n², less that of the tail, for the first coefficient that is left out and for the
# first that a Gauss rule does not integrate exactly.
_NEXT_DAMPING, _GAUSS_DAMPING = 2 * (8**2 - 6.5**2), 2 * (16**2 - 6.5**2)
_KINK_LEFT_OUT = 2.0  # in tails: the sum of a kink's slowly falling coefficients at one point
_LAYERED_CHANNELS = 4  # each further stage smooths a layer, however long the chain
SMOOTH_PIECES = 8  # a factor with a kink or a steep bend has more table pieces a segment
_ROW_NOISE = 10.0  # times the rows' accuracy: what their errors become at a panel's ends
_LAYER_WIDTH = 3.0  # standard deviations: a shorter panel has nodes in the narrowest law's layer
_SHORT_PANEL = 0.003  # of a segment or a cell cycle: `mark_rough` discounts shorter panels
# At a cusp each graded piece divides the error by about 8. Elsewhere halving divides it by 100.
_CUSP_GAIN, _HALVING_GAIN = 8.0, 100.0

# The rows of `check_jumps` lie this far inside a panel, in tolerances for ties, so that no fixed
# age takes their time for that of the jump.
_INSET = 8.0
_SHORTEST = 100.0  # in insets: a shorter panel cannot hold a layer that matters
_CUTOFF_NOISE = 4.0  # times the cutoff: by how much two rows may differ in what they leave out


class Indicators(NamedTuple):
    """A mesh with its error indicators.

    `misfits` is a flat array of shape (channels, panels). For each panel, `errors` is its share of
    an answer's error and `cuts` is its number of pieces for `refine`.
    """

    mesh: Mesh
    breakpoints: Breakpoints
    misfits: Records
    errors: Floats
    cuts: Indices


@inner
def new_indicators(mesh: Mesh, breakpoints: Breakpoints, channels: int) -> Indicators:
    """Allocate the indicators, with no panel marked."""
    panels = len(mesh.edges) - 1
    misfits = np.zeros(panels * channels, MISFIT)
    return Indicators(mesh, breakpoints, misfits, np.zeros(panels), np.ones(panels, np.int64))


@inlined
def unexplained(line: Timeline, one: float, other: float, tails: float) -> float:
    """The difference of two values at one time, less the errors `tails` and the rows' noise."""
    return abs(one - other) - tails - _ROW_NOISE * line.accuracy * abs(one)


@inlined
def end_error(misfit: Any) -> float:
    """The expected interpolation error of a smooth function at a panel's ends."""
    return 2 * misfit.tail * math.sqrt(misfit.decay)


@inlined
def _has_cusp(line: Timeline, indicators: Indicators, panel: int) -> bool:
    following = find(line.bounds, indicators.mesh.edges[panel]) + 1
    at_bound = indicators.mesh.edges[panel + 1] == line.bounds[following]
    return (
        indicators.breakpoints.cusps and at_bound and line.segments[following].smoothing_time == 0
    )


@inlined
def _compare(
    line: Timeline, indicators: Indicators, g: Floats, base: int, left: int, right: int
) -> None:
    """Record the mismatch of two neighbours at their shared edge, unless p may jump there."""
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
    may_hide = _LAYER_WIDTH * indicators.breakpoints.narrowest < length or not _has_cusp(
        line, indicators, left
    )
    if may_hide and length < math.inf:
        other.mismatch, other.hidden = max(other.mismatch, mismatch), max(other.hidden, hidden)


@leaf
def measure(line: Timeline, system: System, part: Part, indicators: Indicators, g: Floats) -> None:
    """Compute the indicators of g on a part that reaches to the last panel."""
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
    """Mark a panel whose error is `excess` times too large, unless it is marked for more pieces."""
    if _has_cusp(line, indicators, panel):
        cuts = -2 if excess < _CUSP_GAIN else -3 if excess < _CUSP_GAIN**2 else -4
    else:
        cuts = 2 if excess < _HALVING_GAIN else 3
    if abs(cuts) > abs(indicators.cuts[panel]):
        indicators.cuts[panel] = cuts


@inlined
def _weight(line: Timeline, indicators: Indicators, panel: int) -> float:
    """A weight below 1 for panels far shorter than a segment and a life, so that grading ends."""
    edges = indicators.mesh.edges
    segment = find(line.bounds, edges[panel])
    short = _SHORT_PANEL * min(
        line.bounds[segment + 1] - line.bounds[segment], indicators.breakpoints.life
    )
    return min((edges[panel + 1] - edges[panel]) / short, 1.0)


@leaf
def set_floors(system: System, part: Part, indicators: Indicators, depth: float) -> None:
    """Set the least value of g that must be resolved: `depth` times each channel's largest.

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
                top * (depth if divides else max(depth, _ROUNDING)), SMALLEST
            )
    for panel in range(part.first_panel, part.end_panel):
        top = 0.0
        for index in range(first * panels + panel, end * panels, panels):
            top = max(top, indicators.misfits[index].size)
        for index in range(first * panels + panel, end * panels, panels):
            indicators.misfits[index].least = max(indicators.misfits[index].least, _ROUNDING * top)


@leaf
def mark_rough(
    line: Timeline, system: System, part: Part, indicators: Indicators, tol: float
) -> bool:
    """Mark the panels on which g has a relative error above `tol`. Returns whether any has."""
    marked = False
    for channel in range(*channels_of(system, part)):
        for panel in range(part.first_panel, part.end_panel):
            misfit = indicators.misfits[channel * system.matrix.panels + panel]
            rough = misfit.tail * math.sqrt(misfit.decay) + _ROUGH_LAYER_WEIGHT * misfit.hidden
            excess = rough / (tol * max(misfit.size, misfit.least))
            if not excess <= 1:
                excess *= _weight(line, indicators, panel)
            if not excess <= 1:
                _mark(line, indicators, panel, excess)
                marked = True
    return marked


@inlined
def is_plain(line: Timeline) -> bool:
    """Whether there is one type, under piecewise constant factors, as in the paper."""
    return len(line.types) == 1 and len(line.factors) == 0


@inlined
def _kink_damping(indicators: Indicators, panel: int) -> tuple[float, float]:
    """The damping of the sharpest kink's Legendre coefficients 8 and 16, relative to the tail."""
    length = indicators.mesh.edges[panel + 1] - indicators.mesh.edges[panel]
    width = (indicators.breakpoints.sharpest / length) ** 2 if length < math.inf else math.inf
    return math.exp(-_NEXT_DAMPING * width), math.exp(-_GAUSS_DAMPING * width)


@inlined
def _kinked_channels(line: Timeline, indicators: Indicators, panel: int) -> int:
    """The number of channels in which a panel may hold a kink.

    At constant rates p solves differential equations, and is as smooth as the factors. The nearest
    thing to a kink is then the boundary layer that a fast type has just before a bound.
    """
    start, end = indicators.mesh.edges[panel], indicators.mesh.edges[panel + 1]
    segment = find(line.bounds, start)
    pieces = line.segments[segment + 1].first_factors - line.segments[segment].first_factors
    if not indicators.breakpoints.memoryless or pieces > SMOOTH_PIECES:
        return len(indicators.misfits) // len(indicators.errors)
    return _LAYERED_CHANNELS if line.bounds[segment + 1] - end < end - start else 0


@leaf
def weighted_residual(line: Timeline, indicators: Indicators, events: Floats) -> float:
    """The dual-weighted residual: the error in Σ events·g. Each panel's share goes into `errors`.

    `events` holds the adjoint weights, shaped like g. The interpolation error is nearly orthogonal
    to polynomials of low degree. So it counts in full only against the last Legendre moments of the
    weights, and against their total mass only as far as the series may stall or hide a kink. The
    tail only predicts that error, whereas a mismatch measures it, together with a neighbour's.
    """
    result, panels = 0.0, len(indicators.errors)
    for panel in range(panels):
        next_left, gauss_left = _kink_damping(indicators, panel)
        kink_weight = max(_KINK_WEIGHT * gauss_left, _FAINT_KINK_WEIGHT)
        error, masked, most_masked = 0.0, 0.0, 0.0
        for index in range(panel, len(indicators.misfits), panels):
            weights, misfit = load(events, WIDTH * index), indicators.misfits[index]
            left_out = misfit.tail * max(math.sqrt(misfit.decay), _KINK_LEFT_OUT * next_left)
            error += max(left_out, misfit.mismatch) * pair(LEGENDRE, WIDTH - 2, weights)
            mass = total(magnitude(weights))
            stalled = _STALL_WEIGHT * misfit.decay**3
            error += stalled * misfit.tail * mass
            own = max(kink_weight - stalled, 0.0) * misfit.tail * mass
            masked, most_masked = masked + own, max(most_masked, own)
            if misfit.hidden > 0:  # the events may crowd into the layer, as an ancestor's first do
                for side in range(2):
                    mass = max(mass, 2 * abs(total(load(TO_END_DENSITIES, WIDTH * side) * weights)))
                error += _LAYER_WEIGHT * misfit.hidden * mass
        error += min(masked, _kinked_channels(line, indicators, panel) * most_masked)
        indicators.errors[panel] = error
        result += error
    return result


@leaf
def mark_largest(line: Timeline, indicators: Indicators, goal: float) -> None:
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
    """π + ∫ Σ kₑ·gₑ dx for one cell. For the total `progeny`, the cell's own count replaces π."""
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
    """Record the mismatches at the edges where p may jump, from one more row just inside each.

    The part must be the whole system, unless p holds the total `progeny`.
    """
    edges, exact = indicators.mesh.edges, unknowns.given
    noise = _CUTOFF_NOISE * math.exp(row.log_cutoff)
    if len(indicators.breakpoints.jumps) == 0:
        return
    for place in range(2 * part.first_panel, 2 * part.end_panel):
        panel, side = divmod(place, 2)
        length = edges[panel + 1] - edges[panel]
        inset = _INSET * tie_tolerance(line, max(edges[panel + 1], indicators.breakpoints.oldest))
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
            g_inside = q * (
                system.slopes[here] if progeny else channel.cells - channel.overlap * abs(q)
            )
            if is_asymmetric(channel) and not progeny:
                q1, q2 = daughters(system, part, index, panel, exact, True)
                g_inside = q * channel.cells - channel.overlap * element(odd_product(q1, q2), 0)
            expected = element(interpolate(load(unknowns.g, here), broadcast(t)), 0)
            if not channel.restarts:
                mismatch = unexplained(line, g_inside, expected, noise)
                misfit.mismatch = max(misfit.mismatch, mismatch)
                misfit.hidden = max(misfit.hidden, mismatch - end_error(misfit))
