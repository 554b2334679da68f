"""What is at a sweep's output path already, and whether the sweep may take its place."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from survres.datasets.drafts import is_mount_point
from survres.datasets.integrity import is_whole
from survres.datasets.opening import listed
from survres.datasets.store import read_attributes
from survres.datasets.store_files import foreign_arrays, is_ours
from survres.datasets.tiles import tile_shape, tiles
from survres.datasets.variables import Status
from survres.datasets.work import SUFFIX, work_folder
from survres.model.errors import InputError

_EXPORTS = (".zip", ".nc", ".csv", ".parquet")
_REMEDY = "Choose another path, or replace it with --overwrite (in Python, overwrite=True)."


def check_name(given: object, path: Path) -> None:
    """Refuse a path that no dataset should have."""
    if "://" in str(given):
        raise InputError(f"A sweep writes to a folder on disk, but got {given}.")
    if path.suffix.lower() in _EXPORTS:
        raise InputError(
            f"A sweep writes a zarr folder, not {path.name}. End the name in .zarr, and convert "
            "the result with `survres export`."
        )
    if path.name.endswith(f".zarr{SUFFIX}"):
        raise InputError(f"{path} is the name of a work folder. Leave out {SUFFIX}.")
    if path == Path.cwd() or path in Path.cwd().parents:
        raise InputError(f"{path} is or holds the current folder. Name a new one, as in out.zarr.")
    for parent in path.parents:
        if parent.is_file() or "survres_format" in read_attributes(parent):
            raise InputError(f"{path} lies inside the file or dataset {parent}. Choose another.")


def check_renaming(path: Path) -> None:
    """Refuse now, rather than after the work, a path onto which no dataset could be renamed."""
    for folder in (path, work_folder(path)):
        if is_mount_point(folder):
            raise InputError(
                f"{folder} is a mount point, such as a container's volume, so the finished dataset "
                f"could not be moved into place. Name a folder inside it, as in {folder}/out.zarr."
            )


def already_done(path: Path, attributes: dict[str, Any], overwrite: bool) -> bool:
    """Whether this very sweep is at `path`, whole. Refuses to go on if something else is."""
    if not path.exists() or (path.is_dir() and not any(path.iterdir())):
        return False
    if not path.is_dir():
        raise InputError(f"{path} is a file, and a dataset is a folder. Choose another path.")
    if not is_ours(path):
        raise InputError(
            f"{path} is a folder that survres did not write, so not even --overwrite replaces it. "
            "Name a new one."
        )
    if added := foreign_arrays(path):
        raise InputError(
            f"{path} holds {listed(list(map(str, added)))}, which survres did not write and a new "
            "dataset could not keep. Choose another path, or move this folder away."
        )
    if overwrite:
        return False
    found = read_attributes(path)
    if found.get("spec") != attributes["spec"]:
        raise InputError(f"{path} already holds a dataset of a different spec. {_REMEDY}")
    if found.get("code_fingerprint") != attributes["code_fingerprint"]:
        raise InputError(f"{path} holds this sweep, but from other numerical code. {_REMEDY}")
    if not is_whole(path):
        raise InputError(f"{path} holds this sweep, but damaged: see `survres verify`. {_REMEDY}")
    return True


def count_points(dataset: xr.Dataset) -> dict[Status, int]:
    """How many points of a dataset have each status, read a part at a time."""
    status = dataset["status"].variable
    counts = dict.fromkeys(Status, 0)
    for index in tiles(status.shape, tile_shape(status.shape, status.encoding.get("chunks"))):
        part = status[index].values
        for value in Status:
            counts[value] += int(np.count_nonzero(part == value))
    return counts
