"""Whether a dataset is still what its sweep wrote. Nothing is recomputed here."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import xarray as xr

from survres.datasets.digest import DIGEST, digest, spec_digest, stored_digest, variable_digest
from survres.datasets.opening import READ_ERRORS, is_netcdf, listed, open_finished
from survres.datasets.store import chunk_name
from survres.datasets.tiles import tiles
from survres.datasets.zarr_files import missing_chunks, root_of, stray_metadata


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


def find_damage(dataset: xr.Dataset, path: Path) -> list[Problem]:
    """Read every value of the dataset that was opened from `path`, against its digest."""
    stored = stored_digest(dataset)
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
