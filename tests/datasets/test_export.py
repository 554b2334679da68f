import json
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr
from pyarrow import csv

import survres as sr
from survres.datasets.store import read_attributes, write_attributes
from tests.cli.helpers import survres


@pytest.mark.parametrize("ending", [".zarr.zip", ".nc"])
def test_an_exported_dataset_opens_identical_and_verifies(original, tmp_path, ending):
    out = tmp_path / f"o u t{ending}"
    assert survres("export", original, out).code == 0
    xr.testing.assert_identical(sr.open_dataset(out), sr.open_dataset(original))
    assert survres("verify", out).code == 0


@pytest.mark.parametrize("ending", [".csv", ".parquet"])
@pytest.mark.parametrize("rows_in_memory", [5, 1000])
def test_a_table_has_one_exact_row_a_point(original, tmp_path, ending, rows_in_memory, monkeypatch):
    monkeypatch.setattr("survres.datasets.tables.ROWS", rows_in_memory)
    survres("export", original, out := tmp_path / f"out{ending}")
    table = csv.read_csv(out).to_pandas() if ending == ".csv" else pd.read_parquet(out)
    expected = sr.open_dataset(original).to_dataframe().reset_index()
    assert table.to_dict("list") == expected.to_dict("list")


def test_an_export_replaces_a_file_only_when_told(original, tmp_path):
    (out := tmp_path / "out.csv").write_text("mine")
    assert (survres("export", original, out).code, out.read_text()) == (2, "mine")
    assert survres("export", original, out, "--overwrite").code == 0
    assert out.read_text().startswith("t_on,dose")


def test_a_failed_export_leaves_no_half_file(original, tmp_path, monkeypatch):
    def fail(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("survres.datasets.tables._column", fail)
    assert survres("export", original, tmp_path / "out.csv").code == 1
    assert list(tmp_path.iterdir()) == []


def test_a_newer_format_is_refused(copy, tmp_path):
    write_attributes(copy, read_attributes(copy) | {"survres_format": 3}, tmp_path)
    with pytest.raises(sr.InputError, match=r"survres_format 3.*Upgrade"):
        sr.open_dataset(copy)


@pytest.mark.slow
def test_ncdump_reads_the_netcdf_and_the_cf_checker_passes_it(original, tmp_path):
    survres("export", original, out := tmp_path / "out.nc")
    dump = subprocess.check_output(["ncdump", "-s", out], text=True)
    assert "p_surv:_DeflateLevel" in dump
    assert f"{sr.open_dataset(out)['p_surv'].values.flat[0]:.12g}"[:-2] in dump
    checker = Path(sys.executable).with_name("compliance-checker")
    report = tmp_path / "report.json"
    subprocess.run([checker, "--test=cf:1.11", "-f", "json", "-o", report, out], check=False)
    results = json.loads(report.read_text())["cf:1.11"]
    assert results["scored_points"] > 50
    assert [
        x["msgs"] for x in results["high_priorities"] + results["medium_priorities"] if x["msgs"]
    ] == []
