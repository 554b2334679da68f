"""Open a dataset: a zarr folder, a zipped one, or netCDF."""

import os
import zipfile
from pathlib import Path

import numpy as np
import xarray as xr
from zarr.storage import LocalStore, ZipStore

from survres.datasets.digest import DIGEST
from survres.datasets.provenance import FORMAT
from survres.datasets.work import partial_path
from survres.model.errors import InputError

_KINDS = "Give a .zarr folder, a .zarr.zip or a .nc file that survres wrote."


def open_dataset(path: str | os.PathLike[str], partial: bool = False) -> xr.Dataset:
    """Open a sweep's results. Values are read from disk when they are used.

    With `partial`, open what a running or interrupted sweep onto `path` has computed so far:
    `status` tells which points those are, and the others are NaN.
    """
    path = Path(path).expanduser()
    if (work := partial_path(path)) and (partial or not path.exists()):
        if not partial:
            raise unfinished(path)
        path = work
    if not path.exists():
        raise InputError(f"{path} does not exist. {_KINDS}")
    dataset = _read(path)
    try:
        _check_format(dataset, path)
        if DIGEST not in dataset.attrs and not partial:
            raise unfinished(path)
    except InputError:
        dataset.close()
        raise
    return dataset


class UnfinishedError(InputError):
    """The path is that of a sweep that has not finished."""


class DamagedError(InputError):
    """The path looks like a dataset, but cannot be read."""


def unfinished(path: Path) -> UnfinishedError:
    return UnfinishedError(
        f"The sweep onto {path} is unfinished. Run it again to resume it, or open what is there "
        "with open_dataset(path, partial=True)."
    )


def _read(path: Path) -> xr.Dataset:
    is_zarr = any((path / name).exists() for name in (".zgroup", ".zmetadata", "zarr.json"))
    if not is_zarr and (path.is_dir() or path.suffix.lower() not in (".zip", ".nc")):
        raise InputError(f"{path} is not a dataset. {_KINDS}")
    try:
        if path.is_file() and path.suffix.lower() == ".nc":
            return _like_zarr(xr.open_dataset(path, engine="netcdf4", cache=False))
        store = LocalStore(path, read_only=True) if is_zarr else ZipStore(path.resolve(), mode="r")
        consolidated = not is_zarr or (path / ".zmetadata").exists()
        return xr.open_dataset(store, engine="zarr", consolidated=consolidated, cache=False)  # type: ignore[arg-type]
    except (OSError, ValueError, KeyError, TypeError, RuntimeError, zipfile.BadZipFile) as error:
        raise DamagedError(
            f"Cannot read {path} as a dataset ({error}). Copy it again, or run its sweep again."
        ) from None


def _like_zarr(dataset: xr.Dataset) -> xr.Dataset:
    """netCDF gives attributes as numpy values, where zarr gives Python's."""
    for attributes in [dataset.attrs, *(x.attrs for x in dataset.variables.values())]:
        for name, value in attributes.items():
            if isinstance(value, np.ndarray | np.generic):
                attributes[name] = value.tolist()
    return dataset


def _check_format(dataset: xr.Dataset, path: Path) -> None:
    found = dataset.attrs.get("survres_format")
    if found is None:
        raise InputError(f"{path} has no survres_format attribute. {_KINDS}")
    if not isinstance(found, int) or not 1 <= found <= FORMAT:
        raise InputError(
            f"{path} has survres_format {found!r}, newer than the {FORMAT} that this version "
            "reads. Upgrade survres, or open it with xarray alone."
        )
