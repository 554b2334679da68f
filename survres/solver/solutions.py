"""`solve`, and what it returns for each kind of treatment."""

import math
from abc import ABC, abstractmethod
from functools import cached_property, partial
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike

from survres.model.errors import ConvergenceError, InputError
from survres.model.laws import Floats
from survres.model.ranges import COUNT, NON_NEGATIVE, TOLERANCE
from survres.model.schedules import Course, Environment, Schedule, Treatment, check_treatment
from survres.solver import ancestors, eradication, growth, timeline
from survres.solver.single import ALONE, SETTLED_MASS, lives


class Solution(ABC):
    """The fate of lineages under one treatment, to an absolute tolerance `tol`."""

    def __init__(self, treatment: Treatment, tol: float) -> None:
        self.treatment, self.tol = treatment, tol

    @abstractmethod
    def _survival(
        self, ages: Floats, phases: Floats, tol: float, floor: float
    ) -> tuple[Floats, Floats]:
        """Values within tol·max(value, floor), and their errors."""

    @abstractmethod
    def _setting(self, phase: float) -> tuple[list[Environment], Floats]:
        """The environments, the untreated one last, and the waits until the next few switches."""

    @property
    @abstractmethod
    def growth_rate(self) -> float:
        """The long-run rate λ of the expected number of dividing cells.

        It is NaN where the Euler–Lotka equation has no root: where no cell divides, or where the
        population shrinks more slowly than any exponential, as under log-normal tails.
        """

    @cached_property
    def _newborn(self) -> tuple[float, float]:
        return self.survival_and_error()

    @property
    def p_surv(self) -> float:
        """The probability that the lineage of a cell born at phase 0 never dies out."""
        return self._newborn[0]

    @property
    def error(self) -> float:
        """The estimated absolute error of `p_surv`."""
        return self._newborn[1]

    def survival_and_error(self, age: ArrayLike = 0.0, phase: ArrayLike = 0.0) -> tuple[Any, Any]:
        """`survival`, and its estimated absolute error."""
        pair = NON_NEGATIVE.check_array("age", age), NON_NEGATIVE.check_array("phase", phase)
        try:
            ages, phases = np.broadcast_arrays(*pair)
        except ValueError:
            shapes = f"{pair[0].shape} and {pair[1].shape}"
            raise InputError(f"age and phase must broadcast, but have shapes {shapes}.") from None
        values, errors = self._survival(ages.flatten(), phases.flatten(), self.tol, 1.0)
        if not ages.shape:
            return float(values[0]), float(errors[0])
        return values.reshape(ages.shape), errors.reshape(ages.shape)

    def survival(self, age: ArrayLike = 0.0, phase: ArrayLike = 0.0) -> Any:
        """Survival for an ancestor of `age` at time `phase` after the start. Arrays broadcast.

        One call with arrays is far cheaper than a call for each ancestor.
        """
        return self.survival_and_error(age, phase)[0]

    def eradication(
        self, cells: float = 1, untreated: Environment | None = None, phase: float = 0.0
    ) -> float:
        """(1 − p̄)^cells: the probability that the lineages of all `cells` die out, within `tol`.

        p̄ is the mean survival over the stable age distribution of the `untreated` environment,
        found to a relative accuracy down to 1/cells. By default that environment is what follows
        a course, a schedule's last segment, or a constant environment without its death law.
        """
        cells, phase = COUNT.check("cells", cells), NON_NEGATIVE.check("phase", phase)
        if not isinstance(untreated, Environment | None):
            raise InputError(f"untreated must be an Environment, but got {untreated!r}.")
        environments, waits = self._setting(phase)
        untreated = untreated or environments[-1]
        laws = [law for e in (*environments, untreated) for law in (e.division, e.death) if law]
        marks, floor = eradication.age_marks(laws, waits), max(1 / cells, 1e-30)

        def survival(ages: Floats) -> Floats:
            return self._survival(ages, np.full(len(ages), phase), self.tol / 2, floor)[0]

        mean = eradication.mean_survival(survival, untreated, marks, self.tol / 2, floor)
        if cells > 1e30 and mean < 1e-28:
            raise ConvergenceError("Eradication of more than 1e30 cells is out of reach.")
        return math.exp(cells * math.log1p(-mean)) if mean < 1 else 0.0

    def __repr__(self) -> str:
        return f"{type(self).__name__}(p_surv={self.p_surv:.9g}, error={self.error:.1g})"


class ConstantSolution(Solution):
    """One environment for ever: p = ν_∅ + ν_γ·(2p − p²).

    A newborn divides with probability `nu_division`, dies with `nu_death`, and does neither
    with `nu_persistence`.
    """

    def __init__(self, environment: Environment, tol: float) -> None:
        super().__init__(environment, tol)
        self._environment = environment
        self._line = timeline.constant(environment, 0.0, timeline.FINE)
        (persists,), (divides,) = self._fates(np.zeros(1))
        if not environment.lethal:
            divides, persists = environment.division.weight, 1 - environment.division.weight
        self.nu_division, self.nu_persistence = float(divides), float(persists)
        self.nu_death = max(1 - self.nu_division - self.nu_persistence, 0.0) * environment.lethal
        self._excess = 2 * self.nu_division - 1 if abs(2 * divides - 1) > 1e-12 else 0.0
        root = math.sqrt(self._excess**2 + 4 * divides * persists)
        if self._excess > 0:
            self._p = min((self._excess + root) / (2 * self.nu_division), 1.0)
        else:
            self._p = min(2 * self.nu_persistence / (root - self._excess), 1.0) if persists else 0.0
        self._p = self._p if environment.lethal else 1.0

    def _fates(self, ages: Floats) -> tuple[Floats, Floats]:
        rows = lives(self._line, np.zeros(len(ages)), ages, 0.0, 1)[:, 0]
        if not np.isfinite(rows).all():
            raise ConvergenceError("The ages involved are beyond 1e30 means. Give smaller ones.")
        return rows[:, ALONE], np.minimum(rows[:, SETTLED_MASS], 1.0)

    def _survival(
        self, ages: Floats, phases: Floats, tol: float, floor: float
    ) -> tuple[Floats, Floats]:
        if not self._environment.lethal:
            return np.ones(len(ages)), np.zeros(len(ages))
        persists, divides = self._fates(ages)
        values = np.minimum(persists + divides * self._p * (2 - self._p), 1.0)
        errors = np.full(len(ages), 8e-12)
        for law, dose in (
            (self._environment.division, 1),
            (self._environment.death, self._environment.dose),
        ):
            if law is not None and law.cv2 > 0:
                errors += (
                    4e-14 * dose * law.cumulative_hazard(ages) * (values + (ages > 1e6 * law.mean))
                )
        if not (errors <= tol).all():
            raise ConvergenceError(
                f"An age of {ages.max():g} is too far into a law's tail to reach tol = {tol:g}. "
                "Give a smaller age or a larger tol."
            )
        return np.where(ages == 0, self._p, values), errors

    def after_generations(self, n: int, age: float) -> float:
        """The probability of surviving n ≥ 1 generations."""
        p = 1.0
        for _ in range(n - 1):
            p = self.nu_persistence + self.nu_division * p * (2 - p)
        persists, divides = self._fates(np.array([age]))
        return min(float(persists[0] + divides[0] * p * (2 - p)), 1.0)

    def _setting(self, phase: float) -> tuple[list[Environment], Floats]:
        return [self._environment, Environment(self._environment.division)], np.zeros(1)

    @cached_property
    def growth_rate(self) -> float:
        return growth.constant_rate(self._environment)

    @property
    def regime(self) -> str:
        """The phase: "type I" (ν_γ > 1/2), "type II" (only by persisters) or "extinction"."""
        return "type I" if self._excess > 0 else "type II" if self._p > 0 else "extinction"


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
    """Solve p(s) = π(s) + ∫ k(x; s)·[2p − p²](s + x) dx, the survival of a lineage born at s.

    π is the probability of persisting and k the density of dividing at age x. Raises
    ConvergenceError if the absolute error cannot be brought below `tol`.

    >>> import survres as sr
    >>> drug = sr.Environment(division=sr.Gamma(1.8, 1.0), death=sr.Gamma(2.0, 1e-3))
    >>> round(sr.solve(sr.on_off(drug, t_on=1.8)).p_surv, 5)
    0.7541
    """
    solution = prepare(treatment, tol)
    _ = solution.p_surv  # a failure is raised here, not at some later use
    return solution
