"""How much relatives that are alike add to the variance of an estimate.

A likelihood takes cells as independent. The design effect is the true variance of an estimate over
the one that this implies. It is found by the one-step jackknife, which leaves out one lineage at a
time, with the degrees of freedom of Bell and McCaffrey for lineages of unequal size.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import special

from survres.lab.fitting.likelihood import Likelihood
from survres.lab.fitting.results import DoseFit, Fit, LawFit
from survres.lab.tables.cells import Cells
from survres.model.laws import Floats

#: Of freedom. Three lineages of equal size have 2, and two have 1, at which t has no mean.
_FEWEST_DEGREES = 1.5


class DesignEffect(NamedTuple):
    """The factor on a variance, in two parts.

    Attributes:
        seen: What the spread between these lineages shows, as a bootstrap of them would.
        margin: What is added because they are few. It is infinite if they are too few.
        degrees: The degrees of freedom, which are one less than the effective number of lineages.
    """

    seen: float = 1.0
    margin: float = 0.0
    degrees: float = math.inf

    @property
    def factor(self) -> float:
        """With this factor on the variance, the normal quantile gives Student's interval."""
        return self.seen + self.margin


def design_effect(influence: Floats, watched: Floats, cells: Cells, level: float) -> DesignEffect:
    """That of an estimate which each cell moves by its `influence`. The factor is at least 1.

    `watched` is the time for which each cell could have had the event.
    """
    if cells.lineages is None or not influence.any():
        return DesignEffect()
    lineages = np.unique(cells.lineages, return_inverse=True)[1]
    influence = influence / np.linalg.norm(influence)
    shares = np.bincount(lineages, _information(influence, watched, cells.doses))
    rest = np.maximum(1 - shares, 1e-6)  # a lone lineage leaves nothing
    concentration, leverages = shares @ shares, shares**2 / rest
    degrees = 1 / (concentration + leverages.sum() ** 2 - leverages @ leverages)
    sums = np.bincount(lineages, influence)
    seen = float(sums @ sums / (1 + concentration))
    if degrees < _FEWEST_DEGREES:
        return DesignEffect(seen, math.inf, degrees)
    jackknife, quantile = (1 - concentration) * np.sum((sums / rest) ** 2), (1 + level) / 2
    factor = jackknife * (special.stdtrit(degrees, quantile) / special.ndtri(quantile)) ** 2
    return DesignEffect(seen, max(factor, 1.0) - seen, degrees)


def _information(influence: Floats, watched: Floats, doses: Floats) -> Floats:
    """Each cell's expected share: that of its dose, divided among the cells by their time in view.

    Its own squared influence would give all to the lineage that happened to have a rare event.
    """
    groups = np.unique(doses, return_inverse=True)[1]
    times = np.maximum(np.bincount(groups, watched), np.finfo(float).tiny)
    return np.asarray(np.bincount(groups, influence**2)[groups] * (watched / times[groups]))


def design_effects(
    likelihood: Likelihood, top: Floats, cells: Cells, level: float
) -> dict[str, DesignEffect]:
    """That of each number of a law, whose maximum is at the point `top`."""
    if cells.lineages is None:
        return dict.fromkeys((*likelihood.names, "weight"), DesignEffect())
    watched, influences = likelihood.terms.watched_by_cell(), likelihood.influences(top)
    effects = {
        name: design_effect(own, watched, cells, level)
        for name, own in zip(likelihood.names, influences.T, strict=True)
        if own.any()
    }
    # A number at its bound has no influences, so it borrows from the others.
    widest = max(effects.values(), key=lambda effect: effect.factor, default=DesignEffect())
    effects = dict.fromkeys((*likelihood.names, "weight"), widest) | effects
    # Lineages that happen to be close hide both a part of cv2 and its error. So cv2 gets one
    # standard error of what relatives add for the mean, which is √(2/degrees) of it.
    mean, cv2 = effects["mean"], effects["cv2"]
    hidden = (mean.factor - 1) * math.sqrt(2 / mean.degrees)
    return effects | {"cv2": cv2._replace(margin=cv2.margin + hidden)}


def without_intervals(groups: Mapping[str, Fit | DoseFit]) -> list[str]:
    """A warning for each group in which a law `lacks_intervals`."""
    texts = []
    for group, fit in groups.items():
        if events := [event for event, law in fit.laws.items() if lacks_intervals(law, fit.cells)]:
            texts.append(
                f"There are no intervals for {' and '.join(events)} ({group}), because the cells "
                "are of too few lineages. Relatives are alike, and it takes at least three "
                "lineages of similar size to show how much. For intervals, film more lineages."
            )
    return texts


def lacks_intervals(law: LawFit, cells: Cells) -> bool:
    """Whether its lineages were too few. Each interval then runs between its number's limits."""
    limits = ((0, math.inf), (0, 1))
    return cells.lineages is not None and all(ends in limits for ends in law.intervals.values())
