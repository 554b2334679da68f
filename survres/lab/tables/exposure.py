"""Lives on a film's clock, and their parts before, under and after the drug."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from survres.lab.tables.cells import Cells, some_of
from survres.lab.tables.fates import Fates
from survres.model.errors import InputError
from survres.model.laws import Floats
from survres.model.ranges import FINITE
from survres.sheets.columns import Indices, Mask


class Stretches(NamedTuple):
    """Spans of age at one level of the drug, which a cell lived through or ended in an event."""

    cells: Indices
    starts: Floats
    stops: Floats
    levels: Floats
    fates: Fates


def drug_times(start: float | None, end: float | None) -> tuple[float, float]:
    """When the drug came and went. By default it was always there."""
    first = -math.inf if start is None else FINITE.check("The drug's start", start)
    last = math.inf if end is None else FINITE.check("The drug's end", end)
    if first >= last:
        raise InputError(f"The drug's end, {last:g}, must come after its start, {first:g}.")
    return first, last


def on_clock(cells: Cells, births: Floats, drug: tuple[float, float]) -> Cells:
    """The cells with the drug's times as ages."""
    return replace(cells, drug_from=drug[0] - births, drug_until=drug[1] - births)


def parts(cells: Cells, starts: Floats, stops: Floats) -> tuple[Floats, Floats]:
    """A span of each life, cut where the drug comes and goes: 4 ages and 3 levels for each cell.

    A part may have no length. It includes its end, so an event at the drug's start is before it.
    """
    is_dosed = cells.doses > 0
    cuts = (np.where(is_dosed, age, math.inf) for age in (cells.drug_from, cells.drug_until))
    edges = np.column_stack([starts, *(np.clip(cut, starts, stops) for cut in cuts), stops])
    return edges, cells.doses[:, None] * np.array([0.0, 1.0, 0.0])


def last_parts(cells: Cells) -> Indices:
    """The part in which each cell left the record: 0, 1 or 2."""
    passed = np.sum([cells.ages > cells.drug_from, cells.ages > cells.drug_until], axis=0)
    return np.where(cells.doses > 0, passed, 0)


def stretches_of(cells: Cells, stops: Floats, has_end: Mask) -> Stretches:
    """The parts of each life up to its stop. Where it `has_end`, the last one gets its fate."""
    edges, levels = parts(cells, cells.entries, stops)
    is_last = (last_parts(cells)[:, None] == np.arange(3)) & has_end[:, None]
    owners, which = np.nonzero((np.diff(edges) > 0) | is_last)
    fates = np.where(is_last[owners, which], cells.fates[owners], "censored")
    return Stretches(
        owners, edges[owners, which], edges[owners, which + 1], levels[owners, which], fates
    )


def watched_parts(cells: Cells, is_wanted: Callable[[Floats], Mask]) -> Cells:
    """The parts of lives at some levels, each as a cell of its own. `doses` holds the levels.

    A part comes into view at the age that its cell had, and is censored if the cell goes on.
    """
    seen = stretches_of(cells, cells.ages, np.ones(len(cells), bool))
    lineages = None if cells.lineages is None else cells.lineages[seen.cells]
    every = Cells(
        seen.stops,
        seen.fates,
        entries=seen.starts,
        doses=seen.levels,
        lineages=lineages,
        frame=cells.frame,
        has_framed_births=cells.has_framed_births,
        uneven_frames=None if cells.uneven_frames is None else cells.widths[seen.cells],
    )
    return some_of(every, is_wanted(seen.levels))


def washout_ages(cells: Cells) -> Floats:
    """The ages at which cells that had been under the drug were seen to leave it."""
    edges, _ = parts(cells, cells.entries, cells.ages)
    return edges[(edges[:, 2] > edges[:, 1]) & (edges[:, 3] > edges[:, 2]), 2]
