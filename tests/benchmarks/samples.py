"""What samples and measures cost.

./run python -m tests.benchmarks.samples [measures] [samples] [memory]
"""

import json
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from survres.evaluation.points import evaluate
from survres.specs.spec import load_spec, spec_document
from tests.benchmarks.scale import measured
from tests.sweeps.processes import save

HILL = {"e0": 0, "emax": 1, "ec50": 2, "hill": 2}
TYPES = {
    "constant rates": {
        "cell": [
            {"event": "division", "rate": 0.04},
            {"event": "death", "rate": 0.1, "response": HILL},
            {"event": "switch", "to": "resistant", "rate": 1e-3},
        ],
        "resistant": [{"event": "division", "rate": 0.01}],
    },
    "dormancy": {
        "cell": [
            {"event": "division", "mean": 24, "cv2": 0.05},
            {"event": "death", "mean": 22, "cv2": 0.03, "response": HILL},
            {"event": "switch", "to": "dormant", "rate": 0.002},
        ],
        "dormant": [{"event": "switch", "to": "cell", "mean": 100, "cv2": 0.5}],
    },
}
DRUGS = {
    "a constant level": {"kind": "constant", "level": 5},
    "daily doses": {"kind": "doses", "amount": 8, "every": 24, "half_life": 6},
    "ten doses": {"kind": "doses", "amount": 8, "every": 24, "half_life": 6, "count": 10},
    "a late nadir": {"kind": "doses", "amount": 20, "every": 24, "half_life": 9, "count": 36},
}
MEASURES = (
    "lowest(all)",
    "highest(all)",
    "time_to(all, 0.5)",
    "time_to(all, 1.2)",
    "time_to(all, 0.1)",
)
OF_LEVELS = ("peak(drug)", "trough(drug)", "auc(drug)", "time_above(drug, 2)")


def seconds_of(document):
    spec, times = load_spec(document), []
    problem = spec.problem
    for _ in range(7):
        start = time.process_time()
        evaluate(problem, spec.constants, only_asked=True, strict=True)
        times.append(time.process_time() - start)
    return min(times)


def measures(_):
    """Each measure alone, over one mean_cells at the same time."""
    print(*MEASURES, *OF_LEVELS, sep=", ")
    every = []
    for types, drug in ((x, y) for x in TYPES for y in DRUGS):
        for question in ({"time": x, **y} for x in (96, 960) for y in ({}, {"cells": 1e6})):
            model = {"types": TYPES[types], "drugs": {"drug": DRUGS[drug]}}
            spec = {"model": model, "parameters": question}
            one = seconds_of(spec | {"outputs": ["mean_cells"]})
            asked = ({"outputs": [], "measures": {"m": x}} for x in (*MEASURES, *OF_LEVELS))
            every.append([seconds_of(spec | x) / one for x in asked])
            print(f"{types}, {drug}, {question}: {1e3 * one:.1f} ms ×", np.round(every[-1], 1))
    print("median", np.median(every, axis=0).round(1), "most", np.max(every, axis=0).round(1))


def run(folder, document):
    out = tempfile.mkdtemp(dir=folder) + "/out.zarr"
    spec = save(document, folder / "spec.yaml")
    text, peak, _ = measured("sweep", spec, "-o", out, "--json", "--cores", 1)
    return json.loads(text), peak, out


def samples(folder):
    """Whole sweeps in one process, with a drawn parameter in place of an axis of as many values."""
    paper = spec_document("examples/spec.yaml")
    paper["parameters"] |= {"t_on": {"log": [0.2, 6], "num": 200}, "dose": 1}
    dormancy = spec_document("examples/dormancy.yaml")
    dormancy["parameters"] |= {"period": {"log": [6, 96], "num": 24}}
    for title, spec, name, ends in (
        ("the paper's model", paper, "mean_death", [1.6, 2.4]),
        ("dormancy", dormancy, "sleep", [50, 200]),
    ):
        own = spec["parameters"]
        grid = spec | {"parameters": own | {name: {"linear": ends, "num": 512}}}
        drawn = {"parameters": own | {name: {"draw": "uniform", "between": ends}}, "samples": 512}
        runs = [[run(folder, x)[0] for x in (grid, spec | drawn)] for _ in range(2)]
        each = np.min([[x["seconds"] / x["points"] for x in pair] for pair in runs], axis=0)
        print(
            f"{title}: a point {1e3 * each[0]:.3f} ms, a sample {each[1] / each[0]:.2f} times that"
        )


def memory(folder):
    """A table of patients by as many regimens, and a tenth of each."""
    for size in (100, 316, 1000):
        cycles = np.random.default_rng(0).lognormal(0, 0.1, size)
        rows = (f"P{number},{x:.4f}" for number, x in enumerate(cycles))
        (folder / "patients.csv").write_text("\n".join(["patient,mean_division", *rows]))
        laws = {"mean_death": 1.1, "cv2_division": 0.1, "cv2_death": 0.1}
        regimens = {"t_on": {"log": [0.3, 3], "num": size}}
        spec = {"parameters": regimens | laws, "samples": {"file": "patients.csv"}}
        summary, peak, out = run(folder, spec)
        plot = measured("plot", out, "-o", folder / "a.png", "--overwrite")[1]
        print(
            f"{size} × {size}: {summary['seconds']:.0f} s, {peak:.0f} MB, and {plot:.0f} MB to plot"
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        for part in sys.argv[1:] or ("measures", "samples", "memory"):
            globals()[part](Path(scratch))
