"""Audit the growth rate: ./run python -m tests.benchmarks.growth [POINTS [MODELS [CORES]]]"""

import math
import sys
import time
from concurrent.futures import ProcessPoolExecutor

import pandas as pd

import survres as sr
from survres.solver import warm_up
from survres.solver.growth.rate import allowed
from survres.solver.solution import prepare
from tests.solver.domain import random_point
from tests.solver.model_domain import random_model

TOL, TIGHT = 1e-6, 1e-9
QUICK_SECONDS = 3  # a tighter solve of a slower point would take minutes, or be refused


def attempt(subject, tol):
    """The rate and its error, which is infinite after a refusal."""
    try:
        solution = prepare(subject, tol)
        return solution.growth_rate, solution.growth_rate_error
    except sr.ConvergenceError:
        return math.nan, math.inf


def audit(subject):
    start = time.process_time()
    rate, error = attempt(subject, TOL)
    row = {"refused": error == math.inf, "undefined": math.isnan(error)}
    row["seconds"] = time.process_time() - start
    if not row["refused"] and row["seconds"] < QUICK_SECONDS:
        tight, tight_error = attempt(subject, TIGHT)
        row["disagree"] = tight_error != math.inf and math.isnan(rate) != math.isnan(tight)
        row["over_tol"] = abs(rate - tight) / allowed(TOL, 1.0, tight)  # cell cycles are about 1
        row["uncovered"] = abs(rate - tight) > error + tight_error
    return row


def of_the_paper(seed):
    return audit(random_point(seed).schedule)


def of_a_model(seed):
    return audit(random_model(seed).model)


def report(name, table):
    print(f"{name}: {len(table)}; without a rate: {table['undefined'].sum()}")
    for column in ("refused", "disagree", "uncovered"):
        print(f"  {column}: {table.index[table[column].eq(True)].tolist()}")
    gaps = table["over_tol"]
    print(f"  with a tighter solve: {gaps.count()}; largest gap over tol: {gaps.max():.2g}")
    print(
        f"  seconds: {table['seconds'].quantile([0.5, 0.9, 0.99, 1]).round(3).to_dict()}",
        flush=True,
    )
    return bool((gaps > 1).any() or table["disagree"].any())


def main(points=1000, models=300, cores=None):
    warm_up(["growth_rate"])
    with ProcessPoolExecutor(cores) as pool:
        wrong = [
            report(name, pd.DataFrame(pool.map(function, range(count), chunksize=5)))
            for name, function, count in [
                ("the paper's model", of_the_paper, points),
                ("general models", of_a_model, models),
            ]
        ]
    return int(any(wrong))


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
