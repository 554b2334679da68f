"""The times at which a treatment such as radiotherapy or surgery acts in an instant."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from survres.model.errors import InputError
from survres.model.laws import TIE, Floats
from survres.model.timetables import Timetable


@dataclass(frozen=True)
class Instants(Timetable):
    """The times of a `Kill`, such as the fractions of radiotherapy. It has no level.

    Only a kill's `when` may name it. A course has up to 10,000 instants, which must all differ.

    Args:
        at: The times within each period, from 0 to less than `every`, in your unit of time. Without
            `every`, they are the whole course. By default there is one, at the period's start.
        every: The period, in the same unit.
        count: The number of periods. By default they have always run, and always will.
        start: The time at which a period begins, which is the first if there is a `count`.

    Examples:
        >>> import survres as sr
        >>> sr.Instants(at=[0, 24], every=168, count=2).breaks_between(0, 1000)
        array([  0.,  24., 168., 192.])
    """

    at: Sequence[float] = (0.0,)
    every: float | None = None
    count: int | None = None
    start: float = 0.0

    _has_known_shape = True

    def __post_init__(self) -> None:
        if self.at is None:
            object.__setattr__(self, "at", (0.0,))
        self._check_times("instants")
        times = np.sort(self.at)
        if self.every is not None:
            times = np.append(times, times[0] + self.every)
        for time in times[:-1][np.diff(times) <= TIE * times[1:]]:
            raise InputError(
                f"at has the instant {time:g} twice. List it once. For two kills at one instant, "
                "give the type two deaths with the same `when`."
            )

    def _level(self, since: Floats) -> Floats:
        return np.zeros(since.shape)

    def _breaks(self) -> Floats:
        return self.times_given()
