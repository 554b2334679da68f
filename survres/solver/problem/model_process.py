"""A general model as a process: its drugs' levels, through its responses, make the factors."""

import math
from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from survres.model.doses import Doses
from survres.model.drugs import Constant, Curve
from survres.model.events import Division, Event
from survres.model.laws import Floats, Law
from survres.model.models import Model
from survres.model.ranges import LARGEST, SMALLEST_PROBABILITY
from survres.model.responses import TRACE
from survres.solver.problem import sampling
from survres.solver.problem.factors import Factor, tabulate
from survres.solver.problem.process import Process, Transition
from survres.solver.problem.segments import Segments, check_segments

_WASHED_OUT = 0.01  # of the rows' accuracy: a response this near its last value has reached it
_HALF_LIVES = np.arange(0.0, 1100.0, 2.0)  # after the last of them no float is left of a level


def _is_certain(law: Law) -> bool:
    """Whether the hazard is infinite, so that all that matters of a factor is if it is above 0."""
    return law.cv2 == 0 and law.weight == 1


class ModelProcess(Process):
    """A `Model`. Events with the same responses share a factor."""

    def __init__(self, model: Model) -> None:
        self.model, self.size = model, len(model.types)
        events = [(name, x) for name, own in model.types.items() for x in own if x.law.weight > 0]
        events.sort(key=lambda pair: -pair[1].cells)
        self._responses = list(dict.fromkeys(x for _, event in events for x in event.responses))
        self._drugs = {name: model.drugs[name] for name in map(model.drug_of, self._responses)}
        places = {response: number for number, response in enumerate(self._responses)}
        keys = [
            (tuple(places[x] for x in event.responses), _is_certain(event.law))
            for _, event in events
        ]
        factors = {key: number for number, key in enumerate(dict.fromkeys(keys))}
        types = {name: number for number, name in enumerate(model.types)}
        self.transitions = tuple(
            Transition(
                types[name],
                event.law,
                event.cells,
                tuple((types[other], share) for other, share in event.offspring(name).items()),
                factors[key],
            )
            for (name, event), key in zip(events, keys, strict=True)
        )
        laws: list[list[Law]] = [[] for _ in factors]
        for transition in self.transitions:
            laws[transition.factor].append(transition.law)
        self._factors = [_factor(key[0], own) for key, own in zip(factors, laws, strict=True)]
        self._certain = [number for key, number in factors.items() if key[1] and key[0]]
        self.longest_cycle = max((drug.period or 0.0 for drug in self._drugs.values()), default=0.0)
        self._steady_from: dict[float, float] = {}

    @cached_property
    def period(self) -> float:
        return self.model.common_period(self._drugs) or 0.0

    @cached_property
    def _ending_drugs(self) -> list[str]:
        return [name for name, drug in self._drugs.items() if drug.period is None]

    def largest_factor(self, factor: int) -> float:
        own = (self._responses[k] for k in self._factors[factor].responses)
        with np.errstate(over="ignore"):  # a response is monotonic, and may have no bound
            return math.prod(min(float(x.factor([0.0, LARGEST]).max()), LARGEST) for x in own)

    def steady_from(self, accuracy: float) -> float:
        if accuracy not in self._steady_from:
            time = max([0.0, *(self._end_of(name, accuracy) for name in self._ending_drugs)])
            cycles = math.ceil(time / self.period) if self.period else 0
            self._steady_from[accuracy] = cycles * self.period or time
        return self._steady_from[accuracy]

    def _end_of(self, name: str, accuracy: float) -> float:
        """The time from which a drug that does not repeat has its last effect."""
        drug = self._drugs[name]
        if not drug.half_lives or drug.final_level == 0:
            return drug.last_break
        slowest = max(drug.half_lives)
        times = drug.last_break + slowest * _HALF_LIVES
        levels, felt = drug.level_at(times), np.zeros(len(times), bool)
        for number, breeds in dict.fromkeys((x.factor, x.cells > 0) for x in self.transitions):
            factor = self._factors[number]
            # What is left of a hazard is about its factor times the half-life over its time scale.
            least = min(factor.scale / slowest or 1.0, 1.0) * (
                SMALLEST_PROBABILITY if breeds else 1
            )
            for response in (self._responses[k] for k in factor.responses):
                if self.model.drug_of(response) == name:
                    last = response.factor(0.0)
                    felt |= abs(response.factor(levels) - last) > _WASHED_OUT * accuracy * (
                        last or least
                    )
        return float(times[min(np.flatnonzero(felt).max(initial=0) + 1, len(times) - 1)])

    def _respond(self, ended: Collection[str], signs: bool, times: Floats) -> Floats:
        """Each response at some times, or with `signs` whether it is above 0.

        The drugs that have `ended` are at their last level.
        """
        levels = {}
        for name, drug in self._drugs.items():
            if name not in ended:
                levels[name] = self.model.level_of(name, times)
            else:  # a trace is no level, unless only its sign counts
                last = (
                    self.model.level_of(name, LARGEST)
                    if isinstance(drug, Curve)
                    else drug.final_level
                )
                levels[name] = np.full(times.shape, last if signs or last > TRACE else 0.0)
        values = np.array([x.factor(levels[self.model.drug_of(x)]) for x in self._responses])
        return np.sign(values) if signs else values

    @cached_property
    def _spikes(self) -> dict[str, Floats]:
        curves = [name for name, drug in self._drugs.items() if isinstance(drug, Curve)]
        return {name: sampling.round_spikes(self.model, name) for name in curves}

    def _cuts(
        self, start: float, end: float, ended: Collection[str]
    ) -> tuple[list[Floats], list[Floats]]:
        """The breaks of the drugs that have not ended, and the further cuts that they need."""
        breaks, further = [], []
        for name, drug in self._drugs.items():
            if name in ended:
                continue
            breaks.append(sampling.breaks_of(drug, start, end))
            if isinstance(drug, Doses):
                further.append(sampling.after_doses(drug, start, end))
            elif drug.half_lives:
                further.append(sampling.after_last_break(drug))
            elif isinstance(drug, Curve):
                further.append(sampling.repeated(self._spikes[name], drug, start, end))
        check_segments(sum(map(len, breaks + further)), end)
        return breaks, further

    def _stretch(
        self, start: float, end: float, accuracy: float, ended: Collection[str]
    ) -> Segments:
        if not self._responses:
            return Segments.of_steps(np.array([start, end]), np.ones((1, len(self._factors))))
        breaks, further = self._cuts(start, end, ended)

        def table(factors: Sequence[Factor], signs: bool) -> Segments:
            sharp = sampling.tidy(breaks, start, end)
            respond = partial(self._respond, ended, signs)
            return tabulate(respond, factors, sharp, sampling.beside(sharp, further), accuracy)

        if not self._certain:
            return table(self._factors, False).merged()
        # Where a certain event is switched on or off there is a break, which is found first.
        switches = sampling.steps_of(table([self._factors[k] for k in self._certain], True))
        breaks.append(switches.bounds)
        blank = Factor((), math.inf, 1.0)
        stretch = table(
            [blank if k in self._certain else x for k, x in enumerate(self._factors)], False
        )
        middles = (stretch.bounds[:-1] + stretch.bounds[1:]) / 2
        stretch.sizes[:, self._certain] = switches.sizes[
            np.searchsorted(switches.bounds, middles) - 1
        ]
        return stretch.merged()

    def stretch(self, start: float, end: float, accuracy: float) -> Segments:
        return self._stretch(start, end, accuracy, ())

    def ending(self, accuracy: float) -> Segments:
        start = self.steady_from(accuracy)
        cycle = self._stretch(
            start, start + (self.period or start + 1), accuracy, self._ending_drugs
        )
        return Segments.for_ever(start, cycle.sizes[0]) if cycle.is_constant else cycle

    def breaks_after(self, time: float, count: int) -> Floats:
        found = [np.zeros(0)]
        for drug in self._drugs.values():
            end = time + count * drug.period if drug.period else max(drug.last_break, time)
            found.append(drug.breaks_between(time, end))
        times = np.unique(np.concatenate(found))
        return times[times > time][:count]

    def untreated(self) -> Process:
        """The model without drugs or mutation."""
        types = {name: [_faithful(x) for x in own] for name, own in self.model.types.items()}
        return ModelProcess(Model(types, dict.fromkeys(self.model.drugs, Constant(0.0))))


def _faithful(event: Event) -> Event:
    return replace(event, mutation=None) if isinstance(event, Division) else event


def _factor(responses: tuple[int, ...], laws: Sequence[Law]) -> Factor:
    """A gamma law's hazard starts as age^(1/cv2), and a narrow law acts within its width."""
    scale = min(law.mean * min(math.sqrt(law.cv2), 1.0) for law in laws)
    return Factor(responses, scale, 1 / max(1.0, *(law.cv2 for law in laws)))
