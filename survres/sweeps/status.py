"""How far the sweep onto a path is."""

import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from survres.datasets.selecting import selected
from survres.datasets.store import Store
from survres.datasets.variables import Status
from survres.datasets.work import SUFFIX, Work, real_path, unfinished, work_folder
from survres.datasets.work_lock import holder
from survres.model.errors import InputError
from survres.sweeps.failures import (
    Box,
    Failure,
    boxes_within,
    count_failures,
    failure_lines,
    stored_failures,
    stored_reasons,
)
from survres.sweeps.grid import Grid
from survres.sweeps.ledger import take_stock
from survres.sweeps.saving import SavedBlocks
from survres.words import counted, duration


@dataclass(frozen=True)
class SweepStatus:
    """`state` is running, interrupted, finished or damaged. `seconds_left` is at the last rate."""

    path: Path
    state: str
    blocks: int
    blocks_done: int
    points: int
    points_done: int
    points_failed: int
    seconds_left: float | None
    note: str
    failures: list[Failure] = field(default_factory=list)

    def __str__(self) -> str:
        left = "unknown" if self.seconds_left is None else duration(self.seconds_left)
        lines = [
            f"{self.path}: {self.state}",
            f"  blocks done    {self.blocks_done:,} of {self.blocks:,}",
            f"  points done    {self.points_done:,} of {self.points:,}",
            f"  points failed  {self.points_failed:,}",
            *(f"  {line}" for line in failure_lines(self.failures, self.points_failed)),
            f"  time left      {left}",
        ]
        return "\n".join([*lines, self.note]).strip()


def sweep_status(path: str | os.PathLike[str]) -> SweepStatus:
    """The state of the sweep onto `path`, which may also be its work folder."""
    path = real_path(path)
    if path.suffix == SUFFIX and not (path / ".zmetadata").exists():
        path = path.with_suffix("")
    works, runner = unfinished(path), holder(work_folder(path))
    if works and (runner or not _finished_after(path, works[0])):
        try:
            return _of_work(path, works[0], runner)
        except (OSError, ValueError, KeyError):
            if not path.exists():  # else it has just been renamed
                raise InputError(
                    f"The unfinished sweep onto {path} cannot be read. Run it again to mend it."
                ) from None
    if not path.exists():
        reason = f"{runner} is only just starting" if runner else "give the path given to -o"
        raise InputError(f"There is no sweep at {path}: {reason}.")
    return _of_dataset(path, works)


@dataclass(frozen=True)
class SelectedFailures:
    """The failures of a sweep among its points `at` some values."""

    path: Path
    at: dict[str, Any]
    points_failed: int
    failures: list[Failure]

    def __str__(self) -> str:
        where = ", ".join(f"{name} = {value}" for name, value in self.at.items())
        heading = f"{self.path}: at {where}, {counted(self.points_failed, 'point')} failed."
        return "\n".join([heading, *failure_lines(self.failures, self.points_failed)])


def failures_at(path: str | os.PathLike[str], sel: Mapping[str, object]) -> SelectedFailures:
    """Why the points failed that have the nearest values to these, in a sweep in any state."""
    from survres.datasets.integrity import opened_unchanged

    status, failed = sweep_status(path), []
    is_unfinished = status.state in ("running", "interrupted")

    def counting(boxes: Iterable[Box]) -> Iterator[Box]:
        for box in boxes:
            failed.append(np.count_nonzero(box[1] != ""))
            yield box

    with opened_unchanged(status.path, partial=is_unfinished) as dataset:
        axes = {str(name): dataset[name].values for name in dataset["status"].dims}
        held = selected(axes, sel)
        region = tuple(
            slice(held[name], held[name] + 1) if name in held else slice(0, len(values))
            for name, values in axes.items()
        )
        if is_unfinished:
            store, _ = Store.describe(unfinished(status.path)[0].data)
            boxes = boxes_within(SavedBlocks(store).reasons(), region)
        else:
            boxes = stored_reasons(dataset, region)
        failures = count_failures(counting(boxes), axes)
    at = {name: axes[name][index].item() for name, index in held.items()}
    return SelectedFailures(status.path, at, int(sum(failed)), failures)


def find_sweeps(folder: Path) -> list[Path]:
    """The sweeps directly in a folder, finished or not."""
    finished = {file.parent for file in folder.glob("*/.zmetadata")}
    begun = {work.with_suffix("") for work in folder.glob(f"*{SUFFIX}")}
    return sorted(finished | {path for path in begun if unfinished(path)})


def _finished_after(path: Path, work: Work) -> bool:
    try:
        return (path / ".zattrs").stat().st_mtime > (work.folder / "progress.json").stat().st_mtime
    except OSError:
        return False


def _of_work(path: Path, work: Work, runner: str | None) -> SweepStatus:
    store, shape = Store.describe(work.data)
    grid, progress = Grid(shape, store.chunks), work.read_progress()
    if runner and progress:  # reading every chunk would compete with the workers
        blocks, points, failed = (
            progress[x] for x in ("blocks_done", "points_done", "points_failed")
        )
    else:
        ledger = take_stock(store, grid)
        blocks = grid.blocks - len(ledger.missing)
        points, failed = ledger.points_done, ledger.points_failed
    left = (grid.points - points) / progress["rate"] if progress.get("rate") else None
    state, note = "interrupted", "Run the same command again to resume."
    if runner:
        workers = counted(progress.get("workers", 0), "worker")
        state, note = "running", f"Run by {runner}, with {workers}. {progress.get('waiting') or ''}"
    counts = (grid.blocks, blocks, grid.points, points, failed)
    return SweepStatus(path, state, *counts, left, note.strip(), _failures(store) if failed else [])


def _failures(store: Store) -> list[Failure]:
    from survres.sweeps.overlap import stored_spec

    spec = stored_spec(store.path)
    return count_failures(SavedBlocks(store).reasons(), spec.axes) if spec else []


def _of_dataset(path: Path, others: list[Work]) -> SweepStatus:
    from survres.datasets.opening import open_as_stored
    from survres.sweeps.target import count_points

    with open_as_stored(path) as dataset:
        shape, failures = dataset["status"].shape, stored_failures(dataset.attrs)
        grid = Grid(shape, tuple(dataset["status"].encoding.get("chunks") or shape))
        try:
            counts = count_points(dataset)
        except Exception:  # every codec has its own errors for a damaged chunk
            counts = {Status.SOLVED: 0, Status.NOT_CONVERGED: 0}
    failed = counts[Status.NOT_CONVERGED]
    points = counts[Status.SOLVED] + failed
    if points < grid.points:
        blocks, note = points * grid.blocks // grid.points, "`survres verify` says what is wrong."
        return SweepStatus(
            path, "damaged", grid.blocks, blocks, grid.points, points, failed, None, note
        )
    note = "\n".join(f"An earlier, unfinished sweep remains in {work.folder}." for work in others)
    return SweepStatus(
        path, "finished", grid.blocks, grid.blocks, points, points, failed, 0.0, note, failures
    )
