"""No figure, page or claim is made from values that fail their checksum."""

import shutil

import pytest
import xarray as xr

import survres as sr
from survres.datasets.digest import DIGEST
from survres.datasets.store import read_attributes, write_attributes
from survres.datasets.work import Work, work_folder
from tests.cli.helpers import survres
from tests.sweeps.processes import CONSTANT_RATES, snapshot

pytestmark = pytest.mark.filterwarnings("ignore:.*(Consolidated metadata|Zarr V3 specification)")

COMMANDS = [
    "plot figS1.zarr -o out.png",
    "plot figS1.zarr -o out.html",
    "plot figS1.zarr --partial -o out.png",
    "figure figS1 --data . -o out.png",
    "claims figS1.zarr -o out.md",
]
PARTS = {
    "a slice": lambda data: data.isel(t_on=slice(2, 7)),
    "one value": lambda data: data.sel(mean_ratio=1.5),
    "fewer variables": lambda data: data[["p_surv", "status"]],
    "one more variable": lambda data: data.assign(p_extinct=1 - data["p_surv"]),
    "transposed": lambda data: data.transpose(),
}


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    sr.run_sweep(CONSTANT_RATES, path := tmp_path_factory.mktemp("swept") / "figS1.zarr")
    return path


@pytest.fixture
def path(swept, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return shutil.copytree(swept, tmp_path / "figS1.zarr")


def in_place(path):
    (xr.open_zarr(path)[["p_surv"]].load() / 2).to_zarr(path, mode="r+")


def saved_again(path):
    data = sr.open_dataset(path).load()
    data["p_surv"][4, 1] /= 2
    data.transpose().to_zarr(path, mode="w")


@pytest.mark.parametrize("edit", [in_place, saved_again])
def test_a_changed_dataset_is_refused_and_left_as_it_is(path, edit):
    edit(path)
    before = snapshot(path.parent)
    for command in COMMANDS:
        outcome = survres(*command.split())
        assert (outcome.code, "checksum does not match p_surv." in outcome.err) == (2, True)
    assert snapshot(path.parent) == before


@pytest.mark.parametrize("cut", PARTS.values(), ids=PARTS)
def test_a_saved_part_is_drawn(path, cut):
    cut(sr.open_dataset(path)).to_zarr("part.zarr")
    assert survres("plot", "part.zarr", "-o", "out.html").code == 0


def test_a_part_without_a_status_or_without_points_is_refused(path):
    sr.open_dataset(path)[["p_surv"]].to_netcdf("part.nc")
    assert "lacks the variable status" in survres("plot", "part.nc", "-o", "out.html").err
    sr.open_dataset(path).isel(t_on=slice(0)).to_zarr("empty.zarr")
    assert "holds no points" in survres("plot", "empty.zarr", "-o", "out.html").err


@pytest.mark.parametrize("is_finished", [True, False])
def test_a_corrupt_chunk_gets_one_message_and_an_unfinished_sweep_is_drawn(path, is_finished):
    command = ["plot", path, "--partial", "-o", "out.html"]
    if not is_finished:
        attributes = {name: x for name, x in read_attributes(path).items() if name != DIGEST}
        write_attributes(path, attributes, path.parent)
        path = shutil.move(path, Work(work_folder(path) / "0123456789abcdef").data)
    assert survres(*command).code == 0
    (path / "p_surv" / "0.0").write_text("cut short")
    outcome = survres(*command)
    assert (outcome.code, "is damaged" in outcome.err) == (2, True)
