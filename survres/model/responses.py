"""How a drug's level changes the rate of an event."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from survres.model.errors import InputError
from survres.model.laws import Floats
from survres.model.names import check_name
from survres.model.ranges import FINITE, POSITIVE

#: What is left of a level or a factor that is above 0, but too small for floating point. It
#: matters to an event at a fixed age with weight 1, which any factor above 0 lets happen.
TRACE = 1e-300


class Response(ABC):
    """A factor on an event's hazard that depends on one drug's level. It is monotonic in that."""

    drug: str | None

    @abstractmethod
    def factor(self, level: ArrayLike) -> Floats:
        """The factor on the hazard, which is never below 0.

        Args:
            level: One level of the drug or an array of them, in your unit of concentration.
        """

    @property
    def has_threshold(self) -> bool:
        """Whether the factor may be 0 over a range of levels, and above 0 beyond that."""
        return True

    def _check(self, *signed: str) -> None:
        for name in signed:
            object.__setattr__(self, name, FINITE.check(name, getattr(self, name)))
        if self.drug is not None:
            check_name("drug", self.drug)


@dataclass(frozen=True)
class Hill(Response):
    r"""A response that saturates. At the level c it multiplies the hazard by

    $$f = e_0 + (e_\mathrm{max} - e_0)\,\frac{c^h}{\mathrm{ec50}^h + c^h}$$

    Args:
        e0: The factor without the drug.
        emax: The factor at a very high level, which is the plateau. Below `e0`, the drug inhibits
            the event. The Emax of pharmacometrics is not this, but `change`.
        ec50: The level that has half of the full effect, in your unit of concentration.
        hill: The steepness h, which has no unit.
        drug: The drug's name. A model with one drug needs none.
        change: In place of `emax`, the largest change from `e0`. It sets emax = e0 + change, and
            only `emax` is kept. With an `e0` of 1, an Imax of 0.8 is a change of −0.8.

    Examples:
        >>> import survres as sr
        >>> sr.Hill(e0=0, emax=1, ec50=2, hill=2).factor([0, 2, 6]).round(3)
        array([0. , 0.5, 0.9])
        >>> sr.Hill(e0=1, change=-0.75, ec50=2).emax
        0.25
    """

    e0: float
    emax: float = None  # type: ignore[assignment]
    ec50: float = None  # type: ignore[assignment]
    hill: float = 1.0
    drug: str | None = None
    change: float | None = field(default=None, kw_only=True, repr=False)

    def __post_init__(self) -> None:
        if (self.emax is None) == (self.change is None):
            problem = "emax is missing" if self.emax is None else "change cannot stand beside emax"
            raise InputError(
                f"{problem}. Give either emax, the factor at a very high level, or change, which "
                "is emax − e0."
            )
        if self.ec50 is None:
            raise InputError("ec50 is missing. Give the level that has half of the full effect.")
        if self.change is not None:
            self._check("e0", "change")
            object.__setattr__(self, "emax", self.e0 + self.change)
            object.__setattr__(self, "change", None)
        self._check("e0", "emax")
        for name in ("ec50", "hill"):
            object.__setattr__(self, name, POSITIVE.check(name, getattr(self, name)))

    @property
    def has_threshold(self) -> bool:
        return min(self.e0, self.emax) < 0 < max(self.e0, self.emax)

    def factor(self, level: ArrayLike) -> Floats:
        level = np.asarray(level, dtype=float)
        with np.errstate(divide="ignore"):
            log_odds = self.hill * (np.log(level) - np.log(self.ec50))
        # Each end has its own share, so that a factor near 0 keeps its digits at either.
        factor = self.e0 * special.expit(-log_odds) + self.emax * special.expit(log_odds)
        positive = min(self.e0, self.emax) >= 0 and max(self.e0, self.emax) > 0
        return np.maximum(factor, TRACE * positive * (level > 0))


@dataclass(frozen=True)
class Linear(Response):
    """A response in proportion to the level c: e0 + slope · c, or 0 where that is negative.

    Args:
        e0: The factor without the drug.
        slope: The change in the factor for each unit of the drug's level.
        drug: The drug's name. A model with one drug needs none.

    Examples:
        >>> import survres as sr
        >>> sr.Linear(e0=1, slope=-0.25).factor([0, 2, 6])
        array([1. , 0.5, 0. ])
    """

    e0: float
    slope: float
    drug: str | None = None

    def __post_init__(self) -> None:
        self._check("e0", "slope")

    @property
    def has_threshold(self) -> bool:
        return min(self.e0, self.slope) < 0 < max(self.e0, self.slope)

    def factor(self, level: ArrayLike) -> Floats:
        return np.maximum(self.e0 + self.slope * np.asarray(level, dtype=float), 0.0)
