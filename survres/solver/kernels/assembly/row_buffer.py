"""The work space for one row of the integral, and the conversion of its moments to weights.

A row is kept as the moments ∫ kₑ(x)·exp(−tilt·x)·t^j dx, j < 8, for each of the type's channels on
each panel, where t runs from −1 to 1 across the panel. A channel on a panel is called a slot, and
has the index channel·panels + panel. A law's onset is the age below which its mass is negligible.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from survres.compiling.jit import inlined, inner, leaf
from survres.model.laws import Floats
from survres.solver.kernels.base.gauss import IDENTITY, TO_POWERS
from survres.solver.kernels.base.polynomials import (
    DENSITY,
    END,
    FIRST_COLUMN,
    LOG_TINY,
    TERMS,
    evaluate,
    locate,
)
from survres.solver.kernels.base.records import (
    CONSTANT_RATE,
    FIXED_AGE,
    NONE,
    Indices,
    Records,
    Timeline,
    record,
)
from survres.solver.kernels.base.simd import WIDTH, Vector, broadcast, element, load, store, total

BLOCK = WIDTH * WIDTH  # the floats in eight SIMD vectors
_ONSET_BISECTIONS = 12  # they find an onset to 1/4000 of a piece; more would save nothing
_LOG_NEGLIGIBLE = math.log(0.02)  # this share of the rows' accuracy may be left out
_LEAST_PACE = 1e-100  # in place of 0, so that an age stays finite

ROW_STATS = record(
    touched=int,  # the number of slots in use
    work=int,  # pieces of quadrature so far, over all rows
    fast_paths=int,  # the bits of those that any row so far has taken
    log_fixed_mass=float,  # of the last event at a fixed age that left cells
    fixed_time=float,  # within the timeline, however many cycles the cell has lived
    fixed_age=float,
    dropped=float,  # the masses that were too small to add, in units of the cutoff
    most_dropped=float,  # by any row so far
    restarted=float,  # the probability that the cell was restarted
    restart_slot=int,  # the slot at whose first node it was, if that is above 0
    log_peak=float,  # of a weighted row: about the largest mass that it met, added or not
    aged=float,  # of a weighted row: the sum of its masses, each times its age
)
#: For each event, the position in its law's table and the law's onset.
LAW_CURSOR = record(
    piece=int,  # the piece of its table that was read last
    log_onset=float,  # the log of its onset
    onset=float,
    has_begun=bool,  # in a type with clocks: whether the current piece lies past the onset
)
#: One clock of the cell that is being followed, and its reading at the start of a sum over cycles.
READING = record(reading=float, saved=float)
#: How to integrate the active events of one type in one kind of segment. It is the same for every
#: cell, so it is worked out once.
PLAN = record(
    quiet=float,  # the age before which none of them acts
    first_clock=int,  # the type's clocks, which run whether or not their events are active
    end_clock=int,
    fixed=bool,  # whether one comes at a fixed age
    varies=bool,  # whether the factor of an event of no fixed age varies
    end_with_offspring=int,  # the events of no fixed age that have offspring lie before this index
    alone=int,  # see `Task`
    in_logs=bool,  # False if a constant rate needs quadrature, which then starts in the age itself
    onset=float,  # the age at which quadrature in log age starts
    log_onset=float,
    # The fitted density serves cells that enter between the first two ages, and starts at the
    # third. There is none if the first two are 0.
    fit_from=float,
    fit_to=float,
    fit_start=float,
    first_piece=int,  # of the fitted density, in `Row.fits`
    piece=int,  # the one that was read last
)
#: The columns of `Row.fits`, after those that every table has: Σ f·Λ at a piece's end, the error of
#: its fit in units of the cutoff, that of it and all later pieces, and the polynomial.
HAZARD_BY_END, MISFIT, MISFITS_FROM_HERE, COEFFICIENTS = range(FIRST_COLUMN, FIRST_COLUMN + 4)
FIT_PIECES = 48  # the most for one fitted density: two narrow laws need about 30
_MOST_FITTED_KINDS = 4  # with more, each is used too seldom to repay its fit


class Mesh(NamedTuple):
    """Panel j runs from `edges[j]` to `edges[j + 1]`; segment k starts with panel `firsts[k]`."""

    edges: Floats
    firsts: Indices


class Row(NamedTuple):
    """The row being built. `touched` lists the slots that are `seen`.

    `moments` is a flat array of shape (slots, 8 powers, 8 SIMD elements), and `log_rates` one of
    shape (events, 8). `plans` has the shape (types, kinds). Masses above exp(`log_scale`) are kept
    to a relative accuracy, and smaller ones to the absolute accuracy exp(`log_cutoff`).

    A row is weighted if it has `log_weights`, a flat array of shape (slots, 8) with the
    coefficients of a polynomial in t that is nowhere above 0. Each mass is then multiplied by
    exp(polynomial − `log_scale`).
    """

    moments: Floats
    touched: Indices
    seen: NDArray[np.bool_]
    cursors: Records
    plans: Records
    clocks: Records
    log_rates: Floats
    stats: Records
    fits: Floats
    log_weights: Floats
    log_scale: float
    log_cutoff: float
    tilt: float


@inlined
def most_channels(line: Timeline) -> int:
    """The largest number of channels that any type has."""
    most = 0
    for index in range(len(line.types)):
        most = max(most, line.types[index].end_channel - line.types[index].first_channel)
    return most


@inner
def new_row(line: Timeline, panels: int, log_scale: float, tilt: float) -> Row:
    """An empty row for a mesh with this many panels."""
    slots, events = panels * most_channels(line), len(line.events)
    own = np.empty(slots * BLOCK), np.empty(slots, np.int64), np.zeros(slots, np.bool_)
    state = (
        np.zeros(events, LAW_CURSOR),
        np.zeros(line.active_events.shape, PLAN),
        np.zeros(len(line.clocks), READING),
        np.empty(WIDTH * events),
    )
    log_cutoff = max(_log_cutoff(line, log_scale), LOG_TINY)
    fitted = line.active_events.size * (line.active_events.shape[1] <= _MOST_FITTED_KINDS)
    fits = np.empty((fitted * FIT_PIECES, COEFFICIENTS + TERMS))
    row = Row(*own, *state, np.zeros(1, ROW_STATS), fits, np.empty(0), log_scale, log_cutoff, tilt)
    find_onsets(line, row)
    return row


@inner
def rescaled(line: Timeline, row: Row, log_scale: float, log_weights: Floats) -> Row:
    """A row that shares these arrays, with new weights and a scale that may underflow as a float.

    A lower scale than before needs a call of `find_onsets`.
    """
    own = row.moments, row.touched, row.seen, row.cursors, row.plans, row.clocks, row.log_rates
    return Row(
        *own, row.stats, row.fits, log_weights, log_scale, _log_cutoff(line, log_scale), row.tilt
    )


@inlined
def _log_cutoff(line: Timeline, log_scale: float) -> float:
    return log_scale + math.log(line.accuracy) - 1


@inlined
def has_clocks(owner: Any) -> bool:
    """Whether a TYPE, or the type of a PLAN, has an event with a pace."""
    return owner.end_clock > owner.first_clock


@inlined
def reading_of(row: Row, event: Any, age: float) -> float:
    """What an event's clock reads, for the cell that is being followed and has this age."""
    return age if event.clock == NONE else row.clocks[event.clock].reading


@inlined
def _usual_age(line: Timeline, event: Any) -> float:
    """The age at which an event's clock reads its mean, or more, under a treatment that repeats."""
    if event.clock == NONE:
        return event.mean
    return event.mean / max(line.clocks[event.clock].mean_pace, _LEAST_PACE) + line.period


@leaf
def find_onsets(line: Timeline, row: Row) -> None:
    """Compute the laws' onsets and the plans, which hold for the row's cutoff or any higher one."""
    for index in range(len(line.events)):
        event, cursor = line.events[index], row.cursors[index]
        if event.table >= 0:
            level = math.log(line.accuracy) + _LOG_NEGLIGIBLE
            if event.channel != NONE:
                level = min(level, row.log_cutoff + min(row.tilt, 0.0) * _usual_age(line, event))
            cursor.piece = event.table
            cursor.log_onset = event.log_mean + _log_onset(
                line.laws, event, level - event.log_factor
            )
            cursor.onset = math.exp(cursor.log_onset)
    for type in range(row.plans.shape[0]):
        for kind in range(row.plans.shape[1]):
            plan, own = row.plans[type, kind], line.types[type]
            plan.first_clock, plan.end_clock = own.first_clock, own.end_clock
            _plan(line, row.cursors, line.active_events[type, kind], plan)


@leaf
def _plan(line: Timeline, cursors: Records, active: Any, plan: Any) -> None:
    """Fill in one PLAN. A law needs quadrature if its event has offspring or its factor varies."""
    plan.quiet, plan.end_with_offspring, plan.in_logs = math.inf, active.first, True
    parents, first, first_needed = 0, math.inf, math.inf
    for index in range(active.first, active.end):
        event, cursor = line.events[index], cursors[index]
        plan.quiet = min(plan.quiet, cursor.onset)  # 0 for a law without a table
        if event.table == FIXED_AGE:
            plan.fixed = True
            continue
        leaves, varies = event.channel != NONE, event.column != NONE
        plan.varies = plan.varies or varies
        if leaves:
            parents, plan.end_with_offspring = parents + 1, index + 1
        if event.table == CONSTANT_RATE:
            plan.in_logs = plan.in_logs and not (leaves or varies)
            continue
        first = min(first, cursor.log_onset)
        if leaves or varies:
            first_needed = min(first_needed, cursor.log_onset)
    last = plan.end_with_offspring - 1
    is_alone = parents == 1 and not plan.varies and line.events[last].factor == 1
    plan.alone = last if is_alone else NONE
    if has_clocks(plan):
        plan.quiet, plan.alone = 0.0, NONE
    plan.log_onset = first_needed if plan.in_logs else first
    plan.onset = math.exp(plan.log_onset)


@leaf
def _log_onset(laws: Floats, event: Any, level: float) -> float:
    """A law's onset, by bisection: a u ≤ 0 below which it has less mass than exp(level)."""
    level += math.log(min(event.power, 1.0))  # the mass below u is the density there over `power`
    piece = event.table + 1
    while laws[piece, END] < 0 and evaluate(laws, piece, DENSITY, laws[piece, END]) < level:
        piece += 1
    low, high = laws[piece - 1, END], min(laws[piece, END], 0.0)
    for _ in range(_ONSET_BISECTIONS):
        middle = (low + high) / 2
        if evaluate(laws, piece, DENSITY, middle) < level:
            low = middle
        else:
            high = middle
    return low


@inlined
def tabulated(line: Timeline, row: Row, index: int, column: int, log_age: float) -> float:
    """A column of the table of an event's law, at an age."""
    u = log_age - line.events[index].log_mean
    row.cursors[index].piece = locate(line.laws, row.cursors[index].piece, u)
    return evaluate(line.laws, row.cursors[index].piece, column, u)


@inlined
def clear(row: Row) -> None:
    """Make the row empty again."""
    stats = row.stats[0]
    for index in range(stats.touched):
        row.seen[row.touched[index]] = False
    stats.most_dropped = max(stats.most_dropped, stats.dropped)
    stats.touched, stats.restarted, stats.dropped, stats.aged = 0, 0.0, 0.0, 0.0
    stats.log_fixed_mass, stats.log_peak = -math.inf, -math.inf


@inlined
def touch(row: Row, slot: int) -> None:
    """Put a new slot in use."""
    row.seen[slot] = True
    row.touched[row.stats[0].touched] = slot
    row.stats[0].touched += 1


@inlined
def deposit(row: Row, slot: int, mass: Vector, t: Vector) -> None:
    """Add eight masses at the points `t` to a slot's moments. `weights` sums the SIMD elements."""
    at = slot * BLOCK
    if not row.seen[slot]:
        touch(row, slot)
        for power in range(WIDTH):
            store(row.moments, at + WIDTH * power, broadcast(0.0))
    odd, t2 = mass * t, t * t
    for here in range(at, at + BLOCK, 2 * WIDTH):
        store(row.moments, here, load(row.moments, here) + mass)
        store(row.moments, here + WIDTH, load(row.moments, here + WIDTH) + odd)
        mass, odd = mass * t2, odd * t2


@inlined
def log_weight_at(row: Row, slot: int, t: Vector) -> Vector:
    """A weighted row's log weight, at the points `t` in a slot."""
    result = broadcast(0.0)
    for power in range(WIDTH - 1, -1, -1):
        result = result * t + row.log_weights[WIDTH * slot + power]
    return result


@leaf
def point_mass(row: Row, slot: int, log_mass: float, t: float, age: float) -> float:
    """A point mass as it enters the row, which is with its weight if the row is weighted."""
    if len(row.log_weights) == 0:
        return math.exp(log_mass)
    log_mass += element(log_weight_at(row, slot, broadcast(t)), 0) - row.log_scale
    stats, mass = row.stats[0], math.exp(min(max(log_mass, LOG_TINY), -LOG_TINY))
    stats.log_peak, stats.aged = max(stats.log_peak, log_mass), stats.aged + mass * age
    return mass


@leaf
def deposit_point(row: Row, slot: int, mass: float, t: float) -> None:
    """Add one mass at the point `t` to a slot's moments."""
    deposit(row, slot, broadcast(mass / WIDTH), broadcast(t))


@inlined
def mass_in(row: Row, slot: int) -> float:
    """The probability of the events in a slot."""
    return total(load(row.moments, slot * BLOCK)) if row.seen[slot] else 0.0


@inlined
def weights(row: Row, slot: int) -> Vector:
    """A touched slot's entries of K: ∫ kₑ·ℓ dx for the Lagrange polynomial ℓ of each node."""
    stats, result = row.stats[0], broadcast(0.0)
    if stats.restarted > 0 and slot == stats.restart_slot:
        # It has no moments: their rounding would put weight on nodes where p may be far larger.
        return load(IDENTITY, 0) * stats.restarted
    for power in range(WIDTH):
        moment = total(load(row.moments, slot * BLOCK + power * WIDTH))
        result = result + load(TO_POWERS, power * WIDTH) * moment
    return result
