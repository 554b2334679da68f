"""What a second time in a cell's row means: its birth, its entry, or a look before its event."""

import re
from typing import Any

import numpy as np

from survres.lab.tables.fates import Fates
from survres.lab.tables.lives import family, is_age
from survres.lab.tables.names import (
    FLAGS,
    HINTS_AT_A_MEASUREMENT,
    HINTS_AT_A_START,
    HINTS_AT_THE_CYCLE,
    USUAL,
)
from survres.lab.tables.outcomes import stated_fates
from survres.lab.tables.table import Table
from survres.model.errors import InputError
from survres.model.laws import Floats
from survres.sheets.columns import Column, Mask
from survres.sheets.errors import UnsureError
from survres.sheets.headings import TIME_UNIT, key, time_unit

NEARLY_ALL = 0.95  # so that a few bad rows do not hide a pattern
#: A pattern is no accident if chance would break it in so many rows.
NO_ACCIDENT = 7
_SAME_WIDTH = 0.05  # the relative difference between two intervals, which rounding may cause
_SAMPLE = 5000  # rows, in which the other columns are compared with the durations
_SAME_THING = 0.999  # the correlation of a column with itself in another unit, rounded

_NO_TIMES = (
    *("fate", "count", "track", "parent", "daughter", "lineage", "generation"),
    *("relatives", "film", "dose", "treatment"),
)

Options = dict[str, Any]


def with_second_times(table: Table) -> Options:
    """The options that the table's other times call for, as far as they are certain."""
    sample = table.take(np.arange(0, len(table), max(1, len(table) // _SAMPLE)))
    entry = table.guess("entry")
    if entry is not None and not table.layout.entry and (table.glance(entry) > 0).any():
        raise _late_entry(table, entry)
    if table.layout.is_on_clock:
        return _of_clock(sample)
    _check_clock(table)
    return _of_ages(sample)


def _check_clock(table: Table) -> None:
    """Times on the film's clock, with no column that is named as an age."""
    duration, birth, end = map(table.guess, ("duration", "birth", "end"))
    if table.layout.duration or (duration and is_age(duration)) or not (end := end or duration):
        return
    times = table.glance(end)
    if birth is not None:
        births = table.glance(birth)
        if duration is None or ((births > 0).any() and _is_ordered(births, times)):
            raise _on_clock(table, birth, end)
    elif (tree := family(table)[0]) is not None:
        mothers, daughters = times[tree.mothers[tree.is_linked]], times[tree.is_linked]
        if len(mothers) >= 2 * NO_ACCIDENT and _is_ordered(mothers, daughters):
            raise _on_clock(table, None, end)


def _of_ages(table: Table) -> Options:
    """Every other column that keeps to one side of the duration."""
    if (duration := table.guess("duration")) is None:
        return {}
    ages, fates = table.glance(duration), stated_fates(table)[0]
    happened = np.isin(fates, ("divided", "died"))
    found = _last_seen(table, ages, happened)
    has_lower = bool(found or table.layout.last_seen)
    for column in _candidates(table, duration, "last_seen"):
        times, is_hinted = table.glance(column), HINTS_AT_A_START.search(key(column.name))
        if _restates(times, ages) or not np.any(times > 0):
            continue
        if _is_ordered(times, ages) and (_is_no_accident(times, ages) or _names_entry(column)):
            if _are_looks(times[happened], ages[happened]) and not has_lower:
                raise _between_looks(table, column, duration)
            if not table.layout.entry:
                is_clock = not is_age(duration) or re.search("birth|born", key(column.name))
                raise (
                    _on_clock(table, column, duration)
                    if is_hinted and is_clock
                    else _late_entry(table, column)
                )
        elif (
            not has_lower
            and _may_be_upper(column, duration)
            and _is_interval(ages, times, happened)
        ):
            return _upper_end(table, duration, column, fates)
    return found


def _of_clock(table: Table) -> Options:
    """Every other column that lies within the lives, and is named as a start or an end."""
    birth, end = table.guess("birth"), table.guess("end")
    if birth is None or end is None:
        return {}
    births, ends = table.glance(birth), table.glance(end)
    found = _last_seen(table, ends, np.isin(stated_fates(table)[0], ("divided", "died")))
    for column in _candidates(table, end, "birth", "last_seen", "duration"):
        times, name = table.glance(column), key(column.name)
        is_start = HINTS_AT_A_START.search(name) and not table.layout.entry
        fits_ages = np.any(times > 0) and _is_ordered(times, ends - births)
        if is_start and fits_ages and _names_entry(column):
            raise _late_entry(table, column)
        is_within = _is_ordered(births, times) and _is_interval(times, ends, times > births)
        if is_within and (
            FLAGS["died"].search(name) or (is_start and _is_no_accident(times, ends))
        ):
            remedy = (
                "came into view then, give their ages at that time in a column for --entry"
                if is_start
                else f"died then, give that time as their {end.name!r}"
            )
            raise InputError(
                f"In {table.name}, {column.name!r} lies between a cell's birth and its end. If "
                f"cells {remedy}. If it means something else, add --ignore {column.name!r}."
            )
    return found


def _last_seen(table: Table, ends: Floats, happened: Mask) -> Options:
    """A column that is named as the lower end of each event's interval, and looks like one."""
    if (column := table.guess("last_seen")) is None or table.layout.last_seen:
        return {}
    times = table.glance(column)
    # A box around the cell has a `left` too.
    is_plain = "left" not in key(column.name) or _is_no_accident(times, ends)
    return {"last_seen": column.name} if is_plain and _is_interval(times, ends, happened) else {}


def _candidates(table: Table, beside: Column, *roles: str) -> list[Column]:
    """The other columns, but for those whose names show that they say nothing of the watching."""
    names = {n: table.free_headings[n] for n in table.others(*_NO_TIMES, *roles)}
    places = [n for n, name in names.items() if name != beside.name and not _is_harmless(key(name))]
    return list(map(table.sheet.passing_column, places))


def _is_harmless(name: str) -> bool:
    """A bare x may be anything."""
    return bool(
        HINTS_AT_THE_CYCLE.search(name) or (name[1:] and HINTS_AT_A_MEASUREMENT.search(name))
    )


def _names_entry(column: Column) -> bool:
    return bool(re.search("entry|enter|trunc", key(column.name)))


def _may_be_upper(column: Column, duration: Column) -> bool:
    """Beside a plain `time`, any other time may be. Beside an age, its name must say so."""
    name = key(column.name)
    if re.fullmatch(USUAL["duration"][-1], name) or re.search("upper|max|next|by(_|$)", name):
        return True
    return not is_age(duration) and bool(time_unit(name) or re.search("time|age|look|stop", name))


def _upper_end(table: Table, lower: Column, upper: Column, fates: Fates) -> Options:
    """R gives an interval's ends, or else an entry and an exit, as `time` and `time2`.

    Only an interval has no upper end where the cell is censored.
    """
    censored = fates == "censored"
    if censored.any() and not np.any(table.glance(upper)[censored] > table.glance(lower)[censored]):
        return {"last_seen": lower.name, "duration": upper.name}
    roles = ["last_seen", "entry"]
    if not _are_looks(table.glance(lower), table.glance(upper)):
        roles.reverse()
    raise UnsureError(
        f"In {table.name}, {upper.name!r} is never below {lower.name!r}. If each event fell "
        "between the two, say that with --last-seen and --duration. If a cell was watched from "
        f"the one age to the other, use --entry. Otherwise add --ignore {upper.name!r}.",
        *({role: lower.name, "duration": upper.name} for role in roles),
    )


def _pairs(first: Floats, second: Floats) -> tuple[Floats, Floats]:
    both = np.isfinite(first) & np.isfinite(second)
    return first[both], second[both]


def _is_ordered(first: Floats, second: Floats) -> bool:
    first, second = _pairs(first, second)
    return bool(len(first) and np.mean(first <= second) >= NEARLY_ALL)


def _is_no_accident(first: Floats, second: Floats) -> bool:
    """Whether two columns are in order far more often than if their rows were shuffled."""
    first, second = _pairs(first, second)
    by_chance = np.searchsorted(np.sort(second), first).sum() / max(len(second), 1)
    return bool(by_chance * (1 - NEARLY_ALL) >= np.sum(first > second) and by_chance >= NO_ACCIDENT)


def _restates(times: Floats, ages: Floats) -> bool:
    """Whether a column is the duration again, perhaps in another unit."""
    times, ages = _pairs(times, ages)
    norms = np.linalg.norm(times) * np.linalg.norm(ages)
    is_multiple = times @ ages >= _SAME_THING * norms
    return bool(is_multiple and not _are_looks(times, ages))


def _is_interval(lower: Floats, upper: Floats, happened: Mask) -> bool:
    """Whether the events lie between two columns, which differ."""
    lower, upper = _pairs(lower[happened], upper[happened])
    return _is_ordered(lower, upper) and bool(np.mean(lower < upper) > 1 - NEARLY_ALL)


def _has_one_width(lower: Floats, upper: Floats) -> bool:
    widths = np.subtract(*_pairs(upper, lower))
    width = float(np.median(widths)) if len(widths) else 0.0
    return bool(width > 0 and np.mean(np.abs(widths - width) <= _SAME_WIDTH * width) > 1 / 2)


def _are_looks(lower: Floats, upper: Floats) -> bool:
    """Whether all cells share their looks, so that each lower end has one upper end."""
    pairs = np.unique(np.column_stack(_pairs(lower, upper)), axis=0)
    is_paired = len(np.unique(pairs[:, 0])) == len(pairs) <= len(lower) / NO_ACCIDENT
    return is_paired or _has_one_width(lower, upper)


def _late_entry(table: Table, entry: Column) -> UnsureError:
    is_named = HINTS_AT_A_START.search(key(entry.name))
    return UnsureError(
        f"In {table.name}, {entry.name!r} seems to be the age at which a cell came into view. "
        "Cells that ended before that are missing, so the fit must allow for it with --entry. If "
        "it is the last look before the cell's event, name it with --last-seen. If it means "
        f"something else, add --ignore {entry.name!r}.",
        {"entry": entry.name},
        *[{"last_seen": entry.name}] * (not is_named),
    )


def _between_looks(table: Table, before: Column, duration: Column) -> UnsureError:
    return UnsureError(
        f"In {table.name}, {before.name!r} is always a look before {duration.name!r}, so "
        "each event seems to have fallen between two looks. If so, say that with --last-seen. If "
        f"the ages are exact, add --ignore {before.name!r}.",
        {"last_seen": before.name},
    )


def _on_clock(table: Table, birth: Column | None, end: Column) -> UnsureError:
    reading: Options = {"birth": birth and birth.name, "end": end.name, "duration": None}
    if daughters := table.every("daughter"):
        reading["daughter"] = [column.name for column in daughters]
    since = (
        f"{birth.name!r} stands beside it" if birth else "it is later in daughters than in mothers"
    )
    otherwise = f"add --ignore {birth.name!r}" if birth else "name it with --duration"
    readings = [reading]
    if birth and re.fullmatch(f"t?_?stop{TIME_UNIT}", key(end.name)) and not table.places("parent"):
        # Survival analysis calls the ages between which a cell was watched its start and its stop.
        otherwise += ", or give --entry if that is the age at which a cell came into view"
        readings.append({"entry": birth.name, "duration": end.name})
    return UnsureError(
        f"In {table.name}, {end.name!r} seems to be a time on the film's clock and not an age, "
        f"since {since}. If so, say that with {'--birth and ' * bool(birth)}--end, and add "
        f"--drug-start if the drug came during the film. If it is an age, {otherwise}.",
        *readings,
    )
