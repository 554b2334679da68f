"""`variance_cells`, against closed forms, the equations for stages and the simulator."""

import math

import numpy as np
import pytest

import survres as sr
from tests.solver.stage_domain import random_point, solved
from tests.solver.stages import exact


@pytest.mark.parametrize(("birth", "death"), [(1, 0.4), (0.5, 2), (1, 1)])
@pytest.mark.parametrize("cells", [None, 1e6])
def test_the_birth_death_formula(birth, death, cells):
    times, growth = np.array([0, 1e-3, 0.7, 12]), birth - death
    generations = np.expm1(growth * times) / growth if growth else times
    right = (cells or 1) * (birth + death) * np.exp(growth * times) * generations
    rates = sr.Environment(sr.Exponential(birth), sr.Exponential(death))
    assert sr.variance_cells(rates, times, cells=cells) == pytest.approx(right, rel=1e-6, abs=0)


def test_a_galton_watson_process_from_a_fixed_age():
    """A cell lives to divide with the chance s, and the count comes half way through a life."""
    s, n = math.exp(-0.3), 5
    mean, variance = (2 * s) ** n, 4 * s * (1 - s) * (2 * s) ** (n - 1) * ((2 * s) ** n - 1)
    right = s * variance / (2 * s - 1) + mean * math.sqrt(s) * (1 - math.sqrt(s))
    lives = sr.Environment(sr.Gamma(1, 0), sr.Exponential(0.3))
    assert sr.variance_cells(lives, n + 0.5) == pytest.approx(right, rel=1e-6)


def test_a_certain_number_has_no_variance_but_a_drawn_age_gives_it_one():
    """Of cells with stable ages, the share 2^t − 1 divides within the time t."""
    clockwork, share = sr.Environment(sr.Gamma(1, 0)), 2**0.25 - 1
    assert sr.variance_cells(clockwork, [0.5, 3.5]).tolist() == [0, 0]
    found = sr.variance_cells(clockwork, 2.25, cells=10)
    assert found == pytest.approx(10 * 16 * share * (1 - share), rel=1e-6)


def test_the_types_of_a_mix_are_drawn_at_random():
    model = sr.Model({"a": [], "b": []}, mix={"a": 0.2, "b": 0.8})
    assert sr.variance_cells(model, [0, 5], counting="a", cells=100) == pytest.approx([16, 16])


@pytest.mark.parametrize("as_usual", [True, False], ids=["usual", "adaptive"])
@pytest.mark.parametrize("seed", [0, 1, 2, 3, 5, 8, 9, 13, 21, 34])
def test_the_equations_for_stages(seed, as_usual):
    point = random_point(seed)
    point = point._replace(question=point.question | {"time": min(point.question["time"], 6)})
    right = exact(point.document, "variance_cells", counting=point.counting, **point.question)
    found = solved(point._replace(tol=1e-5, rtol=None), "variance_cells", as_usual)
    assert found == pytest.approx(right, rel=1e-5, abs=0)


@pytest.mark.parametrize("start", [{"age": 10.0}, {"cells": 1000}], ids=str)
def test_the_simulator(start):
    """Its laws are no chains of stages, and the drug acts on one whose hazard depends on age."""
    active = [
        sr.Division(sr.LogNormal(24, 0.05), mutation={"dormant": 0.05}),
        sr.Death(sr.Gamma(22, 0.03), sr.Hill(0, 1, 2, 2)),
    ]
    types = {"active": active, "dormant": [sr.Switch(sr.Gamma(30, 1.5), "active")]}
    model = sr.Model(types, {"drug": sr.Doses(5, 24, 6)}, {"active": 0.9, "dormant": 0.1})
    asked = start | {"phase": 5.0, "counting": "active"}
    run = sr.simulate_counts(model, [20, 70], 40_000, seed=4, **asked)
    distances = sr.variance_cells(model, [20, 70], 1e-4, **asked) - run.variance_cells
    assert (np.abs(distances) < 4 * run.variance_cells_stderr).all()
    assert (run.variance_cells_stderr < 0.02 * run.variance_cells).all()


def test_a_sweep_gives_the_bits_of_the_python_call(tmp_path):
    laws = {"mean_division": 1.8, "cv2_division": 0.2, "mean_death": 2, "cv2_death": 0.1}
    spec = {"parameters": laws | {"t_on": 1.5, "cells": 50, "time": [1, 4, 9]}}
    spec["outputs"] = ["variance_cells", "mean_cells", "p_alive"]
    dataset = sr.run_sweep(spec, tmp_path / "out.zarr", block_points=2)
    schedule = sr.on_off(sr.Environment(sr.Gamma(1.8, 0.2), sr.Gamma(2, 0.1)), 1.5)
    for name in spec["outputs"]:
        called = getattr(sr, name)(schedule, [1, 4, 9], cells=50)
        assert dataset[name].values.tolist() == called.tolist()


def test_a_parameter_may_have_its_name_unless_the_output_is_asked_for(tmp_path):
    events = [{"event": "division", "rate": "variance_cells"}, {"event": "death", "rate": 1}]
    spec = {"model": {"types": {"cell": events}}, "parameters": {"variance_cells": [2, 4]}}
    dataset = sr.run_sweep(spec, tmp_path / "out.zarr")
    assert dataset["p_surv"].values == pytest.approx([0.5, 0.75], abs=1e-6)
    spec = spec | {"outputs": ["variance_cells"], "parameters": spec["parameters"] | {"time": 1}}
    with pytest.raises(sr.InputError, match="name of a result"):
        sr.run_sweep(spec, tmp_path / "other.zarr")
