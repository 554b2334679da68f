"""One row of the integral: π and the moments of kₑ for one cell, over its whole life.

`walk` passes through the segments in turn. Under a periodic treatment, `wrap` continues round the
cycle, and sums many smooth cycles at once by a Gauss rule for sums. A memoryless cell is followed
only to the next panel, where it is restarted as a newborn.
"""

import math
from typing import Any, NamedTuple

from survres.compiling.jit import inlined, leaf
from survres.solver.kernels.assembly.integrands import Place
from survres.solver.kernels.assembly.quadrature import Span
from survres.solver.kernels.assembly.row_buffer import (
    BLOCK,
    Mesh,
    Row,
    clear,
    point_mass,
    reading_of,
    tabulated,
    touch,
)
from survres.solver.kernels.assembly.segment import cross, kill_at
from survres.solver.kernels.base.gauss import NODES, SUM_BEFORE, SUM_NODES, SUM_TERMS, SUM_WEIGHTS
from survres.solver.kernels.base.polynomials import DENSITY, END, HAZARD, RATE, SCALE, find, log_age
from survres.solver.kernels.base.records import (
    COARSE,
    FIXED_AGE,
    NONE,
    OBSERVED,
    PERIODIC,
    RESTARTED,
    SUMMED,
    Timeline,
)
from survres.solver.kernels.base.simd import WIDTH, broadcast, element, load, store

# Pieces of quadrature, several seconds' worth, that a solve may spend on each of its first types.
_MOST_WORK, _TYPES_WITH_WORK = 80_000_000, 4
_MOST_CYCLES = 1e7  # of one life: at greater ages, rounding shifts the segments' bounds
_LOG_TOO_OLD_MASS = 7.0  # a mass of 1000 times the accuracy may be older, as the shift is small
_LOG_NO_HAZARD = -3.0  # the remaining hazard counts as 0 below a twentieth of the accuracy
_LOG_NO_DENSITY = -45.0  # this far below the cutoff, even 1e19 cycles add nothing
YOUNGEST_SUMMED = 40  # cycles: before that, the shortest rule would span too much of the age
# One summation rule may span this much of log age, and this large a change in the log of its terms.
_COARSE_REACH, _FINE_REACH = (0.4, 6.0), (0.2, 3.5)
_TABLE_REACH = 1.5  # times that span, in half-widths of a table's piece, of higher degree
_MOST_LEAD = 1e6  # see `_smooth_cycles`: a clock that has all but stopped counts as no slower


class Cell(NamedTuple):
    """A cell of some type and age, at some time."""

    type: int
    time: float
    age: float


@inlined
def is_overworked(line: Timeline, row: Row) -> bool:
    """Whether the solve has exceeded its limit on quadrature pieces."""
    return row.stats[0].work > _MOST_WORK * min(len(line.types), _TYPES_WITH_WORK)


@leaf
def walk(
    line: Timeline, mesh: Mesh, row: Row, cell: Cell, level: float, laps: int, until: float
) -> tuple[float, float]:
    """Integrate to the last bound and then `laps` times round the cycle, up to the age `until`.

    The cell starts with probability exp(`level`), and a level of −∞ adds nothing to the row.
    Returns the increase in H, which is ∞ once survival is negligible, and the age reached. The
    row's clocks go on from their readings.
    """
    time, age, hazard = cell.time, cell.age, 0.0
    inside = time > line.bounds[0]
    k, panel = (find(line.bounds, time), find(mesh.edges, time)) if inside else (0, 0)
    shift, log_start = age - time, math.nan
    while k < len(line.bounds) - 1:
        end = min(age + (line.bounds[k + 1] - time), until)
        kind, log_end = line.segments[k].kind, math.nan  # a logarithm is taken only if it is needed
        active, plan = line.active_events[cell.type, kind], row.plans[cell.type, kind]
        row.stats[0].work += 1
        hazard += kill_at(line, k, cell.type, time)
        if hazard == math.inf:
            return hazard, age
        if end > max(age, plan.quiet):
            log_start, log_end = log_start if log_start == log_start else log_age(age), log_age(end)
            place = Place(k, max(panel, mesh.firsts[k]), active.first, active.end)
            span = Span(age, end, log_start, log_end, shift)
            hazard += cross(line, mesh, row, place, plan, span, level - hazard)
        if end == until:
            return hazard, end
        if not (level - hazard - row.tilt * end > row.log_cutoff or level == -math.inf):
            return (math.inf if hazard == hazard else hazard), end
        k, age, log_start = k + 1, end, log_end
        if k == len(line.bounds) - 1 and laps > 0:
            k, panel, laps, shift = line.loop, 0, laps - 1, age - line.bounds[line.loop]
        time = line.bounds[k]
    return hazard, age


@inlined
def _periodic_events(line: Timeline, type: int) -> tuple[int, int]:
    """The range of a type's events in the segments that repeat."""
    return line.active_events[type, line.loop_kind].first, line.active_events[type, -1].end


@inlined
def _sure_events(line: Timeline, type: int, with_offspring: bool) -> int:
    """How many events in the segments that repeat have weight 1: all, or those that leave cells."""
    count = 0
    for index in range(*_periodic_events(line, type)):
        count += line.events[index].weight == 1 and not (
            with_offspring and line.events[index].channel == NONE
        )
    return count


@inlined
def _can_persist(line: Timeline, type: int) -> bool:
    """Whether it may be that nothing ever happens to a cell in the segments that repeat."""
    return _sure_events(line, type, False) == 0 and not line.types[type].killed


@inlined
def _gain_a_cycle(line: Timeline, event: Any) -> float:
    """What an event's clock gains in one period."""
    return line.period * (1.0 if event.clock == NONE else line.clocks[event.clock].mean_pace)


@leaf
def _log_hazard_left(line: Timeline, row: Row, type: int, age: float, deaths: bool) -> float:
    """Roughly the log of the hazard that remains after `age`, capped at 0.

    It is that of the deaths if `deaths` is set, and otherwise that of the events with offspring.
    """
    most = -math.inf
    if deaths and line.types[type].killed:
        return 0.0
    for index in range(*_periodic_events(line, type)):
        event = line.events[index]
        if (event.channel == NONE) != deaths:
            continue
        reading = reading_of(row, event, age)
        if event.weight == 1 or reading < event.mean + _gain_a_cycle(line, event):
            return 0.0
        if event.table >= 0:
            log_rate = tabulated(line, row, index, RATE, log_age(reading))
            most = max(most, log_rate + event.log_factor + 1)
    return min(most, 0.0)


@inlined
def outlived_deaths(line: Timeline, row: Row, type: int, age: float) -> bool:
    """Whether the remaining hazard of death at this age is negligible at the rows' accuracy."""
    return _log_hazard_left(line, row, type, age, True) < math.log(line.accuracy) + _LOG_NO_HAZARD


@inlined
def _log_density(line: Timeline, row: Row, index: int, log: float) -> float:
    """log(age·density) of a law whose hazard is multiplied by its factor, up to a constant."""
    gained = line.events[index].factor * tabulated(line, row, index, HAZARD, log)
    return tabulated(line, row, index, RATE, log) - gained


@inlined
def _tilted_steepness(line: Timeline, row: Row, index: int, log: float, span: float) -> float:
    """A law's contribution to the slope of the terms in log age, over a `span` of log age.

    A negative tilt can cancel nearly all of a tail's slope, which leaves the change in the hazard.
    """
    event = line.events[index]
    here, there = (
        tabulated(line, row, index, RATE, log),
        tabulated(line, row, index, RATE, log + span),
    )
    drift = event.factor * abs(math.exp(there) - math.exp(here + span))
    return drift + (abs(there - here) / span if event.channel != NONE else 0.0)


@leaf
def _smooth_cycles(
    line: Timeline, row: Row, cell: Cell, slope: float, with_offspring: bool
) -> float:
    """The number of cycles, from the cell's age on, that one summation rule may cover.

    `slope` is the decrease per cycle in the log of the probability to be alive.
    """
    reach, rise = _COARSE_REACH if line.accuracy >= COARSE else _FINE_REACH
    span, steepest, cycles = reach, 0.0, cell.age / line.period
    for index in range(*_periodic_events(line, cell.type)):
        event = line.events[index]
        if event.table == FIXED_AGE and cell.age < event.mean + 2 * line.period:
            span = min(span, (event.mean - 2 * line.period) / cell.age - 1)
        if event.table < 0:
            continue
        # Over a span of log age, the log of the reading grows by that span over this `lead`.
        reading = reading_of(row, event, cell.age)
        log, lead = log_age(reading), reading / _gain_a_cycle(line, event) / cycles
        if not lead > 0:
            return 0.0
        lead = min(lead, _MOST_LEAD)
        rate = tabulated(line, row, index, DENSITY, log) + event.log_factor
        negligible = min(row.log_cutoff + min(row.tilt, 0.0) * cell.age, 0.0) + _LOG_NO_DENSITY
        if event.weight < 1 and reading > event.mean and rate < negligible:
            continue
        piece, span = row.cursors[index].piece, min(span, reach * lead)
        while True:  # the lengths of its table's pieces measure how smooth the law is
            span = min(span, _TABLE_REACH * reach * lead / line.laws[piece, SCALE])
            if not line.laws[piece, END] + event.log_mean <= log + span / lead:
                break
            piece += 1
        own_span = span / lead
        if with_offspring and row.tilt < 0:
            steepest += _tilted_steepness(line, row, index, log, own_span) / lead
        elif with_offspring and event.channel != NONE:
            here = _log_density(line, row, index, log)
            change = abs(_log_density(line, row, index, log + own_span) - here)
            steepest = max(steepest, change / (own_span * lead))
    return min(span * cycles, rise / (abs(slope) + steepest / cycles))


@inlined
def _older_by(line: Timeline, row: Row, cell: Cell, cycles: float) -> Cell:
    """The cell after so many more cycles. The row's clocks are set to its readings."""
    for clock in range(line.types[cell.type].first_clock, line.types[cell.type].end_clock):
        gain = cycles * line.period * line.clocks[clock].mean_pace
        row.clocks[clock].reading = row.clocks[clock].saved + gain
    return Cell(cell.type, cell.time, cell.age + cycles * line.period)


@leaf
def _sum_cycles(line: Timeline, mesh: Mesh, row: Row, cell: Cell, rule: int, level: float) -> float:
    """Add `SUM_TERMS[rule]` cycles of a life to the row by a Gauss rule for sums.

    Eight cycles are integrated, first for H alone and then for the masses. Returns the increase in
    H.
    """
    hazard, before = 0.0, broadcast(0.0)
    row.stats[0].fast_paths |= SUMMED
    for clock in range(line.types[cell.type].first_clock, line.types[cell.type].end_clock):
        row.clocks[clock].saved = row.clocks[clock].reading
    for node in range(WIDTH):
        older = _older_by(line, row, cell, SUM_NODES[rule, node])
        gained = walk(line, mesh, row, older, -math.inf, 0, math.inf)[0]
        hazard += SUM_WEIGHTS[rule, node] * gained
        before = before + load(SUM_BEFORE, rule * BLOCK + node * WIDTH) * gained
    for node in range(WIDTH if level > -math.inf else 0):
        older = _older_by(line, row, cell, SUM_NODES[rule, node])
        log_weight = math.log(SUM_WEIGHTS[rule, node]) - element(before, node)
        walk(line, mesh, row, older, level + log_weight, 0, math.inf)
    _older_by(line, row, cell, SUM_TERMS[rule])
    return hazard


@leaf
def wrap(line: Timeline, mesh: Mesh, row: Row, type: int, age: float, hazard: float) -> float:
    """Integrate whole cycles from `age`, where H is `hazard`, until the rest is negligible.

    Returns π = exp(−H(∞)), or NaN if a limit on work or age is met.
    """
    persists, with_offspring, slope = _can_persist(line, type), True, math.inf
    log_accuracy = math.log(line.accuracy)
    while hazard < math.inf:
        left = _log_hazard_left(line, row, type, age, False)
        too_old = age > _MOST_CYCLES * line.period
        if is_overworked(line, row) or (
            too_old and left - hazard > log_accuracy + _LOG_TOO_OLD_MASS
        ):
            return math.nan
        with_offspring = with_offspring and left - hazard - row.tilt * age > row.log_cutoff
        if not with_offspring:
            if not persists or row.tilt != 0 or -hazard < row.log_cutoff:
                return 0.0
            if left < log_accuracy + _LOG_NO_HAZARD and outlived_deaths(line, row, type, age):
                break
        cell, cycles = Cell(type, line.bounds[line.loop], age), 0.0
        level = -hazard if with_offspring else -math.inf
        if age > YOUNGEST_SUMMED * line.period:
            cycles = _smooth_cycles(line, row, cell, slope + row.tilt * line.period, with_offspring)
        if cycles >= SUM_TERMS[0]:
            rule = find(SUM_TERMS, cycles)
            gained = _sum_cycles(line, mesh, row, cell, rule, level)
            age, slope = age + SUM_TERMS[rule] * line.period, gained / SUM_TERMS[rule]
        else:
            gained, age = walk(line, mesh, row, cell, level, 0, math.inf)
            slope = gained
        hazard += gained
    return math.exp(-hazard)


@inlined
def node_time(mesh: Mesh, panel: int, node: int) -> float:
    """The time of a node. On an infinite panel p is constant, and all nodes are at its start."""
    start, end = mesh.edges[panel], mesh.edges[panel + 1]
    return start + (end - start) / 2 * (1 + NODES[node]) if end < math.inf else start


@leaf
def _restart(line: Timeline, mesh: Mesh, row: Row, cell: Cell, panel: int) -> float:
    """Integrate a memoryless cell's life only as far as the first node of `panel`.

    If it is still there it is equivalent to a newborn, so the rest of its integral is its type's p
    at that node. The row is then as short for a slow type as for a fast one. Returns π = 0, or NaN
    after a failure.
    """
    wait, laps = node_time(mesh, panel, 0) - cell.time, int(mesh.edges[panel] <= cell.time)
    wait += laps * line.period
    hazard = walk(line, mesh, row, Cell(cell.type, cell.time, 0.0), 0.0, laps, wait)[0]
    if hazard < math.inf:
        stats = row.stats[0]
        stats.fast_paths |= RESTARTED
        stats.restart_slot = line.types[cell.type].restart * (len(mesh.edges) - 1) + panel
        log_mass = -hazard - row.tilt * wait
        stats.restarted = point_mass(row, stats.restart_slot, log_mass, NODES[0], wait)
        touch(row, stats.restart_slot)
    return 0.0 if hazard == hazard else hazard


@inlined
def _next_panel(line: Timeline, mesh: Mesh, cell: Cell) -> int:
    """The panel at which a cell is restarted, or NONE if its whole life is integrated."""
    if line.types[cell.type].restart == NONE:
        return NONE
    panel, loop = find(mesh.edges, cell.time) + 1, mesh.firsts[line.loop]
    if line.ending == PERIODIC and panel > loop:
        if _can_persist(line, cell.type):
            return NONE
        return panel if panel < len(mesh.edges) - 1 else loop
    return panel if panel < len(mesh.edges) - 1 else NONE


@inlined
def copy_squares(line: Timeline, row: Row, type: int, panels: int) -> None:
    """Give the channel of each division's square the moments of that division."""
    own = line.types[type]
    for index in range(row.stats[0].touched if own.squares else 0):
        slot = row.touched[index]
        if slot < own.squares * panels:
            square = slot + own.first_square * panels
            touch(row, square)
            for at in range(0, BLOCK, WIDTH):
                store(row.moments, square * BLOCK + at, load(row.moments, slot * BLOCK + at))


@inlined
def start_clocks(line: Timeline, row: Row, cell: Cell) -> None:
    """Give the row the readings of a cell that has lived so far without drugs."""
    for clock in range(line.types[cell.type].first_clock, line.types[cell.type].end_clock):
        row.clocks[clock].reading = cell.age * line.clocks[clock].untreated


@leaf
def build_row(line: Timeline, mesh: Mesh, row: Row, cell: Cell) -> float:
    """Fill `row` with the moments of a cell's kₑ. Returns its π, or NaN after a failure."""
    clear(row)
    start_clocks(line, row, cell)
    panel = _next_panel(line, mesh, cell)
    if panel != NONE:
        source = _restart(line, mesh, row, cell, panel)
        copy_squares(line, row, cell.type, len(mesh.edges) - 1)
        return source
    # A cell that is sure to leave cells unless it dies needs none of `wrap`'s checks while young.
    sure = line.ending == PERIODIC and _sure_events(line, cell.type, True) > 0
    laps = YOUNGEST_SUMMED if sure and cell.age < YOUNGEST_SUMMED * line.period else 0
    hazard, age = walk(line, mesh, row, cell, 0.0, laps, math.inf)
    if line.ending == PERIODIC and hazard < math.inf:
        return wrap(line, mesh, row, cell.type, age, hazard)
    copy_squares(line, row, cell.type, len(mesh.edges) - 1)
    return math.exp(-hazard) * (line.types[cell.type].counted if line.ending == OBSERVED else 1.0)
