"""Audit the solver over its domain: ./run python -m tests.benchmarks.accuracy [POINTS]"""

import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd

import survres as sr
from survres.solver import warm_up
from survres.solver.solution import prepare
from tests.solver import stepping
from tests.solver.domain import random_point


def attempt(point, tol):
    try:
        return prepare(point.schedule, tol).survival_and_error(point.age, point.phase)
    except sr.ConvergenceError:
        return np.nan, np.nan


def against_stepping(point):
    """On windows rounded to whole steps, for the laws that an even grid can follow."""
    laws = [law for _, e in point.schedule.segments for law in (e.division, e.death) if law]
    smooth = all(1e-3 <= law.cv2 <= 0.3 and law.mean >= 0.5 for law in laws)
    if not smooth or point.schedule.period > 8 or stepping.oldest_age(point.schedule) > 15:
        return np.nan
    cycle = sr.Schedule([(round(t / 0.004) * 0.004, e) for t, e in point.schedule.segments])
    reference = stepping.extrapolated(cycle, 0.002, tol=1e-9, most_cycles=3000)
    return abs(sr.solve(cycle, tol=1e-8).p_surv - reference)


def audit(seed):
    point, start = random_point(seed), time.process_time()
    value, error = attempt(point, point.tol)
    row = {"tol": point.tol, "value": value, "error": error, "seconds": time.process_time() - start}
    for factor in (1e-3, 1e-2, 0.1) if np.isfinite(value) else ():
        row["tight"], row["tight_error"] = attempt(point, max(point.tol * factor, 1e-11))
        if np.isfinite(row["tight"]):
            break
    if seed % 10 == 0 and np.isfinite(value):
        with warnings.catch_warnings(action="ignore"):
            run = sr.simulate(point.schedule, 2000, seed, point.age, point.phase)
        beyond = max(run.bounds[0] - value, value - run.bounds[1], 0)
        row["score"] = beyond / np.hypot(np.sqrt(value * (1 - value) / 2000), 1 / 2000)
        row["undecided"] = run.undecided
    return row | {"stepping": against_stepping(point)}


def main(points=3000):
    warm_up()
    with ProcessPoolExecutor() as pool:
        table = pd.DataFrame(pool.map(audit, range(int(points)), chunksize=10))
    failed, gap = table["value"].isna(), (table["value"] - table["tight"]).abs()
    print(f"points: {len(table)}; refused: {failed.sum()} (seeds {table.index[failed].tolist()})")
    print(f"outside [0, 1]: {((table['value'] < 0) | (table['value'] > 1)).sum()}")
    print(
        f"with a tighter solve: {gap.count()}; off by more than tol: {(gap > table['tol']).sum()}"
    )
    print(f"largest gap over tol: {(gap / table['tol']).max():.2g}")
    print(f"error covers the gap: {(gap <= table['error']).sum() / gap.count():.2%}")
    print(f"seconds: {table['seconds'].quantile([0.5, 0.99, 1]).round(4).to_dict()}")
    print(f"stepped: {table['stepping'].count()}; largest gap: {table['stepping'].max():.1e}")
    print(
        f"simulated: {table['score'].count()}, {(table['undecided'] > 0).sum()} with undecided "
        f"lineages; farthest: {table['score'].max():.1f} standard errors"
    )
    return int((gap > table["tol"]).any())


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
