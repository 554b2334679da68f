"""One run at a time on a work folder, on one machine or on many.

The kernel's lock is instant and dies with its holder, but some cluster file systems refuse it or
honour it on one node only. So the holder also writes its name into the file every few seconds,
and a newcomer from another machine watches for that pulse. No two clocks need agree.
"""

import json
import os
import socket
import threading
import time
import uuid
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

import psutil

from survres.model.errors import InputError
from survres.model.locks import try_lock

PULSE_SECONDS = 2.0
_SILENT_PULSES = 8  # after which a holder on another machine counts as dead
_RECORD_BYTES = 512  # fixed, so that a pulse needs no new space on a full disk


def _machine() -> str:
    """Names the space in which a process id means something; containers may share a host name."""
    with suppress(OSError):
        return f"{socket.gethostname()} {os.readlink('/proc/self/ns/pid')}"
    return socket.gethostname()


def _read(file: Path) -> dict[str, Any]:
    try:
        record = json.loads(file.read_bytes())
        return {key: record[key] for key in ("host", "machine", "pid", "born", "token", "time")}
    except (OSError, ValueError, KeyError, TypeError):
        return {}


def _runs_here(record: dict[str, Any]) -> bool:
    try:
        process = psutil.Process(record["pid"])
        same = abs(process.create_time() - record["born"]) < 2  # ids are reused
        return same and process.status() != psutil.STATUS_ZOMBIE
    except psutil.Error:
        return False


def holder(folder: Path) -> str | None:
    """Who seems to be running in a work folder. Takes no lock, and so disturbs no run."""
    record = _read(folder / "lock")
    if not record:
        return None
    here = record["machine"] == _machine()
    running = _runs_here(record) if here else time.time() - record["time"] < 60
    return f"process {record['pid']} on {record['host']}" if running else None


class WorkLock:
    """Holds a work folder, and removes it on leaving if nothing else is in it."""

    def __init__(self, folder: Path, say: Callable[[str], None]) -> None:
        self._file = folder / "lock"
        self._say = say
        self._token = uuid.uuid4().hex
        self._leaving = threading.Event()
        self._pulse = threading.Thread(target=self._keep_pulsing, daemon=True)

    @property
    def lost(self) -> bool:
        """Whether another run took over, having found this one silent."""
        return _read(self._file).get("token", self._token) != self._token

    def __enter__(self) -> Self:
        locked = self._open()
        try:
            if locked is False or self._has_live_holder(locked):
                raise InputError(
                    f"Another sweep ({holder(self._file.parent) or 'just starting'}) is already "
                    f"running and has locked {self._file.parent}. Wait for it, stop it, or choose "
                    "another output path. `survres status` shows how far it is."
                )
            self._sign()
        except BaseException:
            os.close(self._descriptor)
            raise
        self._pulse.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._leaving.set()
        self._pulse.join()
        with suppress(OSError):
            if not self.lost:
                self._file.unlink()
        with suppress(OSError):
            os.close(self._descriptor)
        with suppress(OSError):
            self._file.parent.rmdir()

    def _open(self) -> bool | None:
        """Open and lock the file, again if a run that was leaving removed it meanwhile."""
        while True:
            self._file.parent.mkdir(parents=True, exist_ok=True)
            with suppress(FileNotFoundError):
                self._descriptor = os.open(self._file, os.O_RDWR | os.O_CREAT, 0o666)
                locked = try_lock(self._descriptor)
                with suppress(FileNotFoundError):
                    if os.path.samestat(os.fstat(self._descriptor), self._file.stat()):
                        return locked
                os.close(self._descriptor)

    def _has_live_holder(self, locked: bool | None) -> bool:
        record = _read(self._file)
        if not record:
            return False
        if record["machine"] == _machine():
            return not locked and _runs_here(record)
        self._say(f"The last run was on {record['host']}. Making sure that it has stopped.")
        for _ in range(_SILENT_PULSES):
            time.sleep(PULSE_SECONDS)
            if _read(self._file) != record:
                return True
        return False

    def _sign(self) -> None:
        record = {
            "host": socket.gethostname(),
            "machine": _machine(),
            "pid": os.getpid(),
            "born": psutil.Process().create_time(),
            "token": self._token,
            "time": time.time(),
        }
        os.lseek(self._descriptor, 0, os.SEEK_SET)
        os.write(self._descriptor, json.dumps(record).ljust(_RECORD_BYTES).encode())
        os.fsync(self._descriptor)

    def _keep_pulsing(self) -> None:
        while not self._leaving.wait(PULSE_SECONDS) and not self.lost:
            with suppress(OSError):
                self._sign()
