"""One cell's passage through one segment: its cumulative hazard H, and its masses of kₑ.

The passage is split at events of fixed age, which are point masses. Between them, the masses come
from a fitted density where there is one, and otherwise from adaptive quadrature.
"""

import math
from typing import Any

from survres.compiling.jit import inlined, leaf
from survres.model.laws import TIE
from survres.solver.kernels.assembly.fitted_densities import integrate_fitted
from survres.solver.kernels.assembly.integrands import Place, steady_hazard
from survres.solver.kernels.assembly.paced import cross_with_clocks
from survres.solver.kernels.assembly.quadrature import Span, Task, integrate
from survres.solver.kernels.assembly.row_buffer import (
    Mesh,
    Row,
    deposit_point,
    has_clocks,
    point_mass,
)
from survres.solver.kernels.base.polynomials import END, MIDDLE, evaluate, find_piece, log_age
from survres.solver.kernels.base.records import FIXED_AGE, NONE, Timeline


@inlined
def _cross_smoothly(
    line: Timeline, mesh: Mesh, row: Row, place: Place, plan: Any, span: Span, level: float
) -> float:
    """Like `cross`, over a span that holds no event of fixed age."""
    entry, gained = steady_hazard(line, row, place, span.start, span.log_start), 0.0
    deposits = level > -math.inf and plan.end_with_offspring > place.first_event
    level, in_logs = entry + (level if level > -math.inf else 0.0), plan.in_logs
    if deposits:
        reached = integrate_fitted(line, mesh, row, place, plan, span, level)
        if reached == math.inf:
            return reached
        deposits = reached < span.end
        if deposits and reached > span.start:
            span = Span(reached, span.end, log_age(reached), span.log_end, span.shift)
    while deposits or plan.varies:  # at most twice: in age before the onset, then in log age
        if in_logs:
            start, log_start = max(span.start, plan.onset), max(span.log_start, plan.log_onset)
            part = Span(start, span.end, log_start, span.log_end, span.shift)
        else:
            end = min(span.end, plan.onset)
            part = Span(span.start, end, span.log_start, plan.log_onset, span.shift)
        if part.start < part.end:
            task = Task(deposits, plan.varies, in_logs, plan.alone, plan.end_with_offspring)
            gained += integrate(line, mesh, row, place, part, task, level - gained)
        if not gained < math.inf:
            return gained
        if in_logs:
            break
        in_logs = True
    return steady_hazard(line, row, place, span.end, span.log_end) - entry + gained


@inlined
def _next_fixed(line: Timeline, place: Place, span: Span, passed: int) -> tuple[int, float]:
    """The next event of fixed age in `span`, and that age; else NONE and the span's end.

    `passed` has a bit for each event that the cell has already passed. An event of weight 1 whose
    age lies before the span happens at once.
    """
    found, soonest = NONE, span.end
    for index in range(place.first_event, place.end_event):
        event = line.events[index]
        if event.table != FIXED_AGE or passed >> (index - place.first_event) & 1:
            continue
        due, age = event.mean + TIE * max(event.mean, line.period), max(event.mean, span.start)
        comes = due < span.end and (due >= span.start or event.weight == 1)
        if comes and (found == NONE or age < soonest * (1 - TIE)):
            found, soonest = index, age
    return found, soonest


@inlined
def _factor_at(line: Timeline, segment: int, event: Any, time: float) -> float:
    if event.column == NONE:
        return event.factor
    piece = find_piece(line, segment, time)
    end = line.factors[piece, END]
    time = min(max(time, 2 * line.factors[piece, MIDDLE] - end), end)
    return math.exp(evaluate(line.factors, piece, event.column, time))


@leaf
def _add_fixed_age_event(
    line: Timeline,
    mesh: Mesh,
    row: Row,
    segment: int,
    index: int,
    when: tuple[float, float],
    level: float,
) -> float:
    """Add the point mass of an event of fixed age to the row, and return the jump in H.

    `when` holds the event's time and age. The cell gets there with probability exp(`level`).
    """
    event, step, (time, age) = line.events[index], math.inf, when
    if event.weight < 1:
        step = -_factor_at(line, segment, event, time) * math.log1p(-event.weight)
    if event.channel == NONE or not level > -math.inf:
        return step
    panel, t, log_mass = mesh.firsts[segment], 0.0, math.log(-math.expm1(-step)) + level
    if mesh.edges[panel + 1] < math.inf:
        stats = row.stats[0]
        stats.log_fixed_mass, stats.fixed_time, stats.fixed_age = log_mass, time, age
        later = time + TIE * max(line.period, event.mean)
        while panel + 1 < mesh.firsts[segment + 1] and mesh.edges[panel + 1] <= later:
            panel += 1
        t = 2 * (time - mesh.edges[panel]) / (mesh.edges[panel + 1] - mesh.edges[panel]) - 1
    slot, t = event.channel * (len(mesh.edges) - 1) + panel, min(max(t, -1.0), 1.0)
    deposit_point(row, slot, point_mass(row, slot, log_mass, t, age), t)
    return step


@inlined
def kill_at(line: Timeline, segment: int, type: int, time: float) -> float:
    """The jump in H that a cell meets if it enters a segment at this time."""
    kill = line.segments[segment].kill
    return line.kills[kill, type] if kill != NONE and time <= line.bounds[segment] else 0.0


@inlined
def cross(
    line: Timeline, mesh: Mesh, row: Row, place: Place, plan: Any, span: Span, level: float
) -> float:
    """Add the masses of `span`, within one segment, to the row. Returns the increase in H.

    The cell enters with probability exp(`level`). With a level of −∞, only H is computed.
    """
    hazard, passed, start, log_start = 0.0, 0, span.start, span.log_start
    while True:
        fixed, end = _next_fixed(line, place, span, passed) if plan.fixed else (NONE, span.end)
        log_end = span.log_end if fixed == NONE else log_age(end)
        if end > start:
            leg = Span(start, end, log_start, log_end, span.shift)
            if has_clocks(plan):
                hazard += cross_with_clocks(line, mesh, row, place, plan, leg, level - hazard)
            else:
                hazard += _cross_smoothly(line, mesh, row, place, plan, leg, level - hazard)
            start, log_start = end, log_end
        if fixed == NONE or not hazard < math.inf:
            return hazard
        there = level - hazard - row.tilt * end
        hazard += _add_fixed_age_event(
            line, mesh, row, place.segment, fixed, (end - span.shift, end), there
        )
        passed |= 1 << (fixed - place.first_event)
        if hazard == math.inf:
            return hazard
