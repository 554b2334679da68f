"""Time and memory of general models' sweeps: ./run python -m tests.benchmarks.model_sweeps"""

import json
import sys
import tempfile
import timeit
from pathlib import Path

import numpy as np

from survres.evaluation.points import evaluate
from survres.solver import warm_up
from survres.specs.config import load_config
from survres.specs.reading import read_document
from survres.specs.spec import load_spec
from tests.benchmarks.scale import measured
from tests.sweeps.processes import save

EXAMPLE = read_document("examples/dormancy.yaml")
TURNS = 3


def sweep(folder, spec):
    """The summary of `survres sweep` with one worker, and the peak memory of it all in MB."""
    file, out = save(spec, folder / "spec.yaml"), folder / "out.zarr"
    options = ["-o", out, "--workers", 1, "--json", "--overwrite"]
    text, peak, _ = measured("sweep", file, *options, with_workers=True)
    out.rename(tempfile.mkdtemp(dir=folder))  # so that no later sweep takes its points
    return json.loads(text), peak


def cost_of_a_point(folder):
    main_sweep = load_config("config/config.yaml").sweeps["phase_diagram"].resolved()
    periods = {"period": {"log": [6, 96], "num": 4000}}
    example = EXAMPLE | {"parameters": EXAMPLE["parameters"] | periods}
    runs = [[sweep(folder, spec)[0] for spec in (main_sweep, example)] for _ in range(TURNS)]
    for measure in ("compute_seconds", "seconds"):
        paper, own = np.min([[x[measure] / x["points"] for x in turn] for turn in runs], axis=0)
        print(f"{measure}: {1e3 * own:.2f} ms a point, {own / paper:.1f} of the main sweep's")


def cost_of_questions():
    def seconds(output, **question):
        parameters = {"period": 24, "sleep": 100, "daily": 5}
        lasts = {name: np.ravel(values)[-1] for name, values in question.items()}
        spec = load_spec(EXAMPLE | {"outputs": [output]}, parameters | lasts)
        points, problem = parameters | question, spec.problem
        return min(timeit.repeat(lambda: evaluate(problem, points), number=1, repeat=TURNS))

    cases = [("p_surv", name, 24, {}) for name in ("age", "phase")]
    cases += [(x, "time", last, {}) for x in ("p_alive", "mean_cells") for last in (48, 240, 1000)]
    cases += [("p_alive", "phase", 24, {"time": time}) for time in (48, 100)]
    cases += [("mean_cells", "time", 240, {"cells": 1e6}), ("p_eradicate", "cells", 200e6, {})]
    warm_up(["growth_rate", "p_alive"])
    for output, name, last, fixed in cases:
        values = np.linspace(last / 200, last, 200)
        many = seconds(output, **{name: values}, **fixed)
        one = np.mean([seconds(output, **{name: x}, **fixed) for x in values[9::20]])
        print(
            f"{output}, 200 values of {name} up to {last:g} {fixed or ''}: {1e3 * many:.0f} ms; "
            f"one by one {200e3 * one:.0f} ms, which is {200 * one / many:.1f} times as long"
        )


def memory(folder):
    """A model that is cheap to solve, with ten ages for each of its values."""
    events = [{"event": "division", "rate": 1}, {"event": "death", "mean": "mean", "cv2": "cv2"}]
    for points in (10**5, 10**6):
        axes = {"mean": {"linear": [1, 2], "num": points // 100}}
        axes["cv2"] = {"linear": [0.1, 0.5], "num": 10}
        axes["age"] = {"linear": [0, 1], "num": 10}
        spec = {"parameters": axes, "model": {"types": {"cell": events}}, "tol": 1e-3}
        run, peak = sweep(folder, spec)
        print(f"{points:.0e} points: {run['seconds']:.0f} s, driver and worker {peak:.0f} MB")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        parts = {
            "questions": cost_of_questions,
            "point": lambda: cost_of_a_point(Path(name)),
            "memory": lambda: memory(Path(name)),
        }
        for part in sys.argv[1:] or parts:
            parts[part]()
