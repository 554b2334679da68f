"""Saving a user's files from a place that is about to be written anew."""

import filecmp
import os
import shutil
from pathlib import Path

from survres.datasets.drafts import drafting
from survres.datasets.store_files import SNAKEMAKE_TIMESTAMP, numbered


def set_aside(path: Path, wanted: Path) -> Path | None:
    """Copy a file, link or folder to `wanted`, or to a name like it if that is taken.

    Returns the copy, or None if an earlier call has made one that is the same.
    """
    for place in numbered(wanted):
        if not os.path.lexists(place):
            break
        if _same(path, place):
            return None
    with drafting(place, overwrite=False) as draft:
        if path.is_dir() and not path.is_symlink():
            shutil.copytree(path, draft, symlinks=True)
        else:
            shutil.copy2(path, draft, follow_symlinks=False)
    return place


def _same(one: Path, other: Path) -> bool:
    if one.is_symlink() or other.is_symlink():
        return one.is_symlink() and other.is_symlink() and one.readlink() == other.readlink()
    if not (one.is_dir() and other.is_dir()):
        return filecmp.cmp(one, other, shallow=False)
    names, other_names = (set(os.listdir(x)) - {SNAKEMAKE_TIMESTAMP} for x in (one, other))
    return names == other_names and all(_same(one / name, other / name) for name in names)
