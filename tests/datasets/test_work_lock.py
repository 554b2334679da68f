"""The lock of a work folder, between machines. tests/sweeps/test_faults.py has those on one."""

import socket
import subprocess
import sys
from contextlib import contextmanager

import pytest

from survres import InputError
from survres.datasets import work_lock
from survres.datasets.work_lock import WorkLock, holder

LEASE_SECONDS, RENEWAL_SECONDS = 1.5, 0.1
ELSEWHERE = f"""
import socket, sys
from pathlib import Path
socket.gethostname = lambda: "node7"
from survres.datasets import work_lock
work_lock._LEASE_SECONDS, work_lock._RENEWAL_SECONDS = {LEASE_SECONDS}, {RENEWAL_SECONDS}
with work_lock.WorkLock(Path(sys.argv[1]), print):
    print("held", flush=True)
    input()
"""


@contextmanager
def held_on_another_machine(folder):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", ELSEWHERE, folder], **pipes) as process:
        assert process.stdout.readline() == b"held\n"
        yield process
        process.kill()


@pytest.mark.slow
def test_a_run_on_another_machine_keeps_its_lock_only_while_it_lives(tmp_path, monkeypatch):
    assert socket.gethostname() != "node7"
    monkeypatch.setattr(work_lock, "_LEASE_SECONDS", LEASE_SECONDS)
    monkeypatch.setattr(work_lock, "_RENEWAL_SECONDS", RENEWAL_SECONDS)
    with held_on_another_machine(tmp_path) as process:
        assert holder(tmp_path) == f"process {process.pid} on node7"
        with pytest.raises(InputError, match="on node7"), WorkLock(tmp_path, print):
            pass
    with WorkLock(tmp_path, print) as lock:
        assert ("node7" in holder(tmp_path), lock.lost) == (False, False)
