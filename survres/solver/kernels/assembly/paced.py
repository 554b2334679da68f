"""A cell's passage through a segment, for a type whose events have clocks of their own.

The hazard of such an event is f(t)·g(t)·h(a), where the reading a of its clock is the integral of
the pace g. An event without a pace has the cell's age for its reading. Under a constant f, an event
adds f·ΔΛ(a) to H exactly.

The quadrature is that of `quadrature`, but its variable is another. A law is singular where its
clock reads 0, and a clock that was stopped can be near 0 at any age. So the variable is the
logarithm of the time since the nearest such point, or the time itself for a piece that is far
from it.
"""

import math
from typing import Any, NamedTuple

from survres.compiling.jit import inlined, leaf
from survres.solver.kernels.assembly.integrands import Piece, Place, own_hazard
from survres.solver.kernels.assembly.quadrature import (
    RESOLVED_LOG_SPAN,
    Span,
    Task,
    longest_log_span,
    next_length,
    try_piece,
    within,
)
from survres.solver.kernels.assembly.row_buffer import Mesh, Row, reading_of
from survres.solver.kernels.base.clocks import gain_within, is_steady, mean_pace
from survres.solver.kernels.base.gauss import NODES
from survres.solver.kernels.base.polynomials import (
    END,
    HAZARD,
    LOG_NEVER,
    RATE,
    evaluate,
    find_piece,
    find_row,
    locate,
    log_age,
)
from survres.solver.kernels.base.records import CONSTANT_RATE, NONE, Timeline
from survres.solver.kernels.base.simd import (
    WIDTH,
    Vector,
    at_least,
    broadcast,
    exp,
    load,
    log,
    store,
)

# A reading is at an onset or a knot if it is this near, relatively. Newton's method finds the time
# of one ten times as well, and its safeguard of bisection needs at most so many steps for that.
_AT_A_KNOT, _MOST_NEWTON_STEPS = 1e-9, 60
# A piece that is no longer than this share of its distance from a singularity needs no logarithm.
_LINEAR_SHARE = 0.5
_LEAST = 1e-300  # in place of a pace or a reading of 0, whose logarithm is needed


class Stretch(NamedTuple):
    """Some time within one panel, one piece of the paces and one piece of the factors.

    The cell enters it at the `time` and the `age`, with the readings that `Row.clocks` holds.
    Places within it are offsets from there, which keep their digits at any age.
    """

    time: float
    age: float
    length: float
    paces: int
    factors: int


@leaf
def paced_hazard(line: Timeline, row: Row, place: Place, age: float) -> float:
    """Like `steady_hazard`, at the readings that the row holds."""
    hazard = 0.0
    for index in range(place.first_event, place.end_event):
        reading = reading_of(row, line.events[index], age)
        hazard += own_hazard(line, row, index, reading, log_age(reading))
    return hazard


@leaf
def _clock_at(
    line: Timeline, row: Row, event: Any, stretch: Stretch, offset: float
) -> tuple[float, float]:
    """The reading and the pace of an event's clock."""
    if event.clock == NONE:
        return stretch.age + offset, 1.0
    column, piece = line.clocks[event.clock].column, stretch.paces
    reading = row.clocks[event.clock].reading
    reading += gain_within(line, piece, column, stretch.time, offset)
    if is_steady(line, piece):
        return reading, line.paces[piece, column]
    return reading, evaluate(line.paces, piece, column, stretch.time + offset)


@inlined
def _offset_of(
    line: Timeline, row: Row, event: Any, stretch: Stretch, goal: float, low: float, high: float
) -> float:
    """The offset from `low` on at which an event's clock reads `goal`, or `high` if sooner."""
    if _clock_at(line, row, event, stretch, high)[0] <= goal:
        return high
    offset = low
    for _ in range(_MOST_NEWTON_STEPS):
        reading, pace = _clock_at(line, row, event, stretch, offset)
        if abs(reading - goal) <= _AT_A_KNOT / 10 * goal:
            break
        low, high = (offset, high) if reading < goal else (low, offset)
        offset += (goal - reading) / pace
        offset = offset if low < offset < high else (low + high) / 2
    return offset


class _Outlook(NamedTuple):
    """What the laws allow of the next piece.

    It may go on to the offset `stop`. The points at which the clocks would read 0, if each had
    always had its present pace, lie from `nearest` to `farthest` before the piece. `needs_nodes`
    says whether a law that has had its onset needs quadrature, and `is_late` whether all the events
    with offspring are past their means.
    """

    stop: float
    nearest: float
    farthest: float
    needs_nodes: bool
    is_late: bool


@leaf
def _look_ahead(line: Timeline, row: Row, place: Place, stretch: Stretch, here: float) -> _Outlook:
    """Move the laws' cursors to an offset, and find the next onset or knot of a table."""
    stop, nearest, farthest, needs_nodes, is_late = stretch.length, math.inf, 0.0, False, True
    for index in range(place.first_event, place.end_event):
        event, cursor = line.events[index], row.cursors[index]
        if event.table < 0:
            continue
        reading, pace = _clock_at(line, row, event, stretch, here)
        cursor.has_begun, goal = reading > cursor.onset * (1 - _AT_A_KNOT), cursor.onset
        is_late = is_late and (event.channel == NONE or reading > event.mean)
        if cursor.has_begun:
            u = log_age(reading) - event.log_mean + _AT_A_KNOT
            cursor.piece = locate(line.laws, cursor.piece, u)
            goal = math.exp(line.laws[cursor.piece, END] + event.log_mean)
            since = reading / max(pace, _LEAST)
            nearest, farthest = min(nearest, since), max(farthest, since)
            needs_nodes = needs_nodes or event.channel != NONE or event.column != NONE
        stop = _offset_of(line, row, event, stretch, goal, here, stop)
    return _Outlook(stop, nearest, farthest, needs_nodes, is_late)


@inlined
def _clocks_at_nodes(
    line: Timeline, row: Row, event: Any, stretch: Stretch, offsets: Vector
) -> tuple[Vector, Vector]:
    """Like `_clock_at`, at eight offsets."""
    if event.clock == NONE:
        return offsets + stretch.age, broadcast(1.0)
    column, piece, times = line.clocks[event.clock].column, stretch.paces, offsets + stretch.time
    means = paces = broadcast(line.paces[piece, column])
    if not is_steady(line, piece):
        means = mean_pace(line.paces, piece, column, stretch.time, times)
        paces = evaluate(line.paces, piece, column, times)
    return means * offsets + row.clocks[event.clock].reading, paces


@inlined
def _read_rates(
    line: Timeline, row: Row, place: Place, stretch: Stretch, offsets: Vector, log_jacobian: Vector
) -> Vector:
    """Like `read_rates`, with each law at its own clock's readings."""
    hazard = broadcast(0.0)
    for index in range(place.first_event, place.end_event):
        event, cursor, log_rate = line.events[index], row.cursors[index], broadcast(LOG_NEVER)
        if event.table == CONSTANT_RATE:
            log_rate = log_jacobian - event.log_mean
            if event.column == NONE:
                hazard = hazard + (offsets + stretch.age) * (event.factor / event.mean)
        elif event.table >= 0 and cursor.has_begun:
            readings, paces = _clocks_at_nodes(line, row, event, stretch, offsets)
            logs = log(at_least(readings, _LEAST))
            if event.channel != NONE or event.column != NONE:
                log_rate = evaluate(line.laws, cursor.piece, RATE, logs - event.log_mean)
                log_rate = log_rate + (log_jacobian - logs) + log(at_least(paces, _LEAST))
            if event.column == NONE:
                own = evaluate(line.laws, cursor.piece, HAZARD, logs - event.log_mean)
                hazard = hazard + own * event.factor
        if event.column == NONE:
            log_rate = log_rate + event.log_factor
        else:
            times = within(line, stretch.factors, offsets + stretch.time)
            log_rate = log_rate + evaluate(line.factors, stretch.factors, event.column, times)
        store(row.log_rates, WIDTH * index, log_rate)
    return hazard


@inlined
def _extent(
    line: Timeline, outlook: _Outlook, stretch: Stretch, here: float, step: float
) -> tuple[float, float, bool]:
    """The next piece's end, its half-length in its own variable, and whether that is a logarithm.

    The logarithm of any other clock's reading bends in that variable, which limits the piece too.
    """
    stop, since = min(outlook.stop, here + step), outlook.nearest
    if not stop - here > _LINEAR_SHARE * since:
        return stop, (stop - here) / 2, False
    span, longest = math.log1p((stop - here) / since), RESOLVED_LOG_SPAN
    if outlook.farthest <= since * (1 + line.accuracy):
        longest = longest_log_span(math.log1p((stretch.length - here) / since))
    if span > longest:
        return here + since * math.expm1(longest), longest / 2, True
    return stop, span / 2, True


@leaf
def _integrate(
    line: Timeline, mesh: Mesh, row: Row, place: Place, task: Task, stretch: Stretch, level: float
) -> tuple[float, bool]:
    """Integrate over a stretch. The results are those of `_pieces` in `quadrature`."""
    here, integral, pace_varies = 0.0, 0.0, not is_steady(line, stretch.paces)
    low, high, panels = mesh.edges[place.panel], mesh.edges[place.panel + 1], len(mesh.edges) - 1
    centre, scale = ((low + high) / 2, 2 / (high - low)) if high < math.inf else (0.0, 0.0)
    step = math.inf if stretch.length < math.inf else line.events[place.first_event].mean
    while here < stretch.length:
        row.stats[0].work += 1
        outlook = _look_ahead(line, row, place, stretch, here)
        if task.in_logs and not outlook.needs_nodes and here < outlook.stop:
            here = outlook.stop
            continue
        stop, half, in_logs = _extent(line, outlook, stretch, here, step)
        if not here < stop < math.inf:
            return math.nan, False
        since, nodes = outlook.nearest, (load(NODES, 0) + 1.0) * half
        offsets, log_jacobian = nodes + here, broadcast(0.0)
        if in_logs:
            offsets, log_jacobian = (exp(nodes) - 1.0) * since + here, nodes + math.log(since)
        ages, t = offsets + stretch.age, (offsets + (stretch.time - centre)) * scale
        log_alive = level - integral - _read_rates(line, row, place, stretch, offsets, log_jacobian)
        # A density that has faded is gone only if no clock can speed up, or is far ahead.
        may_end = in_logs and not pace_varies and outlook.is_late and outlook.farthest < 2 * since
        log_stop = math.inf if may_end else -math.inf
        piece = Piece(ages, t, half, log_alive, math.log(2 * half), log_stop, panels)
        excess, gained, going = try_piece(line, row, place, task, piece, pace_varies)
        if not going:
            return integral + gained, False
        if excess <= 1:
            here, since, integral = stop, since + (stop - here), integral + gained
        step = next_length(half, excess)
        step = since * math.expm1(step) if in_logs else step
    return integral, True


@leaf
def cross_with_clocks(
    line: Timeline, mesh: Mesh, row: Row, place: Place, plan: Any, span: Span, level: float
) -> float:
    """Like `cross`, over a span that holds no event of fixed age. It advances the row's clocks."""
    entry, gained, here = paced_hazard(line, row, place, span.start), 0.0, span.start
    deposits = level > -math.inf and plan.end_with_offspring > place.first_event
    task = Task(deposits, plan.varies, plan.in_logs, NONE, plan.end_with_offspring)
    level, going = entry + (level if level > -math.inf else 0.0), deposits or plan.varies
    own, following = line.segments[place.segment], line.segments[place.segment + 1]
    paces = find_row(line.paces, own.first_paces, following.first_paces - 1, here - span.shift)
    factors = find_piece(line, place.segment, here - span.shift) if plan.varies else 0
    panel = place.panel
    last_panel = mesh.firsts[place.segment + 1] - 1 if deposits else panel
    last_factors = following.first_factors - 1 if plan.varies else factors
    while here < span.end:
        paces_end = line.paces[paces, END] if paces < following.first_paces - 1 else math.inf
        panel_end = mesh.edges[panel + 1] if going and panel < last_panel else math.inf
        factors_end = line.factors[factors, END] if factors < last_factors else math.inf
        limit = min(paces_end, panel_end, factors_end)
        top = min(limit + span.shift, span.end)
        if top > here:
            stretch = Stretch(here - span.shift, here, top - here, paces, factors)
            if going:
                inside = Place(place.segment, panel, place.first_event, place.end_event)
                more, going = _integrate(line, mesh, row, inside, task, stretch, level - gained)
                gained += more
                if not gained < math.inf:
                    return gained
            for clock in range(plan.first_clock, plan.end_clock):
                gain = gain_within(line, paces, line.clocks[clock].column, stretch.time, top - here)
                row.clocks[clock].reading += gain
            here = top
        paces += paces_end == limit
        panel += panel_end == limit
        factors += factors_end == limit
    return paced_hazard(line, row, place, span.end) - entry + gained
