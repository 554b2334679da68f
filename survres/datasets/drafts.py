"""Write a file or a folder out of sight, then give it its name: whole, or not at all."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from survres.model.errors import InputError


def refuse_to_replace(path: Path) -> InputError:
    return InputError(f"{path} exists. Choose another name, or replace it with --overwrite.")


@contextmanager
def drafting(path: Path, overwrite: bool) -> Iterator[Path]:
    """Yield the path to write in place of `path`. Its folder is free for scratch files."""
    if os.path.lexists(path) and not overwrite:
        raise refuse_to_replace(path)
    with ExitStack() as stack:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            scratch = tempfile.TemporaryDirectory(".partial", ".survres-", path.parent)
        except OSError as error:
            raise InputError(f"Cannot write {path}: {error.strerror}. Choose another.") from None
        draft = Path(stack.enter_context(scratch)) / "draft"
        try:
            yield draft
            _publish(draft, path, overwrite)
        except (OSError, RuntimeError) as error:  # netCDF reports a full disk as a RuntimeError
            cause = getattr(error, "strerror", None) or error
            raise OSError(f"Cannot write {path} ({cause}). Is the disk full?") from error


def _publish(draft: Path, path: Path, overwrite: bool) -> None:
    for file in draft.rglob("*") if draft.is_dir() else [draft]:
        if file.is_file():
            with file.open("rb+") as written:
                os.fsync(written.fileno())
    if os.path.lexists(path) and not overwrite:  # it appeared while we wrote
        raise refuse_to_replace(path)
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
