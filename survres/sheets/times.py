"""Durations that are written as a clock shows them, such as 21:22:12."""

import math
import re
from typing import NamedTuple

import numpy as np

from survres.model.errors import InputError
from survres.model.laws import Floats
from survres.sheets.columns import Column, Sheet
from survres.sheets.decimals import column_numbers

#: Days come as Python and pandas write them ("1 day, "), or as in 1d 02:00:00 and 1.02:00:00.
_CLOCK = re.compile(
    r"'?(?:(?P<days>\d{1,9})(?:\s*d(?:ays?)?,?\s*|[.:](?=\d+:\d+:)))?"
    r"(?P<hours>\d{1,9}):(?P<minutes>[0-5]?\d)(?::(?P<seconds>[0-5]?\d(?:[.,]\d+)?))?"
)
_DAY = 24.0
_NEARLY_A_DAY = 22.0


class Times(NamedTuple):
    """The number that each of a column's texts stands for, or NaN.

    `unit` is a key of the headings' units, such as "h", if the texts themselves show it.
    """

    values: Floats
    unit: str | None


def column_times(sheet: Sheet, column: Column, notes: list[str]) -> Times:
    """A column of times or durations. What was assumed is added to `notes`."""
    hours = _clock_hours(sheet, column, notes)
    return Times(column_numbers(sheet, column), None) if hours is None else Times(hours, "h")


def _clock_hours(sheet: Sheet, column: Column, notes: list[str]) -> Floats | None:
    """The hours that each of a column's texts stands for, if it holds clock times."""
    if not any(":" in text for text in column.texts):
        return None
    found = [_CLOCK.fullmatch(text) for text in column.texts]
    clocks = [clock for clock in found if clock]
    if 2 * len(clocks) < sum(map(bool, column.texts)):
        return None  # the few that there are will be refused as no numbers
    for short in (x for x in clocks if x["seconds"] is None and not x["days"]):
        if any(clock["seconds"] for clock in clocks):
            row = np.argmax(column.codes == column.texts.index(short[0]))
            raise InputError(
                f"{sheet.place(row)}: {column.name} {short[0]!r} may be hours and minutes, or "
                "minutes and seconds. Write all three parts, as the other rows do."
            )
        notes.append(f"{column.name} was read as h:mm. If it is m:ss, the model is in minutes.")
        break
    else:
        notes.append(f"{column.name} holds clock times, which were read as hours.")
    hours = np.array([_hours(x) if x else math.nan for x in found])
    hours[[text == "0" for text in column.texts]] = 0.0
    if sheet.delimiter and _NEARLY_A_DAY < np.nanmax(hours) < _DAY:
        notes.append(
            f"{column.name} stops just short of 24 hours. A spreadsheet drops whole days "
            "from a time that it saves as text, unless the cell's format is [h]:mm:ss."
        )
    return hours


def _hours(clock: re.Match[str]) -> float:
    days, hours, minutes, seconds = (float((x or "0").replace(",", ".")) for x in clock.groups())
    return _DAY * days + hours + minutes / 60 + seconds / 3600
