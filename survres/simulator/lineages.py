"""Lineages, followed one daughter at a time while the other waits, until their end is clear."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from survres.compiling.jit import inlined, kernel, leaf
from survres.simulator.founders import draw_founder
from survres.simulator.grown import GROWING, MOST_GROWING, NO_MORE, NOT_YET, Clones, next_mutant
from survres.simulator.thinning import (
    DIED,
    DIVIDED,
    PERSISTS,
    UNDECIDED,
    Cell,
    Rules,
    child_type,
    live,
)
from survres.simulator.tracks import wrap_time

# How a lineage ends. LATE is an extinction after it had come halfway to the cap. RELAPSED is a
# capped lineage that had twice lost half a cap of waiting cells, so it may have got there by luck.
EXTINCT, LATE, PERSISTED, CAPPED, RELAPSED, TOO_COSTLY = range(6)
_ENDINGS = 6
SPARE_CELLS = 3e7  # that a call may spend on lineages that are hard to decide
_MOST_WAITING = 2**21  # more cells than one lineage may spend

#: `previous` is the tally's `latest` before this cell counted, or NaN if it does not count.
#: `followed` is its sister's type, if that earned a credit.
_WAITING = np.dtype(
    [
        ("type", np.int64),
        ("cycle", float),
        ("time", float),
        ("previous", float),
        ("followed", np.int64),
    ]
)
#: The waiting cells of a type that count: how many, the most since a loss, and the last birth.
#: `credit` is the number of daughters of asymmetric divisions that may yet count.
_TALLY = np.dtype(
    [("count", np.int64), ("peak", np.int64), ("latest", float), ("credit", np.int64)]
)
_NO_TYPE = -1


class Stop(NamedTuple):
    """A lineage is capped once `cap` cells of one type wait that count, by the type's `outlook`.

    They count if they are born from its gate on, to a mother of their own group, and `spacing`
    spans apart. The last must come `spans` spans after the gate, which guards against a population
    that is large only until the next lethal window. A lineage may always spend `cells` cells.

    A stem cell can leave any number of waiting daughters that have no future. So chance decides
    which daughter of an asymmetric division is followed, and this earns her type a credit. The one
    that waits counts only by spending a credit of its own type.
    """

    cap: int
    spans: float
    spacing: float
    cells: float
    outlook: NDArray[Any]


class Runs(NamedTuple):
    """A `number` of runs, each from so many `cells` of the `founders`, at the time `phase`.

    Only so many of them are `followed`: all, or none if their lineages must end.
    """

    founders: NDArray[Any]
    phase: float
    cells: float
    number: int
    followed: float


class _Stack(NamedTuple):
    """The cells that wait, and their tallies. A tuple saves counting their references."""

    waiting: NDArray[Any]
    tallies: NDArray[Any]


@inlined
def _count(stop: Stop, tallies: Any, entry: Any, mother: int, birth: float) -> tuple[bool, bool]:
    """Tally a cell that begins to wait. Returns whether that is the cap, and whether half of it."""
    outlook, tally = stop.outlook[entry.type], tallies[entry.type]
    beyond, span = birth - outlook.gate, stop.spans * outlook.span
    entry.previous = math.nan
    if beyond < 0 or outlook.group != stop.outlook[mother].group:
        entry.followed = _NO_TYPE
        return False, False
    is_asymmetric = entry.followed != _NO_TYPE
    if is_asymmetric:
        tallies[entry.followed].credit += 1
    is_spaced = stop.spacing == 0 or birth >= tally.latest + stop.spacing * outlook.span
    if is_spaced and (tally.credit > 0 or not is_asymmetric):
        tally.credit -= is_asymmetric
        entry.previous, tally.latest = tally.latest, birth
        tally.count += 1
        tally.peak = max(tally.peak, tally.count)
    full = tally.count >= stop.cap and beyond >= span
    return full, 2 * tally.count >= stop.cap and 2 * beyond >= span


@inlined
def _release(stop: Stop, tallies: Any, entry: Any) -> bool:
    """Take a cell off its tally. Returns whether that has now lost half a cap."""
    tally = tallies[entry.type]
    if not math.isnan(entry.previous):
        tally.count -= 1
        tally.latest = entry.previous
        tally.credit += entry.followed != _NO_TYPE
    if entry.followed != _NO_TYPE:
        tallies[entry.followed].credit -= 1
    lost = 2 * (tally.peak - tally.count) >= stop.cap
    tally.peak = tally.count if lost else tally.peak
    return lost


@leaf
def _lineage(
    rules: Rules, random: Any, stop: Stop, stack: _Stack, cell: Cell, most: int
) -> tuple[int, int]:
    """Returns the ending and the cells simulated. A switch makes a new cell."""
    count, halfway, losses, waiting, tallies = 0, False, 0, stack.waiting, stack.tallies
    for number in range(len(tallies)):
        tally = tallies[number]
        tally.count, tally.peak, tally.latest, tally.credit = 0, 0, -math.inf, 0
    for cells in range(1, most):
        fate, end, event = live(rules, random, cell)
        if fate == PERSISTS:
            return PERSISTED, cells
        if fate == UNDECIDED or count == len(waiting):
            break
        if fate != DIED:
            cycle, time = wrap_time(rules.bounds, cell.cycle, end)
            birth = cycle * rules.bounds[-1] + time
            is_asymmetric = rules.events[event].first_sister != rules.events[event].first_child
            is_swapped = is_asymmetric and random.random() < 0.5
            followed = child_type(rules, random, event, is_swapped) if is_asymmetric else _NO_TYPE
            if fate == DIVIDED:
                sister, entry = child_type(rules, random, event, not is_swapped), waiting[count]
                if birth > stop.outlook[sister].safe_after:
                    return CAPPED if stop.outlook[sister].divides else PERSISTED, cells
                if not stop.outlook[sister].doomed:
                    entry.type, entry.cycle, entry.time, count = sister, cycle, time, count + 1
                    entry.followed = followed
                    full, half = _count(stop, tallies, entry, cell.type, birth)
                    if full:
                        return RELAPSED if losses > 1 else CAPPED, cells
                    halfway = halfway or half
            if not is_asymmetric:
                followed = child_type(rules, random, event, False)
            cell = Cell(followed, 0.0, cycle, time, False)
            if birth > stop.outlook[cell.type].safe_after:
                return CAPPED if stop.outlook[cell.type].divides else PERSISTED, cells
        if fate == DIED or stop.outlook[cell.type].doomed:
            if count == 0:
                return LATE if halfway else EXTINCT, cells
            entry, count = waiting[count - 1], count - 1
            losses += _release(stop, tallies, entry)
            cell = Cell(entry.type, 0.0, entry.cycle, entry.time, False)
    return TOO_COSTLY, most


@kernel
def follow_lineages(
    rules: Rules,
    past: Rules,
    random: Any,
    stop: Stop,
    runs: Runs,
    clones: Clones,
    most_lives: float,
) -> Any:
    """The number of runs with each ending, and those of the founders and of all cells simulated.

    A run also has the mutants of the `clones`, which grew by the rules of the `past`.
    It ends as its first lineage that does not die out. If all do, it is EXTINCT. LATE counts
    lineages, also in runs that survive: among many founders, one may reach the cap by luck. After
    `most_lives` cells, the runs that are left are not made. The last result is the number of
    founders that the unfinished run had started.
    """
    counts, founders, total, spare = np.zeros(_ENDINGS, np.int64), 0, 0, SPARE_CELLS
    stack = _Stack(np.empty(_MOST_WAITING, _WAITING), np.empty(len(stop.outlook), _TALLY))
    cycle, time = wrap_time(rules.bounds, 0.0, runs.phase)
    growing = np.empty(MOST_GROWING, GROWING)
    done, started, count, arrived = 0, 0, 0, 0.0
    while done < runs.number and total < most_lives:
        type, age, ending = NO_MORE, 0.0, EXTINCT
        if arrived < clones.expected:  # mutants come first, since they are the likely survivors
            type, age, count, arrived, lives = next_mutant(
                past, random, clones, growing, count, arrived
            )
            total += lives
        elif started < runs.followed:
            (type, age), started = draw_founder(runs.founders, random), started + 1
        if type not in (NO_MORE, NOT_YET):
            cell, most = Cell(type, age, cycle, time, True), int(stop.cells + spare / 16)
            ending, cells = _lineage(rules, random, stop, stack, cell, most)
            spare -= max(cells - stop.cells, 0.0)
            founders, total = founders + 1, total + cells
        if ending == LATE:
            counts[LATE], ending = counts[LATE] + 1, EXTINCT
        if ending != EXTINCT or (started >= runs.followed and arrived >= clones.expected):
            counts[ending] += 1
            done, started, count, arrived = done + 1, 0, 0, 0.0
    return counts, founders, total, started


@kernel
def follow_clones(rules: Rules, random: Any, first: Cell, repeats: bool) -> int:
    """Where nothing is random, all cells of a generation are alike: follow one a long way.

    Returns the fate that ends the line. If none does, it is DIVIDED if the line goes on dividing.
    `repeats` says that the factors are the same in every cycle.
    """
    cycle, time = wrap_time(rules.bounds, first.cycle, first.time)
    cell = Cell(first.type, first.age, cycle, time, True)
    earlier = Cell(0, 0.0, 0.0, math.nan, False)
    divided = False
    for generation in range(_MOST_WAITING):
        fate, end, event = live(rules, random, cell)
        if fate in (DIED, PERSISTS, UNDECIDED):
            return fate
        cycle, time = wrap_time(rules.bounds, cell.cycle, end)
        cell = Cell(child_type(rules, random, event, False), 0.0, cycle, time, False)
        divided = divided or fate == DIVIDED
        if (cell.type, time) == (earlier.type, earlier.time) and repeats:
            break  # the births repeat for ever
        if generation & (generation + 1) == 0 and 2 * generation < _MOST_WAITING:
            earlier, divided = cell, False
    return DIVIDED if divided else PERSISTS
