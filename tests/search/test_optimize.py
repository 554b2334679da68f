import json

import numpy as np
import pytest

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
def test_schedules_without_a_growth_rate_are_pointed_out(tmp_path):
    families = {"family_division": "lognormal", "family_death": "lognormal"}
    found = optimize(tmp_path, {**LAWS, **families, "mean_death": 0.3}, "--t-on", 0.5, 0.55)
    assert any("ranked as if it were 0" in text for text in found["warnings"])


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
