"""Founders: the cells whose birth was not seen, so that their durations are not ages."""

from typing import NamedTuple

import numpy as np
from scipy import special

from survres.lab.tables.cells import Cells, Fault
from survres.lab.tables.layout import UnsureError
from survres.lab.tables.table import Table
from survres.lab.tables.tracks import Tracks
from survres.lab.tables.trees import Tree
from survres.sheets.columns import Column, Mask
from survres.sheets.conditions import column_values
from survres.sheets.headings import key

_SISTERS = 2  # may share a birth by nature. More that share the earliest were there at the start.
_FIRST_FRAME = 1  # a film starts at 0, or at 1 if it counts from there
_MORE_SHORT = 0.1  # the share of short lives that one generation may have beyond the others
_BY_CHANCE = 1e-3


class Founders(NamedTuple):
    """Which cells they are, how that is known, as in "generation 0", and rows that do not say."""

    cells: Mask
    reason: str
    unclear: Fault | None = None


def founders_by_age(table: Table, cells: Cells, tree: Tree | None) -> list[Founders]:
    """In a table of ages."""
    if flagged := _flagged(table):
        return flagged
    found = _first_generation(table) + _orphans(table, tree)
    if (birth := table.guess("birth")) is not None and not birth.blanks().all():
        found.append(Founders(birth.blanks(), f"no {birth.name}"))
    # A cell that came into view at a known age is no founder.
    return [Founders(x.cells & (cells.entries == 0), x.reason) for x in found]


def founders_on_clock(tracks: Tracks, birth: Column | None) -> list[Founders]:
    """Among tracks. `birth` is the column of their first times, if they have a row each."""
    table, tree, first = tracks.table, tracks.tree, tracks.first
    if flagged := _flagged(table):
        return flagged
    earliest = np.nanmin(first, initial=np.inf)
    at_start = first == earliest
    # A mother who has no row may have divided before the film.
    unseen = [] if tree is None else [Founders(at_start & ~tree.is_linked, "no mother")]
    if birth is None:
        orphans = np.ones(len(table), bool) if tree is None else ~tree.has_mother
        return [Founders(orphans, "no mother"), *unseen]
    found = _first_generation(table) + _orphans(table, tree)
    found += unseen if found and earliest <= _FIRST_FRAME else []
    is_birth = "birth" in key(birth.name) or "born" in key(birth.name)
    if is_birth:  # one after the film's start is meant as what it says
        is_later = first > max(earliest, _FIRST_FRAME)
        found = [Founders(x.cells & ~is_later, x.reason) for x in found]
    is_crowd = _SISTERS < at_start.sum() < np.sum(first >= earliest)
    if not found and is_crowd and (earliest <= _FIRST_FRAME or not is_birth):
        found = [Founders(at_start, f"{birth.name} is {earliest:g}, the film's start")]
    return found


def _flagged(table: Table) -> list[Founders]:
    """Those that a column of yes and no marks."""
    column, mark = table.guess("birth_seen") or table.guess("founder"), 0.0
    if column is None:
        return []
    values = column_values(table.sheet, column)
    is_clear = column.by_row([value in (0.0, 1.0) for value in values])
    if not table.every("birth_seen"):
        if len(set(values) - {0.0, 1.0}) > 1:  # the column names each cell's founder
            return []
        mark = 1.0
    is_founder = column.by_row([value == mark for value in values])
    unclear = Fault(~is_clear, lambda n: f"{column.name} is {column[n]!r}, and not 1 or 0.")
    return [Founders(is_founder, f"{column.name} is {mark:g}", unclear)]


def _first_generation(table: Table) -> list[Founders]:
    if (column := table.guess("generation")) is None:
        return []
    is_first = column.by_row(
        [value in (0.0, "g0", "f0") for value in column_values(table.sheet, column)]
    )
    return [Founders(is_first, f"{column.name} 0")] if is_first.any() else []


def _orphans(table: Table, tree: Tree | None) -> list[Founders]:
    if tree is None or not tree.has_mother.any():  # an empty column says nothing
        return []
    parent = table.guess("parent")
    return [Founders(~tree.has_mother, f"no {parent.name if parent else 'mother'}")]


def check_generation_one(table: Table, cells: Cells, chosen: Mask) -> None:
    """Generations may count from 1, or the founders may have been removed. Ages tell which.

    A founder is seen for half a life on average, and few whole lives are that short.
    """
    if (column := table.guess("generation")) is None or _flagged(table):
        return
    is_first = column.by_row([value == 1.0 for value in column_values(table.sheet, column)])
    if not (is_first & chosen).any():
        return
    happened = chosen & np.isin(cells.fates, ("divided", "died")) & np.isfinite(cells.ages)
    first, later = cells.ages[happened & is_first], cells.ages[happened & ~is_first]
    if len(first) and len(later):
        half = np.median(later) / 2
        usual = min(np.mean(later < half) + _MORE_SHORT, 1.0)
        if special.bdtrc(np.sum(first < half) - 1, len(first), usual) < _BY_CHANCE:
            raise UnsureError(
                f"In {table.name}, many cells of {column.name} 1 have short durations, as if they "
                "were born before the film. Leave them out with --where, or else add "
                "--keep-founders.",
                {"where": [f"{column.name}>1"]},
            )
    table.warnings.append(
        f"{column.name} 1 counts as born in the film. If those cells were there at its "
        f"start, leave them out with --where {column.name + '>1'!r}."
    )
