"""Local workers that start as copies of a process that has already loaded the libraries."""

import os
import sys
import threading
import traceback
from collections.abc import Sequence
from contextlib import suppress
from multiprocessing import forkserver, resource_tracker, util

import dask

from survres.clusters.signals import shield_children


def _fork_in_place_of_python(_: str, command: Sequence[str], descriptors: Sequence[int]) -> int:
    """Run the program of `python -c PROGRAM` in a copy of this process, and return its id."""
    if copy := os.fork():
        return copy
    try:
        shield_children()
        for descriptor in {*map(int, os.listdir("/proc/self/fd"))} - {0, 1, 2, *descriptors}:
            with suppress(OSError):  # the listing's own is closed already
                os.close(descriptor)
        exec(command[-1], {})
    except Exception:
        traceback.print_exc()
    finally:
        os._exit(0)


def fork_workers_from_here() -> None:
    """Have this process's local workers start from its present state, which saves them seconds.

    They come from multiprocessing's fork server, which is made a copy of this process instead of a
    new Python. A copy is safe only of a process with one thread. Where this cannot be done,
    workers start in the usual way.
    """
    if sys.platform != "linux" or threading.active_count() > 1:
        return
    usual = util.spawnv_passfds
    with suppress(OSError):  # such as a TMPDIR that is too long for a socket
        resource_tracker.ensure_running()  # which is to be a Python of its own
        try:
            util.spawnv_passfds = _fork_in_place_of_python  # type: ignore[assignment]
            forkserver.ensure_running()
        finally:
            util.spawnv_passfds = usual
        dask.config.set({"distributed.worker.multiprocessing-method": "forkserver"})
