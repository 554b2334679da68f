"""What can happen to a cell: it divides, dies, or switches to another type."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

from survres.model.errors import InputError
from survres.model.hazards import Hazard, Responses
from survres.model.laws import Law
from survres.model.names import ByName, check_mapping, check_name
from survres.model.ranges import PROBABILITY
from survres.model.responses import Response

_ROUNDING = 1e-12  # by which probabilities that add up to 1 on paper may miss it


class Event:
    """One of the events that compete for a cell. Its hazard is its law's, times its responses."""

    law: Law
    response: Responses
    #: The number of cells that the event leaves. Of fixed ages that tie, the most cells win.
    cells: ClassVar[int]

    @cached_property
    def hazard(self) -> Hazard:
        return Hazard.of(self.law, self.response)

    @property
    def responses(self) -> tuple[Response, ...]:
        """The responses whose product multiplies the hazard. There may be none."""
        return self.hazard.responses

    def offspring(self, mother: str) -> dict[str, float]:
        """The probability of each type, for each cell that the event leaves.

        Args:
            mother: The type of the cell to which the event happens.
        """
        return {}

    def _check(self) -> None:
        if not isinstance(self.law, Law):
            raise InputError(
                "law must be a law such as Gamma(mean, cv2) or Exponential(rate), "
                f"but got {self.law!r}."
            )
        if isinstance(self.response, list):
            object.__setattr__(self, "response", tuple(self.response))
        listed = self.response if isinstance(self.response, tuple) else [self.response]
        if self.response is not None and not all(isinstance(x, Response) for x in listed):
            raise InputError(
                f"response must be a Hill, a Linear or a list of them, but got {self.response!r}."
            )


@dataclass(frozen=True)
class Division(Event):
    """The cell becomes two cells of age 0.

    Args:
        law: The law of the age at division.
        to: The daughters' type. By default it is the mother's.
        mutation: For each other type, the probability that a daughter is of that type instead.
            The two daughters mutate independently.
        response: A `Hill` or a `Linear` response, or a list of them, which multiply the hazard.

    Examples:
        >>> import survres as sr
        >>> division = sr.Division(sr.Gamma(24, 0.05), mutation={"resistant": 0.001})
        >>> division.offspring("sensitive")
        {'sensitive': 0.999, 'resistant': 0.001}
    """

    law: Law
    to: str | None = None
    mutation: Mapping[str, float] | None = None
    response: Responses = None

    cells = 2

    def __post_init__(self) -> None:
        self._check()
        if self.to is not None:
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

    def offspring(self, mother: str) -> dict[str, float]:
        mutation = self.mutation or {}
        unchanged = 1 - math.fsum(mutation.values())
        shares = {self.to or mother: unchanged if unchanged > _ROUNDING / 1000 else 0.0}
        for name, chance in mutation.items():
            shares[name] = shares.get(name, 0.0) + chance
        return {name: share for name, share in shares.items() if share > 0}


@dataclass(frozen=True)
class Death(Event):
    """The cell dies. A type may have several deaths, such as a background rate and a drug's.

    Args:
        law: The law of the age at death.
        response: A `Hill` or a `Linear` response, or a list of them, which multiply the hazard.

    Examples:
        This death needs the drug, and has half of its law's hazard at a level of 2:

        >>> import survres as sr
        >>> death = sr.Death(sr.Gamma(22, 0.03), response=sr.Hill(e0=0, emax=1, ec50=2))
        >>> death.response.factor([0, 2])
        array([0. , 0.5])
    """

    law: Law
    response: Responses = None

    cells = 0

    def __post_init__(self) -> None:
        self._check()


@dataclass(frozen=True)
class Switch(Event):
    """The cell becomes one cell of another type, and its age starts again from 0.

    Args:
        law: The law of the age at the switch.
        to: The new type.
        response: A `Hill` or a `Linear` response, or a list of them, which multiply the hazard.

    Examples:
        >>> import survres as sr
        >>> sr.Switch(sr.Exponential(rate=0.002), to="dormant").offspring("active")
        {'dormant': 1.0}
    """

    law: Law
    to: str
    response: Responses = None

    cells = 1

    def __post_init__(self) -> None:
        self._check()
        check_name("to", self.to)

    def offspring(self, mother: str) -> dict[str, float]:
        return {self.to: 1.0}


def without_mutation(event: Event) -> Event:
    """The same event, whose cells never mutate."""
    return replace(event, mutation=None) if isinstance(event, Division) else event
