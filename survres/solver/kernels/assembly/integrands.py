"""kₑ and the hazards at the eight nodes of one quadrature piece, and the test of that piece.

Integrands are handled as logarithms. The test takes their slopes between the outer pairs of nodes.
A piece's excess is its steepness over the largest that the Gauss rule integrates accurately, so the
piece is accepted if the excess is at most 1.
"""

import math
from typing import NamedTuple

from survres.compiling.jit import inlined
from survres.solver.kernels.assembly.row_buffer import Row, deposit, log_weight_at, tabulated
from survres.solver.kernels.base.gauss import NODES, WEIGHTS
from survres.solver.kernels.base.polynomials import (
    DENSITY,
    HAZARD,
    LOG_NEVER,
    RATE,
    evaluate,
)
from survres.solver.kernels.base.records import COARSE, CONSTANT_RATE, FIXED_AGE, NONE, Timeline
from survres.solver.kernels.base.simd import (
    WIDTH,
    Vector,
    broadcast,
    element,
    exp,
    largest,
    load,
    store,
    total,
)

_PER_NODE_GAP, _END_GAP = 1 / (NODES[1] - NODES[0]), 1 + NODES[0]
_PER_SECOND_GAP = 1 / (NODES[2] - NODES[1])
_MOST_EARLY_HAZARD = 8.0  # between the first two nodes, so that about 2 lie before the first
_ROUNDED_HAZARD = 1e12  # between those nodes: its rounding, carried back to the start, is 1e-3
_STRAIGHT = 1 + 1e-9  # a ratio of two slopes that rounding alone could give
# Eight points integrate exp(a·t) over [−1, 1] to COARSE up to a = 3.5, and to FINE up to 2.1. For
# each factor e by which a mass is below the row's scale, a may be larger by the second number.
_COARSE_STEEPNESS, _FINE_STEEPNESS = (3.5, 0.35), (2.1, 0.2)
_CURVATURE_COST = 0.65  # so that a Gaussian meets the same accuracy as an exponential
_HAZARD_SAFETY = 1.4  # H is read at the nodes too, where a Gauss rule is less exact
_LOG_UNCOUNTED = -10.0  # so far below the cutoff, even a long life's pieces do not add up to it
_LOG_COARSE = math.log(COARSE)  # a weighted row's cutoff may be higher, but not for hazards
#: A weighted row with a mass this far above its scale adds no more, and only seeks its largest
#: mass.
LOG_TOO_LARGE = 40.0


class Place(NamedTuple):
    """A cell's segment and panel, and the range of its active events there."""

    segment: int
    panel: int
    first_event: int
    end_event: int


@inlined
def own_hazard(line: Timeline, row: Row, index: int, age: float, log: float) -> float:
    """One event's term of `steady_hazard`, where `age` is the reading of its clock."""
    event = line.events[index]
    if event.column != NONE or event.table == FIXED_AGE:
        return 0.0
    if event.table == CONSTANT_RATE or (age == math.inf and event.weight == 1):
        return event.factor * age / event.mean
    if log >= row.cursors[index].log_onset:
        return event.factor * tabulated(line, row, index, HAZARD, log)
    return 0.0


@inlined
def steady_hazard(line: Timeline, row: Row, place: Place, age: float, log: float) -> float:
    """Σ f·Λ at an age, whose logarithm is `log`, over the smooth laws with a constant factor.

    Its differences are those laws' part of H, with no quadrature.
    """
    hazard = 0.0
    for index in range(place.first_event, place.end_event):
        hazard += own_hazard(line, row, index, age, log)
    return hazard


@inlined
def _shape(line: Timeline, logs: Vector, log_width: float, log_scale: float) -> tuple[float, float]:
    """From an integrand's logarithm at the nodes: a bound on its log integral, and its excess.

    The bound allows for a maximum outside the nodes or between two of them. The steepness is the
    larger of the slopes at the ends, plus a multiple of their difference for the curvature.
    """
    rise = (element(logs, 1) - element(logs, 0)) * _PER_NODE_GAP
    fall = (element(logs, WIDTH - 1) - element(logs, WIDTH - 2)) * _PER_NODE_GAP
    steepness = max(abs(rise), abs(fall)) + _CURVATURE_COST * abs(rise - fall)
    log_mass = largest(logs) + _END_GAP * max(-rise, fall, (rise - fall) / 2) + log_width
    limit, relaxation = _COARSE_STEEPNESS if line.accuracy >= COARSE else _FINE_STEEPNESS
    return log_mass, steepness / (limit + relaxation * max(log_scale - log_mass, 0.0))


@inlined
def read_rates(
    line: Timeline,
    row: Row,
    place: Place,
    alone: int,
    log_start: float,
    ages: Vector,
    log_jacobian: Vector,
    times: Vector,
    factors: int,
) -> Vector:
    """Store each event's log(f·h·d(age)/d(node)) in `row.log_rates`, at eight nodes.

    Returns Σ f·Λ over the constant factors. For the event `alone`, the density replaces h and Λ is
    left out. Laws whose onset lies beyond the log age `log_start` are left out altogether.
    """
    hazard = broadcast(0.0)
    for index in range(place.first_event, place.end_event):
        event, cursor = line.events[index], row.cursors[index]
        u, log_rate = log_jacobian - event.log_mean, broadcast(LOG_NEVER)
        if event.table == CONSTANT_RATE:
            log_rate = u
            if event.column == NONE:
                hazard = hazard + ages * (event.factor / event.mean)
        elif event.table >= 0 and log_start >= cursor.log_onset:
            if event.channel != NONE or event.column != NONE:
                column = DENSITY if index == alone else RATE
                log_rate = evaluate(line.laws, cursor.piece, column, u)
            if event.column == NONE and index != alone:
                hazard = hazard + evaluate(line.laws, cursor.piece, HAZARD, u) * event.factor
        if event.column == NONE:
            log_rate = log_rate + event.log_factor
        else:
            log_rate = log_rate + evaluate(line.factors, factors, event.column, times)
        store(row.log_rates, WIDTH * index, log_rate)
    return hazard


@inlined
def varying_rate(line: Timeline, row: Row, place: Place, log_width: float) -> tuple[Vector, float]:
    """Σ f·h·d(age)/d(node) over the factors that vary, and the largest excess among its terms."""
    rate, worst = broadcast(0.0), 0.0
    for index in range(place.first_event, place.end_event):
        if line.events[index].column != NONE:
            log_rate = load(row.log_rates, WIDTH * index)
            log_hazard, excess = _shape(line, log_rate, log_width, 0.0)
            if not log_hazard < min(row.log_cutoff, _LOG_COARSE) + _LOG_UNCOUNTED:
                rate, worst = rate + exp(log_rate), max(worst, _HAZARD_SAFETY * excess)
    return rate, worst


@inlined
def sudden_excess(log_alive: Vector, varies: bool) -> float:
    """The excess of a piece in which most cells may have their event before the first node.

    `_shape` extrapolates a straight line back to the piece's start. That is no bound where the
    hazard falls, and under a high hazard it would take nearly the whole mass for negligible. Nor is
    it one where the line is so steep that its rounding error outweighs the logarithm of that mass.
    """
    early, later = (
        element(log_alive, 0) - element(log_alive, 1),
        element(log_alive, 1) - element(log_alive, 2),
    )
    if not early > _MOST_EARLY_HAZARD:
        return 0.0
    may_fall = varies or early * _PER_NODE_GAP > _STRAIGHT * later * _PER_SECOND_GAP
    is_rounded = _ROUNDED_HAZARD < early < math.inf
    return early / _MOST_EARLY_HAZARD if may_fall or is_rounded else 0.0


class Piece(NamedTuple):
    """The `ages` of a piece's nodes, their local variable `t` in the panel, and its half-length.

    `log_alive` is the log probability to be alive at the nodes, `log_width` bounds the log of the
    length, and `log_stop` is the log of the last age: a law whose mean lies below it has only its
    tail to come. `panels` is the number in the mesh.
    """

    ages: Vector
    t: Vector
    half: float
    log_alive: Vector
    log_width: float
    log_stop: float
    panels: int


@inlined
def _weighted(row: Row, slot: int, index: int, piece: Piece, hazard_resolved: bool) -> Vector:
    """An event's log kₑ plus the row's log weight, which is also stored for `add_masses`."""
    log_rate = load(row.log_rates, WIDTH * index) + log_weight_at(row, slot, piece.t)
    store(row.log_rates, WIDTH * index, log_rate - row.log_scale)
    log_k = piece.log_alive + log_rate
    if hazard_resolved:
        peak = largest(log_k) + piece.log_width - row.log_scale
        row.stats[0].log_peak = max(row.stats[0].log_peak, peak)
    return log_k


@inlined
def log_least(row: Row) -> float:
    """The log of the least mass that matters: the cutoff, or the peak of a badly scaled row."""
    peak = row.stats[0].log_peak
    return row.log_cutoff if peak < LOG_TOO_LARGE else row.log_scale + peak


@inlined
def check_piece(
    line: Timeline, row: Row, place: Place, piece: Piece, hazard_resolved: bool
) -> tuple[float, int, bool]:
    """Test the kₑ on a piece, and count those below the cutoff among the row's dropped masses.

    Returns their largest excess, a bit for each event whose mass is to be added, and whether later
    ages may hold more mass. `hazard_resolved` says whether H is accurate on the piece.
    """
    worst, chosen, pending = 0.0, 0, False
    for index in range(place.first_event, place.end_event):
        event = line.events[index]
        if event.channel == NONE or event.table < CONSTANT_RATE:
            continue
        log_k = counted = piece.log_alive + load(row.log_rates, WIDTH * index)
        if len(row.log_weights):
            slot = event.channel * piece.panels + place.panel
            counted = _weighted(row, slot, index, piece, hazard_resolved)
        log_mass, excess = _shape(line, counted, piece.log_width, row.log_scale)
        if log_mass < row.log_cutoff or row.stats[0].log_peak > LOG_TOO_LARGE:
            fades = element(log_k, WIDTH - 1) <= min(element(log_k, WIDTH - 2), row.log_cutoff)
            pending |= not (fades and event.table >= 0 and piece.log_stop > event.log_mean)
            if log_mass > row.log_cutoff + _LOG_UNCOUNTED:
                row.stats[0].dropped += math.exp(log_mass - row.log_cutoff)
        else:
            worst, pending = max(worst, excess), True
            chosen |= 1 << (index - place.first_event)
    return worst, chosen, pending


@inlined
def add_masses(line: Timeline, row: Row, place: Place, chosen: int, piece: Piece) -> None:
    """Add the chosen events' masses to the row."""
    for index in range(place.first_event, place.end_event):
        if chosen >> (index - place.first_event) & 1:
            mass = exp(piece.log_alive + load(row.log_rates, WIDTH * index))
            mass = mass * (load(WEIGHTS, 0) * piece.half)
            deposit(row, line.events[index].channel * piece.panels + place.panel, mass, piece.t)
            if len(row.log_weights):
                row.stats[0].aged += total(mass * piece.ages)
