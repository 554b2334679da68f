"""A fast path for segments with one division law and constant factors: kₑ as a fitted density.

There kₑ is one function of age, h·exp(−Σ f·Λ), times a constant that depends on the cell. That
function is fitted once for each type and kind of segment, by Chebyshev interpolation on pieces of
the age itself, and each row then only evaluates it. The error of the fit counts among the row's
dropped masses. Very low cutoffs, cells that enter far into the law's tail, and ages beyond the fit
are left to the adaptive quadrature.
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

_LOG_LEAST_CUTOFF = -25.0  # a lower cutoff is too near the rounding of the polynomials
_PIECE_MISFIT, _MOST_MISFIT = 0.1, 2.0  # in cutoffs: for one piece, and for a cell in a segment
# A cell that has aged in another segment can be likelier to be alive than exp(−Σ f·Λ) says. The fit
# is accurate enough for cells that are likelier by up to this many factors of e.
_LOG_LIKELIER = 3.0
_YOUNGEST = 0.02  # of a law's mean: at younger ages its power at birth would need too many pieces
# So that the samples miss nothing, a piece spans at most this much hazard, and this ratio of ages.
_MOST_HAZARD, _MOST_RATIO = 10.0, 3.0
_STEP_SAFETY, _MOST_GROWTH = 0.9, 2.0  # the safety factor and the limit of the step control
_MOST_TRIES = 2 * FIT_PIECES

# From the samples to the coefficients of the powers that are kept, and then to those of Chebyshev's
# polynomials that are not. Each half has the width of a vector.
_TO_TERMS = SAMPLES_TO_CHEBYSHEV.copy()
_TO_TERMS[:, :TERMS] = SAMPLES_TO_CHEBYSHEV[:, :TERMS] @ CHEBYSHEV_TO_POWERS
_TO_LOW_TERMS, _TO_HIGH_TERMS = map(np.ascontiguousarray, np.hsplit(_TO_TERMS, 2))


@inlined
def _first_age(line: Timeline, row: Row, place: Place, onset: float) -> float:
    """The age from which the laws are smooth enough for polynomials, and at least `onset`."""
    for index in range(place.first_event, place.end_event):
        youngest = _YOUNGEST * line.events[index].mean
        if line.events[index].table >= 0 and row.cursors[index].onset < youngest:
            onset = max(onset, youngest)
    return onset


@inlined
def _fit_piece(line: Timeline, row: Row, place: Place, event: int, piece: int, span: Span) -> float:
    """Interpolate the density on one piece, and return a bound on the integral of its error."""
    half, own = (span.end - span.start) / 2, row.fits[piece]
    own[END], own[MIDDLE], own[SCALE] = span.end, span.end - half, 1 / half
    low = high = broadcast(0.0)
    for first in range(0, SAMPLES, WIDTH):
        ages = load(SAMPLE_POINTS, first) * half + own[MIDDLE]
        for node in range(WIDTH):  # the coefficients' storage serves as work space
            own[COEFFICIENTS + node] = math.log(element(ages, node))
        logs = load(own, COEFFICIENTS)
        hazard = read_rates(line, row, place, NONE, span.log_start, ages, logs, ages, 0)
        values = exp(load(row.log_rates, WIDTH * event) - logs - hazard)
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
def _fit_density(line: Timeline, row: Row, place: Place, plan: Any, first: int) -> None:
    """Fit one density adaptively, into the rows of `row.fits` from `first` on."""
    onset = plan.onset if plan.in_logs else 0.0
    here = plan.fit_start = _first_age(line, row, place, onset)
    plan.fit_from = here if here > onset else 0.0
    log, cutoff, piece = log_age(here), math.exp(row.log_cutoff), first
    hazard, step = steady_hazard(line, row, place, here, log), line.events[plan.alone].mean
    for _ in range(_MOST_TRIES):
        if piece == first + FIT_PIECES or hazard > _LOG_LIKELIER - row.log_cutoff:
            break
        stop = min(here + step, _MOST_RATIO * here if log >= plan.log_onset else math.inf)
        log_stop = table_limit(line, row, place, log, math.log(stop))
        stop = math.exp(log_stop)
        if not stop > here:
            break
        misfit = _fit_piece(
            line, row, place, plan.alone, piece, Span(here, stop, log, log_stop, 0.0)
        )
        later = steady_hazard(line, row, place, stop, log_stop)
        if not misfit + later < math.inf:
            break
        allowed = _PIECE_MISFIT * cutoff * math.exp(-min(later, _LOG_LIKELIER))
        excess = max((misfit / allowed) ** (1 / (TERMS + 1)), (later - hazard) / _MOST_HAZARD)
        if excess > 1 or stop - here > step / 2:  # a piece cut short by a knot says little
            step = (stop - here) * min(_STEP_SAFETY / excess, _MOST_GROWTH)
        if excess <= 1:
            row.fits[piece, HAZARD_BY_END] = later
            row.fits[piece, MISFIT] = row.fits[piece, MISFITS_FROM_HERE] = misfit / cutoff
            here, log, hazard, piece = stop, log_stop, later, piece + 1
    for index in range(piece - 2, first - 1, -1):
        row.fits[index, MISFITS_FROM_HERE] += row.fits[index + 1, MISFITS_FROM_HERE]
    plan.first_piece, plan.piece, plan.fit_to = first, first, here if piece > first else 0.0


@leaf
def fit_densities(line: Timeline, row: Row) -> None:
    """Fit the density of every plan that allows it, for a new row."""
    if len(row.fits) == 0 or row.log_cutoff < _LOG_LEAST_CUTOFF:
        return
    for index in range(line.active_events.size):
        type, kind = divmod(index, line.active_events.shape[1])
        active, plan = line.active_events[type, kind], row.plans[type, kind]
        if plan.alone != NONE:
            _fit_density(line, row, Place(0, 0, active.first, active.end), plan, index * FIT_PIECES)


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
    """Like `integrate`, over the part of `span` that the fit covers. Returns the age reached.

    That age is ∞ once the cell's survival is negligible.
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
