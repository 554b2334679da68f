"""A factor on a hazard as a function of time, for compiled code.

A track is a row of pieces. Each has a polynomial for the factor and a constant that bounds it. The
bounds form an envelope whose integral can be inverted, however many doses that passes over.
"""

import math
from typing import Any

import numpy as np

from survres.compiling.jit import inlined, leaf
from survres.model.laws import TIE, Floats

DEGREE = 7  # a piece then spans about one e-fold of a decay, so its bound stays close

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
    ]
)
TRACK = np.dtype(
    [
        ("first", np.int64),  # piece
        ("last", np.int64),
        ("period", float),  # 0 if it does not repeat, and then the last piece has no end
        ("lag", float),  # how far one of the cycles of `Rules` moves a time along this track
        ("area", float),  # the envelope's integral over a period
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
        time -= np.floor((time + room) / track.period) * track.period
    low, high = track.first, track.last + 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if pieces[middle].start <= time + room else (low, middle)
    return low, time


@inlined
def value_in(piece: Any, time: float) -> float:
    """The factor at a time in a piece."""
    if piece.bottom == piece.top:
        return piece.top
    x, value = min(max((time - piece.centre) / piece.radius, -1.0), 1.0), 0.0
    for power in range(DEGREE + 1):
        value = value * x + piece.powers[power]
    return max(value, 0.0)


@leaf
def advance(pieces: Any, track: Any, piece: int, time: float, area: float) -> tuple[float, float]:
    """The wait until the envelope's integral passes `area`, and factor over envelope then."""
    here, passed = pieces[piece], 0.0
    if area < here.top * (here.end - time):
        wait = area / here.top
        return wait, value_in(here, time + wait) / here.top
    target = here.before + here.top * max(time - here.start, 0.0) + area
    if track.period > 0:
        passed = np.floor(target / track.area)
        target -= passed * track.area
        target = target if 0 <= target < track.area else 0.0  # only rounding takes it outside
    low, high = track.first, track.last + 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if pieces[middle].before <= target else (low, middle)
    there = pieces[low]
    if there.top == 0:
        return math.inf, 0.0
    arrival = there.start + (target - there.before) / there.top
    return max(passed * track.period + arrival - time, 0.0), value_in(there, arrival) / there.top
