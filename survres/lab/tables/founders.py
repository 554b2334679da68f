"""Founders: the cells whose birth was not seen, so that their durations are not ages."""

import math
from typing import Any, NamedTuple

import numpy as np

from survres.lab.tables.cells import Cells, Fault
from survres.lab.tables.table import Table
from survres.lab.tables.trees import Tree
from survres.model.laws import Floats
from survres.sheets.columns import Column, Indices, Mask
from survres.sheets.conditions import column_values
from survres.sheets.errors import UnsureError
from survres.sheets.headings import key

_SISTERS = 2  # may share a birth by nature. More that share the earliest were there at the start.
_FIRST_FRAME = 1  # a film starts at 0, or at 1 if it counts from there
SAME_MOMENT = 0.02  # of the film's length, by which founders may be first seen after its start
#: A film that gives its founders no time starts at 0 if the first of them ends within this share of
#: the time that the last one takes. On a clock that starts much earlier, none does.
_EARLY_END = 1 / 2


class Founders(NamedTuple):
    """Which cells they are, and how that is known, as in "generation 0".

    `unclear` has the rows that do not say. With a `doubt`, the user is asked about these cells.
    """

    cells: Mask
    reason: str
    unclear: Fault | None = None
    doubt: UnsureError | None = None


def find_founders(
    table: Table,
    tree: Tree | None,
    films: Indices,
    first: Floats | None,
    birth: Column | None,
    has_entry: Mask,
) -> list[Founders]:
    """The founders by each sign that the table has.

    `first` has the time at which each cell was first seen, if there is a clock, and `birth` is the
    column that gives it, if a row is a cell. One that `has_entry` has a known age all the same.
    """
    if flagged := _flagged(table):
        return flagged
    first = np.full(len(table), math.nan) if first is None else first
    starts = np.full(films.max() + 1, math.inf)
    np.fmin.at(starts, films, first)
    at_start, is_later = first == starts[films], first > starts[films]
    has_tree = tree is not None and bool(tree.has_mother.any() or table.layout.is_by_frame)
    has_clock = bool(np.isfinite(first).any())
    found = _first_generation(table, has_tree or has_clock)
    if tree is not None and has_tree:
        # A mother who has no row may have divided before the film.
        is_cut = at_start & ~tree.is_linked & ((first <= _FIRST_FRAME) | (birth is None))
        found.append(Founders(~tree.has_mother | is_cut, "no mother"))
    elif birth is None and has_clock:
        found.append(Founders(np.ones(len(table), bool), "no mother"))
    elif birth is not None and not found:
        is_crowd = np.bincount(films, at_start)[films] > _SISTERS
        is_birth = "birth" in key(birth.name) or "born" in key(birth.name)
        is_first = at_start & is_crowd & ((first <= _FIRST_FRAME) | (not is_birth))
        found.append(Founders(is_first, f"{birth.name} is the film's start"))
    if table.layout.late_births:
        found = [x._replace(cells=x.cells & ~is_later) for x in found]
    if birth is not None and has_clock:
        found.append(Founders(np.isnan(first) & table.column(birth.name).blanks(), "no birth"))
    return [x._replace(cells=x.cells & ~has_entry) for x in found]


def present_at_start(cells: Cells, founders: Mask, unborn: Mask, until: float) -> Mask:
    """The founders that were first seen at the film's start, if that was by the time `until`.

    Only those have the ages of an untreated population. `unborn` ones are taken as seen at time 0.
    """
    if (untimed := founders & unborn).any():
        founders = founders & ~(
            unborn & (cells.ages[untimed].min() > _EARLY_END * cells.ages[untimed].max())
        )
    if not founders.any():
        return founders
    starts = np.nan_to_num(cells.births)
    first = min(float(starts[founders].min()), until)
    slack = max(cells.frame, SAME_MOMENT * float(np.max((starts + cells.ages)[founders]) - first))
    return np.asarray(founders & (starts <= first + slack))


def _flagged(table: Table) -> list[Founders]:
    """Those that a column of yes and no marks."""
    column, mark = table.guess("birth_seen") or table.guess("founder"), 0.0
    if column is None:
        return []
    values = column_values(table.sheet, column)
    is_clear = column.by_row([value in (0.0, 1.0) for value in values])
    if not table.places("birth_seen"):
        if len(set(values) - {0.0, 1.0}) > 1:  # the column names each cell's founder
            return []
        mark = 1.0
    is_founder = column.by_row([value == mark for value in values])
    unclear = Fault(~is_clear, lambda n: f"{column.name} is {column[n]!r}, and not 1 or 0.")
    return [Founders(is_founder, f"{column.name} is {mark:g}", unclear)]


def _first_generation(table: Table, is_told: bool) -> list[Founders]:
    """Generation 0. Without one, generations may count from 1, or the founders may be gone.

    That is asked, unless it `is_told` by a tree or a clock.
    """
    if (column := table.guess("generation")) is None:
        return []
    values = column_values(table.sheet, column)
    zero, one = (column.by_row([x in (n, f"g{n}", f"f{n}") for x in values]) for n in (0, 1))
    if zero.any():
        return [Founders(zero, f"{column.name} 0")]
    if is_told or not one.any():
        return []
    later: dict[str, Any] = {"where": [f"{column.name}!={column[one.argmax()]}"]}
    doubt = UnsureError(
        f"In {table.name}, the cells of {column.name} 1 may be founders, which were born before "
        "the film. If so, leave them out with --where. If their births were seen, add "
        "--keep-founders.",
        later,
        {"keep_founders": True},
    )
    return [Founders(one, f"{column.name} 1", doubt=doubt)]
