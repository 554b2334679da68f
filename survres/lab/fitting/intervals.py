"""The laws that the data do not reject, of every kind that was tried, and their numbers' ranges."""

import math
from collections.abc import Mapping, Sequence

from survres.lab.fitting.evidence import Terms
from survres.lab.fitting.likelihood import NO_PERSISTENCE, Form, Likelihood
from survres.lab.fitting.results import Candidate
from survres.lab.likelihood.climbing import Peak
from survres.lab.likelihood.profiles import outermost, profile, profile_end
from survres.lab.likelihood.replicates import DesignEffect, drop_at

_ON_THE_FLOOR = 0.02  # in log L: how far a second ridge may rise above an interval's end


class Rivals:
    """The likelihood of the chosen law, and those of the laws that might have been chosen.

    In a fit over doses, those are the ones on which the drug acts in the same way.

    Attributes:
        chosen: The likelihood over laws of the first candidate's kind.
        top: Its maximum.
        families: For each family its likelihood and its known peaks, the highest first. If cells
            `may_persist`, the weight is free in it, so it holds the laws of weight 1 too.
    """

    def __init__(self, terms: Terms, candidates: Sequence[Candidate], may_persist: bool) -> None:
        best = candidates[0]
        self.chosen = Likelihood.like(best, terms)
        self.top = self.chosen.at(best)
        self._is_at_bound = may_persist and best.law.weight > NO_PERSISTENCE
        self.families: dict[Likelihood, list[Peak]] = {}
        form = self.chosen.form
        candidates = [x for x in candidates if Form.of(x).acts_like(form)]
        for family in dict.fromkeys(x.law.family for x in candidates):
            surface = Likelihood(terms, form._replace(family=family, persistence=may_persist))
            own = [x for x in candidates if x.law.family == family]
            peaks = [surface.at(x) for x in own]
            if may_persist and not any(x.persistence for x in own):  # the events were too few
                peaks.append(surface.climb(peaks[0].point))
            self.families[surface] = sorted(peaks, key=lambda peak: -peak.log_likelihood)

    def drop(self, level: float, factor: float, for_weight: bool = False) -> float:
        """How far below `top` a law is rejected, if variances have this `factor`.

        That is half a quantile of χ². But where no persister was seen, a weight is rejected only
        once it makes that as unlikely as 1 − level. At 95% this is the rule of three.
        """
        drop = factor * drop_at(level)
        if for_weight and self._is_at_bound:
            highest = max(peaks[0].log_likelihood for peaks in self.families.values())
            drop = max(drop, -factor * math.log1p(-level) - (highest - self.top.log_likelihood))
        return float(drop)

    def intervals(
        self, peaks: Sequence[Peak], effects: Mapping[str, DesignEffect], level: float
    ) -> dict[str, tuple[float, float]]:
        """The profile-likelihood interval of each number. `peaks` are more of the chosen kind's.

        An end that the data do not set is the number's own limit: 0, infinity, or a weight of 1.
        """
        intervals = {}
        widest = next(iter(self.families))
        for name, unit in zip(widest.names, widest.units.tolist(), strict=True):
            drop = self.drop(level, effects[name].factor, for_weight=name == "weight")
            low, high = (unit * math.exp(self._end(name, x, drop, peaks)) for x in (-1, +1))
            intervals[name] = low, min(high, 1.0) if name == "weight" else high
        return intervals

    def _end(self, name: str, side: int, drop: float, peaks: Sequence[Peak]) -> float:
        """The chosen kind's own end, and from there as far as any rival reaches."""
        if drop == math.inf:
            return side * math.inf
        floor, end = self.top.log_likelihood - drop, 0.0  # the logarithm of a weight of 1
        if name in self.chosen.names:
            index = self.chosen.names.index(name)
            end = _own_end(self.chosen, [self.top, *peaks], index, side, floor, drop)
        for surface, known in self.families.items():
            if surface.form != self.chosen.form:
                end = _extended_end(
                    surface, known, surface.names.index(name), side, floor, drop, end
                )
        return end


def _own_end(
    surface: Likelihood, peaks: Sequence[Peak], index: int, side: int, floor: float, drop: float
) -> float:
    """Where the profile of one coordinate falls to `floor`, on the `side` −1 or +1."""
    inner = outermost(peaks, index, side, floor)
    while math.isfinite(end := profile_end(surface, inner, index, side, floor, drop).value):
        # That follows one ridge. Another may still be above the floor here.
        starts = surface.starts() if surface.is_cheap else []
        others = (profile(surface, start, index, end) for start in starts)
        inner = max(others, key=lambda peak: peak.log_likelihood, default=Peak(floor, inner.point))
        if inner.log_likelihood <= floor + _ON_THE_FLOOR:
            break
    return end


def _extended_end(
    surface: Likelihood,
    peaks: Sequence[Peak],
    index: int,
    side: int,
    floor: float,
    drop: float,
    end: float,
) -> float:
    """An `end` from another surface, or this one's if a ridge from its `peaks` goes further."""
    if math.isinf(end) or max(peak.log_likelihood for peak in peaks) <= floor:
        return end
    inner = outermost(peaks, index, side, floor)
    if side * inner.point[index] < side * end:
        inner = profile(surface, inner.point, index, end)
        if inner.log_likelihood <= floor + _ON_THE_FLOOR:
            return end
    return side * max(
        side * end, side * profile_end(surface, inner, index, side, floor, drop).value
    )
