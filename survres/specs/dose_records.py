"""From a dosing record, plain or in NONMEM's layout, to the times, amounts and durations of doses.

Any column may change what the doses mean, so one that is not understood is refused by its name.
"""

import math
import re

import numpy as np

from survres.model.errors import InputError
from survres.model.laws import Floats
from survres.model.timetables import MOST_DOSES
from survres.sheets import conditions
from survres.sheets.columns import Column, Mask, Sheet, is_missing
from survres.sheets.decimals import column_numbers
from survres.sheets.headings import SECONDS, TIME_UNIT, Wanted, key, listing, time_unit
from survres.sheets.reading import only_column
from survres.sheets.times import column_times, stated_unit
from survres.specs.level_columns import (
    TIME,
    LevelFile,
    LevelSheet,
    in_yaml,
    open_sheet,
    option_for,
    unit_of_times,
)
from survres.specs.level_rows import chosen_rows, scaled, take, times_of

_AMOUNT_UNIT = "(_(in|per|(mc|[kmnpuμ])?(g|mol|m)|[mdμu]?l|i?u|units|m2))*"
_AMOUNTS = [name + _AMOUNT_UNIT for name in ("amt", "(dose_)?amounts?", "doses?")]
_DURATION = f"((infusion_)?(duration|dur)|t_?inf|infusion_(time|length)){TIME_UNIT}"
_RATE = f"(infusion_)?rate{_AMOUNT_UNIT}{TIME_UNIT}"
_SUBJECT = "id|u?subj(ect)?(_?id)?|(patient|animal|mouse)(_?id)?"
_SAMPLES = "m?dv|lndv|evid|conc(entration)?(_.*)?"
# What was measured, the subject's covariates, and labels. None of them changes a dose.
_HARMLESS = (
    f"{_SAMPLES}|dvid|ytype|cens|blq|lloq|ta[fl]?d|occ|visit|cycle|study|notes?|comments?|remarks?"
    "|row|index|no|n?rec|dose_(no|number)|(wt|bw|weight|ht|height|bsa|bmi|age|sex|race|crcl)(_.*)?"
)
# Columns in which two values would mean two records, and what those values stand for.
_SINGLE = {
    _SUBJECT: "subjects",
    "cmt|adm": "compartments that are dosed",
    "drug|compound": "drugs",
    "(time|amt|amount|dose)_?(u|units?)": "units",
}
_SAME_DURATION = 0.01  # relative: a rate that was rounded to three digits still agrees


def read_doses(file: LevelFile) -> dict[str, list[float]]:
    """The keys `at` and `amount` of the file's doses, and `duration` if it has any infusions."""
    table, duration = _open(file)
    table = chosen_rows(table)
    _check_single(table, _SUBJECT)
    _check_events(table)
    _check_clock(table)
    table = take(table, _dose_rows(table))
    _check_other_columns(table, duration)
    sheet, (times, scale) = table.sheet, times_of(table)
    for row in np.flatnonzero(np.diff(times) < 0) + 1:
        raise InputError(
            f"{sheet.place(row)}: the time {times[row]:g} comes after {times[row - 1]:g}. Give "
            "one course of doses, in the order of a time that counts from its start."
        )
    amounts = _numbers(sheet, table.level)
    durations = _durations(table, duration, amounts, scale)
    rows, delays = _additional_doses(table, scale)
    times = times[rows] + delays
    order = np.argsort(times, kind="stable")
    found = {"at": scaled(times[order], scale), "amount": amounts[rows][order].tolist()}
    return found | ({"duration": scaled(durations[rows][order], scale)} if durations.any() else {})


def _open(file: LevelFile) -> tuple[LevelSheet, int | None]:
    """The file, whose `level` is the column of amounts, and its column of durations."""
    usual = {"time": [TIME, f"(dose|dosing|start)_time{TIME_UNIT}"], "amount": _AMOUNTS}
    named = {role: getattr(file, f"{role}_column") for role in ("time", "amount", "duration")}
    wanted = Wanted(usual | {"duration": [_DURATION]}, named, "dose", option_for, [tuple(usual)])
    sheet, free, rest = open_sheet(file, wanted)
    time, amount, duration = (only_column(free, wanted, role) for role in named)
    if time is None or amount is None:
        raise InputError(f"`ignore:` lists the times or amounts of {sheet.name}. Take them out.")
    if duration is None and file.duration_column is not None:
        duration = sheet.index(file.duration_column)
    if len({time, amount, duration}) < len(named):
        raise InputError(f"{sheet.name}: the time, amount and duration each need their own column.")
    rest = [n for n in rest if n not in (time, amount, duration)]
    return LevelSheet(file, sheet, time, amount, tuple(rest)), duration


def _is_empty(text: str) -> bool:
    return text == "." or is_missing(text)


def _numbers(sheet: Sheet, index: int, values: Floats | None = None) -> Floats:
    """Each row's number, 0 or more. An empty cell or a dot is 0, as it is for NONMEM."""
    column = sheet.column(index)
    values = column_numbers(sheet, column) if values is None else values
    numbers = column.by_row(np.where(list(map(_is_empty, column.texts)), 0.0, values))
    _refuse(sheet, column, ~(numbers >= 0), "Give a number, 0 or more, or remove the row.")
    return np.asarray(numbers + 0.0)


def _refuse(sheet: Sheet, column: Column, rows: Mask, remedy: str) -> None:
    for row in np.flatnonzero(rows):
        found = f"is {column[row][:40]!r}" if column[row] else "is empty"
        raise InputError(f"{sheet.place(row)}: {column.name} {found}. {remedy}")


def _only(table: LevelSheet, pattern: str) -> int | None:
    """The column whose heading fits a pattern, if there is one."""
    if len(found := table.others(pattern)) > 1:
        names = listing([table.sheet.headings[n] for n in found])
        raise InputError(f"{table.sheet.name} has the columns {names}. Keep one of them.")
    return found[0] if found else None


def _is_set(sheet: Sheet, column: Column) -> Mask:
    """The rows that have anything but 0 or an empty cell."""
    return column.by_row([x not in (0.0, "", ".") for x in conditions.column_values(sheet, column)])


def _check_single(table: LevelSheet, pattern: str) -> None:
    for column in map(table.sheet.column, table.others(pattern)):
        if len(set(conditions.column_values(table.sheet, column))) > 1:
            first = f"{column.name}={next(filter(None, column.texts))}"
            raise InputError(
                f"{table.sheet.name}: the column {column.name!r} has several {_SINGLE[pattern]} "
                f"({listing(column.texts, 6)}), and a record is read for one. Choose its rows, as "
                f"in `where: {in_yaml([*table.file.where, first])}`. To add up several, give each "
                "its own drug, and add a drug of `kind: sum`."
            )


def _check_events(table: LevelSheet) -> None:
    """Refuse what NONMEM can do in any row, and doses cannot."""
    sheet = table.sheet
    for column in map(sheet.column, table.others("ss")):
        remedy = (
            "Doses at steady state (SS) are not supported in a record. List the earlier doses, as "
            "with ADDL and II, or give `amount` and `every` in place of the file."
        )
        _refuse(sheet, column, _is_set(sheet, column), remedy)
    for pattern, remedy in {
        "rate": "A negative RATE leaves the infusion to the model, which is not supported. Give "
        "the rate itself, or set it to 0 and give the drug a `duration`.",
        "cmt": "A negative CMT switches a compartment off, which is not supported. Remove the row.",
    }.items():
        for column in map(sheet.column, table.others(pattern)):
            _refuse(sheet, column, column.by_row(column_numbers(sheet, column) < 0), remedy)
    for index in table.others("evid"):
        remedy = (
            "Only the events 0, 1 and 2 are supported, and no reset (3 or 4). Keep the rows of one "
            "course, and give its doses the EVID 1."
        )
        _refuse(sheet, sheet.column(index), ~np.isin(_numbers(sheet, index), (0, 1, 2)), remedy)


def _check_clock(table: LevelSheet) -> None:
    """NONMEM counts clock times from a subject's first row, and other tables count them from 0."""
    sheet, column = table.sheet, table.sheet.column(table.time)
    if key(sheet.headings[table.level]) == "amt" and any(":" in text for text in column.texts):
        is_late = column_times(sheet, column, [], check_days=False).values[:1] != 0
        remedy = "A time of day is not supported. Give the time since the start of the course."
        _refuse(sheet, column, is_late, remedy)


def _dose_rows(table: LevelSheet) -> Mask:
    """The rows with an amount. Others are samples, or doses that were left out."""
    sheet, column = table.sheet, table.sheet.column(table.level)
    is_dose = _numbers(sheet, table.level) > 0
    if (events := _only(table, "evid")) is not None:
        is_event = _numbers(sheet, events) == 1
        remedy = f"That is no dose, but the row has an amount in {column.name}. Correct either."
        _refuse(sheet, sheet.column(events), is_dose & ~is_event, remedy)
        may_be_empty = ~is_event
    else:
        may_be_empty = column.by_row([text == "." for text in column.texts])
        may_be_empty |= bool(table.others(_SAMPLES))
        if table.others(_SAMPLES) and is_dose.all() and len(column.texts) == 1 < len(sheet):
            raise InputError(
                f"{sheet.name} has samples, and the same {column.name} in every row, which may "
                "only be a label. Give an amount in the rows of doses alone, or add EVID."
            )
    is_empty = column.by_row(list(map(_is_empty, column.texts)))
    _refuse(sheet, column, is_empty & ~may_be_empty, "Give the amount, or 0 for a missed dose.")
    for other in map(sheet.column, table.others(f"{_RATE}|addl")):
        remedy = f"That goes with a dose, but the row has no amount in {column.name}. Add it."
        _refuse(sheet, other, _is_set(sheet, other) & ~is_dose, remedy)
    if not is_dose.any():
        raise InputError(f"{sheet.name} has no dose: no row has an amount in {column.name}.")
    return is_dose


def _check_other_columns(table: LevelSheet, duration: int | None) -> None:
    """Refuse a column that has anything to say of these doses, and that is not understood."""
    sheet = table.sheet
    for pattern in _SINGLE:
        _check_single(table, pattern)
    for column in map(sheet.column, table.others("c")):
        remedy = "That marks a row which NONMEM may be told to skip. Remove the row or the mark."
        _refuse(sheet, column, _is_set(sheet, column), remedy)
    known = [_HARMLESS, _RATE, f"ii{TIME_UNIT}", "addl", *_SINGLE]
    if key(sheet.headings[table.level]) == "amt":  # beside which DOSE is a label of the group
        known.append("dose")
    unknown = table.without(table.others("|".join(known)))
    chosen = {conditions.parse(condition, sheet)[0].name for condition in table.file.where}
    names = []
    for index, column in ((n, sheet.column(n)) for n in unknown.rest):
        is_row_names = index == 0 and not key(column.name)  # as R and pandas write them
        # Beside durations, a column of units may be theirs.
        is_unit = re.fullmatch("units?", key(column.name)) and len(column.texts) == 1
        is_unit = is_unit and (duration is None or not time_unit(column.texts[0]))
        if is_row_names or is_unit or column.name in chosen or not _is_set(sheet, column).any():
            continue
        if not column.name:
            raise InputError(f"{sheet.name}: column {index + 1} has no heading. Give it one.")
        names.append(column.name)
    if names:
        raise InputError(
            f"{sheet.name}: a dosing record cannot use {listing(names)}. It reads a time, an "
            "amount and a duration, and NONMEM's EVID, RATE, II and ADDL. If the doses are right "
            f"without the rest, add `ignore: {in_yaml([*table.file.ignore, *names])}`."
        )


def _in_unit_of_times(table: LevelSheet, column: Column, unit: str | None, scale: float) -> float:
    """The length of a column's own unit of time, in the unit of the file's times."""
    file, times = table.file, table.sheet.column(table.time)
    stated = unit_of_times(table)
    theirs = stated[0] if stated else column_times(table.sheet, times, [], False).unit
    if unit is None or unit == theirs:
        return 1.0
    if unit in SECONDS and theirs in SECONDS:
        return SECONDS[unit] / SECONDS[str(theirs)]
    if unit in SECONDS and file.time_unit:
        return SECONDS[unit] / SECONDS[file.time_unit] / scale
    if unit == "h" and scale == 1:  # as for times, hours need no `time_unit`
        return 1.0
    raise InputError(
        f"{table.sheet.name}: {column.name!r} is in {unit}, but nothing says in which unit "
        f"{times.name!r} is. Add that to its heading, as in `time (h)`."
    )


def _lengths(table: LevelSheet, index: int, scale: float) -> Floats:
    """A column of durations, in the unit of the file's times."""
    sheet, column = table.sheet, table.sheet.column(index)
    blank = Column(column.name, ["" if _is_empty(x) else x for x in column.texts], column.codes)
    found = column_times(sheet, blank, [], check_days=False)
    unit = found.unit or stated_unit(sheet, column)
    return _numbers(sheet, index, found.values) * _in_unit_of_times(table, column, unit, scale)


def _durations(table: LevelSheet, index: int | None, amounts: Floats, scale: float) -> Floats:
    """Each row's duration: as given, or its amount over its rate, or else 0."""
    sheet = table.sheet
    given = np.zeros(len(sheet)) if index is None else _lengths(table, index, scale)
    if (own := _only(table, _RATE)) is None:
        return given
    column, rates = sheet.column(own), _numbers(sheet, own)
    of_rate, of_amount = (_amount_unit(sheet, n) for n in (own, table.level))
    if of_rate and of_rate != of_amount and (of_amount or re.search("l$", of_rate)):
        raise InputError(
            f"{sheet.name}: {column.name!r} is not in the unit of {sheet.headings[table.level]!r}. "
            "Give the rate as that amount in a unit of time, or give durations instead."
        )
    unit = _in_unit_of_times(table, column, stated_unit(sheet, column), scale)
    implied = unit * amounts / np.where(rates > 0, rates, math.inf)
    differ = (given > 0) & (rates > 0) & (np.abs(given - implied) > _SAME_DURATION * given)
    _refuse(sheet, column, differ, "That is not the amount over the duration. Correct either.")
    return np.where(rates > 0, implied, given)


def _amount_unit(sheet: Sheet, index: int) -> str:
    """What a heading and its unit say of the amount, such as mg_kg for "Rate (mg/kg/h)"."""
    words = key(f"{sheet.headings[index]} {sheet.units[index]}").split("_")
    units = (x for x in words if re.fullmatch(_AMOUNT_UNIT, f"_{x}") and not time_unit(x))
    return "_".join(x for x in units if x not in ("in", "per"))


def _additional_doses(table: LevelSheet, scale: float) -> tuple[np.ndarray, Floats]:
    """For each dose, its row and its time after that row's. ADDL more follow at intervals of II."""
    sheet, more, interval = table.sheet, _only(table, "addl"), _only(table, f"ii{TIME_UNIT}")
    intervals = np.zeros(len(sheet)) if interval is None else _lengths(table, interval, scale)
    counts = np.zeros(len(sheet)) if more is None else _numbers(sheet, more)
    if more is not None:
        column = sheet.column(more)
        _refuse(sheet, column, counts % 1 > 0, "Give a whole number of additional doses.")
        _refuse(sheet, column, (counts > 0) & (intervals == 0), "Give their interval as II.")
    elif interval is not None:
        remedy = "That needs ADDL, the number of additional doses. Add that column."
        _refuse(sheet, sheet.column(interval), intervals > 0, remedy)
    if (total := counts.sum() + len(counts)) > MOST_DOSES:
        raise InputError(
            f"{sheet.name} has {total:,.0f} doses, and the limit is {MOST_DOSES:,}. Give fewer."
        )
    rows = np.repeat(np.arange(len(sheet)), counts.astype(int) + 1)
    return rows, intervals[rows] * (np.arange(len(rows)) - np.searchsorted(rows, rows))
