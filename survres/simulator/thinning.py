"""One cell's life. Each event rings at the rate h(clock)·f(time).

Candidates come at a higher rate that can be inverted, and each is kept with the ratio of the two
rates. Any bound is exact, so two kinds take turns. A bold step bounds f by its peak, and settles
most lives at once. A careful step follows f closely, where the peak would waste many candidates.

An event's clock is the cell's age, unless it has a pace g. The clock is then the integral of g, and
f here stands for the product of g and the responses. A bold step inverts the law in the clock's own
time, where the rate is h·f/g, and so only the responses have to be bounded.

The paper's treatments take this route too. A second simulator, which inverts each law within its
own windows, saves about a tenth of the time of the workflow's simulations, which does not earn it
(tests/benchmarks/simulator.py).

A `wait` is a time since the life's start. It keeps its digits however late that start is.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from survres.compiling.jit import inlined, leaf
from survres.model.laws import TIE, Floats
from survres.simulator.inversion import rate_at, ring_age
from survres.simulator.tracks import (
    advance,
    find_piece,
    integrate,
    value_in,
    wait_for,
    wait_for_an_end,
)

#: A cell's fate. UNDECIDED is a life that is too costly to follow.
DIVIDED, DIED, PERSISTS, SWITCHED, UNDECIDED = range(5)
#: In place of a table's first row.
FIXED_AGE, CONSTANT_RATE, KILL = -1, -2, -3
#: In place of the track of a pace.
UNPACED = -1
_NONE: Any = np.int64(-1)  # numba would compile a function once more for a plain number
_BOLD_STEPS = 3  # before the first careful one, which costs as much as they do
_SLACK = 2e-15  # a few roundings of a time, so that a step to a piece's end leaves the piece
_MOST_STEPS = 2_000_000  # for one ring; the longest course of doses has fewer pieces
_INTO_THE_BAND = 1 + 1e-9  # takes a clock that has stepped to a band's end past its rounding

#: Each `first_…` and `end_…` are a slice of another array of `Rules`.
TYPE = np.dtype([("first_event", np.int64), ("end_event", np.int64)])
EVENT = np.dtype(
    [
        ("fate", np.int64),
        ("table", np.int64),
        ("mean", float),
        ("weight", float),
        ("scale", float),  # the part of the factor that never changes, or a kill's hazard
        ("top", float),  # a bound on the product of the responses
        ("pace", np.int64),  # its track
        ("past_pace", float),  # at which the clock ran before the start
        *(
            (f"{edge}_{x}", np.int64)
            for x in ("track", "band", "child", "sister")
            for edge in ("first", "end")
        ),
    ]
)
#: `chance` is that of this type or of one listed before it.
CHILD = np.dtype([("type", np.int64), ("chance", float)])


class Rules(NamedTuple):
    """A treatment as arrays. A type's kills and fixed ages come first, in the order that wins ties.

    Time is counted in cycles, so that rounding cannot add up. `bounds` run from 0 to the length of
    one, through the jumps in it on which fixed ages may land.
    """

    types: NDArray[Any]
    events: NDArray[Any]
    children: NDArray[Any]
    tracks: NDArray[Any]
    pieces: NDArray[Any]
    bands: NDArray[Any]
    tables: Floats
    bounds: Floats


class Cell(NamedTuple):
    """A cell of `type` and `age`, at `time` into the cycle with the number `cycle`.

    Only a founder faces a kill at that very time. Any other cell's mother has faced it.
    """

    type: int
    age: float
    cycle: float
    time: float
    is_founder: bool


@inlined
def _factor(rules: Rules, event: Any, cell: Cell, wait: float, tie: float, skip: int) -> float:
    """The event's factor after `wait`, without that of the track `skip`."""
    factor = event.scale
    for track in range(event.first_track, event.end_track):
        if track != skip:
            piece, time = find_piece(
                rules.pieces, rules.tracks[track], cell.cycle, cell.time + wait, tie
            )
            factor *= value_in(rules.pieces[piece], time)
    return factor


@inlined
def _past_a_pause(rules: Rules, event: Any, cell: Cell, wait: float) -> float:
    """The wait at which a piece ends in which the factor is 0, or `wait` if it is in none."""
    for track in range(event.first_track, event.end_track):
        piece, time = find_piece(
            rules.pieces, rules.tracks[track], cell.cycle, cell.time + wait, _SLACK
        )
        if rules.pieces[piece].top == 0:
            return wait + max(rules.pieces[piece].end - time, 0.0)
    return wait


@inlined
def _spend(tables: Floats, event: Any, age: float, wait: float, budget: float) -> float:
    """The wait at which the law's own hazard, summed from `wait` on, reaches `budget`."""
    if event.table == CONSTANT_RATE:
        return wait + budget * event.mean
    return max(ring_age(tables, event, age + wait, budget) - age, wait)


@leaf
def _rate(tables: Floats, event: Any, age: float) -> float:
    if event.table == CONSTANT_RATE:
        return 1 / event.mean
    return rate_at(tables, event.table, event.weight, age / event.mean) / event.mean


@inlined
def _band(rules: Rules, event: Any, age: float) -> tuple[float, float]:
    """A later age, and a close bound on the law's hazard up to it."""
    if event.table == CONSTANT_RATE:
        return math.inf, 1 / event.mean
    low, high = event.first_band, event.end_band
    while low < high:
        middle = (low + high) // 2
        passed = rules.bands[middle].end * event.mean <= age
        low, high = (middle + 1, high) if passed else (low, middle)
    if event.first_band < low < event.end_band:
        return rules.bands[low].end * event.mean, rules.bands[low].top / event.mean
    if low == event.first_band:  # the hazard may be infinite at age 0
        return age, math.inf
    # Beyond its table a hazard is a power of the age, and so is greatest at one end.
    return 2 * age, max(_rate(rules.tables, event, age), _rate(rules.tables, event, 2 * age))


@inlined
def _clock_gain(rules: Rules, event: Any, cell: Cell, wait: float, later: float) -> float:
    """How far a paced clock runs from one wait to a later one, which is finite."""
    track = rules.tracks[event.pace]
    return integrate(rules.pieces, track, cell.cycle, cell.time + wait, later - wait)


@inlined
def _run_clock(
    rules: Rules, event: Any, cell: Cell, wait: float, gain: float
) -> tuple[float, float]:
    """The wait at which a paced clock has gained so much since `wait`, and the pace then."""
    track = rules.tracks[event.pace]
    delay, pace = wait_for(rules.pieces, track, cell.cycle, cell.time + wait, gain)
    return wait + delay, pace


@leaf
def _careful_step(
    rules: Rules, event: Any, cell: Cell, wait: float, clock: float, budget: float
) -> tuple[float, float]:
    """The next candidate and its chance to be kept, or the end of the stretch that was searched.

    The leading track is the one whose piece ends first. Either f is bounded up to there and the
    law is inverted, or h is bounded and that track's envelope is inverted: whichever goes further.
    Under a pace it is always the envelope. `clock` is the reading at `wait`.
    """
    lead, lead_piece, lead_time, lead_top = _NONE, _NONE, 0.0, 1.0
    first_end, second_end, others = math.inf, math.inf, event.scale
    for track in range(event.first_track, event.end_track):
        piece, time = find_piece(
            rules.pieces, rules.tracks[track], cell.cycle, cell.time + wait, _SLACK
        )
        end, top = wait + (rules.pieces[piece].end - time), rules.pieces[piece].top
        if end < first_end:
            lead, lead_piece, lead_time = track, piece, time
            first_end, end, lead_top, top = end, first_end, top, lead_top
        second_end, others = min(second_end, end), others * top
    if others == 0:
        return second_end, 0.0
    is_paced = event.pace != UNPACED
    band_end, most = _band(rules, event, clock * _INTO_THE_BAND if is_paced else clock)
    if is_paced and most == math.inf:
        return wait, 0.0
    reach = band_end - cell.age
    if is_paced:
        reach = _run_clock(rules, event, cell, wait, band_end - clock)[0]
    reach = min(reach, second_end)
    if reach <= first_end and not is_paced:
        ring = _spend(rules.tables, event, cell.age, wait, budget / (others * lead_top))
        if not ring < first_end:
            return first_end, 0.0
        return ring, _factor(rules, event, cell, ring, _SLACK, _NONE) / (others * lead_top)
    area = budget / (most * others)
    delay, kept = area, 1.0
    if lead != _NONE:
        delay, kept = advance(rules.pieces, rules.tracks[lead], lead_piece, lead_time, area)
    if not (area < math.inf and wait + delay < reach):
        return reach, 0.0
    clock += _clock_gain(rules, event, cell, wait, wait + delay) if is_paced else delay
    kept *= _rate(rules.tables, event, clock) / most
    return wait + delay, kept * _factor(rules, event, cell, wait + delay, _SLACK, lead) / others


@inlined
def _random_ring(
    rules: Rules, random: Any, event: Any, cell: Cell, latest: float
) -> tuple[int, float]:
    """The fate and the wait of an event with a spread. Past `latest` it need not be exact."""
    wait = 0.0
    for step in range(_MOST_STEPS):
        budget = random.standard_exponential()
        if step % 2 and step >= _BOLD_STEPS:
            wait, kept = _careful_step(rules, event, cell, wait, cell.age + wait, budget)
        else:
            wait, kept = _spend(rules.tables, event, cell.age, wait, budget / event.top), 1.0
            if wait < latest and event.first_track < event.end_track:
                kept = _factor(rules, event, cell, wait, _SLACK, _NONE) / event.top
                if kept == 0:
                    wait = _past_a_pause(rules, event, cell, wait)
        if not wait < latest or kept >= 1 or (kept > 0 and random.random() < kept):
            return event.fate, wait
    return UNDECIDED, wait


@leaf
def _paced_ring(
    rules: Rules, random: Any, event: Any, cell: Cell, latest: float
) -> tuple[int, float]:
    """The same under a pace. The clock is carried along, since a wait would lose its digits."""
    wait, clock = 0.0, cell.age * event.past_pace
    for step in range(_MOST_STEPS):
        budget, since = random.standard_exponential(), wait
        if step % 2 and step >= _BOLD_STEPS:
            wait, kept = _careful_step(rules, event, cell, wait, clock, budget)
        else:
            ring, kept = ring_age(rules.tables, event, clock, budget / event.top), 1.0
            wait, pace = _run_clock(rules, event, cell, wait, ring - clock)
            clock, since = ring, wait
            if wait < latest and event.first_track < event.end_track:
                kept = _factor(rules, event, cell, wait, _SLACK, _NONE) / (pace * event.top)
                if kept == 0:
                    wait = _past_a_pause(rules, event, cell, wait)
        if not wait < latest or kept >= 1 or (kept > 0 and random.random() < kept):
            return event.fate, wait
        if wait > since:
            clock += _clock_gain(rules, event, cell, since, wait)
    return UNDECIDED, wait


@inlined
def _kill_tie(rules: Rules, cell: Cell, wait: float) -> float:
    """How close to the time after a wait a kill must be, to count as at that time."""
    return TIE * max(cell.cycle * rules.bounds[-1] + cell.time + wait, rules.bounds[-1])


@leaf
def _kill_wait(rules: Rules, random: Any, event: Any, cell: Cell) -> float:
    """The wait until a kill. Its track's pieces end at the instants, of which it skips some."""
    track, skipped = rules.tracks[event.first_track], random.standard_exponential() / event.scale
    shift = _kill_tie(rules, cell, 0.0) * (-1.0 if cell.is_founder else 1.0)
    time = cell.time + cell.cycle * track.lag + shift
    return max(wait_for_an_end(rules.pieces, track, time, np.floor(skipped)) + shift, 0.0)


@inlined
def _fixed_ring(
    rules: Rules, random: Any, event: Any, cell: Cell, latest: float
) -> tuple[int, float]:
    """The fate and the wait of a fixed age. With a weight of 1, its tracks are gates to be open."""
    wait = max(event.mean - cell.age, 0.0)
    if event.weight < 1:
        hazard = -math.log1p(-event.weight) * _factor(rules, event, cell, wait, TIE, _NONE)
        happens = cell.age <= event.mean * (1 + TIE) and random.standard_exponential() < hazard
        return event.fate, wait if happens else math.inf
    for _ in range(_MOST_STEPS):
        is_open = True
        for number in range(event.first_track, event.end_track):
            track = rules.tracks[number]
            piece, time = find_piece(rules.pieces, track, cell.cycle, cell.time + wait, TIE)
            if rules.pieces[piece].top == 0:
                wait, is_open = wait + advance(rules.pieces, track, piece, time, 0.0)[0], False
                break
        if is_open or not wait < latest:
            return event.fate, wait
    return UNDECIDED, wait


@inlined
def _lasts(rules: Rules, number: int) -> bool:
    """Whether a track is above 0 in the long run."""
    return rules.tracks[number].period > 0 or rules.pieces[rules.tracks[number].last].top > 0


@leaf
def _fate_beyond_floats(rules: Rules, cell: Cell) -> int:
    """The fate of a cell for which no event rang. One may yet come, at an age beyond any float."""
    fate = PERSISTS
    for number in range(rules.types[cell.type].first_event, rules.types[cell.type].end_event):
        event = rules.events[number]
        must_come = event.weight == 1 and event.scale > 0
        for track in range(event.first_track, event.end_track):
            must_come = must_come and _lasts(rules, track)
        if must_come and (event.pace == UNPACED or _lasts(rules, event.pace)):
            fate = DIED if event.fate == DIED and fate != UNDECIDED else UNDECIDED
    return fate


@leaf
def live(rules: Rules, random: Any, cell: Cell) -> tuple[int, float, int]:
    """A cell's fate, the time of its end on the scale of its own, and the event that ends it."""
    fate, soonest, winner, before_kill = PERSISTS, math.inf, -1, math.inf
    for number in range(rules.types[cell.type].first_event, rules.types[cell.type].end_event):
        event, latest = rules.events[number], min(soonest, before_kill)
        if event.table == KILL:
            outcome, wait = DIED, _kill_wait(rules, random, event, cell)
            if wait < latest:  # it wins every tie
                before_kill = wait - _kill_tie(rules, cell, wait)
        elif event.table == FIXED_AGE:
            if soonest < math.inf:  # it loses a tie
                latest = min(soonest - TIE * max(event.mean, cell.time + soonest), latest)
            outcome, wait = _fixed_ring(rules, random, event, cell, latest)
        elif event.pace != UNPACED:
            outcome, wait = _paced_ring(rules, random, event, cell, latest)
        else:
            outcome, wait = _random_ring(rules, random, event, cell, latest)
        if wait < latest:
            fate, soonest, winner = outcome, wait, number
    if fate == PERSISTS:
        fate = _fate_beyond_floats(rules, cell)
    return fate, cell.time + soonest, winner


@inlined
def cells_left(fate: int) -> int:
    return 2 if fate == DIVIDED else 1 if fate == SWITCHED else 0


@inlined
def child_rows(rules: Rules, number: int, is_sister: bool) -> tuple[int, int]:
    """The first and the last CHILD row of the first cell that an event leaves, or of its sister."""
    event = rules.events[number]
    if is_sister:
        return event.first_sister, event.end_sister - 1
    return event.first_child, event.end_child - 1


@inlined
def type_among(rules: Rules, child: int, last: int, drawn: float) -> int:
    """The type that a uniform random number picks, from a CHILD row to the last."""
    while child < last and drawn >= rules.children[child].chance:
        child += 1
    return rules.children[child].type


@inlined
def child_type(rules: Rules, random: Any, event: int, is_sister: bool) -> int:
    """The type of that cell."""
    child, last = child_rows(rules, event, is_sister)
    drawn = random.random() if child < last else 0.0
    return type_among(rules, child, last, drawn)
