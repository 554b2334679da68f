"""Tracks from spots, each of which is one cell in one frame, and from the links between them.

A cell is a run of spots between two branchings. The links may be a table of edges, as TrackMate's
and Mastodon's are, or each spot may name the one before it, as motile's and CellProfiler's do.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import count, repeat

import numpy as np

from survres.lab.tables.films import combined, count_of, find_films, labels
from survres.lab.tables.frames import Frames, NoTracksError, frame_times, read_frames
from survres.lab.tables.layout import Layout
from survres.lab.tables.second_times import NEARLY_ALL
from survres.lab.tables.table import Table, open_table
from survres.lab.tables.trackmate import EXPORT_BOTH, spot_times
from survres.lab.tables.tracks import Tracks
from survres.lab.tables.trees import NO_MOTHER, Tree, first_ancestors, plain_ids, without_zero
from survres.model.errors import InputError
from survres.model.laws import Floats
from survres.sheets.columns import Column, Indices


def read_tracks(table: Table, steady: Sequence[str]) -> tuple[Tracks, Column]:
    """The tracks of a table with one row a frame, and its column of times.

    The columns in `steady` must hold for whole tracks.
    """
    if table.layout.edges is not None or table.edges is not None:
        (time, times), ids = spot_times(table), plain_ids(table, table.need("spot"))
        return _cut(table, ids, times, _edge_rows(table, ids), steady), time
    try:
        return read_frames(table, steady)
    except NoTracksError:
        times = frame_times(table, time := table.need("time"))
        for column in dict.fromkeys([*table.every("spot"), table.need("track")]):
            ids = plain_ids(table, column)
            if table.places("parent") and (links := _parent_rows(table, ids, times)) is not None:
                table.notes.append(f"Each row's parent is the {ids.name!r} of the spot before it.")
                return _cut(table, ids, times, links, steady), time
        raise


def _cut(table: Table, ids: Column, times: Floats, links: Indices, steady: Sequence[str]) -> Tracks:
    """`links` has the rows at the two ends of each edge."""
    # An edge that was drawn by hand may point backwards.
    early, late = np.where(times[links[0]] <= times[links[1]], links, links[::-1])
    leaving, arriving = (np.bincount(rows, minlength=len(table)) for rows in (early, late))
    if leaving.max() < 2 and not table.layout.keep_founders:
        raise InputError(
            f"No track of {table.name} splits, so it shows no division and no birth. Track the "
            "film again with the detection of splits turned on, as TrackMate's LAP tracker has it."
        )
    before = np.full(len(table), NO_MOTHER)
    before[late] = np.where(arriving[late] == 1, early, NO_MOTHER)
    goes_on = (before != NO_MOTHER) & (leaving[before] == 1)
    if (heads := first_ancestors(np.where(goes_on, before, NO_MOTHER))) is None:
        raise InputError(f"The links of {table.name} run in a circle. Remove those within a frame.")
    frames = Frames(table, np.unique(heads, return_inverse=True)[1], times, steady)
    first = frames.first_rows
    tree = Tree(np.where(before[first] == NO_MOTHER, NO_MOTHER, frames.owners[before[first]]))
    films = np.zeros(len(table), np.intp)
    if any(map(table.places, ("film", "dose", "treatment"))):
        found = find_films(table, frames.owners, np.unique(times, return_inverse=True)[1])
        films = films if found is None else found.films
    tracks = frames.tracks(replace(ids, codes=ids.codes[first][frames.owners]), films, tree)
    tracks.fates[frames.owners[early[arriving[late] > 1]]] = "censored"
    tracks.report(
        arriving[first] > 1, "cells merge. They count as lost there, and what follows has no birth."
    )
    return tracks


def _codes_among(ids: Column, *columns: Column) -> list[Indices]:
    """For each row of some columns, the code that its text has among the ids, or -1."""
    codes = dict(zip(ids.texts, count()))
    return [x.by_row(np.fromiter(map(codes.get, x.texts, repeat(-1)), np.intp)) for x in columns]


def _rows_of(keys: Sequence[Indices], wanted: Sequence[Indices]) -> Indices:
    """For each wanted combination of codes, the row that has it, or -1."""
    size = len(keys[0])
    both = [np.append(own, other) + 1 for own, other in zip(keys, wanted, strict=True)]
    numbers = both[0] if len(both) == 1 else combined(len(both[0]), *both)
    rows = np.full(numbers.max() + 1, -1)
    rows[numbers[:size]] = np.arange(size)
    return rows[numbers[size:]]


def _parent_rows(table: Table, ids: Column, times: Floats) -> Indices | None:
    """The links, if the parents are these ids of earlier spots. Ids may start afresh each frame."""
    parents = without_zero(plain_ids(table, table.need("parent")), ids)
    moments = np.unique(times, return_inverse=True)[1]
    films = combined(len(table), *(x.codes for x in _film_columns(table, moments)))
    own, wanted = [ids.codes, films], [*_codes_among(ids, parents), films]
    if count_of(*own) < len(table):
        frames = combined(len(table), films, moments)
        image, of_parent = table.guess("image") or table.need("time"), table.guess("parent_image")
        if of_parent is None:
            own, wanted = [*own, frames], [*wanted, frames - 1]
        else:  # which may be earlier than the last frame, where a gap was closed
            image, of_parent = plain_ids(table, image), plain_ids(table, of_parent)
            own, wanted = [*own, image.codes], [*wanted, *_codes_among(image, of_parent)]
    if count_of(*own) < len(table):
        return None
    late = np.flatnonzero(~parents.blanks())
    early = _rows_of(own, wanted)[late]
    is_found = (early >= 0) & (times[early] < times[late])
    if not len(late) or is_found.mean() < NEARLY_ALL:
        return None
    return np.array([early[is_found], late[is_found]])


def _film_columns(table: Table, moments: Indices | None = None) -> list[Column]:
    """The name of each frame's image file is no film's name."""
    columns = table.every("film") if table.layout.film else labels(table, "film")
    return [x for x in columns if moments is None or count_of(x.codes, moments) > len(x.texts)]


def _edge_rows(spots: Table, ids: Column) -> Indices:
    """For each edge, the rows of its two spots."""
    layout = Layout(encoding=spots.layout.encoding)
    if spots.layout.edges is not None:
        edges = open_table(spots.layout.edges, layout)
    else:
        edges = Table(spots.edges or spots.sheet, layout)
    if len(edges.places("edge_end")) != 2:
        raise InputError(f"{edges.name} has no SPOT_SOURCE_ID and SPOT_TARGET_ID. {EXPORT_BOTH}")
    if edges.sheet.column(edges.places("edge_end")[0])[0].casefold().endswith("spot id"):
        edges = edges.take(np.arange(1, len(edges)))  # Mastodon's second row of headings
    films = _film_columns(spots) if len(ids.texts) < len(spots) else []
    own = [ids.codes, *(x.codes for x in films)]
    is_unique = len(ids.texts) == len(spots) or count_of(*own) == len(spots)
    if not is_unique or {x.name for x in films} - set(edges.sheet.headings):
        raise InputError(
            f"A spot's ID comes twice in {spots.name}. Remove any rows that are duplicates. For "
            "several films, give both tables a column that names the film, and name it with --film."
        )
    of_films, ends = [_codes_among(x, edges.column(x.name))[0] for x in films], []
    columns = [plain_ids(edges, x) for x in edges.every("edge_end")]
    for column, codes in zip(columns, _codes_among(ids, *columns), strict=True):
        ends.append(_rows_of(own, [codes, *of_films]))
        for row in np.flatnonzero(ends[-1] < 0):
            raise InputError(
                f"{edges.sheet.place(row)}: the spot {column[row]!r} is not in {spots.name}. "
                "Export both tables from the same film."
            )
    pairs = np.unique(np.minimum(*ends) * len(spots) + np.maximum(*ends))
    return np.array(np.divmod(pairs, len(spots)))
