"""Audit shared solves: ./run python -m tests.benchmarks.shared_accuracy [POINTS [FIRST_SEED]]"""

import sys
from concurrent.futures import ProcessPoolExecutor
from unittest.mock import patch

import numpy as np
import pandas as pd

import survres as sr
from survres.solver import hierarchy, warm_up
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


def with_share_shared(compute):
    """A result, and the share of its items that a level of a hierarchy answered."""
    climb, answered = hierarchy.climb, []

    def counted(*arguments):
        found = climb(*arguments)
        answered.extend(np.isfinite(found[0]))
        return found

    with patch.object(hierarchy, "climb", counted):
        return compute(), np.mean(answered) if answered else np.nan


def audit(seed):
    point, rows = random_model(seed), []
    population = seed % POPULATION_EVERY == 0 and point.tol >= 1e-6
    questions = random_questions(point, seed, population, count=3 if population else 6)
    for output in outputs_of(questions):
        values, share = with_share_shared(lambda: shared(point, output, questions))  # noqa: B023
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
        print(f"{name}: {part['gap'].count()} compared, {part['shared'].mean():.0%} shared")
        print(f"  largest gap over the tolerance: {part['gap'].max():.2g}")
        print(*(f"  {what}: {found.tolist()}" for what, found in seeds.items()), sep="\n")
    return int((table["gap"] > 1).any() or not table["same"].all())


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
