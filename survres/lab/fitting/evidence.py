"""What tracked cells show: stretches of life that were watched, and windows that hold an event."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from survres.lab.tables.cells import Cells, some_of
from survres.lab.tables.exposure import Stretches, last_parts, parts, stretches_of
from survres.lab.tables.fates import FATE_OF, FATES, Fates
from survres.model.errors import InputError
from survres.model.laws import Floats
from survres.sheets.columns import Indices, Mask

TREATED, CONTROL, DOSES = "treated", "control", "doses"

#: With frames, each different life takes about 5 kB, and so these fit into 4 GB of memory.
MAX_FRAMED_LIVES = 250_000
_SLIVER = 1e-9  # of a frame: a part that is shorter comes from rounding
_STEPS_A_SPREAD = 4  # pairs of steps, in a window as wide as the spread of the events' ages
_MOST_PAIRS = 8
_DIGITS = 11  # of the longest age, within which two windows are the same


class Role(NamedTuple):
    """A law's event, and where it acts: under the drug, without it, or at all `DOSES`."""

    event: str
    group: str

    def acts(self, levels: Floats) -> Mask:
        """Whether it does at each of these levels of the drug."""
        return np.full(levels.shape, self.group == DOSES) | (
            (levels > 0) == (self.group == TREATED)
        )


class Windows(NamedTuple):
    """Spans of age whose chance has to be taken as a whole: the frames that hold an event.

    Where a birth too is known only to a frame, the span is the whole life, and its chance is a
    mean over a few times of birth. `starts`, `widths`, `levels` and `hold_event` have an axis for
    the cells, one for those times, and one for the parts between changes of the level.
    `recorded_levels` has the level at each cell's recorded end.
    """

    cells: Indices
    starts: Floats
    widths: Floats
    levels: Floats
    hold_event: Mask
    recorded_levels: Floats
    fates: Fates

    def kinds(self) -> Indices:
        """A number that equal windows share."""
        if not len(self.cells):
            return self.cells
        ages = np.stack([self.starts * (self.widths > 0), self.widths], axis=-1)
        keys = [np.round(ages / ages.max(), _DIGITS), self.levels, self.hold_event]
        keys += [self.recorded_levels, self.fates == "died", self.fates == "divided"]
        table = np.column_stack([key.reshape(len(key), -1) for key in keys])
        return np.unique(table, axis=0, return_inverse=True)[1].ravel()


@dataclass(frozen=True, eq=False)
class Evidence:
    """The stretches and windows of some cells.

    Attributes:
        stretches: What lies before any window. With several `births`, the windows hold all of a
            life, and these only guide the first guesses.
        windows: The rest.
        kinds: A number that equal windows share.
        middles: Each cell's likeliest age at its end.
        weights: How often each cell counts.
        births: The weight of each time of birth that the windows try.
        steps: The even number of steps into which a part that holds an event is cut.
    """

    stretches: Stretches
    windows: Windows
    kinds: Indices
    middles: Floats
    weights: Floats
    births: Floats
    steps: int

    def events(self, role: Role) -> float:
        """The number of events that a law has to explain."""
        seen, framed, fate = self.stretches, self.windows, FATE_OF[role.event]
        exact = seen.cells[(seen.fates == fate) & role.acts(seen.levels)]
        within = framed.cells[(framed.fates == fate) & role.acts(framed.recorded_levels)]
        return float(self.weights[exact].sum() + self.weights[within].sum())

    def binned(self, step: float) -> "Evidence":
        """With each age moved to the mean of a bin of this relative width, so that few differ."""
        if len(self.births) > 1:  # frames have binned these ages already
            return self
        seen, opens = self.stretches, self.windows.starts[:, 0, 0]
        fates = (seen.fates == "divided") + 2 * (seen.fates == "died")
        starts, stops = _bin_means(seen.starts, step, 0), _bin_means(seen.stops, step, fates)
        shifts = (_bin_means(opens, step, 0) - opens)[:, None, None]
        windows = self.windows._replace(starts=self.windows.starts + shifts)
        stretches = seen._replace(starts=starts, stops=stops)
        return replace(self, stretches=stretches, windows=windows, kinds=windows.kinds())


def _bin_means(ages: Floats, step: float, kinds: Indices | int) -> Floats:
    bins = np.round(np.log(np.maximum(ages, 1e-300)) / step)
    _, index = np.unique(len(FATES) * bins + kinds, return_inverse=True)
    return (np.bincount(index, ages) / np.bincount(index))[index]


def middle_ages(cells: Cells) -> Floats:
    """The age at which each cell left the record, with an event in the middle of its frame."""
    earliest = np.maximum(cells.ages - cells.widths, cells.entries)
    return np.where(cells.fates == "censored", cells.ages, (earliest + cells.ages) / 2)


def evidence_of(cells: Cells) -> Evidence:
    """All that the cells show."""
    is_framed, middles = (cells.fates != "censored") & (cells.widths > 0), middle_ages(cells)
    spreads = [np.std(middles[cells.fates == fate]) for fate in set(cells.fates[is_framed])]
    pairs = _STEPS_A_SPREAD * cells.frame / max(min(spreads, default=1.0), 1e-300)
    pairs = math.ceil(np.clip(pairs, 1, _MOST_PAIRS))
    nodes, shares = np.polynomial.legendre.leggauss(
        2 + pairs // 2 if cells.has_framed_births else 1
    )
    owners = np.flatnonzero(is_framed | cells.has_framed_births)
    # Frames make many lives the same, so each kind's window is worked out once.
    examples, kind_of = _alike(framed := some_of(cells, owners))
    if len(examples) > MAX_FRAMED_LIVES:
        raise InputError(
            f"{len(examples):,} of the cells differ in their times, and with frames the limit is "
            f"{MAX_FRAMED_LIVES:,}. Fit fewer cells, or take the times as exact with --frame 0."
        )
    distinct = _windows(some_of(framed, examples), examples, nodes / 2)
    windows = Windows._make(array[kind_of] for array in distinct)._replace(cells=owners)
    stretches = stretches_of(cells, _window_opens(cells), ~is_framed)
    weights = np.ones(len(cells))
    kinds = distinct.kinds()[kind_of]
    return Evidence(stretches, windows, kinds, middles, weights, shares / 2, 2 * pairs)


def _alike(cells: Cells) -> tuple[Indices, Indices]:
    """One of each kind of cells that are the same in all that a fit uses, and each cell's kind."""
    drug = (
        np.clip(x, -cells.frame, cells.ages + cells.frame)
        for x in (cells.drug_from, cells.drug_until)
    )
    kinds = np.zeros(len(cells), np.intp)
    for values in (cells.ages, cells.entries, cells.doses, cells.widths, cells.fates, *drug):
        distinct, codes = np.unique(values, return_inverse=True)
        kinds = np.unique(kinds * len(distinct) + codes, return_inverse=True)[1]
    return np.unique(kinds, return_index=True)[1], kinds


def _window_opens(cells: Cells) -> Floats:
    """The last age at which each cell is known to have been alive."""
    return np.maximum(cells.ages - cells.widths * (cells.fates != "censored"), cells.entries)


def as_exact(cells: Cells) -> Evidence:
    """A rough picture of framed cells, with each event in the middle of its frame."""
    exact = evidence_of(replace(cells, frame=0.0, has_framed_births=False, uneven_frames=None))
    seen = exact.stretches
    middles = np.maximum(middle_ages(cells)[seen.cells], (seen.starts + seen.stops) / 2)
    stops = np.where(seen.fates == "censored", seen.stops, middles)
    return replace(exact, stretches=seen._replace(stops=stops))


def _windows(cells: Cells, owners: Indices, offsets: Floats) -> Windows:
    """`offsets` are the shares of a frame by which births may have come earlier than assumed."""
    tried = []
    for offset in offsets[:, None] * cells.widths:
        ages = np.maximum(cells.ages + offset, cells.entries)
        drug = cells.drug_from + offset, cells.drug_until + offset
        moved = replace(cells, ages=ages, drug_from=drug[0], drug_until=drug[1])
        opens = _window_opens(moved)
        before, levels = parts(moved, cells.entries if cells.has_framed_births else opens, opens)
        tried.append(np.hstack([before[:, :-1], parts(moved, opens, ages)[0]]))
    edges = np.stack(tried, axis=1)
    widths = np.where(np.diff(edges) > _SLIVER * cells.frame, np.diff(edges), 0.0)
    order = np.argsort(widths == 0, axis=-1, kind="stable")  # the parts that exist come first
    order = order[..., : np.count_nonzero(widths, axis=-1).max(initial=1)]
    twice = np.hstack([levels, levels])[:, None]
    starts, widths, seen = (np.take_along_axis(x, order, -1) for x in (edges, widths, twice))
    recorded = levels[np.arange(len(cells)), last_parts(cells)]
    return Windows(owners, starts, widths, seen, order >= levels.shape[1], recorded, cells.fates)
