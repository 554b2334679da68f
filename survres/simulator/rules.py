"""A treatment's events with their factors over time, and the same as arrays."""

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from survres.model.errors import InputError
from survres.model.events import Event
from survres.model.hazards import Hazard
from survres.model.laws import TIE, Floats, Law
from survres.model.models import Model, acting_drugs
from survres.model.responses import Response
from survres.model.schedules import Course, Environment, Treatment
from survres.simulator.factors import Factor, steps, tabulate
from survres.simulator.inversion import BAND, bands, table
from survres.simulator.thinning import (
    CHILD,
    CONSTANT_RATE,
    DIED,
    DIVIDED,
    EVENT,
    FIXED_AGE,
    SWITCHED,
    TYPE,
    Rules,
)
from survres.simulator.tracks import PIECE, TRACK

_FATE_BY_CELLS = {0: DIED, 1: SWITCHED, 2: DIVIDED}


@dataclass(frozen=True, eq=False)
class Rule:
    """An event that can happen. Its hazard's factor is the product of `scale` and `factors`.

    `children` has the probability of each type, by its number, for each cell that it leaves.
    """

    fate: int
    hazard: Hazard
    scale: float
    factors: tuple[Factor, ...]
    children: dict[int, float]

    @property
    def law(self) -> Law:
        return self.hazard.law

    @property
    def top(self) -> float:
        """A bound on the whole factor."""
        return self.scale * math.prod(factor.top for factor in self.factors)


#: The rules of each type. Its fixed ages come first, in the order in which they win ties.
Rulebook = Sequence[Sequence[Rule]]


def rulebook(treatment: Treatment | Model) -> Rulebook:
    """The events that can happen to each type."""
    if isinstance(treatment, Model):
        return _rules_of_model(treatment)
    # The order of the draws decides what a seed gives, and here division's come first.
    rules = sorted(_rules_of_windows(treatment), key=lambda rule: (*_turn(rule)[:2], rule.fate))
    return [rules]


def _windows(treatment: Treatment) -> tuple[Floats, list[Environment]]:
    """The bounds of one cycle's windows, and their environments. A constant one has no window."""
    schedule = treatment.schedule if isinstance(treatment, Course) else treatment
    segments = () if isinstance(schedule, Environment) else schedule.segments
    windows = [x for x in segments if x.duration > 0]
    return np.cumsum([0.0, *(x.duration for x in windows)]), [x.environment for x in windows]


def _rules_of_windows(treatment: Treatment) -> Iterator[Rule]:
    """A rule for each law and dose, with factors that are 1 where it holds and 0 elsewhere."""
    if isinstance(treatment, Course) and not treatment.cycles:
        treatment = treatment.after
    bounds, environments = _windows(treatment)
    windows = [_laws_of(x) for x in environments] or [_laws_of(cast(Environment, treatment))]
    after: list[tuple[int, Law, float]] = []
    during: tuple[Factor, ...] = ()
    later = during
    if isinstance(treatment, Course):
        after, end = _laws_of(treatment.after), np.array([0.0, treatment.duration, math.inf])
        during, later = (steps(end, [1.0, 0.0], False),), (steps(end, [0.0, 1.0], False),)
    for key in dict.fromkeys(key for laws in [*windows, after] for key in laws):
        fate, law, dose = key
        rule = partial(Rule, fate, Hazard(law), dose, children={0: 1.0} if fate == DIVIDED else {})
        holds = [key in laws for laws in windows]
        if all(holds):
            yield rule(() if key in after else during)
            continue
        if any(holds):
            yield rule((steps(bounds, holds, True), *during))
        if key in after:
            yield rule(later)


def _laws_of(environment: Environment) -> list[tuple[int, Law, float]]:
    """The fate, the law and the factor of each event that can happen."""
    laws = [(DIVIDED, environment.division, 1.0), (DIED, environment.death, environment.dose)]
    return [(fate, law, dose) for fate, law, dose in laws if law and law.weight > 0 and dose > 0]


def _rules_of_model(model: Model) -> Rulebook:
    numbers = {name: number for number, name in enumerate(model.types)}
    factor_of = cache(partial(tabulate, model))  # chains of stages share their responses

    def rule(mother: str, event: Event) -> Rule:
        hazard = event.hazard
        groups = _by_period(model, hazard.responses)
        factors = [factor_of(group, period, hazard.is_certain) for group, period in groups]
        # An event that is left without a factor over time is drawn by inversion alone.
        constant = [
            x for x in factors if hazard.is_proportional and x.pieces["bottom"].min() == x.top
        ]
        return Rule(
            _FATE_BY_CELLS[event.cells],
            hazard,
            math.prod(factor.top for factor in constant),
            tuple(factor for factor in factors if factor not in constant),
            {numbers[name]: share for name, share in event.offspring(mother).items()},
        )

    book = []
    for name, events in model.types.items():
        ranked = sorted(events, key=lambda event: -event.cells)
        rules = (rule(name, event) for event in ranked if event.hazard.is_possible)
        book.append(sorted((x for x in rules if x.top > 0), key=_turn))
    return book


def _turn(rule: Rule) -> tuple[bool, bool, float]:
    """After the fixed ages come cheap and early events, which cut the search for the others."""
    if rule.law.cv2 == 0:
        return False, False, 0.0
    return True, bool(rule.factors), rule.law.mean / rule.top


def _by_period(
    model: Model, responses: Sequence[Response]
) -> list[tuple[tuple[Response, ...], float]]:
    """The responses that can share a table, with its period, or 0 for drugs that end."""
    periods = {x: model.drugs[model.drug_of(x)].period or 0.0 for x in responses}
    try:
        common = model.common_period(map(model.drug_of, responses)) or 0.0
        periods = {response: period and common for response, period in periods.items()}
    except InputError:  # a finite time needs no common period, so each keeps its own
        pass
    return [
        (tuple(response for response in responses if periods[response] == period), period)
        for period in dict.fromkeys(periods.values())
    ]


class _Rows:
    """An array that is built from blocks. A block that has a key is stored once."""

    def __init__(self, empty: NDArray[Any]) -> None:
        self._blocks, self._size = [empty], 0
        self._known: dict[object, tuple[int, int]] = {}

    def add(self, block: Any, key: object = None) -> tuple[int, int]:
        """The block's first row, and the row after its last."""
        if key is None or key not in self._known:
            self._blocks.append(np.asarray(block, self._blocks[0].dtype))
            self._known[key] = self._size, self._size + len(block)
            self._size += len(block)
        return self._known[key]

    def array(self) -> NDArray[Any]:
        return np.concatenate(self._blocks) if self._size else self._blocks[0]


def _cycle(treatment: Treatment | Model, book: Rulebook) -> Floats:
    """The `bounds` of `Rules`."""
    if isinstance(treatment, Model):
        drugs = {name: treatment.drugs[name] for name in acting_drugs(treatment)}
        with suppress(InputError):  # a finite time needs no common period
            if period := treatment.common_period(drugs):
                repeating = (drug for drug in drugs.values() if drug.period)
                breaks = np.concatenate([x.breaks_between(0.0, period) for x in repeating])
                return np.unique([0.0, *breaks[breaks < period * (1 - TIE)], period])
    elif len(bounds := _windows(treatment)[0]) > 1:
        return bounds
    # Any cycle will do, and whole cycles of a power of 2 add no rounding.
    shortest = min((rule.law.mean for rules in book for rule in rules), default=1.0)
    return np.array([0.0, 2.0 ** math.floor(math.log2(shortest))])


def build_rules(treatment: Treatment | Model, book: Rulebook) -> Rules:
    """The arrays for a treatment and its rulebook."""
    bounds = _cycle(treatment, book)
    kinds = TYPE, EVENT, CHILD, TRACK, PIECE, BAND
    rows = types, events, children, tracks, pieces, all_bands = [
        _Rows(np.zeros(0, kind)) for kind in kinds
    ]
    tables = _Rows(np.zeros((0, 4)))

    def record(rule: Rule) -> tuple[float, ...]:
        law, first_row, own_bands = rule.law, CONSTANT_RATE if rule.law.cv2 else FIXED_AGE, (0, 0)
        if law.cv2 and not rule.hazard.is_memoryless:
            first_row = tables.add(table(law), law.unit)[0]
            own_bands = all_bands.add(bands(law), law.unit) if rule.factors else own_bands
        own = [_track(x, pieces.add(x.pieces, x), bounds[-1]) for x in rule.factors]
        slices = *tracks.add(own), *own_bands, *children.add(_children(rule.children.items()))
        return rule.fate, first_row, law.mean, law.weight, rule.scale, rule.top, *slices

    for rules in book:
        types.add([events.add([record(rule) for rule in rules])])
    return Rules._make([*(part.array() for part in [*rows, tables]), bounds])


def _track(factor: Factor, rows: tuple[int, int], cycle: float) -> tuple[float, ...]:
    if not factor.period:
        return rows[0], rows[1] - 1, 0.0, cycle, math.inf
    in_step = abs(math.remainder(cycle, factor.period)) <= TIE * cycle
    last = factor.pieces[-1]
    area = last["before"] + last["top"] * (last["end"] - last["start"])
    return rows[0], rows[1] - 1, factor.period, 0.0 if in_step else cycle, area


def _children(shares: Iterable[tuple[int, float]]) -> list[tuple[int, float]]:
    """The rarest come first, so that their chances keep their digits in the running sum."""
    ordered = sorted(shares, key=lambda pair: pair[1])
    sums = np.cumsum([share for _, share in ordered])
    return [(number, chance) for (number, _), chance in zip(ordered, sums, strict=True)]
