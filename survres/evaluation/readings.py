"""The readings of one model's curves: of its mean numbers of cells, and of its drugs' levels.

The first panels are chosen here, from the model's own time scales, so that no peak lies unseen
between two nodes.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from survres.evaluation import curves
from survres.evaluation.curves import Estimate, Panels, Search, check_panels
from survres.evaluation.measures import Reading
from survres.model.errors import ConvergenceError, InputError
from survres.model.events import kills_among, with_laws
from survres.model.laws import TIE, Floats
from survres.model.levels import Drug, distinct
from survres.model.models import Model, acting_drugs, named_level
from survres.model.ranges import LARGEST, NON_NEGATIVE, POSITIVE, SMALLEST_MEAN
from survres.model.responses import Response
from survres.model.schedules import Treatment
from survres.solver.batch.mean_curves import MeanCurves

# The first panel after a break spans so many half-lives, or so many mean waits for an event.
_FIRST_HALF_LIVES, _FIRST_WAITS = 4.0, 4.0
# A panel spans at most so many standard deviations of a law, so its nodes are 1.5 of them apart.
_MOST_DEVIATIONS = 8.0
_NARROW_CV2 = 1e-4  # a narrower law gets a break at each of its steps, in place of short panels
# A level costs next to nothing, and a crossing near its peak loses half of its digits.
_LEVEL_SHARE, _FINEST = 1e-4, 1e-13
_JUST_AFTER = 4 * TIE  # relative: a count so long after a jump has seen it
_SMOOTH = 1e-4  # of a panel's largest count: a greater change in so short a time is another jump
_NOTHING_LEFT = 1e-3  # of that count: if the jump itself left less, the rest is rounding


class Request(NamedTuple):
    """A reading over the span from 0 to `time`, with the value of its argument if it has one.

    An extreme is also found in each stretch between the `cuts`, which are on the drugs' clock.
    """

    reading: Reading
    time: float
    argument: float
    cuts: tuple[float, ...] = ()


def _breaks(drugs: Sequence[Drug], first: float, last: float) -> Floats:
    """The two ends of a span on the drugs' clock, and the drugs' breaks between them."""
    parts = [part for drug in drugs for part in drug.parts]
    check_panels(max(((last - first) / x.period for x in parts if x.period), default=0))
    times = distinct(np.concatenate([[first], *(x.breaks_between(first, last) for x in drugs)]))
    # A dose that only rounding puts before the end has not been given yet.
    return np.append(times[(times < last - TIE * last) | (times == first)], last)


def _first_of(drugs: Sequence[Drug]) -> float:
    return _FIRST_HALF_LIVES * min((x for drug in drugs for x in drug.half_lives), default=math.inf)


def read_level(model: Model, phase: float, request: Request, tol: float) -> Estimate:
    """A reading of a drug's level. Like a count, it does not see a dose at the very end."""
    (reading, time, argument, cuts), name = request, str(request.reading.subject)
    drug, tol = model.drugs[name], max(_LEVEL_SHARE * tol, _FINEST)
    if phase + time > drug.known_until + TIE * abs(drug.known_until):
        raise InputError(
            f"{reading.text} needs the level up to time {phase + time:g}, but its table ends at "
            f"{drug.known_until:g}. Give the table `half_life:` or `hold: true`, or a shorter time."
        )
    breaks = _breaks([drug], phase, phase + time)
    latest = np.nextafter(breaks[1:], -math.inf)
    latest[-1] = max(breaks[-2], latest[-1] - TIE * latest[-1] * _ends_at_break(drug, breaks[-1]))
    panels = Panels.between(breaks, breaks[:-1], latest, _first_of([drug]), math.inf)
    if reading.function == "auc":
        search = curves.integral(panels, tol)
    elif reading.function == "time_above":
        level = NON_NEGATIVE.check(f"The level in {reading.text}", argument)
        search = curves.time_above(panels, level, tol)
    else:
        search = curves.extreme(panels, 1.0 if reading.function == "trough" else -1.0, tol, cuts)
    (found,) = curves.run_together([search], lambda times: {0: named_level(name, drug, times[0])})
    return found if found.value > SMALLEST_MEAN else found._replace(value=0.0)  # a mere trace


def _ends_at_break(drug: Drug, time: float) -> bool:
    """Whether a break lies before this time by no more than rounding."""
    return bool((drug.breaks_between(time - TIE * time, time) < time).any())


def _from_the_right(
    means: MeanCurves, asked: Sequence[tuple[int, float, Floats]], panels: Mapping[float, Panels]
) -> list[Floats]:
    """`means.at`, where a value that is read just after a jump is extrapolated back to the jump.

    That matters where the jump leaves next to no cell, and other types soon supply new ones.
    """
    masks, further = [], []
    for counting, end, times in asked:
        own = panels[end]
        late = own.earliest > own.starts
        starts, earliest = np.append(own.starts[late], 0.0), np.append(own.earliest[late], math.inf)
        places = np.searchsorted(earliest, times)
        masks.append(mask := times == earliest[places])
        further.append((counting, end, np.minimum(2 * times[mask] - starts[places[mask]], end)))
    found = means.at([*asked, *further])
    for values, mask, later in zip(found, masks, found[len(asked) :], strict=False):
        largest = values.max(axis=1)[mask.nonzero()[0]]
        with np.errstate(invalid="ignore"):
            changes = later - values[mask]
            limits = values[mask] - np.where(np.abs(changes) < _SMOOTH * largest, changes, 0.0)
        values[mask] = np.where(limits < _NOTHING_LEFT * values[mask], 0.0, limits)
    return found[: len(asked)]


class MeanReader:
    """Reads the mean numbers of cells that follow from one `start`, in as few passes as it can.

    `model` has the cells and drugs of `treatment`. `start` has the question's age, phase, type and
    cells, as far as they are given.
    """

    def __init__(
        self, treatment: Treatment | Model, model: Model, start: Mapping[str, Any], tol: float
    ) -> None:
        self._treatment, self._model, self._start, self._tol = treatment, model, start, tol
        self._phase = float(start.get("phase", 0.0))
        self._drugs = [model.drugs[name] for name in acting_drugs(model)]
        events = [event for own in model.types.values() for event in own]
        self._hazards = [x.hazard for x in with_laws(events) if x.hazard.is_possible]
        self._has_kills = bool(kills_among(events))

    def read(self, requests: Sequence[Request]) -> list[Estimate]:
        """Each result is the same whatever else is read with it."""
        countings = list(dict.fromkeys(x.reading.subject for x in requests))
        numbers = [countings.index(x.reading.subject) for x in requests]
        means = MeanCurves(self._treatment, self._start, countings, curves.VALUES_SHARE * self._tol)
        panels = {time: self._panels(time, means.head_start) for time in {x.time for x in requests}}
        overflows = [math.inf] * len(requests)

        def values(times: dict[int, Floats]) -> dict[int, Floats]:
            asked = [(numbers[k], requests[k].time, x) for k, x in times.items()]
            found = _from_the_right(means, asked, panels)
            for number, own in zip(times, found, strict=True):
                first = times[number][own > LARGEST].min(initial=overflows[number])
                overflows[number] = float(first)
            return {x: np.minimum(own, LARGEST) for x, own in zip(times, found, strict=True)}

        found = curves.run_together([self._search(panels[x.time], x) for x in requests], values)
        for (reading, *_), (value, *_), overflow in zip(requests, found, overflows, strict=True):
            if math.isnan(value):
                raise InputError(
                    f"{reading.text} is a multiple of the start, but there is no such cell at the "
                    "start. Count other types, or start with `cells` and a `mix` that has these."
                )
            if overflow < (value if reading.function == "time_to" else math.inf):
                raise ConvergenceError(
                    f"For {reading.text}, the mean passes 1e300. Give fewer cells or less time."
                )
        return found

    def _search(self, panels: Panels, request: Request) -> Search:
        reading = request.reading
        if reading.function != "time_to":
            sign = 1.0 if reading.function == "lowest" else -1.0
            return curves.extreme(panels, sign, self._tol, np.subtract(request.cuts, self._phase))
        fold = POSITIVE.check(f"The fold in {reading.text}", request.argument)
        return curves.first_crossing(panels, fold, self._tol)

    def _panels(self, time: float, head_start: float) -> Panels:
        """On the lineage's own time, which starts at 0."""
        on_the_clock = _breaks(self._drugs, self._phase, self._phase + time)
        steps = np.fromiter(self._steps(time), float)
        breaks = distinct(np.concatenate([on_the_clock[:-1] - self._phase, steps]))
        breaks = np.append(breaks[np.diff(breaks, prepend=-math.inf) > TIE * breaks], time)
        first, longest = self._lengths(on_the_clock)
        earliest = breaks[:-1]
        if self._has_kills or len(steps):  # a count at a jump is the one before it
            scale = np.maximum(
                head_start + self._phase + earliest, self._period or np.diff(breaks).clip(max=first)
            )
            earliest = earliest + _JUST_AFTER * scale
        return Panels.between(breaks, earliest, breaks[1:], first, longest)

    @cached_property
    def _period(self) -> float:
        """The drugs' common period or 0. The solver tells times apart on that scale."""
        try:
            return self._model.common_period(acting_drugs(self._model)) or 0.0
        except InputError:
            return 0.0

    def _steps(self, time: float) -> Iterator[float]:
        """The times before `time` at which events of a fixed or almost fixed age can follow on."""
        ages = {x.law.mean for x in self._hazards if x.law.cv2 < _NARROW_CV2 and not x.paces}
        sums, count = np.array([-float(self._start.get("age", 0.0))]), 0
        while len(sums) and ages:
            sums = distinct((sums[:, None] + list(ages)).ravel())
            sums = sums[np.diff(sums, prepend=-math.inf) > TIE * np.abs(sums)]
            sums = sums[sums < time - TIE * time]
            check_panels(count := count + len(sums))
            yield from sums[sums >= 0].tolist()

    def _lengths(self, breaks: Floats) -> tuple[float, float]:
        """That of the first panel after a break, and that of the longest one."""
        first, longest, peaks = _first_of(self._drugs), math.inf, dict[str, float]()
        times = np.append(breaks, (breaks[:-1] + breaks[1:]) / 2)

        def largest(response: Response) -> float:
            if (name := self._model.drug_of(response)) not in peaks:
                peaks[name] = float(self._model.level_of(name, times).max())
            return float(response.factor([0.0, peaks[name]]).max())

        for hazard in self._hazards:
            law, pace = hazard.law, max(math.prod(map(largest, hazard.paces)), 1.0)
            factor = max(math.prod(map(largest, hazard.responses)), SMALLEST_MEAN)
            first = min(first, _FIRST_WAITS * law.mean / pace / factor)
            if law.cv2 < _NARROW_CV2 and not hazard.paces:
                longest = min(longest, law.mean)
            elif law.cv2 < 1:
                longest = min(longest, _MOST_DEVIATIONS * law.mean * math.sqrt(law.cv2) / pace)
        return first, longest
