"""Whole lineage trees up to a time, and the size of their populations."""

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from survres.compiling.jit import kernel
from survres.model.errors import ConvergenceError, InputError
from survres.model.laws import TIE, Floats
from survres.model.models import Model, type_names
from survres.model.names import check_known
from survres.model.ranges import COUNT, NON_NEGATIVE
from survres.model.refusals import check_question
from survres.model.schedules import Treatment
from survres.simulator.founders import Start, draw_founder, pooled, strata
from survres.simulator.grown import all_mutants, past_of
from survres.simulator.rules import build_rules, rulebook
from survres.simulator.survival import generator
from survres.simulator.thinning import (
    DIVIDED,
    KILL,
    SWITCHED,
    UNDECIDED,
    Cell,
    Rules,
    child_type,
    live,
)
from survres.simulator.tracks import wrap_time

MOST_CELLS = 20_000_000
_TYPE_NUMBER = np.int16  # it holds the most types that a model may have
_FATES = np.array(["divided", "died", "persists", "switched", "unknown"])


@dataclass(frozen=True, eq=False)
class Forest:
    """Simulated family trees. `simulate_trees` makes it.

    Each array has one entry for each cell born by `duration`, with mothers before daughters.
    A switch ends one entry and starts another, whose `parent` is the first.

    Attributes:
        duration: The time that was simulated, in your unit of time.
        lineage: The number of the lineage to which the cell belongs, from 0. With `cells`,
            all the cells that descend from one population have one number.
        parent: The index of the cell's mother, or −1 for the first cell of a lineage.
        birth: The time from the simulation's start to the cell's birth, in the same unit.
        end: The time from that start to its division, death or switch. It may lie beyond
            `duration`, and is infinite for a persister.
        fate: `"divided"`, `"died"`, `"switched"` or `"persists"`. It is `"unknown"`, with an
            infinite `end`, for a model's cell that outlives `duration` and is too costly to follow
            to its end.
        type: The name of the cell's type. Only a `Model` has any but `"cell"`.
        type_names: All the types that there could be, including those that no cell has.
        killed: Whether the cell died by a `Kill`.

    Examples:
        >>> import survres as sr
        >>> forest = sr.simulate_trees(sr.Environment(sr.Gamma(24, 0)), duration=30)
        >>> forest.parent, forest.birth
        (array([-1,  0,  0]), array([ 0., 24., 24.]))
    """

    duration: float
    lineage: NDArray[np.int64]
    parent: NDArray[np.int64]
    birth: Floats
    end: Floats
    fate: NDArray[np.str_]
    type: NDArray[np.str_] = None  # type: ignore[assignment]
    type_names: tuple[str, ...] = ()
    killed: NDArray[np.bool_] = None  # type: ignore[assignment]

    def __post_init__(self) -> None:
        if self.killed is None:
            object.__setattr__(self, "killed", np.zeros(len(self.fate), bool))
        if self.type is None:
            object.__setattr__(self, "type", np.full(len(self.fate), type_names(None)[0]))
        if not self.type_names:
            object.__setattr__(self, "type_names", tuple(np.unique(self.type).tolist()))

    def population(
        self,
        times: ArrayLike,
        persisting: bool | None = None,
        counting: str | Sequence[str] | None = None,
    ) -> NDArray[np.int64]:
        """The number of living cells, with a row for each lineage and a column for each time.

        An event at exactly such a time has happened, but a `Kill` has not.

        Args:
            times: Times from 0 to `duration`, in your unit of time.
            persisting: True counts only the persisters, and False only the others. By default
                all cells count.
            counting: The name of the type that counts, or a list of them. By default all do.
        """
        asked = NON_NEGATIVE.check_array("times", times).ravel()
        if (asked > self.duration).any():
            raise InputError(f"times must not pass the duration, {self.duration:g}.")
        chosen: Any = slice(None) if persisting is None else (self.fate == "persists") == persisting
        if counting is not None:
            counted = np.isin(self.type, self._checked(counting))
            chosen = counted if persisting is None else counted & chosen
        order = np.argsort(asked)
        changes = np.zeros((self.lineage.max() + 1, len(asked) + 1), np.int64)
        ends = np.where(
            self.killed, np.nextafter(self.end + TIE * self.duration, math.inf), self.end
        )
        for events, change in ((self.birth, 1), (ends, -1)):
            after = np.searchsorted(asked[order], events[chosen])
            np.add.at(changes, (self.lineage[chosen], after), change)
        return changes.cumsum(axis=1)[:, np.argsort(order)]

    def _checked(self, counting: object) -> list[str]:
        names = [counting] if isinstance(counting, str) else counting
        if not isinstance(names, Collection) or not len(names):
            raise InputError(f"counting must be a list of one or more types, but got {counting!r}.")
        return [check_known("counting", "type", name, self.type_names) for name in names]


class Generation(NamedTuple):
    """The columns of a `Forest`, with numbers for the fates and types, for one generation."""

    lineage: NDArray[np.int64]
    parent: NDArray[np.int64]
    birth: Floats
    end: Floats
    fates: NDArray[np.int8]
    types: NDArray[Any]
    killed: NDArray[np.bool_]


@kernel
def first_cells(founders: Any, random: Any, count: int) -> Any:
    """The types and the ages of so many founders."""
    types, ages = np.empty(count, _TYPE_NUMBER), np.empty(count)
    for number in range(count):
        types[number], ages[number] = draw_founder(founders, random)
    return types, ages


@kernel
def _generation(
    rules: Rules,
    random: Any,
    types: Any,
    cycles: Floats,
    times: Floats,
    ages: Floats,
    is_first: bool,
) -> Any:
    """Each cell's fate and event. `cycles` and `times` change from its birth to its end."""
    fates, events = np.empty(len(times), np.int8), np.empty(len(times), np.int32)
    for number in range(len(times)):
        cycle, time = wrap_time(rules.bounds, cycles[number], times[number])
        widened: Any = np.int64(types[number])
        cell = Cell(widened, ages[number], cycle, time, is_first)
        fates[number], times[number], events[number] = live(rules, random, cell)
        cycles[number] = cycle
    return fates, events


@kernel
def _child_types(rules: Rules, random: Any, events: Any, mothers: Any) -> Any:
    """The type of a cell for each entry of `mothers`, in which sisters are neighbours."""
    types = np.empty(len(mothers), _TYPE_NUMBER)
    for number in range(len(mothers)):
        is_sister = number > 0 and mothers[number] == mothers[number - 1]
        types[number] = child_type(rules, random, events[mothers[number]], is_sister)
    return types


def simulate_trees(
    treatment: Treatment | Model,
    duration: float,
    lineages: int = 1,
    seed: int | None = None,
    age: float = 0.0,
    phase: float = 0.0,
    type: str | None = None,
    *,
    cells: float | None = None,
    extrapolate: bool = False,
) -> Forest:
    """Simulate whole family trees for a time, and keep every cell.

    Args:
        treatment: An `Environment`, a `Schedule`, a `Course` or a `Model`.
        duration: How long to simulate, in your unit of time.
        lineages: The number of independent lineages, or with `cells`, of populations.
        seed: A whole number that makes the result repeatable. By default each call differs.
        age: The first cell's age, in your unit of time.
        phase: The time from the treatment's start to the lineage's, in your unit of time. For a
            `Model` it is the time on the drugs' clock.
        type: The name of the first cell's type. By default it is a model's first.
        cells: If given, so many independent cells start in place of one. They have the types and
            ages of an untreated population, or the model's `mix`, or are all of `type`.
        extrapolate: Accept a question that goes beyond the data of a fitted model.

    Raises:
        InputError: The trees would hold more than 20 million cells.

    Examples:
        Cells that divide at exactly 24 h double each day:

        >>> import survres as sr
        >>> sr.simulate_trees(sr.Environment(sr.Gamma(24, 0)), 72).population([12, 36, 60])
        array([[1, 2, 4]])
    """
    start, random = Start.checked(treatment, age, phase, type, cells), generator(seed)
    duration = NON_NEGATIVE.check("duration", duration)
    lineages = int(COUNT.check("lineages", lineages))
    if cells is not None and lineages * start.size > MOST_CELLS:
        raise InputError(
            f"The trees would start from more than {MOST_CELLS:,} cells. Give fewer cells or "
            "lineages, or use simulate_counts, which takes any number of cells."
        )
    _check_size(lineages)
    check_question(treatment, start.question(duration), extrapolate)
    book = rulebook(treatment, start.phase + duration)
    rules, founders = build_rules(treatment, book), pooled(strata(treatment, book, start))
    numbers = np.arange(lineages).repeat(int(start.size))
    first: Sequence[Any] = numbers, *first_cells(founders, random, len(numbers))
    if past := past_of(treatment, start):
        *mutants, is_whole = all_mutants(past.rules, random, past.clones, lineages, MOST_CELLS)
        if not is_whole:
            raise InputError(
                f"With mix: grown, the clones of mutants would hold more than {MOST_CELLS:,} "
                "cells. Give fewer cells or lineages, or use simulate_counts."
            )
        first = tuple(np.append(x, y).astype(x.dtype) for x, y in zip(first, mutants, strict=True))
    grown = generations(rules, random, first, start.phase, duration)
    *links, end, fates, types, killed = map(np.concatenate, zip(*grown, strict=True))
    is_cut = np.array([any(x.is_cut for rule in own for x in rule.tables) for own in book])
    unknown = is_cut[types] & (end > duration * (1 + TIE))
    fates[unknown], end[unknown], killed[unknown] = UNDECIDED, math.inf, False
    (lineage, parent, birth), names = links, type_names(treatment)
    fate, type_of = _FATES.take(fates), np.take(names, types)
    return Forest(duration, lineage, parent, birth, end, fate, type_of, names, killed)


def generations(
    rules: Rules, random: Any, founders: Sequence[Any], phase: float, duration: float
) -> Iterator[Generation]:
    """The cells born by `duration`, from founders with these lineages, types and ages."""
    lineage, types, ages = founders
    count, total = len(lineage), 0
    parent, birth = np.full(count, -1), np.zeros(count)
    cycles, times = np.zeros(count), np.full(count, phase)
    is_kill = np.append(rules.events["table"] == KILL, False)  # the last stands for no event
    while len(birth):
        fates, events = _generation(rules, random, types, cycles, times, ages, not total)
        end = np.maximum(cycles * rules.bounds[-1] + times - phase, birth)
        if (end[fates == UNDECIDED] <= duration).any():
            raise ConvergenceError(
                "A cell's life spans too many changes of the drugs to follow. Shorten the duration."
            )
        end[fates == UNDECIDED] = math.inf
        yield Generation(lineage, parent, birth, end, fates, types, is_kill[events])
        ended = np.flatnonzero(((fates == DIVIDED) | (fates == SWITCHED)) & (end <= duration))
        mothers = np.repeat(ended, 1 + (fates[ended] == DIVIDED))
        types = _child_types(rules, random, events, mothers)
        parent, total = total + mothers, total + len(birth)
        _check_size(total + len(mothers))
        lineage, birth = lineage[mothers], end[mothers]
        cycles, times, ages = cycles[mothers], times[mothers], np.zeros(len(mothers))


def _check_size(cells: int) -> None:
    if cells > MOST_CELLS:
        raise InputError(
            f"The trees would hold more than {MOST_CELLS:,} cells. "
            "Shorten the duration, or ask for fewer lineages."
        )
