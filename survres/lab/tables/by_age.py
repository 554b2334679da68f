"""Lives from a table that gives their ages."""

import numpy as np

from survres.lab.tables.cells import Cells
from survres.lab.tables.founders import founders_by_age
from survres.lab.tables.frames import stated_fates
from survres.lab.tables.lives import Lives, entry_ages, family, no_fate, scale_of, unit_of
from survres.lab.tables.table import Table, no_number
from survres.lab.tables.tracks import STOPPED, Tracks
from survres.lab.tables.trees import lineages_of
from survres.model.errors import InputError
from survres.sheets.columns import Column


def lives_by_age(table: Table) -> Lives:
    """From a duration and a fate in each row."""
    layout, duration, fate = table.layout, table.need("duration"), table.need("fate")
    table.notes.insert(
        0, f"Read {len(table)} rows: ages from {duration.name!r}, fates from {fate.name!r}."
    )
    ages, (fates, _) = table.numbers(duration), stated_fates(table, fate)
    scale = scale_of(table, duration)
    if layout.frame and (last_seen := table.guess("last_seen")):
        ages = np.where((fates == "censored") & duration.blanks(), table.numbers(last_seen), ages)
    entries, faults = entry_ages(table, duration)
    faults = [no_number(duration, ages, "duration"), no_fate(fate, fates), *faults]
    tree = family(table)[0]
    cells = Cells(
        ages * scale,
        fates,
        entries * scale,
        lineages=lineages_of(table, tree),
        frame=layout.frame or 0.0,
    )
    founders = founders_by_age(table, cells, tree)
    return Lives(
        table, cells, unit_of(table, duration), founders, np.zeros(len(table), bool), faults
    )


def lives_of_aged_frames(tracks: Tracks, age: Column) -> Lives:
    """Tracks whose rows give the cell's age, and so need no clock."""
    table, layout = tracks.table, tracks.table.layout
    if layout.drug_start is not None or layout.drug_end is not None:
        raise InputError(f"{age.name} is an age. For the drug's times, give the clock with --time.")
    scale, fates = scale_of(table, age, tracks.step), tracks.inferred_fates(has_clock=False)
    if layout.ends_are == "died" and STOPPED in fates:
        raise InputError(
            f"{age.name} is an age, which does not show the tracks that only stop because the film "
            "does. Give the film's clock with --time, or a column of fates with --fate."
        )
    is_late = tracks.first > 1.5 * tracks.step  # the first frame of a life has the age 0 or 1 step
    cells = Cells(
        tracks.last * scale,
        fates,
        np.where(is_late, tracks.first, 0.0) * scale,
        lineages=lineages_of(table, tracks.tree),
        frame=layout.frame or 0.0,
    )
    table.notes.append(f"A life lasts until the {age.name} of its last row.")
    founders, unborn = founders_by_age(table, cells, tracks.tree), np.zeros(len(table), bool)
    return Lives(table, cells, unit_of(table, age), founders, unborn, tracks.faults)
