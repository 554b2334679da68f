"""Snakemake's lock is removed only if the run that made it is known to be dead."""

import socket

import pytest
from filelock import FileLock

from survres.workflow import clear_dead_lock

HERE = socket.gethostname()


@pytest.mark.parametrize(
    ("dead", "alive", "stays"),
    [([HERE], [], False), ([HERE], [HERE], True), ([HERE, "login2"], [], True), ([], [], True)],
    ids=["a dead run", "and a live one", "and one on another machine", "a run of other rules"],
)
def test_the_lock_goes_only_with_the_last_run(tmp_path, dead, alive, stays):
    runs, lock = tmp_path / "survres/runs", tmp_path / "locks/0.output.lock"
    for file in [lock, *(runs / f"dead.{host}" for host in dead)]:
        file.parent.mkdir(parents=True, exist_ok=True)
        file.touch()
    held = [FileLock(runs / f"alive.{host}").acquire() for host in alive]
    clear_dead_lock(tmp_path)
    assert (lock.exists(), len(held)) == (stays, len(alive))
