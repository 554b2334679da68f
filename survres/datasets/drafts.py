"""Write a file or a folder out of sight, then give it its name: whole, or not at all."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import psutil

from survres.model.errors import InputError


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
            _publish(draft, path, overwrite)
        except OSError as error:
            raise OSError(cannot_write(path, error)) from error


def cannot_write(path: Path, error: OSError) -> str:
    cause = error.strerror or error
    return f"Cannot write {path}: {cause}. Choose another place, or free some space on this disk."


def _publish(draft: Path, path: Path, overwrite: bool) -> None:
    for file in draft.rglob("*") if draft.is_dir() else [draft]:
        if file.is_file():
            with file.open("rb+") as written:
                os.fsync(written.fileno())
    if os.path.lexists(path) and not overwrite:  # it appeared while we wrote
        raise refuse_to_replace(path)
    if not draft.is_dir():
        check_not_folder(path)
    if not (draft.is_dir() and path.exists()):
        draft.replace(path)
        return
    replaced = draft.with_name("replaced")
    try:
        path.rename(replaced)
        draft.rename(path)
    finally:
        if not path.exists():
            replaced.rename(path)
