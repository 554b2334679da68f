"""From the rows of a file to one course of drug levels, in the spec's unit of time."""

import math
import re
from dataclasses import replace

import numpy as np

from survres.model.drugs import MOST_ROWS
from survres.model.errors import InputError
from survres.model.laws import Floats
from survres.model.names import check_length
from survres.sheets import conditions
from survres.sheets.columns import Column, Mask, Sheet
from survres.sheets.decimals import column_numbers
from survres.sheets.headings import SECONDS, key, listing
from survres.sheets.times import column_times
from survres.specs import level_columns
from survres.specs.level_columns import LevelFile, LevelSheet

_BELOW_LIMIT = re.compile(r"(?i)[<≤].*|b(lq|ql|l?loq|lod|dl)\b.*|n\.?[dq]\.?|below .*")
_YES, _NO = (1.0, "y", "x", "*"), (0.0, "", ".", "n")  # as `column_values` spells them
_LEAST_JUMP = 2.0  # a factor by which two replicates seldom differ
_SAME_SCALE = 0.02  # a relative difference that lets a month have 30 days


def read_levels(file: LevelFile) -> tuple[list[float], list[float]]:
    """The times and the levels of a file."""
    table = _samples(chosen_rows(level_columns.open_levels(file)))
    check_length(table.sheet.name, range(len(table.sheet)), MOST_ROWS, "rows")
    is_below, table = _below_limit(table)
    level_columns.check_other_columns(table)
    sheet, column = table.sheet, table.sheet.column(table.level)
    levels = column.by_row(column_numbers(sheet, column))
    levels[is_below] = file.below_limit
    times, scale = times_of(table)
    _check_numbers(sheet, column, levels, "level")
    if file.repeated_times == "mean":
        times, groups = np.unique(times, return_inverse=True)
        levels = np.bincount(groups, levels) / np.bincount(groups)
    for row in np.flatnonzero(np.diff(times) < 0) + 1:
        raise InputError(
            f"{sheet.place(row)}: the time {times[row]:g} comes after {times[row - 1]:g}. Give "
            "one course of levels, in the order of a time that counts from its start. If the rows "
            "are replicates of one course, add `repeated_times: mean`."
        )
    if file.repeated_times is None:
        _check_jumps(table, times, levels)
    return scaled(times, scale) if scale != 1 else times.tolist(), (levels + 0.0).tolist()


def scaled(times: Floats, scale: float) -> list[float]:
    """Fifteen digits undo the rounding of a scale such as 1/60, so that 1440 minutes are 24 h."""
    return [float(f"{time * scale:.15g}") for time in times]


def take(table: LevelSheet, rows: Mask) -> LevelSheet:
    """The table of these rows."""
    return replace(table, sheet=table.sheet.take(np.flatnonzero(rows)))


def chosen_rows(table: LevelSheet) -> LevelSheet:
    """The rows that meet `where`."""
    sheet, where = table.sheet, table.file.where
    verdicts = conditions.meets(where, sheet)
    for condition in where:
        column = conditions.parse(condition, sheet)[0]
        own = conditions.meets([condition], sheet)
        if not np.any(own == conditions.YES):
            raise InputError(
                f"No row of {sheet.name} has {condition}. Its {column.name} holds "
                f"{listing(column.texts)}."
            )
        for row in np.flatnonzero((own == conditions.UNKNOWN) & (verdicts != conditions.NO)):
            raise InputError(
                f"{sheet.place(row)}: {column.name} is {column[row][:40]!r}, which neither meets "
                f"{condition} nor fails it. Fill it in, or remove the row."
            )
    if not np.any(verdicts == conditions.YES):
        raise InputError(f"No row of {sheet.name} has all of {listing(where)}.")
    return take(table, verdicts == conditions.YES)


def _is_set(sheet: Sheet, index: int) -> Mask:
    """The rows in which a flag or an amount is given, and is neither 0 nor no."""
    column = sheet.column(index)
    return column.by_row([x not in _NO for x in conditions.column_values(sheet, column)])


def _samples(table: LevelSheet) -> LevelSheet:
    """Without the rows that record a dose, or are marked as having no sample."""
    sheet, flags = table.sheet, table.others(level_columns.NO_SAMPLE)
    levels = sheet.column(table.level)
    has_no_level = levels.blanks() | levels.by_row([text == "." for text in levels.texts])
    marked = [_is_set(sheet, n) for n in flags]
    marked += [_is_set(sheet, n) & has_no_level for n in table.others(level_columns.DOSE)]
    if not marked:
        return table
    # A sample below the limit often has MDV = 1, but it does say that the level was low.
    is_sample = ~np.any(marked, axis=0)
    for index in table.others(level_columns.BELOW_LIMIT):
        is_sample |= _is_set(sheet, index)
    is_sample |= says_below_limit(levels)
    if not is_sample.any():
        raise InputError(f"{sheet.name} has only doses, and no row with a measured level.")
    return take(table, is_sample).without(flags)


def _below_limit(table: LevelSheet) -> tuple[Mask, LevelSheet]:
    """The samples below the assay's limit, and the table without the columns that mark them."""
    sheet, column = table.sheet, table.sheet.column(table.level)
    levels = column.by_row(column_numbers(sheet, column))
    marks = {table.level: says_below_limit(column)}
    for index in table.others(f"{level_columns.BELOW_LIMIT}|{level_columns.LIMIT}"):
        if (rows := _marked_below(sheet, sheet.column(index), levels)) is not None:
            marks[index] = rows
    for index, rows in marks.items():
        if rows.any() and table.file.below_limit is None:
            row, mark = int(np.argmax(rows)), sheet.column(index)
            raise InputError(
                f"{sheet.place(row)}: {mark.name} is {mark[row][:40]!r}, so the level was below "
                f"the assay's limit, as it was in {rows.sum()} of {len(rows)} rows. Say which "
                "level those rows stand for, as in `below_limit: 0`, or remove them."
            )
    return np.logical_or.reduce(list(marks.values())), table.without(list(marks))


def says_below_limit(column: Column) -> Mask:
    """The rows with a text such as <50, BLQ or ND."""
    return column.by_row([bool(_BELOW_LIMIT.fullmatch(text)) for text in column.texts])


def _marked_below(sheet: Sheet, column: Column, levels: Floats) -> Mask | None:
    """The rows that a flag, or the limit itself, puts below the limit. None for other columns."""
    values = conditions.column_values(sheet, column)
    numbers = column.by_row(column_numbers(sheet, column))
    for row in np.flatnonzero(numbers < 0):
        raise InputError(
            f"{sheet.place(row)}: {column.name} is {column[row]}, which marks a level above the "
            "assay's range. Give that level and clear the mark, or remove the row."
        )
    is_flag = re.fullmatch(level_columns.BELOW_LIMIT, key(column.name)) or values != [1.0]
    is_set = says_below_limit(column) | column.by_row([x in _YES for x in values])
    if is_flag and np.all(is_set | column.by_row([x in _NO for x in values])):
        return np.asarray(is_set)
    if all(isinstance(x, float) or x in _NO for x in values):
        return np.asarray((levels > 0) & (levels <= numbers))
    return None


def times_of(table: LevelSheet) -> tuple[Floats, float]:
    """Each row's time as the file gives it, and the factor that takes it to the spec's unit."""
    sheet, column = table.sheet, table.sheet.column(table.time)
    found = column_times(sheet, column, [], check_days=False)  # lost days show as a step back
    _check_numbers(sheet, column, times := column.by_row(found.values) + 0.0, "time")
    stated = level_columns.unit_of_times(table)
    if found.unit and stated and stated[0] != found.unit:
        raise InputError(
            f"{sheet.name}: {stated[1]!r} says that times are in {stated[0]}, but they are "
            f"written as {column.texts[-1]!r}. Give them as plain numbers."
        )
    unit, source = stated or (found.unit, column.name)
    return times, _time_scale(table.file, unit, f"{sheet.name}: by {source!r}, its times are in")


def _time_scale(file: LevelFile, unit: str | None, preamble: str) -> float:
    if unit in SECONDS and file.time_unit:
        scale = SECONDS[str(unit)] / SECONDS[file.time_unit]
        if file.time_scale and not math.isclose(file.time_scale, scale, rel_tol=_SAME_SCALE):
            raise InputError(
                f"{preamble} {unit}, which `time_unit: {file.time_unit}` multiplies by "
                f"{scale:g}. But time_scale is {file.time_scale:g}. Remove it, or correct the file."
            )
        return file.time_scale or scale
    if file.time_scale or unit in (None, "h"):
        return file.time_scale or 1.0
    if unit not in SECONDS:
        raise InputError(f"{preamble} {unit}. Give the length of one as `time_scale:`.")
    hours = SECONDS[unit] / SECONDS["h"]
    words = {"ms": "milliseconds", "s": "seconds", "min": "minutes"}.get(unit, unit)
    raise InputError(
        f"{preamble} {words}, but the spec does not say in which unit its own times and rates "
        f"are. State it at the top, as in `time_unit: h` or `time_unit: {unit}`, and the times are "
        f"converted. Or give the table their factor, which for hours is "
        f"`time_scale: {f'{hours:g}' if hours > 1 else f'1/{1 / hours:.0f}'}`."
    )


def _check_numbers(sheet: Sheet, column: Column, numbers: Floats, role: str) -> None:
    for row in np.flatnonzero(~(numbers >= 0)):
        found = f"is {column[row][:40]!r}" if column[row] else "is empty"
        raise InputError(
            f"{sheet.place(row)}: {column.name} {found}. "
            f"Give the {role} as a number, 0 or more, or remove the row."
        )


def _check_jumps(table: LevelSheet, times: Floats, levels: Floats) -> None:
    """Refuse a repeated time, unless its two rows are plainly a jump.

    They are if the level is flat before or after them, as in a step, or if it changes greatly.
    """
    _, firsts, counts = np.unique(times, return_index=True, return_counts=True)
    padded = np.concatenate([[math.nan], levels, [math.nan]])
    for row, count in zip(firsts[counts > 1].tolist(), counts[counts > 1].tolist(), strict=True):
        before, *own, after = padded[row : row + count + 2]
        is_step = before == own[0] or after == own[-1]
        if min(own) == max(own) or (count == 2 and (is_step or max(own) >= _LEAST_JUMP * min(own))):
            continue
        raise InputError(
            f"{table.sheet.place(row)}: the time {times[row]:g} is repeated in {count} rows of "
            f"{table.sheet.headings[table.time]!r}, with different levels. If they are replicates, "
            "add `repeated_times: mean`. If the level jumps there, add `repeated_times: jumps`. "
            "If they were taken at different moments, give each its own time."
        )
