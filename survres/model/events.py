"""What can happen to a cell: it divides, dies, switches to another type, or is killed."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

from survres.model.errors import InputError
from survres.model.hazards import Hazard, Responses
from survres.model.laws import Law
from survres.model.names import ByName, check_mapping, check_name, checked_shares
from survres.model.ranges import PROBABILITY
from survres.model.responses import Response

_ROUNDING = 1e-12  # by which probabilities that add up to 1 on paper may miss it
_CHANCE = replace(PROBABILITY, text="a number from 0 to 1, such as 0.8 if 80% of the cells die")


class Event:
    """One of the events that compete for a cell. Its hazard is its law's, under the drugs."""

    law: Law
    response: Responses
    pace: Responses
    #: The number of cells that the event leaves. Of fixed ages that tie, the most cells win.
    cells: ClassVar[int]

    @cached_property
    def hazard(self) -> Hazard:
        return Hazard.of(self.law, self.response, self.pace)

    @property
    def responses(self) -> tuple[Response, ...]:
        """The responses whose product multiplies the hazard. There may be none."""
        return self.hazard.responses

    def offspring(self, mother: str) -> dict[str, float]:
        """The probability of each type, for a cell taken at random from those the event leaves.

        Args:
            mother: The type of the cell to which the event happens.
        """
        cells = self.offspring_by_cell(mother)
        if all(shares == cells[0] for shares in cells):
            return cells[0] if cells else {}
        names = dict.fromkeys(name for shares in cells for name in shares)
        return {name: sum(x.get(name, 0.0) for x in cells) / len(cells) for name in names}

    def offspring_by_cell(self, mother: str) -> tuple[dict[str, float], ...]:
        """For each cell that the event leaves, the probability of each type. They are independent.

        Args:
            mother: The type of the cell to which the event happens.
        """
        return ()

    @property
    def destinations(self) -> tuple[str, ...]:
        """The types that `to` names."""
        to = getattr(self, "to", None)
        return (to,) if isinstance(to, str) else tuple(to or ())

    def _check(self) -> None:
        if not isinstance(self.law, Law):
            raise InputError(
                "law must be a law such as Gamma(mean, cv2) or Exponential(rate), "
                f"but got {self.law!r}."
            )
        for name in ("response", "pace"):
            given = getattr(self, name)
            listed = tuple(given) if isinstance(given, list | tuple) else (given,)
            if given is not None and not all(isinstance(x, Response) for x in listed):
                raise InputError(
                    f"{name} must be a Hill, a Linear or a list of them, but got {given!r}."
                )
            if isinstance(given, list):
                object.__setattr__(self, name, listed)
        if self.pace and self.law.cv2 == 0:
            raise InputError(
                "pace cannot act on a fixed age (cv2: 0). Give the law a small cv2, such as 0.001."
            )


@dataclass(frozen=True)
class Division(Event):
    """The cell becomes two cells of age 0.

    Args:
        law: The law of the age at division.
        to: The daughters' type. By default it is the mother's. A list of two types makes the
            division asymmetric, with one daughter of each.
        mutation: For each other type, the probability that a daughter is of that type instead.
            The two daughters mutate independently.
        response: A `Hill` or a `Linear` response, or a list of them, which multiply the hazard.
        pace: The same, but they multiply the speed of this event's clock, which is otherwise the
            cell's age. A pace of 0 stops the clock.

    Examples:
        >>> import survres as sr
        >>> division = sr.Division(sr.Gamma(24, 0.05), mutation={"resistant": 0.001})
        >>> division.offspring("sensitive")
        {'sensitive': 0.999, 'resistant': 0.001}
    """

    law: Law
    to: str | Sequence[str] | None = None
    mutation: Mapping[str, float] | None = None
    response: Responses = None
    pace: Responses = None

    cells = 2

    def __post_init__(self) -> None:
        self._check()
        if isinstance(self.to, list | tuple):
            if len(self.to) != 2:
                raise InputError(
                    f"to lists {len(self.to)} types, but a division leaves two daughters. Give "
                    "one type for each, or a single name for both."
                )
            object.__setattr__(self, "to", tuple(check_name("to", name) for name in self.to))
        elif isinstance(self.to, Mapping):
            raise InputError(
                "to of a division is one type, or a list of two. For daughters whose types are "
                "left to chance, give mutation, as in mutation: {other: 0.3}."
            )
        elif self.to is not None:
            check_name("to", self.to)
        if self.mutation is None:
            return
        given = check_mapping("mutation", self.mutation, "{'resistant': 1e-6}")
        chances = {name: PROBABILITY.check(f"mutation.{name}", x) for name, x in given.items()}
        if (total := math.fsum(chances.values())) > 1 + _ROUNDING:
            raise InputError(
                f"The probabilities in mutation add up to {total:.12g}, which is above 1. "
                "Lower them: each is the chance that one daughter is of that type."
            )
        object.__setattr__(self, "mutation", ByName(chances))

    def offspring_by_cell(self, mother: str) -> tuple[dict[str, float], ...]:
        daughters = [self._mutated(type) for type in self.destinations or (mother,)]
        return daughters[0], daughters[-1]

    def _mutated(self, type: str) -> dict[str, float]:
        mutation = self.mutation or {}
        unchanged = 1 - math.fsum(mutation.values())
        shares = {type: unchanged if unchanged > _ROUNDING / 1000 else 0.0}
        for name, chance in mutation.items():
            shares[name] = shares.get(name, 0.0) + chance
        return {name: share for name, share in shares.items() if share > 0}


@dataclass(frozen=True)
class Death(Event):
    """The cell dies. A type may have several deaths, such as a background rate and a drug's.

    Args:
        law: The law of the age at death.
        response: A `Hill` or a `Linear` response, or a list of them, which multiply the hazard.
        pace: The same, but they multiply the speed of this event's clock, which is otherwise the
            cell's age. A pace of 0 stops the clock.

    Examples:
        This death needs the drug, and has half of its law's hazard at a level of 2:

        >>> import survres as sr
        >>> death = sr.Death(sr.Gamma(22, 0.03), response=sr.Hill(e0=0, emax=1, ec50=2))
        >>> death.response.factor([0, 2])
        array([0. , 0.5])
    """

    law: Law
    response: Responses = None
    pace: Responses = None

    cells = 0

    def __post_init__(self) -> None:
        self._check()


@dataclass(frozen=True)
class Switch(Event):
    """The cell becomes one cell of another type, and its age starts again from 0.

    Args:
        law: The law of the age at the switch.
        to: The new type, or the chance of each of several. Those add up to 1.
        response: A `Hill` or a `Linear` response, or a list of them, which multiply the hazard.
        pace: The same, but they multiply the speed of this event's clock, which is otherwise the
            cell's age. A pace of 0 stops the clock.

    Examples:
        >>> import survres as sr
        >>> sr.Switch(sr.Exponential(rate=0.002), to="dormant").offspring("active")
        {'dormant': 1.0}
    """

    law: Law
    to: str | Mapping[str, float]
    response: Responses = None
    pace: Responses = None

    cells = 1

    def __post_init__(self) -> None:
        self._check()
        if isinstance(self.to, Mapping):
            given = check_mapping("to", self.to, "{'repaired': 0.3, 'arrested': 0.7}")
            object.__setattr__(self, "to", checked_shares("to", given))
        elif isinstance(self.to, list | tuple):
            raise InputError(
                "to of a switch is one type, or the chance of each of several, as in "
                "{repaired: 0.3, arrested: 0.7}. Only a division takes a list."
            )
        else:
            check_name("to", self.to)

    def offspring_by_cell(self, mother: str) -> tuple[dict[str, float], ...]:
        shares = {self.to: 1.0} if isinstance(self.to, str) else self.to
        return ({name: share for name, share in shares.items() if share > 0},)


@dataclass(frozen=True)
class Kill:
    """At each of some instants, every cell of the type dies with a chance, independently.

    It stands for a fraction of radiotherapy, for surgery or for passaging. A question about exactly
    such an instant comes before the kill.

    Args:
        chance: The probability that a cell dies at one instant.
        when: The name of the `Instants` among the model's drugs. A model with only one needs none.

    Examples:
        Each of three fractions kills half of the cells:

        >>> import survres as sr
        >>> model = sr.Model(
        ...     types={"cell": [sr.Kill(0.5, when="beam")]},
        ...     drugs={"beam": sr.Instants(every=24, count=3)},
        ... )
        >>> round(sr.solve(model).p_surv, 6)
        0.125
    """

    chance: float
    when: str | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "chance", _CHANCE.check("chance", self.chance))
        if self.when is not None:
            check_name("when", self.when)


def with_laws(events: Iterable[Event | Kill]) -> list[Event]:
    """The events that have a law, which are all but the kills."""
    return [event for event in events if isinstance(event, Event)]


def kills_among(events: Iterable[Event | Kill]) -> list[Kill]:
    """The kills whose chance is above 0."""
    return [event for event in events if isinstance(event, Kill) and event.chance > 0]


def without_mutation(event: Event) -> Event:
    """The same event, whose cells never mutate."""
    return replace(event, mutation=None) if isinstance(event, Division) else event
