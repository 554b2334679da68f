"""Saving a part of a dataset, as its recipient does."""

import json
import shutil

import pytest
import xarray as xr

import survres as sr
from tests.cli.helpers import survres
from tests.docs.generate import ROOT, blocks

# xarray's default, zarr's format 3, has no standard yet for consolidated metadata or for text.
pytestmark = pytest.mark.filterwarnings("ignore:.*(Consolidated metadata|Zarr V3 specification)")

PARTS = {
    "a slice across chunks": lambda data: data.isel(t_on=slice(3, 50)),
    "picked values": lambda data: data.isel(t_on=[5, 1]).sel(dose=1, family_death="gamma"),
    "one variable": lambda data: data[["p_surv"]],
}
SAVERS = {
    "part.zarr": xr.Dataset.to_zarr,
    "two.zarr": lambda part, path: part.to_zarr(path, zarr_format=2),
    "part.nc": xr.Dataset.to_netcdf,
}


@pytest.mark.parametrize("cut", PARTS.values(), ids=PARTS)
@pytest.mark.parametrize("name", SAVERS)
def test_a_part_is_saved_with_its_values_and_without_the_wholes_digest(
    original, tmp_path, cut, name
):
    whole = sr.open_dataset(original)
    SAVERS[name](cut(whole), path := tmp_path / name)
    with xr.open_dataset(path) as saved:
        xr.testing.assert_equal(saved, cut(whole))
        assert "survres_digest" not in saved.attrs
        assert saved.attrs["survres_source_digest"] == xr.open_zarr(original).survres_digest
    refusal = survres("verify", path)
    assert (refusal.code, "is a part" in refusal.out + refusal.err) == (1, True)


@pytest.mark.parametrize("ending", [".nc", ".zarr.zip"])
def test_a_part_of_an_export_is_saved_and_opens_again(original, tmp_path, ending):
    survres("export", original, export := tmp_path / f"whole{ending}")
    part = sr.open_dataset(export).isel(t_on=slice(3, 50))
    part.to_zarr(tmp_path / "part.zarr")
    xr.testing.assert_equal(sr.open_dataset(tmp_path / "part.zarr"), part)


@pytest.mark.parametrize("name", SAVERS)
def test_a_copy_of_the_whole_still_verifies(original, tmp_path, name):
    SAVERS[name](sr.open_dataset(original), tmp_path / name)
    assert json.loads(survres("verify", tmp_path / name, "--sample", 2, "--json").out)["ok"]


def test_the_manuals_ways_to_save_a_part_work(original, tmp_path, monkeypatch):
    shutil.copytree(original, tmp_path / "fig3b.zarr")
    monkeypatch.chdir(tmp_path)
    with_survres, without = blocks(ROOT / "docs" / "sharing.md", "python")
    for code in (with_survres, without):
        exec(code, {})
        with xr.open_zarr("part.zarr") as saved:
            xr.testing.assert_equal(saved, sr.open_dataset(original).isel(t_on=slice(3, 50)))
            assert "survres_digest" not in saved.attrs
        shutil.rmtree("part.zarr")
