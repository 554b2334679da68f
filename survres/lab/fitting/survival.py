"""The survival of a newborn's lineage under the constant drug that was filmed, with its interval.

The interval holds the survivals of all pairs of laws that the data do not reject together. So it is
a profile-likelihood interval, like those of the laws' own numbers. Survival is the largest root of

    p = persists + divides·(2p − p²),

where a newborn has the chance `divides` to divide, and `persists` neither to divide nor to die.
An effect that follows the drug with a delay is taken to be full.
"""

import itertools
import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from survres.lab.fitting.estimates import binned_evidence, laws_of, level_of
from survres.lab.fitting.evidence import CONTROL, Terms
from survres.lab.fitting.incidence import by_dose
from survres.lab.fitting.intervals import Rivals
from survres.lab.fitting.likelihood import NO_PERSISTENCE, Likelihood
from survres.lab.fitting.relatives import lineage_effect
from survres.lab.fitting.results import Candidate, DoseFit, FilmFit
from survres.lab.likelihood.climbing import Peak, one_thread
from survres.lab.tables.cells import Cells
from survres.model.hazards import Hazard
from survres.model.laws import Floats
from survres.sheets.columns import Mask

#: The ages of an integral are these normal scores of each law, and these multiples of its mean.
_ROUGH, _FINE = np.linspace(-6, 6, 40), np.linspace(-8, 8, 2000)
_MULTIPLES = np.geomspace(1e-20, 1e20, 21)
_LEAST_P = 1e-3  # at which the equation's right side is taken, since at 0 it ignores division
_NUDGE = 1e-5  # the step of a slope
_CURVATURES = (1e-2, 1e3)  # of log L for each event: beyond these, that at a start is no guide
_MOST_STEPS = 50  # of one search, which takes about 10
_MOST_SEARCHES = 6  # for one end. The error of each is about the square of the last one's gain.
_SMALL_GAIN = 0.2  # of survival
_TOLERANCE = 1e-3  # of a search, as a share of the interval's width


class Survival(NamedTuple):
    """`dose` is None unless doses were fitted. `interval` is None where the data give none."""

    dose: float | None
    value: float
    interval: tuple[float, float] | None


def survivals(fit: FilmFit | DoseFit) -> list[Survival]:
    """That of the treated cells, or one for each dose above 0."""
    every = laws_of(fit)
    laws = {role: law for role, law in every.items() if role.group != CONTROL}
    doses: list[float | None] = [None]
    if isinstance(fit, DoseFit):
        doses = [x.level for x in by_dose(fit.cells).values() if x.level > 0]
    if not any(role.event == "death" for role in laws):  # no law says how often a cell might die
        return [Survival(dose, 1.0, None) for dose in doses]
    evidence = binned_evidence(fit)
    with one_thread():
        both = [
            Rivals(Terms(evidence, role, every), law.candidates, "weight" in law.intervals)
            for role, law in laws.items()
        ]
        return [_with_interval(both, fit.cells, dose, level_of(fit)) for dose in doses]


def _with_interval(
    both: Sequence[Rivals], cells: Cells, dose: float | None, level: float
) -> Survival:
    chosen, tops = _Pair([x.chosen for x in both], dose), [x.top for x in both]
    value = chosen.survival(_joined(tops))
    if (factor := chosen.design_factor(_joined(tops), cells, level)) == math.inf:
        return Survival(dose, value, None)
    top = sum(peak.log_likelihood for peak in tops)
    floor = top - both[0].drop(level, factor)
    weights_floor = top - max(x.drop(level, factor, for_weight=True) for x in both)
    low = high = value
    for families in itertools.product(*(x.families.items() for x in both)):
        pair = _Pair([surface for surface, _ in families], dose)
        starts = [_joined(peaks) for peaks in itertools.product(*(x for _, x in families))]
        inside = [start for start in starts if pair.log_likelihood(start) > floor]
        # Survival can rise through more divisions or through persisters, and fall either way too.
        for start in {tuple(pair.has_weight_one(x)): x for x in reversed(inside)}.values():
            low = pair.extreme(start, -1, floor, low)
        if inside and (not pair.may_persist or pair.has_weight_one(inside[0]).any()):
            high = pair.extreme(inside[0], +1, floor, high)
        if pair.may_persist and pair.log_likelihood(starts[0]) > weights_floor:
            start = pair.with_persisters(starts[0], weights_floor)
            high = pair.extreme(start, +1, weights_floor, high)
    return Survival(dose, value, (low, high))


def _joined(peaks: Sequence[Peak]) -> Floats:
    return np.concatenate([peak.point for peak in peaks])


def _fates(laws: Sequence[Candidate], dose: float | None, scores: Floats) -> tuple[float, float]:
    """`divides` and `persists`, from the laws of division, if any cell divided, and of death.

    Within a step of age, the two events share the chance in proportion to their hazards.
    """
    level = dose or 0.0
    hazards = [x.hazard for x in laws] + [Hazard(x.background) for x in laws if x.background]
    persists = math.prod((1 - x.law.weight) ** float(x.factor(level)) for x in hazards)
    if len(laws) == 1:
        return 0.0, persists
    grids = [np.zeros(1)]
    for hazard in hazards:
        variance, mean = math.log1p(hazard.law.cv2), hazard.law.mean / float(hazard.pace(level))
        grids += [mean * np.exp(math.sqrt(variance) * scores - variance / 2), mean * _MULTIPLES]
    ages = np.sort(np.concatenate(grids))
    division, *deaths = (x.rises(ages, level) for x in hazards)
    death = np.sum(deaths, axis=0)
    before = np.append(0.0, (division + death)[:-1].cumsum())
    return float(np.exp(-before) * special.exprel(-division - death) @ division), persists


class _Pair:
    """The likelihoods of the laws under the drug, over the coordinates of both."""

    def __init__(self, surfaces: Sequence[Likelihood], dose: float | None) -> None:
        self._surfaces, self._dose, self._cut = surfaces, dose, len(surfaces[0].names)
        self._is_weight = np.array([name == "weight" for x in surfaces for name in x.names])
        self.may_persist = bool(self._is_weight.any())
        # A slope takes a nudge of each number, and those of one law leave the other as it was.
        self._height = lru_cache(4 * self._cut)(lambda n, *point: surfaces[n](np.array(point)))

    def _halves(self, point: Floats) -> list[tuple[Likelihood, Floats]]:
        return list(zip(self._surfaces, (point[: self._cut], point[self._cut :]), strict=False))

    def _fates(self, point: Floats, scores: Floats) -> tuple[float, float]:
        laws = [surface.candidate(Peak(math.nan, own)) for surface, own in self._halves(point)]
        return _fates(laws, self._dose, scores)

    def log_likelihood(self, point: Floats) -> float:
        return float(sum(self._height(n, *x) for n, (_, x) in enumerate(self._halves(point))))

    def survival(self, point: Floats) -> float:
        """The root, as the solver has it. To import the solver would double a short fit's time."""
        divides, persists = self._fates(point, _FINE)
        excess = 2 * divides - 1
        root = math.sqrt(excess**2 + 4 * divides * persists)
        if excess > 0:
            return min((excess + root) / (2 * divides), 1.0)
        return min(2 * persists / (root - excess), 1.0) if persists else 0.0

    def _right_side(self, point: Floats, p: float) -> float:
        """Survival is above p where this is. Unlike survival, it has a slope everywhere."""
        divides, persists = self._fates(point, _ROUGH)
        return persists + divides * (p := max(p, _LEAST_P)) * (2 - p)

    def _slope(self, point: Floats, p: float) -> Floats:
        """That of the right side, by backward differences, since a weight cannot pass 1."""
        return np.asarray(optimize.approx_fprime(point, self._right_side, -_NUDGE, p))

    def design_factor(self, top: Floats, cells: Cells, level: float) -> float:
        """The factor that relatives put on the variance of survival.

        A lineage that divides more may also die less, so the influences on both laws are summed.
        """
        if cells.lineages is None:
            return 1.0
        influences = np.hstack([surface.influences(own) for surface, own in self._halves(top)])
        influence = influences @ self._slope(top, self.survival(top))
        watched = self._surfaces[0].terms.watched_by_cell()
        if not influence.any():  # as where no cell divides, and all that die have a weight of 1
            influence = influences[:, 0]
        return lineage_effect(influence, watched, cells, level).factor

    def has_weight_one(self, point: Floats) -> Mask:
        """For each coordinate, whether it is a weight at its bound."""
        return self._is_weight & (np.exp(point) > NO_PERSISTENCE)

    def with_persisters(self, start: Floats, floor: float) -> Floats:
        """A point above `floor` where both weights are lower. Alone, neither makes a persister."""
        step, halfway = 0.1 * self._is_weight, (self.log_likelihood(start) + floor) / 2
        while self.log_likelihood(start - step) < halfway:
            step /= 3
        return start - step

    def extreme(self, start: Floats, side: int, floor: float, p: float) -> float:
        """The survival furthest beyond `p` with log L above `floor`, from a `start` that is above.

        Each search moves the right side as far as it can at the last survival, as in Dinkelbach's
        method. One weight of 1 is held, since `persists` can have an infinite slope there.
        """
        is_free = np.ones(len(start), bool)
        is_free[np.flatnonzero(self.has_weight_one(start))[-1:]] = False
        point = start
        for _ in range(_MOST_SEARCHES if p > 0 or side > 0 else 0):
            point = self._search(start, point, is_free, side, floor, p)
            gain = side * ((found := self.survival(point)) - p)
            p = found if gain > 0 else p
            if gain <= _SMALL_GAIN * p or p == 0:
                break
        return p

    def _search(
        self, inner: Floats, first: Floats, is_free: Mask, side: int, floor: float, p: float
    ) -> Floats:
        """From the point `first` on, by SLSQP, in steps from `inner` that are near 1 at `floor`."""
        room = max(self.log_likelihood(inner) - floor, 1.0)
        curvatures = [
            np.clip(np.diag(x.slope(own).information), *np.multiply(_CURVATURES, x.terms.count))
            for x, own in self._halves(inner)
        ]
        scales = np.sqrt(room / np.concatenate(curvatures))
        low, high = np.vstack([surface.bounds for surface in self._surfaces]).T
        basis = np.diag(scales)[:, is_free]
        steepness = float(np.linalg.norm(self._slope(first, p) @ basis)) or 1.0

        def point(steps: Floats) -> Floats:
            return np.clip(inner + basis @ steps, low, high)

        def slack(steps: Floats) -> float:
            return (self.log_likelihood(point(steps)) - floor) / room

        steps = optimize.minimize(
            lambda steps: -side * self._right_side(point(steps), p) / steepness,
            ((first - inner) / scales)[is_free],
            method="SLSQP",
            bounds=np.column_stack([(low - inner) / scales, (high - inner) / scales])[is_free],
            constraints={"type": "ineq", "fun": slack},
            options={"ftol": _TOLERANCE, "eps": _NUDGE, "maxiter": _MOST_STEPS},
        ).x
        if slack(steps) < -10 * _TOLERANCE:  # the search did not settle
            steps *= optimize.brentq(lambda share: slack(share * steps), 0, 1, xtol=_TOLERANCE)
        return point(steps)
