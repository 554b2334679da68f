"""The first cell's fates in the paper's approximation, for many points at once.

φ_γ is the probability of not having divided by an age. A point's values depend on that point alone.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from survres.model.errors import InputError
from survres.model.laws import TIE, Floats, Law
from survres.model.schedules import Environment, Schedule, Treatment
from survres.theory.quadrature import law_cuts, rules

_MOST_CYCLES = 20_000  # past these, the windows are sampled by the quadrature and not resolved
_CUTS_AT_ONCE = 20_000  # over all the points that are taken together: a few megabytes of ages
_ENDLESS = 1e4  # mean ages at death: a window this long stands for a constant treatment
_ROUNDING = 1e-15  # in a probability


class OnOff(NamedTuple):
    """Points whose laws differ only in their means. The two laws here have a mean of 1."""

    division: Law
    death: Law
    mean_division: Floats
    mean_death: Floats
    t_on: Floats
    period: Floats

    @classmethod
    def of(cls, treatment: Treatment) -> "OnOff":
        """One point, if the approximations hold for its treatment."""
        segments = treatment.segments if isinstance(treatment, Schedule) else ()
        if len(segments) == 2:
            (t_on, drug), (t_off, off) = segments
            usual = off.division == drug.division and not off.lethal
            if usual and drug.death is not None and drug.dose == 1:
                return cls._of_one(drug.division, drug.death, t_on, t_on + t_off)
        if isinstance(treatment, Environment) and treatment.death and treatment.dose == 1:
            window = treatment.death.mean * _ENDLESS
            return cls._of_one(treatment.division, treatment.death, window, window)
        raise InputError(
            "The paper's approximations need on_off(drug, t_on, t_off) with a death law, dose 1, "
            "and the same division without death in the off window. Use survres.solve for other "
            "cases."
        )

    @classmethod
    def _of_one(cls, division: Law, death: Law, t_on: float, period: float) -> "OnOff":
        times = np.array([[division.mean], [death.mean], [t_on], [period]])
        return cls(division.unit, death.unit, *times)

    def take(self, rows: NDArray[np.intp]) -> "OnOff":
        """Some of the points, in any order and with any repeats."""
        times = self.mean_division, self.mean_death, self.t_on, self.period
        return OnOff(self.division, self.death, *(column[rows] for column in times))

    def cycles(self, last: Floats) -> Floats:
        """How many cycles `switches` lists for each point."""
        return np.ceil(np.minimum(last / self.period + 2, _MOST_CYCLES))

    def switches(self, last: Floats, shift: float = 0.0) -> Floats:
        """A row for each point, with the times of switches, less `shift`, up to `last` or later."""
        period = self.period[:, None]
        starts = period * (shift // period + np.arange(self.cycles(last).max())) - shift
        return np.hstack([starts, starts + self.t_on[:, None]])

    def undivided(self, ages: Floats) -> Floats:
        """φ_γ at these ages."""
        return self.division.survival(ages / self.mean_division)

    def lethal_from(self, times: Floats) -> Floats:
        """When a cell that is due to die at these times does die, if it has not divided."""
        is_on = (times + TIE * np.maximum(times, self.period)) % self.period < self.t_on
        returns = (self.death.weight == 1) & (self.t_on > 0)
        later = np.where(returns, (np.floor(times / self.period) + 1) * self.period, math.inf)
        return np.where(is_on, times, later)

    def dies(self, lethal: Floats) -> Floats:
        """p^I_ext(τ) = 1_on(τ)·w_d·φ_γ(τ) + 1_off(τ)·δ(w_d, 1)·φ_γ(⌊τ/P + 1⌋·P).

        `lethal` is the result of `lethal_from` for τ.
        """
        undivided = self.undivided(lethal * (1 + TIE))
        return np.where(np.isfinite(lethal), self.death.weight * undivided, 0.0)


def _death_ages(points: OnOff) -> tuple[NDArray[np.intp], Floats, Floats]:
    """Ages that stand for the death law, each with its point and its weight there."""
    count = len(points.period)
    if points.death.cv2 == 0:
        return np.arange(count), points.mean_death, np.ones(count)
    own = points.mean_death[:, None] * law_cuts(points.death)
    others = points.mean_division[:, None] * law_cuts(points.division), points.switches(own[:, -1])
    rows, ages, weights = rules(np.clip(np.hstack([own, *others]), own[:, :1], own[:, -1:]))
    means = points.mean_death[rows]
    return rows, ages, weights / means * np.exp(points.death.unit_log_density(ages / means))


def _fates(points: OnOff) -> Floats:
    rows, ages, shares = _death_ages(points)
    each = points.take(rows)
    lethal = each.lethal_from(ages)
    persists = (1 - points.division.weight) * (1 - points.death.weight * np.isfinite(lethal))
    sums = [np.bincount(rows, shares * x) for x in (each.dies(lethal), persists)]
    return np.minimum(np.array(sums) / np.bincount(rows, shares), 1.0)


def first_fates(points: OnOff) -> tuple[Floats, Floats]:
    """ν_d and ν_∅ of the first cell, as expectations over its age at death."""
    cuts = 2 * points.cycles(points.mean_death * law_cuts(points.death)[-1])
    cuts += len(law_cuts(points.death)) + len(law_cuts(points.division))
    fates, left = np.empty((2, len(cuts))), np.argsort(-cuts)
    while len(left):  # those with most cuts first, since the others' rows are made as long
        rows, left = np.split(left, [math.ceil(_CUTS_AT_ONCE / cuts[left[0]])])
        fates[:, rows] = _fates(points.take(rows))
    return fates[0], fates[1]


def survival_from_fates(divides: Floats, dies: Floats) -> Floats:
    """Survival if every cell has these fates. The remaining cells persist."""
    persists = 1 - divides - dies
    root = np.sqrt((1 - 2 * divides) ** 2 + 4 * divides * persists * (persists > _ROUNDING))
    p = 1 - 2 * dies / (1 + root)
    return np.where(p > _ROUNDING, p.round(15), 0.0)


def first_generation(points: OnOff) -> Floats:
    """Survival if every cell had the first one's fates."""
    dies, persists = first_fates(points)
    return survival_from_fates(np.maximum(1 - dies - persists, 0.0), dies)


def first_cell(points: OnOff) -> Floats:
    """The probability that the first cell escapes death."""
    return 1 - first_fates(points)[0]
