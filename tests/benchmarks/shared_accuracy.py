"""Audit shared solves: ./run python -m tests.benchmarks.shared_accuracy [POINTS [FIRST_SEED]]"""

import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd

import survres as sr
from survres.solver import warm_up
from survres.solver.hierarchy import MeshHierarchy
from tests.solver.model_domain import random_model
from tests.solver.questions import allowed, alone, outputs_of, random_questions, shared

POPULATION_EVERY = 7  # a mean over ages takes a hundred times as long as one ancestor


def tighter(point, output, question):
    for factor in (1e-3, 1e-2, 0.1):
        try:
            return alone(point, output, question, factor)
        except (sr.ConvergenceError, sr.InputError):
            continue
    return np.nan


def on_a_ladder(compute):
    """A result, and the share of its ancestors that a rung answered."""
    climb, answered = MeshHierarchy.climb, []

    def counted(*arguments):
        values, errors = climb(*arguments)
        answered.extend(np.isfinite(values))
        return values, errors

    MeshHierarchy.climb = counted
    try:
        return compute(), np.mean(answered) if answered else np.nan
    finally:
        MeshHierarchy.climb = climb


def audit(seed):
    point, rows = random_model(seed), []
    population = seed % POPULATION_EVERY == 0 and point.tol >= 1e-6
    questions = random_questions(point, seed, population, count=3 if population else 6)
    for output in outputs_of(questions):
        values, share = on_a_ladder(lambda: shared(point, output, questions))  # noqa: B023
        for row in (0, len(values) - 1):
            one = {name: column[row : row + 1] for name, column in questions.items()}
            tight = tighter(point, output, one)
            rows.append(
                {
                    "seed": seed,
                    "output": output + " from cells" * ("cells" in questions),
                    "refused": np.isnan(values[row]) and np.isfinite(tight),
                    "gap": abs(values[row] - tight) / allowed(point, output, tight),
                    "same": np.array_equal(shared(point, output, one), values[[row]], True),
                    "shared": share,
                }
            )
    return rows


def main(points=1000, first=0):
    warm_up(["growth_rate", "p_alive"])
    with ProcessPoolExecutor() as pool:
        found = pool.map(audit, range(int(first), int(first) + int(points)), chunksize=2)
        table = pd.DataFrame([row for rows in found for row in rows])
    for name, part in table.groupby("output"):
        seeds = {
            "refused, though a tighter solve is not": part["seed"][part["refused"]],
            "beyond the tolerance": part["seed"][part["gap"] > 1],
            "different when asked alone": part["seed"][~part["same"]],
        }
        print(f"{name}: {part['gap'].count()} compared, {part['shared'].mean():.0%} on a ladder")
        print(f"  largest gap over the tolerance: {part['gap'].max():.2g}")
        print(*(f"  {what}: {found.tolist()}" for what, found in seeds.items()), sep="\n")
    return int((table["gap"] > 1).any() or not table["same"].all())


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
