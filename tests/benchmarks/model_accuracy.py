"""Audit general models: ./run python -m tests.benchmarks.model_accuracy [POINTS [FIRST_SEED]]"""

import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd

import survres as sr
from survres.solver import warm_up
from survres.solver.solution import prepare
from tests.solver.model_domain import random_model
from tests.solver.unchecked import unchecked

LINEAGES = 2000
SIMULATED_EVERY = 3


def p_surv(point, tol, rtol):
    return prepare(point.model, tol, rtol).survival(**point.ancestor)


def p_alive(point, tol, rtol):
    asked = {"counting": point.counting, "rtol": rtol, **point.ancestor}
    return sr.p_alive(point.model, point.time, tol, **asked)


def mean_cells(point, tol, rtol):
    return sr.mean_cells(point.model, point.time, tol, counting=point.counting, **point.ancestor)


def attempt(question, point, factor):
    tol, rtol = (x and max(x * factor, 1e-11) for x in (point.tol, point.rtol))
    try:
        return question(point, tol, rtol)
    except sr.ConvergenceError:
        return np.nan


def allowed(question, point, value):
    if question is mean_cells:
        return point.tol * max(value, 1e-250)
    return min(point.tol, point.rtol * max(value, 1e-30)) if point.rtol else point.tol


def binomial_score(value, low, high):
    """Standard errors from an exact probability to the range that a simulation leaves open."""
    beyond = max(low - value, value - high, 0)
    return beyond / np.hypot(np.sqrt(value * (1 - value) / LINEAGES), 1 / LINEAGES)


def simulated(point, seed, values):
    with warnings.catch_warnings(action="ignore"):
        run = sr.simulate(point.model, LINEAGES, seed, **point.ancestor)
    scores = {p_surv: binomial_score(values[p_surv], *run.bounds)}
    if not sr.mean_cells(point.model, point.time, 1e-3, **point.ancestor) < 100:
        return scores
    forest = sr.simulate_trees(point.model, point.time, LINEAGES, seed, **point.ancestor)
    cells = forest.population(point.time, counting=point.counting)[:, 0]
    scores[p_alive] = binomial_score(values[p_alive], *[(cells > 0).mean()] * 2)
    if (cells > 0).sum() >= 200:  # with fewer, their spread is too uncertain
        error = np.hypot(cells.std() / np.sqrt(LINEAGES), cells.max() / LINEAGES)
        scores[mean_cells] = abs(cells.mean() - values[mean_cells]) / error
    return scores


@unchecked()
def audit(seed):
    point, rows, values = random_model(seed), {}, {}
    for question in (p_surv, p_alive, mean_cells):
        start = time.process_time()
        value = values[question] = attempt(question, point, 1)
        row = rows[question] = {"seed": seed, "question": question.__name__, "value": value}
        row["seconds"] = time.process_time() - start
        for factor in (1e-3, 1e-2, 0.1) if np.isfinite(value) else ():
            if np.isfinite(tight := attempt(question, point, factor)):
                row["gap"] = abs(value - tight) / allowed(question, point, tight)
                break
    if seed % SIMULATED_EVERY == 0 and np.isfinite(list(values.values())).all():
        try:
            for question, score in simulated(point, seed, values).items():
                rows[question]["score"] = score
        except (sr.ConvergenceError, sr.InputError):  # too many cells to simulate
            pass
    return list(rows.values())


def report(name, table):
    refused, wrong = table["seed"][table["value"].isna()], table["seed"][table["gap"] > 1]
    print(f"{name}: {len(table)} points; refused: {len(refused)} {refused.tolist()}")
    print(f"  with a tighter solve: {table['gap'].count()}; beyond the tolerance: {wrong.tolist()}")
    print(f"  largest gap over the tolerance: {table['gap'].max():.2g}")
    far = table["seed"][table["score"] > 4].tolist()
    print(f"  simulated: {table['score'].count()}; farthest: {table['score'].max():.1f} {far}")
    print(f"  seconds: {table['seconds'].quantile([0.5, 0.99, 1]).round(4).to_dict()}")


def main(points=3000, first=0):
    warm_up(["growth_rate"])
    with ProcessPoolExecutor() as pool:
        found = pool.map(audit, range(int(first), int(first) + int(points)), chunksize=2)
        table = pd.DataFrame([row for rows in found for row in rows])
    for name, part in table.groupby("question"):
        report(name, part)
    refused = table["seed"][table["value"].isna()].nunique()
    print(f"points with a refusal: {refused}, which is {refused / int(points):.2%}")
    return int((table["gap"] > 1).any())


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
