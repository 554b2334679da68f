"""The files of a zarr folder or zip. zarr itself reads a lost chunk as NaN or 0, silently."""

import itertools
import json
import os
import zipfile
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from survres.datasets.store import chunk_name

Root = Path | zipfile.Path


@contextmanager
def root_of(path: Path) -> Iterator[Root]:
    """The top of a store, as a path that can be listed and read."""
    if path.is_dir():
        yield path
    else:
        with zipfile.ZipFile(path) as archive:
            yield zipfile.Path(archive)


def read_json(root: Root, name: str) -> dict[str, Any] | None:
    """A metadata file's content, or None if it is missing or damaged."""
    try:
        content = json.loads((root / name).read_bytes())
    except (OSError, ValueError, KeyError, zipfile.BadZipFile):
        return None
    return content if isinstance(content, dict) else None


def read_consolidated(root: Root) -> dict[str, Any]:
    """The copies in `.zmetadata` of the metadata files, by their paths."""
    return dict((read_json(root, ".zmetadata") or {}).get("metadata", {}))


def missing_chunks(root: Root, name: str) -> list[str]:
    """The chunk files that a variable should have, and has not."""
    key = f"{name}/.zarray"
    array = read_consolidated(root).get(key) or read_json(root, key)  # as xarray chooses
    if array is None or array.get("dimension_separator") == "/":
        return []
    found = {file.name for file in (root / f"{name}/").iterdir()} if _has(root, name) else set()
    return [f"{name}/{chunk}" for chunk in _chunk_names(array) if chunk not in found]


def count_chunk_files(path: Path) -> Counter[str]:
    """How many chunk files each array of a store has, in either of zarr's formats."""
    if path.is_dir():
        walks = ((top, os.walk(path / top)) for top in os.listdir(path))
        files = [(top, name) for top, walk in walks for _, _, names in walk for name in names]
    else:
        with zipfile.ZipFile(path) as archive:
            files = [(x.partition("/")[0], x.rpartition("/")[2]) for x in archive.namelist()]
    not_chunks = ("", ".zarray", ".zattrs", "zarr.json")
    return Counter(top for top, name in files if name not in not_chunks)


def largest_unpacked(path: Path) -> int:
    """The bytes of the largest file in a zip."""
    with zipfile.ZipFile(path) as archive:
        return max((entry.file_size for entry in archive.infolist()), default=0)


def _chunk_names(array: dict[str, Any]) -> Iterator[str]:
    counts = [-(-size // step) for size, step in zip(array["shape"], array["chunks"], strict=True)]
    return map(chunk_name, itertools.product(*map(range, counts)))


def _has(root: Root, folder: str) -> bool:
    return (root / f"{folder}/").exists()


def stray_metadata(root: Root) -> list[str]:
    """Metadata files that are lost, or differ from their copy in .zmetadata. Readers use either."""
    return [
        name
        for name, copy in read_consolidated(root).items()
        if _canonical(read_json(root, name)) != _canonical(copy)
    ]


def _canonical(content: dict[str, Any] | None) -> str:
    # zarr's versions differ in which defaults they spell out.
    stated = {key: x for key, x in (content or {}).items() if x not in (None, ".", {})}
    return json.dumps(stated, sort_keys=True)
