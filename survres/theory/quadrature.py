"""Gauss rules over ages, cut finely enough for any law."""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from survres.model.laws import Floats, Law

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_LEVELS = np.array([1e-13, 1e-10, 1e-7, 1e-5, 1e-3, 0.01, 0.06, 0.25, 0.7, 1.6, 3, 6, 11, 19, 30])


def law_cuts(law: Law) -> Floats:
    """Ages between which a law is smooth. All but 1e-13 of it lies between the first and last."""
    return law.mean * _unit_cuts(type(law.unit), law.cv2)


@lru_cache(maxsize=512)
def _unit_cuts(family: type[Law], cv2: float) -> Floats:
    if cv2 == 0:
        return np.ones(1)
    width = math.sqrt(math.log1p(cv2))
    u = width * np.sinh(np.linspace(math.asinh(-690 / width), math.asinh(60 / width), 600))
    hazard = np.maximum(family(1.0, cv2).cumulative_hazard(np.exp(u)), 1e-300)
    cuts = np.interp(np.log(_LEVELS), np.log(hazard), u)
    steps = np.arange(max(math.ceil(cuts[0]), -20), cuts[-1])
    return np.exp(np.union1d(cuts, steps))


def rule(cuts: Floats) -> tuple[Floats, Floats]:
    """Ages and weights for an integral from the first positive cut to the last, in log age."""
    return rules(cuts[cuts > 0][None])[1:]


def rules(cuts: Floats) -> tuple[NDArray[np.intp], Floats, Floats]:
    """`rule` for each row of cuts, one after the other. Also returns the row of each age."""
    u = np.log(np.sort(cuts))
    rows, pieces = np.nonzero(np.diff(u))
    starts = u[rows, pieces, None]
    half = (u[rows, pieces + 1, None] - starts) / 2
    ages = np.exp(starts + half * (1 + _NODES))
    return rows.repeat(len(_NODES)), ages.ravel(), (ages * half * _WEIGHTS).ravel()


def masses(law: Law, *more: Floats) -> tuple[Floats, Floats]:
    """Ages and probabilities that stand for a law at weight 1, with cuts at `more` too."""
    own = law_cuts(law)
    if law.cv2 == 0:
        return own, np.ones(1)
    cuts = np.concatenate([own, *more])
    ages, weights = rule(cuts[(cuts >= own[0]) & (cuts <= own[-1])])
    return ages, weights * (law if law.weight == 1 else replace(law, weight=1.0)).density(ages)
