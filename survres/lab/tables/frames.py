"""From one row for each frame to one row for each track."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from survres.lab.tables.cells import Fault
from survres.lab.tables.fates import Fates, standard_fates, unknown_fate
from survres.lab.tables.films import Films, combined, find_films
from survres.lab.tables.table import Table, check_cell_count, no_number
from survres.lab.tables.tracks import Tracks
from survres.lab.tables.trees import Tree, plain_ids, read_tree, without_zero
from survres.model.errors import InputError
from survres.model.laws import Floats
from survres.sheets.columns import Column, Indices

CODES_OPTION = "--fate-codes 0=censored,1=divided,2=died"


class Frames:
    """A table's rows, sorted by track and then by time. `owners` numbers the track of each row."""

    def __init__(self, table: Table, owners: Indices, times: Floats) -> None:
        self.table, self.owners, self.times = table, owners, times
        self._order = np.lexsort((times, owners))
        starts = np.flatnonzero(np.diff(owners[self._order], prepend=-1))
        check_cell_count(table, len(starts))
        self.first_rows = self._order[starts]
        self.last_rows = self._order[np.append(starts[1:], len(owners)) - 1]

    def step(self) -> float:
        """The usual time from one row of a track to the next."""
        steps = np.diff(self.times[self._order])[np.diff(self.owners[self._order]) == 0]
        if not len(steps):
            raise InputError(
                f"No track of {self.table.name} has more than one row. If a row is a whole life, "
                "give --duration, or --birth and --end, in place of --time."
            )
        return float(np.quantile(steps, 0.5, method="lower"))

    def check_steady(self, columns: Sequence[Column]) -> None:
        """Refuse a column that should say something of a whole track, and changes along one."""
        ends = self.last_rows[self.owners]
        for column in columns:
            for row in np.flatnonzero(column.codes != column.codes[ends]):
                raise InputError(
                    f"{self.table.sheet.place(row)}: {column.name} is {column[row]!r}, but later "
                    f"in the same track it is {column[ends[row]]!r}. Choose whole tracks. If the "
                    f"drug came or went then, say when with --drug-start and --drug-end, and add "
                    f"--ignore {column.name!r}."
                )

    def parents(self, column: Column, ids: Column) -> Column:
        """Each track's parent, which some trackers give only in its first row."""
        column = without_zero(plain_ids(self.table, column), ids)
        rows = np.flatnonzero(~column.blanks())
        codes = column.codes[self.first_rows]
        codes[self.owners[rows]] = column.codes[rows]
        for row in rows[column.codes[rows] != codes[self.owners[rows]]]:
            raise InputError(
                f"{self.table.sheet.place(row)}: the track {ids[row]!r} has several values of "
                f"{column.name}. Name the column of its mother's track with --parent."
            )
        return replace(column, codes=codes)

    def ends(self, fates: Fates) -> Indices:
        """The row at which each life ends: the first that shows an event, or else the last.

        A fate that stands in a track's very first row is a label of the whole track.
        """
        rows = self._order[np.isin(fates, ("divided", "died"))[self._order]]
        tracks, earliest = np.unique(self.owners[rows], return_index=True)
        ends = self.last_rows.copy()
        ends[tracks] = rows[earliest]
        return np.where(ends == self.first_rows, self.last_rows, ends)


def stated_fates(table: Table, column: Column | None) -> tuple[Fates, list[Fault]]:
    """Each row's fate, with "" for none, and the rows whose fate is not understood."""
    if column is None:
        return np.full(len(table), "", dtype="U8"), []
    fates = column.by_row(standard_fates(column.texts, table.layout.fate_codes))
    unknown = (fates == "") & ~column.blanks()
    return fates, [Fault(unknown, lambda n: unknown_fate(column[n], CODES_OPTION))]


def last_row_fates(table: Table, tree: Tree | None) -> tuple[Fates, list[Fault]]:
    """`stated_fates` for the last rows of tracks. That a mother is alive there states no fate."""
    fates, faults = stated_fates(table, table.find("fate"))
    if tree is not None:
        fates[(tree.daughters > 0) & (fates == "censored")] = ""
    return fates, faults


def frame_times(table: Table, column: Column) -> Floats:
    """The time of each row, none of which may lack one."""
    times = table.numbers(column)
    fault = no_number(column, times, "time")
    for row in np.flatnonzero(fault.cells):
        raise InputError(f"{table.sheet.place(row)}: {fault.describe(int(row))} Correct it.")
    return times


def read_frames(table: Table, steady: Sequence[str]) -> Tracks:
    """The tracks of a table with one row a frame. The columns in `steady` hold for whole tracks."""
    table = _without_loose_rows(table)
    ids, times = plain_ids(table, table.need("track")), frame_times(table, table.need("time"))
    films = find_films(table, ids.codes, np.unique(times, return_inverse=True)[1])
    if films is None:
        raise _twice_at_once(table, ids, times)
    frames = Frames(table, combined(len(table), films.scopes, ids.codes), times)
    frames.check_steady([table.column(name) for name in steady])
    fate, parent = table.find("fate"), table.find("parent")
    ends = frames.ends(stated_fates(table, fate)[0])
    whole, own = table.take(ends), replace(ids, codes=ids.codes[ends])
    films = Films(films.films[ends], films.scopes[ends])
    tree = read_tree(whole, own, films, parent and frames.parents(parent, ids))
    fates, faults = last_row_fates(whole, tree)
    first, last = times[frames.first_rows], times[ends]
    return Tracks(whole, first, last, fates, tree, films.films, own, frames.step(), faults)


def _without_loose_rows(table: Table) -> Table:
    ids = plain_ids(table, table.need("track"))
    is_tracked = ~ids.blanks()
    if not is_tracked.any():
        raise InputError(f"{ids.name} is empty in {table.name}. Name another with --track.")
    if is_tracked.all():
        return table
    table.notes.append(f"Left out {np.sum(~is_tracked)} rows that belong to no track.")
    return table.take(np.flatnonzero(is_tracked))


def _twice_at_once(table: Table, ids: Column, times: Floats) -> InputError:
    order = np.lexsort((times, ids.codes))
    again = np.argmax((np.diff(times[order]) == 0) & (np.diff(ids.codes[order]) == 0))
    first, second = order[again], order[again + 1]
    return InputError(
        f"{table.sheet.place(second)}: the track {ids[second]!r} is there twice at the time "
        f"{times[second]:g}, as on line {table.sheet.lines[first]}. If the rows come from several "
        "films, name their column with --film. If an id stands for a whole family, as TrackMate's "
        "does, give the links between its spots with --edges."
    )
