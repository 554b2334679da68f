"""Real `survres sweep` processes, and what they leave on disk."""

import itertools
import json
import os
import signal
import subprocess
import sys
import time
import zlib
from contextlib import contextmanager, suppress
from unittest import mock

import numpy as np
import psutil
import pytest
import xarray as xr

from survres.datasets.work import partial_path

LAWS = {"mean_division": 1.8, "cv2_division": 1, "mean_death": 2.0, "cv2_death": 1e-2}


def small_spec(**changes):
    """24 points, which `block_points=4` cuts into 8 blocks."""
    axes = {"t_on": {"linear": [0.5, 4], "num": 8}, "dose": [0.5, 1, 2]}
    return {"parameters": {**axes, **LAWS}, **changes}


SIMULATED = small_spec(outputs=["p_simulated"], lineages=300)
#: Slow enough, a point, for a test to step in halfway.
SLOW = small_spec(outputs=["p_simulated"], lineages=4000)
#: Fig. S1's sweep on a small grid.
CONSTANT_RATES = {
    "parameters": {
        "t_on": {"log": [0.2, 5], "num": 9},
        "mean_ratio": [0.8, 1.5],
        "mean_division": 1.8,
        "cv2_division": 1,
        "cv2_death": 1,
    },
    "outputs": ["p_surv", "p_constant_rates"],
}


def save(spec, file):
    file.write_text(json.dumps(spec))
    return file


def sweep_command(*arguments):
    return [sys.executable, "-m", "survres", "sweep", *map(str, arguments)]


def wait_for(condition, what, seconds=120):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"timed out waiting for {what}"
        time.sleep(0.01)
    return result


def status_chunks(store):
    """Each finished block's name, with what tells a file that was kept from one written again."""
    files = store.glob("status/[0-9]*") if store else ()
    return {file.name: (file.stat().st_ino, file.stat().st_mtime_ns) for file in files}


def finished_blocks(path):
    return status_chunks(partial_path(path))


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def is_worker(process):
    with suppress(psutil.NoSuchProcess):
        return "spawn_main" in " ".join(process.cmdline())
    return False


@contextmanager
def interrupted_at_task(number):
    """Expects a sweep in this process, and gives it a Ctrl-C as it starts that task."""
    from survres.sweeps import tasks

    solve, numbers = tasks._solve, itertools.count(1)

    def failing(task):
        if next(numbers) == number:
            raise KeyboardInterrupt
        return solve(task)

    with mock.patch.object(tasks, "_solve", failing), pytest.raises(KeyboardInterrupt):
        yield


def assert_same_dataset(path, expected):
    with xr.open_zarr(path, chunks=None) as found, xr.open_zarr(expected, chunks=None) as wanted:
        xr.testing.assert_identical(found, wanted)


class Running:
    """A command in a process group of its own, as a terminal would start it."""

    def __init__(self, command, log, **options):
        self._log = log
        self._seen = set()
        with log.open("w") as stream:
            self.process = psutil.Popen(
                command,
                stdin=subprocess.DEVNULL,
                stdout=stream,
                stderr=stream,
                start_new_session=True,
                # A test run in the background inherits an ignored SIGINT.
                preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
                **options,
            )

    @property
    def output(self):
        return self._log.read_text()

    def wait_until(self, condition, what):
        def holds():
            ended = self.process.poll() is not None
            result = condition()
            assert result or not ended, f"ended before {what}:\n{self.output}"
            return result

        return wait_for(holds, what)

    def wait_for_blocks(self, path, count):
        self.wait_until(lambda: len(finished_blocks(path)) >= count, f"{count} blocks")

    def descendants(self):
        with suppress(psutil.NoSuchProcess):
            self._seen.update(self.process.children(recursive=True))
        return [process for process in self._seen if is_alive(process)]

    def workers(self):
        return [each for each in self.descendants() if is_worker(each)]

    def signal_group(self, number):
        os.killpg(self.process.pid, number)

    def wait(self, seconds=180):
        return self.process.wait(seconds)


@contextmanager
def running(command, log, **options):
    run = Running(command, log, **options)
    try:
        yield run
    finally:
        for process in [*run.descendants(), run.process]:
            with suppress(psutil.NoSuchProcess):
                process.kill()
        run.process.wait()


def snapshot(folder):
    """Every file below a folder, with its content."""
    return {x.relative_to(folder): x.read_bytes() for x in folder.rglob("*") if x.is_file()}


def overwrite_a_value(store):
    """Write into a chunk's own file, as some libraries do, and not into a new one."""
    chunk = min(store.glob("p_surv/[0-9]*"))
    values = np.frombuffer(zlib.decompress(chunk.read_bytes()), "<f8").copy()
    values[0] = 0.123
    chunk.write_bytes(zlib.compress(values.tobytes()))
