"""Whole lineage trees up to a time, and the size of their populations."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from survres.model.errors import InputError
from survres.model.jit import kernel
from survres.model.laws import Floats
from survres.model.ranges import COUNT, NON_NEGATIVE
from survres.model.schedules import Treatment, check_treatment
from survres.simulator.clocks import DIVIDED, World, build_world, fold, live
from survres.simulator.survival import generator

MOST_CELLS = 20_000_000
_FATES = np.array(["divided", "died", "persists"])


@dataclass(frozen=True, eq=False)
class Forest:
    """Simulated family trees. `simulate_trees` makes it.

    Each array has one entry for each cell born by `duration`, with mothers before daughters.

    Attributes:
        duration: The time that was simulated, in your unit of time.
        lineage: The number of the lineage to which the cell belongs, from 0.
        parent: The index of the cell's mother, or −1 for the first cell of a lineage.
        birth: The time from the simulation's start to the cell's birth, in the same unit.
        end: The time from that start to its division or death. It may lie beyond `duration`,
            and is infinite for a persister.
        fate: `"divided"`, `"died"` or `"persists"`.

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

    def population(self, times: ArrayLike, persisting: bool | None = None) -> NDArray[np.int64]:
        """The number of living cells, with a row for each lineage and a column for each time.

        Args:
            times: Times from 0 to `duration`, in your unit of time.
            persisting: True counts only the persisters, and False only the others. By default
                all cells count.
        """
        asked = NON_NEGATIVE.check_array("times", times).ravel()
        if (asked > self.duration).any():
            raise InputError(f"times must not pass the duration, {self.duration:g}.")
        chosen = slice(None) if persisting is None else (self.fate == "persists") == persisting
        order = np.argsort(asked)
        changes = np.zeros((self.lineage.max() + 1, len(asked) + 1), np.int64)
        for events, change in ((self.birth, 1), (self.end, -1)):
            after = np.searchsorted(asked[order], events[chosen])
            np.add.at(changes, (self.lineage[chosen], after), change)
        return changes.cumsum(axis=1)[:, np.argsort(order)]


@kernel
def _generation(world: World, random: Any, cycles: Floats, times: Floats, age: float) -> Any:
    """Each cell's fate. `cycles` and `times` change from its birth to its end."""
    fates = np.empty(len(times), np.int64)
    for cell in range(len(times)):
        cycle, time = fold(world, cycles[cell], times[cell])
        fates[cell], times[cell] = live(world, random, cycle, time, age)
        cycles[cell] = cycle
    return fates


def simulate_trees(
    treatment: Treatment,
    duration: float,
    lineages: int = 1,
    seed: int | None = None,
    age: float = 0.0,
    phase: float = 0.0,
) -> Forest:
    """Simulate whole family trees for a time, and keep every cell.

    Args:
        treatment: An `Environment`, a `Schedule` or a `Course`.
        duration: How long to simulate, in your unit of time.
        lineages: The number of independent lineages.
        seed: A whole number that makes the result repeatable. By default each call differs.
        age: The first cell's age, in your unit of time.
        phase: The time from the treatment's start to the lineage's, in your unit of time.

    Raises:
        InputError: The trees would hold more than 20 million cells.

    Examples:
        Cells that divide at exactly 24 h double each day:

        >>> import survres as sr
        >>> sr.simulate_trees(sr.Environment(sr.Gamma(24, 0)), 72).population([12, 36, 60])
        array([[1, 2, 4]])
    """
    check_treatment(treatment)
    duration, age = NON_NEGATIVE.check("duration", duration), NON_NEGATIVE.check("age", age)
    lineages, phase = int(COUNT.check("lineages", lineages)), NON_NEGATIVE.check("phase", phase)
    world, random, total = build_world(treatment), generator(seed), 0
    _check_size(lineages)
    lineage, parent, birth = np.arange(lineages), np.full(lineages, -1), np.zeros(lineages)
    cycles, times, generations = np.zeros(lineages), np.full(lineages, phase), []
    while len(birth):
        fates = _generation(world, random, cycles, times, 0.0 if total else age)
        end = cycles * world.bounds[-1] + times - phase
        generations.append((lineage, parent, birth, end, fates))
        mothers = np.repeat(np.flatnonzero((fates == DIVIDED) & (end <= duration)), 2)
        parent, total = total + mothers, total + len(birth)
        _check_size(total + len(mothers))
        lineage, birth = lineage[mothers], end[mothers]
        cycles, times = cycles[mothers], times[mothers]
    lineage, parent, birth, end, fates = map(np.concatenate, zip(*generations, strict=True))
    return Forest(duration, lineage, parent, birth, end, _FATES[fates])


def _check_size(cells: int) -> None:
    if cells > MOST_CELLS:
        raise InputError(
            f"The trees would hold more than {MOST_CELLS:,} cells. "
            "Shorten the duration, or ask for fewer lineages."
        )
