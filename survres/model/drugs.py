"""The kinds of drug, each of which is one way to describe a level over time."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from survres.model.compartments import Compartments, Pieces
from survres.model.errors import InputError
from survres.model.laws import Floats
from survres.model.levels import Drug
from survres.model.ranges import NON_NEGATIVE, POSITIVE
from survres.model.responses import TRACE
from survres.model.timetables import DOSE_COUNT

MOST_ROWS = 20_000  # a level every half hour for more than a year


def _check_truth(name: str, value: object) -> None:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be true or false, but got {value!r}.")


class _Steps(Drug):
    """A level that is constant from each break to the next."""

    @property
    def _exact_pieces(self) -> Pieces:
        starts = self._piece_starts
        levels = self._level(starts)[:, None]
        return Pieces(Compartments.of_polynomial(0), starts, levels, self.period)


@dataclass(frozen=True)
class Constant(_Steps):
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

    _has_known_shape = True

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
class Pulses(_Steps):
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

    _has_known_shape = True

    def __post_init__(self) -> None:
        if self.t_off is None:
            object.__setattr__(self, "t_off", self.t_on)
        self._set(t_on=NON_NEGATIVE, t_off=NON_NEGATIVE, level=NON_NEGATIVE)
        if self.count is not None:
            self._set(count=DOSE_COUNT)
        if self.t_on + self.t_off == 0:
            raise InputError("t_on and t_off are both 0. Give at least one a value above 0.")

    @property
    def period(self) -> float | None:
        return self.t_on + self.t_off if self.count is None else None

    def _level(self, since: Floats) -> Floats:
        return np.where(np.searchsorted(self.switches, since, "right") % 2, self.level, 0.0)

    @cached_property
    def switches(self) -> Floats:
        """The start and the end of each pulse, in order."""
        count = 1 if self.count is None else self.count
        starts = np.arange(count + 1) * (self.t_on + self.t_off)
        # Rounding must neither open a gap between pulses that touch, nor let two overlap.
        ends = np.minimum(starts[:-1] + self.t_on, starts[1:]) if self.t_off else starts[1:]
        return np.column_stack([starts[:-1], ends]).ravel()

    def _breaks(self) -> Floats:
        return self.switches


@dataclass(frozen=True)
class LevelTable(Drug):
    """Levels at given times, joined by straight lines. The first holds before them.

    Args:
        times: The times, in your unit of time, from 0 up and in order. One that is given twice
            makes a jump.
        levels: The level at each time, in your unit of concentration.
        repeat: Whether the table has always repeated and always will. Its last time is then
            the period.
        start: The time on the drugs' clock at which the table's own time is 0.
        half_life: The time in which the level halves after the last row, in your unit of time.
            Without it, the last level holds for ever.
        hold: False says that the level after the last row is unknown, so that questions about
            later times are refused. A table from a file has this until it says what follows.

    Examples:
        >>> import survres as sr
        >>> sr.LevelTable(times=[0, 2, 8, 8], levels=[0, 4, 4, 1]).level_at([1, 5, 8, 100])
        array([2., 4., 1., 1.])
        >>> sr.LevelTable(times=[0, 2], levels=[0, 4], half_life=3).level_at([2, 5, 8])
        array([4., 2., 1.])
    """

    times: Sequence[float]
    levels: Sequence[float]
    repeat: bool = False
    start: float = 0.0
    half_life: float | None = None
    hold: bool | None = None

    _has_known_shape = True

    def __post_init__(self) -> None:
        self._set()
        self._check_ending()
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

    def _check_ending(self) -> None:
        _check_truth("repeat", self.repeat)
        if self.hold is not None:
            _check_truth("hold", self.hold)
        if self.half_life is not None:
            self._set(half_life=POSITIVE)
        given = [name for name in ("repeat", "half_life", "hold") if getattr(self, name)]
        if len(given) > 1:
            raise InputError(
                f"{given[0]} and {given[1]} both say what follows the last row. Give one of them."
            )

    @property
    def period(self) -> float | None:
        return self.times[-1] if self.repeat else None

    @property
    def final_level(self) -> float:
        return TRACE if self.half_lives else self.levels[-1]

    @property
    def half_lives(self) -> tuple[float, ...]:
        return (self.half_life,) if self.half_life and self.levels[-1] else ()

    @property
    def known_until(self) -> float:
        is_said = self.hold is None or self.hold or self.repeat or self.half_life
        return math.inf if is_said or self.levels[-1] == 0 else self.last_break

    def transients(self, first: float, last: float) -> tuple[Floats, Floats]:
        starts, lengths = super().transients(first, last)
        is_tail = lengths == math.inf  # the rows are joined by straight lines
        return starts[is_tail], lengths[is_tail]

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
        level = np.asarray(levels[low] + rise * np.abs(since - times[low]) / length, dtype=float)
        if not self.half_lives:
            return level
        with np.errstate(over="ignore"):  # at the largest times
            tail = levels[-1] * np.exp2(-np.maximum(since - times[-1], 0.0) / self.half_lives[0])
        return np.where(since > times[-1], np.maximum(tail, TRACE), level)

    def _breaks(self) -> Floats:
        return np.append(self._columns[0], [0.0] * bool(self.repeat))

    @property
    def _exact_pieces(self) -> Pieces:
        """Each piece has a slope and a level, and the last may have a level that washes out."""
        starts, (times, levels) = self._piece_starts, self._columns
        slopes = np.diff(levels) / np.where(np.diff(times) > 0, np.diff(times), math.inf)
        slopes = np.concatenate([[0.0], slopes, [0.0]])[np.searchsorted(times, starts, "right")]
        states, system = (
            np.column_stack([slopes, self._level(starts)]),
            Compartments.of_polynomial(1),
        )
        if self.half_lives:
            inflows, weights = np.pad(system.inflows, (0, 1)), np.append(system.weights, 1.0)
            system = Compartments(system.half_lives + self.half_lives, inflows, weights)
            states = np.pad(states, ((0, 0), (0, 1)))
            states[-1] = 0.0, 0.0, states[-1, 1]
        return Pieces(system, starts, states, self.period)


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
        _check_truth("repeat", self.repeat)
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
        try:
            level: Any = self.function(time)
        except Exception as error:
            raise InputError(
                f"The curve's function failed at time {time:g}, with {error!r}. "
                f"Make it return a level at every time from 0 to {self.until:g}."
            ) from error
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
