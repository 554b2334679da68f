"""A general model as a process: its drugs' levels, through its responses, make the factors."""

import math
from bisect import bisect_left
from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from survres.model import extremes
from survres.model.drugs import Constant
from survres.model.events import Event, kills_among, with_laws, without_mutation
from survres.model.instants import Instants
from survres.model.laws import TIE, Floats, Law
from survres.model.levels import WASHOUT_HALF_LIVES
from survres.model.models import Model, acting_drugs, lasting_level
from survres.model.ranges import LARGEST, SMALLEST_PROBABILITY
from survres.model.responses import Response
from survres.solver.problem import sampling
from survres.solver.problem.factors import LOG_NOTHING, Factor, coarsened, tabulate
from survres.solver.problem.process import Offspring, Pace, Process, Transition
from survres.solver.problem.segments import Segments, check_segments

_WASHED_OUT = 0.01  # of the rows' accuracy: a response this near its last value has reached it
_SHORT_SEGMENT = 1 / 8  # of the shortest mean age: a lineage averages over kinks this close
_HALF_LIVES = np.arange(0.0, WASHOUT_HALF_LIVES, 2.0)
_PEAK_DELAY = 2.0  # times the sum of the half-lives: the mean delay through them is 1.44 times that


class _Key(NamedTuple):
    """What tells factors apart. A certain event asks only whether its factor is above 0."""

    responses: tuple[int, ...]
    is_certain: bool = False
    is_pace: bool = False


class ModelProcess(Process):
    """A `Model`. Events with the same responses share a factor."""

    def __init__(self, model: Model) -> None:
        self.model, self.size = model, len(model.types)
        events = [(name, x) for name, own in model.types.items() for x in with_laws(own)]
        events = [(name, x) for name, x in events if x.hazard.is_possible]
        events.sort(key=lambda pair: -pair[1].cells)
        hazards = [event.hazard for _, event in events]
        self._responses = list(dict.fromkeys(x for hazard in hazards for x in hazard.influences))
        self._places = {response: number for number, response in enumerate(self._responses)}
        self._drugs = {name: model.drugs[name] for name in acting_drugs(model)}
        self._laws: dict[_Key, tuple[int, list[Law]]] = {}
        types = {name: number for number, name in enumerate(model.types)}
        self.transitions = tuple(self._transition(name, event, types) for name, event in events)
        self._factors = [_factor(key, laws) for key, (_, laws) in self._laws.items()]
        self._certain = [k for k, key in enumerate(self._laws) if key.is_certain and key.responses]
        self._kills = _jumps_by_instants(model)
        self.has_kills = bool(self._kills)
        self._parts = [(name, x) for name, drug in self._drugs.items() for x in drug.parts]
        self.longest_cycle = max((part.period or 0.0 for _, part in self._parts), default=0.0)
        self._thresholds = extremes.that_may_hide(model, self._responses)
        self._steady_from: dict[float, float] = {}

    def _factor_for(self, law: Law, responses: Sequence[Response], **kind: bool) -> int:
        """The number of the factor that these responses make, which now acts on this law too."""
        key = _Key(tuple(map(self._places.__getitem__, responses)), **kind)
        number, laws = self._laws.setdefault(key, (len(self._laws), []))
        laws.append(law)
        return number

    def _transition(self, mother: str, event: Event, types: dict[str, int]) -> Transition:
        hazard, law, pace = event.hazard, event.law, None
        factor = self._factor_for(law, hazard.influences, is_certain=hazard.is_certain)
        if hazard.paces:
            own = self._factor_for(law, hazard.paces, is_pace=True)
            pace = Pace(own, self._factor_for(law, hazard.responses))
        cells = [_numbered(x, types) for x in event.offspring_by_cell(mother)] or [()]
        are_alike = cells[0] == cells[-1] or sorted(cells[0]) == sorted(cells[-1])
        return Transition(
            types[mother],
            law,
            event.cells,
            cells[0] if are_alike else _numbered(event.offspring(mother), types),
            factor,
            hazard.is_proportional,
            hazard.is_memoryless,
            () if are_alike else tuple(cells),
            pace,
        )

    @cached_property
    def period(self) -> float:
        return self.model.common_period(self._drugs) or 0.0

    @cached_property
    def _ending_drugs(self) -> list[str]:
        return [name for name, drug in self._drugs.items() if drug.period is None]

    @cached_property
    def _shortest_segment(self) -> float:
        """Shorter ones may be joined. None may if a fixed age reads a factor at an instant."""
        laws = [x.law for x in self.transitions if not x.is_memoryless]
        if any(x.responses and x.scale == 0 for x in self._factors):
            return 0.0
        return _SHORT_SEGMENT * min(law.mean for law in laws or [x.law for x in self.transitions])

    def largest_factor(self, factor: int) -> float:
        own = (self._responses[k] for k in self._factors[factor].responses)
        with np.errstate(over="ignore"):  # a response is monotonic, and may have no bound
            return math.prod(min(float(x.factor([0.0, LARGEST]).max()), LARGEST) for x in own)

    def untreated_factor(self, factor: int) -> float:
        own = self._factors[factor].responses
        return math.prod(float(self._responses[k].factor(0.0)) for k in own)

    def steady_from(self, accuracy: float) -> float:
        if accuracy not in self._steady_from:
            time = max([0.0, *(self._end_of(name, accuracy) for name in self._ending_drugs)])
            cycles = math.ceil(time / self.period) if self.period else 0
            self._steady_from[accuracy] = cycles * self.period or time
        return self._steady_from[accuracy]

    def _end_of(self, name: str, accuracy: float) -> float:
        """The time from which a drug without a period acts as it will for ever."""
        drug, lasting = self._drugs[name], lasting_level(self.model, name)
        if name in self._kills and drug.last_break >= 0:  # the ending must start after the kill
            means = [x.law.mean for x in self.transitions]
            return drug.last_break + max(min(means, default=1.0), drug.last_break / 1000) / 8
        half_lives = [x for part in drug.parts if not part.period for x in part.half_lives]
        slowest = max(half_lives, default=0)
        if not slowest or drug.last_break == -math.inf:
            return drug.last_break
        times = drug.last_break + slowest * _HALF_LIVES
        if not (distances := drug.distance_to_end(times)).any() and not lasting:
            return drug.last_break
        levels = sampling.levels_in_the_end(drug, lasting)
        is_felt = partial(self._is_felt, name, levels, slowest, accuracy)
        if len(levels) == 1:
            first_unfelt = np.flatnonzero(is_felt(distances)).max(initial=0) + 1
        else:  # all pairs of a level and a distance would be too many
            bounds = np.maximum.accumulate(distances[::-1])[::-1, None]
            first_unfelt = bisect_left(bounds, True, 1, key=lambda x: not is_felt(x)[0])
        # Until the last peak has passed, one that is felt could lie between two of these times.
        past_the_peak = drug.last_break + _PEAK_DELAY * sum(half_lives)
        return max(float(times[min(first_unfelt, len(times) - 1)]), past_the_peak)

    def _is_felt(
        self, name: str, levels: Floats, half_life: float, accuracy: float, distances: Floats
    ) -> np.ndarray:
        """For each distance from a drug's `levels`, whether a response can tell it from them."""
        felt = np.zeros(len(distances), bool)
        shifts = np.multiply.outer([1.0, -1.0] if levels.any() else [1.0], distances)
        near = np.maximum(levels + shifts[..., None], 0.0)
        uses = ((k, x.cells > 0) for x in self.transitions for k in (x.pace or [x.factor]))
        for number, breeds in dict.fromkeys(uses):
            factor = self._factors[number]
            # What is left of a hazard is about its factor times the half-life over its time scale.
            least = min(factor.scale / half_life or 1.0, 1.0) * (
                SMALLEST_PROBABILITY if breeds else 1
            )
            if factor.is_pace:  # a clock that is left near 0 counts to the law's power
                least = (least * accuracy) ** (1 / factor.power) / accuracy
            for response in (self._responses[k] for k in factor.responses):
                if self.model.drug_of(response) == name:
                    last = response.factor(levels)
                    allowed = _WASHED_OUT * accuracy * np.where(last > 0, last, least)
                    felt |= (abs(response.factor(near) - last) > allowed).any(axis=(0, 2))
        return felt

    def _level(self, name: str, ended: Collection[str], with_trace: bool, times: Floats) -> Floats:
        if name not in ended:
            return self.model.level_of(name, times)
        lasting = lasting_level(self.model, name, with_trace)
        return self._drugs[name].repeating_level(times) + lasting

    def _respond(self, ended: Collection[str], signs: bool, times: Floats) -> Floats:
        """Each response at some times, or with `signs` whether it is above 0.

        The drugs that have `ended` are at their last level, beside any parts that repeat.
        """
        levels = {name: self._level(name, ended, signs, times) for name in self._drugs}
        values = np.array([x.factor(levels[self.model.drug_of(x)]) for x in self._responses])
        return np.sign(values) if signs else values

    @cached_property
    def _spikes(self) -> list[Floats]:
        """For each of the drugs' parts."""
        return [sampling.round_spikes(name, part) for name, part in self._parts]

    def _cuts(
        self, start: float, end: float, ended: Collection[str]
    ) -> tuple[list[Floats], list[Floats]]:
        """The breaks of the parts that have not ended, and the further cuts that they need."""
        breaks, further = [], []
        for (name, part), spikes in zip(self._parts, self._spikes, strict=True):
            if part.period or name not in ended:
                breaks.append(sampling.breaks_of(part, start, end))
                further.append(sampling.after_peaks(part, start, end))
                further.append(sampling.repeated(spikes, part, start, end))
        check_segments(sum(map(len, breaks + further)), end)
        for name, responses in self._thresholds.items():
            sharp = sampling.tidy(breaks, start, end)
            level, cuts = partial(self._level, name, ended, False), sampling.beside(sharp, further)
            further.append(extremes.hidden_extremes(level, responses, sharp, cuts))
        return breaks, further

    def _segments(
        self, start: float, end: float, accuracy: float, ended: Collection[str]
    ) -> Segments:
        segments = self._factors_between(start, end, accuracy, ended)
        early = start - TIE * max(abs(start), self.longest_cycle)
        kills = [
            (self._instants(name, early, end), jumps)
            for name, jumps in self._kills.items()
            if name not in ended
        ]
        return segments.with_kills(kills, self.longest_cycle) if kills else segments

    def _instants(self, name: str, start: float, end: float) -> Floats:
        return sampling.breaks_of(self._drugs[name], start, end)

    @cached_property
    def _is_steady(self) -> bool:
        """Whether every level is constant, and acts on no clock and no fixed age."""
        changes = (
            x.period or x.half_lives or x.needs_scan or x.last_break > -math.inf
            for _, x in self._parts
        )
        return not (any(changes) or self._certain or any(x.is_pace for x in self._factors))

    def _factors_between(
        self, start: float, end: float, accuracy: float, ended: Collection[str]
    ) -> Segments:
        if not self._responses:
            return Segments.of_steps(np.array([start, end]), np.ones((1, len(self._factors))))
        if self._is_steady:  # a fit asks this of thousands of models, so it is worth no table
            values = self._respond(ended, False, np.array([start]))[:, 0]
            sizes = np.array([[math.prod(values[list(x.responses)]) for x in self._factors]], float)
            return Segments.of_steps(
                np.array([start, end]), sizes * (sizes >= math.exp(LOG_NOTHING))
            )
        breaks, further = self._cuts(start, end, ended)

        def table(factors: Sequence[Factor], signs: bool) -> Segments:
            sharp = sampling.tidy(breaks, start, end)
            respond = partial(self._respond, ended, signs)
            return tabulate(respond, factors, sharp, sampling.beside(sharp, further), accuracy)

        if not self._certain:
            return coarsened(table(self._factors, False).merged(), self._shortest_segment)
        # Where a certain event is switched on or off there is a break, which is found first.
        switches = sampling.steps_of(table([self._factors[k] for k in self._certain], True))
        breaks.append(switches.bounds)
        blank = Factor((), math.inf, 1.0)
        part = table(
            [blank if k in self._certain else x for k, x in enumerate(self._factors)], False
        )
        middles = (part.bounds[:-1] + part.bounds[1:]) / 2
        part.sizes[:, self._certain] = switches.sizes[np.searchsorted(switches.bounds, middles) - 1]
        return part.merged()

    def segments_between(self, start: float, end: float, accuracy: float) -> Segments:
        return self._segments(start, end, accuracy, ())

    def ending(self, accuracy: float) -> Segments:
        start = self.steady_from(accuracy)
        cycle = self._segments(
            start, start + (self.period or start + 1), accuracy, self._ending_drugs
        )
        return Segments.for_ever(start, cycle.sizes[0]) if cycle.is_constant else cycle

    def breaks_after(self, time: float, count: int) -> Floats:
        found = [np.zeros(0)]
        for _, part in self._parts:
            end = time + count * part.period if part.period else max(part.last_break, time)
            found.append(part.breaks_between(time, end))
        times = np.unique(np.concatenate(found))
        return times[times > time][:count]

    def untreated(self) -> Process:
        """The model without drugs, kills or mutation."""
        types = {name: _untreated(with_laws(own)) for name, own in self.model.types.items()}
        drugs = self.model.drugs.items()
        without = {name: x if isinstance(x, Instants) else Constant(0.0) for name, x in drugs}
        return ModelProcess(Model(types, without))


def _numbered(shares: dict[str, float], types: dict[str, int]) -> Offspring:
    return tuple((types[name], share) for name, share in shares.items())


def _untreated(events: Sequence[Event]) -> list[Event]:
    """The events without mutation. A pace without drugs becomes a part of its law."""
    found = []
    for event in map(without_mutation, events):
        if not event.hazard.paces:
            found.append(event)
        elif (pace := float(event.hazard.pace(0.0))) > 0:
            law = replace(event.law, mean=event.law.mean / pace)
            found.append(replace(event, law=law, pace=None))  # type: ignore[type-var]
    return found


def _jumps_by_instants(model: Model) -> dict[str, Floats]:
    """For each of the `Instants` at which something is killed, each type's jump in H."""
    jumps: dict[str, Floats] = {}
    for type, events in enumerate(model.types.values()):
        for kill in kills_among(events):
            own = jumps.setdefault(model.instants_of(kill), np.zeros(len(model.types)))
            own[type] += -math.log1p(-kill.chance) if kill.chance < 1 else math.inf
    return jumps


def _factor(key: _Key, laws: Sequence[Law]) -> Factor:
    """A gamma law's hazard starts as age^(1/cv2), and a narrow law acts within its width."""
    scale = min(law.mean * min(math.sqrt(law.cv2), 1.0) for law in laws)
    return Factor(key.responses, scale, 1 / max(1.0, *(law.cv2 for law in laws)), key.is_pace)
