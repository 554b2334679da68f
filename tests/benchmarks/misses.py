"""Search for quiet misses: ./run python -m tests.benchmarks.misses [POINTS [FIRST_SEED [CORES]]]"""

import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd

import survres as sr
from survres.solver import warm_up
from tests.solver.hard_points import answer, hard_point

TIGHTER = (1e-3, 1e-2)  # the second serves where the first is refused


def attempt(point, tol):
    try:
        return answer(point, tol)
    except sr.ConvergenceError:
        return np.nan, np.nan


def compare(seed):
    point = hard_point(seed)
    kind = type(point.subject).__name__ + ", p_alive" * (point.time is not None)
    value, error = attempt(point, point.tol)
    tight = tight_error = np.nan
    for factor in TIGHTER if np.isfinite(value) else ():
        tight, tight_error = attempt(point, factor * point.tol)
        if np.isfinite(tight):
            break
    gap = abs(value - tight)
    return {
        "kind": kind,
        "refused": np.isnan(value),
        "compared": np.isfinite(tight),
        "inside": point.tol < tight < 1 - point.tol,
        "uncovered": gap > error + tight_error,
        "missed": gap > point.tol,
        "over_tol": gap / point.tol,
        "over_error": gap / (error + tight_error) if error else np.nan,
    }


def main(points=120_000, first=0, cores=None):
    warm_up()
    seeds = range(first, first + points)
    with ProcessPoolExecutor(cores) as pool:
        table = pd.DataFrame(pool.map(compare, seeds, chunksize=100), seeds)
    counts = table.drop(columns=["over_tol", "over_error"]).groupby("kind").sum()
    print("inside: farther than tol from 0 and from 1. uncovered: the gap is above `error`.")
    print(counts.join(table.groupby("kind")[["over_tol", "over_error"]].max().round(2)).to_string())
    for column in ("over_tol", "over_error"):
        print(f"the largest gaps {column}, by seed: {table[column].nlargest(8).round(2).to_dict()}")
    return int(table["missed"].any())


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
