"""Removing the kept results and the unfinished sweeps of a project that its config does not use."""

import os
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from survres.console import note
from survres.datasets.kept import DATA, KEPT, Kept, result_key
from survres.datasets.kept_folders import CALIBRATIONS, SEARCHES, KeptFolders
from survres.datasets.store import read_attributes
from survres.datasets.store_files import foreign_entries
from survres.datasets.work import SUFFIX, discard, passing_folders, recover, unfinished, work_folder
from survres.datasets.work_lock import WorkLock, holder
from survres.model.errors import InputError
from survres.model.fingerprint import fingerprint
from survres.specs.config import Config
from survres.specs.spec import Spec
from survres.sweeps.finishing import is_sound
from survres.sweeps.overlap import overlap, spec_of_same_code, stored_spec

_BY_HAND = "delete it yourself if you wish"


@dataclass(frozen=True)
class Item:
    """A kept dataset, an unfinished sweep or a leftover. `reason` says why it stays, or goes."""

    path: Path
    points: int | None
    bytes: int
    used: bool
    reason: str


@dataclass(frozen=True)
class Cleaning:
    """All that was found, and the size of what goes."""

    items: list[Item]
    bytes_freed: int
    dry_run: bool


def clean(project: Path, config: Config, dry_run: bool) -> Cleaning:
    """Remove what a config does not use, if it is as survres wrote it. `results/data` stays."""
    sweeps = config.sweeps
    outputs = sorted(work.with_suffix("") for work in (project / DATA).glob(f"*.zarr{SUFFIX}"))
    running = [path for path in outputs if holder(work_folder(path))]
    items = list(_kept_items(Kept(project / KEPT), sweeps, running))
    names = {spec.key(): name for name, spec in config.calibrations.items()}
    items += _folder_items(CALIBRATIONS, project / KEPT, names)
    names = {config.search_key(name): name for name in config.searches}
    items += _folder_items(SEARCHES, project / KEPT, names)
    freed = _remove_unused(items, dry_run)
    for output in outputs:
        found, bytes_freed = _clean_work(output, sweeps.get(output.stem), dry_run)
        items, freed = items + found, freed + bytes_freed
    return Cleaning(items, freed, dry_run)


def _kept_items(kept: Kept, sweeps: Mapping[str, Spec], running: list[Path]) -> Iterator[Item]:
    by_key = kept.by_key()
    results = {result_key(spec.resolved()): name for name, spec in sweeps.items()}
    to_come = {name: sweeps[name] for key, name in results.items() if key not in by_key}
    for key, copies in by_key.items():
        sound = [copy for copy in copies if is_sound(copy, key)]
        for copy in copies:
            if user := next((path for path in running if _may_read(path, copy)), None):
                yield _item(copy, True, f"the running sweep {user.stem} may need it")
            elif copy not in sound:
                yield _item(copy, True, f"changed since survres wrote it; {_BY_HAND}")
            elif copy.is_symlink():
                yield _item(copy, True, f"a link that survres did not make; {_BY_HAND}")
            elif foreign := foreign_entries(copy):
                yield _item(copy, True, _holding(foreign))
            elif copy != sound[0]:
                yield _item(copy, False, f"an earlier copy of {sound[0].name}")
            elif key in results:
                yield _item(copy, True, f"the result of {results[key]}")
            elif borrower := _borrower(copy, to_come):
                yield _item(copy, True, f"has points of {borrower}, which is still to be computed")
            elif not _is_of_this_code(copy):
                yield _item(copy, False, "not computed by the present numerical code")
            else:
                yield _item(copy, False, "not in the config")
    for leftover in kept.leftovers():
        reason = "a running sweep may be writing it" if running else "left by a run that was killed"
        yield _item(leftover, bool(running), reason)


def _folder_items(kind: KeptFolders, kept: Path, names: Mapping[str, str]) -> Iterator[Item]:
    """`names` has those in the config, by their keys."""
    for folder, key in kind.entries(kept).items():
        is_finished = folder.suffix == f".{kind.noun}"
        if holder(kind.lock_in(folder)):
            yield _item(folder, True, f"a {kind.noun} that is running")
        elif folder.is_symlink() or (is_finished and not kind.is_finished(folder)):
            yield _item(folder, True, f"changed since survres wrote it; {_BY_HAND}")
        elif key in names:
            yield _item(
                folder,
                True,
                f"the {'result' if is_finished else 'unfinished work'} of {names[key]}",
            )
        else:
            yield _item(folder, False, f"a {kind.noun} of other data, settings or code")


def _holding(foreign: list[Path]) -> str:
    return f"holds {min(foreign).name}, which survres did not write; {_BY_HAND}"


def _is_of_this_code(store: Path) -> bool:
    return read_attributes(store).get("code_fingerprint") == fingerprint()


def _may_read(output: Path, copy: Path) -> bool:
    """Whether the sweep that is running onto `output` may restore `copy`, or take points of it."""
    works = unfinished(output)
    if not works or not passing_folders(works[0].folder, "run"):
        return True  # it has not yet written down what it computes
    spec = stored_spec(works[0].data)
    return spec is None or _borrower(copy, {output.stem: spec}) is not None


def _borrower(copy: Path, sweeps: Mapping[str, Spec]) -> str | None:
    """One of these sweeps that could take points from a kept dataset."""
    held = spec_of_same_code(copy)
    return next((name for name, spec in sweeps.items() if held and overlap(spec, held)), None)


def _clean_work(output: Path, spec: Spec | None, dry_run: bool) -> tuple[list[Item], int]:
    """The unfinished sweeps onto one output, and the bytes that the unused ones free."""
    running = bool(holder(work_folder(output)))
    with ExitStack() as stack:
        if not (running or dry_run):
            try:
                stack.enter_context(WorkLock(work_folder(output), note))
                recover(output)
            except InputError:  # a sweep has just taken the lock
                running = True
        items = list(_work_items(output, spec, running))
        return items, _remove_unused(items, dry_run)


def _work_items(output: Path, spec: Spec | None, running: bool) -> Iterator[Item]:
    for work in unfinished(output):
        begun = stored_spec(work.data)
        same_spec = spec and begun and result_key(begun.resolved()) == result_key(spec.resolved())
        if running:
            yield _item(work.folder, True, f"{output.stem} is running", work.data)
        elif same_spec and _is_of_this_code(work.data):
            yield _item(
                work.folder, True, f"{output.stem} is unfinished, and will resume", work.data
            )
        elif foreign := work.foreign_entries():
            yield _item(work.folder, True, _holding(foreign), work.data)
        else:
            yield _item(work.folder, False, "unfinished, and not in the config", work.data)


def _item(path: Path, used: bool, reason: str, store: Path | None = None) -> Item:
    spec = stored_spec(store or path)
    size = sum(file.st_size for file in _files(path))
    return Item(path, spec.points if spec else None, size, used, reason)


def _files(folder: Path) -> Iterator[os.stat_result]:
    for parent, _, names in () if folder.is_symlink() else os.walk(folder):
        for name in names:
            try:
                yield os.lstat(os.path.join(parent, name))
            except FileNotFoundError:  # a running sweep's drafts come and go
                continue


def _remove_unused(items: list[Item], dry_run: bool) -> int:
    """Return the bytes that this frees."""
    unused = [item for item in items if not item.used]
    for item in () if dry_run else unused:
        if item.path.exists():
            discard(item.path, ignore_errors=False)
    return sum(item.bytes for item in unused)
