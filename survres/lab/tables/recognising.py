"""Signs that a table is not what it would be taken for, and the options that would read it."""

from collections.abc import Sequence

import numpy as np

from survres.lab.tables.fates import codes_in
from survres.lab.tables.films import combined, labels
from survres.lab.tables.names import HINTS_AT_A_CULTURE
from survres.lab.tables.outcomes import fate_flags, stated_fates, with_fate_column
from survres.lab.tables.second_times import NEARLY_ALL, with_second_times
from survres.lab.tables.table import Table
from survres.lab.tables.trackmate import check_trackmate
from survres.model.errors import InputError
from survres.model.laws import Floats
from survres.sheets.columns import Indices, Mask
from survres.sheets.conditions import NO, meets
from survres.sheets.errors import UnsureError
from survres.sheets.headings import key

_LEAST_FRAMES = 3  # rows for each id, on average
_UNNAMED_IDS = 3  # leading columns that are tried as ids, where no name says which it is
_SAME_STEP = 0.05  # the relative difference between two steps, which rounding may cause


def recognised(table: Table, where: Sequence[str]) -> Table:
    """The table, with what is certain about its layout filled in. What is not is asked.

    Only the rows that may meet `where` can be misread, so the others show no sign.
    """
    if table.edges is not None:
        return table.read_as(time=table.layout.time or "POSITION_T")
    check_trackmate(table)
    layout = table.layout
    if table.sheet.is_bare:
        return _challenge(table)
    if layout.track and not (layout.is_by_frame or layout.duration or layout.birth or layout.end):
        time, is_repeated = table.guess("time"), len(table.need("track").texts) < len(table)
        if time is not None and is_repeated:
            table = table.read_as(time=table.need("time").name)
    _check_coded_fates(table)
    table = with_fate_column(table)
    rows = np.flatnonzero(meets(where, table.sheet) != NO)
    if table.layout.is_by_frame or not len(rows):
        return table
    used = table.take(rows) if len(rows) < len(table) else table
    _check_cultures(used)
    _check_frames(used)
    return table.read_as(**with_second_times(used))


def _challenge(table: Table) -> Table:
    label, first, last, parent = (table.sheet.column(index) for index in range(4))
    is_ordered = np.all(table.numbers(first) <= table.numbers(last))
    if len(label.texts) < len(table) or not is_ordered or {*parent.texts} - {"0", *label.texts}:
        raise InputError(
            f"{table.name} has whole numbers and no header, but is no track file of the Cell "
            "Tracking Challenge. There each line has a new label, a first frame, a last frame that "
            "is not earlier, and a parent's label or 0. Correct the file, remove any duplicates, "
            "or give it a header."
        )
    table.notes.append("It is a track file of the Cell Tracking Challenge, with times in frames.")
    return table.read_as(birth=first.name, end=last.name)


def _check_coded_fates(table: Table) -> None:
    """A column whose heading explains its codes."""
    fate = table.guess("fate")
    for name in [fate.name] if fate else table.free_headings:
        codes = codes_in(name)
        if codes and not (fate and table.layout.fate_codes):
            raise UnsureError(
                f"In {table.name}, {name!r} seems to hold the fates, as codes. If so, say that "
                "with --fate and --fate-codes.",
                {"fate": name, "fate_codes": table.layout.fate_codes or codes},
            )


def _check_cultures(table: Table) -> None:
    """Rows that are no cells, but the sizes of whole cultures at some times."""
    of_cells = ("fate", "parent", "daughter", "birth", "duration")
    places = {place for role in of_cells for place in table.places(role)} - {*table.places("time")}
    if places or fate_flags(table) or (time := table.guess("time")) is None:
        return
    names = [table.free_headings[place] for place in table.others("time")]
    steps = np.diff(table.glance(time))
    is_series = len(steps) > _LEAST_FRAMES and bool(names) and np.all(steps > 0)
    if is_series or any(HINTS_AT_A_CULTURE.search(key(name)) for name in names):
        raise InputError(
            f"{table.name} is a table of counts over time: its rows give the size of a population "
            f"at each {time.name!r}. survres fit needs single cells, each with the age at which it "
            "divided, died or was last seen, or the tracks of a film. To fit a model to counts, "
            "use survres calibrate."
        )


def _check_frames(table: Table) -> None:
    """Rows that are the frames of tracks."""
    track, fate = table.guess("track"), table.guess("fate")
    leading = [n for n, name in enumerate(table.free_headings[:_UNNAMED_IDS]) if name]
    clocks = dict.fromkeys(filter(None, map(table.guess, ("time", "duration", "end"))))
    is_open = np.zeros(len(table), bool)
    if fate is not None:
        is_open = np.isin(stated_fates(table)[0], ("", "censored"))
    for ids in [track] if track else [table.sheet.column(index) for index in leading]:
        if len(ids.texts) * _LEAST_FRAMES > len(table):
            continue
        places = [x.codes for x in labels(table, "film", "dose", "treatment")]
        for time in (column for column in clocks if column is not ids and ids is not fate):
            owners = ids.codes, combined(len(table), ids.codes, *places)
            times = table.glance(time)
            if any(_are_frames(x, times, is_open, ids is track) for x in owners):
                parent = table.guess("parent")
                raise UnsureError(
                    f"{table.name} seems to have a row for each frame: {ids.name!r} repeats while "
                    f"{time.name!r} goes on. If so, say that with --track and --time. If each row "
                    f"is a cell of its own, add --ignore {ids.name!r}.",
                    {"track": ids.name, "time": time.name, "parent": parent and parent.name},
                )


def _are_frames(owners: Indices, times: Floats, is_open: Mask, is_named: bool) -> bool:
    """Whether each owner's rows follow one another, evenly or with no event before the last."""
    order = np.lexsort((times, owners))
    goes_on = (np.diff(owners[order]) == 0) & np.isfinite(np.diff(times[order]))
    steps = np.diff(times[order])[goes_on]
    if len(steps) < len(times) * (1 - 1 / _LEAST_FRAMES) or not (steps > 0).any():
        return False
    step = np.median(steps[steps > 0])
    is_even = np.abs(steps - step) <= _SAME_STEP * step
    waits = np.mean(is_open[order][:-1][goes_on]) >= NEARLY_ALL
    if not is_named:
        return bool(waits and is_even.mean() > 1 / 2)
    # Tracks of several films that share their ids have each time more than once.
    is_regular = np.mean(is_even[steps > 0]) >= NEARLY_ALL
    is_regular &= is_even.sum() >= _LEAST_FRAMES * (owners.max() + 1)
    return bool(is_even.mean() > 4 / 5 or (waits and (is_regular or np.mean(steps > 0) > 4 / 5)))
