"""Adaptive Gauss quadrature of kₑ, and of the terms of H whose factor varies, in one segment.

The ages are cut into pieces, each with a Gauss rule of eight points. Pieces end at panel edges and
at the knots of the tables. A piece is rejected and shortened if its excess is above 1, which means
that some integrand is too steep for the rule (see `integrands`). The variable of integration is log
age, in which a law's power at birth and its far tail are smooth. While only constant rates act, it
is the age itself.
"""

import math
from typing import NamedTuple

from survres.compiling.jit import inlined
from survres.solver.kernels.assembly.integrands import (
    Piece,
    Place,
    add_masses,
    check_piece,
    log_least,
    read_rates,
    sudden_excess,
    varying_rate,
)
from survres.solver.kernels.assembly.row_buffer import Mesh, Row
from survres.solver.kernels.base.gauss import INTEGRATION, NODES, WEIGHTS
from survres.solver.kernels.base.polynomials import (
    END,
    MIDDLE,
    find_piece,
    locate,
    log_age,
)
from survres.solver.kernels.base.records import NONE, Timeline
from survres.solver.kernels.base.simd import (
    WIDTH,
    Vector,
    broadcast,
    clip,
    combine,
    element,
    exp,
    keep_branch,
    load,
    total,
)

# The rule resolves the powers of age in a row's moments over this much of log age. A longer way to
# a panel's end is covered by this share at a time, since ages far below the end add little to them.
RESOLVED_LOG_SPAN, _LONG_SPAN_SHARE = 1.2, 0.6
_PAST_ROUNDING = 1e-13  # in log age: a table's piece that ends this soon is skipped
# A bound on log(2·half) is its tangent half + log 2 − 1, which is cheaper than the logarithm. No
# table's piece is wider than the second number allows.
_TANGENT, _LOG_WIDEST = math.log(2) - 1, 6.0
# Step control. After an accepted piece, the next is a fifth longer than its excess suggests, since
# integrands flatten in their tails. After a rejected one, it is a tenth shorter.
_STEP_GROWTH, _STEP_SAFETY = 1.2, 0.9
_FAR_END_EXCESS = 12.0  # a lower excess often lies at the far end alone, and only halves a piece
_LEAST_EXCESS = 0.004  # so one piece is at most 300 times as long as the one before


class Span(NamedTuple):
    """A range of ages and their logarithms. A cell's age is the time plus `shift`."""

    start: float
    end: float
    log_start: float
    log_end: float
    shift: float


class Task(NamedTuple):
    """Whether `integrate` adds masses to the row, integrates a varying f, and works in log age.

    `alone` is the only event with offspring, if no factor varies and its own is 1, or else NONE.
    Its h·exp(−Λ) is then its law's density, and its Λ need not be read. The events with offspring
    lie before the index `end_with_offspring`.
    """

    deposits: bool
    varies: bool
    in_logs: bool
    alone: int
    end_with_offspring: int


@inlined
def table_limit(line: Timeline, row: Row, place: Place, here: float, stop: float) -> float:
    """The next log age, up to `stop`, at which a law has its onset or a knot of its table."""
    for index in range(place.first_event, place.end_event):
        event, cursor = line.events[index], row.cursors[index]
        if event.table >= 0 and here < cursor.log_onset:
            stop = min(stop, cursor.log_onset)
        elif event.table >= 0:
            cursor.piece = locate(line.laws, cursor.piece, here - event.log_mean + _PAST_ROUNDING)
            stop = min(stop, line.laws[cursor.piece, END] + event.log_mean)
    return stop


@inlined
def longest_log_span(rest: float) -> float:
    """The longest piece in log age, with so much of that left to a panel's end."""
    return max(RESOLVED_LOG_SPAN, rest * _LONG_SPAN_SHARE)


@inlined
def next_length(half: float, excess: float) -> float:
    """The length to try after a piece, whether that was accepted or rejected."""
    if excess > 1:
        return 2 * half * _STEP_SAFETY * max(1 / excess, min(0.5, _FAR_END_EXCESS / (2 * excess)))
    return 2 * half * _STEP_GROWTH / max(excess, _LEAST_EXCESS)


@inlined
def try_piece(
    line: Timeline, row: Row, place: Place, task: Task, piece: Piece, pace_varies: bool
) -> tuple[float, float, bool]:
    """Test a piece whose rates have been read, and add its masses to the row if it passes.

    Its `log_alive` still lacks the tilt and the hazards whose factor varies. Returns its excess,
    the integral of those hazards, and whether later ages still matter. The integral is ∞ once the
    cell's survival is negligible, and NaN after a failure.
    """
    ages, t, half, log_alive, log_width, log_stop, panels = piece
    excess, gained, chosen, pending = 0.0, 0.0, 0, False
    if row.tilt != 0:  # otherwise the excess need not wait for the ages to be computed
        log_alive = log_alive - ages * row.tilt
    if task.varies:
        rate, excess = varying_rate(line, row, place, log_width)
        log_alive = log_alive - combine(INTEGRATION, 0, rate) * half
        gained = total(rate * load(WEIGHTS, 0)) * half
    first = place.first_event if task.alone == NONE else task.alone
    parents = Place(place.segment, place.panel, first, task.end_with_offspring)
    whole = Piece(ages, t, half, log_alive, log_width, log_stop, panels)
    if task.deposits:
        worst, chosen, pending = check_piece(line, row, parents, whole, excess <= 1)
        excess = max(excess, worst, sudden_excess(log_alive, task.varies or pace_varies))
    if excess > 1:
        return excess, 0.0, True
    add_masses(line, row, parents, chosen, whole)
    last = element(log_alive, WIDTH - 1)
    if last != last or (last < log_least(row) and last <= element(log_alive, WIDTH - 2)):
        return excess, (math.inf if last == last else last), False
    return excess, gained, pending or task.varies


@inlined
def _pieces(
    line: Timeline,
    mesh: Mesh,
    row: Row,
    place: Place,
    task: Task,
    limits: tuple[float, float],
    shift: float,
    factors: int,
    level: float,
) -> tuple[float, bool]:
    """Integrate over the range `limits`, within one panel and one piece of the factors' table.

    Returns the integral of the varying hazards, and whether later ages still matter. The integral
    is ∞ once the cell's survival is negligible, and NaN after a failure.
    """
    (here, top), integral = limits, 0.0
    low, high = mesh.edges[place.panel], mesh.edges[place.panel + 1]
    centre, scale = ((low + high) / 2 + shift, 2 / (high - low)) if high < math.inf else (0.0, 0.0)
    step = math.inf if top < math.inf else line.events[place.first_event].mean
    while here < top:
        row.stats[0].work += 1
        stop = top
        if task.in_logs:
            stop = table_limit(line, row, place, here, stop)
            if top - here > RESOLVED_LOG_SPAN and high < math.inf:
                stop = min(stop, here + longest_log_span(top - here))
        if here + step < stop:  # rare, so the processor need not wait for the last piece's excess
            keep_branch()
            stop = here + step
        if not here < stop < math.inf:
            return math.nan, False
        half = (stop - here) / 2
        nodes = load(NODES, 0) * half + (here + half)
        if task.in_logs:
            ages, log_jacobian, log_width = exp(nodes), nodes, min(half + _TANGENT, _LOG_WIDEST)
        else:
            ages, log_jacobian, log_width = nodes, broadcast(0.0), math.log(2 * half)
        times = within(line, factors, ages - shift) if task.varies else ages
        log_start, log_stop = (here, stop) if task.in_logs else (-math.inf, -math.inf)
        hazard = read_rates(
            line, row, place, task.alone, log_start, ages, log_jacobian, times, factors
        )
        t, log_alive = (ages - centre) * scale, level - integral - hazard
        piece = Piece(ages, t, half, log_alive, log_width, log_stop, len(mesh.edges) - 1)
        excess, gained, going = try_piece(line, row, place, task, piece, False)
        if excess > 1:
            step = next_length(half, excess)
            continue
        if not going:
            return integral + gained, False
        here, integral, step = stop, integral + gained, next_length(half, excess)
    return integral, True


@inlined
def within(line: Timeline, factors: int, times: Vector) -> Vector:
    """Clip times to a piece of the factors' table, which rounding at great ages can miss."""
    end = line.factors[factors, END]
    return clip(times, 2 * line.factors[factors, MIDDLE] - end, end)


@inlined
def integrate(
    line: Timeline, mesh: Mesh, row: Row, place: Place, span: Span, task: Task, level: float
) -> float:
    """Add ∫ kₑ over `span` to the row, and return ∫ Σ f·h there over the factors that vary.

    The cell is alive with probability exp(`level` − Σ f·Λ − that integral), where the sum is over
    the constant factors. The result is ∞ if that becomes negligible.
    """
    segment, panel, integral, shift = place.segment, place.panel, 0.0, span.shift
    factors = find_piece(line, segment, span.start - shift) if task.varies else 0
    last_panel = mesh.firsts[segment + 1] - 1 if task.deposits else panel
    last_factors = line.segments[segment + 1].first_factors - 1 if task.varies else factors
    here, end = (span.log_start, span.log_end) if task.in_logs else (span.start, span.end)
    going = True
    while going and here < end:
        panel_end = mesh.edges[panel + 1] + shift if panel < last_panel else math.inf
        factors_end = line.factors[factors, END] + shift if factors < last_factors else math.inf
        top = min(panel_end, factors_end)
        if top > span.start:
            top = end if top >= span.end else log_age(top) if task.in_logs else top
            inside = Place(segment, panel, place.first_event, place.end_event)
            more, going = _pieces(
                line, mesh, row, inside, task, (here, top), shift, factors, level - integral
            )
            here, integral = max(here, top), integral + more
        panel += panel_end <= factors_end
        factors += panel_end > factors_end
    return integral
