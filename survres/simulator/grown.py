"""The mutants that a population already has, under `mix: grown`.

The first type's population has grown from 1 to N cells as exp(r·t). It has made mutants at the rate
ν for each cell, as a Poisson process, so ν·(N − 1)/r clones are expected. A clone is a lineage
without drugs, and those of its cells that outlive the past are founders of the treatment.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from survres.compiling.jit import inlined, kernel, leaf
from survres.model.drugs import Constant
from survres.model.events import with_laws
from survres.model.instants import Instants
from survres.model.models import GROWN, Model
from survres.model.schedules import Treatment
from survres.simulator.founders import FOUNDER, Start, Stratum, draw_founder, of_one_age, pooled
from survres.simulator.rules import Rulebook, build_rules, rulebook
from survres.simulator.thinning import Cell, Rules, cells_left, child_type, live

#: In place of a type: no clone is left, or the search has paused so that its cost can be checked.
NO_MORE, NOT_YET = -1, -2
_LIVES_AT_ONCE = 10_000
#: A cell of a clone that is yet to be followed, and the time from its birth to the start.
GROWING = np.dtype([("type", np.int64), ("left", float)])
MOST_GROWING = 2**16  # one waits for each division on a line of descent


class Clones(NamedTuple):
    """The `expected` number of clones, the FOUNDER rows of their first cells, and r and N."""

    expected: float
    founders: NDArray[Any]
    rate: float
    cells: float


NO_CLONES = Clones(0.0, np.zeros(0, FOUNDER), 1.0, 1.0)


class Past(NamedTuple):
    """The clones, the same for each type of mutant, and the rules by which they grew."""

    clones: Clones
    by_type: list[Clones]
    book: Rulebook
    rules: Rules


def past_of(treatment: Treatment | Model, start: Start) -> Past | None:
    """What has made the mutants of a start, if it has any."""
    if not isinstance(treatment, Model) or treatment.mix != GROWN:
        return None
    if start.cells is None or start.type is not None:
        return None
    from survres.simulator.stable import Untreated

    rate, mutations = Untreated(treatment.types).mutations()
    cells, total = start.cells, sum(mutations.values())
    if not (expected := total * (cells - 1) / rate):
        return None
    parts = [Stratum(x / total, of_one_age(type, 0.0)) for type, x in mutations.items()]
    untreated = Model(
        {name: with_laws(events) for name, events in treatment.types.items()},
        {name: Constant(0) for name, x in treatment.drugs.items() if not isinstance(x, Instants)},
    )
    by_type = [Clones(expected * x.share, x.rows, rate, cells) for x in parts]
    book = rulebook(untreated)
    clones = Clones(expected, pooled(parts), rate, cells)
    return Past(clones, by_type, book, build_rules(untreated, book))


@inlined
def _clone_age(clones: Clones, arrived: float) -> float:
    """The time before the start within which so many clones are expected to have arisen."""
    size = 1 + (clones.cells - 1) * (clones.expected - arrived) / clones.expected
    return math.log(clones.cells / size) / clones.rate


@leaf
def next_mutant(
    past: Rules, random: Any, clones: Clones, growing: Any, count: int, arrived: float
) -> tuple[int, float, int, float, int]:
    """Grow a population's clones, the youngest first, only until one more cell reaches the start.

    `count` cells wait in `growing`, and `arrived` is the place in a Poisson process of rate 1. Both
    begin at 0. Returns that cell's type and age, the new values of those two, and the lives spent.
    """
    for lives in range(1, _LIVES_AT_ONCE):
        if count == 0:
            arrived += random.standard_exponential()
            if arrived >= clones.expected:
                return NO_MORE, 0.0, count, arrived, lives
            growing[0].type = draw_founder(clones.founders, random)[0]
            growing[0].left, count = _clone_age(clones, arrived), 1
        type, left, count = growing[count - 1].type, growing[count - 1].left, count - 1
        fate, life, event = live(past, random, Cell(type, 0.0, 0.0, 0.0, False))
        if life >= left:
            return type, left, count, arrived, lives
        if count + 2 > len(growing):
            raise MemoryError("A clone of mutants has too many generations to simulate.")
        for place in range(cells_left(fate)):
            growing[count].type = child_type(past, random, event, place == 1)
            growing[count].left, count = left - life, count + 1
    return NOT_YET, 0.0, count, arrived, _LIVES_AT_ONCE


@kernel
def all_mutants(past: Rules, random: Any, clones: Clones, populations: int, most: int) -> Any:
    """The population, type and age of each mutant at the start, and whether that is all of them.

    It gives up after `most` lives.
    """
    numbers, types, ages = np.empty(most, np.int64), np.empty(most, np.int64), np.empty(most)
    growing, found, spent = np.empty(MOST_GROWING, GROWING), 0, 0
    done, count, arrived = 0, 0, 0.0
    while done < populations and spent < most:
        type, age, count, arrived, lives = next_mutant(
            past, random, clones, growing, count, arrived
        )
        spent += lives
        if type == NO_MORE:
            done, arrived, spent = done + 1, 0.0, spent - 1
        elif type != NOT_YET:
            numbers[found], types[found], ages[found], found = done, type, age, found + 1
    return numbers[:found], types[:found], ages[:found], done == populations
