"""The times of doses and of instants, from their keys `at`, `every`, `count` and `start`."""

from collections.abc import Sequence

import numpy as np

from survres.model.errors import InputError
from survres.model.laws import Floats
from survres.model.levels import Drug
from survres.model.ranges import NON_NEGATIVE, POSITIVE, Range

MOST_DOSES = 10_000  # a dose every six hours for almost seven years
DOSE_COUNT = Range(f"a whole number from 0 to {MOST_DOSES:,}", high=MOST_DOSES, whole=True)


def is_listed(value: object) -> bool:
    """Whether a key that takes one number or several has several."""
    return isinstance(value, list | tuple | range) or bool(getattr(value, "ndim", 0))


class Timetable(Drug):
    """A treatment that is given at the times `at`, in each of `count` periods of length `every`."""

    at: Sequence[float] | None
    every: float | None
    count: int | None

    def _check_times(self, noun: str) -> None:
        """Check the four keys. `noun` says what is given at the times."""
        self._set(**{} if self.every is None else {"every": POSITIVE})
        if self.count is not None:
            self._set(count=DOSE_COUNT)
            if self.every is None:
                raise InputError(
                    "count is the number of periods, but there is no period. Add every, or leave "
                    "count out if the listed times are the whole course."
                )
        if self.at is None:
            return
        if not is_listed(self.at):
            object.__setattr__(self, "at", [NON_NEGATIVE.check("at", self.at)])
        if not (times := self._set_list("at", MOST_DOSES)):
            raise InputError("at is empty. List at least one time, such as [0].")
        if self.every is not None and (last := max(times)) >= self.every:
            raise InputError(
                f"at[{times.index(last)}] must be less than every, which is {self.every:g}, but "
                f"got {last:g}. Times count from 0 within each period, so day 1 is 0. Correct the "
                "time, lengthen every, or leave every out if the times are the whole course."
            )
        if (total := len(times) * (self.count or 1)) > MOST_DOSES:
            raise InputError(
                f"count is {self.count:,} periods of {len(times):,} {noun}, which makes {total:,}, "
                f"and the limit is {MOST_DOSES:,}. Give fewer, or leave count out for endless ones."
            )

    @property
    def period(self) -> float | None:
        return self.every if self.count is None else None

    def times_given(self) -> Floats:
        """Since `start`: those of one period or of the whole course, period by period."""
        periods = np.arange(1.0 if self.count is None else self.count) * (self.every or 0.0)
        return periods if self.at is None else (periods[:, None] + np.array(self.at)).ravel()
