"""The solution for one environment that never changes."""

import math
from functools import cached_property

import numpy as np

from survres.model.errors import ConvergenceError
from survres.model.laws import Floats
from survres.model.schedules import Environment
from survres.solver import growth, timeline
from survres.solver.questions import Solution
from survres.solver.single import ALONE, SETTLED_MASS, lives


class ConstantSolution(Solution):
    r"""The `Solution` for one environment held for ever, in which every newborn has the same fates.

    $$p = \nu_\emptyset + \nu_\gamma\,(2p - p^2)$$

    Attributes:
        nu_division: The probability $\nu_\gamma$ that a newborn divides.
        nu_death: The probability $\nu_d$ that it dies.
        nu_persistence: The probability $\nu_\emptyset$ that it does neither.

    Examples:
        With constant rates, and division three times as fast as death:

        >>> import survres as sr
        >>> solution = sr.solve(sr.Environment(sr.Gamma(1, 1), sr.Gamma(3, 1)))
        >>> round(solution.nu_division, 4), round(solution.p_surv, 4), solution.regime
        (0.75, 0.6667, 'type I')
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
        """The probability of surviving some generations, as in `p_generations`.

        Args:
            n: The number of generations, 1 or more.
            age: The first cell's age, in your unit of time.
        """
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
        """How a lineage can survive, if it can.

        It is `"type I"` if more than half of the cells divide, `"type II"` if a lineage survives
        only through its persisters, and otherwise `"extinction"`.
        """
        return "type I" if self._excess > 0 else "type II" if self._p > 0 else "extinction"
