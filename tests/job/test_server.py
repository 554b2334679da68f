"""Jobs that a server runs for them: they behave as if they ran by themselves."""

import json
import os
import signal
import subprocess
import sys

import psutil
import pytest

import survres as sr
from survres.workflow import Project, saved_config
from tests.sweeps.processes import SLOW, finished_blocks, is_alive, is_worker, wait_for

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the server runs on Linux alone")

#: Stands for Snakemake. It says where its server is, and then runs each line as a job.
CALLER = """
import json, os, subprocess, sys
sys.modules["snakemake.workflow"] = sys
from survres.workflow import serve_jobs
serve_jobs()
print(os.environ["SURVRES_JOB_SERVER"], flush=True)
for line in sys.stdin:
    command = [sys.executable, "-X", "importtime", "-m", "survres.job", *json.loads(line)]
    done = subprocess.run(command, capture_output=True, text=True)
    print(json.dumps([done.returncode, done.stdout, done.stderr]), flush=True)
"""


class Caller:
    def __init__(self, process):
        self.process, self.address = process, process.stdout.readline().strip()
        (self.server,) = psutil.Process(process.pid).children()

    def start(self, *words):
        print(json.dumps(list(map(str, words))), file=self.process.stdin, flush=True)

    def outcome(self):
        """The exit code, both streams, and whether the job loaded the command itself."""
        code, out, err = json.loads(self.process.stdout.readline())
        return code, out, err, "survres.cli" in err

    def sweeping(self, folder, cores=1):
        """Start a long sweep. Returns the job's own process, and the one that does its work."""
        sweep = SLOW | {"lineages": 60_000} | ({"cluster": {"workers": cores}} if cores > 1 else {})
        config = Project({"sweeps": {"mine": sweep}}).document()
        self.start("dataset", saved_config(config, folder), "mine", "mine.zarr", cores, "log")
        wait_for(lambda: finished_blocks(folder / "mine.zarr"), "a block")
        (job,) = set(psutil.Process(self.process.pid).children()) - {self.server}
        return job, *self.server.children()


@pytest.fixture
def caller(tmp_path):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", CALLER], cwd=tmp_path, **pipes) as process:
        yield (found := Caller(process))
    wait_for(lambda: not is_alive(found.server), "the server to end")


def workers_of(work):
    def both():
        found = list(filter(is_worker, work.children(recursive=True)))
        return len(found) == 2 and found

    return wait_for(both, "two workers")


def test_a_job_has_its_own_streams_and_exit_code_with_a_server_and_without(caller):
    for loads_it_itself in (False, True):
        caller.start("--version")
        code, out, _, loaded = caller.outcome()
        assert (code, out.split()[0], loaded) == (0, "survres", loads_it_itself)
        caller.start("solve", "--mean-division", -1)
        code, out, err, _ = caller.outcome()
        assert (code, out, "Error: " in err) == (2, "", True)
        if not loads_it_itself:
            caller.server.kill()
            wait_for(lambda: not is_alive(caller.server), "the server to end")


def test_a_job_of_another_program_is_not_served(caller):
    command = [sys.executable, "-X", "importtime", "-m", "survres.job", "--version"]
    environment = os.environ | {"SURVRES_JOB_SERVER": caller.address}
    done = subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
    assert "survres.cli" in done.stderr


def test_the_server_ends_with_its_caller_and_leaves_no_file(caller):
    caller.process.kill()
    wait_for(lambda: not is_alive(caller.server), "the server to end")
    assert not os.path.exists(os.path.dirname(caller.address))


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_job_that_is_stopped_stops_its_work_in_order(caller, tmp_path, number):
    job, worker = caller.sweeping(tmp_path)
    job.send_signal(number)
    code, _, err, _ = caller.outcome()
    assert code == (-number if number == signal.SIGKILL else 128 + number)
    assert "Finished blocks are kept" in err
    wait_for(lambda: not is_alive(worker), "the work to end")


@pytest.mark.slow
def test_a_job_whose_work_is_killed_fails(caller, tmp_path):
    caller.sweeping(tmp_path)[1].kill()
    code, _, err, _ = caller.outcome()
    assert (code, "was killed" in err) == (1, True)


@pytest.mark.slow
def test_workers_are_copies_of_the_server_and_one_that_is_killed_is_replaced(caller, tmp_path):
    first, _ = workers_of(caller.sweeping(tmp_path, cores=2)[1])
    assert first.cmdline() == caller.server.cmdline()
    first.kill()
    code, _, err, _ = caller.outcome()
    assert (code, "24 points, 0 failed" in err, "Traceback" in err) == (0, True, False)
    assert (sr.open_dataset(tmp_path / "mine.zarr")["p_simulated"] > 0).all()


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_workers_end_with_their_sweep(caller, tmp_path, number):
    work = caller.sweeping(tmp_path, cores=2)[1]
    family = [*workers_of(work), *work.children()]
    work.send_signal(number)
    assert caller.outcome()[0] == (1 if number == signal.SIGKILL else 128 + number)
    wait_for(lambda: not any(map(is_alive, family)), "the workers to end")
