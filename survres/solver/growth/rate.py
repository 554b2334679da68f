"""A growth rate with its error, and what a tolerance asks of it."""

import math
from typing import NamedTuple


class Rate(NamedTuple):
    """A growth rate and its estimated absolute error. A failure has an infinite error."""

    value: float
    error: float


NO_RATE, FAILED = Rate(math.nan, math.nan), Rate(math.nan, math.inf)


def allowed(tol: float, life: float, rate: float) -> float:
    """The error that a rate may have: `tol` over the cell cycle, or of a faster rate itself."""
    return tol * max(1 / life, abs(rate))
