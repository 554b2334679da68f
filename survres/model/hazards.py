"""The one statement of an event's hazard, which the solver, the simulator and the fits all read."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from survres.model.laws import Floats, Law
from survres.model.responses import Response

Responses = Response | Sequence[Response] | None
#: The levels of the only drug, or a function that gives the levels which each response follows.
Levels = ArrayLike | Callable[[Response], ArrayLike]

_CERTAIN = 1e6  # stands for an infinite cumulative hazard, so that a factor of 0 cancels it


@dataclass(frozen=True)
class Hazard:
    """The rate f(t)·g(t)·h(a) of an event at the time t, for a cell whose clock reads a.

    h is the hazard of `law`. The factor f is the product of the `responses`, and the pace g that
    of the `paces`, each at the level that its drug then has. The clock is the integral of g since
    the cell entered its type. Without `paces`, g is 1 and the clock is the cell's age.

    A shortcut asks `is_proportional` or `is_memoryless`, and never infers its right from the law
    and the factor. Both are false for a subclass until it says otherwise, so a new form of hazard
    takes the general route.
    """

    law: Law
    responses: tuple[Response, ...] = ()
    paces: tuple[Response, ...] = ()

    @classmethod
    def of(cls, law: Law, response: Responses, pace: Responses = None) -> "Hazard":
        """The hazard of a law with no response, with one, or with a list of them, and so for paces.

        A constant rate does not depend on the clock, so its paces are responses like any other.
        """
        responses, paces = as_tuple(response), as_tuple(pace)
        return cls(law, responses + paces) if law.is_constant_rate else cls(law, responses, paces)

    @property
    def influences(self) -> tuple[Response, ...]:
        """Every response and every pace."""
        return self.responses + self.paces

    @property
    def is_possible(self) -> bool:
        """Whether the event comes at all, under a factor above 0."""
        return self.law.weight > 0

    @property
    def is_certain(self) -> bool:
        """Whether h is infinite from a fixed age on, so that f only bars or allows the event."""
        return self.law.cv2 == 0 and self.law.weight == 1

    @property
    def is_proportional(self) -> bool:
        """Whether drugs act through f alone, so that a constant f leaves a function of age."""
        return type(self) is Hazard and not self.paces

    @property
    def is_memoryless(self) -> bool:
        """Whether the rate is the same for all cells at one time, whatever their past."""
        return self.is_proportional and self.law.is_constant_rate

    def factor(self, levels: Levels) -> Floats:
        """f at some levels."""
        return _product(self.responses, levels)

    def pace(self, levels: Levels) -> Floats:
        """g at some levels."""
        return _product(self.paces, levels)

    def clock(self, ages: Floats, levels: Levels) -> Floats:
        """a at each age, under levels that hold from each age to the next, and no drug before."""
        if not self.paces:
            return ages
        advances = self.pace(levels) * np.diff(ages)
        return ages[0] * self.pace(0.0) + np.insert(np.cumsum(advances, axis=-1), 0, 0.0, axis=-1)

    def rises(self, ages: Floats, levels: Levels) -> Floats:
        """The hazard summed from each age to the next, under levels that hold for each such step.

        The law's cumulative hazard must be finite at these ages.
        """
        sums = self.law.cumulative_hazard(self.clock(ages, levels))
        return self.factor(levels) * np.maximum(np.diff(sums), 0.0)

    def even_rises(self, oldest: float, steps: int, levels: Levels) -> Floats:
        """`rises` in so many equal steps from age 0, for any law."""
        if self.paces:  # whose law is no fixed age
            return self.rises(np.linspace(0.0, oldest, steps + 1), levels)
        return self.factor(levels) * _even_rises(self.law, oldest, steps)

    def cumulative(self, ages: ArrayLike, levels: Levels, since: ArrayLike = 0.0) -> Floats:
        """The hazard summed from the age `since` to some ages, under levels that never change."""
        if self.paces:
            pace = self.pace(levels)
            since, ages = (pace * np.where(pace > 0, x, 0.0) for x in (since, ages))
        first, last = self.law.cumulative_hazard(since), self.law.cumulative_hazard(ages)
        factor = self.factor(levels)
        with np.errstate(invalid="ignore"):  # a certain event is overdue, or is barred
            total = factor * np.where(first == math.inf, math.inf, last - first)
        return np.where(factor > 0, total, 0.0)


def as_tuple(given: Responses) -> tuple[Response, ...]:
    """What an event's `response` or `pace` holds, be that nothing, one or a list."""
    return () if given is None else (given,) if isinstance(given, Response) else tuple(given)


def _product(responses: tuple[Response, ...], levels: Levels) -> Floats:
    if callable(levels):
        return math.prod((x.factor(levels(x)) for x in responses), start=np.ones(()))
    return math.prod((x.factor(levels) for x in responses), start=np.ones(np.shape(levels)))


@lru_cache(maxsize=64)  # the points of a sweep mostly share their laws
def _even_rises(law: Law, oldest: float, steps: int) -> Floats:
    ages = np.linspace(0.0, oldest, steps + 1)[1:]
    return np.diff(np.nan_to_num(law.cumulative_hazard(ages), posinf=_CERTAIN), prepend=0.0)
