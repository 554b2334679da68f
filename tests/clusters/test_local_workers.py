import os
import resource
import subprocess

import pytest

from tests.sweeps.processes import SIMULATED, assert_same_dataset, save, sweep_command

pytestmark = pytest.mark.slow


@pytest.fixture
def sweep(tmp_path):
    def sweep(**options):
        arguments = [save(SIMULATED, tmp_path / "spec.yaml"), "-o", tmp_path / "out.zarr"]
        command = sweep_command(*arguments, "--workers", 2, "--block-points", 4)
        return subprocess.run(command, capture_output=True, text=True, timeout=120, **options)

    return sweep


def open_files(soft, hard):
    return lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (soft, hard))


def test_a_low_soft_limit_on_open_files_is_raised(sweep, alone, tmp_path):
    assert sweep(preexec_fn=open_files(40, 200)).returncode == 0
    assert_same_dataset(tmp_path / "out.zarr", alone)


def test_a_low_hard_limit_on_open_files_is_named(sweep):
    done = sweep(preexec_fn=open_files(40, 40))
    assert (done.returncode, "only 40. Raise that limit (ulimit -n)" in done.stderr) == (1, True)


@pytest.mark.parametrize(
    ("failure", "cause"),
    [("os._exit(1)", "its process ended at once"), ("raise MemoryError('no room')", "no room")],
)
def test_workers_that_cannot_start_stop_the_sweep_with_the_cause(sweep, tmp_path, failure, cause):
    (tmp_path / "sitecustomize.py").write_text(
        "import os, sys\n"
        f"def start(self):\n    {failure}\n"
        "if '--multiprocessing-fork' in sys.argv:\n"
        "    import distributed\n"
        "    distributed.Worker.start_unsafe = start\n"
    )
    done = sweep(env=os.environ | {"PYTHONPATH": str(tmp_path)})
    assert done.returncode == 1
    assert cause in done.stderr.rpartition("Error: No worker could start")[2]
