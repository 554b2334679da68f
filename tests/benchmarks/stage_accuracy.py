"""Audit the solver against equations for exponential stages, which share no code with it.

./run python -m tests.benchmarks.stage_accuracy [MODELS [FIRST_SEED]]
"""

import sys
import time

import numpy as np
import pandas as pd

import survres as sr
from tests.solver.stage_domain import allowed_error, random_point, solved
from tests.solver.stages import Stages, exact

DOUBTED_EVERY, VARIANCE_EVERY = 5, 5


def doubt_of_the_reference(point):
    """How far, relatively, the two methods for each state's mean are apart. NaN without two."""
    stages, start = Stages(point.document), point.question["phase"]
    if point.document["drugs"]["drug"]["kind"] not in ("constant", "pulses"):
        return np.nan
    asked = stages.counted(point.counting), start, start + point.question["time"]
    one, other = stages.backwards(*asked, True), stages.means_by_exponentials(*asked)
    return np.max(np.abs(one - other) / np.maximum(other, 1e-100))


def audit(seed):
    """Each model is asked its mean and one probability. Every third has an adaptive mesh."""
    point, as_usual = random_point(seed), seed % 3 > 0
    for_ever = "p_relapse" if "cells" in point.question else "p_surv"
    probability = for_ever if point.has_an_ending and seed // 2 % 2 else "p_alive"
    mean = None
    for output in ["mean_cells", probability] + ["variance_cells"] * (seed % VARIANCE_EVERY == 1):
        right = exact(point.document, output, counting=point.counting, **point.question)
        mean = right if output == "mean_cells" else mean
        row, start = {"seed": seed, "output": output, "right": right}, time.process_time()
        try:
            gap = abs(solved(point, output, as_usual) - right)
            allowed = allowed_error(point, output, right, mean, as_usual)
            row["gap"] = np.nan_to_num(gap / allowed, nan=np.inf)
        except (sr.ConvergenceError, sr.InputError) as error:
            row["refusal"] = str(error)
        except Exception as error:
            row["crash"] = repr(error)
        row["seconds"] = time.process_time() - start
        if output == "mean_cells" and seed % DOUBTED_EVERY == 0:
            row["doubt"] = doubt_of_the_reference(point)
        if not row.get("gap", np.inf) <= 1:
            print(row, flush=True)
        yield row


def report(output, table):
    faults = {"misses": table["gap"] > 1, "crashes": table["crash"].notna()}
    faults["refusals"] = table["refusal"].notna()
    print(f"{output}: {len(table)} questions")
    for name, rows in faults.items():
        print(f"  {name}: {rows.sum()} {table['seed'][rows].tolist()}")
    print(f"  largest distance over the tolerance: {table['gap'].max():.2g}")
    values = table["right"][table["right"] > 0]
    print(f"  values from {values.min():.0e} to {values.max():.0e};", end=" ")
    print(f"below 1e-15: {(values < 1e-15).sum()}; above 1e15: {(values > 1e15).sum()}")
    print(f"  seconds: {table['seconds'].quantile([0.5, 0.99, 1]).round(3).to_dict()}")


def main(models=5000, first=0):
    seeds = range(int(first), int(first) + int(models))
    columns = ["seed", "output", "right", "gap", "refusal", "crash", "seconds", "doubt"]
    table = pd.DataFrame([row for seed in seeds for row in audit(seed)], columns=columns)
    for output, part in table.groupby("output"):
        report(output, part)
    doubts = table["doubt"].dropna()
    print(f"The reference's two methods agree within {doubts.max():.1g} on {len(doubts)} models.")
    return int((table["gap"] > 1).any() or table["crash"].notna().any())


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
