"""A treatment's events with their factors over time, and the same as arrays."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, cached_property, partial
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from survres.model.errors import InputError
from survres.model.events import Event, Kill, kills_among, with_laws
from survres.model.hazards import Hazard
from survres.model.laws import TIE, Floats, Gamma, Law
from survres.model.levels import shared_period
from survres.model.models import Model, acting_drugs
from survres.model.responses import Response
from survres.model.schedules import Course, Environment, Treatment
from survres.simulator.factors import FLOOR, Factor, instants, periods_of, steps, tabulate
from survres.simulator.inversion import BAND, bands, table
from survres.simulator.thinning import (
    CHILD,
    CONSTANT_RATE,
    DIED,
    DIVIDED,
    EVENT,
    FIXED_AGE,
    KILL,
    SWITCHED,
    TYPE,
    UNPACED,
    Rules,
)
from survres.simulator.tracks import PIECE, TRACK

_FATE_BY_CELLS = {0: DIED, 1: SWITCHED, 2: DIVIDED}
_MOST_UNRESOLVED = 1e-4  # a share of the cells, far below the error of 100,000 lineages
_BRIEFLY = 0.01  # of a law's mean; a pace that is faint for less is only passing through 0


class Pace(NamedTuple):
    """The speed of an event's clock, and a bound on the product of that event's responses."""

    factor: Factor
    top_response: float


@dataclass(frozen=True, eq=False)
class Rule:
    """An event that can happen. Its hazard's factor is the product of `scale` and `factors`.

    `cells` has, for each cell that it leaves, the probability of each type by its number. With a
    `pace`, the `factors` include it, or there are none if nothing else varies. A kill has the
    hazard `scale` at the end of each piece of its one factor, and its law only gives a time scale.
    """

    fate: int
    hazard: Hazard
    scale: float
    factors: tuple[Factor, ...]
    cells: tuple[dict[int, float], ...]
    pace: Pace | None = None
    is_kill: bool = False

    @property
    def law(self) -> Law:
        return self.hazard.law

    @property
    def top(self) -> float:
        """A bound on the product of the responses."""
        if self.pace:
            return self.pace.top_response
        return self.scale * math.prod(factor.top for factor in self.factors)

    @property
    def tables(self) -> tuple[Factor, ...]:
        """All that varies over time. The event can happen only where each is above 0."""
        return (*self.factors, self.pace.factor) if self.pace else self.factors

    @cached_property
    def mean(self) -> float:
        """The law's mean as a time, at the pace of the long run unless that is 0."""
        return self.law.mean / ((self.pace and self.pace.factor.lasting_mean) or 1.0)

    @cached_property
    def children(self) -> dict[int, float]:
        """The mean number of cells of each type that the event leaves."""
        types = dict.fromkeys(type for cell in self.cells for type in cell)
        return {type: sum(cell.get(type, 0.0) for cell in self.cells) for type in types}

    @property
    def is_certain(self) -> bool:
        """Whether nothing about the event is left to chance, and all its cells are alike."""
        comes = self.scale == math.inf if self.is_kill else self.hazard.is_certain
        return comes and len(self.children) <= 1


#: The rules of each type. Its kills and fixed ages come first, in the order in which they win ties.
Rulebook = Sequence[Sequence[Rule]]


def rulebook(treatment: Treatment | Model, until: float = math.inf) -> Rulebook:
    """The events that can happen to each type. They need only be right up to the time `until`."""
    if isinstance(treatment, Model):
        return _rules_of_model(treatment, until)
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
        rule = partial(Rule, fate, Hazard(law), dose, cells=({0: 1.0},) * 2 * (fate == DIVIDED))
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


def _rules_of_model(model: Model, until: float) -> Rulebook:
    numbers = {name: number for number, name in enumerate(model.types)}
    factor_of = cache(partial(tabulate, model, until=until))  # stages share their responses
    instants_of = cache(instants)

    def rule(mother: str, event: Event) -> Rule:
        hazard, fate = event.hazard, _FATE_BY_CELLS[event.cells]
        shares = event.offspring_by_cell(mother)
        cells = tuple({numbers[name]: share for name, share in x.items()} for x in shares)
        factors = [factor_of(x, hazard.is_certain) for x in _by_period(model, hazard.responses)]
        # An event that is left without a factor over time is drawn by inversion alone.
        constant = [x for x in factors if hazard.is_proportional and x.is_constant]
        if not hazard.paces:
            varying = tuple(x for x in factors if x not in constant)
            return Rule(fate, hazard, math.prod(x.top for x in constant), varying, cells)
        top = math.prod(x.top for x in factors)
        pace = Pace(factor_of(hazard.paces, False), top)  # one table, since it is integrated
        _check_resolved(mother, hazard.law, pace)
        if all(x.is_constant for x in factors):
            return Rule(fate, hazard, top, (), cells, pace)
        products = (factor_of(x, False) for x in _by_period(model, hazard.influences))
        return Rule(fate, hazard, 1.0, tuple(products), cells, pace)

    def kill_rule(kill: Kill) -> Rule:
        factor = instants_of(model.drugs[model.instants_of(kill)])
        hazard = -math.log1p(-kill.chance) if kill.chance < 1 else math.inf
        law = Gamma(factor.period or factor.settled(0.0) or 1.0, 1.0)
        return Rule(DIED, Hazard(law), hazard, (factor,), (), is_kill=True)

    book = []
    for name, events in model.types.items():
        ranked = sorted(with_laws(events), key=lambda event: -event.cells)
        rules = [rule(name, event) for event in ranked if event.hazard.is_possible]
        rules += map(kill_rule, kills_among(events))
        possible = (x for x in rules if all(factor.top > 0 for factor in x.tables) and x.top > 0)
        book.append(sorted(possible, key=_turn))
    return book


def _check_resolved(type: str, law: Law, pace: Pace) -> None:
    """Refuse a law that rings so early that a pace too faint for its table would decide."""
    pieces, top = pace.factor.pieces, pace.factor.top
    faint = pieces[(pieces["top"] > 0) & (pieces["top"] < FLOOR * top)]
    if (faint["end"] - faint["start"]).sum() < _BRIEFLY * law.mean:
        return
    if pace.top_response * law.cumulative_hazard(FLOOR * top * law.mean) > _MOST_UNRESOLVED:
        raise InputError(
            f"types.{type}: a law with cv2 = {law.cv2:g} often rings after so little of its "
            f"clock that a pace below {FLOOR:g} would matter, which the simulator cannot resolve. "
            "To simulate, use a cv2 of 3 or less, or a pace that stays above 0."
        )


def _turn(rule: Rule) -> tuple[int, bool, float]:
    """After kills and fixed ages come cheap and early events, which cut the search for others."""
    if rule.is_kill or rule.law.cv2 == 0:
        return 0 if rule.is_kill else 1, False, 0.0
    return 2, bool(rule.tables), rule.mean / rule.top


def _by_period(model: Model, responses: Sequence[Response]) -> list[tuple[Response, ...]]:
    """The responses that share a table: those whose drugs end, and those whose drugs repeat."""
    periods = {x: periods_of([model.drugs[model.drug_of(x)]]) for x in responses}
    # A finite time needs no common period, and without one each keeps its own.
    common = shared_period(period for own in periods.values() for period in own)
    keys = {x: (common or frozenset(own)) if own else None for x, own in periods.items()}
    return [tuple(x for x in responses if keys[x] == key) for key in dict.fromkeys(keys.values())]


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
                repeating = (x for drug in drugs.values() for x in drug.parts if x.period)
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
        if rule.is_kill:
            first_row = KILL
        elif law.cv2 and not rule.hazard.is_memoryless:
            first_row = tables.add(table(law), law.unit)[0]
            own_bands = all_bands.add(bands(law), law.unit) if rule.factors else own_bands
        first, end = tracks.add(
            [_track(x, pieces.add(x.pieces, x), bounds[-1]) for x in rule.tables]
        )
        pace = (end - 1, float(rule.hazard.pace(0.0))) if rule.pace else (UNPACED, 1.0)
        cells = rule.cells or ({},)
        child, sister = (
            children.add(_children(x), tuple(x.items())) for x in (cells[0], cells[-1])
        )
        slices = first, first + len(rule.factors), *own_bands, *child, *sister
        return rule.fate, first_row, law.mean, law.weight, rule.scale, rule.top, *pace, *slices

    for rules in book:
        types.add([events.add([record(rule) for rule in rules])])
    return Rules._make([*(part.array() for part in [*rows, tables]), bounds])


def _track(factor: Factor, rows: tuple[int, int], cycle: float) -> tuple[float, ...]:
    if not factor.period:
        return rows[0], rows[1] - 1, rows[0], 0.0, cycle, math.inf, 0.0
    in_step = not factor.onset and abs(math.remainder(cycle, factor.period)) <= TIE * cycle
    own = factor.lasting
    area = np.cumsum(own["top"] * (own["end"] - own["start"]))[-1]
    lag, gain = 0.0 if in_step else cycle, factor.lasting_mean * factor.period
    return rows[0], rows[1] - 1, rows[0] + factor.onset, factor.period, lag, area, gain


def _children(shares: dict[int, float]) -> list[tuple[int, float]]:
    """The rarest come first, so that their chances keep their digits in the running sum."""
    types = sorted(shares, key=shares.__getitem__)
    return list(zip(types, np.cumsum([shares[type] for type in types]), strict=True))
