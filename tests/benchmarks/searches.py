"""Gunnarsson's published optimum with every level free, as a user would run it.

./run python -m tests.benchmarks.searches [HORIZON ...]
"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy import optimize
from scipy.linalg import expm

from tests.search.searching import gunnarsson
from tests.sweeps.processes import save

EVERY, STEPS = 30, 30  # hours between two rows, and steps of the reference between them
PUBLISHED = {1200: -6.003}


def generator(level):
    """Of the mean numbers of sensitive and tolerant cells, for any array of levels."""
    sensitive, back = 0.04 - 0.08 * level / (1 + level) - 4e-4, 0.004 - 4e-4 * level
    rows = [[sensitive, back], [np.full_like(level, 4e-4), 0.001 - back]]
    return np.moveaxis(np.array(rows), (0, 1), (-2, -1))


def log_mean(levels):
    """By the fourth-order Magnus method, from the untreated population. It shares no solver."""
    values, vectors = np.linalg.eig(generator(np.array(0.0)))
    cells, step = vectors[:, values.argmax()] / vectors[:, values.argmax()].sum(), EVERY / STEPS
    middles, rows = np.arange(0.5, STEPS * (len(levels) - 1)) / STEPS, np.arange(len(levels))
    early, late = (
        generator(np.interp(middles + side / STEPS / 12**0.5, rows, levels)) for side in (-1, 1)
    )
    for matrix in expm(
        step * (early + late) / 2 + step**2 * (late @ early - early @ late) / 48**0.5
    ):
        cells = matrix @ cells
    return np.log(cells.sum())


def main(horizons):
    print("horizon  levels  log mean  by Magnus  improved  seconds")
    for horizon in horizons:
        with tempfile.TemporaryDirectory() as folder:
            spec = save(gunnarsson(horizon, EVERY), Path(folder, "spec.yaml"))
            command = [sys.executable, "-m", "survres", "optimize", spec, "--json"]
            began = time.perf_counter()
            done = subprocess.run(
                [*command, "--vary-each=drug=0:10"], capture_output=True, check=True
            )
            seconds, best = time.perf_counter() - began, json.loads(done.stdout)["best"]
        levels, found = best["drug"], np.log(best["mean_cells"])
        bounds, options = [(0, 10)] * len(levels), {"maxiter": 3}
        further = optimize.minimize(log_mean, levels, bounds=bounds, options=options).fun
        logs = "  ".join(f"{x:.5f}" for x in (found, log_mean(levels), further))
        print(f"{horizon:7}  {len(levels):6}  {logs}  {seconds:.1f}")
        assert found <= PUBLISHED.get(horizon, np.inf)


if __name__ == "__main__":
    main([int(x) for x in sys.argv[1:]] or [1200])
