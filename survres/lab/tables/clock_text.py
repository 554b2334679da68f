"""Durations that are written as a clock shows them, such as 21:22:12."""

import math
import re

import numpy as np

from survres.model.errors import InputError
from survres.model.laws import Floats
from survres.specs.columns import Column, Sheet

#: Days come as Python and pandas write them ("1 day, "), or as in 1d 02:00:00 and 1.02:00:00.
_CLOCK = re.compile(
    r"'?(?:(?P<days>\d{1,9})(?:\s*d(?:ays?)?,?\s*|[.:](?=\d+:\d+:)))?"
    r"(?P<hours>\d{1,9}):(?P<minutes>[0-5]?\d)(?::(?P<seconds>[0-5]?\d(?:[.,]\d+)?))?"
)
_DAY = 24.0
_NEARLY_A_DAY = 22.0


def clock_hours(
    sheet: Sheet, column: Column, notes: list[str], warnings: list[str]
) -> Floats | None:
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
        warnings.append(
            f"{column.name} stops just short of 24 hours. A spreadsheet drops whole days "
            "from a time that it saves as text, unless the cell's format is [h]:mm:ss."
        )
    return hours


def _hours(clock: re.Match[str]) -> float:
    days, hours, minutes, seconds = (float((x or "0").replace(",", ".")) for x in clock.groups())
    return _DAY * days + hours + minutes / 60 + seconds / 3600
