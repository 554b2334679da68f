"""Whether a dataset is still what its sweep wrote. Nothing is recomputed here."""

import json
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import xarray as xr

from survres.datasets.digest import (
    DIGEST,
    digest,
    spec_digest,
    stored_digest,
    sums_of,
    variable_digest,
)
from survres.datasets.dimensions import is_draw
from survres.datasets.opening import (
    READ_ERRORS,
    RESTORE,
    DamagedError,
    has_digest,
    is_netcdf,
    listed,
    open_as_stored,
    open_finished,
    unreadable,
)
from survres.datasets.store import chunk_name
from survres.datasets.tiles import tiles
from survres.datasets.variables import COUNTING, SAMPLE
from survres.datasets.zarr_files import missing_chunks, root_of, stray_metadata
from survres.model.errors import InputError


class Problem(NamedTuple):
    """One thing wrong with a dataset. `kind` is a fixed phrase, such as "missing chunk"."""

    kind: str
    detail: str

    def __str__(self) -> str:
        return f"{self.kind}: {self.detail}"


def is_whole(path: Path) -> bool:
    """Whether the dataset at `path` opens, and has every value that its sweep wrote."""
    try:
        with open_finished(path) as dataset:
            return bool(digest(dataset) == dataset.attrs[DIGEST])
    except Exception:  # every codec has its own errors for a damaged chunk
        return False


@contextmanager
def opened_unchanged(path: Path, partial: bool = False) -> Iterator[xr.Dataset]:
    """Open a dataset to make a figure, a page or a claim, unless a value fails its checksum.

    An unfinished sweep has no checksum yet, and a part that a user saved has none of its own.
    """
    with open_as_stored(path, partial) as dataset:
        if "status" not in dataset:
            raise InputError(f"{path} lacks the variable status. Keep it in a part that you save.")
        if not dataset["status"].size:
            raise InputError(f"{path} holds no points. Save a part that has some.")
        try:
            changed = _changed(dataset) if has_digest(dataset.attrs) else []
        except READ_ERRORS as error:
            raise unreadable(path, error) from None
        if changed:
            raise DamagedError(
                f"{path} was changed after its sweep: its checksum does not match "
                f"{listed(changed)}. To keep your edits, move it elsewhere and read it with "
                f"xarray. {RESTORE}"
            )
        try:
            yield dataset
        except zlib.error as error:  # a corrupt chunk of an unfinished sweep
            raise unreadable(path, error) from None


def load_unchanged(path: Path) -> xr.Dataset:
    """`opened_unchanged`, read into memory."""
    with opened_unchanged(path) as dataset:
        return dataset.load()


def _changed(dataset: xr.Dataset) -> list[str]:
    """The names of all that fails its checksum. Every value is read."""
    if (stored := stored_digest(dataset.attrs)) is None:
        raise ValueError("its digest is not valid")
    tile, sums = stored
    is_copy = DIGEST not in dataset.attrs
    if is_copy:
        dataset = _in_swept_order(dataset)
    found = sums_of(dataset, tile)
    if not is_copy:
        return [name for name in sorted(found | sums) if found.get(name) != sums.get(name)]
    # A copy may have lost or gained variables. On the same grid, the others can still be checked.
    differing = [name for name in sorted(sums) if found.get(name) != sums[name]]
    has_same_grid = "spec" in dataset.attrs and {*_coordinates(dataset)}.isdisjoint(differing)
    if has_same_grid and dataset["status"].ndim == len(tile):
        return [name for name in differing if name in found]
    return []


def _in_swept_order(dataset: xr.Dataset) -> xr.Dataset:
    """With the dimensions in the order of the spec, which is the one that the checksums cover."""
    return dataset.transpose(*(x for x in _coordinates(dataset) if x in dataset.dims), ...)


def _coordinates(dataset: xr.Dataset) -> list[str]:
    """The names that the sweep may have given to its dimensions and constants, in order."""
    parameters = json.loads(dataset.attrs.get("spec", "{}")).get("parameters", {})
    swept = (x for x, y in parameters.items() if not is_draw(y))
    return list(dict.fromkeys([*swept, SAMPLE, COUNTING]))


def find_damage(dataset: xr.Dataset, path: Path) -> list[Problem]:
    """Read every value of the dataset that was opened from `path`, against its digest."""
    stored = stored_digest(dataset.attrs)
    if stored is None:
        return [Problem("damaged", f"the attribute {DIGEST} cannot be read")]
    tile, sums = stored
    problems = []
    if sums.pop("spec", None) != spec_digest(dataset.attrs):
        problems.append(Problem("changed value", "the attribute spec does not match its digest"))
    for name in sorted({*sums, *map(str, dataset.variables)}):
        if name not in dataset.variables:
            problems.append(Problem("missing variable", name))
        elif name not in sums:
            problems.append(Problem("changed value", f"{name} was added after the sweep"))
        else:
            problems.extend(_check_variable(dataset, path, name, tile, sums[name]))
    if problems and DIGEST not in dataset.attrs:
        detail = "this is a part or a changed copy of a dataset, and only the whole can be checked"
        return [Problem("no digest", detail)]
    if not is_netcdf(path):
        with root_of(path) as root:
            if stray := stray_metadata(root):
                problems.append(Problem("damaged", f"{listed(stray)}: lost, or unlike .zmetadata"))
    return problems


def _check_variable(
    dataset: xr.Dataset, path: Path, name: str, tile: Sequence[int], expected: str
) -> Iterator[Problem]:
    if not is_netcdf(path):
        with root_of(path) as root:
            missing = missing_chunks(root, name)
        if missing:
            yield Problem("missing chunk", listed(missing))
            return
    try:
        if variable_digest(dataset, name, tile) != expected:
            yield Problem("changed value", f"{name} does not match its digest")
    except READ_ERRORS:
        yield Problem("damaged", f"{_first_unreadable(dataset.variables[name], name)} is corrupt")


def _first_unreadable(variable: xr.Variable, name: str) -> str:
    chunks = variable.encoding.get("chunks")
    for index in tiles(variable.shape, chunks) if chunks else ():
        try:
            variable[index].load()
        except READ_ERRORS:
            position = (part.start // size for part, size in zip(index, chunks or (), strict=True))
            return f"the chunk {name}/{chunk_name(tuple(position))}"
    return f"a chunk of {name}"
