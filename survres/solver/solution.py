"""`solve`, the question of survival for ever, and what can be asked of its result."""

from functools import cached_property
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike

from survres.model.errors import InputError
from survres.model.models import Model, type_number
from survres.model.ranges import COUNT, NON_NEGATIVE
from survres.model.refusals import Question, check_age, check_question
from survres.model.schedules import Environment, Treatment
from survres.solver import driver, fixed_age, subjects
from survres.solver.growth import spectrum
from survres.solver.growth.rate import Rate
from survres.solver.questions import Refusals, questions_of
from survres.solver.survival import SurvivalSolver
from survres.solver.threads import solving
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
        self._solver = SurvivalSolver(treatment, rtol is not None)
        self._tolerance = driver.tolerance_of(tol, rtol)
        self.treatment, self.tol, self.rtol = treatment, self._tolerance.absolute, rtol
        self.extrapolations: tuple[str, ...] = ()
        self._extrapolate = False

    @cached_property
    def _growth(self) -> Rate:
        with solving():
            process = self._solver.process
            return spectrum.growth_rate(process, self.tol, isinstance(self.treatment, Model))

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
        with solving():
            values, errors = self._solver.alone(driver.cells_of(0, 0.0, 0.0), self._tolerance)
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
        number, refusals = type_number(self.treatment, type), Refusals(ages.size, strict=True)
        questions = questions_of(ages.size, type=number, age=ages.ravel(), phase=phases.ravel())
        with solving():
            values, errors = self._solver.of_cells(questions, self._tolerance, refusals)
        if not ages.shape:
            return float(values[0]), float(errors[0])
        return values.reshape(ages.shape), errors.reshape(ages.shape)

    def survival(
        self, age: ArrayLike = 0.0, phase: ArrayLike = 0.0, type: str | None = None
    ) -> Any:
        """The probability that the lineage of a cell of any age, at any time, never dies out.

        One call with arrays is cheaper than a call for each cell, and gives the same values.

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
        question, refusals = questions_of(1, phase=phase), Refusals(1, strict=True)
        with solving(), refusals.of(0):
            solver, number = self._solver, np.array([cells])
            population = subjects.population_of(self.treatment, solver.process, type, untreated)
            log = solver.log_eradication(population, question, number, self._tolerance, refusals)
        return float(np.exp(log)[0])

    def __repr__(self) -> str:
        p_surv = to_its_error(self.p_surv, self.error)
        return f"{type(self).__name__}(p_surv={p_surv}, error={self.error:.1g})"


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
        assert self._solver.fates is not None
        self._fates = self._solver.fates
        self.nu_division, self.nu_persistence = self._fates.divides, self._fates.persists
        self.nu_death = max(1 - self.nu_division - self.nu_persistence, 0.0) * environment.lethal

    def after_generations(self, n: int, age: float) -> float:
        """The probability of surviving some generations, as in `p_generations`.

        Args:
            n: The number of generations, 1 or more.
            age: The first cell's age, in your unit of time.
        """
        p = 1.0
        for _ in range(n - 1):
            p = self.nu_persistence + self.nu_division * p * (2 - p)
        persists, divides = self._fates.at(np.array([age]))
        return min(float(persists[0] + divides[0] * p * (2 - p)), 1.0)

    @property
    def regime(self) -> str:
        """How a lineage can survive, if it can.

        It is `"type I"` if more than half of the cells divide, `"type II"` if a lineage survives
        only through its persisters, and otherwise `"extinction"`.
        """
        grows = fixed_age.excess_of(self.nu_division) > 0
        return "type I" if grows else "type II" if self._fates.p > 0 else "extinction"


def prepare(treatment: Treatment | Model, tol: float, rtol: float | None = None) -> Solution:
    """A solution that has computed nothing yet."""
    if isinstance(treatment, Environment):
        return ConstantSolution(treatment, tol, rtol)
    return Solution(treatment, tol, rtol)


@overload
def solve(
    treatment: Environment,
    tol: float = 1e-6,
    rtol: float | None = None,
    *,
    extrapolate: bool = False,
) -> ConstantSolution: ...
@overload
def solve(
    treatment: Treatment | Model,
    tol: float = 1e-6,
    rtol: float | None = None,
    *,
    extrapolate: bool = False,
) -> Solution: ...
def solve(
    treatment: Treatment | Model,
    tol: float = 1e-6,
    rtol: float | None = None,
    *,
    extrapolate: bool = False,
) -> Solution:
    r"""Compute the probability that a cell's lineage survives a treatment.

    A cell that is born at time s persists with probability π(s), and divides at age x with
    density k(x; s). Its lineage survives with the largest p that solves

    $$p(s) = \pi(s) + \int_0^\infty k(x; s)\,[2p(s + x) - p(s + x)^2]\,dx$$

    A `Model` has one such equation for each type, with a term for each division and each switch.

    Args:
        treatment: A `Model`, an `Environment` held for ever, a `Schedule`, or a `Course` that ends.
        tol: The largest absolute error allowed in a probability, from 1e-11 to 0.1.
        rtol: If given, also the largest error relative to the probability itself, in the same
            range. It holds for probabilities down to 1e-30.
        extrapolate: Accept a question that goes beyond the data of a fitted model.

    Returns:
        A `Solution`, whose `p_surv` is the answer for a cell born at the start. For an
            `Environment` it is a `ConstantSolution`, which also has a newborn's fates.

    Raises:
        InputError: The model cannot answer this, as when a fit's data never saw such a treatment.
        ConvergenceError: The error cannot be brought below `tol` and `rtol`.

    Examples:
        >>> import survres as sr
        >>> drug = sr.Environment(division=sr.Gamma(1.8, 1.0), death=sr.Gamma(2.0, 1e-3))
        >>> round(sr.solve(sr.on_off(drug, t_on=1.8)).p_surv, 5)
        0.7541
    """
    accepted = check_question(treatment, Question(), extrapolate)
    solution = prepare(treatment, tol, rtol)
    solution.extrapolations, solution._extrapolate = accepted, extrapolate
    _ = solution.p_surv  # a failure is raised here, not at some later use
    return solution
