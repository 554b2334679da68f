"""The times at which a treatment such as radiotherapy or surgery acts in an instant."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from survres.model.doses import DOSE_COUNT, MOST_DOSES
from survres.model.errors import InputError
from survres.model.laws import Floats
from survres.model.levels import Drug
from survres.model.ranges import POSITIVE


@dataclass(frozen=True)
class Instants(Drug):
    """The times of a `Kill`, such as the fractions of radiotherapy. It has no level.

    Args:
        at: The times within each period, in your unit of time. Without `every`, they are the
            whole course. By default there is one, at the period's start.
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
        self._set()
        times = self._set_list("at", MOST_DOSES)
        if self.every is not None:
            self._set(every=POSITIVE)
            if max(times, default=0.0) >= self.every:
                raise InputError("at has a time beyond every.")
        if self.count is not None:
            self._set(count=DOSE_COUNT)

    @property
    def period(self) -> float | None:
        return self.every if self.count is None else None

    def _level(self, since: Floats) -> Floats:
        return np.zeros(since.shape)

    def _breaks(self) -> Floats:
        periods = np.arange(1 if self.count is None else self.count) * (self.every or 0.0)
        return (periods[:, None] + np.array(self.at)).ravel()
