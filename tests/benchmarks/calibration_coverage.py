"""How often the intervals of `survres calibrate` hold the truth.

    python -m tests.benchmarks.calibration_coverage [EXPERIMENTS] [REFITS] [WORD]

For each kind of experiment whose name has the word, it prints the percentage for the parameter that
fares worst: of the printed intervals, of those that take rows as independent, and of the range of
so many refits. It exits 1 if a printed one is under 88.
"""

import math
import os
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

from tests.lab.calibration.experiments import EXPERIMENTS, calibrated

LEAST = 88


def holds(interval, value):
    low, high = interval
    return (low or -math.inf) <= value <= (high or math.inf)


def one(name, refits, seed):
    truth, spec_of = EXPERIMENTS[name]
    with tempfile.TemporaryDirectory() as folder:
        spec = spec_of(np.random.default_rng(seed), Path(folder, "data.csv"))
        result = calibrated(spec, starts=2, bootstrap=refits, workers=None, extrapolate=True)
    drawn = {x: np.quantile(y, [0.025, 0.975]) for x, y in result.draws.items()}
    kinds = result.robust_intervals, result.intervals, drawn or result.robust_intervals
    covered = [[holds(own[x], truth[x]) for x in truth] for own in kinds]
    return covered, bool(result.misfits), any("not follow" in x for x in result.warnings)


def main(count=100, refits=0, word=""):
    worst = 100
    os.environ["SLURM_CPUS_PER_TASK"] = "1"  # so that no calibration starts workers of its own
    with ProcessPoolExecutor() as pool:
        for name in (name for name in EXPERIMENTS if word in name):
            found = list(pool.map(partial(one, name, int(refits)), range(int(count))))
            covered, gross, warned = (np.mean(x, axis=0) * 100 for x in zip(*found, strict=True))
            printed, plain, drawn = covered.min(axis=1)
            bootstrap = f", refits {drawn:.0f}" * bool(int(refits))
            print(
                f"{name}: printed {printed:.0f}, as independent {plain:.0f}{bootstrap}. "
                f"Called a gross misfit {gross:.0f}, a lesser one {warned:.0f}.",
                flush=True,
            )
            worst = min(worst, printed)
    return int(worst < LEAST)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
