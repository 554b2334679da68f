"""Lineages, followed one daughter at a time while the other waits, until their end is clear."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from survres.compiling.jit import inlined, kernel, leaf
from survres.simulator.founders import draw_founder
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
_WAITING = np.dtype([("type", np.int64), ("cycle", float), ("time", float), ("previous", float)])
#: The waiting cells of a type that count: how many, the most since a loss, and the last birth.
_TALLY = np.dtype([("count", np.int64), ("peak", np.int64), ("latest", float)])


class Stop(NamedTuple):
    """A lineage is capped once `cap` cells of one type wait that count, by the type's `outlook`.

    They count if they are born from its gate on, to a mother of their own group, and `spacing`
    spans apart. The last must come `spans` spans after the gate, which guards against a population
    that is large only until the next lethal window. A lineage may always spend `cells` cells.
    """

    cap: int
    spans: float
    spacing: float
    cells: float
    outlook: NDArray[Any]


class Runs(NamedTuple):
    """A `number` of runs, each from so many `cells` of the `founders`, at the time `phase`."""

    founders: NDArray[Any]
    phase: float
    cells: float
    number: int


@inlined
def _count(stop: Stop, tallies: Any, entry: Any, mother: int, birth: float) -> tuple[bool, bool]:
    """Tally a cell that begins to wait. Returns whether that is the cap, and whether half of it."""
    outlook, tally = stop.outlook[entry.type], tallies[entry.type]
    beyond, span = birth - outlook.gate, stop.spans * outlook.span
    entry.previous = math.nan
    if beyond < 0 or outlook.group != stop.outlook[mother].group:
        return False, False
    if stop.spacing == 0 or birth >= tally.latest + stop.spacing * outlook.span:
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
    lost = 2 * (tally.peak - tally.count) >= stop.cap
    tally.peak = tally.count if lost else tally.peak
    return lost


@leaf
def _lineage(
    rules: Rules, random: Any, stop: Stop, waiting: Any, tallies: Any, cell: Cell, most: int
) -> tuple[int, int]:
    """Returns the ending and the cells simulated. A switch makes a new cell."""
    count, halfway, losses = 0, False, 0
    for cells in range(1, most):
        fate, end, event = live(rules, random, cell)
        if fate == PERSISTS:
            return PERSISTED, cells
        if fate == UNDECIDED or count == len(waiting):
            break
        if fate != DIED:
            cycle, time = wrap_time(rules.bounds, cell.cycle, end)
            birth = cycle * rules.bounds[-1] + time
            if fate == DIVIDED:
                sister, entry = child_type(rules, random, event), waiting[count]
                if birth > stop.outlook[sister].safe_after:
                    return CAPPED if stop.outlook[sister].divides else PERSISTED, cells
                if not stop.outlook[sister].doomed:
                    entry.type, entry.cycle, entry.time, count = sister, cycle, time, count + 1
                    full, half = _count(stop, tallies, entry, cell.type, birth)
                    if full:
                        return RELAPSED if losses > 1 else CAPPED, cells
                    halfway = halfway or half
            cell = Cell(child_type(rules, random, event), 0.0, cycle, time)
            if birth > stop.outlook[cell.type].safe_after:
                return CAPPED if stop.outlook[cell.type].divides else PERSISTED, cells
        if fate == DIED or stop.outlook[cell.type].doomed:
            if count == 0:
                return LATE if halfway else EXTINCT, cells
            entry, count = waiting[count - 1], count - 1
            losses += _release(stop, tallies, entry)
            cell = Cell(entry.type, 0.0, entry.cycle, entry.time)
    return TOO_COSTLY, most


@kernel
def follow_lineages(rules: Rules, random: Any, stop: Stop, runs: Runs, most_lives: float) -> Any:
    """The number of runs with each ending, and those of the founders and of all cells simulated.

    A run ends as its first lineage that does not die out. If all do, it is EXTINCT. LATE counts
    lineages, also in runs that survive: among many founders, one may reach the cap by luck. After
    `most_lives` cells, the runs that are left are not made.
    """
    counts, founders, total, spare = np.zeros(_ENDINGS, np.int64), 0, 0, SPARE_CELLS
    waiting, tallies = np.empty(_MOST_WAITING, _WAITING), np.empty(len(stop.outlook), _TALLY)
    cycle, time = wrap_time(rules.bounds, 0.0, runs.phase)
    done, started = 0, 0
    while done < runs.number and total < most_lives:
        for number in range(len(tallies)):
            tallies[number].count, tallies[number].peak, tallies[number].latest = 0, 0, -math.inf
        type, age = draw_founder(runs.founders, random)
        cell, most = Cell(type, age, cycle, time), int(stop.cells + spare / 16)
        ending, cells = _lineage(rules, random, stop, waiting, tallies, cell, most)
        spare -= max(cells - stop.cells, 0.0)
        founders, started, total = founders + 1, started + 1, total + cells
        if ending == LATE:
            counts[LATE], ending = counts[LATE] + 1, EXTINCT
        if ending != EXTINCT or started >= runs.cells:
            counts[ending] += 1
            done, started = done + 1, 0
    return counts, founders, total


@kernel
def follow_clones(rules: Rules, random: Any, first: Cell, repeats: bool) -> int:
    """Where nothing is random, all cells of a generation are alike: follow one a long way.

    Returns the fate that ends the line. If none does, it is DIVIDED if the line goes on dividing.
    `repeats` says that the factors are the same in every cycle.
    """
    cycle, time = wrap_time(rules.bounds, first.cycle, first.time)
    cell, earlier = Cell(first.type, first.age, cycle, time), Cell(0, 0.0, 0.0, math.nan)
    divided = False
    for generation in range(_MOST_WAITING):
        fate, end, event = live(rules, random, cell)
        if fate in (DIED, PERSISTS, UNDECIDED):
            return fate
        cycle, time = wrap_time(rules.bounds, cell.cycle, end)
        cell = Cell(child_type(rules, random, event), 0.0, cycle, time)
        divided = divided or fate == DIVIDED
        if (cell.type, time) == (earlier.type, earlier.time) and repeats:
            break  # the births repeat for ever
        if generation & (generation + 1) == 0 and 2 * generation < _MOST_WAITING:
            earlier, divided = cell, False
    return DIVIDED if divided else PERSISTS
