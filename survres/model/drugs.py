"""A drug's level over time."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from survres.model.errors import InputError
from survres.model.laws import Floats
from survres.model.ranges import FINITE, NON_NEGATIVE, POSITIVE, Range
from survres.model.responses import TRACE

MOST_DOSES = 10_000  # a dose every six hours for almost seven years
MOST_ROWS = 20_000  # a level every half hour for more than a year
_COUNT = Range(f"a whole number from 0 to {MOST_DOSES:,}", high=MOST_DOSES, whole=True)


class Drug(ABC):
    """A level, in your unit of concentration, at every time. At a jump it has the later value.

    Attributes:
        start: The time by which the whole course of the level is shifted.
    """

    start: float

    def level_at(self, time: ArrayLike) -> Floats:
        """The level at a time on the drugs' clock.

        Args:
            time: One time or an array of them, in your unit of time.
        """
        since = np.asarray(time, dtype=float) - self.start
        return self._level(since if self.period is None else np.mod(since, self.period))[()]

    def breaks_between(self, first: float, last: float) -> Floats:
        """The times in a closed interval at which the level may jump or kink, in order.

        Args:
            first: The interval's start, in your unit of time.
            last: Its end, in the same unit.
        """
        times = self.start + self._breaks()
        if self.period is not None:
            low, high = ((time - self.start) // self.period for time in (first, last))
            times = (np.arange(low, high + 1)[:, None] * self.period + times).ravel()
        return np.unique(times[(times >= first) & (times <= last)])

    @property
    def period(self) -> float | None:
        """The time after which the level repeats, if it has always done so and always will."""
        return None

    @property
    def last_break(self) -> float:
        """For a level that does not repeat, the time after which it only holds or washes out."""
        return self.start + float(self._breaks().max(initial=-math.inf))

    @property
    def final_level(self) -> float:
        """For a level that does not repeat, the one that is left in the end."""
        return 0.0

    @abstractmethod
    def _level(self, since: Floats) -> Floats:
        """The level at times since `start`, which lie in the first period if there is one."""

    @abstractmethod
    def _breaks(self) -> Floats:
        """The jumps and kinks since `start`: all of them, or those of the first period."""

    def _set(self, **ranges: Range) -> None:
        for name, valid in {"start": FINITE, **ranges}.items():
            number = valid.check(name, getattr(self, name))
            object.__setattr__(self, name, int(number) if valid.whole else number)

    def _set_list(self, name: str, most: int) -> tuple[float, ...]:
        given = getattr(self, name)
        given = given.tolist() if hasattr(given, "tolist") else given
        if isinstance(given, str) or not isinstance(given, Sequence):
            raise InputError(f"{name} must be a list of numbers, but got {given!r}.")
        if len(given) > most:
            raise InputError(
                f"{name} has {len(given):,} values, and the limit is {most:,}. Give fewer."
            )
        numbers = tuple(NON_NEGATIVE.check(f"{name}[{k}]", x) for k, x in enumerate(given))
        object.__setattr__(self, name, numbers)
        return numbers


def _check_repeat(repeat: object) -> None:
    if not isinstance(repeat, bool | np.bool_):
        raise InputError(f"repeat must be true or false, but got {repeat!r}.")


@dataclass(frozen=True)
class Constant(Drug):
    """A level that never changes.

    Args:
        level: The level, in your unit of concentration.
        start: A shift in time, which changes nothing here. For a level that begins at some
            time, use a `LevelTable`.

    Examples:
        >>> import survres as sr
        >>> sr.Constant(level=5).level_at([0, 100])
        array([5., 5.])
    """

    level: float
    start: float = 0.0

    def __post_init__(self) -> None:
        self._set(level=NON_NEGATIVE)

    @property
    def final_level(self) -> float:
        return self.level

    def _level(self, since: Floats) -> Floats:
        return np.full(since.shape, self.level)

    def _breaks(self) -> Floats:
        return np.zeros(0)


@dataclass(frozen=True)
class Pulses(Drug):
    """A drug that is switched on and off, starting with the drug.

    Args:
        t_on: The length of each pulse, in your unit of time.
        t_off: The length of each pause, in the same unit. By default it is `t_on`.
        level: The level during a pulse, in your unit of concentration.
        count: The number of pulses. By default they have always run, and always will.
        start: The time at which a pulse begins, which is the first if there is a `count`.

    Examples:
        >>> import survres as sr
        >>> sr.Pulses(t_on=24, t_off=48, level=3, count=2).level_at([0, 24, 72, 144])
        array([3., 0., 3., 0.])
    """

    t_on: float
    t_off: float = None  # type: ignore[assignment]
    level: float = 1.0
    count: int | None = None
    start: float = 0.0

    def __post_init__(self) -> None:
        if self.t_off is None:
            object.__setattr__(self, "t_off", self.t_on)
        self._set(t_on=NON_NEGATIVE, t_off=NON_NEGATIVE, level=NON_NEGATIVE)
        if self.count is not None:
            self._set(count=_COUNT)
        if self.t_on + self.t_off == 0:
            raise InputError("t_on and t_off are both 0. Give at least one a value above 0.")

    @property
    def period(self) -> float | None:
        return self.t_on + self.t_off if self.count is None else None

    def _level(self, since: Floats) -> Floats:
        passed, within = np.divmod(since, self.t_on + self.t_off)
        given = True if self.count is None else (passed >= 0) & (passed < self.count)
        return np.where(given & (within < self.t_on), self.level, 0.0)

    def _breaks(self) -> Floats:
        starts = np.arange(1 if self.count is None else self.count) * (self.t_on + self.t_off)
        return np.concatenate([starts, starts + self.t_on])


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

    def __post_init__(self) -> None:
        self._set(every=POSITIVE, half_life=POSITIVE)
        if self.absorption_half_life is not None:
            self._set(absorption_half_life=NON_NEGATIVE)
        if self.count is not None:
            self._set(count=_COUNT)
        if not isinstance(self.amount, list | tuple) and np.ndim(self.amount) == 0:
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

    def _level(self, since: Floats) -> Floats:
        dose = np.clip(since // self.every, 0, len(self._stores) - 1).astype(int)
        after = np.maximum(since - dose * self.every, 0.0)
        level = self._stores[dose, 0] * np.exp2(-after / self.half_life)
        if self.absorption_half_life:
            level = level + self._stores[dose, 1] * self._absorbed(after)
        dosed = np.logical_or.accumulate(self._stores.any(axis=1))
        return np.where(since < 0, 0.0, np.maximum(level, TRACE * dosed[dose]))

    def _breaks(self) -> Floats:
        return np.arange(1 if self.count is None else self.count) * self.every


@dataclass(frozen=True)
class LevelTable(Drug):
    """Levels at given times, joined by straight lines. The first and the last hold outside them.

    Args:
        times: The times, in your unit of time, from 0 up and in order. One that is given twice
            makes a jump.
        levels: The level at each time, in your unit of concentration.
        repeat: Whether the table has always repeated and always will. Its last time is then
            the period.
        start: The time on the drugs' clock at which the table's own time is 0.

    Examples:
        >>> import survres as sr
        >>> sr.LevelTable(times=[0, 2, 8, 8], levels=[0, 4, 4, 1]).level_at([1, 5, 8, 100])
        array([2., 4., 1., 1.])
    """

    times: Sequence[float]
    levels: Sequence[float]
    repeat: bool = False
    start: float = 0.0

    def __post_init__(self) -> None:
        self._set()
        _check_repeat(self.repeat)
        times, levels = self._set_list("times", MOST_ROWS), self._set_list("levels", MOST_ROWS)
        if len(times) != len(levels) or not times:
            raise InputError(
                f"times has {len(times)} values and levels has {len(levels)}. "
                "Give one level for each time, and at least one of each."
            )
        for row in range(1, len(times)):
            if times[row] < times[row - 1]:
                raise InputError(
                    f"times is out of order: times[{row}] is {times[row]:g}, after "
                    f"{times[row - 1]:g}. Sort the rows by time."
                )
        if self.repeat and times[-1] == 0:
            raise InputError("With repeat, the last time is the period. Give one above 0.")

    @property
    def period(self) -> float | None:
        return self.times[-1] if self.repeat else None

    @property
    def final_level(self) -> float:
        return self.levels[-1]

    @cached_property
    def _columns(self) -> Floats:
        return np.array([self.times, self.levels])

    def _level(self, since: Floats) -> Floats:
        times, levels = self._columns
        later = np.searchsorted(times, since, "right")
        left, right = np.maximum(later - 1, 0), np.minimum(later, len(times) - 1)
        length = np.where(left < right, times[right] - times[left], math.inf)
        # Measured from the lower end, so that a level near 0 keeps its digits.
        low = np.where(levels[left] <= levels[right], left, right)
        rise = np.abs(levels[right] - levels[left])
        return np.asarray(levels[low] + rise * np.abs(since - times[low]) / length, dtype=float)

    def _breaks(self) -> Floats:
        return np.append(self._columns[0], [0.0] * bool(self.repeat))


@dataclass(frozen=True)
class Curve(Drug):
    """A level from any Python function of time, such as the solution of a pharmacokinetic model.

    Args:
        function: It takes one time, from 0 to `until`, and returns the level then.
        until: The last time that the function covers, in your unit of time. Afterwards the last
            level holds.
        breaks: The times of the function's jumps and kinks, in the same unit. Also list the start
            and the end of any spike that is shorter than a thousandth of the time between breaks,
            since it could be missed.
        repeat: Whether the curve has always repeated and always will, with the period `until`.
        start: The time on the drugs' clock at which the function's own time is 0.

    Examples:
        >>> import survres as sr
        >>> sr.Curve(lambda time: time * (10 - time), until=10).level_at([1, 5, 20])
        array([ 9., 25.,  0.])
    """

    function: Callable[[float], float]
    until: float
    breaks: Sequence[float] = ()
    repeat: bool = False
    start: float = 0.0

    def __post_init__(self) -> None:
        self._set(until=POSITIVE)
        _check_repeat(self.repeat)
        if not callable(self.function):
            raise InputError(f"function must be a function of time, but got {self.function!r}.")
        self._set_list("breaks", MOST_ROWS)

    @property
    def period(self) -> float | None:
        return self.until if self.repeat else None

    @cached_property
    def final_level(self) -> float:
        return self._call(self.until)

    def _call(self, time: float) -> float:
        level: Any = self.function(time)
        level = level.item() if getattr(level, "size", None) == 1 else level
        if isinstance(level, float) and 0 <= level < math.inf:  # most calls end here
            return level
        try:
            return NON_NEGATIVE.check(f"The curve's level at time {time:g}", level)
        except InputError as error:
            raise InputError(
                f"{error} Make the function return a level at every time from 0 to "
                f"{self.until:g}. If rounding takes it below 0, return max(level, 0)."
            ) from None

    def _level(self, since: Floats) -> Floats:
        times, places = np.unique(np.clip(since, 0.0, self.until), return_inverse=True)
        return np.array([self._call(time) for time in times.tolist()])[places].reshape(since.shape)

    def _breaks(self) -> Floats:
        return np.array([0.0, *(time for time in self.breaks if time < self.until), self.until])
