"""Objectives and constraints on results, against closed forms."""

import json

import numpy as np
import pytest
import yaml
from scipy.optimize import minimize_scalar

import survres as sr
from tests.cli.helpers import survres
from tests.search.searching import (
    CURE,
    PULSE,
    failing_where,
    killed_at,
    least_death,
    one_pulse,
    optimize,
    refused,
    relapse,
    run,
    tumour_and_marrow,
)

pytestmark = pytest.mark.slow
SPARING = "--vary=level=0:10", "--minimise=mean_cells(tumour)", "--max-points=12"


@pytest.mark.parametrize("limit", ["p_relapse <= 0.05", "p_eradicate >= 0.95", "p_relapse == 0.05"])
def test_the_least_dose_that_cures_is_kendalls(limit, tmp_path):
    options = "--vary=level=0:50", "--minimise=level", f"--constraint={limit}", "--max-points=12"
    found = optimize(tmp_path, one_pulse(), *options)
    assert found["best"]["level"] == pytest.approx(least_death(), rel=2e-6)
    assert found["binding"] == [limit] * ("==" not in limit)


def test_the_least_exposure_that_cures_lies_where_the_curved_limit_has_it(tmp_path):
    options = "--vary=level=1:30", "--vary=length=0.1:10", "--minimise=level^2 * length^1.5", CURE
    best = optimize(tmp_path, one_pulse(), *options, "--max-points=100")["best"]
    wanted = minimize_scalar(lambda x: least_death(length=x) ** 2 * x**1.5, bounds=(0.6, 10))
    assert best["level^2 * length^1.5"] == pytest.approx(wanted.fun, rel=1e-5)
    assert relapse(best["level"], best["length"]) <= 0.05 + 1e-6


def test_a_limit_on_the_marrow_holds_at_each_time_and_the_objective_is_that_at_the_last(tmp_path):
    """The marrow is lowest at the pulse's end, which is the second of the times."""
    spec = tumour_and_marrow(PULSE, time=[2, 4, 20])
    best = optimize(tmp_path, spec, *SPARING, "--constraint=mean_cells(marrow) >= 0.3")["best"]
    level = (0.4 - np.log(0.3)) / 0.4
    assert (best["level"], best["mean_cells(marrow)"]) == pytest.approx((level, 0.3), rel=2e-6)
    assert best["mean_cells(tumour)"] == pytest.approx(np.exp(2 - 1.2 * level), rel=1e-5)


def test_a_measure_serves_by_its_name_or_written_out_and_can_be_maximised(tmp_path):
    spec = tumour_and_marrow(PULSE, time=200, fold=1.2)
    spec |= {
        "measures": {"progression": "time_to(tumour, fold)", "unused": "time_to(all, 0 * fold)"}
    }
    options = "--vary=level=0.5:10", "--maximise=progression", "--constraint=auc(drug) <= 12"
    found = optimize(tmp_path, spec, *options, "--max-points=8")
    wanted = 3, (np.log(1.2) + 0.3 * 12) / 0.1
    assert (found["best"]["level"], found["best"]["progression"]) == pytest.approx(wanted, rel=1e-5)
    assert found["maximised"]


def test_of_times_that_never_come_the_one_with_the_least_burden_is_best(tmp_path):
    options = "--vary=level=0.5:10", "--maximise=time_to(tumour, 1.2)", "--max-points=12"
    best = optimize(tmp_path, tumour_and_marrow(PULSE, time=20), *options)["best"]
    assert (best["level"], best["time_to(tumour, 1.2)"]) == (10, None)


def test_a_chosen_counting_serves_a_bare_output_beside_the_named_ones(tmp_path):
    options = "--vary=level=0:10", "--counting=tumour", "--constraint=lowest(marrow) >= 0.3"
    best = optimize(tmp_path, tumour_and_marrow(PULSE, time=20), *options, "--max-points=12")[
        "best"
    ]
    assert best["mean_cells"] == pytest.approx(np.exp(2 - 3 * (0.4 - np.log(0.3))), rel=1e-5)


def test_a_window_of_doses_that_the_scan_steps_over_is_found(tmp_path):
    limits = "--constraint=0.3 <= mean_cells(marrow) <= 0.3001"
    best = optimize(tmp_path, tumour_and_marrow(PULSE, time=4), *SPARING, limits)["best"]
    assert best["level"] == pytest.approx((0.4 - np.log(0.3)) / 0.4, rel=2e-6)


def test_a_whole_number_and_a_dose_are_searched_together_under_a_limit(tmp_path):
    spec = one_pulse(length=1)
    spec["model"]["drugs"]["drug"] |= {"count": "n", "t_off": 0}
    options = "--vary=level=1:40", "--vary=n=1:40", "--minimise=level * (n + 3)", CURE
    best = optimize(tmp_path, spec, *options, "--max-points=60")["best"]
    costs = {n: least_death(length=n) * (n + 3) for n in range(1, 41)}
    assert 1 < best["n"] == min(costs, key=costs.get) < 40
    assert best["level * (n + 3)"] == pytest.approx(min(costs.values()), rel=1e-5)


def test_a_constraint_that_cannot_be_met_is_named_with_its_nearest_value(tmp_path):
    limits = "--constraint=mean_cells(marrow) >= 0.1", "--constraint=mean_cells(tumour) <= 1e-9"
    error = refused(tmp_path, tumour_and_marrow(PULSE, time=4), *SPARING, *limits)
    assert "meets 'mean_cells(tumour) <= 1e-9'." in error
    assert "marrow" not in error.split("Error")[1]
    assert f"mean_cells(tumour) = {np.exp(0.4 - 12):.4g}" in error


def test_constraints_that_clash_are_named_without_the_others(tmp_path):
    limits = ["mean_cells(marrow) >= 0.5", "auc(drug) <= 39", "mean_cells(tumour) <= 0.001"]
    options = [f"--constraint={x}" for x in limits]
    error = refused(tmp_path, tumour_and_marrow(PULSE, time=4), *SPARING, *options)
    assert f"meets '{limits[0]}' and '{limits[2]}' together" in error


@pytest.mark.parametrize(("low", "high", "code"), [(1, 3, 1), (6, 9, 0)])
def test_failures_stop_a_search_only_if_they_could_hide_a_lower_dose(
    low, high, code, tmp_path, monkeypatch
):
    failing_where(monkeypatch, lambda x: (x["level"] > low) & (x["level"] < high))
    outcome = run(
        tmp_path, one_pulse(), "--vary=level=0:10", "--minimise=level", CURE, "--max-points=21"
    )
    assert (outcome.code, "best" in outcome.out, "Too hard." in outcome.err) == (
        code,
        not code,
        bool(code),
    )


def test_a_sliver_of_failures_at_the_limit_costs_only_its_width(tmp_path, monkeypatch):
    failing_where(monkeypatch, lambda x: abs(x["level"] / least_death() - 1) < 1e-5)
    options = "--vary=level=0:10", "--minimise=level", CURE, "--max-points=21"
    level = optimize(tmp_path, one_pulse(), *options)["best"]["level"]
    assert least_death() < level < least_death() * (1 + 1e-4)


def test_one_whole_number_that_fails_may_be_the_best(tmp_path, monkeypatch):
    failing_where(monkeypatch, lambda x: x["n"] == 3)
    spec = one_pulse(level=2)
    spec["model"]["drugs"]["drug"]["count"] = "n"
    assert "n = 3 could not be solved" in refused(tmp_path, spec, "--vary=n=1:5", code=1)


@pytest.mark.parametrize(("width", "code"), [(1e-6, 0), (0.02, 1)])
def test_a_lone_failure_is_passed_only_if_its_surroundings_are_solved(
    width, code, tmp_path, monkeypatch
):
    failing_where(monkeypatch, lambda x: abs(x["a"] - 0.4) < width)
    outcome = run(
        tmp_path, killed_at("0.9 - (a - 0.4)^2"), "--vary=a=0:0.8", "--max-points=9", "--json"
    )
    assert outcome.code == code, outcome.err
    assert code or json.loads(outcome.out)["best"]["a"] == pytest.approx(0.4, abs=2e-3)


@pytest.mark.parametrize("side", ["mean_cells(marrow)", "4 * level"])
def test_a_trade_off_follows_the_closed_form_and_marks_what_cannot_be_met(side, tmp_path):
    is_marrow = "marrow" in side
    constraint, limits = (">= 0.3", [0.1, 0.5, 1, 2]) if is_marrow else ("<= 8", [-1, 4, 8, 12])
    options = (
        f"--constraint={side} {constraint}",
        f"--trade-off={side}={','.join(map(str, limits))}",
    )
    found = optimize(tmp_path, tumour_and_marrow(PULSE, time=4), *SPARING, *options)["trade_off"]
    levels = (0.4 - np.log(limits)) / 0.4 if is_marrow else np.divide(limits, 4)
    wanted = [pytest.approx(np.exp(0.4 - 1.2 * x), rel=1e-4) if x > 0 else None for x in levels]
    assert [row and row["mean_cells(tumour)"] for row in found["best"]] == wanted
    assert "cannot be met" in (tmp_path / "map.svg").read_text("utf-8")


def test_the_result_is_a_spec_that_solve_show_and_sweep_take(tmp_path):
    spec = tumour_and_marrow(PULSE, time=[4, 20], level={"linear": [0, 10], "num": 3})
    options = (
        "--minimise=mean_cells(tumour)",
        "--constraint=lowest(marrow) >= 0.3",
        "--max-points=12",
    )
    best = optimize(tmp_path, spec, *options, "-o", path := tmp_path / "best.yaml")["best"]
    solved = json.loads(survres("solve", path, "--json").out)
    assert solved["objective"] == solved["mean_cells"]["tumour"] == best["mean_cells(tumour)"]
    assert solved["constraint_1"] == best["lowest(marrow)"] >= 0.3
    assert survres("show", path).code == 0
    swept = sr.run_sweep(path, tmp_path / "a.zarr", progress=False)
    assert swept["objective"].values.ravel()[0] == best["mean_cells(tumour)"]
    assert "# The best lies on the limit of" in path.read_text("utf-8")
    path.write_text(path.read_text("utf-8") + "# mine\n", "utf-8")
    assert "was changed" in refused(tmp_path, spec, *options, "-o", path)


def test_python_gives_the_commands_result_and_its_spec_loads(tmp_path):
    options = "--vary=level=0:50", "--minimise=level", CURE, "--max-points=12"
    aims = {"minimise": "level", "constraints": "p_relapse <= 0.05", "max_points": 12}
    found = sr.optimize(
        one_pulse(), tmp_path / "a.yaml", vary={"level": (0, 50)}, **aims, progress=False
    )
    assert found.best == optimize(tmp_path, one_pulse(), *options)["best"]
    assert yaml.safe_load((tmp_path / "a.yaml").read_text("utf-8")) == found.spec
    assert sr.load_model(found.spec).drugs["drug"].level == found.best["level"]
    with pytest.warns(UserWarning, match="the greatest a"):
        sr.optimize(killed_at("a"), vary={"a": [0.1, 0.5]}, max_points=20, progress=False)
