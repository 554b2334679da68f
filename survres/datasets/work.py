"""Where unfinished sweeps live, and how one becomes a dataset.

    NAME.zarr               the dataset; it appears by one rename, whole
    NAME.zarr.work/
        lock                who is running
        KEY/                one for each spec, block shape and version of the numerical code
            data.zarr       the blocks so far
            progress.json   for `survres status`
            run-TOKEN/      the current run's drafts, keys and copies of earlier results
            logs/           of queued jobs

Every run has its own `run-TOKEN`, and nothing reaches `data.zarr` but through it. Removing it
therefore shuts out the workers of a run that is over.
"""

import json
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from survres.datasets.store import flush_folder, flush_store, write_atomically

SUFFIX = ".work"


def real_path(path: str | os.PathLike[str]) -> Path:
    """One name for each place, so that two routes to a dataset share a work folder and a lock."""
    return Path(os.path.realpath(os.path.expanduser(path)))


def work_folder(path: str | os.PathLike[str]) -> Path:
    """The folder of the unfinished sweeps onto `path`: beside it, so on the same file system."""
    return Path(f"{real_path(path)}{SUFFIX}")


@dataclass(frozen=True)
class Work:
    """One unfinished sweep."""

    folder: Path

    @property
    def data(self) -> Path:
        return self.folder / "data.zarr"

    @property
    def logs(self) -> Path:
        return self.folder / "logs"

    @contextmanager
    def scratch(self) -> Iterator[Path]:
        """This run's own folder. Enter only while holding the lock."""
        for earlier in self.folder.parent.glob("*/run-*"):
            discard(earlier)
        scratch = self.folder / f"run-{uuid.uuid4().hex[:12]}"
        scratch.mkdir(parents=True)
        try:
            yield scratch
        finally:
            discard(scratch)

    def read_progress(self) -> dict[str, Any]:
        """What the last run noted. It is a report only: the chunks decide what is done."""
        try:
            return dict(json.loads((self.folder / "progress.json").read_bytes()))
        except (OSError, ValueError, TypeError):
            return {}

    def write_progress(self, progress: dict[str, Any], scratch: Path) -> None:
        write_atomically(self.folder / "progress.json", json.dumps(progress).encode(), scratch)

    def remove(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)


def publish(store: Path, path: Path) -> None:
    """Rename a finished store in the work folder to `path`, in place of whatever is there."""
    flush_store(store)
    try:
        if path.exists():
            path.rename(work_folder(path) / "replaced")
        store.rename(path)
        flush_folder(path.parent)
    finally:
        recover(path)


def recover(path: Path) -> None:
    """Undo a replacement of `path` that stopped half way, or clear up after one that did not."""
    replaced = work_folder(path) / "replaced"
    if replaced.exists() and not path.exists():
        replaced.rename(path)
    elif replaced.exists():
        discard(replaced)
    for leftover in work_folder(path).glob("discarded-*"):
        shutil.rmtree(leftover, ignore_errors=True)


def discard(folder: Path, ignore_errors: bool = True) -> None:
    """Remove a folder, freeing its name at once even if others are still writing into it."""
    with suppress(OSError):
        folder = folder.rename(folder.with_name(f"discarded-{uuid.uuid4().hex[:12]}"))
    shutil.rmtree(folder, ignore_errors=ignore_errors)


def unfinished(path: str | os.PathLike[str]) -> list[Work]:
    """The unfinished sweeps onto `path`, the one that ran last first."""
    found = []
    for metadata in work_folder(path).glob("*/data.zarr/.zmetadata"):
        work = Work(metadata.parent.parent)
        found.append((work.read_progress().get("updated", 0.0), str(work.folder), work))
    return [work for *_, work in sorted(found, reverse=True)]


def partial_path(path: str | os.PathLike[str]) -> Path | None:
    """The store of the unfinished sweep onto `path` that ran last, if there is one."""
    return next((work.data for work in unfinished(path)), None)
