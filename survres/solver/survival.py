"""Survival for ever, of single cells and of populations, for one question or for many."""

import math
from functools import partial

import numpy as np

from survres.model.errors import ConvergenceError
from survres.model.laws import Floats
from survres.model.models import Model
from survres.model.schedules import Environment, Schedule, Treatment
from survres.solver import driver, fixed_age, grown, hierarchy, subjects
from survres.solver.kernels.adaptive import HAZARD_ROUNDING
from survres.solver.kernels.base.records import FINE, Records, Tolerance
from survres.solver.kernels.single_rows import LOG_LEAST_MASS, lives
from survres.solver.population import Population
from survres.solver.problem import timeline
from survres.solver.problem.process import Process
from survres.solver.questions import Refusals, ancestors_of

_ERROR = 80 * FINE  # of p: that of a newborn's fates, with room for the root to magnify it
_ANCIENT = 1e6  # means: from this age on, rounding may have made even a small value up


class ConstantFates:
    """The closed form for one environment held for ever, where all newborns have the same fates.

    Attributes:
        divides: The probability that a newborn divides.
        persists: The probability that nothing ever happens to it.
        p: The survival of its lineage.
    """

    def __init__(self, environment: Environment, process: Process) -> None:
        self._environment, scope = environment, timeline.Scope(restarts=False)
        self._line = timeline.in_the_end(process, scope, process.ending(FINE), FINE).line
        (persists,), (divides,) = self.at(np.zeros(1))
        if not environment.lethal:
            divides, persists = environment.division.weight, 1 - environment.division.weight
        self.divides, self.persists = float(divides), float(persists)
        self.p = fixed_age.constant_survival(self.divides, self.persists)
        self.p = self.p if environment.lethal else 1.0

    def at(self, ages: Floats) -> tuple[Floats, Floats]:
        """The probabilities that cells of these ages persist, and that they divide."""
        found, masses = lives(self._line, driver.cells_of(0, 0.0, ages), 0.0, 1, LOG_LEAST_MASS)
        persists, divides = found["alone"][:, 0], masses[:, 0].sum(axis=1)
        if not np.isfinite(persists + divides).all():
            raise ConvergenceError("The ages involved are beyond 1e30 means. Give smaller ones.")
        return persists, np.minimum(divides, 1.0)

    def survival(self, ages: Floats, tol: float) -> Floats:
        """The survival of cells of these ages and its errors, as two rows."""
        environment = self._environment
        if not environment.lethal:
            return np.array([np.ones(len(ages)), np.zeros(len(ages))])
        persists, divides = self.at(ages)
        values = np.minimum(persists + divides * self.p * (2 - self.p), 1.0)
        errors = np.full(len(ages), _ERROR)
        for law, dose in ((environment.division, 1), (environment.death, environment.dose)):
            if law is not None and law.cv2 > 0:
                exposed = values + (ages > _ANCIENT * law.mean)
                errors += HAZARD_ROUNDING * dose * law.cumulative_hazard(ages) * exposed
        if not (errors <= tol).all():
            raise ConvergenceError(
                f"An age of {ages.max():g} is too far into a law's tail to reach tol = {tol:g}. "
                "Give a smaller age or a larger tol."
            )
        return np.array([np.where(ages == 0, self.p, values), errors])


class SurvivalSolver:
    """Answers questions about one treatment. Each answer depends on its own question alone.

    Attributes:
        process: The treatment as a branching process.
        fates: The closed form, for an `Environment`.
    """

    def __init__(self, treatment: Treatment | Model | Process, is_relative: bool) -> None:
        """`is_relative` says whether the user has asked for a relative tolerance."""
        self.process = process = subjects.process_of(treatment)
        self.fates = (
            ConstantFates(treatment, process) if isinstance(treatment, Environment) else None
        )
        # The closed form has no estimate of its relative error.
        self._has_closed_form = isinstance(treatment, Environment) and not (
            is_relative and treatment.lethal
        )
        # An on/off schedule is solved as fast as a shared mesh is asked, and a sweep does so.
        self._is_on_off = isinstance(treatment, Schedule) and len(treatment.segments) == 2
        self._problems: dict[tuple[frozenset[int], float], timeline.Problem] = {}

    def _pose(
        self, roots: frozenset[int], ancestors: Records, accuracy: float
    ) -> tuple[timeline.Problem, Records]:
        if (roots, accuracy) not in self._problems:
            scope = timeline.Scope(roots, lumps=True)
            self._problems[roots, accuracy] = timeline.for_ever(self.process, scope, accuracy)
        wrapped = ancestors.copy()
        wrapped["time"] = self.process.wrap_phase(ancestors["time"], accuracy)
        return self._problems[roots, accuracy], wrapped

    def alone(self, ancestors: Records, tolerance: Tolerance) -> Floats:
        """The values and the errors of one question's ancestors, on a mesh of their own."""
        if self.fates and self._has_closed_form:
            return self.fates.survival(ancestors["age"], tolerance.absolute)
        pose = partial(self._pose, frozenset(ancestors["type"].tolist()), ancestors)
        return driver.answer(pose, tolerance, self.process.size)

    def _each_alone(self, ancestors: Records, tolerance: Tolerance, refusals: Refusals) -> Floats:
        """The same for any number of questions, each on its own mesh."""
        found = np.full((2, len(ancestors)), math.nan)
        alone = partial(self.alone, tolerance=tolerance)
        return hierarchy.fill_in_alone(found, ancestors, alone, refusals)

    def together(self, ancestors: Records, tolerance: Tolerance, refusals: Refusals) -> Floats:
        """The same for any number of questions, which share their meshes where they can."""
        found, size = np.full((2, len(ancestors)), math.nan), self.process.size
        if self._has_closed_form:
            with Refusals(1).of(0):  # then each is tried alone
                found = self.alone(ancestors, tolerance)
        else:
            for types, own in hierarchy.by_descendants(self.process, ancestors):
                pose = partial(self._pose, types, ancestors[own])
                found[:, own] = hierarchy.on_shared_meshes(pose, len(own), tolerance, size)
        alone = partial(self.alone, tolerance=tolerance)
        return hierarchy.fill_in_alone(found, ancestors, alone, refusals)

    def of_cells(self, questions: Records, tolerance: Tolerance, refusals: Refusals) -> Floats:
        """The survival of each question's one cell and its error, as two rows.

        The first type's newborn at phase 0 is what most users ask about, and has its own mesh.
        """

        def solve(distinct: Records) -> Floats:
            found, cells = np.full((2, len(distinct)), math.nan), ancestors_of(distinct)
            shares = (cells["type"] > 0) | (cells["age"] > 0) | (cells["time"] > 0)
            shares &= not self._is_on_off
            if shares.any():
                found[:, shares] = self.together(cells[shares], tolerance, refusals)
            found[:, ~shares] = self._each_alone(cells[~shares], tolerance, refusals)
            return found

        return refusals.once_each(solve, questions)

    def of_population(
        self, population: Population, questions: Records, goal: Tolerance, refusals: Refusals
    ) -> Floats:
        """The mean survival of a population's cells, at each question's phase."""

        # Shared meshes are even, and p is singular before a kill.
        solve = self._each_alone if self.process.has_kills else self.together

        def value(ancestors: Records) -> Floats:
            survival: Floats = solve(ancestors, goal, refusals)[0]
            return survival

        return refusals.once_each(
            lambda distinct: population.means(distinct, value, goal, lambda _: 1.0, refusals),
            questions,
        )

    def log_eradication(
        self,
        population: Population,
        questions: Records,
        cells: Floats,
        tolerance: Tolerance,
        refusals: Refusals,
    ) -> Floats:
        """The logarithm of the probability that the lineages of so many cells all die out."""
        logs = np.zeros(len(questions))
        for part in grown.parts_of(population, np.arange(len(logs)), cells, questions["phase"]):
            solver = self.for_part(part)
            for some, goal in subjects.by_goal(part, tolerance):
                asked = questions[some.rows]
                means = solver.of_population(part.population or population, asked, goal, refusals)
                logs[some.rows] += subjects.log_none_of(some.cells, means, asked, refusals)
        return logs

    def for_part(self, part: grown.Part) -> "SurvivalSolver":
        """The solver of the process in which a part's cells live."""
        return self if part.process is None else SurvivalSolver(part.process, is_relative=True)
