"""Questions that a model written by hand cannot answer, on every route."""

import json
import math
import re

import numpy as np
import pytest
import yaml

import survres as sr
from survres.workflow import Project
from tests.cli.helpers import as_printed, survres

NEEDS_DRUG = sr.Hill(0, 1, 10, 2)
CALLS = {
    "solve": sr.solve,
    "p_alive": lambda model: sr.p_alive(model, 30),
    "mean_cells": lambda model: sr.mean_cells(model, [1, 30]),
    "simulate": lambda model: sr.simulate(model, 10, seed=1),
    "simulate_trees": lambda model: sr.simulate_trees(model, 30, seed=1),
}


def saved(spec, folder):
    (path := folder / "a spec.yaml").write_text(yaml.safe_dump(spec, sort_keys=False))
    return path


def tumour(mutation=1e-7, **parameters):
    """Sensitive cells die out, and a mutant always survives."""
    division = {"event": "division", "rate": 1}
    sensitive = [division | {"mutation": {"resistant": mutation}}, {"event": "death", "rate": 100}]
    types = {"sensitive": sensitive, "resistant": [division]}
    return {"model": {"types": types}, "parameters": parameters, "outputs": ["p_relapse"]}


def test_both_remedies_for_missing_mutants_work_as_printed(tmp_path):
    refused = survres("solve", saved(spec := tumour(), tmp_path), "--cells", 1e9, "--json")
    # A sensitive cell leaves 2u/99 mutants, with b = 1 and d = 100.
    without = json.loads(as_printed(refused).out)["p_relapse"]
    assert without == pytest.approx(-math.expm1(-1e9 * 2e-7 / 99), abs=1e-5)
    spec["model"] |= yaml.safe_load(re.search("`(mix: {.*?)`", refused.err)[1])
    found = survres("solve", saved(spec, tmp_path), "--cells", 1e9, "--json")
    assert json.loads(found.out)["p_relapse"] == 1


@pytest.mark.parametrize(
    "ask",
    [
        lambda model, **who: sr.solve(model).eradication(**who),
        lambda model, **who: sr.p_alive(model, 1, **who),
        lambda model, **who: sr.mean_cells(model, 1, **who),
    ],
)
def test_a_population_that_would_have_mutants_must_say_who_starts(ask):
    model = sr.load_model(tumour(mutation=0.01))
    with pytest.raises(sr.InputError, match="mix"):
        ask(model, cells=2)
    assert ask(model, cells=1) == pytest.approx(ask(model, cells=1, type="sensitive"))
    rare = sr.load_model(tumour())
    assert ask(rare, cells=9000) == pytest.approx(ask(rare, cells=9000, type="sensitive"))


def test_only_mutations_of_the_untreated_population_count():
    mutating = sr.Division(sr.Exponential(1), mutation={"mutant": 0.1})
    types = {"first": [sr.Division(sr.Exponential(1))], "other": [mutating], "mutant": []}
    assert sr.mean_cells(sr.Model(types), 0, cells=100) == pytest.approx(100)
    types["first"] += [sr.Switch(sr.Exponential(1), "other")]
    with pytest.raises(sr.InputError, match="mix"):
        sr.mean_cells(sr.Model(types), 0, cells=100)


def test_one_point_of_a_million_is_enough_and_extrapolate_does_not_lift_it(tmp_path):
    ranges = {
        "u": {"log": [1e-12, 1.001e-9], "num": 1000},
        "cells": list(range(1000, 1000001, 1000)),
    }
    spec = tumour("u", **ranges) | {"extrapolate": True}
    with pytest.raises(sr.InputError, match="mix"):
        sr.run_sweep(spec, tmp_path / "out.zarr")
    with pytest.raises(sr.InputError, match="mix"):
        Project({"sweeps": {"mine": spec}})
    search = survres("optimize", saved(spec, tmp_path), "--vary", "u", "--cells", 1e6)
    assert (search.code, "mix" in search.err) == (2, True)


def killing(drug, cv2=0.0, weight=1.0, response=NEEDS_DRUG):
    events = [sr.Division(sr.Gamma(24, 0.01)), sr.Death(sr.Gamma(22, cv2, weight), response)]
    return sr.Model({"cell": events}, {"drug": drug})


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize(
    "drug",
    [
        sr.Doses(20, 24, 1, count=1),
        sr.Doses(20, 24, 1, absorption_half_life=1),
        sr.LevelTable([0, 1], [0, 20], half_life=1),
        sr.Curve(lambda time: 20 * 0.5**time, until=100),
    ],
)
def test_a_fixed_age_is_not_left_to_fire_on_a_trace(drug, call):
    with pytest.raises(sr.InputError, match=r"types\.cell\[1\].*cv2: 0\.01"):
        CALLS[call](killing(drug))


@pytest.mark.parametrize(
    "model",
    [
        killing(sr.Doses(20, 24, 1, count=1), cv2=0.01),
        killing(sr.Doses(20, 24, 1, count=1), weight=0.9),
        killing(sr.Doses(20, 24, 1, count=1), response=sr.Linear(-1, 1)),
        killing(sr.Doses(0, 24, 1)),
        killing(sr.Pulses(24, count=1, level=20)),
        killing(sr.LevelTable([0, 24], [20, 0])),
    ],
)
def test_without_that_a_cell_that_is_born_long_after_the_drug_survives(model):
    assert sr.solve(model).survival(phase=240) == pytest.approx(1, abs=1e-6)


def measured(**parameters):
    """The level is the rate of death. It falls from 0.2 to 0.1 in the 10 h that it is known."""
    death = {"event": "death", "rate": 1, "response": {"e0": 0, "slope": 1}}
    table = {"kind": "table", "times": [0, 10], "levels": [0.2, 0.1], "hold": False}
    return {
        "model": {"types": {"cell": [death]}, "drugs": {"drug": table}},
        "parameters": parameters,
    }


@pytest.mark.parametrize("call", CALLS)
def test_no_call_guesses_what_follows_a_tables_last_row(call):
    with pytest.raises(sr.InputError, match=r"half_life.*hold: true"):
        CALLS[call](sr.load_model(measured()))


def test_solve_answers_up_to_the_last_row_and_no_further(tmp_path):
    asked = "solve", saved(measured(), tmp_path), "--json", "--extrapolate"
    found = json.loads(survres(*asked, "--time", 10).out)
    assert found == pytest.approx(dict.fromkeys(["p_alive", "mean_cells"], math.exp(-1.5)), 1e-5)
    for later in ([], ["--time", 11], ["--time", 10, "--phase", 1], ["--time", 1, "--growth-rate"]):
        outcome = survres(*asked, *later)
        assert (outcome.code, "half_life" in outcome.err) == (2, True)


def test_a_sweep_within_the_table_stores_no_survival_for_ever(tmp_path):
    spec = measured(time=[0, 10]) | {"outputs": ["p_alive"]}
    data = sr.run_sweep(spec, path := tmp_path / "out.zarr", progress=False)
    assert data["p_alive"].values == pytest.approx([1, math.exp(-1.5)], abs=1e-6)
    assert np.isnan(data["p_surv"]).all()
    assert survres("verify", path).code == 0
