import json

import numpy as np
import pytest

import survres as sr
from survres import ConvergenceError
from survres.solver import solve_points
from survres.solver.batch.on_off import solve_together
from tests.cli.helpers import survres
from tests.sweeps.processes import LAWS, save


def optimize(folder, parameters, *options):
    outcome = survres(
        "optimize", save({"parameters": parameters}, folder / "m.yaml"), "--json", *options
    )
    assert outcome.code == 0, outcome.err
    assert (folder / "m-map.png").exists()
    return json.loads(outcome.out)


@pytest.mark.slow
def test_no_schedule_of_a_dense_scan_beats_the_best_or_the_worst(tmp_path):
    found = optimize(tmp_path, LAWS, "--t-on", 0.3, 2.5, "--t-off", 0.3, 2.5, "--max-share", 0.6)
    on, off = (x.ravel() for x in np.meshgrid(*[np.linspace(0.3, 2.5, 110)] * 2))
    allowed = on / (on + off) <= 0.6
    dense = solve_points({**LAWS, "t_on": on[allowed], "t_off": off[allowed]}, 1e-6)["p_surv"]
    assert dense.min() - 0.005 < found["best"]["p_surv"] <= dense.min() + 2e-6
    assert dense.max() + 0.005 > found["worst"]["p_surv"] >= dense.max() - 2e-6
    assert found["best"]["share"] <= 0.6 + 1e-9
    assert found["continuous"]["p_surv"] == pytest.approx(solve_points(LAWS, 1e-6)["p_surv"][0])
    first = found["resonances"][0]
    assert first["t_on"] == pytest.approx(LAWS["mean_death"], rel=0.2)


@pytest.mark.slow
def test_schedules_that_all_eradicate_are_ranked_by_growth_rate(tmp_path):
    rates = {"mean_division": 1, "cv2_division": 1, "mean_death": 0.2, "cv2_death": 1}
    found = optimize(tmp_path, rates, "--t-on", 0.5, 1, "--t-off", 0.8, 1.2)
    best, worst = found["best"], found["worst"]
    assert (best["p_surv"], worst["p_surv"], best["ranked_by"]) == (0, 0, "growth_rate")
    assert best["growth_rate"] == pytest.approx(1 - 5 / 1.8, abs=1e-4)
    assert worst["growth_rate"] == pytest.approx(1 - 5 * 0.5 / 1.7, abs=1e-4)


@pytest.mark.slow
def test_rounding_noise_is_no_resonance_and_ranks_no_schedule(tmp_path):
    laws = {"mean_division": 1, "cv2_division": 0.3, "mean_death": 20, "cv2_death": 0.01}
    found = optimize(tmp_path, laws, "--t-on", 0.5, 5, "--max-points", 150)
    assert found["resonances"] == []
    assert (found["best"]["ranked_by"], found["worst"]["ranked_by"]) == ("tie", "tie")


@pytest.mark.slow
def test_the_table_has_only_the_digits_that_the_tolerance_supports(tmp_path):
    spec = save({"parameters": LAWS, "tol": 1e-2}, tmp_path / "m.yaml")
    rows = survres("optimize", spec, "--t-on", 0.5, 2.5, "--max-points", 150).out.splitlines()
    (continuous,) = (row.split() for row in rows if row.startswith("  continuous"))
    assert float(continuous[2]) == round(solve_points(LAWS, 1e-6)["p_surv"][0], 2)


@pytest.mark.slow
def test_schedules_without_a_growth_rate_are_ranked_by_their_burden(tmp_path):
    laws = {**LAWS, "family_division": "lognormal", "family_death": "lognormal", "mean_death": 0.3}
    found = optimize(tmp_path, laws | {"time": 6}, "--t-on", 0.5, 0.55, "--max-points", 25)
    best, worst = found["best"], found["worst"]
    assert (best["p_surv"], best["growth_rate"], best["ranked_by"]) == (0, None, "burden")
    drug = sr.Environment(
        sr.LogNormal(laws["mean_division"], laws["cv2_division"]),
        sr.LogNormal(0.3, laws["cv2_death"]),
    )
    windows = np.linspace(0.5, 0.55, 4)
    others = [sr.mean_cells(sr.on_off(drug, x, y), 6) for x in windows for y in windows]
    assert (
        best["mean_cells"]
        <= min(others) * (1 + 1e-5)
        < max(others)
        <= worst["mean_cells"] * 1.00001
    )
    assert found["burden"] == {"time": 6}


def test_a_lineage_that_is_sure_to_die_out_shows_how_far_it_first_grows(tmp_path):
    """The drug comes after 90 days, and then kills at a rate that no division keeps up with."""
    events = [
        {"event": "division", "rate": 0.01},
        {"event": "death", "rate": 1, "response": {"e0": 0, "slope": 1}},
    ]
    drug = {"kind": "table", "times": [90, 90], "levels": [0, "level"]}
    spec = {"parameters": {"time": 90}, "model": {"types": {"c": events}, "drugs": {"d": drug}}}
    options = "--vary=level=1:2", "--minimise=p_surv", "--max-points=4"
    outcome = survres("optimize", save(spec, tmp_path / "a.yaml"), *options)
    header, best = (line.split() for line in outcome.out.splitlines()[:2])
    row = dict(zip(header, best, strict=True))
    assert (row["p_surv"], row["mean_cells"], row["level"]) == ("0", f"{np.exp(0.9):.4g}", "2")
    assert "mean_cells is the burden at time 90, from one cell." in outcome.out


@pytest.mark.slow
def test_a_best_on_a_default_bound_widens_the_search(tmp_path):
    """The longer the first window, the less survives it, until nothing does."""
    rates = {"mean_division": 24, "cv2_division": 1, "mean_death": 16, "cv2_death": 1}
    found = optimize(tmp_path, rates, "--max-share", 0.5, "--max-points", 100)
    within_72 = solve_points(rates | {"t_on": 72}, 1e-6)["p_surv"][0]
    assert found["best"]["t_on"] > 144
    assert found["best"]["p_surv"] < within_72 / 100
    assert any("the search was widened" in text for text in found["warnings"])
    assert not any(" t_on that you allow" in text for text in found["warnings"])


@pytest.mark.slow
def test_a_best_that_gains_with_every_widening_asks_for_bounds(tmp_path):
    """Birth and death are in balance under the drug, so survival falls as one over the window."""
    rates = {"mean_division": 1, "cv2_division": 1, "mean_death": 1, "cv2_death": 1}
    spec = save({"parameters": rates}, tmp_path / "m.yaml")
    outcome = survres("optimize", spec, "--max-share", 0.5, "--max-points", 16)
    assert (outcome.code, outcome.out, "--t-on LOW HIGH" in outcome.err) == (2, "", True)


@pytest.mark.slow
def test_the_growth_rate_can_be_the_objective(tmp_path):
    rates = {"mean_division": 1, "cv2_division": 1, "mean_death": 2, "cv2_death": 1}
    options = "--t-on", 1, 3, "--t-off", 1, 2, "--minimise", "growth_rate", "--max-points", 16
    best = optimize(tmp_path, rates, *options)["best"]
    assert (best["t_on"], best["t_off"], best["growth_rate"]) == pytest.approx((3, 1, 1 - 0.75 / 2))


def test_a_course_is_ranked_by_the_eradication_of_its_cells(tmp_path):
    rates = {"mean_division": 1, "cv2_division": 1, "mean_death": 0.25, "cv2_death": 1}
    options = "--t-on", 0.5, 1, "--t-off", 1, 1, "--cycles", 3, "--cells", 100
    best = optimize(tmp_path, rates, *options)["best"]
    assert best["t_on"] == pytest.approx(1)
    assert best["p_eradicate"] == pytest.approx((1 - best["p_surv"]) ** 100, abs=1e-4)


def test_bounds_that_no_schedule_meets_are_refused(tmp_path):
    model = save({"parameters": LAWS}, tmp_path / "m.yaml")
    outcome = survres("optimize", model, "--t-on", 5, 6, "--t-off", 1, 2, "--max-share", 0.2)
    assert (outcome.code, "--max-share" in outcome.err) == (2, True)


@pytest.mark.parametrize(
    ("error", "words"),
    [
        (ZeroDivisionError("by zero"), "unexpected error. ZeroDivisionError: by zero"),
        (ConvergenceError("Too hard."), "to 2 could not be solved"),
    ],
)
def test_no_best_is_named_while_a_part_of_the_region_fails(tmp_path, monkeypatch, error, words):
    def failing(columns, *settings):
        if np.max(columns["t_off"]) > 1.5:
            raise error
        return solve_together(columns, *settings)

    monkeypatch.setattr("survres.solver.batch.on_off.solve_together", failing)
    spec = save({"parameters": LAWS}, tmp_path / "m.yaml")
    outcome = survres("optimize", spec, "--t-on", 1, 2, "--max-points", 16)
    assert (outcome.code, outcome.out, words in outcome.err) == (1, "", True), outcome.err
