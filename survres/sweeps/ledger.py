"""Which blocks of a store are done. The chunks themselves decide; no list is trusted."""

from dataclasses import dataclass, field

import numpy as np

from survres.datasets.store import Store, chunk_name
from survres.datasets.variables import Status
from survres.sweeps.grid import Grid


@dataclass
class Ledger:
    """The blocks still to do, and the points in the others."""

    missing: list[int] = field(default_factory=list)
    points_done: int = 0
    points_failed: int = 0


def take_stock(store: Store, grid: Grid) -> Ledger:
    """Read every chunk back. A block is done only if all of its chunks are sound."""
    ledger = Ledger()
    written = store.written()
    for block in range(grid.blocks):
        position = grid.position(block)
        listed = chunk_name(position) in written
        status = store.finished_status(position, grid.block_shape(block)) if listed else None
        if status is None:
            ledger.missing.append(block)
            continue
        ledger.points_done += status.size
        ledger.points_failed += int(np.count_nonzero(status != Status.SOLVED))
    return ledger
