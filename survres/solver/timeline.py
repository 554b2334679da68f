"""Treatments as the arrays that the kernels read."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from survres.model.errors import ConvergenceError
from survres.model.laws import TIE, Floats, Law
from survres.model.schedules import Environment, Schedule, Segment
from survres.solver.tables import COLUMNS, tabulate

DIVISION, DEATH = 0, 1

# What follows the last segment: the first again, a count of the living, or one more environment.
PERIODIC, OBSERVED, SETTLED = 0, 1, 2

#: One law in one environment. `table` is its first piece, or −1 for a fixed age or for no law,
#: which has weight 0. `dose` multiplies its hazard. See `Table` for `power` and `rate`.
LAW = np.dtype(
    [("table", np.int64)]
    + [(name, float) for name in ("mean", "log_mean", "sd", "weight", "dose", "power", "rate")]
)

MOST_SEGMENTS = 40_000

# The relative error of a row of the integral: by default, and for tight tolerances.
COARSE, FINE = 1e-9, 1e-13


class Timeline(NamedTuple):
    """Segment k runs from `bounds[k]` to `bounds[k + 1]` under the two `laws[kinds[k]]`.

    A SETTLED timeline has one more kind than segments. `settled` is a newborn's survival there.
    """

    bounds: Floats
    kinds: NDArray[np.int64]
    laws: NDArray[Any]
    pieces: Floats
    ending: int
    period: float
    settled: float
    accuracy: float


class Shelf:
    """The tables of several laws, in one array."""

    def __init__(self, accuracy: float) -> None:
        self.accuracy = accuracy
        self._tables = [np.zeros((0, COLUMNS))]
        self._starts: dict[int, int] = {}
        self._size = 0

    def record(self, law: Law | None, dose: float = 1.0) -> tuple[Any, ...]:
        """The LAW record of a law, whose table is added if it is new."""
        if law is None or law.weight == 0 or dose == 0:
            return (-1, 1.0, 0.0, 0.0, 0.0, 0.0, math.inf, 0.0)
        start, power, rate = -1, math.inf, math.log(2)
        if law.cv2 > 0:
            table = tabulate(law, self.accuracy / strength(dose))
            if id(table.pieces) not in self._starts:
                self._starts[id(table.pieces)] = self._size
                self._tables.append(table.pieces)
                self._size += len(table.pieces)
            start, power, rate = self._starts[id(table.pieces)], table.power, table.rate
        mean = law.mean
        sd = mean * math.sqrt(law.cv2)
        return (start, mean, float(np.log(mean)), sd, law.weight, dose, power, rate / mean)

    def pieces(self) -> Floats:
        """Every table so far."""
        return np.concatenate(self._tables)


def strength(dose: Any) -> Any:
    """The power of 10 by which a dose tightens its law's table."""
    return 10.0 ** np.ceil(np.log10(np.maximum(dose, 2.0) / 2))


def merged(segments: Sequence[Segment]) -> list[Segment]:
    """The segments without the empty ones, and with equal neighbours joined."""
    kept: list[Segment] = []
    for duration, environment in segments:
        if kept and kept[-1].environment == environment:
            kept[-1] = Segment(kept[-1].duration + duration, environment)
        elif duration > 0:
            kept.append(Segment(duration, environment))
    return kept


def _build(bounds: Floats, order: Any, environments: Sequence[Environment], *rest: Any) -> Timeline:
    shelf = Shelf(rest[-1])
    distinct = {environment: kind for kind, environment in enumerate(dict.fromkeys(environments))}
    records = [[shelf.record(e.division), shelf.record(e.death, e.dose)] for e in distinct]
    kinds = np.array([distinct[environment] for environment in environments], np.int64)[order]
    return Timeline(bounds, kinds, np.array(records, LAW), shelf.pieces(), *rest)


def periodic(schedule: Schedule, accuracy: float) -> Timeline:
    """One cycle of a schedule."""
    durations, environments = zip(*merged(schedule.segments), strict=True)
    bounds = np.cumsum([0.0, *durations])
    return _build(bounds, slice(None), environments, PERIODIC, float(bounds[-1]), 0.0, accuracy)


def constant(environment: Environment, settled: float, accuracy: float) -> Timeline:
    """One environment for ever, in which a newborn's lineage survives with `settled`."""
    return _build(np.zeros(1), slice(None), [environment], SETTLED, 0.0, settled, accuracy)


def finite(
    schedule: Schedule, start: float, end: float, accuracy: float, **closing: Any
) -> Timeline:
    """A schedule from `start`, within its first cycle, to `end`. Times keep the schedule's origin.

    `closing` may hold `after`, an environment that follows, with `lasts`, its duration before the
    living are counted, or `settled`, if it lasts for ever.
    """
    durations, environments = (list(part) for part in zip(*merged(schedule.segments), strict=True))
    offsets = np.cumsum([0.0, *durations])
    period, count = float(offsets[-1]), len(durations)
    if count == 1:
        starts, order = np.zeros(1), np.zeros(1, int)
    elif end / period * count > MOST_SEGMENTS:
        raise ConvergenceError(
            f"The treatment has more than {MOST_SEGMENTS:,} segments up to time {end:g}. "
            "Ask for fewer cycles, or solve the schedule that never ends."
        )
    else:
        cycles = np.arange(math.floor(end / period) + 1)
        starts = (cycles[:, None] * period + offsets[:-1]).ravel()
        order = np.tile(np.arange(count), len(cycles))
    first = max(int(np.searchsorted(starts, start, "right")) - 1, 0)
    last = max(int(np.searchsorted(starts, end * (1 - TIE / 100))), first + 1)
    bounds, order = np.concatenate([[start], starts[first + 1 : last], [end]]), order[first:last]
    if "after" in closing:
        environments.append(closing["after"])
        order = np.append(order, count)
    if "lasts" in closing:
        bounds = np.append(bounds, end + closing["lasts"])
    ending = SETTLED if "settled" in closing else OBSERVED
    period = period if count > 1 else 0.0
    return _build(
        bounds, order, environments, ending, period, closing.get("settled", 0.0), accuracy
    )


def fold(phases: Any, period: Any) -> Floats:
    """Phases within the first cycle. One that just misses a cycle's end is at the next start."""
    folded = np.mod(phases, period)
    return np.where(period - folded <= TIE * np.maximum(period, phases), 0.0, folded)
