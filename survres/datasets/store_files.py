"""Which files in a dataset's folder survres wrote. People put notes, specs and logs there too."""

import itertools
import json
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from survres.datasets.digest import DIGEST, SOURCE_DIGEST
from survres.datasets.store import read_attributes
from survres.datasets.zarr_files import read_consolidated

#: Snakemake puts this empty file into every folder that is a rule's output.
SNAKEMAKE_TIMESTAMP = ".snakemake_timestamp"
_AT_THE_TOP = {".zgroup", ".zattrs", ".zmetadata", SNAKEMAKE_TIMESTAMP}
_IN_AN_ARRAY = re.compile(r"\.zarray|\.zattrs|\d+(\.\d+)*")
_ZARR_NODES = (".zarray", ".zgroup", "zarr.json")


def is_ours(store: Path) -> bool:
    """Whether a sweep wrote this folder. A part that a user saved from a dataset is the user's."""
    attributes = _attributes(store)
    return "survres_format" in attributes and SOURCE_DIGEST not in attributes


def own_files(store: Path) -> list[Path]:
    """The files that a sweep wrote, relative to its store, whatever has been done to them since."""
    return [path for path, own in _entries(store) if own and path.name != SNAKEMAKE_TIMESTAMP]


def foreign_entries(store: Path) -> list[Path]:
    """The files and whole folders that someone else put into a store, relative to it."""
    return [path for path, own in _entries(store) if not own]


def foreign_arrays(store: Path) -> list[Path]:
    """Those of them that zarr takes for a part of the dataset."""
    entries = foreign_entries(store)
    return [x for x in entries if any((store / x / name).exists() for name in _ZARR_NODES)]


def numbered(path: Path) -> Iterator[Path]:
    """Names for something that must replace nothing: `notes.txt`, `notes.2.txt` and so on."""
    yield path
    for number in itertools.count(2):
        yield path.with_name(f"{path.stem}.{number}{path.suffix}")


def _attributes(store: Path) -> dict[str, Any]:
    return read_attributes(store) or dict(read_consolidated(store).get(".zattrs", {}))


def _arrays(store: Path) -> set[str]:
    """The digest names all that a finished sweep wrote. An unfinished one has only its metadata."""
    try:
        return set(json.loads(_attributes(store)[DIGEST])["sha256"]) - {"spec"}
    except (KeyError, TypeError, ValueError):
        files = read_consolidated(store)
        return {key.removesuffix("/.zarray") for key in files if "/.zarray" in key}


def _entries(store: Path) -> Iterator[tuple[Path, bool]]:
    """Each entry, and whether it is ours. Unlike a glob, this fails at a folder it cannot read."""
    ours = is_ours(store)
    arrays = _arrays(store) if ours else set()
    for entry in list(os.scandir(store)):
        if entry.name in arrays and entry.is_dir():
            for inner in list(os.scandir(entry)):
                own = inner.is_file() and bool(_IN_AN_ARRAY.fullmatch(inner.name))
                yield Path(entry.name, inner.name), own
        else:
            yield Path(entry.name), ours and entry.name in _AT_THE_TOP
