"""Any treatment as the solver sees it: transitions between types, and factors on their hazards."""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from survres.model.laws import TIE, Floats, Law
from survres.model.schedules import Course, Environment, Schedule, Treatment, untreated_environment
from survres.solver.problem.segments import Segments, check_segments

#: Types, each with its probability.
Offspring = tuple[tuple[int, float], ...]


class Pace(NamedTuple):
    """The numbers of two factors: the pace of an event's clock, and the rest of its own factor."""

    factor: int
    response: int


class Transition(NamedTuple):
    """An event of one type. It leaves `cells` cells, each of a type drawn from `offspring`.

    Its hazard is multiplied by the factor with the number `factor`, which includes any `pace`.
    `is_proportional` and `is_memoryless` are those of its `Hazard`, and admit it to the shortcuts
    that rest on them. An asymmetric division has the chances of each of its two `daughters`, and
    `offspring` is then their mean.
    """

    type: int
    law: Law
    cells: int
    offspring: Offspring
    factor: int
    is_proportional: bool = False
    is_memoryless: bool = False
    daughters: tuple[Offspring, ...] = ()
    pace: Pace | None = None


class Process(ABC):
    """A branching process whose factors, from some time on, repeat or stay as they are.

    Its kills are a part of its `Segments`.

    Attributes:
        size: The number of types.
        transitions: Those that can ever happen, with those that leave most cells first.
        longest_cycle: The scale of the rounding in the times of repeated switches; 0 if none.
        has_kills: Whether any type is killed at an instant.
    """

    has_kills = False
    size: int
    transitions: tuple[Transition, ...]
    longest_cycle: float

    @property
    @abstractmethod
    def period(self) -> float:
        """The period with which the factors repeat in the end; 0 if they stay as they are."""

    @abstractmethod
    def largest_factor(self, factor: int) -> float:
        """A bound on the factor with this number, at all times."""

    def untreated_factor(self, factor: int) -> float:
        """The value that a factor had before the treatment. Only a pace needs it."""
        return 1.0

    @abstractmethod
    def steady_from(self, accuracy: float) -> float:
        """The time from which the factors are periodic or constant."""

    @abstractmethod
    def segments_between(self, start: float, end: float, accuracy: float) -> Segments:
        """The factors from `start` to `end`."""

    @abstractmethod
    def ending(self, accuracy: float) -> Segments:
        """The factors from `steady_from` on: for one period, or for ever if they are constant."""

    @abstractmethod
    def breaks_after(self, time: float, count: int) -> Floats:
        """Up to so many of the next times at which a factor may jump or kink."""

    @abstractmethod
    def untreated(self) -> "Process":
        """The constant process in which a population grew, before it was treated."""

    def wrap_phase(self, times: Floats, accuracy: float) -> Floats:
        """The earliest times from which the factors run the same course as from these."""
        start = self.steady_from(accuracy)
        within = wrap_phase(np.maximum(times - start, 0.0), self.period) if self.period else 0.0
        return np.where(times < start * (1 - TIE / 100), times, start + within)


class TreatmentProcess(Process):
    """An environment, a schedule or a course.

    It has one type, and a transition for each distinct law. That transition's factor is its dose
    in the environments that have the law, and 0 in the others.
    """

    size = 1

    def __init__(self, treatment: Treatment) -> None:
        self._untreated = untreated_environment(treatment)
        if isinstance(treatment, Environment):
            treatment = Course(Schedule([(1.0, treatment)]), 0, treatment)
        if isinstance(treatment, Course):
            schedule = treatment.schedule
            self._duration = treatment.duration
            after = [treatment.after]
        else:
            schedule, self._duration, after = treatment, math.inf, []
        segments = [segment for segment in schedule.segments if segment.duration > 0]
        doses = [_doses(x) for x in (*(segment.environment for segment in segments), *after)]
        events = sorted(dict.fromkeys(event for own in doses for event in own), key=lambda x: -x[1])
        self.transitions = tuple(
            Transition(0, law, cells, ((0, 1.0),) * (cells > 0), number, True, law.is_constant_rate)
            for number, (law, cells) in enumerate(events)
        )
        sizes = np.array([[own.get(event, 0.0) for event in events] for own in doses])
        bounds = np.cumsum([0.0, *(segment.duration for segment in segments)])
        self._cycle, self._last = Segments.of_steps(bounds, sizes[: len(segments)]), sizes[-1]
        self.longest_cycle = 0.0 if self._cycle.is_constant else float(bounds[-1])

    @property
    def period(self) -> float:
        return self.longest_cycle if self._duration == math.inf else 0.0

    def largest_factor(self, factor: int) -> float:
        return float(max(self._cycle.sizes[:, factor].max(), self._last[factor]))

    def steady_from(self, accuracy: float) -> float:
        return self._duration if self._duration < math.inf else 0.0

    def _switches(self, start: float, end: float) -> tuple[Floats, Floats]:
        """The segments that cover some time, as their starts and their factors."""
        starts, sizes = np.zeros(1), self._cycle.sizes
        if self.longest_cycle:
            first, last = (min(time, self._duration) // self.longest_cycle for time in (start, end))
            check_segments((last - first) * len(sizes), end)
            cycles = np.arange(max(first - 1, 0), last + 1)
            starts = (cycles[:, None] * self.longest_cycle + self._cycle.bounds[:-1]).ravel()
            sizes = np.tile(sizes, (len(cycles), 1))
        if self._duration == math.inf:
            return starts, sizes
        during = starts < self._duration * (1 - TIE / 100)
        return np.append(starts[during], self._duration), np.vstack([sizes[during], self._last])

    def segments_between(self, start: float, end: float, accuracy: float) -> Segments:
        starts, sizes = self._switches(start, end)
        first = max(int(np.searchsorted(starts, start * (1 + TIE / 100), "right")) - 1, 0)
        last = max(int(np.searchsorted(starts, end * (1 - TIE / 100))), first + 1)
        bounds = np.concatenate([[start], starts[first + 1 : last], [end]])
        return Segments.of_steps(bounds, sizes[first:last])

    def ending(self, accuracy: float) -> Segments:
        return (
            self._cycle
            if self.period
            else Segments.for_ever(self.steady_from(accuracy), self._last)
        )

    def breaks_after(self, time: float, count: int) -> Floats:
        starts = self._switches(time, time + count * self.longest_cycle / len(self._cycle.sizes))[0]
        return starts[starts > time][:count]

    def untreated(self) -> Process:
        return TreatmentProcess(self._untreated)


def _doses(environment: Environment) -> dict[tuple[Law, int], float]:
    """The factor on each event that can happen, by its law and the cells that it leaves."""
    events = {(environment.division, 2): 1.0} if environment.division.weight else {}
    if environment.death is not None and environment.lethal:
        events[environment.death, 0] = environment.dose
    return events


def wrap_phase(phases: Floats, period: float | Floats) -> Floats:
    """Phases modulo the period. One that just misses a cycle's end is at the next start."""
    wrapped = np.mod(phases, period)
    return np.where(period - wrapped <= TIE * np.maximum(period, phases), 0.0, wrapped)
