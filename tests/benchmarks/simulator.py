"""Time the simulator beside another version's: ./run python -m tests.benchmarks.simulator FOLDER

FOLDER holds that version's `survres`, as `git archive 88c6538 survres | tar x -C FOLDER` makes it.
That release has a second simulator for the paper's treatments, which inverts each law within its
own windows. This shows what is lost without it. Times are CPU seconds. They are means over turns
with different seeds, since chance decides how often the cap doubles near the critical point.
"""

import json
import os
import subprocess
import sys
import time
from itertools import product
from pathlib import Path

import yaml

import survres as sr
from survres.model.cases import build_case
from survres.specs.spec import load_spec

ROOT = Path(__file__).parents[2]
TURNS = 5
DRUG = sr.Environment(sr.Gamma(1.8, 1), sr.Gamma(2, 1e-3))  # that of Fig. 3b
MEDIUM = sr.Environment(DRUG.division)


def sweep(name):
    """The points of one of the workflow's sweeps, each with its number of lineages."""
    spec = load_spec(yaml.safe_load((ROOT / "config/config.yaml").read_text())["sweeps"][name])
    points = (dict(zip(spec.axes, x, strict=True)) for x in product(*spec.axes.values()))
    return [(build_case(spec.constants | x).treatment, spec.lineages) for x in points]


def measure(turn):
    work = {
        "The workflow's fig3a_simulated": sweep("fig3a_simulated"),
        "The workflow's fig3b_simulated": sweep("fig3b_simulated"),
        "100,000 lineages at Fig. 3b's parameters": [(sr.on_off(DRUG, 1.8), 100_000)],
        "The same under the constant drug": [(DRUG, 100_000)],
        "The same with windows of 0.01": [(sr.on_off(DRUG, 0.01), 100_000)],
        "The same for six cycles": [(sr.Course(sr.on_off(DRUG, 1.8), 6, MEDIUM), 100_000)],
    }
    sr.simulate(DRUG, 1)
    seconds = {}
    for name, calls in work.items():
        start = time.process_time()
        for seed, (treatment, lineages) in enumerate(calls, start=1000 * turn):
            sr.simulate(treatment, lineages, seed)
        seconds[name] = time.process_time() - start
    print(json.dumps(seconds))


def measured_in(folder, turn):
    command = [sys.executable, "-P", "-W", "ignore", __file__, "--turn", str(turn)]
    return json.loads(subprocess.check_output(command, env=os.environ | {"PYTHONPATH": folder}))


def main(other):
    turns = [[measured_in(str(x), turn) for x in (ROOT, other)] for turn in range(TURNS)]
    for name in turns[0][0]:
        ours, theirs = (sum(turn[side][name] for turn in turns) / TURNS for side in (0, 1))
        print(f"{name}: {ours:.2f} s beside {theirs:.2f} s, a ratio of {ours / theirs:.2f}")


if __name__ == "__main__":
    if sys.argv[1] == "--turn":
        measure(int(sys.argv[2]))
    else:
        main(sys.argv[1])
