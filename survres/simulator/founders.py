"""The cells from which a simulation starts: one of a given age, or those of a population."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from survres.compiling.jit import inlined
from survres.model.errors import InputError
from survres.model.events import Death, Division, Event, Kill
from survres.model.laws import Floats
from survres.model.models import GROWN, Model, check_untreated, type_number
from survres.model.ranges import COUNT, NON_NEGATIVE
from survres.model.refusals import Question
from survres.model.responses import Linear
from survres.model.schedules import Environment, Treatment, untreated_environment
from survres.simulator.rules import Rulebook

#: A founder has this type, and an age that is uniform from `youngest` to `oldest`. `chance` is the
#: probability of this row or of one before it.
FOUNDER = np.dtype([("type", np.int64), ("youngest", float), ("oldest", float), ("chance", float)])
_NEVER_DRAWN = 1e-17  # of a type's cells: less than the spacing of random numbers


class Start(NamedTuple):
    """Who is there at the time `phase`. Without `cells` it is one cell, of this `age`."""

    age: float
    phase: float
    type: str | None
    cells: float | None
    untreated: Environment | None

    @classmethod
    def checked(
        cls,
        treatment: Treatment | Model,
        age: float,
        phase: float,
        type: str | None,
        cells: float | None = None,
        untreated: Environment | None = None,
    ) -> "Start":
        """The start that a question's arguments describe."""
        if not isinstance(treatment, Model | Treatment):
            raise InputError(
                f"Expected an Environment, a Schedule, a Course or a Model, but got {treatment!r}. "
                "on_off(drug, t_on) makes a Schedule."
            )
        age, phase = NON_NEGATIVE.check("age", age), NON_NEGATIVE.check("phase", phase)
        type_number(treatment, type)
        check_untreated(treatment, untreated)
        if cells is None and untreated is not None:
            raise InputError("untreated says where a population grew. Give its size as cells.")
        if cells is not None and age:
            raise InputError(
                "With cells, the ages are those of a population. Leave out age or cells."
            )
        count = None if cells is None else COUNT.check("cells", cells)
        return cls(age, phase, type, count, untreated)

    @property
    def size(self) -> float:
        return self.cells or 1.0

    def question(self, duration: float) -> Question:
        """What the refusals need to know, for a simulation of this length."""
        return Question(self.phase + duration, self.size if self.type is None else 1.0, self.age)


class Stratum(NamedTuple):
    """The founders of one type: their share of all, and their FOUNDER rows."""

    share: float
    rows: NDArray[Any]


def strata(treatment: Treatment | Model, book: Rulebook, start: Start) -> list[Stratum]:
    """The founders, type by type, as docs/model.md defines a population."""
    if start.cells is None:
        return [Stratum(1.0, of_one_age(type_number(treatment, start.type), start.age))]
    from survres.simulator.stable import Untreated

    untreated = Untreated(_untreated_types(treatment, start.untreated))
    mix: Any = {start.type: 1.0} if start.type is not None else getattr(treatment, "mix", None)
    if mix == GROWN:  # its mutants come on top of these cells
        mix = None
    shares = {type_number(treatment, x): mix[x] for x in mix} if mix else untreated.shares()
    usual, found = set(untreated.reached(0)), []
    for type, share in ((type, share) for type, share in shares.items() if share > 0):
        if all(rule.hazard.is_memoryless for rule in book[type]):
            found.append(Stratum(share, of_one_age(type, 0.0)))
            continue
        root = type if type not in usual and untreated.has_rate(type) else 0
        ages, cells = untreated.cohort(type, untreated.fastest(root)[1])
        found.append(Stratum(share, _of_ages(type, ages, cells / cells.sum())))
    return found


def _untreated_types(
    treatment: Treatment | Model, given: Environment | None
) -> dict[str, Sequence[Event | Kill]]:
    if isinstance(treatment, Model):
        return dict(treatment.types)
    environment = given or untreated_environment(treatment)
    deaths = [Death(environment.death, Linear(environment.dose, 0.0))] if environment.death else []
    return {"cell": [Division(environment.division), *deaths]}


def of_one_age(type: int, age: float) -> NDArray[Any]:
    return np.array([(type, age, age, 1.0)], FOUNDER)


def _of_ages(type: int, edges: Floats, shares: Floats) -> NDArray[Any]:
    rows = np.zeros(len(shares), FOUNDER)
    rows["type"], rows["chance"] = type, shares.cumsum()
    rows["youngest"], rows["oldest"] = edges[:-1], edges[1:]
    return rows[shares > _NEVER_DRAWN]


def pooled(parts: Sequence[Stratum]) -> NDArray[Any]:
    """The FOUNDER rows of all types. The rarest come first, so their chances keep their digits."""
    blocks, before = [], 0.0
    for share, rows in sorted(parts, key=lambda part: part.share):
        blocks.append(block := rows.copy())
        block["chance"] = before + share * rows["chance"]
        before += share
    return np.concatenate(blocks)


@inlined
def draw_founder(founders: Any, random: Any) -> tuple[int, float]:
    """A type and an age, by inversion. What is certain takes no random number."""
    low, high = 0, len(founders) - 1
    drawn = random.random() if high else 0.0
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if founders[middle].chance <= drawn else (low, middle)
    row = founders[low]
    if row.oldest == row.youngest:
        return row.type, row.youngest
    return row.type, row.youngest + (row.oldest - row.youngest) * random.random()
