"""Export a dataset to one file, in the format that the file's ending names."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import xarray as xr

from survres.datasets.arrays import write_netcdf, write_zip
from survres.datasets.drafts import drafting
from survres.datasets.integrity import find_damage
from survres.datasets.opening import RESTORE, DamagedError, open_finished
from survres.datasets.tables import write_csv, write_parquet
from survres.model.errors import InputError

WRITERS: dict[str, Callable[[xr.Dataset, Path], None]] = {
    ".zarr.zip": write_zip,
    ".nc": write_netcdf,
    ".csv": write_csv,
    ".parquet": write_parquet,
}


def export(
    source: str | os.PathLike[str], target: str | os.PathLike[str], overwrite: bool = False
) -> Path:
    """Write the dataset at `source` to `target`, which appears whole or not at all."""
    source, target = Path(source).expanduser(), Path(target).expanduser()
    ending = next((ending for ending in WRITERS if target.name.lower().endswith(ending)), None)
    if ending is None:
        raise InputError(f"Cannot tell the format of {target}. End it in {', '.join(WRITERS)}.")
    if source.resolve() in (target.resolve(), *target.resolve().parents):
        raise InputError(f"{target} is, or lies inside, the dataset itself. Choose another name.")
    if target.is_dir():
        raise InputError(f"{target} is a folder. Give the name of a file.")
    with open_finished(source) as dataset, drafting(target, overwrite) as draft:
        _require_whole(dataset, source)
        WRITERS[ending](dataset, draft)
    return target


@contextmanager
def opened_whole(path: Path) -> Iterator[xr.Dataset]:
    """A dataset whose every value matches its digest."""
    with open_finished(path) as dataset:
        _require_whole(dataset, path)
        yield dataset


def _require_whole(dataset: xr.Dataset, path: Path) -> None:
    """A table has no digest, so damage that reached one could never be told from data."""
    if problems := find_damage(dataset, path):
        raise DamagedError(f"{path} is not as its sweep wrote it ({problems[0]}). {RESTORE}")
