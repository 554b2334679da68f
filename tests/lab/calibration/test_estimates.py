"""Estimates and their intervals, and what a calibration says of them."""

import json
import math
import re

import numpy as np
import pytest
import yaml
from scipy import stats

import survres as sr
from survres.lab.calibration import cultures
from tests.cli.helpers import as_printed, survres
from tests.lab.calibration.experiments import (
    EXPERIMENTS,
    RIGHT,
    SEEDED,
    SIMULATED,
    calibrated,
    grid,
    plate,
    reference,
    spec_for,
)
from tests.lab.films import needs_real_films
from tests.sweeps.processes import save

pytestmark = pytest.mark.slow

GROWTH = {"types": {"cell": [{"event": "division", "rate": "growth"}]}}


def growth_spec(table, folder, model=GROWTH, truth=None, **keys):
    spec = spec_for(table, folder / "a.csv", truth or {"growth": 0.04}, model, set={}, **keys)
    del spec["parameters"]["level"]
    return spec


def wells_that_grow(count, spread=0.0, seed=1, times=range(4, 49, 4)):
    table, random = grid(well=range(count), time=times), np.random.default_rng(seed)
    rates = 0.04 + spread * random.normal(size=count)[table["well"]]
    return table.assign(count=np.exp(rates * table["time"] + random.normal(0, 0.03, len(table))))


def test_a_growth_rate_has_the_estimate_and_the_profile_interval_of_a_regression(tmp_path):
    table = wells_that_grow(3)
    result, times, logs = (
        calibrated(growth_spec(table, tmp_path)),
        table["time"],
        np.log(table["count"]),
    )
    rate = times @ logs / (times @ times)
    squares, size = np.sum((logs - rate * times) ** 2), len(table)
    half = math.sqrt(squares * math.expm1(stats.chi2.ppf(0.95, 1) / size) / (times @ times))
    assert result.estimates["growth"] == pytest.approx(rate, abs=half / 50)
    assert result.intervals["growth"] == pytest.approx((rate - half, rate + half), abs=half / 50)
    expected = stats.lognorm(math.sqrt(squares / size), scale=np.exp(rate * times)).logpdf(
        table["count"]
    )
    assert result.log_likelihood == pytest.approx(expected.sum(), abs=1e-3)
    assert result.aic == pytest.approx(4 - 2 * result.log_likelihood)


def test_wells_that_differ_give_students_interval_of_their_rates_and_refits_as_wide(tmp_path):
    table = wells_that_grow(12, spread=0.004)
    result = calibrated(growth_spec(table, tmp_path), bootstrap=120)
    rates = [
        x["time"] @ np.log(x["count"]) / (x["time"] @ x["time"]) for _, x in table.groupby("well")
    ]
    low, high = stats.ttest_1samp(rates, 0).confidence_interval()
    assert np.diff(result.robust_intervals["growth"]) == pytest.approx(high - low, rel=0.12)
    assert np.diff(result.intervals["growth"]) < (high - low) / 2
    assert 4 * np.std(result.draws["growth"]) == pytest.approx(high - low, rel=0.25)


def test_too_few_replicates_widen_the_interval_and_give_no_refits(tmp_path):
    result = calibrated(growth_spec(wells_that_grow(2), tmp_path), bootstrap=10)
    assert np.diff(result.robust_intervals["growth"]) > 3 * np.diff(result.intervals["growth"])
    assert (result.draws, "Too few replicates inform growth" in " ".join(result.warnings)) == (
        {},
        True,
    )


def test_parameters_of_which_only_the_product_matters_are_called_so(tmp_path):
    model = {"types": {"cell": [{"event": "division", "rate": "a * b"}]}}
    spec = growth_spec(wells_that_grow(6), tmp_path, model)
    spec["parameters"] = {"a": {"estimate": [0.1, 10]}, "b": {"estimate": [1e-4, 10]}}
    result = calibrated(spec, bootstrap=16)
    assert result.intervals["a"] == result.robust_intervals["a"] == (None, None)
    assert result.intervals["b"] == pytest.approx((0.004, 0.4), rel=0.03)
    assert "only a combination of a and b" in str(result)
    assert "not fixed by the data" in str(result)
    assert np.ptp(np.log10(result.draws["a"])) > 1
    assert np.multiply(*result.draws.values()) == pytest.approx(0.04, rel=0.02)


@pytest.mark.parametrize("bounds", [[0.001, 0.039], [-0.5, 0.039]])
def test_an_estimate_at_a_bound_has_no_limit_there(bounds, tmp_path):
    model = {"types": {"cell": [{"event": "division", "rate": "max(growth, 0.001)"}]}}
    spec = growth_spec(wells_that_grow(6), tmp_path, model)
    spec["parameters"]["growth"] = {"estimate": bounds, "start": 0.01}
    result = calibrated(spec)
    assert result.estimates["growth"] == pytest.approx(0.039, rel=1e-4)
    assert (0.038 < result.intervals["growth"][0] < 0.039, result.intervals["growth"][1]) == (
        True,
        None,
    )
    assert "growth is at its upper bound" in " ".join(result.warnings)


def test_starts_at_which_the_solver_refuses_do_not_end_the_fit(tmp_path):
    """Above a rate of 15, the mean is beyond 1e300. Below 0, there is no model."""
    spec = growth_spec(wells_that_grow(3), tmp_path)
    expected = calibrated(spec).log_likelihood
    for bounds, start in ([0.01, 100], 50), ([-3, 0.1], -2):
        spec["parameters"]["growth"] = {"estimate": bounds, "start": start}
        assert calibrated(spec, starts=3).log_likelihood == pytest.approx(expected, abs=0.01)
    spec["parameters"]["growth"] = {"estimate": [20, 30]}
    with pytest.raises(sr.ConvergenceError, match=r"any start.*1e300"):
        calibrated(spec)


def test_more_rows_at_the_same_conditions_take_no_more_solves(tmp_path, monkeypatch):
    solves, evaluate = [], cultures.evaluate

    def counting(problem, points, **options):
        solves[-1] += len(points["time"])
        return evaluate(problem, points, **options)

    monkeypatch.setattr(cultures, "evaluate", counting)
    for wells in (6, 60):
        solves.append(0)
        calibrated(growth_spec(wells_that_grow(wells), tmp_path))
    assert solves[1] < 1.5 * solves[0]


@pytest.mark.parametrize("wells", [1, 4])
def test_counts_that_level_off_write_no_model_and_name_the_rows_to_leave_out(wells, tmp_path):
    table = wells_that_grow(wells, times=range(0, 169, 8))
    table["count"] = np.minimum(table["count"], 30 * table["count"] / np.exp(0.04 * table["time"]))
    spec, output = growth_spec(table, tmp_path), tmp_path / "fitted.yaml"
    outcome = survres("calibrate", save(spec, tmp_path / "spec.yaml"), "-o", output, "--starts", 1)
    assert (outcome.code, output.exists(), "level off" in outcome.err) == (2, False, True)
    assert (tmp_path / "fitted-fit.png").exists()
    with pytest.raises(sr.InputError, match="grossly"):
        sr.solve(calibrated(spec).model())
    spec["data"][0]["where"] = [re.search(r'add "(time<=\d+)"', outcome.err)[1]]
    result = calibrated(spec)
    assert (result.misfits, result.estimates["growth"]) == ((), pytest.approx(0.04, rel=0.02))
    if wells == 1:
        as_printed(outcome)
        assert yaml.safe_load(output.read_text("utf-8"))["extrapolate"] is True


def test_a_condition_that_the_model_misses_grossly_is_named(tmp_path):
    table = plate(np.random.default_rng(1), seeding=0.02, drift=0)
    table["count"] *= np.exp(-0.06 * table["time"] * (table["dose"] == 1))
    spec = spec_for(table, tmp_path / "a.csv", SEEDED, cells="seeded")
    spec["parameters"] |= {"growth": 0.04, "ec50": 2, "seeded": 500}
    (misfit,) = calibrated(spec).misfits
    assert '"dose!=1"' in misfit


def test_a_table_that_is_held_out_is_scored_and_changes_no_estimate(tmp_path):
    spec = growth_spec(wells_that_grow(3), tmp_path)
    alone, other = calibrated(spec), grid(time=[10, 20]).assign(count=[2.0, 4.0])
    other.to_csv(tmp_path / "b.csv", index=False)
    spec["data"].append({"kind": "counts", "file": str(tmp_path / "b.csv"), "hold_out": True})
    result = calibrated(spec)
    assert (result.estimates, result.log_likelihood) == (alone.estimates, alone.log_likelihood)
    gaps = np.log(other["count"]) - result.estimates["growth"] * other["time"]
    score = result.spec["fit"]["tables"][1]
    assert math.log(score["typical_error"]) == pytest.approx(math.sqrt(np.mean(gaps**2)), rel=1e-3)
    assert score["sd"] == pytest.approx(math.sqrt(np.mean(gaps**2)), rel=0.02)
    curve = next(x for x in result.figures()[1].findobj() if x.get_gid() == "fitted")
    assert curve.get_ydata() == pytest.approx(
        np.exp(result.estimates["growth"] * curve.get_xdata()), 1e-5
    )


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    """A fitted file whose data are gone."""
    folder = tmp_path_factory.mktemp("fitted")
    spec = spec_for(
        plate(np.random.default_rng(1)).query("dose < 5"), folder / "a.csv", SEEDED, cells="seeded"
    )
    options = "-o", folder / "fitted.yaml", "--starts", 1, "--bootstrap", 4, "--cores", 1, "--json"
    outcome = survres("calibrate", save(spec, folder / "spec.yaml"), *options)
    (folder / "a.csv").unlink()
    return folder / "fitted.yaml", json.loads(outcome.out)


@pytest.mark.xdist_group("calibrated")
def test_the_fitted_file_is_a_spec_that_every_command_takes(fitted, tmp_path):
    path, printed = fitted
    document = yaml.safe_load(text := path.read_text("utf-8"))
    assert document["parameters"] == printed["parameters"] == printed["estimates"] | {"level": 0}
    assert document["fit"]["conditions"] == {"level": [0, 3], "time": [0, 48]}
    assert str(path.parent) not in text
    assert sorted(x.name for x in path.parent.iterdir()) == [
        "fitted-fit.png",
        "fitted.yaml",
        "spec.yaml",
    ]
    growth, _, ec50, _ = printed["estimates"].values()
    solved = survres("solve", path, "--set", "level=1", "--set", "kill=0.02", "--json")
    assert json.loads(solved.out)["p_surv"] == pytest.approx(
        1 - 0.02 / (1 + ec50) / growth, abs=1e-5
    )
    assert survres("show", path).code == 0
    assert survres("sweep", path, "--set", "level=[0, 1]", "-o", tmp_path / "a.zarr").code == 0
    assert sr.load_model(path, level=2).drugs["drug"].level == 2


@pytest.mark.xdist_group("calibrated")
def test_a_fitted_model_refuses_a_level_far_beyond_its_data_and_an_axis_that_does_nothing(fitted):
    path, _ = fitted
    assert survres("solve", path, "--set", "level=5").code == 0
    assert "highest in the data was 3" in survres("solve", path, "--set", "level=300").err
    assert "changes no result" in survres("solve", path, "--set", "seeded=3").err
    with pytest.raises(sr.InputError, match="seeded described the data"):
        sr.run_sweep(
            yaml.safe_load(path.read_text("utf-8"))
            | {"parameters": fitted[1]["parameters"] | {"seeded": [1, 2]}},
            path.with_name("a.zarr"),
        )


@pytest.mark.xdist_group("calibrated")
def test_the_refits_reach_a_search(fitted, tmp_path):
    options = "--vary", "level=0.2:0.6", "--max-points", 4, "--json", "-o", tmp_path / "map.png"
    path, printed = fitted
    draws = yaml.safe_load(path.read_text("utf-8"))["fit"]["draws"]
    growth, kill, ec50 = (np.array(draws[x]) for x in ("growth", "kill", "ec50"))
    expected = np.quantile(1 - kill * 0.6 / (0.6 + ec50) / growth, [0.025, 0.975])
    assert printed["replicates"] == 9
    found = json.loads(survres("optimize", path, *options).out)
    assert found["best"]["intervals"]["p_surv"] == pytest.approx(expected, abs=1e-4)
    assert (found["bootstrap"]["level"], found["bootstrap"]["best_level"]) == (0.95, [0.6, 0.6])


@pytest.mark.parametrize(
    "name", [*SIMULATED, pytest.param("au565_gemcitabine", marks=needs_real_films)]
)
def test_a_spec_reaches_its_independent_fit(name):
    result, right = calibrated(reference(name), starts=2), RIGHT[name]
    assert result.log_likelihood == pytest.approx(right["log_likelihood"], abs=0.01)
    for parameter, interval in right["intervals"].items():
        found, expected = np.array([result.intervals[parameter], interval], float)
        assert found == pytest.approx(expected, rel=2e-3, nan_ok=True)
    assert not result.misfits
    assert name != "washout" or "only a combination of slowest and kill" in " ".join(
        result.warnings
    )


@pytest.mark.parametrize("name", EXPERIMENTS)
def test_each_kind_of_table_gives_back_its_truth_and_a_picture(name, tmp_path):
    truth, spec_of = EXPERIMENTS[name]
    result = calibrated(
        spec_of(np.random.default_rng(1000), tmp_path / "a.csv"), tmp_path / "b.yaml"
    )
    for parameter, (low, high) in result.robust_intervals.items():
        # Within twice the interval, which chance passes once in ten thousand times.
        best = result.estimates[parameter]
        assert (low or 0) ** 2 / best < truth[parameter] < (high or math.inf) ** 2 / best
    assert not [text for text in result.warnings if text.startswith("The fit")]
    assert (tmp_path / "b-fit.png").exists()
