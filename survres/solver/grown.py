"""The mutants that a population already has, under `mix: grown`.

The first type's population has grown from 1 to N cells as exp(λt), and each cell has made mutants
at a constant rate. A *source* stands for that past. It is a cell that divides asymmetrically, into
itself and a mutant, at a rate in proportion to exp(λt), and so makes mutants as a Poisson process.
The drugs are delayed until that growth is over, and the source then only dies. Independent Poisson
processes add up, so all the mutants are the descendants of some number of sources, which need not
be whole. Every question about them is then an ordinary one about a population.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from survres.model.drugs import Constant
from survres.model.errors import InputError
from survres.model.events import Death, Division, Event, Kill, without_mutation
from survres.model.hazards import as_tuple
from survres.model.laws import TIE, Exponential, Floats
from survres.model.models import Model
from survres.model.responses import Linear
from survres.solver.growth import spectrum
from survres.solver.kernels.base.records import FINE, Indices, Records
from survres.solver.population import Population, stable_ages
from survres.solver.problem import timeline
from survres.solver.problem.model_process import ModelProcess
from survres.solver.problem.process import Offspring, Process
from survres.solver.questions import Counting, groups

# The mean number of one source's mutants. It is small, so that −log(1 − p) hardly magnifies the
# error of the source's p.
_MUTANTS_A_SOURCE = 1 / 16
_RATE_ERROR = 1e-7  # relative: a growth rate that is less accurate cannot date the first cell
_SOURCE_GONE = 200.0  # mean lives: the chance that a source outlives them is below any error


class SourceProcess(ModelProcess):
    """A model from `_with_source`, whose source is born at `phase` and grows for the time `delay`.

    Until then there is no drug and no kill. They follow as they would have from `phase` on.
    """

    _is_steady = False  # the source's rate changes in time, though its drugs are constant

    def __init__(
        self, model: Model, mutants: Offspring, rate: float, cells: float, phase: float
    ) -> None:
        super().__init__(model)
        self._rate, self._phase, self.delay = rate, phase, math.log(cells) / rate
        self._start, self._growth = phase + self.delay, next(iter(model.drugs))
        itself = ((0, 1.0),)
        offspring = tuple((type, chance / 2) for type, chance in itself + mutants)
        division, *others = self.transitions
        self.transitions = (
            division._replace(offspring=offspring, daughters=(itself, mutants)),
            *others,
        )

    def asked(
        self, questions: Records, countings: list[Counting], settles: bool
    ) -> tuple[Records, list[Counting]]:
        """The same counts of a source's mutants. The source itself does not count.

        Long after the start it is gone. All types then count again for a probability that
        `settles`, so that it can be compared with survival for ever.
        """
        later, size = questions.copy(), self.size - 1
        later["wait"] += self.delay
        shifted: list[Counting] = [
            frozenset(x + 1 for x in own or range(size)) for own in countings
        ]
        is_gone = settles & (questions["wait"] > _SOURCE_GONE * self.transitions[0].law.mean)
        is_gone &= np.array([own is None for own in countings])[questions["counting"]]
        later["counting"][is_gone] = len(countings)
        return later, [*shifted, None]

    def _end_of(self, name: str, accuracy: float) -> float:
        return max(super()._end_of(name, accuracy) + self.delay, self._start)

    def _respond(self, ended: Collection[str], signs: bool, times: Floats) -> Floats:
        values = super()._respond(ended, signs, np.maximum(times - self.delay, self._phase))
        is_past = (times < self._start) & (self._growth not in ended)
        past = times[is_past]
        size = np.where(past >= self._phase, np.exp(self._rate * (past - self._start)), 0.0)
        for own, response in zip(values, self._responses, strict=True):
            factors = response.factor(size * (response.drug == self._growth))
            own[is_past] = np.sign(factors) if signs else factors
        return values

    def _cuts(
        self, start: float, end: float, ended: Collection[str]
    ) -> tuple[list[Floats], list[Floats]]:
        first, last = (max(time - self.delay, self._phase) for time in (start, end))
        cuts = super()._cuts(first, last, ended)
        breaks, further = ([x[x > self._phase] + self.delay for x in own] for own in cuts)
        return [*breaks, np.array([self._phase, self._start])], further

    def _instants(self, name: str, start: float, end: float) -> Floats:
        margin = TIE / 100 * max(self._start, self.longest_cycle)
        first = max(start - self.delay, self._phase - margin)
        return super()._instants(name, first, max(end - self.delay, first)) + self.delay

    def breaks_after(self, time: float, count: int) -> Floats:
        later = super().breaks_after(max(time - self.delay, self._phase), count) + self.delay
        times = np.concatenate([[self._phase, self._start], later])
        return times[times > time][:count]


class Part(NamedTuple):
    """For the questions in some `rows`, so many independent `cells` of a population.

    Without a population, each question has its own first cell. Sources have their own `process`.
    """

    population: Population | None
    rows: Indices
    cells: Floats
    process: SourceProcess | None = None


def _growth_rate(model: Model, untreated: Process) -> float:
    rate, error = spectrum.growth_rate(untreated, _RATE_ERROR, all_cells=False)
    if not _RATE_ERROR * rate > error:
        found = "" if math.isnan(error) else f" Its growth rate is {rate:.3g}."
        raise InputError(
            "mix: grown needs a first type that grows without drugs, but "
            f"{next(iter(model.types))!r} does not.{found} List a type that grows first, or "
            "give each type's share as the mix."
        )
    return rate


def check_growth(model: Model) -> None:
    """Refuse a model whose first type could not have grown."""
    _growth_rate(model, ModelProcess(model).untreated())


class GrownPopulation(Population):
    """The first type's untreated population, which has made mutants while it grew."""

    def __init__(self, model: Model, process: Process) -> None:
        self._untreated = process.untreated()
        self._rate = _growth_rate(model, self._untreated)
        super().__init__(process, self._untreated, None)
        self._mutations = _mutations(model, self._untreated, self._rate)
        self._model = _with_source(model, self._rate)

    def sources(self, rows: Indices, cells: Floats, phases: Floats) -> Iterator[Part]:
        """The sources for questions about so many cells at some phases."""
        total = math.fsum(self._mutations.values())
        mutants = tuple((type + 1, rate / total) for type, rate in self._mutations.items())
        for (size, phase), own in groups(cells, phases):
            if size > 1 and mutants:
                process = SourceProcess(self._model, mutants, self._rate, size, phase)
                number = np.full(len(own), total * size / self._rate / _MUTANTS_A_SOURCE)
                yield Part(
                    Population(process, self._untreated, {0: 1.0}), rows[own], number, process
                )


def parts_of(population: Population, rows: Indices, cells: Floats, phases: Floats) -> list[Part]:
    """The population itself, and then the sources of any mutants that it has made."""
    parts = [Part(population, rows, cells)]
    if isinstance(population, GrownPopulation):
        parts += population.sources(rows, cells, phases)
    return parts


def _unused(name: str, names: Collection[str]) -> str:
    return _unused(name + "'", names) if name in names else name


def _mutants_of(division: Event | Kill, mother: str) -> dict[str, float]:
    """The mean number of an event's daughters of each type that would have been of another."""
    found: dict[str, float] = defaultdict(float)
    if isinstance(division, Division):
        for usual in without_mutation(division).offspring_by_cell(mother):
            for name, chance in (division.mutation or {}).items():
                if chance > 0 and name not in usual:
                    found[name] += chance
    return found


def _mutations(model: Model, untreated: Process, rate: float) -> dict[int, float]:
    """For each type of mutant, how many arise in a unit of time for each cell of the population.

    Each division that can mutate is given daughters of a new type, whose births then count it.
    """
    births = {type: ages.births for type, ages in stable_ages(untreated).items()}
    names, markers = list(model.types), {}
    types = {name: list(events) for name, events in model.types.items()}
    for mother in (names[type] for type in births):
        for place, event in enumerate(model.types[mother]):
            if isinstance(event, Division) and (mutants := _mutants_of(event, mother)):
                marker = _unused(f"division {len(types)}", types)
                markers[len(types)], types[marker] = mutants, []
                types[mother][place] = replace(event, to=marker)
    if not markers:
        return {}
    marked = ModelProcess(Model(types, model.drugs)).untreated()
    scope = timeline.Scope(births, counts_cells=True, restarts=False)
    problem = timeline.in_the_end(marked, scope, marked.ending(FINE), FINE)
    mothers = np.array([births.get(type, 0.0) for type in problem.places])
    daughters = spectrum.NextGeneration(problem).daughters_of(mothers, rate)
    found: dict[int, float] = defaultdict(float)
    for type, count in zip(problem.places, daughters.tolist(), strict=True):
        for name, number in markers.get(type, {}).items():
            found[names.index(name)] += number * count / 2
    return {type: flux for type, flux in found.items() if flux > 0}


def _with_source(model: Model, rate: float) -> Model:
    """The model with a source as its first type, and with two more drugs for that to follow.

    The first of them is the population's size, as a share of its last, and is 0 once it has grown.
    The second is 1 from then on. `SourceProcess` gives them their past, and the source its mutants.
    """
    growth, start = (_unused(name, model.drugs) for name in ("growth", "start"))
    events = [x for own in model.types.values() for x in own]
    # The solver takes its scale of time from the longest cell cycle, which this must not be.
    law = Exponential(1 / min(x.law.mean for x in events if isinstance(x, Division)))
    source = [
        Division(law, response=Linear(0, _MUTANTS_A_SOURCE * rate * law.mean, growth)),
        Death(law, response=Linear(0, 1, start)),
    ]
    types = {name: [_naming_drugs(x, model) for x in own] for name, own in model.types.items()}
    drugs = {growth: Constant(0.0), start: Constant(1.0), **model.drugs}
    return Model({_unused("source", types): source, **types}, drugs)


def _naming_drugs(event: Any, model: Model) -> Any:
    """The same event, whose responses name their drug even if the model has only one."""
    if isinstance(event, Kill):
        return event
    named = {}
    for key in ("response", "pace"):
        responses: Any = as_tuple(getattr(event, key))
        named[key] = [replace(x, drug=model.drug_of(x)) for x in responses] or None
    return replace(event, **named)
