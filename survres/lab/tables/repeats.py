"""Rows that stand for several cells, and rows that give one cell several times."""

import math
import re

import numpy as np

from survres.lab.tables.films import combined, count_of
from survres.lab.tables.names import HINTS_AT_A_MEASUREMENT, USUAL
from survres.lab.tables.second_times import NO_ACCIDENT
from survres.lab.tables.table import Table, check_cell_count
from survres.model.errors import InputError
from survres.model.laws import Floats
from survres.sheets.columns import Column, Indices, Mask
from survres.sheets.errors import UnsureError
from survres.sheets.headings import key

_OF_A_LIFE = ("duration", "last_seen", "entry", "birth", "end", "fate")
_LABELS = ("film", "dose", "treatment", "generation", "lineage", "relatives")
#: So many different rows do not all come an even number of times by chance.
_MANY_ROWS = 20


def one_row_a_cell(table: Table) -> Table:
    """The table with each row of a tally repeated. Duplicates are refused."""
    check_cell_count(table, len(table))
    lives = combined(len(table), *(x.codes for role in _OF_A_LIFE for x in table.every(role)))
    if (column := table.guess("count") if table.layout.count else _counts(table, lives)) is None:
        _check_duplicates(table, lives)
        return table
    counts = table.glance(column)
    for row in np.flatnonzero(~_is_count(counts)):
        raise InputError(
            f"{table.sheet.place(row)}: {column.name} is {column[row][:40]!r}. Give each row's "
            "number of cells as a whole number, 0 or more, and not as a share or a weight. If the "
            f"column means something else, add --ignore {column.name!r}."
        )
    check_cell_count(table, counts.sum())
    if not counts.any():
        raise InputError(f"{column.name} is 0 in every row of {table.name}. Give some cells.")
    table.notes.append(f"Each row stands for as many cells as {column.name!r} says.")
    rows = np.repeat(np.arange(len(table)), counts.astype(np.intp))
    return table.read_as(count=column.name).take(rows)


def _is_count(numbers: Floats) -> Mask:
    return np.logical_and(numbers >= 0, numbers == np.rint(numbers))


def _counts(table: Table, lives: Indices) -> Column | None:
    """The column of a tally's counts. If its name or its rows leave a doubt, that is asked."""
    named = [x for x in table.every("count") if _may_count(table.glance(x))]
    if not named and (table.places("track") or lives.max() + 1 < len(table) / _MANY_ROWS):
        return None
    groups = [x for role in ("film", "dose", "treatment") for x in table.every(role)]
    kinds = combined(len(table), lives, *(x.codes for x in groups))
    is_distinct = kinds.max() + 1 == len(table) and not table.places("track")
    is_tally = is_distinct and _repeats_by_chance(table, groups) >= NO_ACCIDENT
    if len(named) == 1 and is_distinct:
        is_plain = re.fullmatch(USUAL["count"][0], key(named[0].name))
        if is_tally or is_plain:
            return named[0]
    if is_tally and not named:
        others = table.others(*_OF_A_LIFE, *_LABELS)
        unnamed = [
            n for n in others if not HINTS_AT_A_MEASUREMENT.search(key(table.free_headings[n]))
        ]
        columns = {x: table.glance(x) for x in map(table.sheet.passing_column, unnamed)}
        named = [x for x, y in columns.items() if _may_count(y) and (y >= 0).all()]
    for column in named:
        raise UnsureError(
            f"In {table.name}, {column.name!r} may be the number of cells that a row stands for. "
            "If so, say that with --count, which takes whole numbers and no shares. If not, add "
            f"--ignore {column.name!r}.",
            {"count": column.name},
            {"ignore": [column.name]},
        )
    return None


def _may_count(numbers: Floats) -> bool:
    """Whether a column would change the fit as counts, and does not just number the rows."""
    numbers = numbers[np.isfinite(numbers)]
    return bool(np.any(numbers != 1) and not np.all(np.diff(np.sort(numbers)) == 1))


def _repeats_by_chance(table: Table, groups: list[Column]) -> float:
    """How many pairs of rows would be equal if each were one cell. A tally has none."""
    if (column := table.guess("duration") or table.guess("end")) is None:
        return 0.0
    times = table.glance(column)
    if len(times := np.unique(times[np.isfinite(times)])) < 2:
        return 0.0
    others = {x for role in _OF_A_LIFE for x in table.every(role)}.union(groups) - {column}
    slots = (np.ptp(times) / np.diff(times).min() + 1) * math.prod(len(x.texts) for x in others)
    return float(len(table) * (len(table) - 1) / 2 / slots)


def _check_duplicates(table: Table, lives: Indices) -> None:
    """Refuse rows that repeat a cell's id and all else, or a table whose rows all repeat alike."""
    ids = table.guess("track")
    rows = lives if ids is None else combined(len(table), lives, ids.codes)
    for place in (n for n, name in enumerate(table.sheet.headings) if name):
        if not _are_duplicates(rows, ids, table):
            return
        column = table.sheet.passing_column(place)
        if len(column.texts) < len(table):  # or else it may only number the rows
            rows = combined(len(table), rows, column.codes)
        elif ids is None:
            return
    if _are_duplicates(rows, ids, table):
        first = np.unique(rows, return_index=True)[1][rows]
        again = np.flatnonzero(first != np.arange(len(table)))
        raise InputError(
            f"{table.name} has {len(again)} rows that are duplicates of others, as line "
            f"{table.sheet.lines[again[0]]} is of line {table.sheet.lines[first[again[0]]]}. "
            "Remove them. If they are other cells, give each its own id, or add a column of films."
        )


def _are_duplicates(rows: Indices, ids: Column | None, table: Table) -> bool:
    times = np.bincount(rows)
    if len(times) >= _MANY_ROWS and np.gcd.reduce(times) > 1:
        return True
    if ids is None or times.max() == 1:
        return False
    # Ids that are otherwise all different name single cells, and so should not repeat.
    scopes = [x.codes for x in table.every("film") + table.every("lineage") + table.every("dose")]
    return len(times) > 1 and count_of(ids.codes, *scopes) == len(times)
