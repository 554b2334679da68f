"""What can be asked of a solved treatment, whatever its kind."""

import math
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from survres.model.errors import ConvergenceError, InputError
from survres.model.laws import Floats
from survres.model.ranges import COUNT, NON_NEGATIVE
from survres.model.schedules import Environment, Treatment
from survres.solver import eradication


class Solution(ABC):
    """The fate of lineages under one treatment. `solve` makes it.

    Attributes:
        treatment: The treatment that was solved.
        tol: The largest absolute error of any probability that it gives.

    Examples:
        >>> import survres as sr
        >>> drug = sr.Environment(sr.Gamma(30, 0.1), sr.Gamma(22, 0.03))
        >>> solution = sr.solve(sr.on_off(drug, t_on=24, t_off=48))
        >>> round(solution.p_surv, 3), solution.error < solution.tol
        (0.086, True)
    """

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
        """The long-run rate λ of the expected number of dividing cells, per unit of time.

        It is negative for a population that shrinks. It is NaN where the Euler–Lotka equation has
        no root: where no cell divides, or where the population shrinks more slowly than any
        exponential, as under log-normal tails. For a course it is the rate after the course.
        """

    @cached_property
    def _newborn(self) -> tuple[float, float]:
        return self.survival_and_error()

    @property
    def p_surv(self) -> float:
        """The probability that the lineage of a cell born at the start never dies out."""
        return self._newborn[0]

    @property
    def error(self) -> float:
        """The estimated absolute error of `p_surv`."""
        return self._newborn[1]

    def survival_and_error(self, age: ArrayLike = 0.0, phase: ArrayLike = 0.0) -> tuple[Any, Any]:
        """The pair of `survival` and its estimated absolute error.

        Args:
            age: The first cell's age, in your unit of time. It may be an array.
            phase: The time since the treatment began, in the same unit. It may be an array, which
                is broadcast with `age`.
        """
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
        """The probability that the lineage of a cell of any age, at any time, never dies out.

        One call with arrays is far cheaper than a call for each cell.

        Args:
            age: The first cell's age, in your unit of time. It may be an array.
            phase: The time since the treatment began, in the same unit. It may be an array, which
                is broadcast with `age`.

        Examples:
            A cell that is born just as the drug stops fares better than one born as it starts:

            >>> import survres as sr
            >>> drug = sr.Environment(sr.Gamma(30, 0.1), sr.Gamma(22, 0.03))
            >>> sr.solve(sr.on_off(drug, 24, 48)).survival(phase=[0, 24]).round(3)
            array([0.086, 0.119])
        """
        return self.survival_and_error(age, phase)[0]

    def eradication(
        self, cells: float = 1, untreated: Environment | None = None, phase: float = 0.0
    ) -> float:
        r"""The probability that the lineages of all the cells of a population die out.

        It is $(1 - \bar p)^N$ for N cells, where $\bar p$ is the mean survival over the ages that
        an untreated, growing population has. That mean is found to a relative accuracy down to
        1/N, so the result is within `tol` for a large population too.

        Args:
            cells: The number of cells.
            untreated: The environment in which the population grew. By default it is what follows
                a course, a schedule's last segment, or a constant environment without its death.
            phase: The time since the treatment began at which there are so many cells, in your
                unit of time.

        Examples:
            >>> import survres as sr
            >>> medium = sr.Environment(sr.Gamma(24, 0.05))
            >>> drug = sr.Environment(sr.Gamma(30, 0.1), sr.Gamma(22, 0.03))
            >>> course = sr.Course(sr.on_off(drug, 48, 12, off=medium), cycles=6, after=medium)
            >>> round(sr.solve(course).eradication(cells=1000), 3)
            0.951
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
