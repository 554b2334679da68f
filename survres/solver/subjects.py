"""From what users hand to a question to what the solver works with."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from survres.model.errors import ConvergenceError
from survres.model.laws import Floats
from survres.model.models import Model, check_subject, check_untreated, counted_types, type_number
from survres.model.ranges import SMALLEST_MEAN, SMALLEST_PROBABILITY
from survres.model.schedules import Environment, Treatment
from survres.solver.grown import GrownPopulation, Part
from survres.solver.kernels.base.records import Records, Tolerance
from survres.solver.population import Population
from survres.solver.problem.model_process import ModelProcess
from survres.solver.problem.process import Process, TreatmentProcess
from survres.solver.questions import Counting, Refusals, groups

_TIER = 1e3  # numbers of cells up to the same power of this share one cell's mean probability


def process_of(treatment: Treatment | Model | Process) -> Process:
    """A model or a treatment, as a case of the general equation."""
    if isinstance(treatment, Process):
        return treatment
    check_subject(treatment)
    return ModelProcess(treatment) if isinstance(treatment, Model) else TreatmentProcess(treatment)


def population_of(
    treatment: Treatment | Model,
    process: Process,
    type: str | None = None,
    untreated: Environment | None = None,
) -> Population:
    """The cells that `cells=` stands for. With a `type`, all are of that type."""
    check_untreated(treatment, untreated)
    shares = {type: 1.0} if type is not None else getattr(treatment, "mix", None)
    if isinstance(shares, str) and isinstance(treatment, Model):
        return GrownPopulation(treatment, process)
    mix = {type_number(treatment, name): x for name, x in shares.items()} if shares else None
    if mix and all(x.is_memoryless for x in process.transitions):
        return Population(process, None, mix)
    grown_in = process.untreated() if untreated is None else TreatmentProcess(untreated)
    return Population(process, grown_in, mix)


def counted(
    treatment: Treatment | Model, process: Process, names: str | Iterable[str] | None
) -> Counting:
    """The types that count. It is None if they are all, however they were named."""
    types = counted_types(treatment, names)
    return types if types and len(types) < process.size else None


def tiers_of(cells: Floats) -> Floats:
    """Each number of cells, rounded up to one of a few, for `goal_for`."""
    powers = _TIER ** np.arange(0, 300 / math.log10(_TIER) + 1)
    return powers[np.searchsorted(powers, cells).clip(max=len(powers) - 1)]


def goal_for(cells: float, tolerance: Tolerance) -> Tolerance:
    """The tolerance for one cell's p, with which (1 − p)^N is right for up to so many cells.

    An error in p counts N times, so p is found to a relative accuracy down to 1/N of the result's
    own floor. Half of that goes to each cell's value, and half to the mean over them.
    """
    tol = min(tolerance.absolute, tolerance.relative) / 2
    return Tolerance(tol, tol, tolerance.floor / min(cells, 1 / SMALLEST_PROBABILITY))


def by_goal(part: Part, tolerance: Tolerance) -> Iterator[tuple[Part, Tolerance]]:
    """A part's questions by their `goal_for`. A grown population and its sources each get half."""
    if part.process or isinstance(part.population, GrownPopulation):
        tolerance = Tolerance(tolerance.absolute / 2, tolerance.relative / 2, tolerance.floor)
    for (tier,), own in groups(tiers_of(part.cells)):
        yield part._replace(rows=part.rows[own], cells=part.cells[own]), goal_for(tier, tolerance)


def goal_for_a_mean(tol: float, of_a_population: bool) -> Tolerance:
    """The tolerance for one cell's mean count. Half of a population's goes to the mean over it."""
    return Tolerance(math.inf, tol / (2 if of_a_population else 1), SMALLEST_MEAN)


def log_none_of(cells: Floats, p: Floats, questions: Records, refusals: Refusals) -> Floats:
    """log (1 − p)^N for each question, where p was found to `goal_for`."""
    too_many = (cells * SMALLEST_PROBABILITY > 1) & (p < 100 * SMALLEST_PROBABILITY)
    if too_many.any():
        with refusals.of(questions["row"][too_many]):
            raise ConvergenceError("The fate of more than 1e30 cells is out of reach.")
    with np.errstate(divide="ignore", over="ignore"):
        return np.where(too_many, math.nan, cells * np.log1p(-np.minimum(p, 1.0)))
