"""The level of a drug that is given in doses, absorbed and washed out."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from survres.model.errors import InputError
from survres.model.laws import Floats
from survres.model.levels import Drug
from survres.model.ranges import NON_NEGATIVE, POSITIVE, Range
from survres.model.responses import TRACE

MOST_DOSES = 10_000  # a dose every six hours for almost seven years
DOSE_COUNT = Range(f"a whole number from 0 to {MOST_DOSES:,}", high=MOST_DOSES, whole=True)


@dataclass(frozen=True)
class Doses(Drug):
    r"""Doses at even intervals, which add up and wash out.

    At the time u after it, a dose adds $A\,e^{-k_e u}$ to the level, or with absorption

    $$A\,\frac{k_a}{k_a - k_e}\,(e^{-k_e u} - e^{-k_a u})$$

    Each rate k is log 2 over its half-life.

    Args:
        amount: The level A that one dose adds, in your unit of concentration. A list gives each
            dose its own amount, as for a loading dose or a missed one, and sets `count`.
        every: The time between doses, in your unit of time.
        half_life: The time in which the level halves, in the same unit.
        absorption_half_life: The time in which half of a dose is absorbed, in the same unit. By
            default a dose acts at once.
        count: The number of doses. By default they have always been given, and always will be.
        start: The time of a dose, which is the first if there is a `count`.

    Examples:
        >>> import survres as sr
        >>> sr.Doses(amount=[8, 4], every=12, half_life=6).level_at([0, 6, 12, 18]).round(9)
        array([8., 4., 6., 3.])
    """

    amount: float | Sequence[float]
    every: float
    half_life: float
    absorption_half_life: float | None = None
    count: int | None = None
    start: float = 0.0

    _has_known_shape = True

    def __post_init__(self) -> None:
        self._set(every=POSITIVE, half_life=POSITIVE)
        if self.absorption_half_life is not None:
            self._set(absorption_half_life=NON_NEGATIVE)
        if self.count is not None:
            self._set(count=DOSE_COUNT)
        if not isinstance(self.amount, list | tuple | range) and not getattr(
            self.amount, "ndim", 0
        ):
            self._set(amount=NON_NEGATIVE)
            return
        listed = len(self._set_list("amount", MOST_DOSES))
        if self.count not in (None, listed):
            raise InputError(
                f"count is {self.count}, but amount lists {listed} doses. Leave count out."
            )
        object.__setattr__(self, "count", listed)

    @property
    def period(self) -> float | None:
        return self.every if self.count is None else None

    @property
    def final_level(self) -> float:
        return TRACE if self.count and np.any(self.amount) else 0.0

    @property
    def half_lives(self) -> tuple[float, ...]:
        return tuple(time for time in (self.half_life, self.absorption_half_life) if time)

    def _absorbed(self, since: Any) -> Any:
        """The level that a dose of 1 has become. This form holds for equal half-lives too."""
        from scipy.special import exprel

        rates = [math.log(2) / self.half_life, math.log(2) / (self.absorption_half_life or 1.0)]
        gap = max(rates) - min(rates)
        return rates[1] * since * np.exp(-min(rates) * since) * exprel(-gap * since)

    @cached_property
    def _stores(self) -> Floats:
        """For each dose, the level just after it, and the amount that then waits to be absorbed."""
        cleared = -math.expm1(-math.log(2) * self.every / self.half_life)
        taken_up, arrives = 1.0, 0.0
        if self.absorption_half_life:
            taken_up = -math.expm1(-math.log(2) * self.every / self.absorption_half_life)
            arrives = float(self._absorbed(self.every))
        at_once = 0.0 if self.absorption_half_life else 1.0
        if self.count is None:
            steady = np.asarray(self.amount) / taken_up
            return np.array([[steady * (at_once + arrives) / cleared, steady * (1 - at_once)]])
        stores = [(0.0, 0.0)]
        kept = 0.5 ** (self.every / self.half_life)
        for amount in np.broadcast_to(self.amount, self.count).tolist():
            level, waiting = stores[-1]
            level = level * kept + waiting * arrives + amount * at_once
            stores.append((level, waiting * (1 - taken_up) + amount * (1 - at_once)))
        return np.array(stores[1:] or stores)

    @cached_property
    def _traces(self) -> Floats:
        """The least level after each dose, which is above 0 once any drug has been given."""
        return np.where(np.logical_or.accumulate(self._stores.any(axis=1)), TRACE, 0.0)

    def _level(self, since: Floats) -> Floats:
        dose = np.searchsorted(self._edges[2:-1], since, "right")
        after = np.maximum(since - dose * self.every, 0.0)
        level = self._stores[dose, 0] * np.exp2(-after / self.half_life)
        if self.absorption_half_life:
            level = level + self._stores[dose, 1] * self._absorbed(after)
        return np.where(since < 0, 0.0, np.maximum(level, self._traces[dose]))

    def _breaks(self) -> Floats:
        return np.arange(1 if self.count is None else self.count, dtype=float) * self.every
