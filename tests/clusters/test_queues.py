"""PBS, Grid Engine and LSF, through stand-ins for their commands."""

import json
import os
import re

import dask
import pytest

import survres as sr
from survres.clusters.errors import SweepError
from survres.clusters.job_states import SilentQueueError, job_states
from survres.specs.cluster_settings import ClusterSettings
from tests.cli.helpers import survres
from tests.clusters import stand_in
from tests.sweeps.processes import LAWS, SIMULATED, assert_same_dataset, save

pytestmark = [pytest.mark.queues, pytest.mark.parametrize("kind", stand_in.COMMANDS)]


@pytest.fixture
def queue(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", f"{tmp_path / 'queue'}{os.pathsep}{os.environ['PATH']}")
    return tmp_path / "queue"


def sweep(queue, kind, fate, folder="a project"):
    stand_in.install(queue, kind, fate)
    cluster = {"kind": kind, "jobs": 1, "cores": 2, "interface": "lo"}
    path = queue.parent / folder / "out.zarr"
    sr.run_sweep(SIMULATED, path, cluster=cluster, block_points=4)
    return path


def script(kind, tmp_path, **settings):
    from survres.clusters.jobs import new_job

    settings = ClusterSettings(kind=kind, cores=16, memory="32GB", walltime="90.5m", **settings)
    return new_job(settings, "job1", "tls://127.0.0.1:1", [], tmp_path).job_script()


def header(kind, tmp_path, **settings):
    return [" ".join(x) for x in stand_in.directives(kind, script(kind, tmp_path, **settings))]


def test_a_job_asks_for_its_cores_memory_and_time(kind, tmp_path):
    # 32 GB are 29.8 GiB or 30,517.6 MiB, and a sixteenth of that is 1,907.3 MiB.
    expected = {
        "pbs": ["-l select=1:ncpus=16:mem=30GB", "-l walltime=01:30:30"],
        "sge": ["-pe smp 16", "-l mem_free=1908M", "-l h_rt=01:30:30", "-S /bin/bash"],
        "lsf": [
            "-n 16",
            "-R span[hosts=1]",
            "-M 30518MB",
            "-R rusage[mem=30518MB/job]",
            "-W 01:31",
        ],
    }
    assert set(expected[kind]) <= set(header(kind, tmp_path))


def test_a_sites_own_names_and_directives_take_the_place_of_ours(kind, tmp_path):
    own = {
        "pbs": ["-l place=excl"],
        "sge": ["-pe threaded 16", "-l gpu=0,mem_free=3G"],
        "lsf": ["-M 2000", "-R rusage[mem=2000]"],
    }[kind]
    lines = header(kind, tmp_path, directives=own)
    assert [line for line in lines if re.search("place|-pe|mem_free|-M|rusage", line)] == own
    names = {"parallel_environment": "shared*", "memory_resource": "h_vmem"}
    if kind == "sge":
        assert {"-pe shared* 16", "-l h_vmem=1908M"} <= set(header(kind, tmp_path, **names))
    else:
        with pytest.raises(ValueError, match="has no meaning"):
            header(kind, tmp_path, **names)


def test_no_request_is_sent_beside_a_directive_that_excludes_it(kind, tmp_path):
    cases = {
        "pbs": {
            "-l select=1:ncpus=16:mem=9gb:arch=linux": [],
            "-l mem=9gb": ["-l ncpus=16"],
            "-l nodes=1:ppn=16": ["-l mem=30518MB"],
            "-q mem": ["-l select=1:ncpus=16:mem=30GB"],
        },
        "sge": {"-l mem_free=3G": [], "-N mem_free": ["-l mem_free=1908M"]},
        "lsf": {"-R span[ptile=16]": ["-R rusage[mem=30518MB/job]"]},
    }
    for line, ours in cases[kind].items():
        lines = header(kind, tmp_path, directives=[line])
        assert [x for x in lines if re.search("mem|cpus|nodes|span", x)] == [*ours, line]


@pytest.mark.filterwarnings("error")
def test_a_sites_jobqueue_file_only_fills_in_what_the_block_leaves_open(kind, tmp_path):
    stated = {"queue": "mine", "account": "ours", "interface": "lo"}
    expected = script(kind, tmp_path, **stated)
    site = {
        **{"cores": 1, "ncpus": 1, "processes": 1, "memory": "4GB", "mem": 4 * 10**9},
        **{"resource-spec": "select=1:ncpus=1:mem=4GB", "walltime": "00:10", "queue": "theirs"},
        **{"job-directives-skip": ["-q"], "header-skip": ["-l", "-n"], "interface": "ib0"},
        **{"log-directory": str(tmp_path / "elsewhere"), "worker-command": "dask_cuda.cli"},
    }
    with dask.config.set({f"jobqueue.{kind}.{key}": value for key, value in site.items()}):
        assert script(kind, tmp_path, **stated) == expected
        assert "-q theirs" in header(kind, tmp_path)


def test_a_path_that_would_not_stay_text_is_refused_before_any_job(kind, queue):
    for character in "\n\r'\"$`\\" + {"pbs": "", "sge": ",:#", "lsf": "%"}[kind]:
        with pytest.raises(sr.InputError, match=re.escape(f"the character {character!r}")):
            sweep(queue, kind, "refused", folder=f"a{character}b")


@pytest.mark.parametrize("key", ["directives", "python", "queue", "account", "interface"])
def test_a_setting_with_a_line_break_is_refused(kind, key, tmp_path):
    value = ["-V\necho"] if key == "directives" else "word\necho"
    with pytest.raises(sr.InputError, match=f"cluster: {key}"):
        sr.run_sweep(SIMULATED, tmp_path / "out.zarr", cluster={"kind": kind, key: value})


def test_a_job_runs_without_the_users_modules_and_is_cancelled_by_its_whole_id(
    kind, queue, alone, monkeypatch
):
    (queue.parent / "fractions.py").write_text("raise SystemExit('a script of the user')")
    monkeypatch.chdir(queue.parent)
    assert_same_dataset(sweep(queue, kind, "runs"), alone)
    cancelled = [file.read_text() for file in queue.glob("*.cancelled")]
    assert cancelled == ["4701.pbs-server-2.example" if kind == "pbs" else "4701"]


@pytest.mark.parametrize("fate", ["dies", "stuck"])
def test_jobs_that_end_before_their_workers_connect_stop_the_sweep(kind, queue, fate):
    cause = "command not found" if fate == "dies" else stand_in.STATES[fate][kind]
    with pytest.raises(SweepError, match=f"(?s)3 jobs in a row ended.*{cause}"):
        sweep(queue, kind, fate)
    assert len(list(queue.glob("*.cancelled"))) == 3


def search(queue, kind, fate, on_the_queue):
    stand_in.install(queue, kind, fate)
    cluster = {"kind": kind, "jobs": 1, "cores": 2, "interface": "lo"}
    spec = save({"parameters": LAWS, "cluster": cluster}, queue.parent / "spec.yaml")
    options = ["--t-on", 1, 2, "--max-points", 16, "--json", *["--cluster", spec] * on_the_queue]
    return survres("optimize", spec, *options)


def test_a_search_submits_a_job_only_when_told_and_leaves_nothing_of_it(kind, queue):
    here = search(queue, kind, "runs", on_the_queue=False)
    assert ("add --cluster" in here.err, list(queue.glob("*.sh"))) == (True, [])
    queued = search(queue, kind, "runs", on_the_queue=True)
    assert json.loads(queued.out) == json.loads(here.out)
    assert [file.stem for file in queue.glob("*.cancelled")] == ["4701"]
    assert sorted(os.listdir(queue.parent)) == ["queue", "spec-map.png", "spec.yaml"]


def test_a_search_whose_jobs_die_keeps_their_logs_but_no_key(kind, queue):
    outcome = search(queue, kind, "dies", on_the_queue=True)
    assert (outcome.code, "command not found" in outcome.err) == (1, True)
    left = [file.read_text() for file in queue.parent.glob("survres-jobs-*/*")]
    assert left == ["python: command not found\n"] * 3


def test_a_refusal_comes_with_the_queues_reason(kind, queue):
    with pytest.raises(sr.InputError, match="No such queue here"):
        sweep(queue, kind, "refused")


def test_a_living_job_is_told_from_one_that_left_and_from_a_queue_that_is_down(kind, queue):
    stand_in.install(queue, kind, "runs")
    (queue / "4701.sh").touch()
    assert job_states(kind, ["4701", "470"]) == {"4701": (stand_in.STATES["runs"][kind], False)}
    command = queue / stand_in.COMMANDS[kind].split()[1]
    command.write_text("#!/bin/sh\necho cannot connect to server >&2\nexit 1\n")
    with pytest.raises(SilentQueueError, match="cannot connect"):
        job_states(kind, ["4701"])
