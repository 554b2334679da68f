"""Single cells of a fitted model, followed through a treatment on a grid of ages.

It takes under a millisecond, and is exact enough to tell which ages a question depends on.
"""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from survres.model.events import Death, Division, Event, with_laws
from survres.model.hazards import Levels
from survres.model.laws import Floats
from survres.model.levels import Drug, shared_period
from survres.model.models import Model
from survres.model.observed import Watched
from survres.model.responses import Hill, Response
from survres.model.schedules import Course, Environment, Treatment

AGES, BIRTHS = 400, 16  # in the grids on which lives are followed
# Where in each step of age the level is read. Multiples of the golden ratio follow no period.
_OFFSETS = np.arange(AGES) * (math.sqrt(5) - 1) / 2 % 1
_AFTER_A_BREAK = np.geomspace(1e-4, 1, 40)  # shares of the time that is left: where a dose peaks
_SETTLING = 8  # times the sum of its half-lives, by when a level is within 1% of where it goes
_MOST_PERIODS = 200  # that are followed of a level which only approaches a repeating one


@dataclass(frozen=True)
class Exposure:
    """One type of cell under the drug that was fitted.

    Attributes:
        events: The events that compete for a cell.
        watched: What the fit saw.
        level_at: The drug's level at some times.
        period: The time after which that level repeats, if it does.
        breaks: Times at which it jumps or kinks, including the first and the last.
        threshold: At this level and below, the drug counts as gone.
        others: The responses and paces of other drugs, which are held at the level 0.
        delayed: For those that follow another fitted level, such as an effect of the drug, that
            level at some times. It equals the drug's where that is constant.
    """

    events: tuple[Event, ...]
    watched: Watched
    level_at: Callable[[Floats], Floats]
    period: float | None
    breaks: Floats
    threshold: float
    others: frozenset[Response] = frozenset()
    delayed: Mapping[Response, Callable[[Floats], Floats]] = field(default_factory=dict)

    def at(self, levels: Floats | float) -> Levels:
        """What each response follows, when the fitted drug stays at these levels."""
        return lambda response: 0.0 if response in self.others else levels

    @cached_property
    def horizon(self) -> float:
        """The age up to which lives are followed."""
        ages = self.watched.oldest_on, self.watched.oldest_off
        return 2 * max(age for age in ages if age < math.inf)

    def times(self, until: float) -> Floats:
        """Times from 0 to before `until`, at which the level takes its whole range of values."""
        return telling_times(self.period, self.breaks, self.horizon, until)

    def chance_to_divide(self, ages: Floats) -> Floats:
        """Ever, for a cell that is without the drug from each of these ages on, and cannot die."""
        divisions = (x.hazard for x in self.events if isinstance(x, Division))
        left = sum((x.cumulative(math.inf, 0.0, ages) for x in divisions), np.zeros(ages.shape))
        return -np.expm1(-left)

    def fates(self, oldest: float, levels: Levels) -> tuple[Floats, list[Floats]]:
        """What becomes of newborn cells in AGES steps up to `oldest`, under these levels.

        Returns the share that has had no event by the end of each step, and for each event the
        share that has it within each step.
        """
        rises = [x.hazard.even_rises(oldest, AGES, levels) for x in self.events]
        total = sum(rises, np.zeros(AGES))
        alive = np.exp(-np.cumsum(total, axis=-1))
        ended = -np.diff(alive, prepend=1.0) / np.maximum(total, 1e-300)
        return alive, [ended * x for x in rises]

    def survival(self, oldest: float, level: float) -> Floats:
        """The chance of no event up to the end of each of those steps, at a constant level."""
        return self.fates(oldest, self.at(level))[0]

    def incidences(self, level: float) -> Floats:
        """For each event, the share of cells that have had it by each age, at a constant level."""
        return np.cumsum(self.fates(self.horizon / 2, self.at(level))[1], axis=1)


def ages_up_to(oldest: float) -> Floats:
    """The ends of AGES equal steps."""
    return np.linspace(0.0, oldest, AGES + 1)[1:]


class Lives(NamedTuple):
    """A row for each time of birth, and a column for each age.

    The first BIRTHS rows are spread over the drug's cycle, from time 0. The others are born shortly
    before the drug first goes, and before it last does.

    Attributes:
        ages: The ends of the steps.
        levels: What each response and pace follows in each step.
        alive: The share that has had no event by a step's end.
        ended: For each event, the share that has it within a step.
        clocks: For each event, what its clock reads at a step's end. Without a pace, the age.
        is_on: Whether the fitted drug is there.
        is_asked: Whether the step comes before the question's time.
    """

    ages: Floats
    levels: Levels
    alive: Floats
    ended: list[Floats]
    clocks: list[Floats]
    is_on: NDArray[np.bool_]
    is_asked: NDArray[np.bool_]


def follow(exposure: Exposure, until: float) -> Lives:
    """What becomes of cells that are born before the time `until`."""
    times, horizon = exposure.times(until), exposure.horizon
    is_on = exposure.level_at(times) > exposure.threshold
    washouts = times[1:][is_on[:-1] & ~is_on[1:]]
    washouts = np.union1d(washouts[:1], washouts[-1:])
    before = (washouts[:, None] - horizon * np.arange(1, BIRTHS + 1) / (BIRTHS + 1)).ravel()
    births = np.append(np.linspace(0, times[-1], BIRTHS, endpoint=False), before[before > 0])
    ages = ages_up_to(horizon)
    moments = births[:, None] + ages - _OFFSETS * ages[0]
    own = exposure.level_at(moments)
    followed: dict[Response, Floats] = dict.fromkeys(exposure.others, np.zeros(own.shape))
    followed |= {x: level_at(moments) for x, level_at in exposure.delayed.items()}

    def levels(response: Response) -> Floats:
        return followed.get(response, own)

    alive, ended = exposure.fates(horizon, levels)
    clocks = [x.hazard.clock(np.append(0.0, ages), levels)[..., 1:] for x in exposure.events]
    alive = np.broadcast_to(alive, own.shape)
    return Lives(ages, levels, alive, ended, clocks, own > exposure.threshold, moments < until)


def telling_times(period: float | None, breaks: Floats, tail: float, until: float) -> Floats:
    """Times through one period, or to `tail` after the last break, and at least around breaks."""
    end = min(period or breaks.max(initial=0.0) + tail, until)
    breaks = breaks[(breaks >= 0) & (breaks <= end)]
    starts = np.array([0.0, *breaks[:1], *breaks[-1:]])[:, None]
    after = starts + (end - starts) * _AFTER_A_BREAK
    times = np.concatenate([np.linspace(0, end, AGES), breaks, breaks * (1 - 1e-12), after.ravel()])
    return np.unique(np.minimum(times, until * (1 - 1e-12)))


def breaks_of(drug: Drug) -> Floats:
    """A drug's breaks from time 0 on, for as long as its level takes new values.

    That is for one period, or else to the last break. An effect or a sum may rise after that, or go
    on to repeat, so the time by which it has settled counts as a break too.
    """
    if drug.period or not drug.follows:
        return drug.breaks_between(0.0, drug.period or max(drug.last_break, 0.0))
    periods = [part.period for part in drug.parts if part.period]
    settling = _SETTLING * sum(drug.half_lives) + (
        shared_period(periods) or max(periods, default=0)
    )
    end = max(drug.last_break, 0.0) + min(settling, _MOST_PERIODS * min(periods, default=math.inf))
    return np.append(drug.breaks_between(0.0, end), end)


def range_of(drug: Drug, until: float) -> tuple[float, float]:
    """The lowest and the highest level from time 0 to before `until`, as far as it is known."""
    end = min(until, drug.known_until, 1e30)
    times = telling_times(drug.period, breaks_of(drug), sum(drug.half_lives), end)
    levels = drug.level_at(np.append(times, end * (1 - 1e-12)))
    return float(levels.min()), float(levels.max())


def of_model(
    model: Model, type: str, drug: str, watched: Watched, fitted: Collection[str] = ()
) -> Exposure:
    """A type under `drug`, which is one of the levels that the `fitted` responses follow.

    Any other drug is the user's own addition, and is left out. So is a kill, since the cells that
    it spares have the same ages and fates as without it.
    """
    events, own = tuple(with_laws(model.types[type])), model.drugs[drug]
    names = {x: model.drug_of(x) for event in events for x in event.hazard.influences}
    others = frozenset(x for x, name in names.items() if name not in (drug, *fitted))
    delayed = {
        x: model.drugs[name].level_at for x, name in names.items() if name in {*fitted} - {drug}
    }
    ec50s = [x.ec50 for x, name in names.items() if name == drug and isinstance(x, Hill)]
    # A drug that decays never leaves, so it counts as gone well below its effect.
    threshold = min([watched.highest_level, *ec50s]) / 2
    course = own.level_at, own.period, breaks_of(own)
    return Exposure(events, watched, *course, threshold, others, delayed)


def segments_of(treatment: Treatment) -> list[tuple[float, Environment]]:
    """Each environment that holds for some time, with the time at which it first does."""
    if isinstance(treatment, Environment):
        return [(0.0, treatment)]
    found, start = [], 0.0
    schedule = treatment.schedule if isinstance(treatment, Course) else treatment
    for duration, environment in schedule.segments:
        found += [(start, environment)] * (duration > 0)
        start += duration
    if isinstance(treatment, Course):
        return [*found * (treatment.cycles > 0), (treatment.duration, treatment.after)]
    return found


def of_treatment(treatment: Treatment) -> Exposure:
    """A treatment with a fitted environment. Its level is the number of the one that holds.

    Number 0 stands for no drug. It is the environment in which cells divide most readily.
    """
    starts, held = zip(*segments_of(treatment), strict=True)
    distinct = sorted(dict.fromkeys(held), key=lambda x: -_early_divisions(x, held))
    numbers = np.array([distinct.index(x) for x in held]) + (len(distinct) == 1)
    events: list[Event] = []
    for number, x in dict(zip(numbers.tolist(), held, strict=True)).items():
        events.append(Division(x.division, response=_OnlyAt(number, 1.0)))
        events += [Death(x.death, response=_OnlyAt(number, x.dose))] if x.death else []
    schedule = treatment.schedule if isinstance(treatment, Course) else treatment
    period = getattr(schedule, "period", math.inf)
    end = treatment.duration if isinstance(treatment, Course) else math.inf

    def level_at(times: Floats) -> Floats:
        places = np.searchsorted(starts, times % period, "right") - 1
        return np.where(times < end, numbers[places], numbers[-1])

    watched = _joined([x for x, n in zip(held, numbers, strict=True) if n], distinct[0])
    repeats = period if period < end == math.inf else None
    return Exposure(tuple(events), watched, level_at, repeats, np.array(starts), 0.0)


@dataclass(frozen=True)
class _OnlyAt(Response):
    """The factor `dose` in the environment with this number, and 0 in the others."""

    number: int
    dose: float

    def factor(self, level: ArrayLike) -> Floats:
        return np.asarray(np.equal(level, self.number) * self.dose)


def _early_divisions(environment: Environment, among: Sequence[Environment]) -> float:
    """About the share of cells that have divided by the least mean age at division."""
    age = min(x.division.mean if x.division.weight else math.inf for x in among)
    return _divided_by(environment, min(age, 1e300))


@lru_cache(maxsize=64)
def _divided_by(environment: Environment, age: float) -> float:
    spared = environment.death.survival(age) ** environment.dose if environment.death else 1.0
    return float(spared * (1 - environment.division.survival(age)))


def _joined(treated: Sequence[Environment], untreated: Environment) -> Watched:
    """What was seen in these environments. One that was written by hand holds at all ages."""

    def seen(environment: Environment) -> Watched:
        watched = environment.observed and environment.observed.watched
        return watched or Watched(math.inf, math.inf)

    on, off = list(map(seen, treated)), seen(untreated)
    return Watched(
        min(x.oldest_on for x in on),
        off.oldest_on,
        max(x.oldest_at_washout for x in on),
        youngest_on=max(x.youngest_on for x in on),
        youngest_off=off.youngest_on,
    )
