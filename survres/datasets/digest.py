"""SHA-256 digests of a dataset's values and spec, which hold in every format that it is saved in.

This is part of format 1, as docs/dataset.md states it: a change here breaks every stored dataset.
"""

from __future__ import annotations

import hashlib
import json
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from survres.datasets.tiles import tile_shape, tiles

if TYPE_CHECKING:  # every start of Snakemake reads attributes, and should not wait for xarray
    import xarray as xr

DIGEST = "survres_digest"
#: In what a user saved from an opened dataset, which may be a part of it: that dataset's digest.
SOURCE_DIGEST = "survres_source_digest"


def digest(dataset: xr.Dataset) -> str:
    """The text of the digest attribute. A dataset that has one already keeps its tile."""
    status, stored = dataset["status"], stored_digest(dataset.attrs)
    chunks = status.encoding.get("chunks") or status.encoding.get("chunksizes")
    tile = stored[0] if stored else tile_shape(status.shape, chunks)
    return json.dumps({"tile": tile, "sha256": sums_of(dataset, tile)}, sort_keys=True)


def sums_of(dataset: xr.Dataset, tile: Sequence[int]) -> dict[str, str]:
    """The digest of each variable and coordinate, and of the spec."""
    sums = {str(name): variable_digest(dataset, str(name), tile) for name in dataset.variables}
    return sums | {"spec": spec_digest(dataset.attrs)}


def stored_digest(attributes: Mapping[Any, Any]) -> tuple[tuple[int, ...], dict[str, str]] | None:
    """The tile and the sums that a dataset records, or None if they cannot be read."""
    try:
        stored = json.loads(attributes.get(DIGEST) or attributes[SOURCE_DIGEST])
        return tuple(max(1, int(size)) for size in stored["tile"]), dict(stored["sha256"])
    except (KeyError, TypeError, ValueError):
        return None


def spec_digest(attributes: Mapping[Any, Any]) -> str:
    """The digest of the stored spec."""
    return hashlib.sha256(str(attributes.get("spec")).encode()).hexdigest()


def variable_digest(dataset: xr.Dataset, name: str, tile: Sequence[int]) -> str:
    """The digest of one variable or coordinate: its dimensions, then its values tile by tile."""
    variable = dataset.variables[name]
    total = hashlib.sha256(json.dumps([variable.dims, variable.shape]).encode())
    if variable.dtype.kind not in "fiu" or not variable.size:
        total.update(json.dumps(np.ravel(variable.values).tolist(), default=str).encode())
        return total.hexdigest()
    if variable.ndim != len(tile):  # then the values count in plain row-major order
        tile = tile_shape(variable.shape)
    for index in tiles(variable.shape, tile):
        values = np.array(variable[index].values, dtype="<f8")
        values[np.isnan(values)] = np.nan  # processors differ in the NaN that they make
        total.update(values.tobytes())
    return total.hexdigest()
