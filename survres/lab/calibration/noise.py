"""How a culture's recorded value scatters around what the model expects.

Each noise has a location, which is a function of the expected value, and may have a spread `sd`.
Its terms are the logarithms of the chances or densities of the recorded values, with every
constant.
"""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from survres.lab.tables.cultures import Rows
from survres.model.laws import Floats
from survres.model.responses import TRACE

_STEP = 0.01  # of a standard error, over which a term is a parabola to a part in 1e5
_LOG_SQRT_2PI = math.log(2 * math.pi) / 2


class Derivatives(NamedTuple):
    """Of each term, by the location or by log sd: the slope, and minus the second derivative."""

    slopes: Floats
    curvatures: Floats


class Noise(ABC):
    """A family of distributions for the values of some rows.

    Attributes:
        sd_bounds: Those of an `sd` that is estimated for one table, or None if it has no `sd`.
    """

    sd_bounds: tuple[float, float] | None = None

    def __init__(self, rows: Rows) -> None:
        self.rows = rows

    def location(self, expected: Floats) -> Floats:
        return np.log(np.maximum(expected, TRACE))

    @abstractmethod
    def terms(self, location: Floats, sd: Floats) -> Floats:
        """The log-likelihood of each row."""

    @abstractmethod
    def error(self, sd: Floats) -> Floats:
        """About how well each row alone fixes its location."""

    @abstractmethod
    def residuals(self, expected: Floats, sd: Floats) -> Floats:
        """Each value's distance from what is expected, in standard deviations."""

    def derivatives(self, location: Floats, sd: Floats) -> tuple[Derivatives, Derivatives]:
        """By central differences, which serve values under a limit like any others."""
        twice, steps = 2 * self.terms(location, sd), _STEP * self.error(sd)

        def between(low: Floats, high: Floats, step: Floats | float) -> Derivatives:
            return Derivatives(
                (high - low) / (2 * step), np.maximum(twice - low - high, 0) / step**2
            )

        of_location = between(
            self.terms(location - steps, sd), self.terms(location + steps, sd), steps
        )
        if self.sd_bounds is None:
            return of_location, Derivatives(0 * twice, 0 * twice)
        narrow, wide = (self.terms(location, sd * math.exp(x)) for x in (-_STEP / 10, _STEP / 10))
        return of_location, between(narrow, wide, _STEP / 10)


class Normal(Noise):
    """With the same `sd`, in the values' unit, at any size."""

    def __init__(self, rows: Rows) -> None:
        super().__init__(rows)
        self._values = self.location(rows.values)
        largest = float(np.abs(rows.values).max()) or 1.0
        self.sd_bounds = (1e-6 * largest, 10 * largest)

    def location(self, expected: Floats) -> Floats:
        return expected

    def terms(self, location: Floats, sd: Floats) -> Floats:
        scores, is_below = (self._values - location) / sd, self.rows.is_below
        terms = -(scores**2) / 2 - np.log(sd) - _LOG_SQRT_2PI
        terms[is_below] = special.log_ndtr(scores[is_below])
        return np.asarray(terms)

    def error(self, sd: Floats) -> Floats:
        return sd

    def residuals(self, expected: Floats, sd: Floats) -> Floats:
        return (self._values - self.location(expected)) / sd


class LogNormal(Normal):
    """The expected value is the median, and `sd` is that of the natural logarithm."""

    location = Noise.location

    def __init__(self, rows: Rows) -> None:
        super().__init__(rows)
        self.sd_bounds = (1e-4, 100.0)  # from the solver's own error to a start that is far off

    def terms(self, location: Floats, sd: Floats) -> Floats:
        return super().terms(location, sd) - self._values * ~self.rows.is_below


class Poisson(Noise):
    """Cells that are counted one by one."""

    def __init__(self, rows: Rows) -> None:
        super().__init__(rows)
        self._counts = counts = np.floor(rows.values)
        self._at_best = stats.poisson.logpmf(counts, counts)

    def terms(self, location: Floats, sd: Floats) -> Floats:
        counts, is_below, mean = self._counts, self.rows.is_below, np.exp(location)
        # Apart from the value at the best mean, since the usual terms cancel for large counts.
        terms = (
            counts * (location - np.log(np.maximum(counts, 1))) - (mean - counts) + self._at_best
        )
        return _with_limits(terms, is_below, special.pdtr(counts[is_below], mean[is_below]))

    def error(self, sd: Floats) -> Floats:
        return 1 / np.sqrt(1 + self._counts)

    def residuals(self, expected: Floats, sd: Floats) -> Floats:
        return 2 * (np.sqrt(self._counts + 3 / 8) - np.sqrt(expected + 3 / 8))  # Anscombe's


class NegativeBinomial(Poisson):
    """Poisson counts of cultures that differ, so that the variance is mean + (sd·mean)²."""

    sd_bounds = (1e-3, 30.0)

    def terms(self, location: Floats, sd: Floats) -> Floats:
        counts, is_below, shape = self._counts, self.rows.is_below, 1 / sd**2
        odds = location - np.log(shape)
        terms = -special.betaln(shape, counts + 1) - np.log(counts + shape)
        terms -= shape * np.logaddexp(0, odds) + counts * np.logaddexp(0, -odds)
        under = special.betainc(
            shape[is_below], counts[is_below] + 1, special.expit(-odds[is_below])
        )
        return _with_limits(terms, is_below, under)

    def error(self, sd: Floats) -> Floats:
        return np.minimum(np.hypot(super().error(sd), sd), 1.0)

    def residuals(self, expected: Floats, sd: Floats) -> Floats:
        def stabilised(counts: Floats) -> Floats:
            return 2 * np.arcsinh(sd * np.sqrt(counts + 3 / 8)) / sd

        return stabilised(self._counts) - stabilised(expected)


def _with_limits(terms: Floats, is_below: np.ndarray, chances: Floats) -> Floats:
    """Where the chance of the limit or less underflows, that of the limit itself stands for it."""
    terms[is_below] = np.maximum(terms[is_below], np.log(chances))
    return terms


class Binomial(Noise):
    """Wells that grew. What is expected is m, such that a well stays empty with the chance e^−m."""

    def __init__(self, rows: Rows) -> None:
        super().__init__(rows)
        self._empty = empty = rows.trials - rows.values
        self._ways = -special.betaln(rows.values + 1, empty + 1) - np.log1p(rows.trials)

    def terms(self, location: Floats, sd: Floats) -> Floats:
        m = np.exp(location)
        return self._ways + self.rows.values * np.log(-np.expm1(-m)) - self._empty * m

    def error(self, sd: Floats) -> Floats:
        return 1 / np.sqrt(1 + self.rows.trials)

    def residuals(self, expected: Floats, sd: Floats) -> Floats:
        """The signed roots of the deviance."""
        grew, trials = self.rows.values, self.rows.trials
        best = self._ways + sum(
            special.xlogy(x, x / np.maximum(trials, 1)) for x in (grew, self._empty)
        )
        deviances = 2 * np.maximum(best - self.terms(self.location(expected), sd), 0.0)
        return np.asarray(np.sign(grew + trials * np.expm1(-expected)) * np.sqrt(deviances))


NOISES: dict[str, type[Noise]] = {
    "lognormal": LogNormal,
    "normal": Normal,
    "poisson": Poisson,
    "negative_binomial": NegativeBinomial,
    "binomial": Binomial,
}
