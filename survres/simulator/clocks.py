"""One cell's life under a schedule. Each law is a clock that counts in the segments that use it.

A clock rings at the points of a Poisson process with the law's hazard. A ring in another segment
is ignored, and the clock is drawn again from its next segment on. So the cost of a life does not
grow with the number of windows that it spans.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from survres.compiling.jit import inlined, leaf
from survres.model.laws import TIE, Floats
from survres.model.schedules import Course, Environment, Schedule, Treatment
from survres.simulator.inversion import ROWS, age_at, hazard_at, table

#: The last two befall only a model's cells. UNDECIDED is a life that is too costly to follow.
DIVIDED, DIED, PERSISTS, SWITCHED, UNDECIDED = range(5)

#: `table` is the law's first row, or −1 for a fixed age. `fate` is what a ring does.
CLOCK = np.dtype(
    [("table", np.int64), ("fate", np.int64), ("mean", float), ("weight", float), ("dose", float)]
)


class Timetable(NamedTuple):
    """`cycles` passes through the segments between `bounds`, then one more segment for ever.

    `starts[clock, k]` is −1 if the clock counts in segment k. Else it is the time from the cycle's
    start to the next segment in which it does, or ∞. Division's clocks come first.
    """

    bounds: Floats
    cycles: float
    clocks: NDArray[Any]
    starts: Floats
    tables: Floats


def as_course(treatment: Treatment) -> tuple[Schedule, float, Environment]:
    """A schedule, how often it runs, and what follows."""
    if isinstance(treatment, Course):
        return treatment.schedule, treatment.cycles, treatment.after
    if isinstance(treatment, Schedule):
        return treatment, math.inf, treatment.segments[0].environment
    return Schedule([(treatment.division.mean, treatment)]), 0, treatment


def build_timetable(treatment: Treatment) -> Timetable:
    """The arrays for a treatment."""
    schedule, cycles, after = as_course(treatment)
    segments = [segment for segment in schedule.segments if segment.duration > 0]
    bounds = np.cumsum([0.0, *(segment.duration for segment in segments)])
    environments = [*(segment.environment for segment in segments), after]
    used = [[(DIVIDED, e.division, 1.0), (DIED, e.death, e.dose)] for e in environments]
    keys = dict.fromkeys(pair[fate] for fate in (DIVIDED, DIED) for pair in used)
    clocks, starts, tables = [], [], [np.zeros((0, 4))]
    for fate, law, dose in keys:
        if law is None or law.weight == 0 or dose == 0:
            continue
        clocks.append(
            ((len(tables) - 1) * ROWS if law.cv2 else -1, fate, law.mean, law.weight, dose)
        )
        tables += [table(law)] if law.cv2 else []
        counts = np.array([pair[fate] == (fate, law, dose) for pair in used])
        own = bounds[:-1][counts[:-1]]
        later = np.concatenate([own, own + bounds[-1], [math.inf]])
        waits = np.append(later[np.searchsorted(later, bounds[:-1])], math.inf)
        starts.append(np.where(counts, -1.0, waits))
    arrays = np.array(clocks, CLOCK), np.reshape(starts, (len(clocks), len(bounds)))
    return Timetable(bounds, float(cycles), *arrays, np.concatenate(tables))


@inlined
def locate(timetable: Timetable, time: float, room: float) -> tuple[float, int]:
    """The cycle and the segment of a time. One within `room` below a boundary counts as at it."""
    cycle = np.floor((time + room) / timetable.bounds[-1])
    offset, low, high = time + room - cycle * timetable.bounds[-1], 0, len(timetable.bounds) - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if timetable.bounds[middle] <= offset else (low, middle)
    return cycle, low


@inlined
def fold(timetable: Timetable, cycle: float, time: float) -> tuple[float, float]:
    """Move whole cycles from `time` to `cycle`, and put a time next to a boundary on it."""
    room = TIE * max(timetable.bounds[-1], time)
    passed, segment = locate(timetable, time, room)
    time -= passed * timetable.bounds[-1]
    start = timetable.bounds[segment]
    return cycle + passed, start if time - start <= room else time


@inlined
def _next_chance(timetable: Timetable, clock: int, left: float, time: float, room: float) -> float:
    """−1 if the clock counts at `time`, else when it next does. `left` cycles remain."""
    cycle, segment = locate(timetable, time, room)
    afterwards = timetable.starts[clock, -1]
    if cycle >= left:
        return afterwards
    if timetable.starts[clock, segment] < 0:
        return -1.0
    start = cycle * timetable.bounds[-1] + timetable.starts[clock, segment]
    end = left * timetable.bounds[-1]
    return start if start + room < end else end if afterwards < 0 else math.inf


@inlined
def ring_age(tables: Floats, law: Any, age: float, budget: float) -> float:
    """The age at which the hazard since `age` reaches `budget`, or ∞."""
    if law.table < 0:
        if law.weight == 1:
            return max(law.mean, age)
        has_chance = age <= law.mean * (1 + TIE) and budget < -math.log1p(-law.weight)
        return max(law.mean, age) if has_chance else math.inf
    before = hazard_at(tables, law.table, age / law.mean)
    if law.weight < 1:  # from the budget of −log(w·S + 1 − w) to that of −log S
        share = (1 / law.weight - 1) * math.expm1(budget) * math.exp(before)
        if not share < 1:
            return math.inf
        budget -= math.log1p(-share)
    return max(law.mean * age_at(tables, law.table, before + budget), age)


@inlined
def _must_ring(timetable: Timetable, clock: int) -> bool:
    """Whether a clock has weight 1, and counts again and again for ever."""
    if timetable.cycles < math.inf:
        lasts = timetable.starts[clock, -1] < 0
    else:
        lasts = timetable.starts[clock, 0] < math.inf
    return lasts and timetable.clocks[clock].weight == 1


@leaf
def live_by_clocks(
    timetable: Timetable, random: Any, cycle: float, time: float, age: float
) -> tuple[int, float]:
    """The fate of a cell of `age` at `time` into `cycle`, and the time on that scale of its end."""
    fate, end, left = PERSISTS, math.inf, timetable.cycles - cycle
    for clock in range(len(timetable.clocks)):
        law, since = timetable.clocks[clock], time
        room = TIE * max(law.mean, timetable.bounds[-1]) if law.table < 0 else 0.0
        # Division wins a tie, which only fixed ages can make.
        latest = end - room if fate == DIVIDED and law.fate == DIED else end
        while since < latest:
            budget = random.standard_exponential() / law.dose
            ring = time + (ring_age(timetable.tables, law, age + (since - time), budget) - age)
            if not ring < latest:
                if fate == PERSISTS and _must_ring(timetable, clock):
                    fate = DIED  # only a death has a dose, and a tiny one puts it beyond any float
                break
            slack = max(room, 1e-15 * ring)  # so that a segment's own start lies in it
            since = _next_chance(timetable, clock, left, ring, slack)
            if since < 0:
                fate, end = law.fate, ring
                break
            if law.table < 0 and law.weight < 1:
                break
    return fate, end
