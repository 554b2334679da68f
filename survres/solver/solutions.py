"""`solve`, and its solutions for treatments that switch."""

from functools import cached_property, partial
from typing import Any, overload

import numpy as np

from survres.model.laws import Floats
from survres.model.ranges import TOLERANCE
from survres.model.schedules import Course, Environment, Schedule, Treatment, check_treatment
from survres.solver import ancestors, growth, timeline
from survres.solver.constant import ConstantSolution
from survres.solver.questions import Solution


def _waits(schedule: Schedule, phase: float) -> Floats:
    ends = np.cumsum([segment.duration for segment in schedule.segments])
    later = (ends + schedule.period * np.arange(9)[:, None]).ravel() - phase % schedule.period
    return np.concatenate([[0.0], later[later > 0][:16]])


class PeriodicSolution(Solution):
    """A schedule repeated for ever."""

    def __init__(self, schedule: Schedule, tol: float) -> None:
        super().__init__(schedule, tol)
        self._schedule = schedule
        segments = timeline.merged(schedule.segments)
        uniform = len(segments) == 1
        self._constant = ConstantSolution(segments[0].environment, tol) if uniform else None

    def _survival(
        self, ages: Floats, phases: Floats, tol: float, floor: float
    ) -> tuple[Floats, Floats]:
        if self._constant is not None:
            return self._constant._survival(ages, phases, tol, floor)
        if not any(time and environment.lethal for time, environment in self._schedule.segments):
            return np.ones(len(ages)), np.zeros(len(ages))
        build = partial(timeline.periodic, self._schedule)
        return ancestors.survival(
            build, timeline.fold(phases, self._schedule.period), ages, tol, floor
        )

    def _setting(self, phase: float) -> tuple[list[Environment], Floats]:
        return [s.environment for s in self._schedule.segments], _waits(self._schedule, phase)

    @cached_property
    def growth_rate(self) -> float:
        if self._constant is not None:
            return self._constant.growth_rate
        return growth.periodic_rate(self._schedule, self.tol)


class CourseSolution(Solution):
    """A course that ends. Phase is the time since its start; the growth rate is that afterwards."""

    def __init__(self, course: Course, tol: float) -> None:
        super().__init__(course, tol)
        self._course, self._after = course, ConstantSolution(course.after, tol)

    def _survival(
        self, ages: Floats, phases: Floats, tol: float, floor: float
    ) -> tuple[Floats, Floats]:
        course, during = self._course, phases < self._course.duration * (1 - 1e-13)
        closing: dict[str, Any] = {"after": course.after, "settled": self._after.p_surv}
        build = partial(timeline.finite, course.schedule, 0.0, course.duration, **closing)
        result = np.empty((2, len(ages)))
        result[:, during] = ancestors.survival(build, phases[during], ages[during], tol, floor)
        result[:, ~during] = self._after._survival(ages[~during], phases[~during], tol, floor)
        return result[0], result[1]

    def _setting(self, phase: float) -> tuple[list[Environment], Floats]:
        environments = [segment.environment for segment in self._course.schedule.segments]
        return [*environments, self._course.after], _waits(self._course.schedule, phase)

    @property
    def growth_rate(self) -> float:
        return self._after.growth_rate


def prepare(treatment: Treatment, tol: float) -> Solution:
    """A solution that has computed nothing yet."""
    check_treatment(treatment)
    tol = TOLERANCE.check("tol", tol)
    if isinstance(treatment, Environment):
        return ConstantSolution(treatment, tol)
    if isinstance(treatment, Schedule):
        return PeriodicSolution(treatment, tol)
    return CourseSolution(treatment, tol)


@overload
def solve(treatment: Environment, tol: float = 1e-6) -> ConstantSolution: ...
@overload
def solve(treatment: Treatment, tol: float = 1e-6) -> Solution: ...
def solve(treatment: Treatment, tol: float = 1e-6) -> Solution:
    r"""Compute the probability that a cell's lineage survives a treatment.

    A cell that is born at time s persists with probability π(s), and divides at age x with
    density k(x; s). Its lineage survives with the largest p that solves

    $$p(s) = \pi(s) + \int_0^\infty k(x; s)\,[2p(s + x) - p(s + x)^2]\,dx$$

    Args:
        treatment: An `Environment` held for ever, a `Schedule`, or a `Course` that ends.
        tol: The largest absolute error allowed in a probability, from 1e-11 to 0.1.

    Returns:
        A `Solution`, whose `p_surv` is the answer for a cell born at the start. For an
            `Environment` it is a `ConstantSolution`, which also has a newborn's fates.

    Raises:
        ConvergenceError: The error cannot be brought below `tol`.

    Examples:
        >>> import survres as sr
        >>> drug = sr.Environment(division=sr.Gamma(1.8, 1.0), death=sr.Gamma(2.0, 1e-3))
        >>> round(sr.solve(sr.on_off(drug, t_on=1.8)).p_surv, 5)
        0.7541
    """
    solution = prepare(treatment, tol)
    _ = solution.p_surv  # a failure is raised here, not at some later use
    return solution
