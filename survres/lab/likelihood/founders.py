"""The ages that a film's founders may have had, as a Gauss rule over an untreated population."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from survres.lab.likelihood.risks import Risk
from survres.model.hazards import Hazard
from survres.model.laws import Floats
from survres.model.models import Model

if TYPE_CHECKING:
    from survres.solver.ages import AgeDistribution

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_RAREST = 1e-7  # the share of a population that is too old to be among the founders
_SPREADS_A_PANEL = 4.0  # standard deviations, over which 8 nodes integrate a bell to 1e-6
_MOST_PANELS = 100  # within a law's mean: they follow a cv2 down to 1e-5
_STEEP_CV2 = 0.5  # above it, a hazard rises or falls steeply just after birth


class AgeRule(NamedTuple):
    """Ages, and the share of the founders that each stands for."""

    ages: tuple[float, ...]
    shares: Floats


#: For cells whose age does not matter, or is known.
NO_AGE = AgeRule((0.0,), np.ones(1))


def founder_ages(model: Model, type: str, risks: Sequence[Risk], fineness: int) -> AgeRule:
    """The ages of one type's cells, as `cells` gives them in a question.

    The nodes follow the laws only in steps, so that a slope sees the same nodes on both sides.
    """
    laws = []
    for hazard in (x.hazard for x in risks if isinstance(x.hazard, Hazard)):
        if not hazard.is_memoryless and (pace := float(hazard.pace(0.0))) > 0:
            mean, spread = hazard.law.mean / pace, math.sqrt(min(hazard.law.cv2, 1.0))
            laws.append((_rounded(mean), _rounded(mean * spread), hazard.law.cv2 > _STEEP_CV2))
    if not laws:
        return NO_AGE
    population = _population(model, type)
    ages, weights = _gauss_rule(tuple(laws), _rounded(population.oldest(_RAREST)), fineness)
    shares = population.density(ages) * weights
    return AgeRule(tuple(ages.tolist()), shares / shares.sum())


@lru_cache(maxsize=32)
def _population(model: Model, type: str) -> "AgeDistribution":
    from survres.solver.population import stable_ages
    from survres.solver.subjects import process_of

    number = list(model.types).index(type)
    return stable_ages(process_of(model).untreated(), number)[number]


def _rounded(age: float) -> float:
    """To the nearest half of an octave."""
    return float(2 ** (round(2 * math.log2(age)) / 2))


@lru_cache(maxsize=32)
def _gauss_rule(
    laws: tuple[tuple[float, float, bool], ...], oldest: float, fineness: int
) -> tuple[Floats, Floats]:
    """`laws` has the mean and the standard deviation of each, and whether it starts steeply."""

    def width(age: float) -> float:
        """A narrow law may come due at any younger age. Beyond it, the panels double."""
        return min(
            max(_SPREADS_A_PANEL * spread, mean / _MOST_PANELS, age - mean)
            for mean, spread, _ in laws
        )

    first = min(width(0.0), oldest)
    edges = [0.0, *(first / 4.0 ** np.arange(3 if any(x[2] for x in laws) else 1, -1, -1))]
    while edges[-1] < oldest:
        edges.append(edges[-1] + width(edges[-1]))
    cuts = np.linspace(edges[:-1], edges[1:], fineness, endpoint=False, axis=1).ravel()
    halves = np.diff(cuts, append=edges[-1])[:, None] / 2
    return (cuts[:, None] + halves * (1 + _NODES)).ravel(), (halves * _WEIGHTS).ravel()
