"""Datasets and a fitted model that earlier versions wrote open whole, and mean what they meant."""

import hashlib
import json
import math
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import survres as sr
from tests.cli.helpers import survres

ROOT = Path(__file__).parents[2]
FORMAT_1 = ROOT / "tests" / "datasets" / "format_1"
FORMAT_2 = FORMAT_1.with_name("format_2")
#: Each of two solves may be off by the default tolerance.
BOTH_TOLERANCES = 2e-6


def printed(*arguments):
    outcome = survres(*arguments, "--json")
    assert outcome.code == 0, outcome.err
    return json.loads(outcome.out)


@pytest.mark.parametrize("folder", [FORMAT_1, FORMAT_2])
def test_the_samples_are_as_the_release_wrote_them(folder):
    sums = [line.split("  ") for line in (folder / "SHA256SUMS").read_text().splitlines()]
    found = [hashlib.sha256((folder / name).read_bytes()).hexdigest() for _, name in sums]
    assert found == [expected for expected, _ in sums]


@pytest.mark.parametrize("name", ["tiny.zarr", "tiny.zarr.zip", "tiny.nc"])
def test_format_1_opens_whole_and_verifies(name):
    data = sr.open_dataset(FORMAT_1 / name)
    assert data["p_surv"].sel(t_on=1.8).item() == pytest.approx(0.754101, abs=1e-6)
    assert survres("verify", FORMAT_1 / name).code == 0


@pytest.mark.parametrize("ending", [".zarr", ".zarr.zip", ".nc"])
def test_every_variable_label_and_failed_point_of_format_1_is_read(ending, tmp_path):
    path = FORMAT_1 / f"every_output{ending}"
    if ending == ".zarr":
        with zipfile.ZipFile(f"{path}.zip") as archive:
            archive.extractall(path := tmp_path / path.name)
    expected = pd.read_csv(FORMAT_1 / "every_output.csv", engine="pyarrow")  # it rounds correctly
    data = sr.open_dataset(path)
    table = data.to_dataframe().reset_index()[expected.columns]
    pd.testing.assert_frame_equal(table, expected, check_dtype=False, check_exact=True)
    assert data.attrs["title"].endswith("(5 µM)")
    assert printed("verify", path, "--sample", 3, "--seed", 0)["points_not_converged"] == 3


def test_format_1_is_exported_and_drawn(tmp_path):
    source = FORMAT_1 / "every_output.nc"
    assert survres("export", source, table := tmp_path / "out.csv").code == 0
    assert table.read_bytes() == source.with_suffix(".csv").read_bytes()
    assert survres("plot", source, "-o", tmp_path / "out.png").code == 0


@pytest.fixture
def model(tmp_path):
    return shutil.copyfile(FORMAT_1 / "model.yaml", tmp_path / "model.yaml")


def test_the_fitted_model_solves_as_it_did(model):
    periodic = printed("solve", model, "--t-on", 24, "--t-off", 48)
    assert periodic["p_surv"] == pytest.approx(0.215721756, abs=BOTH_TOLERANCES)
    course = printed("solve", model, "--t-on", 48, "--t-off", 24, "--cycles", 6, "--cells", 1000)
    assert course["p_eradicate"] == pytest.approx(0.893163227, abs=BOTH_TOLERANCES)


def test_the_fitted_model_sweeps_and_the_commands_print_their_released_keys(model, tmp_path):
    sweep = ["sweep", model, "--t-on", "[12, 24]", "--set", "t_off=48"]
    summary = printed(*sweep, "-o", out := tmp_path / "out.zarr")
    values = sr.open_dataset(out)["p_surv"].values
    assert values == pytest.approx([0.868767066, 0.215721756], abs=BOTH_TOLERANCES)
    counts = {"path", "points", "points_failed", "blocks"}
    seconds = {"seconds", "compute_seconds", "write_seconds"}
    assert summary.keys() >= {*counts, *seconds, "blocks_computed", "hosts"}
    progress = {"state", "blocks_done", "points_done", "seconds_left", "note"}
    assert printed("status", out).keys() >= counts | progress
    sizes = {"points", "blocks", "files", "bytes", "bytes_uncompressed"}
    assert printed(*sweep, "--dry-run").keys() >= {*sizes, "core_hours", "points_sampled"}


def test_the_fitted_models_bootstrap_reaches_optimize(model):
    found = printed("optimize", model, "--t-on", 12, 12, "--t-off", 48, 48)
    assert (found["bootstrap"]["draws"], found["bootstrap"]["level"]) == (20, 0.95)
    interval = found["worst"]["intervals"]["p_surv"]
    assert interval == pytest.approx([0.827868667, 0.897230163], abs=BOTH_TOLERANCES)
    assert "No cell died" in found["warnings"][0]


def test_a_new_fit_finds_the_same_laws(model):
    table = ROOT / "examples" / "simulated_cells.csv"
    groups = ["--treated", "dose=10", "--control", "dose=0"]
    laws = ["--family", "gamma", "--persistence", "no", "--bootstrap", 0]
    found = printed("fit", table, *groups, *laws, "-o", model, "--overwrite")
    assert found["log_likelihood"] == pytest.approx(-1799.634667, abs=1e-5)
    assert found["parameters"]["mean_death"] == pytest.approx(21.93554, rel=1e-5)


@pytest.mark.parametrize("name", ["levels.nc", "levels.zarr.zip"])
def test_a_general_models_dataset_opens_whole_and_verifies(name):
    """One type dies at twice a level that rises as time/4, and the other at the rate 20."""
    data = sr.open_dataset(path := FORMAT_1.with_name("format_1_general") / name)
    assert data["type"].values.tolist() == ["treated", "frail"]
    expected = [math.exp(-1), math.exp(-40)]
    assert data["p_alive"].sel(time=2).values == pytest.approx(expected, rel=1e-6, abs=0)
    assert survres("verify", path).code == 0


def test_a_netcdf_file_with_text_opens_again_while_it_is_open():
    """In a process of its own, since the fault would be a crash in HDF5."""
    program = (
        "import sys, survres\n"
        "first = survres.open_dataset(sys.argv[1]).load()\n"
        "for _ in range(20):\n"
        "    with survres.open_dataset(sys.argv[1]) as again:\n"
        "        print(again.identical(first))"
    )
    path = FORMAT_1.with_name("format_1_general") / "levels.nc"
    done = subprocess.run([sys.executable, "-c", program, path], capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (0, "True\n" * 20)


def test_a_model_fitted_over_doses_solves_as_it_did_and_keeps_its_bootstrap(tmp_path):
    stored = FORMAT_1.with_name("format_1_general") / "doses.yaml"
    model = shutil.copyfile(stored, tmp_path / "doses.yaml")
    found = printed("solve", model, "--set", "level=40")
    assert found["p_surv"] == pytest.approx(0.305379643, abs=BOTH_TOLERANCES)
    found = printed(
        "optimize", model, "--vary", "period=70:72", "--set", "level=40", "--max-points", 4
    )
    assert found["worst"]["intervals"]["p_surv"] == pytest.approx([0.6388, 0.7409], abs=1e-4)


def test_a_calibrated_file_keeps_its_answers_its_refits_and_its_levels(tmp_path):
    path = FORMAT_1.with_name("calibrated") / "plate.yaml"
    question = "--set", "level=100", "--set", "hours_on=48", "--time", 72, "--cells", 1e6
    assert printed("solve", path, *question)["mean_cells"] == pytest.approx(597473, rel=3e-6)
    assert sr.load_model(path).observed.levels == (("drug", 0, 300),)
    found = printed(
        "optimize", path, "--vary", "level=20:30", "--max-points", 4, "-o", tmp_path / "a.png"
    )
    assert found["bootstrap"]["draws"] == 40


@pytest.mark.parametrize("name", ["patients.nc", "patients.zarr.zip"])
def test_format_2_keeps_its_samples_their_missed_doses_and_its_measures(name, tmp_path):
    """Cells divide at the rate `birth`, and die at the level of up to four pulses of length 1."""
    data = sr.open_dataset(path := FORMAT_2 / name)
    assert (data.attrs["survres_format"], data["patient"].values.tolist()) == (2, ["a", "b", "c"])
    assert (data["area"] / data["level"]).sel(time=8).values == pytest.approx([2, 2, 3])
    expected = np.exp(data["birth"] * data["time"] - data["area"])
    assert abs(data["mean_cells"] / expected - 1).max() < 1e-6
    assert np.isinf(data["halved"]).any()
    assert printed("verify", path)["points_recomputed"] == 6
    assert survres("plot", path, "-o", tmp_path / "a.png").code == 0
