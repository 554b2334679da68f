"""Times and durations: plain numbers, clock times such as 21:22:12, or words such as 1 d 2 h."""

import math
import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from survres.model.errors import InputError
from survres.model.laws import Floats
from survres.sheets.columns import Column, Sheet
from survres.sheets.decimals import column_numbers
from survres.sheets.headings import SECONDS, key, time_unit

#: Days come as Python and pandas write them ("1 day, "), or as in 1d 02:00:00 and 1.02:00:00.
_CLOCK = re.compile(
    r"'?(?:(?P<days>\d{1,9})(?:\s*d(?:ays?)?,?\s*|[.:](?=\d+:\d+:)))?"
    r"(?P<first>\d{1,9}):(?P<second>[0-5]?\d)(?::(?P<third>[0-5]?\d))?(?P<fraction>[.,]\d+)?"
)
_AMOUNT = re.compile(r"(\d{1,9}(?:[.,]\d+)?|[.,]\d+)\s*([^\W\d_]+)\.?,?\s*")
_MOST_AMOUNTS = 4  # days, hours, minutes and seconds
_FORMATS = {"h": r"(^|_)hh?_mm(_ss)?$", "min": r"(^|_)(mm?_ss|min_sec|min_s)$"}
#: For a clock whose first part is in this unit: where that part starts again at 0, how widely
#: times must spread to have done so, what is then lost, and the format that keeps it. Lives of
#: over a day differ by a tenth or more, and so spread over at least 16 hours of the clock.
_ROLLOVER = {"h": (24.0, 16.0, "days", "[h]:mm:ss"), "min": (60.0, 55.0, "hours", "[mm]:ss")}


class Times(NamedTuple):
    """The number that each of a column's texts stands for, or NaN.

    `unit` is a key of the headings' units, such as "h", unless the texts are plain numbers.
    """

    values: Floats
    unit: str | None


def stated_unit(sheet: Sheet, column: Column) -> str | None:
    """The unit of time that the row of units gives a column, or else its heading."""
    for text in (sheet.units[sheet.headings.index(column.name)], column.name):
        clocks = (unit for unit, form in _FORMATS.items() if re.search(form, key(text)))
        if unit := next(clocks, None) or time_unit(text):
            return unit
    return None


def column_times(sheet: Sheet, column: Column, notes: list[str], check_days: bool = True) -> Times:
    """A column of times or durations, in its `stated_unit` if it has one.

    What was assumed is added to `notes`. A caller that would notice a clock starting again at 0
    may turn off `check_days`.
    """
    numbers = column_numbers(sheet, column)
    others = {int(code): column.texts[code] for code in np.flatnonzero(np.isnan(numbers))}
    clocks = {code: x for code, text in others.items() if (x := _CLOCK.fullmatch(text))}
    amounts = {code: found for code, text in others.items() if (found := _amounts(text))}
    # A few clock times among other texts are slips, which will be refused as no numbers.
    if 2 * (len(clocks) + len(amounts)) < sum(map(bool, column.texts)):
        clocks = {}
    if not clocks and not amounts:
        return Times(numbers, None)
    stated = unit if (unit := stated_unit(sheet, column)) in SECONDS else None
    used = {unit for parts in amounts.values() for _, unit in parts}
    unit = stated or (used.pop() if len(used) == 1 and not clocks else "h")
    if clocks:
        numbers[numbers != 0] = math.nan  # a spreadsheet's number among its times counts days
        seconds = _clock_seconds(sheet, column, list(clocks.values()), stated, check_days)
        numbers[list(clocks)] = seconds / SECONDS[unit]
    elif stated is None:
        for code in np.flatnonzero(np.abs(numbers) > 0).tolist():
            raise InputError(
                f"{sheet.place(column.first_row(text := column.texts[code]))}: {column.name} "
                f"{text!r} has no unit, as other rows have. Add it, there or in the heading."
            )
    for place in range(max(map(len, amounts.values()), default=0)):
        parts = {code: x[place] for code, x in amounts.items() if place < len(x)}
        texts = [parts[code][0] if code in parts else "" for code in range(len(numbers))]
        values = column_numbers(sheet, replace(column, texts=texts))
        for code, (_, own) in parts.items():
            value = values[code] * SECONDS[own] / SECONDS[unit] if own != unit else values[code]
            numbers[code] = numbers[code] + value if place else value
    kind = "clock times" if clocks else "times with units"
    notes.append(f"{column.name} holds {kind}, which were read in {unit}.")
    return Times(numbers, unit)


def _amounts(text: str) -> list[tuple[str, str]]:
    """The numbers and units of a text such as 1 d 2 h, or none if it is anything else."""
    found: list[tuple[str, str]] = []
    start = 0
    while len(found) < _MOST_AMOUNTS and (part := _AMOUNT.match(text, start)):
        if (unit := time_unit(part[2])) not in SECONDS:
            return []
        found.append((part[1], str(unit)))
        start = part.end()
    if found and found[-1][1] == "h" and re.fullmatch(r"[0-5]\d", text[start:]):
        return [*found, (text[start:], "min")]  # 1h30
    return found if start == len(text) else []


def _clock_seconds(
    sheet: Sheet, column: Column, clocks: list[re.Match[str]], stated: str | None, check_days: bool
) -> Floats:
    """Two parts are minutes and seconds under a heading in minutes, or else hours and minutes."""
    short = [clock[0] for clock in clocks if clock["third"] is None and not clock["days"]]
    if short and (stated == "s" or any(clock["third"] for clock in clocks)):
        raise InputError(
            f"{sheet.place(column.first_row(short[0]))}: {column.name} {short[0]!r} may be hours "
            "and minutes, or minutes and seconds. Write all three parts in every row."
        )
    first = "min" if short and stated == "min" else "h"
    seconds = np.array([_seconds(clock, SECONDS[first]) for clock in clocks])
    in_hours = first == "h" and np.median(seconds) >= SECONDS["h"]
    if stated == "min" and in_hours and not np.any(seconds % 60):
        raise InputError(
            f"{sheet.name}: {column.name} is in minutes, but holds hours and minutes, such as "
            f"{clocks[-1][0]!r}. A spreadsheet takes a typed 24:30 for 24 hours and 30 minutes. "
            "Give plain numbers of minutes, or correct the heading."
        )
    if check_days and not any(clock["days"] for clock in clocks):
        _check_rollover(sheet, column, seconds / SECONDS[first], first)
    return seconds


def _seconds(clock: re.Match[str], first_unit: float) -> float:
    days, first, second, third, fraction = (
        float((part or "0").replace(",", ".")) for part in clock.groups()
    )
    last_unit = first_unit / (3600 if clock["third"] else 60)
    whole = days * SECONDS["days"] + first * first_unit + second * first_unit / 60
    return whole + (third + fraction) * last_unit


def _check_rollover(sheet: Sheet, column: Column, times: Floats, unit: str) -> None:
    """Refuse times that fill the clock's dial, but never pass its end."""
    end, spread, lost, form = _ROLLOVER[unit]
    if times.max() < end and np.ptp(times) > spread:
        raise InputError(
            f"{sheet.name}: the clock times in {column.name} spread over most of {end:g} {unit} "
            f"and never pass it, so they may have lost their {lost}. "
            f"A spreadsheet drops whole {lost} from a time that it saves as text, unless "
            f"the cell's format is {form}. Save them again in that format, or give the xlsx "
            "workbook itself. If they are right as they stand, write them as plain numbers."
        )
