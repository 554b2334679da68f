"""Open a dataset: a zarr folder, a zipped one, or netCDF."""

import os
import zipfile
import zlib
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from zarr.storage import LocalStore, ZipStore

from survres.datasets.digest import DIGEST, SOURCE_DIGEST, stored_digest, variable_digest
from survres.datasets.provenance import FORMAT
from survres.datasets.subsets import ready_to_save
from survres.datasets.variables import VARIABLES
from survres.datasets.work import partial_path
from survres.datasets.zarr_files import missing_chunks, read_json, root_of
from survres.model.errors import InputError

#: What zarr, its codecs, zipfile and netCDF raise on damaged bytes.
READ_ERRORS = (
    *(OSError, ValueError, KeyError, TypeError, AttributeError, RuntimeError, EOFError),
    *(zlib.error, zipfile.BadZipFile),
)
RESTORE = "Copy it again, or run its sweep again."
_KINDS = "Give a .zarr folder, a .zarr.zip or a .nc file that survres wrote."


class UnfinishedError(InputError):
    """The path is that of a sweep that has not finished."""


class DamagedError(InputError):
    """The path looks like a dataset, but is not as it was written."""


def open_dataset(path: str | os.PathLike[str], partial: bool = False) -> xr.Dataset:
    """Open a dataset as an `xarray.Dataset`. Its values are read when they are used.

    Any part of it can be saved with xarray's `to_zarr` or `to_netcdf`. What is saved has no
    `survres_digest` of its own, and names the digest of the whole as `survres_source_digest`.

    Args:
        path: A `.zarr` folder, a `.zarr.zip` or a `.nc` file.
        partial: True opens what an unfinished sweep has so far. The variable `status` tells
            which points have been computed, and the others are NaN.

    Raises:
        InputError: The path is not a dataset, or has a newer format. Without `partial`, an
            unfinished sweep and a copy that lacks a chunk are refused too.

    Examples:
        >>> import survres as sr
        >>> _ = sr.run_sweep("examples/spec.yaml", "doses.zarr", progress=False)
        >>> data = sr.open_dataset("doses.zarr")
        >>> round(data["p_surv"].sel(dose=1).max().item(), 3)
        0.729
    """
    path = Path(path).expanduser()
    if partial:
        return ready_to_save(open_unchecked(partial_path(path) or path))
    dataset = open_finished(path)
    with ExitStack() as on_error:
        on_error.callback(dataset.close)
        _check_chunks(dataset, path)
        on_error.pop_all()
    return ready_to_save(dataset)


def open_finished(path: Path) -> xr.Dataset:
    """Open a dataset whose sweep finished, whatever has befallen it since."""
    if path.exists() or partial_path(path) is None:
        dataset = open_unchecked(path)
        if DIGEST in dataset.attrs or SOURCE_DIGEST in dataset.attrs:
            return dataset
        dataset.close()
    raise UnfinishedError(
        f"The sweep onto {path} is unfinished. Run it again to resume it, or open what is there "
        "with open_dataset(path, partial=True)."
    )


def open_unchecked(path: Path) -> xr.Dataset:
    """Open any store or file of a format that this version knows."""
    if not path.exists():
        raise InputError(f"{path} does not exist. {_KINDS}")
    is_store = any((path / name).exists() for name in (".zgroup", ".zmetadata", "zarr.json"))
    if not is_store and (path.is_dir() or path.suffix.lower() not in (".zip", ".nc")):
        raise InputError(f"{path} is not a dataset. {_KINDS}")
    try:
        with ExitStack() as stack:
            dataset = _open_netcdf(path) if is_netcdf(path) else _open_zarr(path, stack)
            stack.callback(dataset.close)
            _check_format(dataset.attrs, path)
            return _in_order(dataset, stack.pop_all().close)
    except InputError:
        raise
    except READ_ERRORS as error:
        raise DamagedError(f"{path} is damaged, and cannot be read ({error}). {RESTORE}") from None


def is_netcdf(path: Path) -> bool:
    return path.is_file() and path.suffix.lower() == ".nc"


def listed(names: Sequence[str], most: int = 5) -> str:
    """Some names for a message, with a count of the rest."""
    return ", ".join(names[:most]) + f" and {len(names) - most:,} more" * (len(names) > most)


def _open_zarr(path: Path, stack: ExitStack) -> xr.Dataset:
    with root_of(path) as root:
        if not any((root / name).exists() for name in (".zgroup", ".zmetadata", "zarr.json")):
            raise InputError(f"{path} has no dataset at its top level. Unzip it, and look inside.")
        # Before xarray, which may fail on a later format without saying why.
        if attributes := read_json(root, ".zattrs"):
            _check_format(attributes, path)
        consolidated = (root / ".zmetadata").exists()
    store: Any = LocalStore(path.resolve(), read_only=True) if path.is_dir() else None
    store = store or ZipStore(path.resolve(), mode="r")
    dataset = xr.open_dataset(store, engine="zarr", consolidated=consolidated, cache=False)
    stack.callback(store.close)
    return dataset


def _open_netcdf(path: Path) -> xr.Dataset:
    dataset = xr.open_dataset(path, engine="netcdf4", cache=False)
    for attributes in [dataset.attrs, *(x.attrs for x in dataset.variables.values())]:
        for name, value in attributes.items():
            if isinstance(value, np.ndarray | np.generic):  # zarr gives Python's own types
                attributes[name] = value.tolist()
    return dataset


def _in_order(dataset: xr.Dataset, close: Callable[[], None]) -> xr.Dataset:
    """Stores list their contents in any order. This is the same for all: dimensions as swept."""
    data = [name for name in VARIABLES if name in dataset.data_vars]
    data += sorted(map(str, dataset.data_vars.keys() - data))
    dims = [dim for name in data for dim in dataset[name].dims if dim in dataset.coords]
    coords = dict.fromkeys([*dims, *sorted(map(str, dataset.coords))])
    ordered = xr.Dataset(
        {name: dataset.variables[name] for name in data},
        {name: dataset.variables[name] for name in coords},
        dataset.attrs,
    )
    ordered.encoding = dataset.encoding
    ordered.set_close(close)
    return ordered


def _check_format(attributes: dict[Any, Any], path: Path) -> None:
    found = attributes.get("survres_format")
    if type(found) is not int or found < 1:
        raise InputError(f"{path} has no valid survres_format attribute. {_KINDS}")
    if found > FORMAT:
        raise InputError(
            f"{path} has survres_format {found}, newer than the {FORMAT} that this version "
            "reads. Upgrade survres, or open it with xarray alone."
        )


def _check_chunks(dataset: xr.Dataset, path: Path) -> None:
    if is_netcdf(path):
        return
    tile, sums = stored_digest(dataset) or ((), {})
    with root_of(path) as root:
        for name in map(str, dataset.variables):
            missing = missing_chunks(root, name)
            # Other writers leave out a chunk that is all NaN, and then nothing is lost.
            if missing and variable_digest(dataset, name, tile) != sums.get(name):
                raise DamagedError(f"{path} has a missing chunk: {listed(missing)}. {RESTORE}")
