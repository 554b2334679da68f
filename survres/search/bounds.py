"""The bounds on one parameter of a search, and the scale on which it is scanned."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from survres.datasets.dimensions import is_draw
from survres.model.errors import InputError
from survres.model.laws import Floats
from survres.model.parameters import QUESTIONS, Parameter
from survres.model.ranges import FINITE, Range
from survres.specs.axes import axis_values, checked_setting, is_axis

# A narrow range is scanned as finely as one of so many factors of e, and one that reaches 0 too.
_LEAST_SPAN = 3.0
_TOUCHING = 1e-6  # of a parameter's range, or of a window's length
_SHORTEST = 0.01  # of the upper bound: where equal ratios start if the lower one is 0
#: Numbers within this ratio differ only by rounding.
SLACK = 1 + 1e-9
_WAYS = 16  # into which `first_crossing` cuts an interval in each round


def checked_ends(name: str, ends: Sequence[float], valid: Range) -> tuple[float, float]:
    """A parameter's bounds, if both are valid values and they are in order."""
    low, high = (valid.check(f"A bound on {name}", end) for end in ends)
    if low > high:
        raise InputError(f"The bounds on {name} are {low:g} and {high:g}. Swap them.")
    return low, high


def values_in(name: str, setting: Any) -> list[float]:
    """Those of a parameter's unchecked number, list or range, in order. A draw has none."""
    if setting is None or is_draw(setting):
        return []
    parameter = QUESTIONS.get(name) or Parameter(name, FINITE, "required")
    checked = checked_setting(name, setting, parameter)
    return axis_values(name, checked, parameter).tolist() if is_axis(checked) else [checked]


@dataclass(frozen=True)
class Bounds:
    """A place runs from 0 at `low` to `span` at `high`, evenly in the logarithm if there is one.

    A parameter that is `whole` takes only whole numbers, or if there are any only those `listed`,
    at which a count that follows from it is whole.
    """

    name: str
    low: float
    high: float
    whole: bool = False
    listed: tuple[float, ...] = ()

    def _choices(self) -> Floats:
        listed = np.array(self.listed)
        return listed[(listed >= self.low) & (listed <= self.high)]

    def snapped(self, values: Any) -> Floats:
        """The nearest values that the parameter can take."""
        if not self.listed:
            return np.rint(values) if self.whole else values
        choices = self._choices()
        nearest = choices[np.searchsorted((choices[1:] + choices[:-1]) / 2, values)]
        return np.where(np.isnan(values), math.nan, nearest)

    @property
    def span(self) -> float:
        return max(math.log(self.high / self.low), _LEAST_SPAN) if self.low > 0 else _LEAST_SPAN

    @property
    def line_start(self) -> float:
        """The least value on a line of periods that grow in proportion."""
        return self.low if self.low > 0 else _SHORTEST * self.high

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
        return self.snapped(values)

    def number_of_values(self) -> float:
        """How many the parameter can take, which is infinite unless it is `whole`."""
        if self.listed:
            return len(self._choices())
        return round(self.high - self.low) + 1 if self.whole else math.inf

    def count(self, step: float) -> int:
        """How many values `spaced` gives, at most."""
        return int(min(math.ceil(self.span / step) + 1, self.number_of_values()))

    def spaced(self, step: float) -> Floats:
        """Values from `low` to `high`, whose places are at most `step` apart."""
        if self.count(step) == self.number_of_values():
            return self._choices() if self.listed else np.arange(self.low, self.high + 1)
        return np.unique(self.value(np.linspace(0, self.span, self.count(step))))

    def moved(self, value: float, steps: Floats) -> Floats:
        """A value, moved by each of some steps. A whole number moves at least to the next."""
        values = np.where(steps == 0, value, self.value(self.place(value) + steps))
        if self.whole:
            beside = value + np.sign(steps)
            if self.listed:
                places = np.searchsorted(choices := self._choices(), value) + np.sign(steps)
                beside = choices.take(places.astype(int), mode="clip")
            values = np.where(values == value, beside, values)
        return np.clip(values, self.low, self.high)

    def touched_by(self, value: float) -> list[str]:
        """The bounds at which a value lies, in words."""
        return [
            f"the {side} {self.name}"
            for side, end in (("least", self.low), ("greatest", self.high))
            if abs(self.place(value) - self.place(end)) <= _TOUCHING * self.span
        ]


class Window(Bounds):
    """One of the paper's windows, which may be held at one length.

    A step is a change in the logarithm however narrow the bounds are, so that both windows grow by
    the same ratios. A lower bound of 0 adds that one length to the scan.
    """

    @property
    def line_start(self) -> float:
        return self.low  # the on window is never 0, and so ends the line

    def count(self, step: float) -> int:
        start = self.low or _SHORTEST * self.high
        if self.high <= start * SLACK:
            return 1
        return math.ceil(math.log(self.high / start) / step) + 1 + (self.low == 0)

    def spaced(self, step: float) -> Floats:
        if (count := self.count(step)) == 1:
            return np.array([float(self.low)])
        if self.low == 0:
            return np.append(0.0, np.geomspace(_SHORTEST * self.high, self.high, count - 1))
        return np.geomspace(self.low, self.high, count)

    def moved(self, value: float, steps: Floats) -> Floats:
        return np.clip(value * np.exp(steps), self.low, self.high)

    def touched_by(self, value: float) -> list[str]:
        return [
            f"the {side} {self.name}"
            for side, end in (("shortest", self.low), ("longest", self.high))
            if self.low < self.high and end > 0 and math.isclose(value, end, rel_tol=_TOUCHING)
        ]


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
