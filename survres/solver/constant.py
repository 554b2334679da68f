"""The solution for one environment that never changes."""

import numpy as np

from survres.model.errors import ConvergenceError
from survres.model.laws import Floats
from survres.model.schedules import Environment
from survres.solver import chains, timeline
from survres.solver.ancestors import cells_of
from survres.solver.kernels.adaptive import HAZARD_ROUNDING
from survres.solver.kernels.records import FINE, Records, Tolerance
from survres.solver.kernels.single import LOG_LEAST_MASS, lives
from survres.solver.questions import Solution

_ERROR = 80 * FINE  # of p: that of a newborn's fates, with room for the root to magnify it
_ANCIENT = 1e6  # means: from this age on, rounding may have made even a small value up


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

    def __init__(self, environment: Environment, tol: float, rtol: float | None = None) -> None:
        super().__init__(environment, tol, rtol)
        self._environment, scope = environment, timeline.Scope(hands_over=False)
        self._line = timeline.in_the_end(
            self._process, scope, self._process.ending(FINE), FINE
        ).line
        (persists,), (divides,) = self._fates(np.zeros(1))
        if not environment.lethal:
            divides, persists = environment.division.weight, 1 - environment.division.weight
        self.nu_division, self.nu_persistence = float(divides), float(persists)
        self.nu_death = max(1 - self.nu_division - self.nu_persistence, 0.0) * environment.lethal
        self._p = chains.settled_survival(self.nu_division, self.nu_persistence)
        self._p = self._p if environment.lethal else 1.0

    def _fates(self, ages: Floats) -> tuple[Floats, Floats]:
        found, masses = lives(self._line, cells_of(0, 0.0, ages), 0.0, 1, LOG_LEAST_MASS)
        persists, divides = found["alone"][:, 0], masses[:, 0].sum(axis=1)
        if not np.isfinite(persists + divides).all():
            raise ConvergenceError("The ages involved are beyond 1e30 means. Give smaller ones.")
        return persists, np.minimum(divides, 1.0)

    def _survival(self, cells: Records, tolerance: Tolerance) -> tuple[Floats, Floats]:
        ages, tol = cells["age"], tolerance.absolute
        if not self._environment.lethal:
            return np.ones(len(ages)), np.zeros(len(ages))
        if self.rtol is not None:  # the closed form has no estimate of its relative error
            return super()._survival(cells, tolerance)
        persists, divides = self._fates(ages)
        values = np.minimum(persists + divides * self._p * (2 - self._p), 1.0)
        errors = np.full(len(ages), _ERROR)
        for law, dose in (
            (self._environment.division, 1),
            (self._environment.death, self._environment.dose),
        ):
            if law is not None and law.cv2 > 0:
                exposed = values + (ages > _ANCIENT * law.mean)
                errors += HAZARD_ROUNDING * dose * law.cumulative_hazard(ages) * exposed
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

    @property
    def regime(self) -> str:
        """How a lineage can survive, if it can.

        It is `"type I"` if more than half of the cells divide, `"type II"` if a lineage survives
        only through its persisters, and otherwise `"extinction"`.
        """
        grows = chains.excess_of(self.nu_division) > 0
        return "type I" if grows else "type II" if self._p > 0 else "extinction"
