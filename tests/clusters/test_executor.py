import os
import signal
import time
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial

import psutil
import pytest

from survres.clusters.errors import SweepError
from survres.clusters.executor import Executor
from survres.clusters.placement import SMALL_SECONDS, Placement
from survres.clusters.pool import WorkersDiedError
from survres.clusters.signals import stopping_in_order
from survres.clusters.workloads import TaskList
from survres.reporter import Reporter


@dataclass
class Task:
    """Raises each of its `faults` once, and then returns its process's id."""

    number: int
    faults: list = field(default_factory=list)
    finished: list = field(default_factory=list)
    seconds: float = 0.0

    @property
    def extent(self):
        return f"block {self.number}"

    def run(self):
        if self.faults:
            raise self.faults.pop()
        time.sleep(self.seconds)
        self.finished.append(self.number)
        return os.getpid()


@pytest.fixture
def executor(tmp_path):
    def executor(workers=None, cores=1, check=os.getpid):
        return Executor(Placement.of(None, None, workers, cores), check, tmp_path, tmp_path)

    return executor


def run(executor, tasks, guess=None):
    workload = TaskList(tasks, [1] * len(tasks), lambda _: 0)
    executor.run(workload, Reporter("test"), guess=guess)
    return workload.results


def three(faults, finished):
    return [Task(n, faults.get(n, []), finished) for n in range(3)]


def test_a_block_whose_workers_died_is_tried_again_after_the_others(executor):
    with executor() as here:
        run(here, three({0: [WorkersDiedError()] * 2}, finished := []))
    assert finished == [1, 2, 0]


def test_a_block_that_kills_every_worker_is_named_once_the_others_are_done(executor):
    with executor() as here, pytest.raises(SweepError, match=r"killed every .* at block 1\."):
        run(here, three({1: [WorkersDiedError()] * 3}, finished := []))
    assert finished == [0, 2]


def test_any_other_failure_stops_the_run(executor):
    with executor() as here, pytest.raises(OSError, match="full"):
        run(here, three({1: [OSError("full")]}, finished := []))
    assert finished == [0]


def test_the_check_comes_before_every_task(executor):
    finished = []
    with executor(check=partial(finished.append, "check")) as here:
        run(here, three({}, finished))
    assert finished == ["check", 0, "check", 1, "check", 2]


def test_a_signal_whose_exception_was_dropped_still_stops_the_run(executor):
    with stopping_in_order(), executor() as here:
        with suppress(SystemExit):
            signal.raise_signal(signal.SIGTERM)
        with pytest.raises(SystemExit, match="143"):
            run(here, three({}, []))


def test_small_work_starts_no_workers(executor, monkeypatch):
    monkeypatch.setattr("survres.clusters.placement.SMALL_SECONDS", SMALL_SECONDS)
    with executor(cores=2) as free:
        assert set(run(free, three({}, []))) == {os.getpid()}
        assert not free.workers


@pytest.mark.slow
def test_work_that_proves_long_moves_to_workers_which_then_serve_every_round(executor, monkeypatch):
    monkeypatch.setattr("survres.clusters.placement.SMALL_SECONDS", 0.5)
    with executor(cores=2) as free:
        first = run(free, [Task(n, seconds=0.1) for n in range(20)])
        workers = {child.pid for child in psutil.Process().children()}
        second = run(free, three({}, []))
    assert first[0] == os.getpid()
    assert {first[-1], *second} <= workers
    assert not psutil.wait_procs([x for x in psutil.Process().children() if x.pid in second], 10)[1]
