"""Laws of the age at division or at death."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special

from survres.model.ranges import NON_NEGATIVE, POSITIVE, PROBABILITY

Floats = NDArray[np.float64]

#: Times closer than this, relative to their size, are one instant. It lets a fixed age land on a
#: segment boundary that floating point, or a coordinate rounded to 12 digits, only just misses.
TIE = 2e-11


@dataclass(frozen=True)
class Law(ABC):
    """The age at an event, defined by its cumulative hazard Λ(x) = −log(w·S(x) + 1 − w).

    S is the survival function of a distribution with the given `mean` and squared coefficient
    of variation `cv2`; w is the `weight`, the probability that the event ever comes.
    With `cv2=0` the age is fixed at `mean`.

    A new family defines `unit_log_survival` and `unit_log_density`, for a mean of 1.
    """

    mean: float
    cv2: float
    weight: float = 1.0

    family: ClassVar[str] = "custom"

    def __post_init__(self) -> None:
        object.__setattr__(self, "mean", POSITIVE.check("mean", self.mean))
        object.__setattr__(self, "cv2", NON_NEGATIVE.check("cv2", self.cv2))
        object.__setattr__(self, "weight", PROBABILITY.check("weight", self.weight))

    @abstractmethod
    def unit_log_survival(self, z: Floats) -> Floats:
        """log S at z = age/mean ≥ 0, for cv2 > 0. It must stay finite far into the tail."""

    @abstractmethod
    def unit_log_density(self, z: Floats) -> Floats:
        """log(−dS/dz) at z = age/mean > 0, for cv2 > 0."""

    @property
    def tail_rate(self) -> float:
        """The limit of −log S(x)/x at great ages. It is 0 for tails heavier than exponential."""
        if self.cv2 == 0:
            return math.inf
        far = np.array([1e15])
        rate = float(-self.unit_log_survival(far)[0] / far[0])
        return rate / self.mean if rate > 1e-6 else 0.0

    def cumulative_hazard(self, age: ArrayLike) -> Floats:
        """Λ(age). A fixed age counts from `mean` on, `mean` included."""
        z = np.maximum(np.asarray(age, dtype=float), 0.0) / self.mean
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            if self.cv2 == 0:
                log_s = np.where(z >= 1, -np.inf, 0.0)
            else:
                log_s = self.unit_log_survival(z.ravel()).reshape(z.shape)
                log_s = np.where(np.isposinf(z), -np.inf, log_s)
            if self.weight == 1:
                return 0.0 - log_s
            happened = -self.weight * np.expm1(log_s)
            late = -np.log(self.weight * np.exp(log_s) + (1 - self.weight))
            return np.where(happened < 0.5, -np.log1p(-happened), late)[()]

    def survival(self, age: ArrayLike) -> Floats:
        """exp(−Λ): the probability that the event has not come by `age`, with no competitor."""
        return np.exp(-self.cumulative_hazard(age))

    def log_density(self, age: ArrayLike) -> Floats:
        """log(w·f(age)), where f = −dS/dx. A fixed age has +inf at `mean` and −inf elsewhere."""
        z = np.asarray(age, dtype=float) / self.mean
        if self.weight == 0:
            return np.full(z.shape, -np.inf)
        if self.cv2 == 0:
            return np.where(z == 1, np.inf, -np.inf)
        with np.errstate(divide="ignore", invalid="ignore"):
            unit = self.unit_log_density(z.ravel()).reshape(z.shape)
        return np.where(z < 0, -np.inf, unit) + math.log(self.weight / self.mean)

    def density(self, age: ArrayLike) -> Floats:
        """w·f(age)."""
        return np.exp(self.log_density(age))

    def hazard(self, age: ArrayLike) -> Floats:
        """The rate dΛ/dx = w·f/(w·S + 1 − w), for cv2 > 0."""
        return np.exp(self.log_density(age) + self.cumulative_hazard(age))


class Gamma(Law):
    """A gamma-distributed age, of shape 1/cv2. With `cv2=1` the rate is constant.

    >>> float(Gamma(mean=2.0, cv2=1.0).hazard(5.0).round(12))
    0.5
    """

    family = "gamma"

    def unit_log_survival(self, z: Floats) -> Floats:
        shape = 1 / self.cv2
        lower = special.gammainc(shape, shape * z)
        with np.errstate(divide="ignore"):
            upper = np.log(special.gammaincc(shape, shape * z))
            log_s = np.where(lower < 0.5, np.log1p(-lower), upper)
        far = (upper < -30) & np.isfinite(z)
        if far.any():
            tail = z[far]
            log_s[far] = self.unit_log_density(tail) + np.log(tail / _legendre(shape, shape * tail))
        return log_s

    def unit_log_density(self, z: Floats) -> Floats:
        shape = 1 / self.cv2
        return special.xlogy(shape - 1, z) - shape * (z - 1) + _log_gamma_constant(shape)

    @property
    def tail_rate(self) -> float:
        return 1 / (self.mean * self.cv2) if self.cv2 else math.inf


class LogNormal(Law):
    """An age whose logarithm is normal, with variance log(1 + cv2)."""

    family = "lognormal"

    def _score(self, z: Floats) -> Floats:
        variance = math.log1p(self.cv2)
        return (np.log(z) + variance / 2) / math.sqrt(variance)

    def unit_log_survival(self, z: Floats) -> Floats:
        return special.log_ndtr(-self._score(z))

    def unit_log_density(self, z: Floats) -> Floats:
        constant = math.log(2 * math.pi * math.log1p(self.cv2)) / 2
        return np.where(z > 0, -(self._score(z) ** 2) / 2 - np.log(z) - constant, -np.inf)

    @property
    def tail_rate(self) -> float:
        return 0.0 if self.cv2 else math.inf


FAMILIES: dict[str, type[Gamma] | type[LogNormal]] = {"gamma": Gamma, "lognormal": LogNormal}


def _log_gamma_constant(k: float) -> float:
    """k·log k − k − log Γ(k), by Stirling's series where the terms would cancel."""
    if k < 50:
        return k * math.log(k) - k - math.lgamma(k)
    return math.log(k / (2 * math.pi)) / 2 - (1 / 12 - (1 / 360 - 1 / 1260 / k**2) / k**2) / k


def _legendre(k: float, x: Floats) -> Floats:
    """x^k·e^(−x)/Γ(k, x) by Legendre's continued fraction, for x far above k."""
    value = x - k + 81
    for n in range(40, 0, -1):
        value = x - k + (2 * n - 1) - n * (n - k) / value
    return value
