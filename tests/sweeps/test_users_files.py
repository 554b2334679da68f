"""A sweep deletes no file that survres did not write."""

import os
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import survres as sr
from survres.datasets import work
from tests.cli.helpers import survres
from tests.sweeps.keeping import FIRST, OTHER
from tests.sweeps.processes import save, snapshot

NOTES = ["notes.txt", "p_surv/notes.txt", "plots/0", ".git/HEAD"]


@pytest.fixture
def run1(tmp_path):
    """A dataset into whose folder a user has put files."""
    sr.run_sweep(FIRST, folder := tmp_path / "run1", progress=False)
    write(folder, NOTES)
    save(OTHER, folder / "spec.yaml")
    return folder


def write(folder, names):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(name)


def overwrite(folder):
    return survres("sweep", folder / "spec.yaml", "-o", folder, "--overwrite")


def assert_replaced_around_the_notes(folder):
    assert [(folder / name).read_text() for name in NOTES] == NOTES
    assert (folder / "spec.yaml").exists()
    assert '"tol": 1e-05' in sr.open_dataset(folder).attrs["spec"]
    assert survres("verify", folder).code == 0


def test_overwriting_a_dataset_leaves_the_users_files_in_its_folder(run1):
    assert overwrite(run1).code == 0
    assert_replaced_around_the_notes(run1)
    assert os.listdir(run1.parent) == ["run1"]


def test_files_that_a_killed_run_had_not_moved_yet_come_back(run1, monkeypatch):
    with monkeypatch.context() as killed:
        killed.setattr(work, "recover", lambda path: None)
        overwrite(run1)
    assert not (run1 / "notes.txt").exists()
    sr.run_sweep(OTHER, run1, progress=False)
    assert_replaced_around_the_notes(run1)


def test_a_file_with_the_name_of_a_new_variable_is_renamed(run1):
    write(run1, ["p_first_generation"])
    sr.run_sweep(FIRST | {"outputs": ["p_first_generation"]}, run1, overwrite=True, progress=False)
    assert (run1 / "p_first_generation.2").read_text() == "p_first_generation"


def test_a_users_folder_with_the_name_of_the_work_folder_loses_nothing(run1):
    names = ["lock", "trial/run-1/a.txt", "discarded-ideas/a.txt", "trial/data.zarr/.zmetadata"]
    write(theirs := Path(f"{run1}.work"), names)
    before = snapshot(theirs)
    assert overwrite(run1).code == 0
    assert snapshot(theirs) == before


def images(path, source):
    xr.Dataset({"pixels": ("x", np.arange(3))}).to_zarr(path, zarr_format=2)


def saved_part(path, source):
    sr.open_dataset(source)[["p_surv"]].to_zarr(path, zarr_format=2)


def with_a_further_variable(path, source):
    shutil.copytree(source, path)
    attributes = xr.open_zarr(path, chunks=None).attrs
    xr.Dataset({"mine": ("x", np.arange(3))}, attrs=attributes).to_zarr(path, mode="a")


@pytest.mark.parametrize("make", [images, saved_part, with_a_further_variable])
def test_a_users_own_zarr_is_refused_even_with_overwrite(alone, tmp_path, make):
    make(path := tmp_path / "theirs.zarr", alone)
    before = snapshot(path)
    done = survres("sweep", save(FIRST, tmp_path / "spec.yaml"), "-o", path, "--overwrite")
    assert (done.code, "survres did not write" in done.err) == (2, True)
    assert snapshot(path) == before
