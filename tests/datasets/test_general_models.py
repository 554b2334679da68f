import csv
import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import survres as sr
from survres.datasets.deposit import write_deposit
from survres.specs.config import load_config
from survres.sweeps import verify
from tests.cli.helpers import survres
from tests.specs.models import ODD_NAMES, oddly_named


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    sr.run_sweep(oddly_named(), path := tmp_path_factory.mktemp("odd") / "odd.zarr")
    return path


def test_plain_xarray_reads_the_types_and_the_tiniest_values(path):
    data = xr.open_zarr(path)
    assert data["type"].values.tolist() == ODD_NAMES
    tiny = data["p_alive"].sel(time=9, mean_ratio=1).values
    assert tiny == pytest.approx(np.exp(-9.0 * np.arange(1, 8)), rel=1e-8, abs=0)
    assert data["mean_ratio"].attrs["long_name"] == "mean_ratio"


@pytest.mark.parametrize("ending", [".nc", ".zarr.zip"])
def test_one_file_holds_everything_and_verifies_by_itself(path, ending, tmp_path):
    survres("export", path, file := tmp_path / f"out{ending}")
    xr.testing.assert_equal(sr.open_dataset(file), sr.open_dataset(path))
    assert survres("verify", file, "--sample", 5, "--simulate", "--lineages", 50).code == 0


def test_tables_keep_every_digit_and_no_name_becomes_a_formula(path, tmp_path):
    for name in ("out.csv", "out.parquet"):
        survres("export", path, tmp_path / name)
    with (tmp_path / "out.csv").open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))
    values, frame = xr.open_zarr(path)["p_alive"].values, pd.read_parquet(tmp_path / "out.parquet")
    assert [float(row["p_alive"]) for row in rows] == values.ravel().tolist()
    assert frame["p_alive"].tolist() == values.ravel().tolist()
    assert frame["type"].unique().tolist() == ODD_NAMES
    guarded = [f"'{name}" if name[0] in "=-" else name for name in ODD_NAMES]
    assert list(dict.fromkeys(row["type"] for row in rows)) == guarded


def test_verify_holds_a_tiny_value_to_its_relative_tolerance(path, monkeypatch):
    evaluate = verify.evaluate

    def skewed(*arguments, **settings):
        values = evaluate(*arguments, **settings)
        return values | {"p_alive": values["p_alive"] * np.where(values["p_alive"] < 1e-9, 1.01, 1)}

    monkeypatch.setattr(verify, "evaluate", skewed)
    assert "p_alive at time = 9.0" in str(verify.verify(path, sample=56, seed=0))


def test_a_deposits_config_gives_its_dataset_again(path, tmp_path):
    config = load_config({"sweeps": {"odd": oddly_named()}})
    write_deposit(tmp_path / "share", config.document(), [path], [], overwrite=False)
    again = load_config(tmp_path / "share" / "config.yaml").sweeps["odd"]
    stored = sr.open_dataset(tmp_path / "share" / "odd.nc").attrs["spec"]
    assert json.dumps(again.resolved()) == stored
