"""A guess at what a sweep costs on one core, from its spec alone. Nothing is solved or timed.

It shapes the blocks and a job's request, and no value depends on it. The figures are fitted to
the cases of `tests.benchmarks.costs`.
"""

import math
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from survres.datasets.dimensions import owners_of, parameters_in
from survres.datasets.variables import VARIABLES, Work, outputs_needing
from survres.evaluation.problem import Problem
from survres.model.drugs import LevelTable
from survres.model.errors import InputError
from survres.model.events import kills_among, with_laws
from survres.model.models import GROWN, Model, acting_drugs, with_sources
from survres.specs.spec import Spec

# A point of the paper's model, and what each output or cycle of a course adds to it.
_POINT_SECONDS = 2.5e-4
_OUTPUT_SECONDS, _GROWTH_SECONDS, _CYCLE_SECONDS = 1.5e-4, 1e-2, 1.5e-4
_SHAPE_SECONDS = 5e-3  # to tabulate a law
_LINEAGE_SECONDS, _MODEL_LINEAGE_SECONDS = 5e-6, 1.5e-5

# A plain solve of a general model: at least, for each event, and more if its rate depends on age.
_MODEL_SECONDS, _EVENT_SECONDS, _AGEING_SECONDS = 2e-4, 1e-4, 6e-4
_PACES_OR_KILLS = 2.0  # times that, since they rule out the fast paths and need more panels
# A break is a jump or kink in a level, such as a dose. Each adds a share of a plain solve for
# survival, and so does each pair of them that one cell can live through.
_BREAK_SOLVES, _PAIR_SOLVES = 0.2, 1.5e-3
# The solver joins the rows of a long table, so that a life meets at most about so many breaks.
# Each row still adds a share of a plain solve.
_MOST_BREAKS_A_LIFE, _ROW_SOLVES = 16, 0.015
_MOST_PERIODS_A_LIFE = 4  # the solver sums further periods at little cost
# In solves for survival: a growth rate, the mesh that other ancestors share, and each of those.
_GROWTH_SOLVES, _ANCESTORS_SOLVES, _ANCESTOR_SOLVES = 10.0, 2.0, 0.02
_POPULATION_SOLVES = 20.0  # plain ones, for a mean over ages
# A march, in plain solves for each step, which is a break or a life. Each further time costs a
# share of the march up to it.
_STEP_SOLVES, _TIME_SHARE = 0.15, 0.03
_MOST_STEPS, _MOST_PAIRS = 20_000, 2e6  # by then the solver has found a limit, or has given up
_MEASURE_COUNTS = 1.5  # further means that the readings of a curve cost
_READING_SECONDS = 5e-4  # for each of those, or of a level, at each point
_QUESTION_SECONDS = 1e-5  # for any point, however much it shares
_USUAL_TOL, _TOL_POWER = 1e-6, 0.2  # each further digit costs 1.6 times as much
_SAMPLES = 8  # of the grid's models, and of its times


class Term(NamedTuple):
    """Work that is done once for each combination of the values of some `parameters`.

    In a `Cost`, those are the dimensions that own them.
    """

    seconds: float
    parameters: Collection[str]


class Cost(NamedTuple):
    """The terms of a sweep's cost. A worker tabulates laws only once, whatever its blocks."""

    terms: list[Term]
    tabulating: float

    def of_a_point(self, sizes: Mapping[str, int]) -> float:
        """Its share of the seconds of a box with so many positions along each dimension."""
        return self.tabulating + sum(
            seconds / math.prod(size for name, size in sizes.items() if name not in parameters)
            for seconds, parameters in self.terms
        )


def point_seconds(spec: Spec) -> float:
    """One point's mean cost."""
    return cost_of(spec).of_a_point(spec.sizes)


def cost_of(spec: Spec) -> Cost:
    """The work that a sweep's points need, and how they share it."""
    dimensions, problem, terms = spec.dimensions, spec.problem, []
    axes, works = parameters_in(dimensions), {VARIABLES[name].work for name in problem.computed}
    finer = max(1.0, (_USUAL_TOL / min(spec.tol, spec.rtol or 1.0)) ** _TOL_POWER)
    values = parameters_in(spec.with_constants())
    lineage_seconds, has_model_terms = _MODEL_LINEAGE_SECONDS, True
    if spec.model is None:  # whose usual outputs were timed by themselves
        seconds = (
            _POINT_SECONDS
            + _OUTPUT_SECONDS * sum(VARIABLES[name].paper_only for name in spec.outputs)
            + _GROWTH_SECONDS * (Work.GROWTH in works)
            + _CYCLE_SECONDS * float(np.mean(values.get("cycles", 0)))
        )
        terms.append(Term(finer * seconds, axes))
        works.discard(Work.GROWTH)
        lineage_seconds = _LINEAGE_SECONDS
        has_model_terms = bool(works & {Work.POPULATION, Work.COUNT} or _has_ancestors(values))
    if Work.SIMULATION in works:
        simulated = axes.keys() - problem.unread_by("p_simulated")
        terms.append(Term(lineage_seconds * spec.lineages, simulated))
    if has_model_terms:
        terms.append(Term(_QUESTION_SECONDS, axes))
        models = list(_sampled_models(problem, values))
        for model in models:
            own = _model_terms(model, problem, values, works)
            terms += [Term(finer * x / len(models), parameters) for x, parameters in own]
    terms.append(Term(_READING_SECONDS * len(problem.measures.readings), axes))
    shaping = owners_of(dimensions, problem.template.law_shapers)
    points_a_shape = math.prod(len(x) for name, x in dimensions.items() if name not in shaping)
    terms = [Term(seconds, owners_of(dimensions, parameters)) for seconds, parameters in terms]
    return Cost(terms, _SHAPE_SECONDS / points_a_shape)


def _has_ancestors(parameters: Collection[str]) -> bool:
    """Whether the ancestor may be other than a newborn of the first type at phase 0."""
    return any(name in parameters for name in VARIABLES["p_surv"].reads)


def _spread(values: np.ndarray) -> list[Any]:
    """`_SAMPLES` values that stand for an axis."""
    return list(values[(2 * np.arange(_SAMPLES) + 1) * len(values) // (2 * _SAMPLES)].tolist())


def _sampled_models(problem: Problem, values: Mapping[str, np.ndarray]) -> Iterator[Model]:
    """Models from all over the grid, as a Latin hypercube. An invalid one costs next to nothing."""
    of_the_model = problem.of_the_model(values).items()
    own = {name: _spread(x) for name, x in of_the_model if name not in problem.questions}
    points = (
        tuple(x[sample * (2 * axis + 1) % _SAMPLES] for axis, x in enumerate(own.values()))
        for sample in range(_SAMPLES)
    )
    for point in (dict(zip(own, x, strict=True)) for x in dict.fromkeys(points)):
        with suppress(InputError):
            yield problem.template.as_model(point)


def _model_terms(
    model: Model, problem: Problem, values: Mapping[str, np.ndarray], works: Collection[Work]
) -> Iterator[Term]:
    """What one model's questions cost. `values` has those of every parameter of the sweep."""

    def each(*questions: str) -> set[str]:
        return values.keys() - problem.questions | set(questions)

    size = _Size(model)
    survival = size.plain * size.solves_for_ever()
    yield Term(survival * (1 + _GROWTH_SOLVES * (Work.GROWTH in works)), each())
    if _has_ancestors(values):
        yield Term(survival * _ANCESTORS_SOLVES, each())
        yield Term(survival * _ANCESTOR_SOLVES, each("age", "phase", "type"))
    # Grown mutants need a solve for each size and phase, and kills need one for each phase.
    grown = ("cells", "phase") if model.mix == GROWN and "cells" in values else ()
    if Work.POPULATION in works:
        yield Term(survival * 2 * _ANCESTORS_SOLVES, each(*grown, *["phase"] * size.has_kills))
        yield Term(size.plain * (_POPULATION_SOLVES if size.lives else 1.0), each("phase", "type"))
    counts = sum(VARIABLES[x].cost for x in outputs_needing(Work.COUNT, problem.computed))
    if counts := counts + _MEASURE_COUNTS * bool(problem.measures.counts):
        first, *others = (
            counts * size.plain * size.solves_until(time)
            for time in (float(values["time"].max()), *_spread(values["time"]))
        )
        start = "age", "phase", "type", *grown
        yield Term(first + counts * size.plain * ("cells" in values), each(*start))
        yield Term(_TIME_SHARE * sum(others) / _SAMPLES, each(*start, "time"))


class _Size:
    """What makes a model dear.

    Attributes:
        plain: The seconds of a solve under a drug with few breaks.
        lives: The means of the laws whose rates depend on age.
        has_kills: Whether any type is killed at an instant.
    """

    def __init__(self, model: Model) -> None:
        every = (event for own in model.types.values() for event in own)
        events = [event for event in with_laws(every) if event.hazard.is_possible]
        self.lives = [event.law.mean for event in events if not event.law.is_constant_rate]
        self.plain = (
            _MODEL_SECONDS + _EVENT_SECONDS * len(events) + _AGEING_SECONDS * len(self.lives)
        )
        self.has_kills = any(map(kills_among, model.types.values()))
        if self.has_kills or any(event.hazard.paces for event in events):
            self.plain *= _PACES_OR_KILLS
        names = sorted(acting_drugs(model))
        sources = (model.drugs[name] for name in with_sources(model, names))
        self._has_table = any(isinstance(drug, LevelTable) for drug in sources)
        #: Breaks in a unit of time, of the drugs that repeat, and the times of all other breaks.
        self._frequency, self._once, self._period = 0.0, np.zeros(0), 0.0
        for drug in (part for name in names for part in model.drugs[name].parts):
            if drug.period is None:
                self._once = np.append(self._once, drug.breaks_between(-math.inf, math.inf))
            else:
                breaks = len(drug.breaks_between(drug.start, drug.start + drug.period))
                self._frequency += max(breaks - 1, 1) / drug.period
        with suppress(InputError):  # without a common period, survival is refused at once
            self._period = model.common_period(names) or 0.0

    def solves_for_ever(self) -> float:
        """The cost of survival, in plain solves."""
        length = float(self._once.max(initial=0.0)) + self._period
        rows = len(self._once) + self._frequency * length
        breaks = self._joined(rows, length)
        most = breaks * (_MOST_PERIODS_A_LIFE if self._period else 1)
        in_a_life = min(breaks * max(self.lives, default=0.0) / length, most) if length else 0.0
        pairs = min(breaks * in_a_life, _MOST_PAIRS)
        return 1 + _ROW_SOLVES * rows + _BREAK_SOLVES * breaks + _PAIR_SOLVES * pairs

    def solves_until(self, time: float) -> float:
        """The cost of a march to a time, in plain solves."""
        rows = int(np.count_nonzero(self._once < time)) + self._frequency * time
        steps = self._joined(rows, time) + time / min(self.lives, default=math.inf)
        return 0.5 + _ROW_SOLVES * rows + _STEP_SOLVES * min(steps, _MOST_STEPS)

    def _joined(self, rows: float, length: float) -> float:
        """The breaks that are left of so many in a length of time."""
        if not self._has_table:
            return rows
        return min(rows, _MOST_BREAKS_A_LIFE * (1 + length / min(self.lives, default=math.inf)))
