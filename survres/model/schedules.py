"""Environments, and the schedules and courses made of them."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from survres.model.errors import InputError
from survres.model.laws import Law
from survres.model.observed import NO_CONTROLS, Observed
from survres.model.ranges import COUNT_OR_ZERO, NON_NEGATIVE


def _require(name: str, value: object, kind: type, example: str) -> None:
    if not isinstance(value, kind):
        raise InputError(f"{name} must be {example}, but got {value!r}.")


@dataclass(frozen=True)
class Environment:
    """The laws of division and death under one condition, such as a drug or plain medium.

    Given to `solve` by itself, it stands for that condition held for ever.

    Args:
        division: The law of the age at division.
        death: The law of the age at death, or None if no cell dies.
        dose: A factor on the death hazard, without a unit. It is not a concentration: 2 doubles
            the rate of death at every age, and 0 switches death off.
        observed: What the data have seen, if the laws were fitted. A fit sets it, and a question
            that goes beyond it is refused.

    Examples:
        >>> import survres as sr
        >>> medium = sr.Environment(division=sr.Gamma(24, 0.05))
        >>> drug = sr.Environment(division=sr.Gamma(30, 0.1), death=sr.Gamma(22, 0.03))
        >>> medium.lethal, drug.lethal
        (False, True)
    """

    division: Law
    death: Law | None = None
    dose: float = 1.0
    observed: Observed | None = field(default=None, kw_only=True, repr=False, compare=False)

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
    """One part of a `Schedule`, from its start up to but not including its end.

    Attributes:
        duration: Its length, in your unit of time.
        environment: The laws that hold during it.
    """

    duration: float
    environment: Environment


@dataclass(frozen=True, init=False)
class Schedule:
    """A cycle of environments, repeated for ever. `on_off` makes the usual one, of two.

    Args:
        segments: Pairs of a duration, in your unit of time, and the `Environment` that holds for
            that long. They are in the order in which they come. A duration may be 0.

    Attributes:
        segments: The same pairs, each as a `Segment`.

    Examples:
        A day at full dose, a day at half of it, and five days of rest:

        >>> import survres as sr
        >>> division, death = sr.Gamma(30, 0.1), sr.Gamma(22, 0.03)
        >>> full, half = sr.Environment(division, death), sr.Environment(division, death, dose=0.5)
        >>> sr.Schedule([(24, full), (24, half), (120, sr.Environment(division))]).period
        168.0
    """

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
        """The length of one cycle, in your unit of time."""
        return math.fsum(segment.duration for segment in self.segments)


@dataclass(frozen=True)
class Course:
    """A treatment that ends: some cycles of a schedule, and then one environment for ever.

    Args:
        schedule: The cycle of treatment.
        cycles: How many times the cycle is given.
        after: What holds once the last cycle has ended, which is usually no drug.

    Examples:
        >>> import survres as sr
        >>> medium = sr.Environment(sr.Gamma(24, 0.05))
        >>> drug = sr.Environment(sr.Gamma(30, 0.1), sr.Gamma(22, 0.03))
        >>> course = sr.Course(sr.on_off(drug, 48, 24, off=medium), cycles=6, after=medium)
        >>> course.duration, round(sr.solve(course).p_surv, 4)
        (432.0, 0.0003)
    """

    schedule: Schedule
    cycles: int
    after: Environment

    def __post_init__(self) -> None:
        _require("schedule", self.schedule, Schedule, "a Schedule")
        _require("after", self.after, Environment, "an Environment")
        object.__setattr__(self, "cycles", int(COUNT_OR_ZERO.check("cycles", self.cycles)))

    @property
    def duration(self) -> float:
        """The time from the start to the end of the last cycle, in your unit of time."""
        return self.cycles * self.schedule.period


Treatment = Environment | Schedule | Course


def check_treatment(treatment: object) -> None:
    """Refuse anything but an Environment, a Schedule or a Course."""
    if not isinstance(treatment, Treatment):
        raise InputError(
            f"Expected an Environment, a Schedule or a Course, but got {treatment!r}. "
            "on_off(drug, t_on) makes a Schedule."
        )


def untreated_environment(treatment: Treatment) -> Environment:
    """The environment in which a population grew before a treatment, unless another is given."""
    if isinstance(treatment, Environment):
        return Environment(treatment.division)
    return treatment.after if isinstance(treatment, Course) else treatment.segments[-1].environment


def on_off(
    drug: Environment, t_on: float, t_off: float | None = None, off: Environment | None = None
) -> Schedule:
    """The schedule that switches a drug on and off for ever, starting with the drug.

    Args:
        drug: The laws under the drug.
        t_on: The length of each on window, in your unit of time.
        t_off: The length of each off window, in the same unit. By default it is `t_on`.
        off: The laws without the drug. By default cells divide as under the drug, and none dies.
            For a fitted `drug` that is a guess, so a question that depends on it is refused.

    Examples:
        >>> import survres as sr
        >>> drug = sr.Environment(sr.Gamma(30, 0.1), sr.Gamma(22, 0.03))
        >>> [(x.duration, x.environment.lethal) for x in sr.on_off(drug, 24, 48).segments]
        [(24.0, True), (48.0, False)]
    """
    _require("drug", drug, Environment, "an Environment")
    t_on = NON_NEGATIVE.check("t_on", t_on)
    t_off = t_on if t_off is None else NON_NEGATIVE.check("t_off", t_off)
    if t_on + t_off == 0:
        raise InputError("t_on and t_off are both 0. Give at least one a value above 0.")
    if off is None:
        off = Environment(drug.division, observed=drug.observed and NO_CONTROLS)
    return Schedule([(t_on, drug), (t_off, off)])
