"""What tracked cells show: stretches of life that were watched, and windows that hold an event."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from survres.lab.tables.cells import Cells
from survres.lab.tables.exposure import last_parts, parts
from survres.lab.tables.fates import FATE_OF, Fates
from survres.model.laws import Floats
from survres.specs.columns import Indices, Mask

TREATED, CONTROL, DOSES = "treated", "control", "doses"

_SLIVER = 1e-9  # of a frame: a part that is shorter comes from rounding
_STEPS_A_SPREAD = 4  # pairs of steps, in a window as wide as the spread of the events' ages
_MOST_PAIRS = 8


class Role(NamedTuple):
    """A law's event, and where it acts: under the drug, without it, or at all `DOSES`."""

    event: str
    group: str

    def acts(self, levels: Floats) -> Mask:
        """Whether it does at each of these levels of the drug."""
        return np.full(levels.shape, self.group == DOSES) | (
            (levels > 0) == (self.group == TREATED)
        )


class Stretches(NamedTuple):
    """Spans of age at one level of the drug, which a cell lived through or ended in an event."""

    cells: Indices
    starts: Floats
    stops: Floats
    levels: Floats
    fates: Fates


class Windows(NamedTuple):
    """Spans of age in which a cell had its event. A row has a column for each level that it saw.

    `middles` is the likeliest age, and `recorded_levels` the level when the event was recorded.
    """

    cells: Indices
    starts: Floats
    widths: Floats
    levels: Floats
    middles: Floats
    recorded_levels: Floats
    fates: Fates


@dataclass(frozen=True, eq=False)
class Evidence:
    """The stretches and windows of some cells, and how often each cell counts.

    Attributes:
        taper: Where births are known only to a frame, that frame's length. The chance that an
            age was recorded as it was then falls to 0 over this time, to either side of a middle.
        steps: The even number of steps into which a window's part is cut.
    """

    stretches: Stretches
    windows: Windows
    weights: Floats
    taper: float
    steps: int

    def events(self, role: Role) -> float:
        """The number of events that a law has to explain."""
        seen, framed, fate = self.stretches, self.windows, FATE_OF[role.event]
        exact = seen.cells[(seen.fates == fate) & role.acts(seen.levels)]
        within = framed.cells[(framed.fates == fate) & role.acts(framed.recorded_levels)]
        return float(self.weights[exact].sum() + self.weights[within].sum())

    def binned(self, step: float) -> "Evidence":
        """With each age moved to the mean of a bin of this relative width, so that few differ."""
        seen, framed = self.stretches, self.windows
        is_event = seen.fates != "censored"
        stops = _bin_means(seen.stops, step, is_event * (1 + (seen.fates == "died")))
        shifts = _bin_means(framed.starts[:, 0], step, 0) - framed.starts[:, 0]
        return replace(
            self,
            stretches=seen._replace(starts=_bin_means(seen.starts, step, 0), stops=stops),
            windows=framed._replace(
                starts=framed.starts + shifts[:, None], middles=framed.middles + shifts
            ),
        )


def _bin_means(ages: Floats, step: float, kinds: Indices | int) -> Floats:
    bins = np.round(np.log(np.maximum(ages, 1e-300)) / step)
    _, index = np.unique(len(FATE_OF) * 2 * bins + kinds, return_inverse=True)
    return (np.bincount(index, ages) / np.bincount(index))[index]


def middle_ages(cells: Cells) -> Floats:
    """The age at which each cell left the record, with an event in the middle of its frame."""
    earliest = np.maximum(cells.ages - cells.frame, cells.entries)
    return np.where(cells.fates == "censored", cells.ages, (earliest + cells.ages) / 2)


def evidence_of(cells: Cells) -> Evidence:
    """All that the cells show."""
    is_framed = (cells.fates != "censored") & (cells.frame > 0)
    blur = cells.frame / 2 if cells.has_framed_births else 0.0
    opens = np.maximum(cells.ages - cells.frame - blur, cells.entries)
    stretches = _stretches(cells, np.where(is_framed, opens, cells.ages), ~is_framed)
    windows = _windows(cells, np.flatnonzero(is_framed), opens, blur)
    spreads = [np.std(windows.middles[windows.fates == fate]) for fate in set(windows.fates)]
    pairs = _STEPS_A_SPREAD * cells.frame / max(min(spreads, default=1.0), 1e-300)
    steps = 2 * math.ceil(np.clip(pairs, 1, _MOST_PAIRS))
    return Evidence(stretches, windows, np.ones(len(cells)), 2 * blur, steps)


def as_exact(cells: Cells) -> Evidence:
    """A rough picture of framed cells, with each event in the middle of its frame."""
    stretches = _stretches(cells, cells.ages, np.ones(len(cells), bool))
    middles = np.maximum(
        middle_ages(cells)[stretches.cells], (stretches.starts + stretches.stops) / 2
    )
    stops = np.where(stretches.fates == "censored", stretches.stops, middles)
    return replace(
        evidence_of(replace(cells, frame=0.0)), stretches=stretches._replace(stops=stops)
    )


def _stretches(cells: Cells, stops: Floats, has_end: Mask) -> Stretches:
    edges, levels = parts(cells, cells.entries, stops)
    is_last = (last_parts(cells)[:, None] == np.arange(3)) & has_end[:, None]
    owners, which = np.nonzero((np.diff(edges) > 0) | is_last)
    fates = np.where(is_last[owners, which], cells.fates[owners], "censored")
    return Stretches(
        owners, edges[owners, which], edges[owners, which + 1], levels[owners, which], fates
    )


def _windows(cells: Cells, owners: Indices, opens: Floats, blur: float) -> Windows:
    middles = cells.ages[owners] - cells.frame / 2
    edges, levels = (x[owners] for x in parts(cells, opens, cells.ages + blur))
    recorded = levels[np.arange(len(owners)), last_parts(cells)[owners]]
    if blur:  # the taper has its kink at the middle, so the parts are cut there too
        kinks = np.maximum(middles[:, None], edges[:, :1])
        edges = np.hstack([np.minimum(edges, kinks), np.maximum(edges[:, 1:], kinks)])
        levels = np.hstack([levels, levels])
    widths = np.where(np.diff(edges) > _SLIVER * cells.frame, np.diff(edges), 0.0)
    order = np.argsort(widths == 0, axis=1, kind="stable")  # the parts that exist come first
    order = order[:, : np.count_nonzero(widths, axis=1).max(initial=1)]
    starts, widths, levels = (np.take_along_axis(x, order, 1) for x in (edges, widths, levels))
    return Windows(owners, starts, widths, levels, middles, recorded, cells.fates[owners])
