"""One run at a time on a work folder, on one machine or on many.

Some cluster file systems refuse the kernel's locks, or honour them on one node only. So the lock is
a lease: its holder renews a file every few seconds, and a newcomer from another machine takes over
once it has watched that file stay the same for the length of the lease. No two clocks need agree.
"""

import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Self

import psutil
from filelock import SoftFileLease, Timeout

from survres.model.errors import InputError

_NAME = "survres.lock"
_RENEWAL_SECONDS = 2.0
_LEASE_SECONDS = 8 * _RENEWAL_SECONDS  # a busy file system may hold up several renewals
_CLOCK_DOUBT_SECONDS = 60.0  # how far another machine's clock is taken to be from ours, at most
_START_DOUBT_SECONDS = 2.0  # the system gives a process's start only to about a second


def _lease(folder: Path) -> SoftFileLease:
    return SoftFileLease(
        folder / _NAME,
        lease_duration=_LEASE_SECONDS,
        heartbeat_interval=_RENEWAL_SECONDS,
        thread_local=False,
    )


@cache
def _this_machine() -> str | None:
    """As a lease names it, which tells apart containers that share a host name."""
    with tempfile.TemporaryDirectory() as folder, _lease(Path(folder)) as lease:
        return lease.owner and lease.owner.hostname


def _runs_here(pid: int, renewed: float) -> bool:
    try:
        process = psutil.Process(pid)
        is_the_same = process.create_time() < renewed + _START_DOUBT_SECONDS  # ids are reused
        return is_the_same and process.status() != psutil.STATUS_ZOMBIE
    except psutil.Error:
        return False


def holder(folder: Path, only_here: bool = False) -> str | None:
    """Who seems to be running in a work folder. Takes no lock, and so disturbs no run."""
    try:
        owner, renewed = _lease(folder).owner, (folder / _NAME).stat().st_mtime
    except OSError:
        return None
    if owner is None:
        return None
    if owner.hostname == _this_machine():
        running = _runs_here(owner.pid, renewed)
    else:
        running = not only_here and time.time() - renewed < _CLOCK_DOUBT_SECONDS
    return f"process {owner.pid} on {owner.hostname.partition('?')[0]}" if running else None


class WorkLock:
    """Holds a work folder, and removes it on leaving if nothing else is in it."""

    def __init__(self, folder: Path, say: Callable[[str], None], work: str = "sweep") -> None:
        self._folder, self._say, self._work, self._lease = folder, say, work, _lease(folder)

    @property
    def lost(self) -> bool:
        """Whether another run took over, having found this one silent."""
        owner = self._lease.owner
        return owner is not None and owner.token != self._lease.token

    def __enter__(self) -> Self:
        self._folder.mkdir(parents=True, exist_ok=True)
        if self._acquired_within(_RENEWAL_SECONDS / 4):
            return self
        # A run on this machine that is only suspended renews nothing, and yet keeps its place.
        if not holder(self._folder, only_here=True):
            self._say("Another run has left its lock. Making sure that it has stopped.")
            if self._acquired_within(_LEASE_SECONDS + _RENEWAL_SECONDS):
                return self
        raise InputError(
            f"Another {self._work} ({holder(self._folder) or 'just starting'}) is already running "
            f"and has locked {self._folder}. Wait for it, stop it, or choose another output path."
            + " `survres status` shows how far it is."
            * (self._work == "sweep")
        )

    def __exit__(self, *_: object) -> None:
        with suppress(OSError):
            self._lease.release()
            self._folder.rmdir()

    def _acquired_within(self, seconds: float) -> bool:
        try:
            self._lease.acquire(timeout=seconds)
        except Timeout:
            return False
        return True
