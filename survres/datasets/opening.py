"""Open a dataset: a zarr folder, a zipped one, or netCDF."""

import math
import os
import warnings
import zipfile
import zlib
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
import zarr
from zarr.storage import LocalStore, ZipStore

from survres.datasets.caveats import caveats_of
from survres.datasets.digest import DIGEST, SOURCE_DIGEST, stored_digest, variable_digest
from survres.datasets.limits import MAX_BYTES, Array, Room, past_limits, past_room
from survres.datasets.provenance import FORMAT
from survres.datasets.subsets import ready_to_save
from survres.datasets.tiles import tile_shape
from survres.datasets.variables import VARIABLES
from survres.datasets.work import partial_path
from survres.datasets.zarr_files import (
    count_chunk_files,
    largest_unpacked,
    missing_chunks,
    read_json,
    root_of,
)
from survres.model.errors import InputError

#: What zarr, its codecs, zipfile and netCDF raise on damaged bytes.
READ_ERRORS = (
    *(OSError, ValueError, KeyError, TypeError, AttributeError, RuntimeError, EOFError),
    *(ArithmeticError, zlib.error, zipfile.BadZipFile),
)
RESTORE = "Copy it again, or run its sweep again."
_KINDS = "Give a .zarr folder, a .zarr.zip or a .nc file that survres wrote."
_BEST_DEFLATION = 1032  # zlib packs no more bytes than this into one
_CHUNK_ENTRY_BYTES = 8  # a netCDF file holds at least the address of each chunk


class UnfinishedError(InputError):
    """The path is that of a sweep that has not finished."""


class DamagedError(InputError):
    """The path looks like a dataset, but is not as it was written."""


def open_dataset(path: str | os.PathLike[str], partial: bool = False) -> xr.Dataset:
    """Open a dataset as an `xarray.Dataset`. Its values are read when they are used.

    Any part of it can be saved with xarray's `to_zarr` or `to_netcdf`. What is saved has no
    `survres_digest` of its own, and names the digest of the whole as `survres_source_digest`.
    The values are not compared with that digest here, as they are by `survres verify`.

    If the dataset is of a fitted model, a `UserWarning` gives the fit's warnings and any accepted
    extrapolation. They are also in the attributes `fit_warnings` and `extrapolations`.

    Args:
        path: A `.zarr` folder, a `.zarr.zip` or a `.nc` file.
        partial: True opens what an unfinished sweep has so far. The variable `status` tells
            which points have been computed, and the others are NaN.

    Raises:
        InputError: The path is not a dataset, has a newer format, or claims to be larger than
            any sweep. Without `partial`, an unfinished sweep and a copy that lacks a chunk are
            refused too.

    Examples:
        >>> import survres as sr
        >>> _ = sr.run_sweep("examples/spec.yaml", "doses.zarr", progress=False)
        >>> data = sr.open_dataset("doses.zarr")
        >>> round(data["p_surv"].sel(dose=1).max().item(), 3)
        0.729
    """
    dataset = ready_to_save(open_as_stored(path, partial))
    if caveats := caveats_of(dataset.attrs):
        warnings.warn(caveats.about(path), stacklevel=2)
    return dataset


def open_as_stored(path: str | os.PathLike[str], partial: bool = False) -> xr.Dataset:
    """`open_dataset` without its warning, and with the digest under its stored name."""
    path = Path(path).expanduser()
    if partial:
        return open_unchecked(partial_path(path) or path)
    dataset = open_finished(path)
    with ExitStack() as on_error:
        on_error.callback(dataset.close)
        _check_chunks(dataset, path)
        on_error.pop_all()
    return dataset


def open_finished(path: Path) -> xr.Dataset:
    """Open a dataset whose sweep finished, whatever has befallen it since."""
    if path.exists() or partial_path(path) is None:
        dataset = open_unchecked(path)
        if has_digest(dataset.attrs):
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
            dataset = (_open_netcdf if is_netcdf(path) else _open_zarr)(path, stack)
            stack.callback(dataset.close)
            return _in_order(dataset, stack.pop_all().close)
    except InputError:
        raise
    except READ_ERRORS as error:
        raise unreadable(path, error) from None


def unreadable(path: Path, error: Exception) -> DamagedError:
    return DamagedError(f"{path} is damaged, and cannot be read ({error}). {RESTORE}")


def has_digest(attributes: Mapping[Any, Any]) -> bool:
    """Whether these are the attributes of a finished sweep, or of a part or copy of one."""
    return DIGEST in attributes or SOURCE_DIGEST in attributes


def is_netcdf(path: Path) -> bool:
    return path.is_file() and path.suffix.lower() == ".nc"


def listed(names: Sequence[str], most: int = 5) -> str:
    """Some names for a message, with a count of the rest."""
    return ", ".join(names[:most]) + f" and {len(names) - most:,} more" * (len(names) > most)


def _open_zarr(path: Path, stack: ExitStack) -> xr.Dataset:
    if path.is_file() and (size := largest_unpacked(path)) > MAX_BYTES:
        raise _too_large(path, f"a file of {size:,} bytes, past the limit of {MAX_BYTES:,}")
    with root_of(path) as root:
        if not any((root / name).exists() for name in (".zgroup", ".zmetadata", "zarr.json")):
            raise InputError(f"{path} has no dataset at its top level. Unzip it, and look inside.")
        # Before xarray, which may fail on a later format without saying why.
        if attributes := read_json(root, ".zattrs"):
            _check_format(attributes, path)
        consolidated = (root / ".zmetadata").exists()
    store: Any = LocalStore(path.resolve(), read_only=True) if path.is_dir() else None
    store = store or ZipStore(path.resolve(), mode="r")
    group = zarr.open_group(store, mode="r", use_consolidated=consolidated)
    stack.callback(store.close)
    _check_zarr(group, path)
    return xr.open_dataset(store, engine="zarr", consolidated=consolidated, cache=False)


def _check_zarr(group: zarr.Group, path: Path) -> None:
    arrays, files, points = [], count_chunk_files(path), 0
    for name, array in group.arrays():
        dims: Any = getattr(array.metadata, "dimension_names", None)
        dims = dims or array.attrs.get("_ARRAY_DIMENSIONS") or ()  # format 3, or else format 2
        if array.shards:  # files of several chunks, in format 3
            arrays.append(Array(name, array.shape, array.shards, array.dtype, is_axis=False))
        arrays.append(Array(name, array.shape, array.chunks, array.dtype, name in dims))
        points = max(points, files[name] * math.prod(array.shards or array.chunks))
    room = Room(points, max(files.values(), default=0))
    _check_claims(arrays, room, group.attrs.asdict(), path)


def _check_netcdf(file: Any, path: Path) -> None:
    arrays, size = [], path.stat().st_size
    attributes = {name: _plain(file.getncattr(name)) for name in file.ncattrs()}
    for name, array in file.variables.items():
        layout, sizes = array.chunking(), [max(1, n) for n in array.shape]
        # An array without chunks is read a tile at a time.
        chunks = tuple(layout) if isinstance(layout, list) else tile_shape(sizes)
        dtype = np.dtype(object if array.dtype is str else array.dtype)
        arrays.append(Array(name, array.shape, chunks, dtype, name in array.dimensions))
    room = Room(size * _BEST_DEFLATION, size // _CHUNK_ENTRY_BYTES)
    _check_claims(arrays, room, attributes, path)


def _check_claims(arrays: list[Array], room: Room, attributes: dict[str, Any], path: Path) -> None:
    """Before xarray opens a dataset, since it then reads every axis."""
    _check_format(attributes, path)
    if claim := next(past_limits(arrays, attributes), None):
        raise _too_large(path, claim)
    if claim := next(past_room(arrays, room, path.is_dir() and not has_digest(attributes)), None):
        raise DamagedError(f"{path} claims {claim}, far more than its files hold. {RESTORE}")


def _too_large(path: Path, claim: str) -> InputError:
    return InputError(f"{path} claims {claim}. No sweep writes that, so it is damaged. {RESTORE}")


def _open_netcdf(path: Path, stack: ExitStack) -> xr.Dataset:
    """Through one handle. HDF5 may crash once a second handle on a file with text is closed."""
    store = xr.backends.NetCDF4DataStore.open(str(path.resolve()))
    stack.callback(store.close)
    _check_netcdf(store.ds, path)
    dataset = xr.open_dataset(store, cache=False)
    for attributes in [dataset.attrs, *(x.attrs for x in dataset.variables.values())]:
        attributes.update({name: _plain(value) for name, value in attributes.items()})
    return dataset


def _plain(attribute: Any) -> Any:
    """As one of Python's own types, which is how zarr gives it."""
    return attribute.tolist() if isinstance(attribute, np.ndarray | np.generic) else attribute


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
    tile, sums = stored_digest(dataset.attrs) or ((), {})
    with root_of(path) as root:
        for name in map(str, dataset.variables):
            missing = missing_chunks(root, name)
            # Other writers leave out a chunk that is all NaN, and then nothing is lost.
            with suppress(*READ_ERRORS):
                if not missing or variable_digest(dataset, name, tile) == sums.get(name):
                    continue
            raise DamagedError(f"{path} has a missing chunk: {listed(missing)}. {RESTORE}")
