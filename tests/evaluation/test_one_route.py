"""A question has the same bits from Python, `survres solve`, a sweep and the fast path."""

import json
import pickle

import numpy as np
import pytest

import survres as sr
from survres.datasets.variables import ALL_OUTPUTS, VARIABLES
from survres.evaluation.isolation import REASON
from survres.evaluation.points import evaluate
from survres.evaluation.problem import Problem
from survres.evaluation.templates import PAPER
from survres.solver import SOLVER_OUTPUTS, solve_points
from survres.solver.batch.queries import QueryBatch
from survres.specs.spec import load_spec
from tests.cli.helpers import survres
from tests.specs.models import dormancy
from tests.sweeps.processes import LAWS, save

COUNTS = ["p_alive", "mean_cells"]
EXACT = ["p_surv", "growth_rate", "growth_rate_error", "p_eradicate", "p_relapse"]


def paper(outputs=EXACT, keys=None, **parameters):
    return {"parameters": LAWS | parameters, "outputs": outputs, **(keys or {})}


def from_python(document, changes):
    spec = load_spec(document, changes)
    point, outputs = spec.single_point(), spec.outputs
    treatment = spec.problem.template.build(point)
    start = {name: point[name] for name in ("age", "phase", "type") if name in point}
    solution = sr.solve(treatment, spec.tol, spec.rtol)
    found = dict(zip(("p_surv", "error"), solution.survival_and_error(**start), strict=True))
    if "growth_rate" in outputs:
        found["growth_rate"] = solution.growth_rate
    if "p_eradicate" in outputs:
        found["p_eradicate"] = solution.eradication(
            point.get("cells", 1), None, point.get("phase", 0)
        )
    for name in set(COUNTS) & set(outputs):
        found[name] = getattr(sr, name)(treatment, point["time"], cells=point.get("cells"), **start)
    return found


@pytest.mark.parametrize(
    "spec",
    [
        paper([*EXACT, "nu_division"], dose=[1, 2], age=[0, 0.7]),
        paper(t_on=[1.8, 2.5], phase=[0, 0.4]),
        paper(["p_surv", *COUNTS], t_on=1.8, age=[0, 0.3], time=[2, 5]),
        paper(["p_eradicate", *COUNTS], t_on=2, cycles=3, cells=[1, 40], time=4),
        paper(keys={"rtol": 1e-7}, t_on=[1.8, 9], t_off=0.1, cells=20),
        dormancy(["p_surv", "growth_rate", *COUNTS], type=["active", "dormant"], time=[9, 30]),
    ],
    ids=["constant", "on/off", "ages", "course", "rtol", "general"],
)
def test_python_solve_and_a_sweep_give_the_same_bits(spec, tmp_path):
    data, file = sr.run_sweep(spec, tmp_path / "out.zarr"), save(spec, tmp_path / "spec.yaml")
    for index in np.ndindex(data["status"].shape):
        point = data.isel(dict(zip(data["status"].dims, index, strict=True)))
        changes = [f"--set={name}={point[name].item()}" for name in data.dims]
        printed = json.loads(survres("solve", file, *changes, "--json").out)
        for name in ["p_surv", "error", *spec["outputs"]]:
            assert printed[name] == point[name].item(), (name, changes)
        for name, value in from_python(spec, {x: point[x].item() for x in data.dims}).items():
            assert value == point[name].item(), (name, changes)


def test_plain_options_give_those_bits_too(tmp_path):
    point = LAWS | {"t_on": 2, "cycles": 2, "cells": 7, "phase": 0.5}
    options = [f"--{name.replace('_', '-')}={value}" for name, value in point.items()]
    printed = json.loads(survres("solve", *options, "--growth-rate", "--json").out)
    data = sr.run_sweep({"parameters": point, "outputs": EXACT}, tmp_path / "out.zarr")
    for name in ("p_surv", "error", "growth_rate", "p_eradicate"):
        assert printed[name] == data[name].item()


def test_solve_points_gives_a_sweeps_bits_for_each_of_its_outputs(tmp_path):
    outputs = [name for name in SOLVER_OUTPUTS if name != "error"]
    data = sr.run_sweep(paper(outputs, t_on=[1.8, 2.5], cells=3), tmp_path / "out.zarr")
    found = solve_points(LAWS | {"t_on": np.array([1.8, 2.5]), "cells": 3}, 1e-6, outputs)
    assert found.pop("converged").all()
    assert {name: data[name].values.tolist() for name in SOLVER_OUTPUTS} == {
        name: column.tolist() for name, column in found.items()
    }


def random_schedules(size):
    random, events = np.random.default_rng(0), ("division", "death")
    points = {name: np.exp(random.uniform(-1.5, 1.5, size)) for name in ("t_on", "t_off")}
    points |= {f"{x}mean_{y}": random.uniform(1, 3, size) for x in ("", "off_") for y in events}
    choices = {
        "cv2_division": [1e-3, 0.1, 1, 1],
        "cv2_death": [0, 1e-3, 1, 1],
        "off_cv2_death": [0.1, 1, 1],
        "weight_division": [1, 1, 1, 0.9],
        "off_weight_death": [0, 0, 1],
        "dose": [1, 2.5],
        "age": [0, 0, 0.7],
        "phase": [0, 0, 0.4, 11.3],
        "family_death": ["gamma", "gamma", "lognormal"],
    }
    return points | {name: random.choice(values, size) for name, values in choices.items()}


@pytest.mark.parametrize(("tol", "rtol"), [(1e-6, None), (1e-9, None), (1e-6, 1e-4)])
def test_the_batched_kernel_is_taken_and_gives_the_bits_of_a_query_batch(tol, rtol, monkeypatch):
    size, survival, calls = 60, QueryBatch.survival, []
    points = random_schedules(size)
    monkeypatch.setattr(QueryBatch, "survival", lambda self: calls.append(1) or survival(self))
    found = evaluate(Problem(PAPER, ("p_surv",), tol, rtol), points)
    assert len(calls) <= size // 20
    for row in range(size):
        treatment = PAPER.build({name: column[row].item() for name, column in points.items()})
        asked = {name: points[name][[row]] for name in ("age", "phase")}
        (value,), (error,) = survival(QueryBatch(treatment, asked, 1, tol, rtol))
        assert (found["p_surv"][row], found["error"][row]) == (value, error), row


def test_every_output_in_the_registry_is_computed():
    point = LAWS | {"cv2_death": 1, "t_on": 1.8, "time": 1.0}
    found = evaluate(Problem(PAPER, ALL_OUTPUTS, lineages=10), point, strict=True)
    assert [name for name in VARIABLES if not np.isfinite(found[name][0])] == []


def test_each_failed_point_of_the_papers_model_has_its_own_reason():
    points = LAWS | {"t_on": np.array([1, 1, 0.0, 1]), "cv2_death": np.array([0.1, 900, 0.1, 700])}
    reasons = evaluate(Problem(PAPER, ("p_surv", "p_first_cell")), points)[REASON]
    assert reasons[0] == ""
    assert reasons[1].startswith("ConvergenceError: A gamma law with cv2 = 900 is beyond")
    assert reasons[2].startswith("InputError: t_on and t_off are both 0")
    assert "cv2 = 700" in reasons[3]


@pytest.mark.parametrize("spec", [paper(t_on=1), dormancy()], ids=["paper", "general"])
def test_a_problem_can_be_sent_to_a_worker(spec):
    spec = load_spec(spec)
    here, there = (
        evaluate(problem, spec.single_point())["p_surv"]
        for problem in (spec.problem, pickle.loads(pickle.dumps(spec.problem)))
    )
    assert 0 < here == there


def test_a_points_seed_is_that_of_the_released_version():
    specs = load_spec(paper(t_on=1.5, cells=3)), load_spec(dormancy(["p_alive"], age=2, time=5))
    assert [spec.problem.seed_at(spec.constants) for spec in specs] == [
        4213563497080514948,
        4859434604131753589,
    ]
