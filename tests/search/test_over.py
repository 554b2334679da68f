"""One regimen for many samples, against closed forms."""

import json

import numpy as np
import pytest
import yaml
from scipy import stats
from scipy.optimize import brentq

import survres as sr
from survres.search.samples import Samples
from tests.cli.helpers import survres
from tests.search.searching import (
    CURE,
    failing_where,
    killed_at,
    least_death,
    one_pulse,
    optimize,
    refused,
    relapse,
    tumour_and_marrow,
)

LEAST = "--vary=level=0:50", "--minimise=level", CURE, "--max-points=8"
EC50S = [1.3, 0.7, 2.0, 1.0, 0.9, 1.1, 1.6, 0.8, 1.2, 1.4]


def listed(folder):
    (folder / "patients.csv").write_text("ec50\n" + "\n".join(map(str, EC50S)))
    return one_pulse() | {"samples": {"file": "patients.csv"}}


def calibrated():
    fit = {"tables": [], "levels": {}, "estimates": {"ec50": 1.15}, "draws": {"ec50": EC50S}}
    return one_pulse(ec50=1.15) | {"fit": fit}


@pytest.mark.slow
def test_the_dose_for_nine_patients_in_ten_is_that_of_their_quantile(tmp_path):
    spec = one_pulse(ec50={"draw": "lognormal", "median": 1, "cv": 0.4}) | {"samples": 128}
    found = optimize(tmp_path, spec, *LEAST, "--over=0.9", "-o", tmp_path / "best.yaml")
    law = stats.lognorm(np.sqrt(np.log1p(0.4**2)))
    level, unseen = found["best"]["level"], found["unseen"]
    assert level == pytest.approx(least_death() * law.ppf(0.9), rel=0.02)
    swept = sr.run_sweep(tmp_path / "best.yaml", tmp_path / "a.zarr", progress=False)
    assert int((swept["p_relapse"] <= 0.05).sum()) == np.ceil(0.9 * 128)
    assert unseen["shares_met"]["p_relapse <= 0.05"] == pytest.approx(
        law.cdf(level / least_death()), abs=1 / 128
    )
    assert (unseen["method"], unseen["values"]["p_relapse"] != found["best"]["p_relapse"]) == (
        "fresh draws",
        True,
    )


@pytest.mark.slow
@pytest.mark.parametrize("of_a_fit", [False, True])
def test_a_tables_or_a_fits_share_is_met_exactly_and_is_cross_validated(of_a_fit, tmp_path):
    spec = calibrated() if of_a_fit else listed(tmp_path)
    found = optimize(tmp_path, spec, *LEAST, "--over=0.9", "-o", tmp_path / "best.yaml")
    assert found["best"]["level"] == pytest.approx(1.6 * least_death(), rel=2e-6)
    assert found["seen"]["shares_met"] == {"p_relapse <= 0.05": 0.9}
    # Nine in ten of the other eight are all of them, so only the hardest patient is missed.
    assert (found["unseen"]["method"], *found["unseen"]["shares_met"].values()) == (
        "cross-validation",
        0.9,
    )
    assert found["unseen"]["values"]["p_relapse"] < 0.01
    written = yaml.safe_load((tmp_path / "best.yaml").read_text("utf-8"))
    assert written["samples"] == ("fit" if of_a_fit else {"columns": {"ec50": EC50S}})
    solved = json.loads(survres("solve", tmp_path / "best.yaml", "--sample=6", "--json").out)
    assert solved["p_relapse"] == found["best"]["p_relapse"]


@pytest.mark.slow
def test_a_limit_on_the_mean_patient_is_on_the_mean_of_their_chances(tmp_path):
    best = optimize(tmp_path, listed(tmp_path), *LEAST, "--over=mean")["best"]
    wanted = brentq(lambda x: relapse(x / np.array(EC50S)).mean() - 0.05, 3, 50)
    assert best["level"] == pytest.approx(wanted, rel=2e-6)


@pytest.mark.slow
def test_without_over_a_fit_says_how_few_of_its_draws_keep_the_limit(tmp_path):
    found = optimize(tmp_path, calibrated(), *LEAST)
    assert found["best"]["level"] == pytest.approx(1.15 * least_death(), rel=2e-6)
    assert found["bootstrap"]["shares_met"] == {"p_relapse <= 0.05": 0.5}
    chances = relapse(found["best"]["level"] / np.array(EC50S))
    assert found["best"]["intervals"]["p_relapse"] == pytest.approx(
        np.quantile(chances, [0.025, 0.975]), rel=1e-4
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("aim", "over", "wanted"),
    [
        ("--minimise=p_surv", "mean", 0.3),
        ("--minimise=p_surv", 1, 0.4),
        ("--maximise=1 - p_surv", 1, 0.4),
    ],
)
def test_the_mean_and_the_worst_case_have_their_own_best(aim, over, wanted, tmp_path):
    """Survival is a parabola around each patient's own best value."""
    spec = killed_at("0.9 - (a - own)^2") | {"samples": {"columns": {"own": [0.1, 0.2, 0.2, 0.7]}}}
    found = optimize(tmp_path, spec, "--vary=a=0:1", aim, f"--over={over}", "--max-points=12")
    assert found["best"]["a"] == pytest.approx(wanted, abs=1e-3)


@pytest.mark.slow
def test_free_doses_spare_the_marrow_of_the_share_of_patients(tmp_path):
    spec = tumour_and_marrow(
        {"kind": "table", "times": [0, 2, 4], "levels": [1, 1, 1]}, time=[2, 4]
    )
    spec["model"]["types"]["progenitor"][1]["rate"] = "toxicity"
    spec["samples"] = {"columns": {"toxicity": [0.1, 0.3, 0.2, 0.15, 0.12]}}
    options = (
        "--minimise=mean_cells(tumour)",
        "--constraint=mean_cells(marrow) >= 0.3",
        "--over=0.8",
    )
    best = optimize(tmp_path, spec, "--vary-each=drug=0:10", *options, "--max-points=4")["best"]
    area = (0.4 - np.log(0.3)) / 0.2
    assert best["mean_cells(tumour)"] == pytest.approx(np.exp(0.4 - 0.3 * area), rel=1e-5)


@pytest.mark.slow
def test_a_draw_that_no_aim_uses_leaves_the_samples_those_of_the_sweep(tmp_path):
    draws = {x: {"draw": "uniform", "between": [1, 2]} for x in ("aim", "ec50")}
    spec = one_pulse(**draws, time=5) | {"samples": 8, "measures": {"m": "time_above(drug, aim)"}}
    best = optimize(tmp_path, spec, *LEAST, "--over=1")["best"]
    hardest = max(
        sr.load_model(spec, sample=k, level=1).types["cell"][1].law.mean for k in range(8)
    )
    assert best["level"] == pytest.approx(hardest * least_death(), rel=2e-6)


@pytest.mark.slow
def test_the_best_for_a_share_lies_where_two_samples_limits_cross(tmp_path):
    """The third sample is the one that the share gives up."""
    columns = {"u": [1, 0.2, 0.01], "v": [0.2, 1, 0.01]}
    spec = killed_at("0.5 / (1 + u * a + v * b)") | {"samples": {"columns": columns}}
    options = "--vary=a=0:5", "--vary=b=0:5", "--minimise=a + b", "--constraint=p_surv >= 0.75"
    best = optimize(tmp_path, spec, *options, "--over=0.6", "--max-points=16")["best"]
    assert (best["a"], best["b"]) == pytest.approx((1 / 1.2, 1 / 1.2), rel=1e-5)


@pytest.mark.slow
def test_a_column_that_is_searched_leaves_the_results_samples(tmp_path):
    spec = one_pulse() | {"samples": {"columns": {"ec50": [1, 2], "level": [3, 3]}}}
    best = optimize(tmp_path, spec, *LEAST, "--over=mean", "-o", tmp_path / "best.yaml")["best"]
    assert sr.load_model(tmp_path / "best.yaml", sample=1).drugs["drug"].level == best["level"] > 3


def test_a_share_takes_each_sample_at_its_worst_time():
    values = np.array([[[1, 9], [9, 1], [2, 3], [4, 1]]], float)
    samples, limit = Samples({"x": np.arange(4)}, 0.5), np.full((1, 4, 2), 5.0)
    assert samples.deciding(values, limit)[0].item() == 4
    assert samples.deciding(limit, values)[1].item() == 1


@pytest.mark.slow
def test_one_sample_that_fails_leaves_its_regimen_without_a_value(tmp_path, monkeypatch):
    failing_where(monkeypatch, lambda x: (x["ec50"] == 0.7) & (x["level"] < 20))
    assert "Too hard." in refused(tmp_path, listed(tmp_path), *LEAST, "--over=0.5", code=1)


def test_a_spec_with_samples_asks_for_whom_to_search(tmp_path):
    assert "--over 0.9" in refused(tmp_path, listed(tmp_path), *LEAST)
    best = optimize(tmp_path, listed(tmp_path), *LEAST, "--set=sample=2")["best"]
    assert best["level"] == pytest.approx(2 * least_death(), rel=2e-6)
