"""The files of TrackMate, and of Mastodon, which is its relative.

A TrackMate track is a whole family, so its table of spots does not say which cell is which. Its
table of edges links each spot to the next, and its XML file holds both.
"""

import re
from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO
from xml.etree import ElementTree

import numpy as np

from survres.lab.tables.frames import frame_times
from survres.lab.tables.layout import Layout
from survres.lab.tables.lives import counts_frames
from survres.lab.tables.names import HINTS_AT_A_MEASUREMENT
from survres.lab.tables.table import Table
from survres.model.errors import InputError
from survres.model.laws import Floats
from survres.sheets.columns import Column, Sheet
from survres.sheets.errors import UnsureError
from survres.sheets.files import MAX_BYTES, MAX_LINES, SAVE_LESS, opened
from survres.sheets.headings import key

EXPORT_BOTH = (
    "Give TrackMate's XML file. Or export its tables of spots and of edges, and run: "
    "survres fit SPOTS.csv --edges EDGES.csv"
)
_SPOTS = ({"id", "track_id", "position_t", "frame"}, {"id", "spot_frame"})
_ENDS = ("SPOT_SOURCE_ID", "SPOT_TARGET_ID")
_OWN = ("ID", "FRAME", "POSITION_T", "name")
_MOST_FEATURES = 20  # that are kept besides those, since a user may have flagged cells in them


def check_trackmate(table: Table) -> None:
    """Ask for what is missing from an export."""
    layout, name = table.layout, table.name
    if len(table.places("edge_end")) == 2 and not table.places("duration"):
        raise InputError(f"{name} is a table of edges, which lacks the frames. {EXPORT_BOTH}")
    if table.places("summary") and layout.duration is None:
        raise InputError(
            f"{name} is TrackMate's table of tracks or of branches, which does not say when each "
            f"cell was born and last seen. {EXPORT_BOTH}"
        )
    if layout.edges is not None and not (table.places("spot") and table.places("time")):
        raise InputError(f"--edges goes with a table of spots, and {name} is none. {EXPORT_BOTH}")
    is_spots = any(set(map(key, table.sheet.headings)) >= names for names in _SPOTS)
    if is_spots and not layout.is_by_frame and not table.places("parent"):
        question = (
            f"{name} is a table of spots from TrackMate or Mastodon, whose tracks are whole "
            "families. Its table of edges or links tells the cells apart. Give that with --edges."
        )
        edges = _edges_beside(Path(name))
        raise UnsureError(question, {"edges": edges}) if edges else InputError(question)


def _edges_beside(spots: Path) -> Path | None:
    for word in ("edge", "link"):
        for spelt in (str.lower, str.capitalize):
            edges = spots.with_name(spots.name.replace(spelt("spot"), spelt(word)))
            if edges != spots and edges.exists():
                return edges
    return None


def spot_times(table: Table) -> tuple[Column, Floats]:
    """The column whose unit the spots' times have, and those times.

    A spot that was added by hand may have a POSITION_T of 0, so the frames give the times, and
    POSITION_T only the length of a frame.
    """
    unnamed = table.read_as(time=None)
    frame, time = unnamed.guess("frame_number"), table.guess("time")
    time = table.need("time") if time is None else time
    if frame is None or not counts_frames(table, frame):
        return time, frame_times(table, time)
    frames = frame_times(table, frame)
    lengths = table.glance(time) / np.where(frames > 0, frames, np.nan)
    if time is frame or table.layout.frame_time or not np.any(lengths > 0):
        return frame, frames
    if key(time.name) != "position_t":
        return time, frame_times(table, time)
    films = table.every("film")
    times = np.empty(len(table))
    for rows in (films[0].codes == n for n in range(len(films[0].texts))) if films else [...]:
        own = lengths[rows] if np.any(lengths[rows] > 0) else lengths
        times[rows] = frames[rows] * float(f"{np.median(own[own > 0]):.9g}")
    return time, times


def is_xml(path: Path) -> bool:
    """Whether a file's name says so."""
    return path.suffix.lower() == ".xml"


def open_xml(path: Path, layout: Layout) -> Table:
    """The spots and the edges of the tracks that TrackMate's filters kept."""
    try:
        with opened(path, MAX_BYTES) as file:
            spots, edges, unit = _model(file, path)
    except ElementTree.ParseError as error:
        raise InputError(f"{path} is not valid XML: {error}. Save it again.") from None
    linked = {spot for ends in edges for spot in ends}
    rows = [n for n, spot in enumerate(spots["ID"]) if spot in linked]
    if not rows:
        raise InputError(f"{path} holds no tracks. Run TrackMate's tracker, and save again.")
    headings = ["LABEL" if name == "name" else name for name in spots]
    sheet = Sheet.of(str(path), headings, [[x[n] for n in rows] for x in spots.values()])
    units = [unit * (name == "POSITION_T") for name in headings]
    links = Sheet.of(str(path), _ENDS, list(zip(*edges, strict=True)))
    return Table(replace(sheet, units=units), layout, links)


def _model(file: BinaryIO, path: Path) -> tuple[dict[str, list[str]], list[list[str]], str]:
    """The spots' columns, the two ends of each edge that is kept, and the unit of time."""
    spots: dict[str, list[str]] = {name: [] for name in _OWN}
    tracks: dict[str, list[list[str]]] = defaultdict(list)
    passed: set[str] = set()
    edges, kept, unit, count = [], None, "", 0
    for _, element in ElementTree.iterparse(file):
        if element.tag == "Spot":
            for name in element.attrib.keys() - spots.keys() - passed:
                is_plain = HINTS_AT_A_MEASUREMENT.search(key(name)) or re.search("COLOR", name)
                if is_plain or len(spots) > len(_OWN) + _MOST_FEATURES:
                    passed.add(name)
                else:
                    spots[name] = [""] * count
            for name, values in spots.items():
                values.append(element.get(name, ""))
            if (count := count + 1) > MAX_LINES:
                raise InputError(f"{path} is past the limit of {MAX_LINES:,} spots. {SAVE_LESS}")
        elif element.tag == "Edge":
            edges.append([element.get(end, "") for end in _ENDS])
        elif element.tag == "Track":
            tracks[element.get("TRACK_ID", "")] += edges
            edges = []
        elif element.tag == "TrackID":
            continue  # it is read with its FilteredTracks
        elif element.tag == "FilteredTracks":
            kept = [track.get("TRACK_ID", "") for track in element]
        elif element.tag == "Model":
            unit = element.get("timeunits", "")
        element.clear()
    if element.tag != "TrackMate":
        raise InputError(
            f"{path} is not the XML file that TrackMate's Save button writes. Its export of tracks "
            "to XML lacks the divisions, so give the saved file instead."
        )
    return spots, [edge for x in (tracks if kept is None else kept) for edge in tracks[x]], unit
