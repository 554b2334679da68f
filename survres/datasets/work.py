"""Where unfinished sweeps live, and how one becomes a dataset.

    NAME.zarr               the dataset; it appears by one rename, whole
    NAME.zarr.work/
        survres.lock        who is running
        replaced/           the earlier dataset, for a moment while the new one takes its place
        KEY/                one for each spec, block shape and version of the numerical code
            data.zarr       the blocks so far
            progress.json   for `survres status`
            run-TOKEN/      the current run's drafts, keys and copies of earlier results
            logs/           of queued jobs
            reasons/        why points failed
            checkpoints/    of blocks that are being solved in parts

Every run has its own `run-TOKEN`, and nothing reaches `data.zarr` but through it. Removing it
therefore shuts out the workers of a run that is over.
"""

import json
import os
import re
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from survres.datasets.drafts import publish
from survres.datasets.store import write_atomically
from survres.datasets.store_files import foreign_entries, numbered

SUFFIX = ".work"
_KEY = re.compile("[0-9a-f]{16}")
_TOKEN_DIGITS = 12


def passing_name(folder: Path, purpose: str) -> Path:
    """A new name in `folder`, for something that is deleted once it has served."""
    return folder / f"{purpose}-{uuid.uuid4().hex[:_TOKEN_DIGITS]}"


def passing_folders(folder: Path, purpose: str) -> list[Path]:
    """What has such a name in `folder`. A user's `draft-2` or `run-old` has not."""
    return sorted(folder.glob(f"{purpose}-{'[0-9a-f]' * _TOKEN_DIGITS}"))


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

    @property
    def reasons(self) -> Path:
        return self.folder / "reasons"

    @property
    def checkpoints(self) -> Path:
        return self.folder / "checkpoints"

    @contextmanager
    def scratch(self) -> Iterator[Path]:
        """This run's own folder. Enter only while holding the lock."""
        for work in _works_in(self.folder.parent):
            for earlier in passing_folders(work.folder, "run"):
                discard(earlier)
        scratch = passing_name(self.folder, "run")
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

    def foreign_entries(self) -> list[Path]:
        """What someone else put into this folder."""
        own = {self.data, self.logs, self.reasons, self.checkpoints, self.folder / "progress.json"}
        own.update(*(passing_folders(self.folder, purpose) for purpose in ("run", "discarded")))
        inside = foreign_entries(self.data) if (self.data / ".zmetadata").exists() else []
        return [*set(self.folder.iterdir()) - own, *(self.data / path for path in inside)]

    def remove(self) -> None:
        """Remove the folder. What someone else put there moves up into `NAME.zarr.work`."""
        with suppress(OSError):
            for path in self.foreign_entries():
                _move_beside(path, self.folder.parent / path.name)
            discard(self.folder)


def _works_in(folder: Path) -> list[Work]:
    return [Work(path) for path in folder.glob("*") if _KEY.fullmatch(path.name)]


def _move_beside(path: Path, wanted: Path) -> None:
    """Move `path` to `wanted`, or to a name like it if that is taken."""
    wanted.parent.mkdir(parents=True, exist_ok=True)
    path.rename(next(name for name in numbered(wanted) if not os.path.lexists(name)))


def replace_dataset(path: Path, store: Path, files_are_flushed: bool = False) -> None:
    """Publish a finished store in the work folder at `path`, in place of any dataset there.

    The files that someone else put into that dataset's folder stay where they were.
    """
    try:
        publish(store, path, _replaced(path), files_are_flushed)
    finally:
        recover(path)


def _replaced(path: Path) -> Path:
    return work_folder(path) / "replaced"


def recover(path: Path) -> None:
    """Undo a replacement of `path` that stopped half way, or clear up after one that did not."""
    replaced = _replaced(path)
    if replaced.exists() and not path.exists():
        replaced.rename(path)
    elif replaced.exists():
        for entry in foreign_entries(replaced):
            _move_beside(replaced / entry, path / entry)
        discard(replaced)
    for leftover in passing_folders(work_folder(path), "discarded"):
        shutil.rmtree(leftover, ignore_errors=True)


def discard(folder: Path, ignore_errors: bool = True) -> None:
    """Remove a folder, freeing its name at once even if others are still writing into it."""
    with suppress(OSError):
        folder = folder.rename(passing_name(folder.parent, "discarded"))
    shutil.rmtree(folder, ignore_errors=ignore_errors)


def unfinished(path: str | os.PathLike[str]) -> list[Work]:
    """The unfinished sweeps onto `path`, the one that ran last first."""
    begun = [work for work in _works_in(work_folder(path)) if (work.data / ".zmetadata").exists()]
    return sorted(
        begun, key=lambda work: (work.read_progress().get("updated", 0), work.folder), reverse=True
    )


def partial_path(path: str | os.PathLike[str]) -> Path | None:
    """The store of the unfinished sweep onto `path` that ran last, if there is one."""
    return next((work.data for work in unfinished(path)), None)
