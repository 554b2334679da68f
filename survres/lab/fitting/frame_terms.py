"""The chance of what a cell did within a window, when several laws act on it at once."""

from collections.abc import Mapping

import numpy as np
from scipy import special

from survres.lab.fitting.evidence import Evidence, Role
from survres.lab.fitting.results import Candidate
from survres.lab.tables.fates import FATE_OF
from survres.model.laws import Floats, Law
from survres.model.responses import TRACE, Hill
from survres.sheets.columns import Indices, Mask


def factors(response: Hill | None, levels: Floats) -> Floats:
    """What a response multiplies a hazard by."""
    return np.ones(levels.shape) if response is None else response.factor(levels)


class FrameTerms:
    """The distinct windows in which one law acts, while the other `laws` are held fixed.

    The large arrays have axes for the windows, their times of birth, their parts and the steps.

    Attributes:
        weights: How many cells each window stands for.
        middles: The likeliest age at its end.
        is_own: Whether it ends in this law's event.
        is_reported: Whether its term is reported with this law. Each has one such law.
        ages: The distinct ages at which the law is needed.
    """

    def __init__(self, evidence: Evidence, role: Role, laws: Mapping[Role, Candidate]) -> None:
        rows, self.weights = _distinct(evidence, role)
        windows, self._births = evidence.windows, evidence.births
        self.middles, fates = evidence.middles[windows.cells[rows]], windows.fates[rows]
        self._is_censored = (fates == "censored")[:, None]
        self.is_own = (fates == FATE_OF[role.event]) & role.acts(windows.recorded_levels[rows])
        self._levels, holds_event = (
            windows.levels[rows, ..., None],
            windows.hold_event[rows, ..., None],
        )
        shares = np.linspace(0, 1, evidence.steps + 1)
        shares = np.where(holds_event, shares, shares > 0)  # one step is exact where none is
        edges = windows.starts[rows, ..., None] + windows.widths[rows, ..., None] * shares
        self.ages, places = np.unique(edges, return_inverse=True)
        self._places, self._acts = places.reshape(edges.shape), role.acts(self._levels)

        def ends_in(event: str) -> Mask:
            return holds_event & (fates == FATE_OF[event])[:, None, None, None]

        self._ends_in_own = ends_in(role.event)
        self._rivals_all, self._rivals_event = np.zeros((2, *edges[..., 1:].shape))
        for other in (other for other in laws if other != role and len(rows)):
            scale = factors(laws[other].response, self._levels) * other.acts(self._levels)
            rises = self.rises(laws[other].law, 1.0) * scale
            self._rivals_all += rises
            self._rivals_event += rises * ends_in(other.event)
        earlier = list(laws)[: list(laws).index(role)] if role in laws else []
        is_taken = np.any([_acts_in(evidence, other)[rows] for other in earlier], axis=0)
        self.is_reported = self.is_own | (self._is_censored[:, 0] & ~is_taken)

    def rises(self, law: Law, unit: float) -> Floats:
        """The rise of Λ over each step."""
        if not len(self.ages):
            return self.ages
        return np.maximum(np.diff(law.cumulative_hazard(self.ages / unit)[self._places]), 0)

    def log_chances(self, rises: Floats, response: Hill | None) -> Floats:
        """For each window, the logarithm of the chance of its end, for a cell alive at its start.

        Within a step, the events share the chance in proportion to their hazards. That is exact
        without a rival. With one, its error falls with the square of the step, which Richardson's
        extrapolation from steps twice as long removes.
        """
        own = rises * (factors(response, self._levels) * self._acts)
        hazards = own + self._rivals_all, own * self._ends_in_own + self._rivals_event
        fine = self._log_chances(*hazards)
        coarse = self._log_chances(*(x[..., ::2] + x[..., 1::2] for x in hazards))
        return fine + (fine - coarse) / 3

    def _log_chances(self, total: Floats, event: Floats) -> Floats:
        total, event = (x.reshape(*x.shape[:2], -1) for x in (total, event))
        passed = total.cumsum(axis=-1)
        happens = (np.exp(total - passed) * special.exprel(-total) * event).sum(axis=-1)
        chances = np.where(self._is_censored, np.exp(-passed[..., -1]), happens) @ self._births
        return np.log(np.maximum(chances, TRACE))


def _acts_in(evidence: Evidence, role: Role) -> Mask:
    acts = role.acts(evidence.windows.levels) & (evidence.windows.widths > 0)
    return np.asarray(acts.any(axis=(1, 2)))


def _distinct(evidence: Evidence, role: Role) -> tuple[Indices, Floats]:
    weights = evidence.weights[evidence.windows.cells]
    rows = np.flatnonzero(_acts_in(evidence, role) & (weights > 0))
    _, first, index = np.unique(evidence.kinds[rows], return_index=True, return_inverse=True)
    return rows[first], np.bincount(index, weights[rows]).astype(float)
