"""The files of a project that come from survres: writing them, and bringing them up to date."""

import hashlib
import json
import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from survres.datasets.store import write_atomically
from survres.model.errors import InputError
from survres.model.fingerprint import PACKAGE
from survres.workflow.set_aside import set_aside

UPDATE = (
    "Run `survres init . --update` in the project's folder. It brings the Snakefile and the rules "
    "up to date, and keeps your config, your results and a copy of any file that you changed."
)
SET_ASIDE = "set-aside"
_RULES = ("Snakefile", "workflow", "profiles/default")
_THE_USERS = ("config", "examples")  # written once, and theirs from then on
_STRAY = (".", "#", "__pycache__")  # how the files of editors, Macs and Python begin
#: In a project, the digest of each file of `_RULES` as survres wrote it.
_WRITTEN = "workflow/.written.json"
#: The same for the projects of 0.1.0, which have no such file.
_WRITTEN_BY_0_1_0 = Path(__file__).with_name("written_by_0.1.0.json")


@dataclass(frozen=True)
class Update:
    """What an update did, in paths from the project's folder. `saved` gives each file's copy."""

    written: list[str]
    removed: list[str]
    saved: dict[str, Path]


def write_project(folder: Path) -> None:
    """Write a new project."""
    if taken := [name for name in (*_RULES, *_THE_USERS) if os.path.lexists(folder / name)]:
        raise InputError(
            f"{folder} already has {', '.join(taken)}. Choose another folder, or add --update to "
            "bring a project's rules up to date."
        )
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make {folder}: {error.strerror}. Choose another.") from None
    for name, content in _template((*_RULES, *_THE_USERS)).items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
    _note_written(folder)


def update_project(folder: Path) -> Update:
    """Give a project this version's rules. Files that only the user has stay where they are."""
    if not (folder / "workflow" / "rules" / "common.smk").exists() and not _written(folder):
        raise InputError(
            f"{folder} is not a project that `survres init` wrote, as it has no "
            "workflow/rules/common.smk. Name the project's folder, or leave out --update."
        )
    if (folder / "survres" / "workflow").is_dir():
        raise InputError(f"{folder} is a checkout of survres, whose rules come with its source.")
    wanted = _template(_RULES)
    written = _written(folder) or json.loads(_WRITTEN_BY_0_1_0.read_bytes())
    found = {name: _digest_at(folder / name) for name in sorted({*wanted, *written})}
    to_write = [name for name in wanted if found[name] != _digest(wanted[name])]
    to_remove = [name for name in written if name not in wanted and found[name] is not None]
    saved = {}
    for name in (*to_write, *to_remove):  # all first, so that a full disk costs nothing
        if found[name] is not None and found[name] not in written.get(name, ()):
            place = folder / SET_ASIDE / name
            saved[name] = set_aside(folder / name, place) or place
    for name in to_write:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        write_atomically(folder / name, wanted[name], (folder / name).parent)
    for name in to_remove:
        (folder / name).unlink()
        if not any((folder / name).parent.iterdir()):
            (folder / name).parent.rmdir()
    _note_written(folder)
    return Update(to_write, to_remove, saved)


def _template(parts: Iterable[str]) -> dict[str, bytes]:
    # A wheel carries its own copy; a checkout has the files beside the package.
    source = PACKAGE / "project" if (PACKAGE / "project").is_dir() else PACKAGE.parent
    paths = [path for part in parts for path in (source / part, *(source / part).rglob("*"))]
    files = [path.relative_to(source) for path in sorted(paths) if path.is_file()]
    return {
        file.as_posix(): (source / file).read_bytes()
        for file in files
        if not any(name.startswith(_STRAY) for name in file.parts)
    }


def _digest(content: bytes) -> str:
    """Git on Windows changes the ends of lines, which is no edit."""
    return hashlib.sha256(content.replace(b"\r\n", b"\n")).hexdigest()[:16]


def _digest_at(path: Path) -> str | None:
    if path.is_dir():
        raise InputError(f"{path} is a folder, where the workflow has a file. Move it away.")
    if path.exists():
        return _digest(path.read_bytes())
    return "a broken link" if path.is_symlink() else None


def _written(folder: Path) -> dict[str, list[str]]:
    """What the project says that survres wrote. A name outside the rules is not believed."""
    try:
        written = json.loads((folder / _WRITTEN).read_bytes()).items()
    except (OSError, ValueError, AttributeError):
        return {}
    return {name: x for name, x in written if name.startswith(_RULES) and ".." not in name}


def _note_written(folder: Path) -> None:
    written = {name: [_digest(content)] for name, content in _template(_RULES).items()}
    write_atomically(folder / _WRITTEN, json.dumps(written, indent=2).encode(), folder / "workflow")
