"""The kept store: every finished dataset of a project, where Snakemake cannot delete it.

    results/data/NAME.zarr        Snakemake's output, which it deletes before it runs the job
    results/kept/
        NAME.KEY.zarr             the same dataset; KEY is made from its spec and numerical code
        NAME.KEY.2.zarr           a further one with that key, as from a sweep that was forced
        draft-TOKEN/              a copy that is being made; it gets its name by one rename

The two places share no file, so a write into one cannot reach the other. A kept dataset is still
read against its digest before it is used.
"""

import errno
import filecmp
import hashlib
import json
import os
import re
import shutil
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from survres.datasets.digest import DIGEST, spec_digest
from survres.datasets.drafts import publish
from survres.datasets.store import read_attributes, write_atomically
from survres.datasets.store_files import numbered, own_files
from survres.datasets.work import passing_folders, passing_name
from survres.model.fingerprint import fingerprint

DATA = Path("results/data")
KEPT = Path("results/kept")
#: The key of a folder whose attributes do not say what it holds.
UNKNOWN = "unknown"
_ENTRY = re.compile(rf"[^.].*\.(?P<key>[0-9a-f]{{16}}|{UNKNOWN})(\.\d+)?\.zarr")
_HOLD_THE_TITLE = (Path(".zattrs"), Path(".zmetadata"))


class NotKeptError(OSError):
    """A dataset could not be written to the kept store, which `filename` names."""


def result_key(resolved: Mapping[str, Any]) -> str:
    """The key of what the present code computes from a resolved spec."""
    return _key(json.dumps(resolved), fingerprint())


def stored_key(path: Path) -> str:
    """The key of a finished dataset, read from its own attributes."""
    attributes = read_attributes(path)
    try:
        if json.loads(attributes[DIGEST])["sha256"]["spec"] == spec_digest(attributes):
            return _key(attributes["spec"], attributes["code_fingerprint"])
    except (KeyError, TypeError, ValueError):
        pass
    return UNKNOWN


def _key(spec: str, code: str) -> str:
    return hashlib.sha256(json.dumps([spec, code]).encode()).hexdigest()[:16]


@dataclass(frozen=True)
class Kept:
    """A kept store. Nothing here deletes a dataset."""

    folder: Path

    def by_key(self) -> dict[str, list[Path]]:
        """Every dataset that is kept, whole or not. Of those with one key, the latest is first."""
        found: dict[str, list[Path]] = {}
        names = sorted(os.listdir(self.folder)) if self.folder.is_dir() else []
        for path in sorted((self.folder / name for name in names), key=_written, reverse=True):
            if entry := _ENTRY.fullmatch(path.name):
                found.setdefault(entry["key"], []).append(path)
        return found

    def copies(self, key: str) -> list[Path]:
        return self.by_key().get(key, [])

    def leftovers(self) -> list[Path]:
        """Copies that are being made or removed, or whose process was killed."""
        return [*passing_folders(self.folder, "draft"), *passing_folders(self.folder, "discarded")]

    def take_in(self, dataset: Path) -> None:
        """Keep a copy of a whole dataset, unless these very values are kept already."""
        try:
            for copy in self.copies(stored_key(dataset)):
                if _holds(copy, dataset):
                    return _separate(copy, dataset)
            self._copy_in(dataset, dataset.stem)
        except OSError as error:
            raise NotKeptError(error.errno, error.strerror, str(self.folder)) from error

    def move_in(self, store: Path, name: str) -> None:
        """Keep a store that a sweep has just finished. `name` is only for people to read."""
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            try:
                self._publish(store, name, files_are_flushed=True)
            except OSError as error:
                if error.errno != errno.EXDEV:  # the kept store may be on another disk
                    raise
                self._copy_in(store, name)
        except OSError as error:
            raise NotKeptError(error.errno, error.strerror, str(self.folder)) from error

    def _copy_in(self, store: Path, name: str) -> None:
        draft = passing_name(self.folder, "draft")
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            copy_store(store, draft)
            self._publish(draft, name)
        finally:
            shutil.rmtree(draft, ignore_errors=True)

    def _publish(self, store: Path, name: str, files_are_flushed: bool = False) -> None:
        for place in numbered(self.folder / f"{name.lstrip('.')}.{stored_key(store)}.zarr"):
            try:
                return publish(store, place, files_are_flushed=files_are_flushed)
            except OSError as error:
                if error.errno not in (errno.EEXIST, errno.ENOTEMPTY):
                    raise


def copy_store(source: Path, target: Path) -> None:
    """Copy a dataset's own files. If `target` is removed meanwhile, this fails."""
    files = own_files(source)
    target.mkdir()
    for folder in {file.parent for file in files} - {Path()}:
        (target / folder).mkdir()
    for file in files:
        shutil.copyfile(source / file, target / file)


def _written(store: Path) -> float:
    with suppress(OSError):
        return (store / ".zmetadata").stat().st_mtime
    return 0.0


def _holds(copy: Path, dataset: Path) -> bool:
    """Whether `copy` has every file of `dataset` as it is, but for a title or the like."""
    try:
        return stored_key(copy) == stored_key(dataset) and all(
            (copy / file).exists()
            if file in _HOLD_THE_TITLE
            else filecmp.cmp(copy / file, dataset / file, shallow=False)
            for file in own_files(dataset)
        )
    except OSError:
        return False


def _separate(copy: Path, dataset: Path) -> None:
    """Give `copy` files of its own where it shares them by hard links, as 0.1.0 stored them."""
    for file in own_files(dataset):
        if (copy / file).samefile(dataset / file):
            write_atomically(copy / file, (copy / file).read_bytes(), copy.parent)
