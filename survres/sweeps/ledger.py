"""Which blocks of a store are done. The saved blocks themselves decide; no list is trusted."""

from dataclasses import dataclass, field

import numpy as np

from survres.datasets.store import Store, chunk_name
from survres.datasets.variables import Status
from survres.sweeps.grid import Grid
from survres.sweeps.saving import SavedBlocks


@dataclass
class Ledger:
    """The blocks still to finish, and the points that are saved."""

    missing: list[int] = field(default_factory=list)
    points_done: int = 0
    points_failed: int = 0


def take_stock(store: Store, grid: Grid) -> Ledger:
    """Read every block back. One is done if all its files are sound, and it has no checkpoint."""
    ledger, saved = Ledger(), SavedBlocks(store)
    written, with_checkpoints = store.written(), saved.with_checkpoints()
    for block in range(grid.blocks):
        name, status = chunk_name(position := grid.position(block)), None
        if name in with_checkpoints and (values := saved.checkpoint(position)):
            status = values["status"]
        elif name in written:
            status = saved.finished_status(position, grid.block_shape(block))
        if status is None or np.any(status == Status.NOT_COMPUTED):
            ledger.missing.append(block)
        if status is not None:
            ledger.points_done += int(np.count_nonzero(status != Status.NOT_COMPUTED))
            ledger.points_failed += int(np.count_nonzero(status == Status.NOT_CONVERGED))
    return ledger
