"""The terms of log L that depend on one law.

A law has the hazard f·h(x) at age x, where f is its response to the drug's level, and Λ = ∫h.
A cell adds

    −f·(Λ(stop) − Λ(start))      for each stretch that it was seen to live through,
    log(f·h(x))                  for this law's event at a known age x, and
    log ∫ f·h(x)·exp(−H(x)) dx   for an event within a window.

H sums all the hazards from the window's start, so only the last term joins a law to its rivals.
Where a birth is known only to a frame, the whole life is one such window. The sums over ages are
kept apart from f, which holds for a proportional `Hazard`: the only kind that is fitted.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from survres.lab.fitting.evidence import DOSES, Evidence, Role
from survres.lab.fitting.frame_terms import FrameTerms
from survres.lab.fitting.results import Candidate
from survres.lab.tables.exposure import Stretches
from survres.lab.tables.fates import FATE_OF
from survres.model.hazards import Hazard
from survres.model.laws import Floats, Law
from survres.model.responses import TRACE, Hill
from survres.sheets.columns import Indices


class Tally(NamedTuple):
    """Distinct pairs of an age and a level's number, and the weight of each."""

    ages: Floats
    levels: Indices
    weights: Floats


def _tally(ages: Floats, levels: Indices, weights: Floats) -> Tally:
    """Frames make many ages equal, and one stretch's stop cancels the next one's start."""
    distinct, at_age = np.unique(ages, return_inverse=True)
    pairs, at_pair = np.unique(levels * len(distinct) + at_age, return_inverse=True)
    sums = np.bincount(at_pair, weights)
    levels, at_age = np.divmod(pairs, max(len(distinct), 1))
    kept = (sums != 0) & (distinct[at_age] > 0)
    return Tally(distinct[at_age[kept]], levels[kept], sums[kept])


class Sums(NamedTuple):
    """What the terms need of a law, whatever its response. `exposure` has a sum for each level."""

    law: Law
    events: float
    exposure: Floats
    rises: Floats


class Terms:
    """One law's terms, in units of the longest age that it has seen. Its rivals are held fixed."""

    def __init__(
        self, evidence: Evidence, role: Role, rivals: Mapping[Role, Candidate] | None = None
    ) -> None:
        self.role, seen = role, evidence.stretches
        mine = role.acts(seen.levels) & (evidence.weights[seen.cells] > 0)
        starts, stops, levels = seen.starts[mine], seen.stops[mine], seen.levels[mine]
        weights, happened = (
            evidence.weights[seen.cells[mine]],
            seen.fates[mine] == FATE_OF[role.event],
        )
        self._stretches = Stretches(seen.cells[mine], starts, stops, levels, seen.fates[mine])
        self._cell_count = len(evidence.weights)
        self._has_whole_windows = len(evidence.births) > 1
        self.frames = FrameTerms(evidence, role, rivals or {})
        self.unit = float(max(stops.max(initial=0), self.frames.ages.max(initial=0)))
        self.levels, numbers = np.unique(levels * (role.group == DOSES), return_inverse=True)
        # The density holds −Λ(x), which one more level takes back. Its factor is always 1.
        unscaled = np.full(happened.sum(), len(self.levels) if role.group == DOSES else 0)
        self.events = _tally(stops[happened] / self.unit, numbers[happened], weights[happened])
        self.exposure = _tally(
            np.concatenate([stops, starts, stops[happened]]) / self.unit,
            np.concatenate([numbers, numbers, unscaled]),
            np.concatenate([weights, -weights, -weights[happened]]) * (not self._has_whole_windows),
        )
        self.count = evidence.events(role)
        self.watched = float((stops - starts) @ weights) / self.unit
        self.others = _tally(
            stops[~happened] / self.unit, 0 * numbers[~happened], weights[~happened]
        )

    def event_ages(self) -> tuple[Floats, Floats]:
        """The ages at this law's events, roughly, and their weights."""
        own = self.frames.is_own
        return (
            np.append(self.events.ages, self.frames.middles[own] / self.unit),
            np.append(self.events.weights, self.frames.weights[own]),
        )

    def sums(self, law: Law) -> Sums:
        """The costly part, for a law whose mean is in this `unit`."""
        events, exposure = self.events, self.exposure
        hazards = law.cumulative_hazard(exposure.ages) * exposure.weights
        return Sums(
            law,
            float(law.log_density(events.ages) @ events.weights),
            np.bincount(exposure.levels, hazards, len(self.levels) + 1).astype(float),
            self.frames.rises(law, self.unit),
        )

    def total(self, sums: Sums, response: Hill | None) -> float:
        """The sum of the terms, with densities in this `unit`."""
        hazard, total = Hazard.of(sums.law, response), sums.events - sums.exposure[-1]
        if response is None:
            total -= sums.exposure[:-1].sum()
        else:
            scale = np.maximum(hazard.factor(self.levels), TRACE)
            total += np.log(scale)[self.events.levels] @ self.events.weights
            total -= sums.exposure[:-1] @ scale
        if len(self.frames.weights):
            total += self.frames.log_chances(sums.rises, hazard) @ self.frames.weights
        return float(total)

    def by_cell(self, law: Law, response: Hill | None) -> Floats:
        """Each cell's own part of `total`, if it counts once."""
        seen, frames, terms = self._stretches, self.frames, np.zeros(self._cell_count)
        hazard = Hazard.of(law, response)
        if not self._has_whole_windows:
            starts, stops = (law.cumulative_hazard(x / self.unit) for x in seen[1:3])
            scale = np.maximum(hazard.factor(seen.levels), TRACE)
            own, ends = scale * (starts - stops), seen.fates == FATE_OF[self.role.event]
            own[ends] += (
                law.log_density(seen.stops[ends] / self.unit) + (stops + np.log(scale))[ends]
            )
            np.add.at(terms, seen.cells, own)
        if len(frames.weights):
            chances = frames.log_chances(frames.rises(law, self.unit), hazard)
            terms[frames.cells] += chances[frames.window_of_cell]
        return terms

    def watched_by_cell(self) -> Floats:
        """The time for which each cell was seen while this law acted."""
        seen, frames = self._stretches, self.frames
        times = np.zeros(self._cell_count)
        np.add.at(times, seen.cells, (seen.stops - seen.starts) * (not self._has_whole_windows))
        times[frames.cells] += frames.watched[frames.window_of_cell]
        return times

    def of_rivals(self, sums: Sums, response: Hill | None) -> float:
        """The part of `total` that is reported with other laws: the windows of their events."""
        frames = self.frames
        if frames.is_reported.all():
            return 0.0
        chances = frames.log_chances(sums.rises, Hazard.of(sums.law, response))
        return float(chances @ (frames.weights * ~frames.is_reported))
