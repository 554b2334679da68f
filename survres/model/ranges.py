"""Ranges of valid numbers, and the messages for numbers outside them."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING, Any

from survres.model.errors import InputError

if TYPE_CHECKING:
    from numpy.typing import NDArray

#: Numbers stay below this size, so that a few of them can be added without overflow.
LARGEST = 1e300
#: The least probability and the least mean number of cells that are computed to a relative
#: accuracy. A smaller one has the same absolute error as these.
SMALLEST_PROBABILITY, SMALLEST_MEAN = 1e-30, 1e-250


@dataclass(frozen=True)
class Range:
    """Finite numbers from `low` to `high`, both included. `text` says so in words."""

    text: str
    low: float = 0.0
    high: float = math.inf
    whole: bool = False

    def check(self, name: str, value: object) -> float:
        """Return `value` as a float, or raise an InputError that names it."""
        if getattr(value, "shape", None) == () and hasattr(value, "item"):
            value = value.item()
        # The first test is for speed alone: the check for Real is slow, and sweeps make millions.
        is_number = type(value) is float or (isinstance(value, Real) and type(value) is not bool)
        if is_number and abs(value) < LARGEST:  # type: ignore[arg-type]
            number = float(value) + 0.0  # type: ignore[arg-type]  # turns -0.0 into 0.0
            if self.low <= number <= self.high and (number.is_integer() or not self.whole):
                return number
        raise InputError(f"{name} must be {self.text}, but got {value!r}.")

    def check_array(self, name: str, values: Any) -> "NDArray[Any]":
        """Return `values` as an array of floats, each of them checked."""
        import numpy as np  # the command line reads this module before it needs numpy

        try:
            array = np.asarray(values)
        except ValueError:
            raise InputError(f"{name} must be a number or a regular array of numbers.") from None
        suspects = array.ravel()
        if array.dtype.kind in "fiu" and array.size and not self.whole:
            suspects = np.array([array.min(), array.max()])
        for value in suspects:
            self.check(name, value)
        return array.astype(float)


POSITIVE = Range("a finite number above 0", low=1e-300)
NON_NEGATIVE = Range("a finite number, 0 or more")
PROBABILITY = Range("a number from 0 to 1", high=1.0)
COUNT = Range("a whole number, 1 or more", low=1.0, whole=True)
COUNT_OR_ZERO = Range("a whole number, 0 or more", whole=True)
TOLERANCE = Range("a number from 1e-11 to 0.1", low=1e-11, high=0.1)
FINITE = Range("a finite number", low=-math.inf)
