"""From one row for each frame to one row for each track."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import ndimage

from survres.lab.tables.fates import Fates
from survres.lab.tables.films import Films, combined, find_films
from survres.lab.tables.outcomes import stated_fates
from survres.lab.tables.table import Table, check_cell_count, no_number
from survres.lab.tables.tracks import Tracks
from survres.lab.tables.trees import Tree, plain_ids, read_tree, without_zero
from survres.model.errors import InputError
from survres.model.laws import Floats
from survres.sheets.columns import Column, Indices


class Frames:
    """A table's rows, sorted by track and then by time. `owners` numbers the track of each row.

    The columns in `steady` must say something of a whole track. `ends` has the row at which each
    life ends, and `whole` is the table of those.
    """

    def __init__(self, table: Table, owners: Indices, times: Floats, steady: Sequence[str]) -> None:
        self.table, self.owners, self.times = table, owners, times
        self._order = np.lexsort((times, owners))
        starts = np.flatnonzero(np.diff(owners[self._order], prepend=-1))
        check_cell_count(table, len(starts))
        self.first_rows = self._order[starts]
        self.last_rows = self._order[np.append(starts[1:], len(owners)) - 1]
        self._check_steady([table.column(name) for name in steady])
        self._fates, self._faults = stated_fates(table)
        self.ends = self._ends(self._fates)
        self.whole = table.take(self.ends)

    def tracks(self, ids: Column, films: Indices, tree: Tree | None) -> Tracks:
        """The tracks, from each row's id and film."""
        ends, fates = self.ends, self._fates[self.ends]
        if tree is not None:  # that a mother is alive in her last frame states no fate
            fates[(tree.daughters > 0) & (fates == "censored")] = ""
        first, last, own = self.times[self.first_rows], self.times[ends], ids.codes[ends]
        about = fates, tree, films[ends], replace(ids, codes=own), self._steps(films)[films[ends]]
        faults = [fault.of_rows(ends) for fault in self._faults]
        return Tracks(self.whole, first, last, *about, faults=faults)

    def _steps(self, films: Indices) -> Floats:
        """For each film, the usual time from one row of a track to the next."""
        goes_on = np.diff(self.owners[self._order]) == 0
        steps, owners = np.diff(self.times[self._order])[goes_on], films[self._order][1:][goes_on]
        if not len(steps):
            raise InputError(
                f"No track of {self.table.name} has more than one row. If a row is a whole life, "
                "give --duration, or --birth and --end, in place of --time."
            )
        usual = np.full(films.max() + 1, np.quantile(steps, 0.5, method="lower"))
        if len(filmed := np.flatnonzero(np.bincount(owners) > 2)) > 1:
            usual[filmed] = ndimage.median(steps, owners, filmed)
        return usual

    def _check_steady(self, columns: Sequence[Column]) -> None:
        ends = self.last_rows[self.owners]
        for column in columns:
            for row in np.flatnonzero(column.codes != column.codes[ends]):
                raise InputError(
                    f"{self.table.sheet.place(row)}: {column.name} is {column[row]!r}, but later "
                    f"in the same track it is {column[ends[row]]!r}. Choose whole tracks. If the "
                    f"drug came or went then, say when with --drug-start and --drug-end, and add "
                    f"--ignore {column.name!r}."
                )

    def _ends(self, fates: Fates) -> Indices:
        """The first row of each track that shows an event, or else its last.

        A fate that stands in a track's very first row is a label of the whole track. A flag counts
        only if it then stays to the track's end, since a classifier's flags flicker.
        """
        is_event = np.isin(fates, ("divided", "died"))
        if not self.table.places("fate") and is_event.any():
            cleared = np.full(len(self.last_rows), -np.inf)
            np.maximum.at(cleared, self.owners[~is_event], self.times[~is_event])
            is_event &= self.times > cleared[self.owners]
        rows = self._order[is_event[self._order]]
        tracks, earliest = np.unique(self.owners[rows], return_index=True)
        ends = self.last_rows.copy()
        ends[tracks] = rows[earliest]
        return np.where(ends == self.first_rows, self.last_rows, ends)

    def parents(self, column: Column, ids: Column) -> Column:
        """Each track's parent, which some trackers give only in its first row."""
        column = without_zero(plain_ids(self.table, column), ids)
        rows = np.flatnonzero(~column.blanks())
        codes = column.codes[self.first_rows]
        codes[self.owners[rows]] = column.codes[rows]
        for row in rows[column.codes[rows] != codes[self.owners[rows]]]:
            raise NoTracksError(
                f"{self.table.sheet.place(row)}: the track {ids[row]!r} has several values of "
                f"{column.name}, which names neither its mother's track nor the spot before it. "
                "Check the columns of ids and of times."
            )
        return replace(column, codes=codes)


class NoTracksError(InputError):
    """The ids and the parents are not those of whole tracks."""


def frame_times(table: Table, column: Column) -> Floats:
    """The time of each row, none of which may lack one."""
    times = table.numbers(column)
    fault = no_number(column, times, "time")
    for row in np.flatnonzero(fault.cells):
        raise InputError(f"{table.sheet.place(row)}: {fault.describe(int(row))} Correct it.")
    return times


def read_frames(table: Table, steady: Sequence[str]) -> tuple[Tracks, Column]:
    """The tracks of a table with one row a frame, and its column of times."""
    table = _without_loose_rows(table)
    ids, times = plain_ids(table, table.need("track")), frame_times(table, table.need("time"))
    films = find_films(table, ids.codes, np.unique(times, return_inverse=True)[1])
    if films is None:
        raise _twice_at_once(table, ids, times)
    owners, parent = combined(len(table), films.scopes, ids.codes), table.find("parent")
    if parent is not None and owners.max() + 1 == len(table):
        raise NoTracksError(
            f"No track of {table.name} has more than one row. If a row is a whole life, give "
            "--duration, or --birth and --end, in place of --time."
        )
    frames = Frames(table, owners, times, steady)
    own = replace(ids, codes=ids.codes[frames.ends])
    scoped = Films(films.films[frames.ends], films.scopes[frames.ends])
    tree = read_tree(frames.whole, own, scoped, parent and frames.parents(parent, ids))
    return frames.tracks(ids, films.films, tree), table.need("time")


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
    return NoTracksError(
        f"{table.sheet.place(second)}: the track {ids[second]!r} is there twice at the time "
        f"{times[second]:g}, as on line {table.sheet.lines[first]}. Remove any rows that are "
        "duplicates. If the rows come from several films, name their column with --film. If an id "
        "stands for a whole family, as TrackMate's does, give the links between its spots with "
        "--edges."
    )
