"""Paces, regimens, effects, kills and a grown mix, on every route that a spec can take."""

import json

import numpy as np
import pytest
import xarray as xr

import survres as sr
from tests.cli.helpers import survres
from tests.solver.stages import exact
from tests.sweeps.processes import save

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("drugs")]
TIME, CELLS = 40, 50


def block(chance="chance", stages="stages"):
    """All its laws are whole stages, so the equations for those know each answer."""
    slowing = {"drug": "plasma", "e0": 1, "change": -0.7, "ec50": 1}
    kill = {"event": "death", "when": "beam", "chance": chance}
    plasma = {"kind": "doses", "amount": [40, 20], "at": [0, 7], "every": 21, "count": 2}
    plasma |= {"duration": 1, "clearance": 3, "volume": 10}
    return {
        "types": {
            "stem": [
                {"event": "division", "mean": 10, "cv2": 0.25, "pace": slowing}
                | {"mutation": {"mutant": 0.002}},
                {"event": "division", "rate": 0.02, "to": ["stem", "damaged"]},
                {"event": "death", "rate": 0.1, "response": {"drug": "all", "e0": 0, "slope": 1}},
                kill,
            ],
            "damaged": [{"event": "switch", "rate": 0.2, "to": {"stem": 0.3, "mutant": 0.7}}],
            "mutant": [{"event": "division", "rate": 0.05}, {"event": "death", "rate": 0.06}, kill],
        },
        "drugs": {
            "plasma": plasma | {"peripheral": [{"flow": 2, "volume": 20}]},
            "damage": {"kind": "effect", "of": "plasma", "half_life": 2, "stages": stages},
            "all": {"kind": "sum", "of": {"plasma": 0.1, "damage": 1}},
            "beam": {"kind": "instants", "at": [0, 1, 2], "every": 7, "count": 2},
        },
        "mix": "grown",
    }


SPEC = {
    "time_unit": "days",
    "parameters": {"chance": [0.3, 0.6], "stages": [1, 3], "time": TIME, "cells": CELLS},
    "model": block(),
    "outputs": ["p_alive", "mean_cells", "variance_cells", "p_relapse", "growth_rate"],
}


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    path = tmp_path_factory.mktemp("drugs") / "out.zarr"
    sr.run_sweep(SPEC, path, progress=False)
    return path


@pytest.mark.parametrize("output", SPEC["outputs"])
def test_a_sweep_has_the_answers_of_the_equations_for_stages(path, output):
    found = xr.open_zarr(path)[output].sel(chance=0.6, stages=3).values.item()
    right = exact(block(0.6, 3), output, time=TIME, cells=CELLS)
    assert found == pytest.approx(right, rel=2e-6, abs=1e-6)


def test_workers_give_the_same_dataset(path, tmp_path):
    again = sr.run_sweep(SPEC, tmp_path / "a.zarr", progress=False, workers=2, block_points=1)
    xr.testing.assert_equal(again, sr.open_dataset(path))


def test_the_stored_spec_is_enough_to_verify_and_to_draw_the_dataset(path, tmp_path):
    assert survres("verify", path).code == 0
    assert survres("plot", path, "-o", tmp_path / "a.png", "-o", tmp_path / "a.html").code == 0


def test_a_simulated_sweep_agrees_with_the_solver(tmp_path):
    spec = {"parameters": {"chance": [0.1, 0.3], "stages": 2}, "model": block(), "lineages": 4000}
    data = sr.run_sweep(spec | {"outputs": ["p_simulated"]}, tmp_path / "a.zarr", progress=False)
    assert (np.abs(data["p_simulated"] - data["p_surv"]) < 4 * data["p_simulated_stderr"]).all()


def test_the_search_takes_the_highest_chance_and_a_whole_number_of_stages(tmp_path):
    spec = save({"parameters": {"chance": 0.1, "stages": 1}, "model": block()}, tmp_path / "a.yaml")
    varied = "--vary", "chance=0.1:0.3", "--vary", "stages=1:3"
    outcome = survres("optimize", spec, *varied, "--json")
    assert outcome.code == 0, outcome.err
    best = json.loads(outcome.out)["best"]
    assert (best["chance"], best["stages"]) == (0.3, 1)
    assert best["p_surv"] == pytest.approx(exact(block(0.3, 1), "p_surv"), abs=1e-6)
