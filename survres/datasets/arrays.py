"""Write a dataset as zarr or netCDF, one tile in memory at a time."""

import shutil
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from survres.datasets.digest import stored_digest
from survres.datasets.tiles import tile_shape, tiles

_LEVEL = 4  # of zlib; higher levels gain under 1% on these numbers


def tile_of(dataset: xr.Dataset) -> tuple[int, ...]:
    """The digest's tile. It joins whole chunks of the sweep's store, and is an export's chunk."""
    stored = stored_digest(dataset.attrs)
    return stored[0] if stored else tile_shape(dataset["status"].shape)


def write_zarr(dataset: xr.Dataset, folder: Path, chunks: tuple[int, ...]) -> None:
    """A zarr store of format 2, laid out as a sweep's is."""
    import numcodecs
    import zarr

    zarr.open_group(folder, mode="w", zarr_format=2, attributes=dataset.attrs)
    for name, variable in dataset.variables.items():
        is_data = name in dataset.data_vars
        array = zarr.create_array(  # the group's own method fails where there are no hard links
            folder / str(name),
            zarr_format=2,
            shape=variable.shape,
            chunks=chunks if is_data else variable.shape,
            dtype=_dtype(variable),
            compressors=numcodecs.Zlib(_LEVEL),
            fill_value=_fill_value(variable, is_data),
            config={"write_empty_chunks": True},
            attributes={
                **_attributes(dataset, name),
                "_ARRAY_DIMENSIONS": list(map(str, variable.dims)),
            },
        )
        _copy(variable, array, tile_of(dataset) if is_data else variable.shape)
    zarr.consolidate_metadata(folder, zarr_format=2)


def write_zip(dataset: xr.Dataset, path: Path) -> None:
    """A zarr store in one file. The same dataset gives the same bytes, at any time."""
    folder = path.with_name("store")
    write_zarr(dataset, folder, tile_of(dataset))
    with zipfile.ZipFile(path, "w") as archive:
        for file in sorted(file for file in folder.rglob("*") if file.is_file()):
            entry = zipfile.ZipInfo(file.relative_to(folder).as_posix())
            entry.external_attr, entry.file_size = 0o644 << 16, file.stat().st_size
            with file.open("rb") as source, archive.open(entry, "w") as target:
                shutil.copyfileobj(source, target)
            file.unlink()


def write_netcdf(dataset: xr.Dataset, path: Path) -> None:
    """Compressed netCDF-4."""
    try:
        _write_netcdf(dataset, path)
    except RuntimeError as error:  # how netCDF reports a full disk
        raise OSError(str(error)) from error


def _write_netcdf(dataset: xr.Dataset, path: Path) -> None:
    import netCDF4

    tile = tile_of(dataset)
    packing: dict[str, Any] = {"zlib": True, "complevel": _LEVEL, "chunksizes": tile}
    with netCDF4.Dataset(path, "w", format="NETCDF4") as file:
        file.setncatts(dataset.attrs)
        for dim, size in dataset["status"].sizes.items():
            file.createDimension(str(dim), size)
        for name in [*dataset.coords, *dataset.data_vars]:
            variable, is_data = dataset.variables[name], name in dataset.data_vars
            array = file.createVariable(
                str(name),
                variable.dtype.name if variable.dtype.kind in "fiu" else str,
                tuple(map(str, variable.dims)),
                fill_value=_fill_value(variable, is_data),
                **(packing if is_data and tile else {}),
            )
            attributes = _attributes(dataset, name)
            if "flag_values" in attributes:  # CF wants them in the variable's own type
                attributes["flag_values"] = np.array(attributes["flag_values"], variable.dtype)
            array.setncatts(attributes)
            if is_data and tile:
                array.set_var_chunk_cache(size=1)  # each chunk is written once, whole
            _copy(variable, array, tile if is_data else variable.shape)


def _dtype(variable: xr.Variable) -> np.dtype[Any]:
    is_number = variable.dtype.kind in "fiu"
    return variable.dtype if is_number else np.array(variable.values.tolist()).dtype


def _fill_value(variable: xr.Variable, is_data: bool) -> float | None:
    # xarray would turn an integer variable that has a fill value into floats.
    return np.nan if is_data and variable.dtype.kind == "f" else None


def _attributes(dataset: xr.Dataset, name: object) -> dict[str, Any]:
    others = " ".join(str(name) for name in dataset.coords if name not in dataset.dims)
    links = {"coordinates": others} if others and name in dataset.data_vars else {}
    return {**dataset.variables[name].attrs, **links}


def _copy(variable: xr.Variable, array: Any, tile: tuple[int, ...]) -> None:
    for index in tiles(variable.shape, tile):
        array[index or ...] = variable[index].values.astype(_dtype(variable), copy=False)
