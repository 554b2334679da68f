import json
from pathlib import Path

import pytest
import xarray as xr
import zarr

import survres as sr
from survres.datasets.digest import DIGEST, digest
from survres.datasets.store import read_attributes, write_attributes
from tests.cli.helpers import survres
from tests.sweeps.processes import LAWS


def change(path, name, amount):
    array = zarr.open_array(path / name, mode="r+", zarr_format=2)
    array[(-1,) * array.ndim] += amount


def problems(path, *options):
    outcome = survres("verify", path, "--json", *options)
    found = json.loads(outcome.out)["problems"]
    assert outcome.code == bool(found)
    return [f"{problem['kind']}: {problem['detail']}" for problem in found]


def test_a_sound_dataset_passes_recomputation_and_simulation(original):
    result = json.loads(survres("verify", original, "--simulate", "--sample", 4, "--json").out)
    assert (result["ok"], result["points_recomputed"], result["points_simulated"]) == (True, 4, 4)


@pytest.mark.parametrize("name", ["p_surv", "error", "t_on"])
def test_the_smallest_change_anywhere_is_found_without_a_sample(copy, name):
    change(copy, name, 1e-13)
    assert problems(copy, "--sample", 0) == [f"changed value: {name} does not match its digest"]


def test_a_missing_chunk_is_named_and_never_read_as_data(copy, tmp_path):
    (chunk := next((copy / "p_surv").glob("0.*"))).unlink()
    assert problems(copy) == [f"missing chunk: p_surv/{chunk.name}"]
    with pytest.raises(sr.InputError, match="missing chunk"):
        sr.open_dataset(copy)
    assert survres("export", copy, tmp_path / "out.csv").code == 2


def test_a_wrong_value_under_a_matching_digest_fails_both_methods(copy, tmp_path):
    change(copy, "p_surv", -0.2)
    fresh = digest(xr.open_zarr(copy, chunks=None))
    write_attributes(copy, read_attributes(copy) | {DIGEST: fresh}, tmp_path)
    changed, unlike = problems(copy, "--sample", 99, "--simulate", "--lineages", 1000)
    assert changed.startswith("changed value: p_surv at t_on = 4.0, dose = 2.0")
    assert unlike.startswith("unlike the simulator")


def test_it_names_the_outputs_and_measures_and_what_the_simulator_left_out():
    path = Path(__file__).parent / "format_2" / "patients.nc"
    options = "verify", path, "--sample", 2, "--simulate", "--lineages", 100
    found = json.loads(survres(*options, "--json").out)
    assert list(found["differences"]) == ["mean_cells", "area", "halved", "p_surv"]
    assert "The simulator did not check mean_cells, area, halved." in survres(*options).out
    assert survres("verify", path, "--sample", 0).out.endswith("No point was recomputed.\n")


def test_it_does_not_speak_of_a_p_surv_that_was_never_computed(tmp_path):
    model = {"types": {"cell": [{"event": "death", "rate": 1}]}}
    spec = {"model": model, "parameters": {"time": 1}, "outputs": []}
    spec["measures"] = {"twice": "2 * mean_cells"}
    sr.run_sweep(spec, tmp_path / "a.zarr", progress=False)
    lines = survres("verify", tmp_path / "a.zarr", "--simulate").out.splitlines()
    assert (lines[-2], lines[-1][:21]) == ("  twice is the same.", "Nothing was simulated")


def test_it_gives_the_size_of_a_difference_that_is_within_the_tolerance(tmp_path):
    spec = {"parameters": {**LAWS, "time": 1}, "outputs": ["mean_cells"], "tol": 1e-2}
    cells = sr.run_sweep(spec, path := tmp_path / "a.zarr", progress=False)["mean_cells"].item()
    change(path, "mean_cells", 0.003 * cells)
    with xr.open_zarr(path, chunks=None) as dataset:
        write_attributes(path, read_attributes(path) | {DIGEST: digest(dataset)}, tmp_path)
    assert "mean_cells differs by at most 0.003 of its value." in survres("verify", path).out
