"""The checksums of a deposit's files. They also tell which of those files are untouched.

A user may write a SHA256SUMS too, so ours is known by a digest of it in the README's last line.
"""

import hashlib
from pathlib import Path

from survres.datasets.store_files import SNAKEMAKE_TIMESTAMP

SUMS, README = "SHA256SUMS", "README.md"


def write_sums(folder: Path) -> None:
    """Complete a folder, whose README is written, with its checksums."""
    sums = {path.name: file_sha256(path) for path in folder.iterdir() if path.name != README}
    text = (folder / README).read_bytes()
    (folder / README).write_bytes(text + _last_line(text, sums))
    (folder / SUMS).write_bytes(_listing(sums | {README: file_sha256(folder / README)}))


def foreign_files(folder: Path) -> list[Path]:
    """All in `folder` that is not as `write_sums` found or left it, and so may be a user's work."""
    sums = _own_sums(folder)

    def is_ours(path: Path) -> bool:
        if path.is_symlink() or not path.is_file():
            return False
        if path.name == SNAKEMAKE_TIMESTAMP:
            return not path.stat().st_size
        return path.name in sums and sums[path.name] == file_sha256(path)

    found = sorted(folder.iterdir()) if folder.is_dir() else []
    return [path for path in found if not is_ours(path)]


def _own_sums(folder: Path) -> dict[str, str]:
    """The sum of each file as we wrote it. Nothing, if the README or the list has been changed."""
    try:
        lines = (folder / SUMS).read_text(encoding="utf-8").splitlines()
        sums = {name: total for total, name in (line.split("  ", 1) for line in lines)}
        *above, last = (folder / README).read_bytes().splitlines(keepends=True)
    except (OSError, ValueError):
        return {}
    if last != _last_line(b"".join(above), {k: x for k, x in sums.items() if k != README}):
        return {}
    return sums | {SUMS: hashlib.sha256(_listing(sums)).hexdigest()}


def _last_line(readme: bytes, other_sums: dict[str, str]) -> bytes:
    total = hashlib.sha256(readme + _listing(other_sums)).hexdigest()
    return f"<!-- By this line, survres knows a deposit that is untouched: {total} -->\n".encode()


def _listing(sums: dict[str, str]) -> bytes:
    return "".join(f"{sums[name]}  {name}\n" for name in sorted(sums)).encode()


def file_sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
