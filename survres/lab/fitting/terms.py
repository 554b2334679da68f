"""The terms of log L that depend on one law.

A law has the hazard f·h(x) at age x, where f is its response to the drug's level, and Λ = ∫h.
A cell adds

    −f·(Λ(stop) − Λ(start))      for each stretch that it was seen to live through,
    log(f·h(x))                  for this law's event at a known age x, and
    log ∫ f·h(x)·exp(−H(x)) dx   for an event within a window.

H sums all the hazards from the window's start, so only the last term joins a law to its rivals.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import special

from survres.lab.fitting.evidence import DOSES, Evidence, Role
from survres.lab.fitting.results import Candidate
from survres.lab.tables.fates import FATE_OF
from survres.model.laws import Floats, Law
from survres.model.responses import TRACE, Hill
from survres.specs.columns import Indices

_DIGITS = 11  # of the longest age, within which two windows are the same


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


def factors(response: Hill | None, levels: Floats) -> Floats:
    """What a response multiplies a hazard by."""
    return np.ones(levels.shape) if response is None else response.factor(levels)


class Sums(NamedTuple):
    """What the terms need of a law, whatever its response. `exposure` has a sum for each level."""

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
        self.frames = FrameTerms(evidence, role, rivals or {})
        self.unit = float(max(stops.max(initial=0), self.frames.ages.max(initial=0)))
        self.levels, numbers = np.unique(levels * (role.group == DOSES), return_inverse=True)
        # The density holds −Λ(x), which one more level takes back. Its factor is always 1.
        unscaled = np.full(happened.sum(), len(self.levels) if role.group == DOSES else 0)
        self.events = _tally(stops[happened] / self.unit, numbers[happened], weights[happened])
        self.exposure = _tally(
            np.concatenate([stops, starts, stops[happened]]) / self.unit,
            np.concatenate([numbers, numbers, unscaled]),
            np.concatenate([weights, -weights, -weights[happened]]),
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
            float(law.log_density(events.ages) @ events.weights),
            np.bincount(exposure.levels, hazards, len(self.levels) + 1).astype(float),
            self.frames.rises(law, self.unit),
        )

    def total(self, sums: Sums, response: Hill | None) -> float:
        """The sum of the terms, with densities in this `unit`."""
        total = sums.events - sums.exposure[-1]
        if response is None:
            total -= sums.exposure[:-1].sum()
        else:
            scale = np.maximum(response.factor(self.levels), TRACE)
            total += np.log(scale)[self.events.levels] @ self.events.weights
            total -= sums.exposure[:-1] @ scale
        if len(self.frames.weights):
            total += self.frames.log_chances(sums.rises, response) @ self.frames.weights
        return float(total)

    def of_rivals(self, sums: Sums, response: Hill | None) -> float:
        """The part of `total` that is reported with other laws: the windows of their events."""
        frames = self.frames
        if frames.is_own.all():
            return 0.0
        return float(frames.log_chances(sums.rises, response) @ (frames.weights * ~frames.is_own))


class FrameTerms:
    """The distinct windows in which a law acts, each cut into steps."""

    def __init__(self, evidence: Evidence, role: Role, rivals: Mapping[Role, Candidate]) -> None:
        rows, self.weights = _distinct_windows(evidence, role)
        windows = evidence.windows
        starts, widths, self._levels = (x[rows, :, None] for x in windows[1:4])
        self.middles, fates = windows.middles[rows], windows.fates[rows, None, None]
        edges = starts + widths * np.linspace(0, 1, evidence.steps + 1)
        self.ages, places = np.unique(edges, return_inverse=True)
        self._places, self._acts = places.reshape(edges.shape), role.acts(self._levels)
        self._is_event = fates == FATE_OF[role.event]
        self.is_own = self._is_event.ravel() & role.acts(windows.recorded_levels[rows])
        self._rivals_all, self._rivals_event = np.zeros((2, *edges[..., 1:].shape))
        for other, rival in rivals.items():
            if other != role and len(rows):
                scale = factors(rival.response, self._levels) * other.acts(self._levels)
                rises = self.rises(rival.law, 1.0) * scale
                self._rivals_all += rises
                self._rivals_event += rises * (fates == FATE_OF[other.event])
        self._taper = np.ones(self._rivals_all.shape)
        if evidence.taper:
            distances = (edges[..., 1:] + edges[..., :-1]) / 2 - self.middles[:, None, None]
            self._taper = np.maximum(1 - np.abs(distances) / evidence.taper, 0)

    def rises(self, law: Law, unit: float) -> Floats:
        """The rise of Λ over each step."""
        if not len(self.ages):
            return self.ages
        return np.maximum(np.diff(law.cumulative_hazard(self.ages / unit)[self._places]), 0)

    def log_chances(self, rises: Floats, response: Hill | None) -> Floats:
        """For each window, the logarithm of the chance of its event, for a cell alive at its start.

        Within a step, the events share the chance in proportion to their hazards. That is exact
        without a rival or a taper. Else its error falls with the square of the step, which
        Richardson's extrapolation from steps twice as long removes.
        """
        own = rises * (factors(response, self._levels) * self._acts)
        hazards = own + self._rivals_all, own * self._is_event + self._rivals_event
        fine = _log_chance(*hazards, self._taper)
        total, event, taper = (x[..., ::2] + x[..., 1::2] for x in (*hazards, self._taper))
        return fine + (fine - _log_chance(total, event, taper / 2)) / 3


def _log_chance(total: Floats, event: Floats, taper: Floats) -> Floats:
    total, event = total.reshape(len(total), -1), (event * taper).reshape(len(total), -1)
    spared = np.exp(total - total.cumsum(axis=1))
    return np.log(np.maximum((spared * special.exprel(-total) * event).sum(axis=1), TRACE))


def _distinct_windows(evidence: Evidence, role: Role) -> tuple[Indices, Floats]:
    windows = evidence.windows
    weights = evidence.weights[windows.cells]
    rows = np.flatnonzero((role.acts(windows.levels) & (windows.widths > 0)).any(1) & (weights > 0))
    if not len(rows):
        return rows, weights[rows]
    ages = np.column_stack([windows.starts * (windows.widths > 0), windows.widths, windows.middles])
    labels = windows.levels, windows.recorded_levels, windows.fates == "died"
    keys = np.column_stack([np.round(ages / ages.max(), _DIGITS), *labels])[rows]
    _, first, index = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    return rows[first], np.bincount(index.ravel(), weights[rows]).astype(float)
