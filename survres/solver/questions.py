"""What can be asked of a solved treatment, whatever its kind."""

import math
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from survres.model.errors import InputError
from survres.model.laws import Floats
from survres.model.models import Model, type_number
from survres.model.ranges import COUNT, NON_NEGATIVE
from survres.model.refusals import Question, check_age, check_question
from survres.model.schedules import Environment, Treatment
from survres.solver import ancestors, growth, subjects, timeline
from survres.solver.kernels.records import ANCESTOR, Records, Tolerance
from survres.solver.rates import Rate
from survres.words import to_its_error


class Solution:
    """The fate of lineages under one treatment. `solve` makes it.

    Attributes:
        treatment: The model or the treatment that was solved.
        tol: The largest absolute error of any probability that it gives.
        rtol: The largest relative error of any probability of survival, or None.
        extrapolations: The ways in which the treatment goes beyond a fit's data, in sentences.

    Examples:
        >>> import survres as sr
        >>> drug = sr.Environment(sr.Gamma(30, 0.1), sr.Gamma(22, 0.03))
        >>> solution = sr.solve(sr.on_off(drug, t_on=24, t_off=48))
        >>> round(solution.p_surv, 3), solution.error < solution.tol
        (0.086, True)
    """

    def __init__(self, treatment: Treatment | Model, tol: float, rtol: float | None = None) -> None:
        self._process = subjects.process_of(treatment)
        self.treatment, self.tol = treatment, ancestors.tolerance_of(tol, rtol).absolute
        self.rtol = rtol
        self.extrapolations: tuple[str, ...] = ()
        self._extrapolate = False
        self._problems: dict[tuple[frozenset[int], float], timeline.Problem] = {}

    def _pose(
        self, roots: frozenset[int], cells: Records, accuracy: float
    ) -> tuple[timeline.Problem, Records]:
        """The problem for ancestors of these types, and the cells with their times folded."""
        if (roots, accuracy) not in self._problems:
            scope = timeline.Scope(roots)
            self._problems[roots, accuracy] = timeline.for_ever(self._process, scope, accuracy)
        folded = cells.copy()
        folded["time"] = self._process.fold(cells["time"], accuracy)
        return self._problems[roots, accuracy], folded

    def _survival(self, cells: Records, tolerance: Tolerance) -> tuple[Floats, Floats]:
        """The survival of ANCESTOR records within a tolerance, and its errors."""
        if not (roots := frozenset(cells["type"].tolist())):
            return np.zeros(0), np.zeros(0)
        return ancestors.answer(partial(self._pose, roots, cells), tolerance, self._process.size)

    @cached_property
    def _growth(self) -> Rate:
        return growth.growth_rate(self._process, self.tol, isinstance(self.treatment, Model))

    @property
    def growth_rate(self) -> float:
        """The long-run rate λ of the mean population, per unit of time.

        It is negative for a population that shrinks. For a treatment that ends, it is the rate
        afterwards. For a `Model`, the population is all that descends from the first type, so
        cells that persist keep the rate from falling below 0. For an `Environment`, a `Schedule`
        or a `Course`, it is the cells that divide.

        It is NaN where there is no such rate: where none of those cells is left after some time,
        or where they dwindle more slowly than any exponential, as under log-normal tails.
        """
        return self._growth.value

    @property
    def growth_rate_error(self) -> float:
        """The estimated absolute error of `growth_rate`, per unit of time.

        It is at most `tol` over the cell cycle, or `tol` times the rate itself if that is more.
        """
        return self._growth.error

    @cached_property
    def _newborn(self) -> tuple[float, float]:
        """`survival_and_error()` without the checks on arguments, which every solve would pay."""
        newborn = np.zeros(1, ANCESTOR)
        values, errors = self._survival(newborn, ancestors.tolerance_of(self.tol, self.rtol))
        return float(values[0]), float(errors[0])

    @property
    def p_surv(self) -> float:
        """The probability that the lineage of a first-type cell born at time 0 never dies out."""
        return self._newborn[0]

    @property
    def error(self) -> float:
        """The estimated absolute error of `p_surv`."""
        return self._newborn[1]

    def survival_and_error(
        self, age: ArrayLike = 0.0, phase: ArrayLike = 0.0, type: str | None = None
    ) -> tuple[Any, Any]:
        """The pair of `survival` and its estimated absolute error.

        Args:
            age: The first cell's age, in your unit of time. It may be an array.
            phase: The time since the treatment began, in the same unit. It may be an array, which
                is broadcast with `age`.
            type: The name of the first cell's type. By default it is the model's first.
        """
        pair = NON_NEGATIVE.check_array("age", age), NON_NEGATIVE.check_array("phase", phase)
        try:
            ages, phases = np.broadcast_arrays(*pair)
        except ValueError:
            shapes = f"{pair[0].shape} and {pair[1].shape}"
            raise InputError(f"age and phase must broadcast, but have shapes {shapes}.") from None
        check_age(self.treatment, ages.max(initial=0.0), self._extrapolate)
        cells = ancestors.cells_of(type_number(self.treatment, type), phases, ages)
        values, errors = self._survival(cells, ancestors.tolerance_of(self.tol, self.rtol))
        if not ages.shape:
            return float(values[0]), float(errors[0])
        return values.reshape(ages.shape), errors.reshape(ages.shape)

    def survival(
        self, age: ArrayLike = 0.0, phase: ArrayLike = 0.0, type: str | None = None
    ) -> Any:
        """The probability that the lineage of a cell of any age, at any time, never dies out.

        One call with arrays is far cheaper than a call for each cell.

        Args:
            age: The first cell's age, in your unit of time. It may be an array.
            phase: The time since the treatment began, in the same unit. It may be an array, which
                is broadcast with `age`.
            type: The name of the first cell's type. By default it is the model's first.

        Examples:
            A cell that is born just as the drug stops fares better than one born as it starts:

            >>> import survres as sr
            >>> drug = sr.Environment(sr.Gamma(30, 0.1), sr.Gamma(22, 0.03))
            >>> sr.solve(sr.on_off(drug, 24, 48)).survival(phase=[0, 24]).round(3)
            array([0.086, 0.119])
        """
        return self.survival_and_error(age, phase, type)[0]

    def eradication(
        self,
        cells: float = 1,
        untreated: Environment | None = None,
        phase: float = 0.0,
        type: str | None = None,
    ) -> float:
        r"""The probability that the lineages of all the cells of a population die out.

        It is $(1 - \bar p)^N$ for N cells, where $\bar p$ is the mean survival over the types and
        ages that an untreated population has. That mean is found to a relative accuracy down to
        1/N, so the result is within `tol` for a large population too. With `rtol`, one minus the
        result is relatively accurate as well.

        Args:
            cells: The number of cells.
            untreated: The environment in which the population grew. By default it is what follows
                a course, a schedule's last segment, or a constant environment without its death.
                A `Model` takes none, since its cells grew under the model without drugs.
            phase: The time since the treatment began at which there are so many cells, in your
                unit of time.
            type: If given, all the cells are of the type with this name.

        Examples:
            >>> import survres as sr
            >>> medium = sr.Environment(sr.Gamma(24, 0.05))
            >>> drug = sr.Environment(sr.Gamma(30, 0.1), sr.Gamma(22, 0.03))
            >>> course = sr.Course(sr.on_off(drug, 48, 12, off=medium), cycles=6, after=medium)
            >>> round(sr.solve(course).eradication(cells=1000), 3)
            0.951
        """
        cells, phase = COUNT.check("cells", cells), NON_NEGATIVE.check("phase", phase)
        if type is None:  # `solve` has already judged whether the treatment is within the data
            check_question(self.treatment, Question(cells=cells), extrapolate=True)
        population = subjects.population_of(self.treatment, self._process, type, untreated)
        goal = subjects.goal_for(cells, ancestors.tolerance_of(self.tol, self.rtol))

        def survival(types: Any, ages: Floats) -> Floats:
            return self._survival(ancestors.cells_of(types, phase, ages), goal)[0]

        mean = population.mean(survival, phase, (), goal, ceiling=1.0)
        return math.exp(subjects.log_none_of(cells, mean))

    def __repr__(self) -> str:
        p_surv = to_its_error(self.p_surv, self.error)
        return f"{type(self).__name__}(p_surv={p_surv}, error={self.error:.1g})"
