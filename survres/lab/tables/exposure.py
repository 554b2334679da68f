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
    """The cells with their births, and with the drug's times as ages."""
    return replace(cells, births=births, drug_from=drug[0] - births, drug_until=drug[1] - births)


def parts(cells: Cells) -> tuple[Floats, Floats]:
    """Each life, cut where the drug comes and goes: 4 ages and 3 levels for each cell.

    A part may have no length. It includes its end, so an event at the drug's start is before it.
    """
    is_dosed, starts, stops = cells.doses > 0, cells.entries, cells.ages
    cuts = (np.where(is_dosed, age, math.inf) for age in (cells.drug_from, cells.drug_until))
    edges = np.column_stack([starts, *(np.clip(cut, starts, stops) for cut in cuts), stops])
    return edges, cells.doses[:, None] * np.array([0.0, 1.0, 0.0])


def last_parts(cells: Cells) -> Indices:
    """The part in which each cell left the record: 0, 1 or 2."""
    passed = np.sum([cells.ages > cells.drug_from, cells.ages > cells.drug_until], axis=0)
    return np.where(cells.doses > 0, passed, 0)


def stretches_of(cells: Cells) -> Stretches:
    """The parts of each life. The last one gets its fate."""
    edges, levels = parts(cells)
    is_last = last_parts(cells)[:, None] == np.arange(3)
    owners, which = np.nonzero((np.diff(edges) > 0) | is_last)
    fates = np.where(is_last[owners, which], cells.fates[owners], "censored")
    return Stretches(
        owners, edges[owners, which], edges[owners, which + 1], levels[owners, which], fates
    )


def as_cells(cells: Cells, seen: Stretches) -> Cells:
    """Each stretch as a cell of its own, which comes into view at the age that its cell had."""
    return replace(
        some_of(cells, seen.cells), ages=seen.stops, fates=seen.fates, entries=seen.starts
    )


def watched_parts(cells: Cells, is_wanted: Callable[[Floats], Mask]) -> Cells:
    """The parts of lives at some levels, each as a cell that is at its level for good.

    A part is censored if its cell goes on.
    """
    seen = stretches_of(cells)
    always = {"drug_from": -math.inf, "drug_until": math.inf, "births": math.nan}
    every = replace(as_cells(cells, seen), doses=seen.levels, **always)  # type: ignore[arg-type]
    return some_of(every, is_wanted(seen.levels))


def washout_ages(cells: Cells) -> Floats:
    """The ages at which cells that had been under the drug were seen to leave it."""
    edges, _ = parts(cells)
    return edges[(edges[:, 2] > edges[:, 1]) & (edges[:, 3] > edges[:, 2]), 2]
