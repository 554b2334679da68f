"""A general model's events with their factors over time, and the same as arrays."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from survres.model.errors import InputError
from survres.model.events import Event
from survres.model.hazards import Hazard
from survres.model.laws import TIE, Law
from survres.model.models import Model
from survres.model.responses import Response
from survres.simulator.clocks import DIED, DIVIDED, SWITCHED
from survres.simulator.factors import Factor, tabulate
from survres.simulator.inversion import BAND, bands, table
from survres.simulator.thinning import CHILD, CONSTANT_RATE, EVENT, FIXED_AGE, TYPE, Rules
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


def rulebook(model: Model) -> Rulebook:
    """The events that can happen to each type."""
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


def build_rules(book: Rulebook, cycle: float) -> Rules:
    """The arrays for a rulebook, in a world whose times are counted in cycles of this length."""
    kinds = TYPE, EVENT, CHILD, TRACK, PIECE, BAND
    rows = types, events, children, tracks, pieces, all_bands = [
        _Rows(np.zeros(0, kind)) for kind in kinds
    ]
    tables = _Rows(np.zeros((0, 4)))

    def record(rule: Rule) -> tuple[float, ...]:
        law, first_row, own_bands = rule.law, CONSTANT_RATE if rule.law.cv2 else FIXED_AGE, (0, 0)
        if law.cv2 and not rule.hazard.is_memoryless:
            first_row = tables.add(table(law, far=True), law.unit)[0]
            own_bands = all_bands.add(bands(law), law.unit) if rule.factors else own_bands
        own = [_track(factor, pieces.add(factor.pieces, factor), cycle) for factor in rule.factors]
        slices = *tracks.add(own), *own_bands, *children.add(_children(rule.children.items()))
        return rule.fate, first_row, law.mean, law.weight, rule.scale, rule.top, *slices

    for rules in book:
        types.add([events.add([record(rule) for rule in rules])])
    return Rules(*(part.array() for part in [*rows, tables]))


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
