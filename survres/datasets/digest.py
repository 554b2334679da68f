"""SHA-256 digests of a dataset's values and spec, which hold in every format that it is saved in.

A variable's digest covers its values tile by tile, as little-endian doubles with one NaN.
"""

import hashlib
import json
from collections.abc import Sequence

import numpy as np
import xarray as xr

from survres.datasets.tiles import tile_shape, tiles

DIGEST = "survres_digest"


def digest(dataset: xr.Dataset) -> str:
    """The text of the digest attribute."""
    status = dataset["status"]
    tile = tile_shape(status.shape, status.encoding.get("chunks"))
    sums = {str(name): variable_digest(dataset, str(name), tile) for name in dataset.variables}
    sums["spec"] = spec_digest(dataset)
    return json.dumps({"tile": tile, "sha256": sums}, sort_keys=True)


def spec_digest(dataset: xr.Dataset) -> str:
    """The digest of the stored spec."""
    return hashlib.sha256(str(dataset.attrs.get("spec")).encode()).hexdigest()


def variable_digest(dataset: xr.Dataset, name: str, tile: Sequence[int]) -> str:
    """The digest of one variable or coordinate, with its dimensions."""
    variable = dataset.variables[name]
    total = hashlib.sha256(json.dumps([variable.dims, variable.shape]).encode())
    if variable.dtype.kind not in "fiu":
        total.update(json.dumps(np.ravel(variable.values).tolist()).encode())
        return total.hexdigest()
    for index in tiles(variable.shape, tile if variable.ndim == len(tile) else variable.shape):
        values = np.array(variable[index].values, dtype="<f8")
        values[np.isnan(values)] = np.nan
        total.update(values.tobytes())
    return total.hexdigest()
