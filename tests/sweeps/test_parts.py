"""Blocks that prove dear are saved in parts. A made-up clock stands in for their cost."""

import json
from types import SimpleNamespace

import numpy as np
import pytest

import survres as sr
from survres.datasets.store import Store
from survres.datasets.work import partial_path
from survres.sweeps import tasks
from survres.sweeps.status import sweep_status
from tests.cli.helpers import survres
from tests.specs.models import birth_and_death, under_a_table
from tests.sweeps.processes import LAWS, assert_same_dataset, running, save, sweep_command

#: One block, by the guess. The solver refuses its last value of cv2_death.
GRID = {"parameters": {**LAWS, "t_on": list(range(1, 41)), "cv2_death": [0.1, 0.3, 0.5, 900]}}


class Clock:
    """Charges `cost(columns)` seconds for each batch, and interrupts the sweep at `stop`."""

    def __init__(self, monkeypatch, cost, stop=np.inf):
        self.now, self.stop, self.points, self.saves = 0.0, stop, 0, [0.0]
        evaluate, write_block = tasks.evaluate, Store.write_block

        def charged(problem, columns):
            self.now += cost(columns)
            if self.now > self.stop:
                raise KeyboardInterrupt
            self.points += max(map(np.size, columns.values()))
            return evaluate(problem, columns)

        def noted(*arguments):
            self.saves.append(self.now)
            write_block(*arguments)

        monkeypatch.setattr(tasks, "evaluate", charged)
        monkeypatch.setattr(Store, "write_block", noted)
        for module in ("tasks", "pacing"):
            clock = SimpleNamespace(perf_counter=lambda: self.now, monotonic=lambda: self.now)
            monkeypatch.setattr(f"survres.sweeps.{module}.time", clock)


def dear(columns):
    return 0.1 * len(columns["t_on"])


def dear_in_a_corner(columns):
    return np.where(columns["t_on"] > 32, 1.0, 1e-4).sum()


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    path = tmp_path_factory.mktemp("whole") / "out.zarr"
    assert sr.run_sweep(GRID, path)["status"].encoding["chunks"] == (4, 40)
    return path


@pytest.mark.parametrize("cost", [dear, dear_in_a_corner])
def test_a_dear_block_is_saved_every_few_seconds_and_no_point_is_solved_twice(
    cost, whole, tmp_path, monkeypatch
):
    clock = Clock(monkeypatch, cost)
    data = sr.run_sweep(GRID, tmp_path / "out.zarr", cores=1)
    assert np.diff(clock.saves).max() < 6 < clock.now / 2
    assert len(clock.saves) < clock.now
    assert (clock.points, data.encoding["points_computed"]) == (160, 160)
    assert_same_dataset(tmp_path / "out.zarr", whole)


def interrupt(path, monkeypatch):
    with monkeypatch.context() as patch:
        Clock(patch, dear, stop=10)
        with pytest.raises(KeyboardInterrupt):
            sr.run_sweep(GRID, path, cores=1)


def test_the_parts_of_an_interrupted_block_are_shown_and_kept(whole, tmp_path, monkeypatch):
    interrupt(out := tmp_path / "out.zarr", monkeypatch)
    status, partial = sweep_status(out), sr.open_dataset(out, partial=True)["status"].values
    assert 70 <= status.points_done == np.count_nonzero(partial) <= 100
    assert 0 < status.points_failed == sum(x.points for x in status.failures)
    assert sr.run_sweep(GRID, out).encoding["points_computed"] == 160 - status.points_done
    assert not out.with_suffix(".zarr.work").exists()
    assert_same_dataset(out, whole)


@pytest.mark.parametrize("damage", ["checkpoint", "chunks"])
def test_damage_to_a_part_never_reaches_the_dataset(damage, whole, tmp_path, monkeypatch):
    interrupt(out := tmp_path / "out.zarr", monkeypatch)
    store = partial_path(out)
    if damage == "checkpoint":
        (store.with_name("checkpoints") / "0.0").write_bytes(b"")
    else:  # as if a worker that was given up for dead had finished the block meanwhile
        (store / "status" / "0.0").write_bytes((whole / "status" / "0.0").read_bytes())
    sr.run_sweep(GRID, out)
    assert_same_dataset(out, whole)


def test_parts_are_joined_with_the_points_of_an_earlier_dataset(whole, tmp_path, monkeypatch):
    fewer = {"parameters": GRID["parameters"] | {"t_on": list(range(1, 11))}}
    sr.run_sweep(fewer, out := tmp_path / "out.zarr")
    Clock(monkeypatch, dear)
    assert sr.run_sweep(GRID, out, overwrite=True, cores=1).encoding["points_computed"] == 130
    assert_same_dataset(out, whole)


def test_points_that_share_all_their_work_are_not_parted(tmp_path, monkeypatch):
    spec = birth_and_death(["p_relapse"], cells=list(range(1, 21)), d=[0.1, 0.2, 0.3])
    clock = Clock(monkeypatch, lambda columns: 10 * len(set(columns["d"])))
    sr.run_sweep(spec, tmp_path / "out.zarr", cores=1)
    assert clock.saves == [0, 10, 20, 30]


def test_many_dear_times_of_one_model_are_parted_at_little_cost(tmp_path, monkeypatch):
    spec = birth_and_death(["p_alive"], time={"linear": [0.1, 20], "num": 200})
    clock = Clock(monkeypatch, lambda columns: 1 + 0.1 * len(columns["time"]))
    sr.run_sweep(spec, tmp_path / "out.zarr", cores=1)
    assert np.diff(clock.saves).max() < 6
    assert clock.now < 1.6 * (1 + 0.1 * 200)


@pytest.mark.slow
def test_workers_share_the_parts_of_one_block(whole, tmp_path, monkeypatch):
    monkeypatch.setattr("survres.sweeps.grid.PART_SECONDS", 1e-3)
    monkeypatch.setattr("survres.sweeps.grid._PART_SECONDS_A_POINT", 0)
    saves, write_block = [], Store.write_block
    monkeypatch.setattr(Store, "write_block", lambda *x: saves.append(write_block(*x)))
    sr.run_sweep(GRID, tmp_path / "out.zarr", workers=2)
    assert len(saves) > 8
    assert_same_dataset(tmp_path / "out.zarr", whole)


@pytest.mark.slow
def test_a_killed_sweep_under_a_long_table_has_saved_its_first_points(tmp_path):
    spec = under_a_table(1440, sleep={"linear": [50, 200], "num": 3000})
    out = tmp_path / "out.zarr"
    command = sweep_command(save(spec, tmp_path / "s.yaml"), "-o", out, "--cores", 1)
    with running(command, tmp_path / "log") as run:
        run.wait_for_blocks(out, 1)
    assert 0 < json.loads(survres("status", out, "--json").out)["points_done"] < 100
