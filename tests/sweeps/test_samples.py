"""Sweeps with samples and measures, and all that is done with their datasets."""

import itertools
import json
import math

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.integrate import quad

import survres as sr
from survres.specs import sampling
from survres.specs.spec import load_spec
from survres.sweeps.grid import Grid
from tests.cli.helpers import survres
from tests.specs.sampled import DRAWS, course, patients, survival
from tests.sweeps.processes import LAWS, assert_same_dataset, interrupted_at_task, save


def sweep(spec, path, **options):
    return sr.run_sweep(spec, path, progress=False, **options).load()


def test_each_sample_of_a_birth_death_model_has_its_own_survival_at_every_point(tmp_path):
    data = sweep(patients(32, birth=[1, 2]), tmp_path / "a.zarr")
    assert (data["p_surv"].dims, data["death"].dims) == (("birth", "sample"), ("sample",))
    assert data["sample"].values.tolist() == list(range(32))
    assert abs(data["p_surv"] - survival(data["birth"], data["death"])).max() < 1e-6


def test_the_papers_model_takes_draws_too(tmp_path):
    draw = {"draw": "uniform", "between": [0.5, 4]}
    spec = {"parameters": {"t_on": [1, 2], **LAWS, "cv2_death": 1, "mean_death": draw}}
    data = sweep(spec | {"samples": 8, "outputs": ["p_constant_rates"]}, tmp_path / "a.zarr")
    assert abs(data["p_surv"] - data["p_constant_rates"]).max() < 1e-6
    assert data["p_surv"].std("sample").min() > 0.1


def kendall(pattern, time):
    """The chance that a lineage is alive, from the integral of its net rate of death (Kendall)."""

    def net(t):
        since = np.maximum(t - 3 * np.arange(5), 0)
        return 2 / math.log(2) * np.dot(pattern, 1 - 2.0**-since) - 0.1 * t

    births = quad(lambda t: 0.1 * math.exp(net(t)), 0, time, points=[3, 6, 9, 12], limit=200)[0]
    return 1 / (births + (math.exp(net(time)) if time < 300 else 0))


def test_missed_doses_cure_as_the_sum_over_all_patterns_of_five_doses_says(tmp_path):
    drug = {"kind": "doses", "amount": 2, "every": 3, "half_life": 1, "count": 5, "taken": 0.7}
    spec = course(drug, 400, cells=1000) | {"outputs": ["p_eradicate"]}
    cured = sweep(spec, tmp_path / "a.zarr")["p_eradicate"].values
    exact = {x: (1 - kendall(x, 500)) ** 1000 for x in itertools.product((0, 1), repeat=5)}
    chances = np.array([0.7 ** sum(x) * 0.3 ** (5 - sum(x)) for x in exact])
    mean = chances @ list(exact.values())
    spread = math.sqrt(chances @ (np.array(list(exact.values())) - mean) ** 2)
    assert cured.mean() == pytest.approx(mean, abs=3 * spread / math.sqrt(400))
    for sample in range(0, 400, 10):
        pattern = np.resize(sr.load_model(spec, sample=sample).drugs["drug"].amount, 5) > 0
        assert cured[sample] == pytest.approx(exact[tuple(pattern.astype(int).tolist())], abs=2e-6)
    at_the_mean_survival = (1 - chances @ [kendall(x, 500) for x in exact]) ** 1000
    assert at_the_mean_survival < mean / 100


@pytest.fixture(scope="module")
def grown(tmp_path_factory):
    path = tmp_path_factory.mktemp("grown") / "grown.zarr"
    sweep(patients(256), path)
    return path, sweep(patients(512), path, overwrite=True)


def test_512_samples_grown_from_256_solve_only_the_new_ones(grown, tmp_path):
    assert grown[1].encoding["points_computed"] == 256
    sweep(patients(512), tmp_path / "a.zarr", block_points=7)
    xr.testing.assert_equal(sr.open_dataset(tmp_path / "a.zarr"), grown[1])


@pytest.mark.slow
@pytest.mark.parametrize("workers", [1, 3])
def test_samples_are_the_same_on_any_number_of_workers(grown, workers, tmp_path):
    data = sweep(patients(512), tmp_path / "a.zarr", workers=workers, block_points=50)
    xr.testing.assert_equal(data, grown[1])


def test_a_patient_is_known_by_their_values_and_another_seed_shares_nothing(tmp_path):
    def table(*births):
        return patients({"columns": {"birth": births}}, birth=None, death=[0.5, 1])

    path = tmp_path / "a.zarr"
    sweep(table(2, 3, 4), path)
    data = sweep(table(5, 4, 2), path, overwrite=True)
    assert data.encoding["points_computed"] == 2
    assert abs(data["p_surv"] - survival(data["birth"], data["death"])).max() < 1e-6
    for spec in (
        patients(8),
        patients(8) | {"seed": 1},
        patients(8, birth=2),
        patients(8, birth=3),
    ):
        assert sweep(spec, path, overwrite=True).encoding["points_computed"] == 8


def test_a_changed_measure_or_counting_takes_no_earlier_point(tmp_path):
    model = {"types": {x: [{"event": "death", "rate": y}] for x, y in (("a", 1), ("b", 2))}}
    base = {"model": model | {"mix": {"a": 0.5, "b": 0.5}}, "parameters": {"time": 1, "cells": 2}}
    for text, types, right in (("lowest", "a", -1), ("lowest", "b", -2), ("highest", "b", 0)):
        spec = base | {"measures": {"m": f"{text}(some)"}, "counting": {"some": types}}
        data = sweep(spec, tmp_path / "a.zarr", overwrite=True)
        assert data["m"].item() == pytest.approx(math.exp(right))


def test_a_drawn_shape_of_a_law_stays_within_a_block():
    shapes = {"cv2_death": {"draw": "uniform", "between": [0.01, 0.1]}}
    spec = {"parameters": {"t_on": {"log": [1, 2], "num": 100}, **LAWS, **shapes}, "samples": 100}
    assert Grid.of(load_spec(spec), 200).chunks == (100, 2)


@pytest.fixture(scope="module")
def trial(tmp_path_factory):
    """Every kind of coordinate and variable, and a patient whose mean overflows."""
    folder = tmp_path_factory.mktemp("trial")
    (folder / "patients.csv").write_text('Patient,birth\n=A1,1\n"b,2",2\n007,0.1\nhuge,900\n')
    spec = patients({"file": "patients.csv"}, birth=None, time=[1, 2]) | {"time_unit": "h"}
    spec |= {"measures": {"doubling": "time_to(all, 2)", "top": "highest(every)"}}
    spec |= {"counting": {"every": "cell"}, "outputs": ["p_surv", "p_alive"]}
    sweep(path := save(spec, folder / "spec.yaml"), folder / "a.zarr")
    return path, folder / "a.zarr"


def test_plain_xarray_has_the_samples_coordinates_and_the_measures(trial):
    data = xr.open_zarr(trial[1], chunks=None).isel(sample=slice(3))
    assert data["doubling"].dims == ("time", "sample", "counting")
    assert {"patient", "birth", "death"} <= data["doubling"].coords.keys()
    assert data["patient"].values.tolist() == ["=A1", "b,2", "007"]
    assert (data["doubling"].units, data["birth"].units, data.survres_format) == ("h", "1/h", 2)
    doubling = math.log(2) / (data["birth"] - data["death"])
    expected = doubling.where((doubling > 0) & (doubling < data["time"]), math.inf)
    xr.testing.assert_allclose(*xr.broadcast(data["doubling"], expected))
    assert str(trial[0].parent) not in json.dumps(data.attrs)


@pytest.mark.parametrize("ending", [".nc", ".zarr.zip"])
def test_an_export_is_whole_and_verifies(trial, ending, tmp_path):
    out = tmp_path / f"a{ending}"
    assert survres("export", trial[1], out).code == 0
    xr.testing.assert_equal(sr.open_dataset(out), sr.open_dataset(trial[1]))
    assert survres("verify", out, "--simulate", "--lineages", 200).code == 0


@pytest.mark.parametrize(("ending", "read"), [(".csv", pd.read_csv), (".parquet", pd.read_parquet)])
def test_a_table_has_each_samples_parameters_in_its_rows(trial, ending, read, tmp_path):
    out = tmp_path / f"a{ending}"
    assert survres("export", trial[1], out).code == 0
    table, data = read(out), sr.open_dataset(trial[1]).to_dataframe()
    for name in ("birth", "death", "doubling"):
        assert table[name].values == pytest.approx(data[name].values, rel=1e-14, nan_ok=True)
    assert table["patient"][:3].tolist() == ["'=A1" if ending == ".csv" else "=A1", "b,2", "007"]


def test_a_failed_sample_is_named_and_the_stored_spec_needs_no_file(trial, tmp_path):
    assert "sample = 3" in survres("status", trial[1]).out
    assert "0 points failed" in survres("status", trial[1], "--sel", "sample=1").out
    stored = json.loads(sr.open_dataset(trial[1]).attrs["spec"])
    sweep(stored, tmp_path / "a.zarr")
    assert_same_dataset(tmp_path / "a.zarr", trial[1])
    assert json.loads(survres("sweep", trial[0], "--dry-run", "--json").out)["points"] == 8


def test_an_interrupted_sweep_of_samples_resumes(trial, tmp_path):
    with interrupted_at_task(3):
        sweep(trial[0], path := tmp_path / "a.zarr", block_points=2)
    assert json.loads(survres("status", path, "--json").out)["points_done"] == 4
    assert survres("plot", path, "--partial", "-o", tmp_path / "a.png").code == 0
    resumed = sweep(trial[0], path, block_points=2)
    assert resumed.encoding["points_computed"] == 4
    xr.testing.assert_equal(resumed, sr.open_dataset(trial[1]))


def test_verify_goes_by_the_stored_draws_and_sees_a_wrong_measure(tmp_path, monkeypatch):
    spec = patients(4, time=3, birth=DRAWS["birth"] | {"median": 3})
    sweep(spec | {"measures": {"m": "time_to(all, 2)"}}, path := tmp_path / "a.zarr")
    monkeypatch.setattr(sampling, "_drawn", lambda *_: np.full(4, 0.5))  # as another SciPy might
    assert survres("verify", path).code == 0
    monkeypatch.setattr("survres.evaluation.curves._roots", lambda _, low, high: low)
    assert "changed value: m at sample" in survres("verify", path).out
