"""Letting Snakemake start again after it was killed, without `--unlock`."""

import os
import socket
import sys
from contextlib import suppress
from pathlib import Path

from survres.model.locks import try_lock


def clear_dead_lock(folder: str | os.PathLike[str] = ".snakemake") -> None:
    """Remove Snakemake's lock files if no living Snakemake can have made them.

    Every Snakemake that calls this holds a shared kernel lock until it ends. If nobody else holds
    it, and the last to start ran on this machine, the lock files are those of a dead run.

    Args:
        folder: Snakemake's own folder in the project.

    Examples:
        A Snakefile calls it once, before Snakemake takes its lock:

        >>> from survres.workflow import clear_dead_lock
        >>> clear_dead_lock()
    """
    if sys.platform == "win32":
        return  # without kernel locks, nothing shows that the other Snakemake is dead
    import fcntl

    with suppress(OSError):
        Path(folder).mkdir(exist_ok=True)
        # Never closed: the lock must last as long as this process.
        descriptor = os.open(Path(folder, "survres.lock"), os.O_RDWR | os.O_CREAT, 0o666)
        locks, host = Path(folder, "locks"), socket.gethostname().encode()
        if try_lock(descriptor):
            # Some cluster file systems keep locks to one node, so another node's run may live.
            if os.pread(descriptor, 256, 0).strip() == host:
                for file in locks.glob("*.lock"):
                    file.unlink()
            if not any(locks.glob("*.lock")):
                os.pwrite(descriptor, host.ljust(256), 0)
        fcntl.flock(descriptor, fcntl.LOCK_SH)
