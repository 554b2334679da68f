"""The kept store: every finished dataset of a project, where Snakemake cannot delete it.

    results/data/NAME.zarr        Snakemake's output, which it deletes before it runs the job
    results/kept/
        NAME.KEY.zarr             the same dataset; KEY is made from its spec and numerical code
        NAME.KEY.2.zarr           a further copy, made because the first was no longer the same
        draft-TOKEN/              a copy that is being made; it gets its name by one rename

The two places share their chunks by hard links, so a write into one can damage the other. Nothing
that is kept may therefore be used before it has been read against its digest.
"""

import errno
import filecmp
import hashlib
import itertools
import json
import os
import re
import shutil
import uuid
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from survres.datasets.digest import DIGEST, spec_digest
from survres.datasets.store import flush_folder, flush_store, read_attributes
from survres.model.fingerprint import fingerprint

DATA = Path("results/data")
KEPT = Path("results/kept")
#: The key of a folder whose attributes do not say what it holds.
UNKNOWN = "unknown"
_ENTRY = re.compile(rf"[^.].*\.(?P<key>[0-9a-f]{{16}}|{UNKNOWN})(\.\d+)?\.zarr")
_SNAKEMAKES_OWN = ".snakemake_timestamp"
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
        """Every dataset that is kept, whole or not."""
        found: dict[str, list[Path]] = {}
        for name in sorted(os.listdir(self.folder)) if self.folder.is_dir() else ():
            if entry := _ENTRY.fullmatch(name):
                found.setdefault(entry["key"], []).append(self.folder / name)
        return found

    def copies(self, key: str) -> list[Path]:
        return self.by_key().get(key, [])

    def leftovers(self) -> list[Path]:
        """Copies that are being made or removed, or whose process was killed."""
        return sorted([*self.folder.glob("draft-*"), *self.folder.glob("discarded-*")])

    def take_in(self, dataset: Path) -> None:
        """Keep what is at an output's path, unless these very files are kept already."""
        if not dataset.is_dir() or not any(_files(dataset)):
            return
        if not any(_holds(copy, dataset) for copy in self.copies(stored_key(dataset))):
            self.add(dataset, dataset.stem)

    def add(self, store: Path, name: str) -> None:
        """Keep a finished store, whole or not at all. `name` is only for people to read."""
        draft = self.folder / f"draft-{uuid.uuid4().hex[:12]}"
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            link_store(store, draft)
            flush_store(draft)
            self._name(draft, f"{name.lstrip('.')}.{stored_key(draft)}")
            flush_folder(self.folder)
        except OSError as error:
            raise NotKeptError(error.errno, error.strerror, str(self.folder)) from error
        finally:
            shutil.rmtree(draft, ignore_errors=True)

    def _name(self, draft: Path, stem: str) -> None:
        for number in itertools.count(1):
            try:
                draft.rename(
                    self.folder / (f"{stem}.{number}.zarr" if number > 1 else f"{stem}.zarr")
                )
                return
            except OSError as error:
                if error.errno not in (errno.EEXIST, errno.ENOTEMPTY):
                    raise


def link_store(source: Path, target: Path) -> None:
    """Make a store of its own at `target`, which shares its chunks with `source` where it can.

    Metadata is copied, since it is small, and is what people edit by hand.
    """
    for file, new in _laid_out(source, target):
        if file.name.startswith(".") or not _linked(file, new):
            with file.open("rb") as old, new.open("wb") as copy:
                shutil.copyfileobj(old, copy)
                copy.flush()
                os.fsync(copy.fileno())


def copy_store(source: Path, target: Path) -> None:
    """Make a passing copy that no later change to `source` can reach."""
    for file, new in _laid_out(source, target):
        shutil.copyfile(file, new)


def _laid_out(source: Path, target: Path) -> Iterator[tuple[Path, Path]]:
    """Each file with its place in `target`. If `target` is removed meanwhile, this fails."""
    files = list(_files(source))
    target.mkdir()
    for folder in sorted({parent for file in files for parent in file.parents[:-1]}):
        (target / folder).mkdir()
    return ((source / file, target / file) for file in files)


def _linked(file: Path, new: Path) -> bool:
    try:
        os.link(file.resolve() if file.is_symlink() else file, new)
    except OSError:  # another disk, or a file system without hard links
        return False
    return True


def _files(store: Path) -> Iterator[Path]:
    """A store's files, relative to it. Unlike a glob, this fails at a folder it cannot read."""
    for entry in list(os.scandir(store)):
        if entry.is_dir():
            yield from (entry.name / file for file in _files(store / entry.name))
        elif entry.is_file() and entry.name != _SNAKEMAKES_OWN:
            yield Path(entry.name)


def _holds(copy: Path, dataset: Path) -> bool:
    """Whether `copy` has every file of `dataset` as it is, but for a title or the like."""
    try:
        return stored_key(copy) == stored_key(dataset) and all(
            (file in _HOLD_THE_TITLE and (copy / file).exists())
            or (copy / file).samefile(dataset / file)
            or filecmp.cmp(copy / file, dataset / file, shallow=False)
            for file in _files(dataset)
        )
    except OSError:
        return False
