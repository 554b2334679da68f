"""The laws that the data do not reject, of every kind that was tried, and their numbers' ranges."""

import math
from collections.abc import Mapping, Sequence

from scipy import special

from survres.lab.fitting.climbing import Peak
from survres.lab.fitting.likelihood import NO_PERSISTENCE, Likelihood
from survres.lab.fitting.relatives import DesignEffect
from survres.lab.fitting.results import Candidate
from survres.lab.fitting.terms import Terms


class Rivals:
    """The likelihood of the chosen law, and those of the laws that might have been chosen.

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
        for family in dict.fromkeys(x.law.family for x in candidates):
            surface = Likelihood(terms, family, may_persist, best.free)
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
        drop = factor * special.ndtri((1 + level) / 2) ** 2 / 2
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
        for name in next(iter(self.families)).names:
            drop = self.drop(level, effects[name].factor, for_weight=name == "weight")
            unit = self.chosen.terms.unit if name == "mean" else 1.0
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
            end = self.chosen.interval_end([self.top, *peaks], index, side, floor)
        for surface, known in self.families.items():
            end = surface.extended_end(known, surface.names.index(name), side, floor, end)
        return end
