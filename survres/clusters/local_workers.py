"""Dask workers that are processes on this machine."""

import os
import sys
import types
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from multiprocessing import resource_tracker
from typing import Any, ClassVar

import psutil
from distributed import Client, Nanny, Status

from survres.clusters.dask_pools import DaskPool, own_scheduler, raise_file_limit
from survres.clusters.errors import SweepError
from survres.clusters.pool import ONE_THREAD, Pool
from survres.clusters.tls import Security
from survres.words import counted, duration

_START_SECONDS = 300
# The files that the driver opens, as counted with 1, 2 and 6 workers: pipes and sockets for each
# worker, and its own scheduler, client and drafts.
_FILES_A_WORKER, _FILES_BESIDES = 11, 19


class _Nanny(Nanny):
    """Starts its worker without running the user's script again, so that needs no main guard."""

    _starting: ClassVar[int] = 0
    _restore: ClassVar[ExitStack] = ExitStack()

    #: Why its worker did not start. Dask only logs that, and goes on waiting.
    failure: str | None = None

    async def start_unsafe(self) -> Any:
        try:
            return await super().start_unsafe()
        except Exception as error:
            self.failure = self.failure or _root_cause(error)
            raise

    async def instantiate(self) -> Any:
        if not _Nanny._starting:
            _Nanny._restore.enter_context(_as_workers_should_see_it())
        _Nanny._starting += 1
        try:
            status = await super().instantiate()
            self.failure = None if status == Status.running else "its process ended at once"
            return status
        except Exception as error:
            self.failure = _root_cause(error)
            raise
        finally:
            _Nanny._starting -= 1
            if not _Nanny._starting:
                _Nanny._restore.close()


def _root_cause(error: BaseException) -> str:
    while error.__cause__:
        error = error.__cause__
    return f"{type(error).__name__}: {error}"


@contextmanager
def _as_workers_should_see_it() -> Iterator[None]:
    """Hide from multiprocessing where `__main__` came from, and ask for one thread a process."""
    main = sys.modules["__main__"]
    nameless = types.ModuleType("__main__")
    vars(nameless).update(vars(main), __file__=None, __spec__=None)
    # Without the safe path, a worker would first import from the user's current folder.
    added = {*ONE_THREAD, "PYTHONSAFEPATH"} - os.environ.keys()
    os.environ.update(dict.fromkeys(added, "1"))
    sys.modules["__main__"] = nameless
    try:
        yield
    finally:
        sys.modules["__main__"] = main
        for name in added:
            os.environ.pop(name, None)


class _LocalPool(DaskPool):
    def __init__(self, client: Client, workers: int) -> None:
        super().__init__(client)
        self._cluster: Any = client.cluster
        self._nannies: list[_Nanny] = []
        self._cluster.new_spec["cls"] = self._new_nanny
        self._cluster.scale(workers)

    def _new_nanny(self, *arguments: Any, **options: Any) -> Nanny:
        self._nannies.append(_Nanny(*arguments, **options))
        return self._nannies[-1]

    def _why_idle(self, seconds: float) -> str:
        if self._nannies and all(nanny.failure for nanny in self._nannies):
            raise SweepError(
                f"No worker could start ({self._nannies[0].failure}). Check the free memory and "
                "the limits that `ulimit -a` shows, or run without workers, by --cores 1."
            )
        if seconds > _START_SECONDS:
            raise SweepError(f"No worker has started in {duration(seconds)}. Is memory short?")
        return "Starting workers."

    def close(self) -> None:
        """Kill the workers: they hold nothing, and would finish their blocks first if asked."""
        for nanny in self._nannies:
            nanny.close_gracefully()
            with suppress(psutil.Error):
                if pid := nanny.pid:
                    psutil.Process(pid).kill()


def _check_file_limit(workers: int) -> None:
    """A Dask that runs out of files does not fail, but hangs."""
    limit = raise_file_limit()
    needed = psutil.Process().num_fds() + _FILES_BESIDES + _FILES_A_WORKER * workers
    if needed > limit:
        raise SweepError(
            f"Starting {counted(workers, 'worker')} takes about {needed:,} open files, but this "
            f"process may have only {limit:,}. Raise that limit (ulimit -n), or use fewer workers."
        )


@contextmanager
def local_pool(workers: int, tls: bool) -> Iterator[Pool]:
    """Worker processes on loopback. They die with this process, however it ends."""
    if os.name == "posix":
        resource_tracker.ensure_running()  # started later, it would undo shield_children
        _check_file_limit(workers)
    options = {"host": "127.0.0.1", "processes": True, "memory_limit": 0, "worker_class": _Nanny}
    with own_scheduler(security=Security.temporary() if tls else None, **options) as client:
        pool = _LocalPool(client, workers)
        try:
            yield pool
        finally:
            pool.close()
