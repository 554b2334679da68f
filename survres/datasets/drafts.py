"""Write a file or a folder out of sight, then give it its name: whole, or not at all."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import psutil

from survres.datasets.store import flush_folder
from survres.model.errors import InputError


def publish(
    draft: Path, path: Path, aside: Path | None = None, files_are_flushed: bool = False
) -> None:
    """Put a finished file or folder on the disk, and rename it to `path` on the same file system.

    Whenever the process or the power stops, `path` holds a whole copy or none. No rename replaces a
    folder that has files, so the old one first moves to `aside`, where the caller then finds it. It
    moves back after a failure. Without `aside`, such a folder stays, and this raises an OSError.
    `files_are_flushed` spares a large store a second flush of every chunk.
    """
    _flush(draft, files_are_flushed)
    if not draft.is_dir():
        draft.replace(path)
    elif aside is None or not path.exists():
        draft.rename(path)
    else:
        try:
            path.rename(aside)
            draft.rename(path)
        finally:
            if not path.exists():
                aside.rename(path)
    flush_folder(path.parent)


def _flush(path: Path, folders_only: bool) -> None:
    if path.is_symlink():
        return
    if path.is_dir():
        for entry in list(os.scandir(path)):
            if entry.is_dir() or not folders_only:
                _flush(Path(entry), folders_only)
        flush_folder(path)
    elif not folders_only:
        # A copy of a user's file may be read-only. Some systems flush only what is open to write.
        with path.open("rb+" if os.access(path, os.W_OK) else "rb") as file:
            os.fsync(file.fileno())


def refuse_to_replace(path: Path) -> InputError:
    return InputError(f"{path} exists. Choose another name, or replace it with --overwrite.")


def is_mount_point(path: Path) -> bool:
    """Whether `path` is a mounted folder or file, which no rename can replace."""
    if path.is_symlink() or not path.exists():
        return False
    # ismount compares devices, and so misses what was bound from elsewhere on the same disk.
    mounts = {partition.mountpoint for partition in psutil.disk_partitions(all=True)}
    return os.path.ismount(path) or os.path.realpath(path) in mounts


def check_replaceable(path: Path) -> None:
    if is_mount_point(path):
        raise InputError(
            f"{path} is a mount point, such as a container's volume, and cannot be replaced. "
            "Mount the folder above it instead, or choose another name."
        )


def check_not_folder(path: Path) -> None:
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give the name of a file.")


@contextmanager
def drafting(path: Path, overwrite: bool) -> Iterator[Path]:
    """Yield the path to write in place of `path`. Its folder is free for scratch files.

    A place that takes no file is an InputError. A write that fails later is an OSError. A file
    never replaces a folder. A folder does, so its writer checks whose files the old one holds.
    """
    if os.path.lexists(path) and not overwrite:
        raise refuse_to_replace(path)
    check_replaceable(path)
    with ExitStack() as stack:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            scratch = tempfile.TemporaryDirectory(".partial", ".survres-", path.parent)
        except OSError as error:
            raise InputError(cannot_write(path, error)) from None
        draft = Path(stack.enter_context(scratch)) / "draft"
        try:
            yield draft
            if os.path.lexists(path) and not overwrite:  # it appeared while we wrote
                raise refuse_to_replace(path)
            if not draft.is_dir():
                check_not_folder(path)
            publish(draft, path, aside=draft.with_name("replaced"))
        except OSError as error:
            raise OSError(cannot_write(path, error)) from error


def cannot_write(path: Path, error: OSError) -> str:
    cause = error.strerror or error
    return f"Cannot write {path}: {cause}. Choose another place, or free some space on this disk."
