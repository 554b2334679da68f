import errno
import json
import os
import shutil
import signal
import subprocess
import sys

import pytest
import xarray as xr

import survres as sr
from survres.clusters.errors import SweepError
from survres.datasets.kept import DATA, KEPT, Kept
from survres.model.fingerprint import PACKAGE
from survres.sweeps.finishing import is_sound
from tests.cli.helpers import survres
from tests.specs.models import dormancy
from tests.sweeps.keeping import FIRST, OTHER, remake
from tests.sweeps.processes import LAWS, assert_same_dataset, overwrite_a_value, snapshot

MINE = DATA / "mine.zarr"


def refuse(number):
    def call(*_, **__):
        raise OSError(number, os.strerror(number))

    return call


@pytest.mark.slow
def test_a_kill_at_any_step_of_keeping_or_restoring_loses_nothing(tmp_path):
    command = [sys.executable, "-m", "tests.sweeps.keeping", tmp_path]
    lines = subprocess.check_output(command, cwd=PACKAGE.parent).splitlines()
    *killed, whole = map(json.loads, lines)
    assert whole == {"code": 0, "first": 0, "other": 0}
    assert {(x["code"], x["first"]) for x in killed} == {(-signal.SIGKILL, 0)}
    other = [x["other"] for x in killed]
    assert (other[0], other[-1], other) == (1, 0, sorted(other, reverse=True))  # solved only once
    for step in range(len(killed)):
        assert_same_dataset(tmp_path / str(step) / MINE, tmp_path / str(len(killed)) / MINE)
        by_key = Kept(tmp_path / str(step) / KEPT).by_key()
        assert sum(any(is_sound(x, key) for x in by_key[key]) for key in by_key) == 2


def test_a_write_in_place_does_not_reach_the_kept_copy(tmp_path):
    assert [remake(tmp_path, x) for x in (FIRST, OTHER, FIRST)] == [1, 1, 0]
    overwrite_a_value(tmp_path / MINE)
    assert remake(tmp_path, FIRST) == 0
    assert sr.open_dataset(tmp_path / MINE)["p_surv"].item() != 0.123
    assert len(os.listdir(tmp_path / KEPT)) == 2


def test_a_copy_that_was_kept_by_hard_links_gets_files_of_its_own(tmp_path):
    remake(tmp_path, FIRST)
    (copy,) = (tmp_path / KEPT).iterdir()
    shutil.rmtree(copy)
    shutil.copytree(tmp_path / MINE, copy, copy_function=os.link)
    Kept(tmp_path / KEPT).take_in(tmp_path / MINE)
    overwrite_a_value(tmp_path / MINE)
    assert remake(tmp_path, FIRST) == 0
    assert list((tmp_path / KEPT).iterdir()) == [copy]


def test_a_whole_dataset_is_kept_again_if_its_kept_copy_is_damaged(tmp_path):
    remake(tmp_path, FIRST)
    overwrite_a_value(*(tmp_path / KEPT).iterdir())
    assert [remake(tmp_path, x) for x in (OTHER, FIRST)] == [1, 0]
    assert sr.open_dataset(tmp_path / MINE)["p_surv"].item() != 0.123


def test_a_dataset_can_be_exported_without_hard_links(tmp_path, monkeypatch):
    remake(tmp_path, FIRST)
    monkeypatch.setattr(os, "link", refuse(errno.EPERM))
    files = (tmp_path / MINE, tmp_path / "mine.zarr.zip")
    assert survres("export", *files).code == 0
    xr.testing.assert_identical(*map(sr.open_dataset, files))


def write_a_variable(path):
    data = sr.open_dataset(path).load()
    data[[]].drop_attrs(deep=False).assign(mine=1.0).to_zarr(path, mode="a")


def edit_the_spec(path):
    for file in (path / ".zattrs", path / ".zmetadata"):
        file.write_text(file.read_text().replace("1e-06", "1e-05"))


@pytest.mark.parametrize("change", [overwrite_a_value, write_a_variable, edit_the_spec])
def test_a_changed_kept_copy_is_never_passed_off_as_the_result(tmp_path, change):
    remake(tmp_path, FIRST)
    shutil.rmtree(tmp_path / MINE)
    (copy,) = (tmp_path / KEPT).iterdir()
    change(copy)
    changed = snapshot(copy)
    for spec in (OTHER, FIRST):
        assert remake(tmp_path, spec) == 1
        sr.run_sweep(spec, fresh := tmp_path / f"{spec['tol']}.zarr")
        assert_same_dataset(tmp_path / MINE, fresh)
    assert snapshot(copy) == changed


def test_points_are_gathered_from_several_kept_sweeps(tmp_path):
    grids = {"low": [1, 2], "high": [4, 5], "all": [1, 2, 3, 4, 5]}
    specs = {name: {"parameters": {"t_on": t_on, **LAWS}} for name, t_on in grids.items()}
    assert [remake(tmp_path, specs[name], name) for name in specs] == [2, 2, 1]
    sr.run_sweep(specs["all"], tmp_path / "fresh.zarr")
    assert_same_dataset(tmp_path / DATA / "all.zarr", tmp_path / "fresh.zarr")


def test_a_general_model_solves_only_new_points_until_the_model_changes(tmp_path):
    def course(**parameters):
        return dormancy(["p_surv", "p_alive"], **parameters)

    wider = course(time=[12, 30, 48], type=["dormant", "active"])
    stronger = json.loads(json.dumps(wider).replace("daily * period / 24", "daily * period / 12"))
    specs = [course(time=[12, 48], type=["active"]), stronger, wider]
    assert [remake(tmp_path, spec) for spec in specs] == [2, 6, 4]
    sr.run_sweep(wider, tmp_path / "fresh.zarr")
    assert_same_dataset(tmp_path / MINE, tmp_path / "fresh.zarr")


@pytest.fixture
def kept_on_another_disk(monkeypatch):
    def rename(source, target, usual=os.rename):
        if ("/kept/" in str(source)) != ("/kept/" in str(target)):
            refuse(errno.EXDEV)()
        usual(source, target)

    monkeypatch.setattr(os, "rename", rename)


@pytest.mark.usefixtures("kept_on_another_disk")
def test_a_full_kept_store_is_named_and_costs_no_point(tmp_path, monkeypatch):
    with monkeypatch.context() as full:
        full.setattr(shutil, "copyfile", refuse(errno.ENOSPC))
        with pytest.raises(SweepError, match=r"quota at .*results/kept is full"):
            remake(tmp_path, FIRST)
    assert os.listdir(tmp_path / KEPT) == []
    assert remake(tmp_path, FIRST) == 0
