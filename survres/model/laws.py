"""Laws of the age at division or at death."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special

from survres.model.ranges import LARGEST, NON_NEGATIVE, POSITIVE, PROBABILITY

Floats = NDArray[np.float64]

#: Times closer than this, relative to their size, are one instant. It lets a fixed age land on a
#: segment boundary that floating point, or a coordinate rounded to 12 digits, only just misses.
TIE = 2e-11


@dataclass(frozen=True)
class Law(ABC):
    r"""The age at which a cell would divide, or would die, if nothing else came first.

    Use `Gamma`, `LogNormal` or `Exponential`, or subclass this for a family of your own. A law is
    defined by its cumulative hazard, in which S is the distribution's survival function and w is
    the weight:

    $$\Lambda(x) = -\log(w\,S(x) + 1 - w)$$

    Args:
        mean: The mean age at the event, in your unit of time.
        cv2: The variance of that age over its squared mean, which has no unit. With 0, every cell
            has the event at exactly `mean`.
        weight: The probability that the event ever comes.

    Attributes:
        family: The name of the family, such as `"gamma"`.

    Examples:
        A new family gives its two functions for a mean of 1. In this one the rate grows in
        proportion to age. Two such laws have a closed form, here 1 − (20/30)²:

        >>> import numpy as np
        >>> import survres as sr
        >>> class Rayleigh(sr.Law):
        ...     def unit_log_survival(self, z):
        ...         return -np.pi * z**2 / 4
        ...
        ...     def unit_log_density(self, z):
        ...         return np.log(np.pi * z / 2) - np.pi * z**2 / 4
        >>> cv2 = 4 / np.pi - 1  # that of every law of this family
        >>> round(sr.solve(sr.Environment(Rayleigh(20, cv2), Rayleigh(30, cv2))).p_surv, 4)
        0.5556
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
        """log S(z) for a mean of 1 and cv2 > 0. It must stay finite far into the tail.

        Args:
            z: Ages over the mean age, so without a unit. They are 0 or more.
        """

    @abstractmethod
    def unit_log_density(self, z: Floats) -> Floats:
        """log(−dS/dz) for a mean of 1 and cv2 > 0.

        Args:
            z: Ages over the mean age, so without a unit. They go down to 1e-300, so write
                the logarithm of a power as a product, which does not underflow.
        """

    @property
    def tail_rate(self) -> float:
        """The limit of −log S(x)/x at great ages, per unit of time.

        It is 0 for tails that are heavier than exponential.
        """
        if self.cv2 == 0:
            return math.inf
        far = np.array([1e15])
        rate = float(-self.unit_log_survival(far)[0] / far[0])
        return rate / self.mean if rate > 1e-6 else 0.0

    @property
    def is_constant_rate(self) -> bool:
        """Whether the event comes at the rate 1/`mean` at every age."""
        return type(self) in (Gamma, Exponential) and self.cv2 == self.weight == 1

    @property
    def unit(self) -> "Law":
        """The law of the same shape and weight whose mean is 1."""
        return replace(self, mean=1.0)

    def cumulative_hazard(self, age: ArrayLike) -> Floats:
        """Λ(age), the hazard summed since birth. A fixed age counts from `mean` on, inclusive.

        Args:
            age: One age or an array of them, in your unit of time.
        """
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
        """The probability exp(−Λ) that the event has not come by an age, if nothing competes.

        Args:
            age: One age or an array of them, in your unit of time.
        """
        return np.exp(-self.cumulative_hazard(age))

    def log_density(self, age: ArrayLike) -> Floats:
        """The logarithm of `density`. A fixed age has +inf at `mean` and −inf elsewhere.

        Args:
            age: One age or an array of them, in your unit of time.
        """
        z = np.asarray(age, dtype=float) / self.mean
        if self.weight == 0:
            return np.full(z.shape, -np.inf)
        if self.cv2 == 0:
            return np.where(z == 1, np.inf, -np.inf)
        with np.errstate(divide="ignore", invalid="ignore"):
            unit = self.unit_log_density(z.ravel()).reshape(z.shape)
        return np.where(z < 0, -np.inf, unit) + math.log(self.weight / self.mean)

    def density(self, age: ArrayLike) -> Floats:
        """The probability of the event per unit of time, as seen from birth: −w·dS/dx.

        Args:
            age: One age or an array of them, in your unit of time.
        """
        return np.exp(self.log_density(age))

    def hazard(self, age: ArrayLike) -> Floats:
        """The rate dΛ/dx of the event per unit of time, among cells of an age. It needs cv2 > 0.

        Args:
            age: One age or an array of them, in your unit of time.
        """
        return np.exp(self.log_density(age) + self.cumulative_hazard(age))


class Gamma(Law):
    """A gamma-distributed age, of shape 1/cv2.

    Args:
        mean: The mean age at the event, in your unit of time.
        cv2: The variance of that age over its squared mean, which has no unit. With 0 the age is
            fixed, and with 1 the rate is the same at every age.
        weight: The probability that the event ever comes.

    Examples:
        Cells that divide at 24 h, give or take 6 h, have a `cv2` of (6/24)². Here are the shares
        that have not yet divided at three ages:

        >>> import survres as sr
        >>> sr.Gamma(mean=24, cv2=(6 / 24) ** 2).survival([12, 24, 36]).round(3)
        array([0.992, 0.467, 0.034])

        With `cv2=1` the rate is 1/mean at any age:

        >>> sr.Gamma(mean=2, cv2=1).hazard([1, 5]).round(12).tolist()
        [0.5, 0.5]
    """

    family = "gamma"

    def unit_log_survival(self, z: Floats) -> Floats:
        shape, z = 1 / self.cv2, np.asarray(z, dtype=float)
        if shape == 1:
            return -z
        # Each function is dear, and is exact only where it is below 1/2. The median is below 1.
        lower, young = np.ones(z.shape), z < 1
        lower[young] = special.gammainc(shape, shape * z[young])
        late = ~(lower < 0.5)
        with np.errstate(divide="ignore"):
            log_s: Floats = np.log1p(-lower, out=lower)
            log_s[late] = np.log(special.gammaincc(shape, shape * z[late]))
        far = (log_s < -30) & np.isfinite(z)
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


class Exponential(Gamma):
    """An event that comes at the same rate at every age. It is a gamma law with a `cv2` of 1.

    Args:
        rate: The rate of the event, per unit of time. With 0 the event never comes.

    Examples:
        >>> import survres as sr
        >>> law = sr.Exponential(rate=0.5)
        >>> law.mean, law.hazard([1, 5]).round(12).tolist()
        (2.0, [0.5, 0.5])
    """

    rate: float

    def __init__(self, rate: float) -> None:
        rate = NON_NEGATIVE.check("rate", rate)
        happens = rate > 1 / LARGEST
        super().__init__(1 / rate if happens else 1.0, 1.0, float(happens))
        object.__setattr__(self, "rate", rate)

    def __repr__(self) -> str:
        return f"Exponential(rate={self.rate!r})"

    @property
    def unit(self) -> Law:
        return Gamma(1.0, 1.0, self.weight)


class LogNormal(Law):
    """An age whose logarithm is normal, with variance log(1 + cv2).

    It has more very old cells than a gamma law of the same mean and `cv2`.

    Args:
        mean: The mean of the age itself, not of its logarithm, in your unit of time.
        cv2: The variance of that age over its squared mean, which has no unit.
        weight: The probability that the event ever comes.

    Examples:
        This drug kills nine cells in ten, and never the rest:

        >>> import survres as sr
        >>> sr.LogNormal(mean=22, cv2=0.1, weight=0.9).survival([0, 22, 1000]).round(3)
        array([1.   , 0.495, 0.1  ])
    """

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
