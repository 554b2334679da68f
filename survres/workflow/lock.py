"""Letting Snakemake start again after it was killed, without `--unlock`.

Snakemake's lock files do not say who made them, and it has no option to pass over a dead run's. So
each of our runs holds a lock of the kernel as well, which ends with its process.
"""

import atexit
import os
import socket
import uuid
from contextlib import suppress
from pathlib import Path

from filelock import FileLock, Timeout


def clear_dead_lock(folder: str | os.PathLike[str] = ".snakemake") -> None:
    """Remove Snakemake's lock files if no living Snakemake can have made them.

    That is so if a run which called this was killed on this machine, and no other such run is
    under way here or has left its mark from another machine.

    Args:
        folder: Snakemake's own folder in the project.

    Examples:
        A Snakefile calls it once, before Snakemake takes its lock. This run is then on record:

        >>> import os
        >>> from survres.workflow import clear_dead_lock
        >>> clear_dead_lock()
        >>> len(os.listdir(".snakemake/survres/runs"))
        1
    """
    runs, host = Path(folder, "survres", "runs").absolute(), socket.gethostname()
    # A project may be read-only, and a file system may have no locks. Snakemake's then stay.
    with suppress(OSError, NotImplementedError):
        own = FileLock(runs / f"{uuid.uuid4().hex}.{host}", thread_local=False)
        own.acquire()
        atexit.register(_leave, own)
        others = set(runs.iterdir()) - {Path(own.lock_file)}
        # Some cluster file systems keep locks to one node, so another node's run may be alive.
        here = {file for file in others if file.name.partition(".")[2] == host}
        dead = set(filter(_is_free, here))
        locks = list(Path(folder, "locks").glob("*.lock"))
        if dead and dead == others:
            for file in [*locks, *dead]:
                file.unlink(missing_ok=True)
        elif not locks:
            for file in dead | (others - here):
                file.unlink(missing_ok=True)


def _is_free(file: Path) -> bool:
    try:
        with FileLock(file, timeout=0):
            return True
    except Timeout:
        return False


def _leave(lock: FileLock) -> None:
    with suppress(OSError):
        lock.release()
        os.unlink(lock.lock_file)
