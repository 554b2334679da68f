"""After each fault, the same command finishes the same dataset from the blocks that were done."""

import json
import resource
import shutil
import signal

import numpy as np
import pytest

import survres as sr
from survres.datasets.work import partial_path
from survres.specs.spec import load_spec
from survres.sweeps.plan import Plan
from survres.sweeps.tasks import run_task
from tests.cli.helpers import survres
from tests.sweeps.processes import (
    SLOW,
    assert_same_dataset,
    finished_blocks,
    is_alive,
    running,
    save,
    status_chunks,
    sweep_command,
    wait_for,
)

pytestmark = pytest.mark.slow

BLOCKS = 24


class Sweep:
    def __init__(self, folder, undisturbed):
        self.out, self.log, self.undisturbed = folder / "out.zarr", folder / "log", undisturbed
        self.arguments = [save(SLOW, folder / "spec.yaml"), "-o", self.out, "--block-points", 1]

    def start(self, *more, **options):
        return running(sweep_command(*self.arguments, *more), self.log, **options)

    def again(self, *more):
        return survres("sweep", *self.arguments, "--cores", 1, "--json", *more)

    def assert_resumes(self, damaged=()):
        kept = {k: v for k, v in finished_blocks(self.out).items() if k not in damaged}
        assert 0 < len(kept) < BLOCKS
        assert json.loads(self.again().out)["blocks_computed"] == BLOCKS - len(kept)
        assert kept.items() <= status_chunks(self.out).items()
        assert_same_dataset(self.out, self.undisturbed)
        assert not self.out.with_suffix(".zarr.work").exists()


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    path = tmp_path_factory.mktemp("undisturbed") / "out.zarr"
    sr.run_sweep(SLOW, path, cores=1, block_points=1)
    return path


@pytest.fixture
def sweep(tmp_path, undisturbed):
    return Sweep(tmp_path, undisturbed)


@pytest.fixture(scope="module")
def killed_once(tmp_path_factory):
    sweep = Sweep(tmp_path_factory.mktemp("killed"), None)
    with sweep.start("--cores", 1) as run:
        run.wait_for_blocks(sweep.out, 16)
    return sweep.out.with_suffix(".zarr.work")


@pytest.fixture
def interrupted(sweep, killed_once):
    shutil.copytree(killed_once, sweep.out.with_suffix(".zarr.work"))
    return sweep


def test_a_killed_worker_costs_only_its_block(sweep):
    with sweep.start("--workers", 2) as run:
        run.wait_for_blocks(sweep.out, 2)
        kept = finished_blocks(sweep.out)
        run.workers()[0].kill()
        assert run.wait() == 0, run.output
    assert kept.items() <= status_chunks(sweep.out).items()
    assert_same_dataset(sweep.out, sweep.undisturbed)


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGTERM, signal.SIGINT], ids=str)
def test_a_stopped_driver_leaves_no_worker_and_resumes(sweep, number):
    with sweep.start("--workers", 2) as run:
        run.wait_for_blocks(sweep.out, 4)
        family = run.descendants()
        assert len(run.workers()) == 2
        (run.signal_group if number == signal.SIGINT else run.process.send_signal)(number)
        assert run.wait() == (-9 if number == signal.SIGKILL else 128 + number)
        wait_for(lambda: not any(map(is_alive, family)), "the workers to end")
    assert number == signal.SIGKILL or "run the same command again" in run.output
    assert "Traceback" not in run.output
    assert not sweep.out.exists()
    sweep.assert_resumes()


def test_a_block_that_was_written_but_never_reported_is_not_computed_again(interrupted):
    plan = Plan(load_spec(SLOW), interrupted.out, block_points=1)
    kept = finished_blocks(interrupted.out)
    with plan.work.scratch() as scratch:
        assert run_task(plan.task(0, scratch)).points == 1
    assert finished_blocks(interrupted.out) == kept


def test_a_sweep_resumes_after_a_disk_that_took_no_more(sweep):
    with sweep.start("--cores", 1) as run:
        run.wait_for_blocks(sweep.out, 12)
        # From here the kernel refuses to let any file of this process grow.
        run.process.rlimit(resource.RLIMIT_FSIZE, (0, 0))
        assert run.wait() != 0
    sweep.assert_resumes()


def test_a_full_disk_gets_its_remedy(sweep, monkeypatch):
    def refuse(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("survres.datasets.store.Store.write_block", refuse)
    outcome = sweep.again()
    assert (outcome.code, "is full" in outcome.err, "to resume" in outcome.err) == (1, True, True)


def test_truncated_and_missing_chunks_are_found_and_recomputed(interrupted):
    store, (cut, lost, *_) = partial_path(interrupted.out), finished_blocks(interrupted.out)
    (store / "p_surv" / cut).write_bytes((store / "p_surv" / cut).read_bytes()[:-3])
    (store / "error" / lost).unlink()
    interrupted.assert_resumes(damaged=(cut, lost))


def test_a_second_run_is_refused_while_the_first_lives(sweep):
    with sweep.start("--cores", 1) as run:
        run.wait_for_blocks(sweep.out, 12)
        run.process.suspend()
        second = sweep.again()
        assert json.loads(survres("status", sweep.out, "--json").out)["state"] == "running"
    assert (second.code, str(run.process.pid) in second.err) == (2, True)
    sweep.assert_resumes()


def test_an_interrupted_sweep_shows_its_state_and_opens_only_when_asked(interrupted):
    done = len(finished_blocks(interrupted.out))
    status = json.loads(survres("status", interrupted.out, "--json").out)
    assert (status["state"], status["blocks_done"], status["blocks"]) == (
        "interrupted",
        done,
        BLOCKS,
    )
    with pytest.raises(sr.InputError, match="unfinished"):
        sr.open_dataset(interrupted.out)
    assert "unfinished sweep" in survres("verify", interrupted.out).out
    partial = sr.open_dataset(interrupted.out, partial=True)
    solved = partial["status"].values == 1
    whole = sr.open_dataset(interrupted.undisturbed)["p_surv"].values
    assert solved.sum() == done
    assert np.array_equal(partial["p_surv"].values[solved], whole[solved])


@pytest.mark.parametrize("change", ["spec", "code"])
def test_old_blocks_never_mix_with_a_changed_spec_or_changed_code(interrupted, change, monkeypatch):
    if change == "code":
        monkeypatch.setattr("survres.sweeps.plan.fingerprint", lambda: "edited")
    outcome = interrupted.again(*(["--set", "mean_death=9"] if change == "spec" else []))
    assert json.loads(outcome.out)["blocks_computed"] == BLOCKS
    assert "They are not used" in outcome.err


def test_a_finished_dataset_survives_a_failed_sweep_onto_its_path(sweep):
    shutil.copytree(sweep.undisturbed, sweep.out)
    with sweep.start("--cores", 1, "--overwrite", "--set", "mean_death=3") as run:
        run.wait_for_blocks(sweep.out, 2)
    assert_same_dataset(sweep.out, sweep.undisturbed)
