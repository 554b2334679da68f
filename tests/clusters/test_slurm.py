import json
import os
import shutil
import signal
import sys
from pathlib import Path

import pytest
import xarray as xr

import survres as sr
from survres.workflow import Project
from tests.cli.helpers import survres
from tests.clusters.slurm import real_slurm
from tests.lab.calibration import test_running as calibrations
from tests.search.searching import LEAST_DOSE, least_death, one_pulse
from tests.specs.models import dormancy
from tests.specs.sampled import patients
from tests.sweeps.processes import (
    SIMULATED,
    assert_same_dataset,
    running,
    save,
    small_spec,
    sweep_command,
    wait_for,
)
from tests.workflow.running import solved
from tests.workflow.test_calibrations import SWEEP, calibration, follows_its_calibration

pytestmark = pytest.mark.slurm

SPEC = small_spec(outputs=["p_simulated"], lineages=80_000)
GENERAL = dormancy(period={"log": [6, 96], "num": 5000}, type="dormant")
CLUSTER = {"kind": "slurm", "jobs": 2, "cores": 1, "memory": "5GB", "interface": "lo"}


@pytest.fixture(scope="module")
def slurm(tmp_path_factory):
    with real_slurm(tmp_path_factory.mktemp("slurm")) as cluster:
        yield cluster


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    path = tmp_path_factory.mktemp("local") / "out.zarr"
    sr.run_sweep(SPEC, path, block_points=1)
    return path


def queued_sweep(slurm, folder, variables=None, **cluster):
    spec = save(SPEC | {"cluster": CLUSTER | cluster}, folder / "spec.yaml")
    command = sweep_command(spec, "-o", folder / "o u t.zarr", "--block-points", 1, "--json")
    return running(slurm.inside(*command), folder / "log", env=os.environ | (variables or {}))


def test_a_sweep_spreads_over_both_nodes_and_outlives_a_cancelled_job(slurm, local, tmp_path):
    with queued_sweep(slurm, tmp_path) as run:
        run.wait_for_blocks(tmp_path / "o u t.zarr", 8)
        slurm.run("scancel", slurm.jobs("%i", "--states=RUNNING")[0])
        assert run.wait(300) == 0, run.output
    assert json.loads(run.output[run.output.rindex("{") :])["hosts"] == ["n1", "n2"]
    assert "tls://127.0.0.1" in run.output
    assert_same_dataset(tmp_path / "o u t.zarr", local)
    wait_for(lambda: not slurm.jobs(), "the queue to empty")


def test_a_sweep_says_that_it_is_queued_and_cancels_its_jobs_when_stopped(slurm, tmp_path):
    with queued_sweep(slurm, tmp_path, queue="closed") as run:
        run.wait_until(lambda: "still queued" in run.output, "a word on the queue")
        assert slurm.jobs()
        run.process.send_signal(signal.SIGTERM)
        run.wait()
    assert slurm.jobs() == []


def test_a_refused_job_is_reported_at_once(slurm, tmp_path):
    with queued_sweep(slurm, tmp_path, queue="nowhere") as run:
        assert run.wait() == 2
    assert "invalid partition" in run.output.lower()


def test_neither_a_sites_file_nor_its_variables_change_a_job_or_hide_it(slurm, tmp_path):
    site = {"job-cpu": 1, "job-mem": "4GB", "job-directives-skip": ["-t "], "account": "theirs"}
    variables = {
        "DASK_CONFIG": str(save({"jobqueue": {"slurm": site}}, tmp_path / "jobqueue.yaml")),
        **{"SBATCH_TIMELIMIT": "5", "SBATCH_MEM_PER_NODE": "100"},
        **{f"{command}_PARTITION": "debug" for command in ("SBATCH", "SQUEUE", "SCANCEL")},
    }
    with queued_sweep(slurm, tmp_path, variables, queue="closed", jobs=1, cores=2) as run:
        run.wait_until(slurm.jobs, "a job")
        assert slurm.jobs("%P %C %m %l %a") == ["closed 2 5G 1:00:00 theirs"]
        run.wait_until(lambda: "PENDING" in run.output, "the job's state")
        run.process.send_signal(signal.SIGTERM)
        run.wait()
    assert slurm.jobs() == []


def test_a_job_with_memory_for_each_core_runs_from_an_odd_folder_with_a_users_module(
    slurm, alone, tmp_path
):
    (folder := tmp_path / """a 'b' "c" %j 5% $HOME `id` #d é""").mkdir()
    (folder / "fractions.py").write_text("raise SystemExit('a script of the user')")
    # The log goes with the work folder, so the job notes where it is.
    cluster = {"directives": ["--mem-per-cpu=1500"], "prologue": ["readlink /proc/$$/fd/1 >where"]}
    spec = save(SIMULATED | {"cluster": CLUSTER | cluster | {"jobs": 1}}, folder / "spec.yaml")
    command = [Path(sys.executable).with_name("survres"), "sweep", spec, "--block-points", 4]
    with running(slurm.inside(*command, "-o", "out.zarr"), folder / "log", cwd=folder) as run:
        assert run.wait() == 0, run.output
    assert_same_dataset(folder / "out.zarr", alone)
    assert (folder / "where").read_text().startswith(f"{folder}/out.zarr.work/")
    assert slurm.jobs("%m", "--states=all", "--sort=i")[-1] == "1500M"
    wait_for(lambda: not slurm.jobs(), "the queue to empty")


@pytest.mark.parametrize("name", ["a\necho b", "a\\b"])
def test_a_path_that_slurm_would_not_take_as_text_is_refused(slurm, tmp_path, name):
    (folder := tmp_path / name).mkdir()
    with queued_sweep(slurm, folder) as run:
        assert run.wait() == 2
    assert f"the character {name[1]!r}" in run.output


def run_profile(slurm, folder, *options, meanwhile=lambda run: None):
    """The node, cores, memory and time limit of each job that a run of the profile submits."""
    command = [sys.executable, "-P", "-m", "snakemake", "--profile", "workflow/profiles/slurm"]
    command += ["--cores", 2, "--slurm-no-account", "--slurm-init-seconds-before-status-checks", 2]
    earlier = slurm.jobs("%i", "--states=all")
    with running(slurm.inside(*command, *options), folder / "log", cwd=folder) as run:
        meanwhile(run)
        assert run.wait(400) == 0, run.output
    jobs = map(str.split, slurm.jobs("%i %N %C %m %l", "--states=all", "--sort=i"))
    return [fields for number, *fields in jobs if number not in earlier]


def test_the_slurm_profile_makes_jobs_of_large_sweeps_and_keeps_the_rest_local(
    slurm, local, tmp_path
):
    survres("init", tmp_path)
    sweeps = {"one": SPEC, "two": GENERAL, "small": small_spec()}
    save({"sweeps": sweeps, "cluster": CLUSTER}, tmp_path / "config" / "config.yaml")
    jobs = run_profile(slurm, tmp_path, "--config", "cluster=null")
    assert sorted(job[:3] for job in jobs) == [["n1", "2", "2000M"], ["n2", "2", "2000M"]]
    shutil.rmtree(tmp_path / "results/data/one.zarr")  # restoring it is no work for the queue
    assert run_profile(slurm, tmp_path, "--local-cores", 1, "--config", "cluster=null") == []
    xr.testing.assert_equal(
        sr.open_dataset(tmp_path / "results/data/one.zarr"), sr.open_dataset(local)
    )
    assert (tmp_path / "results/figures/small.png").exists()
    assert survres("verify", tmp_path / "results/data/two.zarr").code == 0


def test_a_calibration_on_the_queue_gives_the_file_of_one_process(slurm, tmp_path):
    command = calibrations.command(tmp_path, "--cluster", json.dumps(CLUSTER))
    with running(slurm.inside(*command), tmp_path / "log") as run:
        assert run.wait(300) == 0, run.output
    assert "tls://127.0.0.1" in run.output
    assert (tmp_path / "fitted.yaml").read_text("utf-8") == calibrations.in_this_process(tmp_path)


def test_samples_and_their_measures_on_the_queue_give_the_indices_of_one_process(slurm, tmp_path):
    spec = patients(8, time=2) | {"measures": {"top": "highest(all)"}}
    here = sr.sensitivity(spec, tmp_path / "here.zarr", progress=False)
    path = save(spec | {"cluster": CLUSTER | {"jobs": 1}}, tmp_path / "spec.yaml")
    command = [Path(sys.executable).with_name("survres"), "sensitivity", path, "--json"]
    with running(slurm.inside(*command), tmp_path / "log", cwd=tmp_path) as run:
        assert run.wait() == 0, run.output
    assert json.dumps(here, indent=2) in run.output
    assert "tls://127.0.0.1" in run.output


def test_the_slurm_profile_makes_a_job_of_a_calibration_before_its_sweep(slurm, tmp_path):
    survres("init", tmp_path)
    spec = calibration(tmp_path / "config")
    config = {"calibrations": {"plate": spec}, "sweeps": {"curve": SWEEP}}
    save(config, tmp_path / "config" / "config.yaml")
    assert [job[1:3] for job in run_profile(slurm, tmp_path)] == [["2", "2000M"]]
    follows_its_calibration(tmp_path)


def test_a_search_runs_as_a_job_and_on_the_queues_workers(slurm, tmp_path):
    survres("init", tmp_path)
    searches = {
        "job": LEAST_DOSE,
        "steered": LEAST_DOSE | {"max_points": 13, "cluster": CLUSTER | {"jobs": 1}},
    }
    sweeps = {"pulse": one_pulse(level=[0, 50])}
    searches = {name: x | {"vary": "level"} for name, x in searches.items()}
    save({"sweeps": sweeps, "searches": searches}, tmp_path / "config" / "config.yaml")
    run_profile(slurm, tmp_path, *(f"results/searches/{name}" for name in searches))
    for name in searches:
        level = (
            sr.load_model(tmp_path / "results/searches" / name / "best.yaml").drugs["drug"].level
        )
        assert level == pytest.approx(least_death(), rel=2e-6)
    assert "tls://127.0.0.1" in (tmp_path / "results/logs/search_steered.log").read_text()


def test_a_job_that_is_killed_is_tried_again_with_twice_the_memory_and_time(slurm, local, tmp_path):
    survres("init", tmp_path)
    save({"sweeps": {"one": SPEC}}, tmp_path / "config" / "config.yaml")
    dataset = tmp_path / "results/data/one.zarr"

    def kill_the_job(run):
        run.wait_for_blocks(dataset, 1)
        slurm.run("scancel", "--signal=KILL", "--full", *slurm.jobs())

    jobs = run_profile(slurm, tmp_path, "results/data/one.zarr", meanwhile=kill_the_job)
    needs = Project({"sweeps": {"one": SPEC}}).needs("one", cores=2)
    wanted = [[f"{attempt * needs.mem_mb}M", f"{attempt * needs.runtime}:00"] for attempt in (1, 2)]
    assert [job[2:] for job in jobs] == wanted
    xr.testing.assert_equal(sr.open_dataset(dataset), sr.open_dataset(local))


def test_a_queued_job_does_what_was_asked_for_within_its_allocation(slurm, local, tmp_path):
    """It is forced, it is granted fewer cores than it could use, and its config is then edited."""
    survres("init", tmp_path)
    config = save({"sweeps": {"one": SPEC}}, tmp_path / "config" / "config.yaml")
    shutil.copytree(local, dataset := tmp_path / "results/data/one.zarr")
    (tmp_path / "fractions.py").write_text("raise SystemExit('a script of the user')")
    assert Project(config).needs("one").threads > 1

    def edit_the_config(run):
        try:
            run.wait_until(slurm.jobs, "a job")
            save({"sweeps": {"one": GENERAL | {"cluster": {"workers": 2}}}}, config)
        finally:
            slurm.run("scontrol", "update", "partition=debug", "state=up")

    slurm.run("scontrol", "update", "partition=debug", "state=down")
    options = ["results/data/one.zarr", "--force", "--cores", 1, "--retries", 0]
    jobs = run_profile(slurm, tmp_path, *options, meanwhile=edit_the_config)
    assert [cores for _, cores, *_ in jobs] == ["1"]
    log = (tmp_path / "results/logs/sweep_one.log").read_text()
    assert (solved(log), "2 workers" in log) == ({"one": 24}, False)
    xr.testing.assert_equal(sr.open_dataset(dataset), sr.open_dataset(local))
