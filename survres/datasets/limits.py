"""Limits on what a dataset's metadata may claim. They are checked before any value is read.

A few bytes of metadata can describe an array of any size, whose absent chunks read as NaN or 0.
"""

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from survres.datasets.digest import DIGEST, stored_digest
from survres.datasets.tiles import TILE_POINTS, tile_count

#: The limits of a sweep's grid. One of its chunks, or a tile of its digest, is at most an axis.
MAX_POINTS, MAX_AXIS = 10**10, 10**7
#: Of what is read in one piece. A sweep's longest axis takes 80 MB, and 260 MB as text in its spec.
MAX_BYTES = 2**28
# xarray leaves out the chunks of a copy that are all NaN. Reading this many takes a few seconds.
_ABSENT_CHUNKS, _ABSENT_POINTS = 10**4, 10**8
_UNFINISHED_CHUNKS = 10**7  # a hundred times the blocks that the largest grid is cut into
_SMALL_TILES = 1_000  # a sweep's digest has at most one, and a user may have widened its grid


class Array(NamedTuple):
    """What the metadata says of one array."""

    name: str
    shape: tuple[int, ...]
    chunks: tuple[int, ...]
    dtype: np.dtype[Any]
    #: Whether it is read in one piece, as the values of an axis are.
    is_axis: bool

    @property
    def points(self) -> int:
        return math.prod(self.shape)


class Room(NamedTuple):
    """The most points and chunks that the files of a dataset can hold for one array."""

    points: int
    chunks: int


def past_limits(arrays: Sequence[Array], attributes: Mapping[str, Any]) -> Iterator[str]:
    """Each claim that no sweep makes, in words."""
    for array in arrays:
        yield from _past_grid_limits(array.name, array.shape)
        chunk_bytes = math.prod(array.chunks) * array.dtype.itemsize
        yield from _past(chunk_bytes, MAX_BYTES, f"bytes in one chunk of {array.name}")
    loaded = (x for x in arrays if x.is_axis or x.dtype.kind in "SUOT")
    loaded_bytes = sum(array.points * array.dtype.itemsize for array in loaded)
    yield from _past(loaded_bytes, MAX_BYTES, "bytes of axes and text")
    settings = json.loads(attributes.get("spec", "{}")).get("parameters", {}).values()
    yield from _past_grid_limits("its spec", [_written_values(x) for x in settings])
    tile, _ = stored_digest(attributes) or ((), {})
    yield from _past(math.prod(tile), MAX_AXIS, "points in a tile of its digest")
    if DIGEST in attributes and math.prod(tile) < TILE_POINTS // 2:
        counts = [tile_count(x.shape, tile) for x in arrays if len(x.shape) == len(tile)]
        yield from _past(max(counts, default=0), _SMALL_TILES, "small tiles in its digest")


def past_room(arrays: Sequence[Array], room: Room, is_unfinished: bool) -> Iterator[str]:
    """Each claim of far more than the files hold, in words. A finished sweep lacks no chunk."""
    for array in arrays:
        absent = Room(_ABSENT_POINTS, _ABSENT_CHUNKS)
        if is_unfinished and not array.is_axis:
            absent = Room(MAX_POINTS, _UNFINISHED_CHUNKS)
        chunks = tile_count(array.shape, array.chunks)
        if chunks > room.chunks + absent.chunks or array.points > room.points + absent.points:
            yield f"{array.points:,} points of {array.name} in {chunks:,} chunks"


def _past_grid_limits(name: str, shape: Sequence[int]) -> Iterator[str]:
    yield from _past(max(shape, default=0), MAX_AXIS, f"values on one axis of {name}")
    yield from _past(math.prod(shape), MAX_POINTS, f"points in {name}")


def _past(claimed: int, limit: int, what: str) -> Iterator[str]:
    if claimed > limit:
        yield f"{claimed:,} {what}, past the limit of {limit:,}"


def _written_values(setting: Any) -> int:
    parts = setting if isinstance(setting, list) else [setting]
    return sum(int(part.get("num", 1)) if isinstance(part, dict) else 1 for part in parts)
