"""Environments, and the schedules and courses made of them."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from survres.model.errors import InputError
from survres.model.laws import Law
from survres.model.ranges import COUNT_OR_ZERO, NON_NEGATIVE


def _require(name: str, value: object, kind: type, example: str) -> None:
    if not isinstance(value, kind):
        raise InputError(f"{name} must be {example}, but got {value!r}.")


@dataclass(frozen=True)
class Environment:
    """The laws of division and death that hold for a time. `dose` multiplies the death hazard."""

    division: Law
    death: Law | None = None
    dose: float = 1.0

    def __post_init__(self) -> None:
        _require("division", self.division, Law, "a law such as Gamma(mean, cv2)")
        if self.death is not None:
            _require("death", self.death, Law, "None or a law such as Gamma(mean, cv2)")
        object.__setattr__(self, "dose", NON_NEGATIVE.check("dose", self.dose))

    @property
    def lethal(self) -> bool:
        """Whether a cell can die here."""
        return self.death is not None and self.death.weight > 0 and self.dose > 0


class Segment(NamedTuple):
    """One environment for a length of time, from its start up to but not including its end."""

    duration: float
    environment: Environment


@dataclass(frozen=True, init=False)
class Schedule:
    """A cycle of (duration, environment) segments, repeated for ever. Durations may be 0."""

    segments: tuple[Segment, ...]

    def __init__(self, segments: Iterable[tuple[float, Environment]]) -> None:
        try:
            pairs = [(duration, environment) for duration, environment in segments]
        except (TypeError, ValueError):
            raise InputError(
                f"A Schedule takes a list of (duration, Environment) pairs, but got {segments!r}."
            ) from None
        checked = []
        for number, (duration, environment) in enumerate(pairs, start=1):
            length = NON_NEGATIVE.check(f"the duration of segment {number}", duration)
            _require(f"segment {number}'s second item", environment, Environment, "an Environment")
            checked.append(Segment(length, environment))
        object.__setattr__(self, "segments", tuple(checked))
        if self.period == 0:
            raise InputError("The schedule's period is 0. Give a segment a duration above 0.")

    @property
    def period(self) -> float:
        """The length of one cycle."""
        return math.fsum(segment.duration for segment in self.segments)


@dataclass(frozen=True)
class Course:
    """A treatment that ends: `cycles` passes through `schedule`, then `after` for ever."""

    schedule: Schedule
    cycles: int
    after: Environment

    def __post_init__(self) -> None:
        _require("schedule", self.schedule, Schedule, "a Schedule")
        _require("after", self.after, Environment, "an Environment")
        object.__setattr__(self, "cycles", int(COUNT_OR_ZERO.check("cycles", self.cycles)))

    @property
    def duration(self) -> float:
        """The time at which the last cycle ends."""
        return self.cycles * self.schedule.period


Treatment = Environment | Schedule | Course


def check_treatment(treatment: object) -> None:
    """Refuse anything but an Environment, a Schedule or a Course."""
    if not isinstance(treatment, Treatment):
        raise InputError(
            f"Expected an Environment, a Schedule or a Course, but got {treatment!r}. "
            "on_off(drug, t_on) makes a Schedule."
        )


def on_off(
    drug: Environment, t_on: float, t_off: float | None = None, off: Environment | None = None
) -> Schedule:
    """`drug` for `t_on`, then `off` for `t_off`, for ever.

    By default `t_off` is `t_on`, and `off` has the drug's division law and no death.
    """
    _require("drug", drug, Environment, "an Environment")
    t_on = NON_NEGATIVE.check("t_on", t_on)
    t_off = t_on if t_off is None else NON_NEGATIVE.check("t_off", t_off)
    if t_on + t_off == 0:
        raise InputError("t_on and t_off are both 0. Give at least one a value above 0.")
    return Schedule([(t_on, drug), (t_off, Environment(drug.division) if off is None else off)])
