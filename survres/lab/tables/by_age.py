"""Lives from a table that gives their ages."""

from dataclasses import replace

import numpy as np

from survres.lab.tables.cells import Cells
from survres.lab.tables.founders import find_founders
from survres.lab.tables.grids import with_framed_births
from survres.lab.tables.lives import (
    Lives,
    between_looks,
    check_frame,
    counts_frames,
    ends_and_widths,
    entry_ages,
    family,
    scale_of,
    unit_of,
)
from survres.lab.tables.outcomes import all_fates
from survres.lab.tables.repairs import check_only_daughters, unclear_daughters
from survres.lab.tables.table import Table, no_number
from survres.lab.tables.tracks import STOPPED, Tracks, are_censored
from survres.lab.tables.trees import lineages_of
from survres.model.errors import InputError
from survres.sheets.columns import Column
from survres.sheets.times import stated_unit


def lives_by_age(table: Table) -> Lives:
    """From a duration and a fate in each row."""
    duration, (fates, faults) = table.need("duration"), all_fates(table)
    _refuse_options_of_tracks(table)
    stated = f", fates from {fate.name!r}" if (fate := table.guess("fate")) else ""
    table.notes.insert(0, f"Read {len(table)} cells: ages from {duration.name!r}{stated}.")
    (ages, widths), scale = ends_and_widths(table, duration, fates), scale_of(table, duration)
    entries, more = entry_ages(table, duration)
    faults = [no_number(duration, ages, "duration"), *faults, *more]
    tree, films, _ = family(table)
    cells = Cells(ages * scale, fates, entries * scale, lineages=lineages_of(table, tree))
    birth = table.guess("birth")
    births = None if birth is None or birth.blanks().all() else table.glance(birth)
    if birth is not None and births is not None and _have_one_unit(table, birth, duration):
        cells = replace(cells, births=np.where(birth.blanks(), 0.0, births) * scale)
    if widths is not None:
        cells, fault = between_looks(table, cells, widths * scale)
        faults.append(fault)
    elif table.layout.frame is None and counts_frames(table, duration):
        cells = _counted_in_frames(table, cells, scale, scale / 2)
    founders = find_founders(table, tree, films.films, births, birth, entries > 0)
    unborn, unit = np.zeros(len(table), bool), unit_of(table, duration)
    return Lives(table, cells, unit, founders, unborn, faults, births, tree)


def _have_one_unit(table: Table, birth: Column, duration: Column) -> bool:
    """Whether a column of births can be the clock of the ages. Its heading must say so."""
    return stated_unit(table.sheet, birth) == table.unit(duration)


def lives_of_aged_frames(tracks: Tracks, age: Column) -> Lives:
    """Tracks whose rows give the cell's age, and so need no clock."""
    table, layout, step = tracks.table, tracks.table.layout, tracks.step
    if layout.drug_start is not None or layout.drug_end is not None:
        raise InputError(f"{age.name} is an age. For the drug's times, give the clock with --time.")
    _refuse_options_of_tracks(table)
    check_only_daughters(tracks, unclear_daughters(tracks), ["divided"])
    scale, fates = scale_of(table, age, step), tracks.inferred_fates(has_clock=False)
    if layout.ends_are == "died" and STOPPED in fates:
        raise InputError(
            f"{age.name} is an age, which does not show the tracks that only stop because the film "
            "does. Give the film's clock with --time, or a column of fates with --fate."
        )
    is_late = tracks.first > 1.5 * step  # the first frame of a life has the age 0 or 1 step
    # A daughter's first row follows her mother's last, so from the age 0 a life has one step more.
    starts_at_zero = bool(np.median(tracks.first) < step / 2)
    from_zero = starts_at_zero and tracks.tree is not None
    ages, entries = tracks.last + step * from_zero, np.where(is_late, tracks.first, 0.0)
    cells = Cells(ages * scale, fates, entries * scale, lineages=lineages_of(table, tracks.tree))
    table.notes.append(
        f"A life lasts until the {age.name} of its last row{' and 1 frame' * from_zero}."
    )
    check_frame(layout.frame, step * scale)
    if layout.frame != 0:
        unseen = step * scale * (from_zero or not starts_at_zero)
        cells = _counted_in_frames(table, cells, step * scale, unseen)
    founders = find_founders(table, tracks.tree, tracks.films, None, None, is_late)
    about = unit_of(table, age), founders, np.zeros_like(is_late), tracks.faults
    return Lives(table, cells, *about, tree=tracks.tree)


def _counted_in_frames(table: Table, cells: Cells, frame: float, unseen: float) -> Cells:
    """Ages that are numbers of frames, each of which is uncertain at both of its ends.

    An age that counts both the first and the last frame reaches a frame beyond the last, which is
    `unseen` for a censored cell. Where the way of counting is not known, half a frame is.
    """
    table.notes.append(f"Births and events are each known to within a frame of {frame:g}.")
    ages = np.maximum(
        cells.ages - unseen * are_censored(table, cells.fates), np.fmin(cells.ages, 0)
    )
    return with_framed_births(replace(cells, ages=ages, frame=frame))


def _refuse_options_of_tracks(table: Table) -> None:
    layout = table.layout
    for option, is_given in (
        ("--film-end", layout.film_end is not None),
        ("--shortest-life", layout.shortest_life),
        ("--one-daughter same", layout.one_daughter == "same"),
    ):
        if is_given:
            raise InputError(
                f"{option} needs tracks on the film's clock, and {table.name} is read by its ages. "
                "Name the clock with --birth and --end, or with --time."
            )
