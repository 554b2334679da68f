"""TrackMate's tables.

A TrackMate track is a whole family, so its table of spots does not say which cell is which. Its
table of edges links each spot to the next, and a cell is a run of spots between two branchings.
"""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from survres.lab.tables.frames import Frames, frame_times, last_row_fates
from survres.lab.tables.layout import Layout, UnsureError
from survres.lab.tables.table import Table, open_table
from survres.lab.tables.tracks import Tracks
from survres.lab.tables.trees import NO_MOTHER, Tree, first_ancestors, plain_ids
from survres.model.errors import InputError
from survres.sheets.columns import Column, Indices
from survres.sheets.headings import key, time_unit

_SPOTS = {"id", "track_id", "position_t", "frame"}
_BOTH = "Export its tables of spots and of edges, and run: survres fit SPOTS.csv --edges EDGES.csv"


def check_trackmate(table: Table) -> None:
    """Ask for what is missing from a TrackMate export."""
    layout, name = table.layout, table.name
    if table.every("source") and table.every("target"):
        raise InputError(f"{name} is TrackMate's table of edges, which lacks the frames. {_BOTH}")
    if table.every("summary") and layout.duration is None:
        raise InputError(
            f"{name} is TrackMate's table of tracks or of branches, which does not say when each "
            f"cell was born and last seen. {_BOTH}"
        )
    is_spots = set(map(key, table.sheet.headings)) >= _SPOTS
    if layout.edges is not None and not is_spots:
        raise InputError(
            f"--edges goes with TrackMate's table of spots, and {name} is none. {_BOTH}"
        )
    if is_spots and not layout.is_by_frame and not table.every("parent"):
        raise UnsureError(
            f"{name} is TrackMate's table of spots, in which TRACK_ID stands for a whole family. "
            "Its table of edges says which cell is which. Give that with --edges.",
            {"edges": _edges_beside(Path(name))},
        )


def _edges_beside(spots: Path) -> Path:
    for old, new in (("spots", "edges"), ("Spots", "Edges"), ("Spots", "Links")):
        if old in spots.name and (edges := spots.with_name(spots.name.replace(old, new))).exists():
            return edges
    return Path("EDGES.csv")


def time_column(table: Table) -> Column:
    """The spots' times, or their frames if the user says how long one is, or there are no times."""
    if table.layout.time is not None:
        return table.need("time")
    times = table.column("POSITION_T")
    return times if len(times.texts) > 1 and not table.layout.frame_time else table.column("FRAME")


def read_spots(table: Table, edges: Path, steady: Sequence[str]) -> Tracks:
    """The cells that spots and their edges make. The columns in `steady` hold for whole cells."""
    column = time_column(table)
    times, ids = frame_times(table, column), plain_ids(table, table.column("ID"))
    if unit := time_unit(table.sheet.units[table.sheet.index(column.name)]):
        table.notes.append(f"TrackMate gives {column.name} in {unit}.")
    ends = _edge_rows(table, ids, edges)
    # An edge that was drawn by hand may point backwards.
    early, late = np.where(times[ends[0]] <= times[ends[1]], ends, ends[::-1])
    leaving, arriving = (np.bincount(rows, minlength=len(table)) for rows in (early, late))
    before = np.full(len(table), NO_MOTHER)
    before[late] = np.where(arriving[late] == 1, early, NO_MOTHER)
    goes_on = (before != NO_MOTHER) & (leaving[before] == 1)
    heads = first_ancestors(np.where(goes_on, before, NO_MOTHER))
    if heads is None:
        raise InputError(f"The edges in {edges} run in a circle. Remove those within one frame.")
    frames = Frames(table, np.unique(heads, return_inverse=True)[1], times)
    frames.check_steady([table.column(name) for name in steady])
    first, last = frames.first_rows, frames.last_rows
    tree = Tree(np.where(before[first] == NO_MOTHER, NO_MOTHER, frames.owners[before[first]]))
    whole, own = table.take(last), replace(ids, codes=ids.codes[first])
    fates, faults = last_row_fates(whole, tree)
    fates[frames.owners[early[arriving[late] > 1]]] = "censored"
    films = np.zeros(len(first), np.intp)
    tracks = Tracks(
        whole, times[first], times[last], fates, tree, films, own, frames.step(), faults
    )
    tracks.report(
        arriving[first] > 1, "cells merge. They count as lost there, and what follows has no birth."
    )
    return tracks


def _edge_rows(spots: Table, ids: Column, path: Path) -> Indices:
    """For each edge, the rows of its source and of its target."""
    if len(ids.texts) < len(spots):
        raise InputError(f"A spot's ID comes twice in {spots.name}. Give one film at a time.")
    edges = open_table(path, Layout(encoding=spots.layout.encoding))
    if not (edges.every("source") and edges.every("target")):
        raise InputError(f"{path} has no SPOT_SOURCE_ID and SPOT_TARGET_ID. {_BOTH}")
    rows, ends = {text: row for row, text in enumerate(ids.texts)}, []
    for column in (plain_ids(edges, edges.need(role)) for role in ("source", "target")):
        ends.append(column.by_row([rows.get(text, -1) for text in column.texts]))
        for row in np.flatnonzero(ends[-1] < 0):
            raise InputError(
                f"{edges.sheet.place(row)}: the spot {column[row]!r} is not in {spots.name}. "
                "Export both tables from the same film."
            )
    pairs = np.unique(np.minimum(*ends) * len(spots) + np.maximum(*ends))
    return np.array(np.divmod(pairs, len(spots)))
