"""What an unfinished sweep saves of each block: its chunks, and what chunks cannot hold.

    data.zarr/          the chunks
    reasons/CHUNK       why the failed points of a finished block failed
    checkpoints/CHUNK   all that is known of a block that is being solved in parts

A block's chunks are separate files, so a kill could leave them from two different moments. While a
block has a checkpoint, which is one file, its chunks are therefore only for people to look at.
"""

import json
import zlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from survres.datasets.store import Store, chunk_name, flush_folder, flush_store, write_atomically
from survres.datasets.tiles import tile_at
from survres.datasets.variables import Status
from survres.datasets.work import Work
from survres.evaluation.isolation import REASON
from survres.sweeps.failures import Box

Position = tuple[int, ...]


@dataclass(frozen=True)
class SavedBlocks:
    """The blocks of one unfinished sweep. Each is known by its position in the grid of chunks."""

    store: Store

    @property
    def _reasons(self) -> Path:
        return Work(self.store.path.parent).reasons

    @property
    def _checkpoints(self) -> Path:
        return Work(self.store.path.parent).checkpoints

    def save(self, position: Position, values: Mapping[str, np.ndarray], scratch: Path) -> None:
        """Save a block whose points are all done."""
        if np.any(values["status"] != Status.SOLVED):
            _write(self._reasons, position, {REASON: values[REASON]}, scratch)
        self.store.write_block(position, values, scratch)

    def save_checkpoint(
        self, position: Position, values: Mapping[str, np.ndarray], scratch: Path
    ) -> None:
        """Save a block that has points left. Only the process that steers the sweep does so."""
        _write(self._checkpoints, position, values, scratch)
        self.store.write_block(position, values, scratch)

    def drop_checkpoint(self, position: Position) -> None:
        """Call once the block has been saved whole."""
        flush_store(self.store.path)
        (self._checkpoints / chunk_name(position)).unlink(missing_ok=True)

    def checkpoint(self, position: Position) -> dict[str, np.ndarray] | None:
        """A block's values so far, if it has a sound checkpoint."""
        return _read(self._checkpoints / chunk_name(position))

    def with_checkpoints(self) -> set[str]:
        """The chunk names of the blocks that may have one."""
        return {file.name for file in self._checkpoints.glob("[0-9]*")}

    def finished_status(self, position: Position, shape: tuple[int, ...]) -> np.ndarray | None:
        """The status of a block's points, if its chunks are sound and each failure has a reason."""
        status = self.store.finished_status(position, shape)
        if status is None or np.all(status == Status.SOLVED):
            return status
        saved = _read(self._reasons / chunk_name(position))
        agree = saved and np.array_equal(saved[REASON] != "", status != Status.SOLVED)
        return status if agree else None

    def reasons(self, tile: Sequence[int] | None = None) -> Iterator[Box]:
        """The reasons of every block that has a failed point, with each tile's blocks in a row."""
        in_parts, chunks = self.with_checkpoints(), self.store.chunks
        names = in_parts | {file.name for file in self._reasons.glob("[0-9]*")}
        positions = {name: tuple(map(int, name.split(".")))[: len(chunks)] for name in names}
        origins = {x: tuple(np.multiply(at, chunks).tolist()) for x, at in positions.items()}
        for name in sorted(names, key=lambda x: tile_at(origins[x], tile or chunks)):
            position = positions[name]
            saved = self.checkpoint(position) if name in in_parts else None
            if saved is None and (saved := _read(self._reasons / name)):
                # A block that was solved again, without a failure, has left its file behind.
                status = self.store.finished_status(position, saved[REASON].shape)
                saved = None if status is None or np.all(status == Status.SOLVED) else saved
            if saved:
                yield origins[name], saved[REASON]


def _write(
    folder: Path, position: Position, values: Mapping[str, np.ndarray], scratch: Path
) -> None:
    """As JSON, which keeps every bit of a float, under zlib, whose checksum exposes damage."""
    plain = {name: [box.dtype.str, box.tolist()] for name, box in values.items()}
    folder.mkdir(exist_ok=True)
    content = zlib.compress(json.dumps(plain).encode(), 1)
    write_atomically(folder / chunk_name(position), content, scratch)
    flush_folder(folder)  # so that even a power cut cannot leave the chunks without this file


def _read(file: Path) -> dict[str, np.ndarray] | None:
    try:
        plain = json.loads(zlib.decompress(file.read_bytes()))
    except (FileNotFoundError, zlib.error):
        return None
    return {name: np.array(box, dtype) for name, (dtype, box) in plain.items()}
