"""What the data cannot tell: the warnings, the refusals of a washout, and the bootstrap."""

import json
import re

import numpy as np
import pandas as pd
import pytest
import yaml

import survres as sr
from survres.workflow import Project
from tests.cli.helpers import as_printed, survres
from tests.lab.films import INPUTS, ROOT, fitted, run_fit, saved, simulated

pytestmark = pytest.mark.xdist_group("doubts")

NO_RECOVERY = "do not recover after washout"


def model_of(table, folder, *options):
    fitted(
        table, "--bootstrap", 0, *options, "-o", folder / "model.yaml", "--plot", folder / "a.svg"
    )
    return folder / "model.yaml"


def record(model):
    return yaml.safe_load(model.read_text("utf-8"))["fit"]


@pytest.fixture(scope="module")
def washout(tmp_path_factory):
    options = "--control", "dose=0", "--persistence", "auto"
    return model_of(INPUTS / "washout.csv", tmp_path_factory.mktemp("washout"), *options)


def test_the_fit_says_that_its_cells_do_not_recover_and_what_would_tell(washout):
    (text,) = [text for text in record(washout)["warnings"] if NO_RECOVERY in text]
    assert "wash the drug out during a film" in text


def test_a_schedule_that_strands_cells_is_refused_until_the_printed_command_accepts_it(washout):
    outcome = survres("solve", washout, "--t-on", 48, "--t-off", 48, "--json")
    assert (outcome.code, outcome.out) == (2, "")
    assert "at age 48 has a chance of 0.2% ever to divide" in outcome.err
    found = json.loads(as_printed(outcome).out)
    assert found["p_surv"] == pytest.approx(0.50, abs=0.005)
    assert NO_RECOVERY in found["extrapolations"][0]


@pytest.mark.parametrize("windows", [(1000, 24), (48, 48, "--cycles", 1), (12, 12, "--cycles", 9)])
def test_so_are_long_windows_and_courses(washout, windows):
    t_on, t_off, *more = windows
    outcome = survres("solve", washout, "--t-on", t_on, "--t-off", t_off, *more)
    assert (outcome.code, NO_RECOVERY in outcome.err) == (2, True)


@pytest.mark.parametrize("windows", [(0.5, 100), (48, 0)])
def test_a_schedule_that_strands_no_cell_is_not(washout, windows):
    outcome = survres("solve", washout, "--t-on", windows[0], "--t-off", windows[1])
    assert (outcome.code, outcome.err) == (0, "")


def test_a_time_before_the_washout_is_answered_without_survival_for_ever(washout):
    asked = "solve", washout, "--t-on", 48, "--json", "--time"
    assert json.loads(survres(*asked, 47).out).keys() == {"p_alive", "mean_cells"}
    assert survres(*asked, 60).code == 2


def test_a_sweep_is_refused_before_any_work_and_records_what_it_accepts(washout, tmp_path):
    spec, path = yaml.safe_load(washout.read_text("utf-8")), tmp_path / "out.zarr"
    spec["parameters"] |= {"t_on": [0.5, 48], "t_off": 100}
    with pytest.raises(sr.InputError, match="At t_on = 48: Washout"):
        sr.run_sweep(spec, path)
    assert list(tmp_path.iterdir()) == []
    assert NO_RECOVERY in sr.run_sweep(spec, path, extrapolate=True).attrs["extrapolations"]
    assert survres("verify", path).code == 0
    with pytest.raises(sr.InputError, match="Washout"):  # though its result is there
        sr.run_sweep(spec, path)


def test_the_workflow_refuses_a_sweep_or_hands_its_jobs_the_reasons(washout):
    spec = yaml.safe_load(washout.read_text("utf-8"))
    spec["parameters"] |= {"t_on": [0.5, 48], "t_off": 100}
    with pytest.raises(sr.InputError, match=r"sweeps\.mine: At t_on = 48: Washout"):
        Project({"sweeps": {"mine": spec}})
    for_jobs = Project({"sweeps": {"mine": spec | {"extrapolate": True}}}).document()
    assert NO_RECOVERY in Project(for_jobs).config.sweeps["mine"].attributes()["extrapolations"]


@pytest.mark.slow
def test_the_search_names_bounds_that_stay_within_the_data(washout, tmp_path):
    search = "optimize", washout, "--t-off", 100, 100, "--json", "-o", tmp_path / "map.png"
    refused = survres(*search, "--max-points", 4, "--t-on", 0.5, 48)
    bounds = re.search(r"One with t_on from (\S+) to (\S+) would not", refused.err).groups()
    assert (refused.code, float(bounds[0]), 1 < float(bounds[1]) < 48) == (2, 0.5, True)
    found = json.loads(survres(*search, "--max-points", 4, "--t-on", *bounds).out)
    assert found["extrapolations"] == []


@pytest.mark.slow
def test_a_search_records_what_it_accepts(washout, tmp_path):
    search = "optimize", washout, "--t-off", 100, 100, "--json", "-o", tmp_path / "map.png"
    found = json.loads(as_printed(survres(*search, "--t-on", 47, 48)).out)
    assert NO_RECOVERY in found["extrapolations"][0]


def test_a_model_file_of_0_1_0_is_refused_too(washout, tmp_path):
    spec = yaml.safe_load(washout.read_text("utf-8"))
    spec["fit"] = {group: {"longest": 96.0} for group in ("treated", "control")}
    outcome = survres("solve", saved(yaml.safe_dump(spec), tmp_path, "old.yaml"), "--t-on", 48)
    assert (outcome.code, NO_RECOVERY in outcome.err) == (2, True)


@pytest.mark.slow
def test_a_film_through_the_washout_answers_the_warning(tmp_path):
    on, off = sr.Linear(0, 1), sr.Linear(1, -1)
    events = [sr.Division(sr.Gamma(24, 0.05, 0.9), response=off)]
    events += [sr.Division(sr.Gamma(68, 0.1), response=on)]
    drug = sr.Pulses(40, count=1, start=simulated.LEAD_HOURS + 50)
    cells = simulated.film(sr.Model({"cell": events}, {"drug": drug}), 130, 30, seed=1)
    options = "--drug-start", 50, "--drug-end", 90, "--persistence", "yes"
    model = model_of(saved(cells, tmp_path), tmp_path, *options)
    assert record(model)["watched"]["oldest_at_washout"] > 48
    assert survres("solve", model, "--t-on", 24, "--t-off", 48, "--cycles", 1).code == 0


def test_a_drug_that_kills_before_it_delays_brings_no_such_warning(tmp_path):
    model = model_of(ROOT / "examples" / "simulated_cells.csv", tmp_path, "--control", "dose=0")
    assert not [text for text in record(model)["warnings"] if "washout" in text]
    assert survres("solve", model, "--t-on", 48).err == ""


def test_treated_cells_that_do_nothing_give_a_model_in_which_the_drug_only_halts(tmp_path):
    model = model_of(INPUTS / "arrested.csv", tmp_path, "--control", "dose=0", "--bootstrap", 2)
    parameters = yaml.safe_load(model.read_text("utf-8"))["parameters"]
    assert (parameters["weight_division"], parameters["weight_death"]) == (0, 0)
    assert record(model)["warnings"][0].startswith("Treated: No cell divided or died")
    outcome = survres("solve", model, "--t-on", 200, "--t-off", 0, "--json")
    assert "No cell was watched under the drug beyond age 96" in outcome.err
    assert json.loads(as_printed(outcome).out)["p_surv"] == 1


def test_a_table_without_any_event_is_still_refused():
    outcome = run_fit(INPUTS / "arrested.csv", "--where", "dose=10")
    assert (outcome.code, "All 100 cells are censored" in outcome.err) == (2, True)


@pytest.mark.slow
@pytest.mark.parametrize("known_by", ["lineage", "parent"])
def test_the_bootstrap_of_clones_is_as_wide_as_their_number_allows(tmp_path, known_by):
    """Nine identical relatives tell no more than one, so the spread is three times a naive one."""
    ages = np.random.default_rng(1).gamma(20, 1.2, 40).round(1)
    cells = pd.DataFrame(
        {"cell": 100 + np.arange(360), "age": np.repeat(ages, 9), "fate": "divided"}
    )
    cells[known_by] = np.repeat(np.arange(1, 41), 9)
    spreads = {}
    for ignored in ([], ["--ignore", known_by]):
        block = record(model_of(saved(cells, tmp_path), tmp_path, "--bootstrap", 100, *ignored))
        spreads[block["resampled"]] = np.std(block["draws"]["mean_division"])
    assert spreads["lineages"] == pytest.approx(ages.std() / 40**0.5, rel=0.2)
    assert spreads["cells"] == pytest.approx(ages.std() / 360**0.5, rel=0.2)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("entry", ["--entry", "entry_age"]),
        ("interval", ["--frame", 6]),
        ("pulse", ["--drug-start", 36, "--drug-end", 60]),
    ],
)
@pytest.mark.slow
def test_the_bootstrap_refits_the_same_likelihood(tmp_path, name, options):
    block = record(model_of(INPUTS / f"{name}.csv", tmp_path, *options, "--bootstrap", 40))
    for field, (low, high) in block["treated"]["intervals"].items():
        draws, half = block["draws"][field], (high - low) / 2
        assert np.median(draws) == pytest.approx(block["estimates"][field], abs=half / 2)
        assert 2 * np.std(draws) == pytest.approx(half, rel=0.45)


@pytest.mark.slow
def test_a_search_that_runs_out_of_time_keeps_what_it_has_and_says_so(tmp_path):
    model = tmp_path / "model.yaml"
    fit = INPUTS / "few.csv", "--control", "dose=0", "-o", model
    assert "Bootstrap of cells: 4/4 refits" in run_fit(*fit, "--bootstrap", 4).err
    outcome = survres("optimize", model, "--t-on", 20, 24, "--max-seconds", 0, "--json")
    found = json.loads(outcome.out)
    assert (found["bootstrap"]["draws"], "Search: refining the best" in outcome.err) == (1, True)
    assert sum("raise --max-seconds" in text for text in found["warnings"]) == 2
