"""The chance of what a cell did within a window, when several laws act on it at once."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from survres.lab.fitting.evidence import Evidence, Role
from survres.lab.fitting.results import Candidate
from survres.lab.tables.fates import FATE_OF
from survres.model.hazards import Hazard
from survres.model.laws import Floats, Law
from survres.model.responses import TRACE
from survres.sheets.columns import Mask


class FrameTerms:
    """The distinct windows in which one law acts, while the other `laws` are held fixed.

    The large arrays have axes for the steps of all parts, the times of birth and the windows. The
    longest axis is the last, along which numpy is several times faster.

    Attributes:
        weights: How many cells each window stands for.
        cells: The cells that have one of these windows.
        window_of_cell: Which one each of them has.
        watched: The time within each window for which this law acts.
        middles: The likeliest age at its end.
        is_own: Whether it ends in this law's event.
        is_reported: Whether its term is reported with this law. Each has one such law.
        ages: The distinct ages at which the law is needed.
    """

    def __init__(self, evidence: Evidence, role: Role, laws: Mapping[Role, Candidate]) -> None:
        windows, self._births = evidence.windows, evidence.births
        weights = evidence.weights[windows.cells]
        every = np.flatnonzero(_acts_in(evidence, role) & (weights > 0))
        _, first, index = np.unique(evidence.kinds[every], return_index=True, return_inverse=True)
        rows, self.weights = every[first], np.bincount(index, weights[every]).astype(float)
        self.cells, self.window_of_cell = windows.cells[every], index
        self.middles, fates = evidence.middles[windows.cells[rows]], windows.fates[rows]
        self._is_censored = fates == "censored"
        self.is_own = (fates == FATE_OF[role.event]) & role.acts(windows.recorded_levels[rows])
        widths, levels = windows.widths[rows], windows.levels[rows]
        self.watched = (widths * role.acts(levels)).sum(axis=-1) @ self._births
        holds_event = windows.hold_event[rows, ..., None]
        shares = np.linspace(0, 1, evidence.steps + 1)
        shares = np.where(holds_event, shares, shares > 0)  # one step is exact where none is
        edges = windows.starts[rows, ..., None] + widths[..., None] * shares
        self.ages, places = np.unique(edges, return_inverse=True)
        places = places.reshape(edges.shape)

        def by_step(values: NDArray[Any]) -> NDArray[Any]:
            full = np.broadcast_to(values, (*widths.shape, evidence.steps))
            return full.reshape(*widths.shape[:2], widths.shape[2] * evidence.steps).T.copy()

        def ends_in(event: str) -> Mask:
            return by_step(holds_event) & (fates == FATE_OF[event])

        self._starts, self._stops = by_step(places[..., :-1]), by_step(places[..., 1:])
        self._levels, numbers = np.unique(levels, return_inverse=True)
        self._level_of_step = by_step(numbers.reshape(*levels.shape, 1))
        self._acts, self._ends_in_own = (
            role.acts(self._levels)[self._level_of_step],
            ends_in(role.event),
        )
        self._rivals_all, self._rivals_event = np.zeros((2, *self._starts.shape))
        for other in (other for other in laws if other != role and len(rows)):
            scale = laws[other].hazard.factor(self._levels) * other.acts(self._levels)
            rises = self.rises(laws[other].law, 1.0) * scale[self._level_of_step]
            self._rivals_all += rises
            self._rivals_event += rises * ends_in(other.event)
        earlier = list(laws)[: list(laws).index(role)] if role in laws else []
        is_taken = np.any([_acts_in(evidence, other)[rows] for other in earlier], axis=0)
        self.is_reported = self.is_own | (self._is_censored & ~is_taken)

    def rises(self, law: Law, unit: float) -> Floats:
        """The rise of Λ over each step."""
        if not len(self.ages):
            return self.ages
        hazards = law.cumulative_hazard(self.ages / unit)
        return np.maximum(hazards[self._stops] - hazards[self._starts], 0)

    def log_chances(self, rises: Floats, hazard: Hazard) -> Floats:
        """For each window, the logarithm of the chance of its end, for a cell alive at its start.

        Within a step, the events share the chance in proportion to their hazards. That is exact
        without a rival. With one, its error falls with the square of the step, which Richardson's
        extrapolation from steps twice as long removes.
        """
        own = rises * self._acts
        if hazard.responses:
            own *= hazard.factor(self._levels)[self._level_of_step]
        hazards = own + self._rivals_all, own * self._ends_in_own + self._rivals_event
        fine = self._log_chances(*hazards)
        coarse = self._log_chances(*(x[::2] + x[1::2] for x in hazards))
        return fine + (fine - coarse) / 3

    def _log_chances(self, total: Floats, event: Floats) -> Floats:
        passed, happens = np.zeros((2, *total.shape[1:]))
        for all_events, own in zip(total + TRACE, event, strict=True):  # TRACE averts 0/0
            happens -= np.exp(-passed) * np.expm1(-all_events) * (own / all_events)
            passed += all_events
        chances = self._births @ np.where(self._is_censored, np.exp(-passed), happens)
        return np.log(np.maximum(chances, TRACE))


def _acts_in(evidence: Evidence, role: Role) -> Mask:
    acts = role.acts(evidence.windows.levels) & (evidence.windows.widths > 0)
    return np.asarray(acts.any(axis=(1, 2)))
