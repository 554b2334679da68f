"""How much cells or rows that are alike add to the variance of an estimate.

A likelihood takes its terms as independent, but those of one lineage or one well are not. The
design effect is the true variance of an estimate over the one that the likelihood implies.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from survres.model.laws import Floats

#: Of freedom. Three replicates of equal size have 2, and two have 1, at which t has no mean.
FEWEST_DEGREES = 1.5


class DesignEffect(NamedTuple):
    """The factor on a variance, in two parts.

    Attributes:
        seen: What the spread between these replicates shows, as a bootstrap of them would.
        margin: What is added because they are few. It is infinite if they are too few.
        degrees: The degrees of freedom, which are one less than the effective number of replicates.
    """

    seen: float = 1.0
    margin: float = 0.0
    degrees: float = math.inf

    @property
    def factor(self) -> float:
        """With this factor on the variance, the normal quantile gives Student's interval."""
        return self.seen + self.margin


def design_effect(
    influences: Floats, unbiased: float, shares: Floats, level: float
) -> DesignEffect:
    """That of an estimate whose variance is 1 by the likelihood. The factor is at least 1.

    The degrees of freedom are those of Bell and McCaffrey, for replicates of unequal size.

    Args:
        influences: How far each replicate moves the estimate.
        unbiased: The sum of their squares, corrected for the pull of each on the fit.
        shares: Each replicate's share of the information on the estimate.
        level: That of the confidence interval.
    """
    concentration, leverages = shares @ shares, shares**2 / rest_of(shares)
    degrees = 1 / (concentration + leverages.sum() ** 2 - leverages @ leverages)
    seen, quantile = float(influences @ influences / (1 + concentration)), (1 + level) / 2
    if degrees < FEWEST_DEGREES:
        return DesignEffect(seen, math.inf, degrees)
    factor = unbiased * (special.stdtrit(degrees, quantile) / special.ndtri(quantile)) ** 2
    return DesignEffect(seen, max(factor, 1.0) - seen, degrees)


def rest_of(shares: Floats) -> Floats:
    """What the other replicates hold. A lone one leaves nothing, which is given as very little."""
    return np.maximum(1 - shares, 1e-6)


def drop_at(level: float) -> float:
    """How far log L falls at the end of an interval: half a quantile of χ²."""
    return float(special.ndtri((1 + level) / 2) ** 2 / 2)
