"""A factor on a hazard as a function of time, for compiled code.

A track is a row of pieces. Each has a polynomial for the factor and a constant that bounds it. The
bounds form an envelope whose integral can be inverted, however many doses that passes over. The
integral of the polynomials themselves is the clock of an event that has the factor as its pace.
"""

import math
from typing import Any

import numpy as np

from survres.compiling.jit import inlined, leaf
from survres.model.laws import TIE, Floats

DEGREE = 7  # a piece then spans about one e-fold of a decay, so its bound stays close
_MOST_NEWTON_STEPS = 60  # even if each one bisects, the last is below rounding
_CONVERGED = 1e-13  # a step of Newton's method, in a piece's own variable

PIECE = np.dtype(
    [
        ("start", float),
        ("end", float),
        ("centre", float),
        ("radius", float),  # the polynomial's variable is (time − centre)/radius
        ("powers", float, DEGREE + 1),  # its coefficients, the highest first
        ("bottom", float),
        ("top", float),
        ("before", float),  # the envelope's integral up to `start`
        ("integral", float),  # the factor's own
    ]
)
TRACK = np.dtype(
    [
        ("first", np.int64),  # piece
        ("last", np.int64),
        ("onset", np.int64),  # the piece from which it repeats
        ("period", float),  # 0 if it does not repeat, and then the last piece has no end
        ("lag", float),  # how far one of the cycles of `Rules` moves a time along this track
        ("area", float),  # the envelope's integral over a period
        ("gain", float),  # the factor's own
    ]
)


@inlined
def wrap_time(bounds: Floats, cycle: float, time: float) -> tuple[float, float]:
    """Move whole cycles from `time` to `cycle`, and put a time next to one of the bounds on it."""
    room = TIE * max(bounds[-1], time)
    passed = np.floor((time + room) / bounds[-1])
    offset, low, high = time + room - passed * bounds[-1], 0, len(bounds) - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if bounds[middle] <= offset else (low, middle)
    time -= passed * bounds[-1]
    return cycle + passed, bounds[low] if time - bounds[low] <= room else time


@leaf
def find_piece(pieces: Any, track: Any, cycle: float, time: float, tie: float) -> tuple[int, float]:
    """The piece of a time, and the time on the track's own scale.

    A time that falls short of a piece by the share `tie` of its size counts as in it.
    """
    time += cycle * track.lag
    room = tie * max(time, track.period)
    if track.period > 0:
        passed = np.floor((time + room - pieces[track.onset].start) / track.period)
        time -= max(passed, 0.0) * track.period
    low, high = track.first, track.last + 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if pieces[middle].start <= time + room else (low, middle)
    return low, time


@inlined
def _polynomial(piece: Any, x: float) -> float:
    value = 0.0
    for power in range(DEGREE + 1):
        value = value * x + piece.powers[power]
    return value


@inlined
def value_in(piece: Any, time: float) -> float:
    """The factor at a time in a piece."""
    if piece.bottom == piece.top:
        return piece.top
    return max(_polynomial(piece, min(max((time - piece.centre) / piece.radius, -1.0), 1.0)), 0.0)


@inlined
def _within_a_period(total: float, at_onset: float, each: float) -> tuple[float, float]:
    """The whole periods in a sum that grows by `each` in one, and the sum without them."""
    if total < at_onset:
        return 0.0, total
    passed = np.floor((total - at_onset) / each)
    rest = total - at_onset - passed * each
    return passed, at_onset + (rest if 0 <= rest < each else 0.0)  # only rounding takes it outside


@leaf
def advance(pieces: Any, track: Any, piece: int, time: float, area: float) -> tuple[float, float]:
    """The wait until the envelope's integral passes `area`, and factor over envelope then."""
    here, passed = pieces[piece], 0.0
    if area < here.top * (here.end - time):
        wait = area / here.top
        return wait, value_in(here, time + wait) / here.top
    target = here.before + here.top * max(time - here.start, 0.0) + area
    if track.period > 0:
        passed, target = _within_a_period(target, pieces[track.onset].before, track.area)
    low, high = track.first, track.last + 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if pieces[middle].before <= target else (low, middle)
    there = pieces[low]
    if there.top == 0:
        return math.inf, 0.0
    arrival = there.start + (target - there.before) / there.top
    return max(passed * track.period + arrival - time, 0.0), value_in(there, arrival) / there.top


@inlined
def _antiderivative(piece: Any, x: float) -> float:
    """That of a piece's polynomial in its own variable."""
    value = 0.0
    for power in range(DEGREE + 1):
        value = (value + piece.powers[power] * (1 / (DEGREE + 1 - power))) * x
    return value


@inlined
def _integral_to(piece: Any, time: float) -> float:
    """The factor's integral from time 0 to a time in a piece."""
    if piece.bottom == piece.top:
        return piece.integral + piece.top * max(time - piece.start, 0.0)
    x = min(max((time - piece.centre) / piece.radius, -1.0), 1.0)
    rise = _antiderivative(piece, x) - _antiderivative(piece, -1.0)
    return piece.integral + piece.radius * max(rise, 0.0)


@inlined
def _time_of(piece: Any, integral: float) -> float:
    """The inverse of `_integral_to`, by Newton's method within a bracket."""
    rise = integral - piece.integral
    if piece.bottom == piece.top:
        return piece.start + rise / piece.top
    rise, first, low, high = rise / piece.radius, _antiderivative(piece, -1.0), -1.0, 1.0
    x = min(2 * rise / (piece.bottom + piece.top) - 1, 1.0)
    for _ in range(_MOST_NEWTON_STEPS):
        excess = _antiderivative(piece, x) - first - rise
        low, high = (low, x) if excess > 0 else (x, high)
        step = excess / _polynomial(piece, x)
        step = step if low <= x - step <= high else x - (low + high) / 2
        x -= step
        if abs(step) < _CONVERGED:
            break
    return piece.centre + piece.radius * x


@leaf
def integrate(pieces: Any, track: Any, cycle: float, time: float, wait: float) -> float:
    """The factor's integral over a finite wait from a time."""
    piece, time = find_piece(pieces, track, cycle, time, 0.0)
    later, end = find_piece(pieces, track, 0.0, time + wait, 0.0)
    passed = np.rint((time + wait - end) / track.period) if track.period > 0 else 0.0
    within = _integral_to(pieces[later], end) - _integral_to(pieces[piece], time)
    return max(passed * track.gain + within, 0.0)


@leaf
def wait_for(
    pieces: Any, track: Any, cycle: float, time: float, gain: float
) -> tuple[float, float]:
    """The wait from a time until the factor's integral passes `gain`, or ∞, and the factor then."""
    piece, time = find_piece(pieces, track, cycle, time, 0.0)
    passed, target = 0.0, _integral_to(pieces[piece], time) + gain
    if track.period > 0:
        passed, target = _within_a_period(target, pieces[track.onset].integral, track.gain)
    low, high = track.first, track.last + 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if pieces[middle].integral <= target else (low, middle)
    if pieces[low].top == 0 or not (gain < math.inf and passed < math.inf):
        return math.inf, 0.0
    arrival = _time_of(pieces[low], target)
    return max(passed * track.period + arrival - time, 0.0), value_in(pieces[low], arrival)


@leaf
def wait_for_an_end(pieces: Any, track: Any, time: float, skipped: float) -> float:
    """The wait until a piece ends, at this time or later, once so many ends have been skipped."""
    passed = np.floor(time / track.period) if track.period > 0 else 0.0
    time -= passed * track.period
    low, high = track.first, track.last + 1
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if pieces[middle].end < time else (low, middle)
    place, count = low - track.first + skipped, track.last + 1.0 - track.first
    passed, place = _within_a_period(place, 0.0, count) if track.period > 0 else (0.0, place)
    return passed * track.period + pieces[track.first + int(min(place, count - 1))].end - time
