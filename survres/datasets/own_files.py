"""Pictures, pages and model files, which a later run replaces only if nobody has changed them.

Each carries a checksum of the rest of itself, as a comment of its format. So it is recognised
wherever it is moved, and no list of written files has to be kept.
"""

import hashlib
import os
import zlib
from collections.abc import Iterable
from pathlib import Path

from survres.datasets.drafts import cannot_write, check_not_folder, check_replaceable, drafting
from survres.model.errors import InputError

_LABEL = b"survres checksum "
_DIGITS = 32  # of SHA-256, in hexadecimal
_NEAR_THE_END = 200  # bytes, within which the checksum stands in every format
_COMMENTS = {
    **dict.fromkeys((".yaml", ".yml"), b"# %s\n"),
    **dict.fromkeys((".html", ".md", ".svg"), b"<!-- %s -->\n"),
    ".pdf": b"%%%s\n",
}
#: What must stay last in a format: PNG's empty closing chunk, and PDF's pointer to its index.
_LAST_PART = {".png": b"\0\0\0\0IEND", ".pdf": b"startxref"}


def check_outputs(paths: Iterable[Path], overwrite: bool, inputs: Iterable[Path] = ()) -> None:
    """Refuse outputs that cannot be written or would cost the user a file. Call it before work."""
    inputs = [path for path in inputs if os.path.exists(path)]
    for path in paths:
        try:
            _check_output(path, overwrite, inputs)
        except OSError as error:
            raise InputError(cannot_write(path, error)) from None


def write_output(content: bytes, path: Path, overwrite: bool) -> None:
    """Write a file with its checksum, whole or not at all."""
    check_outputs([path], overwrite)  # again, since the user may have edited it during the work
    ending = path.suffix.lower()
    at = content.rindex(_LAST_PART.get(ending, b""))
    try:
        with drafting(path, overwrite=True) as draft:
            draft.write_bytes(content[:at] + _comment(_checksum(content), ending) + content[at:])
    except OSError as error:  # the manual gives this the exit code of bad input
        raise InputError(str(error)) from error


def _check_output(path: Path, overwrite: bool, inputs: list[Path]) -> None:
    check_not_folder(path)
    check_replaceable(path)
    for source in inputs:
        if path.exists() and path.samefile(source):
            raise InputError(f"The output {path} is the input {source}. Choose another name.")
    if os.path.lexists(path) and not (overwrite or is_untouched(path)):
        raise InputError(
            f"{path} exists, and was changed or lacks survres's checksum. "
            "Choose another name, or replace it with --overwrite."
        )
    folder = next(folder for folder in path.absolute().parents if os.path.lexists(folder))
    if not (folder.is_dir() and os.access(folder, os.W_OK | os.X_OK)):
        raise InputError(
            f"Cannot write {path}: {folder} is not a folder that you may write in. "
            "Choose another place."
        )


def is_untouched(path: Path) -> bool:
    """Whether a file is as survres wrote it."""
    if path.is_symlink() or not path.is_file():  # survres makes no links
        return False
    with path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - _NEAR_THE_END))
        _, label, rest = file.read().rpartition(_LABEL)
    if not label or path.suffix.lower() not in {*_COMMENTS, *_LAST_PART}:
        return False
    checksum = rest[:_DIGITS]
    before, comment, after = path.read_bytes().rpartition(_comment(checksum, path.suffix.lower()))
    return bool(comment) and _checksum(before + after) == checksum


def _checksum(content: bytes) -> bytes:
    return hashlib.sha256(content).hexdigest()[:_DIGITS].encode()


def _comment(checksum: bytes, ending: str) -> bytes:
    if ending != ".png":
        return _COMMENTS[ending] % (_LABEL + checksum)
    kind, text = b"tEXt", b"Comment\0" + _LABEL + checksum
    return len(text).to_bytes(4) + kind + text + zlib.crc32(kind + text).to_bytes(4)
