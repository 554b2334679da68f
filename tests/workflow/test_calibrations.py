"""A calibration in the workflow, and a sweep that takes its result."""

import json

import numpy as np
import pytest
import yaml

import survres as sr
from survres.specs.config import load_config
from survres.workflow import Project
from tests.cli.helpers import survres
from tests.lab.calibration.experiments import SEEDED, net_rate, plate, spec_for
from tests.specs.sampled import patients
from tests.sweeps.processes import save
from tests.workflow.running import configure, project, snakemake, solved

SWEEP = {
    "calibration": "plate",
    "parameters": {"level": [0, 2, 5], "time": 24},
    "outputs": ["mean_cells"],
}


def calibration(folder, seed=1):
    spec = spec_for(
        plate(np.random.default_rng(seed)), folder / "counts.csv", SEEDED, cells="seeded"
    )
    spec["data"][0]["file"] = "counts.csv"
    return spec | {"starts": 2}


def follows_its_calibration(folder):
    fitted = yaml.safe_load((folder / "results/calibrations/plate/fitted.yaml").read_text("utf-8"))
    found = sr.open_dataset(folder / "results/data/curve.zarr")["mean_cells"]
    numbers = {name: fitted["parameters"][name] for name in ("growth", "kill", "ec50")}
    assert found.values == pytest.approx(
        np.exp(24 * net_rate(found["level"].values, **numbers)), 1e-5
    )
    return fitted["parameters"]


@pytest.mark.slow
def test_changed_data_redo_the_calibration_and_its_sweep_and_nothing_else_does(tmp_path):
    folder = project(tmp_path)
    save(calibration(folder), folder / "plate.yaml")
    configure(folder, {"calibrations": {"plate": "../plate.yaml"}, "sweeps": {"curve": SWEEP}})
    assert solved(snakemake(folder, "all", "share")) == {"curve": 3}
    first, report = follows_its_calibration(folder), folder / "results/calibrations/plate/report.md"
    assert "Was the optimum found?" in report.read_text("utf-8")
    assert "counts.csv" not in (folder / "results/share/config.yaml").read_text("utf-8")
    (folder / "counts.csv").touch()
    assert "Nothing to be done" in snakemake(folder, "all", "share")

    calibration(folder, seed=2)
    report.write_text("my notes")
    assert solved(snakemake(folder)) == {"curve": 3}
    assert follows_its_calibration(folder) != first
    assert (folder / "results/set-aside/calibrations/plate/report.md").read_text() == "my notes"

    calibration(folder, seed=1)
    output = snakemake(folder)
    assert (solved(output), "Starts:" in output, follows_its_calibration(folder)) == (
        {},
        False,
        first,
    )
    items = json.loads(survres("clean", "-d", folder, "--json").out)["items"]
    assert sorted((x["path"].rpartition(".")[2], x["used"]) for x in items) == [
        ("calibration", False),
        ("calibration", True),
        ("zarr", False),
        ("zarr", True),
    ]


def test_a_sweep_that_waits_for_its_calibration_is_checked_and_never_solved(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    config = {"calibrations": {"plate": calibration(tmp_path)}, "sweeps": {"curve": SWEEP}}
    document = Project(config).document()
    assert document["sweeps"]["curve"] == SWEEP
    assert (
        load_config(document).calibrations["plate"].key()
        == load_config(config).calibrations["plate"].key()
    )
    with pytest.raises(sr.InputError, match="calibration plate"):
        load_config(document).ready("curve")
    for change, words in [
        ({"calibration": "plat"}, "Did you mean plate"),
        ({"parameters": {"levl": 1}}, "levl"),
    ]:
        with pytest.raises(sr.InputError, match=words):
            Project(config, {"sweeps": {"curve": change}})


def test_a_sweep_may_give_the_calibrated_cells_another_drug(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    drugs = {"drug": {"kind": "pulses", "level": "level", "t_on": "hours"}}
    sweep = {"calibration": "plate", "model": {"drugs": drugs}, "parameters": {"hours": [6, 12]}}
    spec = load_config(
        {"calibrations": {"plate": calibration(tmp_path)}, "sweeps": {"a": sweep}}
    ).sweeps["a"]
    assert (spec.model["drugs"], list(spec.model["types"]), spec.shape) == (drugs, ["cell"], (2,))


def test_a_sweep_of_a_calibrations_refits_needs_its_bootstrap(tmp_path):
    save(calibration(tmp_path), path := tmp_path / "plate.yaml")
    config = {"calibrations": {"plate": str(path)}, "sweeps": {"curve": SWEEP | {"samples": "fit"}}}
    with pytest.raises(sr.InputError, match="bootstrap: 200"):
        Project(config)
    planned = Project(config, {"calibrations": {"plate": {"bootstrap": 7}}})
    assert planned.config.sweeps["curve"].sizes == {"level": 3, "sample": 7}


@pytest.mark.slow
def test_refits_patients_and_a_sensitivity_analysis_are_swept_kept_grown_and_shared(tmp_path):
    folder, rows = project(tmp_path), "patient,birth\na,2\nb,3\n"
    save(calibration(folder) | {"bootstrap": 4}, folder / "plate.yaml")
    (table := folder / "config" / "patients.csv").write_text(rows)
    sweeps = {
        "curve": SWEEP | {"samples": "fit", "measures": {"top": "highest(all)"}},
        "cohort": patients({"file": "patients.csv"}, birth=None),
        "ranks": patients({"sensitivity": 8}),
    }
    config = {"calibrations": {"plate": "../plate.yaml"}, "figures": {"cohort": {"above": 0}}}
    configure(folder, config | {"sweeps": sweeps})
    assert solved(snakemake(folder, "all", "share")) == {"curve": 12, "cohort": 2, "ranks": 32}
    data = sr.open_dataset(folder / "results/share/curve.nc")
    rates = net_rate(data["level"], **{name: data[name] for name in ("growth", "kill", "ec50")})
    assert abs(data["top"] / np.exp(24 * rates.clip(0)) - 1).max() < 1e-5 < data["growth"].std()
    shared = load_config(folder / "results/share/config.yaml").sweeps
    assert json.dumps(shared["curve"].resolved()) == data.attrs["spec"]
    table.write_text(rows + "c,4\n")
    assert solved(snakemake(folder)) == {"cohort": 1}
    table.write_text(rows)
    assert solved(snakemake(folder)) == {}
    assert sr.open_dataset(folder / "results/data/cohort.zarr").sizes == {"sample": 2}
