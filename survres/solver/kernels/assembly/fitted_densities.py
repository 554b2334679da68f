"""A fast path for the usual passage through a segment, with one division law and steady factors.

There kₑ is one function of age, h·exp(−Σ f·Λ), times a number that the cell brings with it. That
function is the menu's profile. It is fitted once, as polynomials in the age itself, and each row
then only reads it. What the fit may be off by counts among the row's dropped masses. Deep rows,
cells that are long overdue and ages beyond the profile are left to the quadrature.
"""

import math
from typing import Any

import numpy as np

from survres.compiling.jit import inlined, leaf
from survres.model.laws import Floats
from survres.solver.kernels.assembly.integrands import Place, read_rates, steady_hazard
from survres.solver.kernels.assembly.quadrature import Span, table_limit
from survres.solver.kernels.assembly.row_buffer import (
    COEFFICIENTS,
    FIT_PIECES,
    HAZARD_BY_END,
    MISFIT,
    MISFITS_FROM_HERE,
    Mesh,
    Row,
    deposit,
)
from survres.solver.kernels.base.gauss import NODES, WEIGHTS
from survres.solver.kernels.base.polynomials import (
    CHEBYSHEV_TO_POWERS,
    END,
    MIDDLE,
    SAMPLE_POINTS,
    SAMPLES,
    SAMPLES_TO_CHEBYSHEV,
    SCALE,
    TERMS,
    evaluate,
    log_age,
)
from survres.solver.kernels.base.records import FITTED, NONE, Timeline
from survres.solver.kernels.base.simd import WIDTH, broadcast, combine, element, exp, load, store

_LOG_DEEPEST = -25.0  # a lower cutoff is too near the rounding of the polynomials
_PIECE_MISFIT, _MOST_MISFIT = 0.1, 2.0  # in cutoffs: of one piece, and of one passage
# A cell that has grown old in another segment is likelier to be there than the profile supposes.
# The fit is close enough for those that are up to so many factors of e likelier.
_LOG_LIKELIER = 3.0
_YOUNGEST = 0.02  # of a law's mean: at younger ages its power at birth would need too many pieces
# So that the samples miss nothing, a piece spans at most this much hazard, and this ratio of ages.
_MOST_HAZARD, _MOST_RATIO = 10.0, 3.0
_WARIER, _MOST_GROWTH = 0.9, 2.0  # of the next piece's length, beside what the last misfit suggests
_MOST_TRIES = 2 * FIT_PIECES

# From the samples to the coefficients of the powers that are kept, and then to those of Chebyshev's
# polynomials that are not. Each half has the width of a vector.
_TO_TERMS = SAMPLES_TO_CHEBYSHEV.copy()
_TO_TERMS[:, :TERMS] = SAMPLES_TO_CHEBYSHEV[:, :TERMS] @ CHEBYSHEV_TO_POWERS
_TO_LOW_TERMS, _TO_HIGH_TERMS = map(np.ascontiguousarray, np.hsplit(_TO_TERMS, 2))


@inlined
def _first_age(line: Timeline, row: Row, place: Place, head: float) -> float:
    """The age from which the laws are smooth enough for polynomials, and at least `head`."""
    for index in range(place.first_event, place.end_event):
        youngest = _YOUNGEST * line.events[index].mean
        if line.events[index].table >= 0 and row.cursors[index].head < youngest:
            head = max(head, youngest)
    return head


@inlined
def _fit(line: Timeline, row: Row, place: Place, breeder: int, piece: int, span: Span) -> float:
    """Fill in one piece's polynomial, and return a bound on the integral of its misfit."""
    half, own = (span.end - span.start) / 2, row.fits[piece]
    own[END], own[MIDDLE], own[SCALE] = span.end, span.end - half, 1 / half
    low = high = broadcast(0.0)
    for first in range(0, SAMPLES, WIDTH):
        ages = load(SAMPLE_POINTS, first) * half + own[MIDDLE]
        for node in range(WIDTH):  # the polynomial's place serves as room
            own[COEFFICIENTS + node] = math.log(element(ages, node))
        logs = load(own, COEFFICIENTS)
        hazard = read_rates(line, row, place, NONE, span.log_start, ages, logs, ages, 0)
        values = exp(load(row.log_rates, WIDTH * breeder) - logs - hazard)
        low = low + combine(_TO_LOW_TERMS, WIDTH * first, values)
        high = high + combine(_TO_HIGH_TERMS, WIDTH * first, values)
    store(own, COEFFICIENTS, low)
    misfit = 0.0
    for term in range(WIDTH, TERMS):
        own[COEFFICIENTS + term] = element(high, term - WIDTH)
    for term in range(TERMS, SAMPLES):
        misfit += abs(element(high, term - WIDTH))
    return 2 * half * misfit


@leaf
def _draw(line: Timeline, row: Row, place: Place, plan: Any, first: int) -> None:
    """One menu's profile, in the rows of `row.profiles` from `first` on."""
    head = plan.head if plan.in_logs else 0.0
    here = plan.fit_start = _first_age(line, row, place, head)
    plan.fit_from = here if here > head else 0.0
    log, cutoff, piece = log_age(here), math.exp(row.log_cutoff), first
    hazard, stride = steady_hazard(line, row, place, here, log), line.events[plan.alone].mean
    for _ in range(_MOST_TRIES):
        if piece == first + FIT_PIECES or hazard > _LOG_LIKELIER - row.log_cutoff:
            break
        stop = min(here + stride, _MOST_RATIO * here if log >= plan.log_head else math.inf)
        log_stop = table_limit(line, row, place, log, math.log(stop))
        stop = math.exp(log_stop)
        if not stop > here:
            break
        misfit = _fit(line, row, place, plan.alone, piece, Span(here, stop, log, log_stop, 0.0))
        later = steady_hazard(line, row, place, stop, log_stop)
        if not misfit + later < math.inf:
            break
        allowed = _PIECE_MISFIT * cutoff * math.exp(-min(later, _LOG_LIKELIER))
        excess = max((misfit / allowed) ** (1 / (TERMS + 1)), (later - hazard) / _MOST_HAZARD)
        if excess > 1 or stop - here > stride / 2:  # a sliver before a table's limit says little
            stride = (stop - here) * min(_WARIER / excess, _MOST_GROWTH)
        if excess <= 1:
            row.fits[piece, HAZARD_BY_END] = later
            row.fits[piece, MISFIT] = row.fits[piece, MISFITS_FROM_HERE] = misfit / cutoff
            here, log, hazard, piece = stop, log_stop, later, piece + 1
    for index in range(piece - 2, first - 1, -1):
        row.fits[index, MISFITS_FROM_HERE] += row.fits[index + 1, MISFITS_FROM_HERE]
    plan.first_piece, plan.piece, plan.fit_to = first, first, here if piece > first else 0.0


@leaf
def fit_densities(line: Timeline, row: Row) -> None:
    """Give a new row the profiles that it can use."""
    if len(row.fits) == 0 or row.log_cutoff < _LOG_DEEPEST:
        return
    for index in range(line.active_events.size):
        type, kind = divmod(index, line.active_events.shape[1])
        active, plan = line.active_events[type, kind], row.plans[type, kind]
        if plan.alone != NONE:
            _draw(line, row, Place(0, 0, active.first, active.end), plan, index * FIT_PIECES)


@inlined
def _piece_at(table: Floats, plan: Any, age: float) -> int:
    """The piece that holds an age, searched from the one that was read last."""
    piece = plan.piece
    if age < 2 * table[piece, MIDDLE] - table[piece, END]:
        piece = plan.first_piece
    while table[piece, END] <= age:
        piece += 1
    return piece


@inlined
def integrate_fitted(
    line: Timeline, mesh: Mesh, row: Row, place: Place, plan: Any, span: Span, level: float
) -> float:
    """Like `integrate`, for as much of `span` as the profile serves. Returns the age reached.

    That is ∞ once the cell is too unlikely to be alive.
    """
    if not plan.fit_from <= span.start < plan.fit_to:
        return span.start
    here, end = max(span.start, plan.fit_start), min(span.end, plan.fit_to)
    table, stats, piece = row.fits, row.stats[0], _piece_at(row.fits, plan, here)
    weight = math.exp(level)
    if not weight * table[piece, MISFITS_FROM_HERE] <= _MOST_MISFIT:
        return span.start
    stats.fast_paths |= FITTED
    panel, last_panel = place.panel, mesh.firsts[place.segment + 1] - 1
    slots = line.events[plan.alone].channel * (len(mesh.edges) - 1)
    while here < end:
        low, high = mesh.edges[panel] + span.shift, mesh.edges[panel + 1] + span.shift
        top = min(high, end) if panel < last_panel else end
        centre, scale = ((low + high) / 2, 2 / (high - low)) if high < math.inf else (0.0, 0.0)
        while here < top:
            if table[piece, END] <= here:
                if level - table[piece, HAZARD_BY_END] < row.log_cutoff:
                    return math.inf
                piece += 1
            half = (min(top, table[piece, END]) - here) / 2
            ages = load(NODES, 0) * half + (here + half)
            mass = evaluate(table, piece, COEFFICIENTS, ages) * (load(WEIGHTS, 0) * (half * weight))
            deposit(row, slots + panel, mass, (ages - centre) * scale)
            stats.dropped += table[piece, MISFIT] * table[piece, SCALE] * (half * weight)
            here, stats.work = min(top, table[piece, END]), stats.work + 1
        panel += 1
    plan.piece = piece
    return end
