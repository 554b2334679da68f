"""How much relatives that are alike add to the variance of a law's numbers, and how alike they are.

The variance is found by the one-step jackknife, which leaves out one lineage at a time.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from survres.lab.fitting.likelihood import Likelihood
from survres.lab.fitting.results import DoseFit, Fit, LawFit
from survres.lab.likelihood.replicates import DesignEffect, design_effect, rest_of
from survres.lab.tables.cells import Cells
from survres.lab.tables.trees import NO_MOTHER
from survres.model.laws import Floats
from survres.sheets.columns import Indices

_FEWEST_PAIRS = 10  # of sisters: with fewer, a correlation of 0.6 could be chance


def lineage_effect(influence: Floats, watched: Floats, cells: Cells, level: float) -> DesignEffect:
    """That of an estimate which each cell moves by its `influence`. The factor is at least 1.

    `watched` is the time for which each cell could have had the event.
    """
    if cells.lineages is None or not influence.any():
        return DesignEffect()
    lineages = np.unique(cells.lineages, return_inverse=True)[1]
    influence = influence / np.linalg.norm(influence)
    shares = np.bincount(lineages, _information(influence, watched, cells.doses)).astype(float)
    sums = np.bincount(lineages, influence).astype(float)
    jackknife = (1 - shares @ shares) * np.sum((sums / rest_of(shares)) ** 2)
    return design_effect(sums, float(jackknife), shares, level)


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
        name: lineage_effect(own, watched, cells, level)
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


class Sisters(NamedTuple):
    """How alike the ages at division are, in so many `pairs` of sisters that both divided."""

    correlation: float
    pairs: int
    are_untreated: bool

    def __str__(self) -> str:
        where = "untreated sisters" if self.are_untreated else "sisters at one dose"
        return (
            f"The cycle times of {where} correlate at {self.correlation:.2f}, in {self.pairs:,} "
            "pairs. The model leaves that out: in it, sisters are independent."
        )


def sisters_of(cells: Cells, mothers: Indices, groups: Floats | Indices) -> Sisters | None:
    """That of the cells of group 0, which are untreated, or else that within all the groups."""
    rows = np.flatnonzero(cells.had("division") & (mothers != NO_MOTHER) & ~cells.is_founder)
    rows = rows[np.argsort(mothers[rows], kind="stable")]
    counts = np.unique(mothers[rows], return_counts=True)[1]
    pairs = rows[np.repeat(counts == 2, counts)].reshape(-1, 2)
    ended_before = np.all((cells.ages <= cells.drug_from)[pairs], axis=1)
    is_untreated = (groups[pairs[:, 0]] == 0) | ended_before
    are_untreated = bool(is_untreated.sum() >= _FEWEST_PAIRS)
    pairs = pairs[is_untreated] if are_untreated else pairs
    own = np.unique(groups[pairs[:, 0]] * (not are_untreated), return_inverse=True)[1]
    ages = cells.ages[pairs]
    gaps = ages - (np.bincount(own, ages.mean(axis=1)) / np.bincount(own))[own, None]
    if len(pairs) < _FEWEST_PAIRS or not gaps.any():
        return None
    return Sisters(float(gaps.prod(axis=1).mean() / np.mean(gaps**2)), len(pairs), are_untreated)
