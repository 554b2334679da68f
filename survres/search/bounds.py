"""The bounds on one parameter of a search, and the scale on which it is scanned."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from survres.model.laws import Floats

# A narrow range is scanned as finely as one of so many factors of e, and one that reaches 0 too.
_LEAST_SPAN = 3.0
_WAYS = 16  # into which `first_crossing` cuts an interval in each round


@dataclass(frozen=True)
class Bounds:
    """A place runs from 0 at `low` to `span` at `high`, evenly in the logarithm if there is one."""

    name: str
    low: float
    high: float
    whole: bool = False

    @property
    def span(self) -> float:
        return max(math.log(self.high / self.low), _LEAST_SPAN) if self.low > 0 else _LEAST_SPAN

    def place(self, values: Any) -> Any:
        if self.low > 0:
            return self.span * np.log(values / self.low) / math.log(self.high / self.low)
        return self.span * (values - self.low) / (self.high - self.low)

    def value(self, places: Any) -> Floats:
        """The values at some places. Those beyond the bounds are put on them."""
        shares = np.asarray(places) / self.span
        if self.low > 0:
            values = self.low * (self.high / self.low) ** shares
        else:
            values = self.low + (self.high - self.low) * shares
        values = np.where(shares >= 1, self.high, np.clip(values, self.low, self.high))
        return np.rint(values) if self.whole else values

    def count(self, step: float) -> int:
        """How many values `spaced` gives, at most."""
        count = math.ceil(self.span / step) + 1
        return min(count, round(self.high - self.low) + 1) if self.whole else count

    def spaced(self, step: float) -> Floats:
        """Values from `low` to `high`, whose places are at most `step` apart."""
        if self.whole and self.count(step) > self.high - self.low:
            return np.arange(self.low, self.high + 1)
        return np.unique(self.value(np.linspace(0, self.span, self.count(step))))

    def moved(self, value: float, steps: Floats) -> Floats:
        """A value, moved by each of some steps. A whole number moves by at least 1."""
        values = np.where(steps == 0, value, self.value(self.place(value) + steps))
        if self.whole:
            values = np.where(values == value, value + np.sign(steps), values)
        return np.clip(values, self.low, self.high)


def first_crossing(
    is_past: Callable[[Floats], Any], starts: Floats, ends: Floats, rounds: int
) -> Floats:
    """For each interval, the first place that is past a limit, to `_WAYS`^-rounds. NaN if none is.

    `is_past` takes places with one more axis than `starts`, which comes first.
    """
    shares = np.linspace(0, 1, _WAYS + 1)[1:].reshape(-1, *[1] * starts.ndim)
    found = np.ones(starts.shape, bool)
    for round_ in range(rounds):
        places = np.concatenate([starts[None], starts + (ends - starts) * shares[:-1], ends[None]])
        past = is_past(places[1:])
        found &= past.any(axis=0) if round_ == 0 else True
        first = np.where(past.any(axis=0), past.argmax(axis=0), _WAYS - 1)[None]
        starts, ends = (np.take_along_axis(places, first + k, 0)[0] for k in (0, 1))
    return np.where(found, ends, math.nan)
