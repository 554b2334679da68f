"""What a project written by 0.1.0 imports as `survres.sweeps.workflow_lock`.

Its rules call `clear_dead_lock` at every start and have no `guard_results`, so this one does both.
"""

import os

from survres.workflow import guard, lock


def clear_dead_lock(folder: str | os.PathLike[str] = ".snakemake") -> None:
    lock.clear_dead_lock(folder)
    guard.guard_results()
