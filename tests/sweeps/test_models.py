"""General models through the grid, the tasks and the store."""

import json

import numpy as np
import pytest
import xarray as xr

import survres as sr
from survres.datasets.store import Store
from survres.specs.spec import load_spec
from survres.sweeps.grid import Grid
from tests.cli.helpers import survres
from tests.specs.models import DORMANCY, EXAMPLES, birth_and_death, dormancy
from tests.sweeps.processes import LAWS, interrupted_at_task, save

QUESTIONS = {"time": [0, 7, 31.5], "type": ["dormant", "active"], "age": [0, 9], "phase": [0, 5]}
ASKED = dormancy(
    ["p_alive", "mean_cells", "p_surv", "growth_rate", "growth_rate_error"],
    period=[12, 24],
    **QUESTIONS,
)


def sweep(spec, folder, name="out", **options):
    return sr.run_sweep(spec, folder / f"{name}.zarr", progress=False, **options)


@pytest.fixture(scope="module")
def asked(tmp_path_factory):
    return sweep(ASKED, tmp_path_factory.mktemp("asked")).load()


def test_constant_rates_give_their_closed_forms(tmp_path):
    outputs = ["p_surv", "growth_rate", "p_alive", "mean_cells", "p_eradicate", "p_relapse"]
    axes = {"d": [0.4, 1.5], "time": {"log": [0.01, 40], "num": 9}, "cells": [1, 30, 1e9]}
    data = sweep(birth_and_death(outputs, {"rtol": 1e-7}, **axes), tmp_path)
    rate, cells = 1 - data["d"], data["cells"]
    alive = rate / (1 - data["d"] * np.exp(-rate * data["time"]))
    exact = {
        "p_surv": rate.clip(0),
        "growth_rate": rate,
        "p_alive": -np.expm1(cells * np.log1p(-alive)),
        "mean_cells": cells * np.exp(rate * data["time"]),
        "p_eradicate": data["d"].clip(max=1) ** cells,
        "p_relapse": 1 - data["d"].clip(max=1) ** cells,
    }
    for name, values in exact.items():
        wanted = values.broadcast_like(data[name]).transpose(*data[name].dims)
        assert data[name].values == pytest.approx(wanted.values, rel=3e-6, abs=0), name


def test_each_dimension_asks_what_the_python_calls_do(asked):
    point = {"age": 9, "phase": 5, "type": "dormant"}
    model = sr.load_model(DORMANCY, period=12, sleep=100)
    found = asked.sel(period=12, **point)
    assert asked["type"].values.tolist() == ["active", "dormant"]
    assert found["p_surv"].values == pytest.approx(sr.solve(model).survival(**point), abs=2e-6)
    for call in (sr.p_alive, sr.mean_cells):
        wanted = call(model, QUESTIONS["time"], **point)
        assert found[call.__name__].values == pytest.approx(wanted, rel=2e-6)
    default = asked["p_surv"].sel(period=12, age=0, phase=0, type="active", time=7)
    assert default.item() == sr.solve(model).p_surv


def test_no_value_depends_on_its_block(asked, tmp_path):
    xr.testing.assert_equal(sweep(ASKED, tmp_path, block_points=1), asked)


@pytest.mark.slow
def test_workers_give_the_same_dataset(asked, tmp_path):
    xr.testing.assert_equal(sweep(ASKED, tmp_path, workers=2, block_points=5), asked)


@pytest.mark.slow
def test_a_population_does_not_depend_on_its_block_either(tmp_path):
    spec = dormancy(["p_alive", "p_relapse"], {"tol": 1e-4}, time=[9, 20], cells=[1, 2, 5000])
    xr.testing.assert_equal(sweep(spec, tmp_path), sweep(spec, tmp_path, "b", block_points=1))


def test_a_block_holds_whole_time_courses():
    spec = dormancy(["p_alive"], time={"linear": [0, 96], "num": 200}, period=list(range(6, 600)))
    assert Grid.of(load_spec(spec)).chunks[0] == 200


def test_a_grown_sweep_solves_only_its_new_points(asked, tmp_path):
    smaller = ASKED["parameters"] | {"type": "dormant", "time": [31.5, 7], "period": [24]}
    sweep(ASKED | {"parameters": smaller, "outputs": ASKED["outputs"][::-1]}, tmp_path)
    grown = sweep(ASKED, tmp_path, overwrite=True)
    assert grown.encoding["points_computed"] == 48 - 8
    xr.testing.assert_equal(grown, asked)


@pytest.mark.parametrize(
    ("before", "after"),
    [
        (dormancy(["mean_cells"], time=9), dormancy(["mean_cells"], time=9, cells=1)),
        (dormancy(["p_eradicate"]), dormancy(["p_eradicate"], type="active")),
        (dormancy(["p_alive"], time=9), dormancy(["p_alive"], {"counting": "active"}, time=9)),
        (dormancy(), json.loads(json.dumps(dormancy()).replace("0.002", "0.02"))),
    ],
)
def test_no_point_is_taken_from_another_question_or_model(before, after, tmp_path):
    name = before["outputs"][0]
    earlier = sweep(before, tmp_path)[name].item()
    assert abs(sweep(after, tmp_path, overwrite=True)[name].item() - earlier) > 1e-4


def test_a_simulation_is_of_the_points_own_ancestor_and_is_shared_by_its_times(tmp_path):
    axes = {"type": ["active", "dormant"], "time": [1, 2], "age": 20, "daily": 6}
    data = sweep(dormancy(["p_simulated", "p_alive"], {"lineages": 1500}, **axes), tmp_path)
    assert (abs(data["p_simulated"] - data["p_surv"]) < 4 * data["p_simulated_stderr"]).all()
    assert np.ptp(data["p_surv"].values) > 8 * data["p_simulated_stderr"].max()
    assert (data["p_simulated"].diff("time") == 0).all()


def test_the_published_chance_of_resistance_keeps_its_digits(tmp_path):
    spec = load_spec(EXAMPLES / "published" / "bozic_two_drugs.yaml").resolved()
    spec["parameters"] |= {"n": [0, 1], "cells": [8.5e8, 2.6e11], "type": "sensitive"}
    data = sweep(spec | {"outputs": ["p_relapse"]}, tmp_path)
    assert data["p_surv"].values[:, 0] == pytest.approx([7.777772e-15, 3.333411e-10], 1e-6, 0)
    assert np.diag(data["p_relapse"].values[::-1]) == pytest.approx([0.246736, 0.00202018], 3e-6)


def test_a_sweep_over_cells_grows_each_population_anew(tmp_path):
    path, sizes = EXAMPLES / "published" / "bozic_two_drugs.yaml", [1, 1e7, 8.5e8]
    spec = load_spec(path).resolved()
    spec["parameters"] |= {"cells": sizes}
    data = sweep(spec | {"outputs": ["p_eradicate"]}, tmp_path)
    solution = sr.solve(sr.load_model(path), rtol=1e-7)
    assert data["p_eradicate"].values.tolist() == [solution.eradication(x) for x in sizes]
    assert 1 - data["p_eradicate"].values[-1] == pytest.approx(0.678, abs=5e-4)


def test_the_papers_model_has_times_and_a_relative_tolerance_too(tmp_path):
    parameters = {**LAWS, "t_on": 1.8, "time": [0.5, 4.4], "age": 0.2}
    data = sweep({"parameters": parameters, "outputs": ["mean_cells"], "rtol": 1e-8}, tmp_path)
    schedule = sr.on_off(sr.Environment(sr.Gamma(1.8, 1), sr.Gamma(2, 1e-2)), 1.8)
    wanted = sr.mean_cells(schedule, [0.5, 4.4], 1e-9, age=0.2)
    assert data["mean_cells"].values == pytest.approx(wanted, rel=1.1e-8)
    assert data["p_surv"].values == pytest.approx(sr.solve(schedule, 1e-10).survival(0.2), 1.1e-8)


@pytest.mark.slow
def test_a_point_that_fails_is_marked_and_solve_says_why(tmp_path):
    spec = birth_and_death(["mean_cells"], time=[1, 1e4])
    assert sweep(spec, tmp_path)["status"].values.tolist() == [1, 2]
    file = save(spec, tmp_path / "spec.yaml")
    assert "1 in that sample" in survres("sweep", file, "--dry-run").out
    outcome = survres("solve", file, "--time", 1e4)
    assert (outcome.code, "beyond 1e300" in outcome.err) == (1, True)


def test_an_interrupted_sweep_resumes(asked, tmp_path):
    with interrupted_at_task(3):
        sweep(ASKED, tmp_path, block_points=12)
    resumed = sweep(ASKED, tmp_path, block_points=12)
    assert resumed.encoding["points_computed"] == 24
    xr.testing.assert_equal(resumed, asked)


def test_a_parameter_may_have_the_name_of_a_count_that_is_not_asked_for(tmp_path):
    spec = json.loads(json.dumps(birth_and_death(d=[0.2, 0.5])).replace('"d"', '"mean_cells"'))
    assert sweep(spec, tmp_path)["p_surv"].sel(mean_cells=0.2).item() == pytest.approx(0.8)
    assert list(Store.describe(tmp_path / "out.zarr")[0].dtypes) == ["p_surv", "error", "status"]
    with pytest.raises(sr.InputError, match="mean_cells is the name of a result"):
        load_spec(spec | {"outputs": ["mean_cells"]}, {"time": 1})
