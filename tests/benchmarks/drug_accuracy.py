"""Audit the solver on drawn models with paces, regimens, kills, asymmetry and grown mixes.

./run python -m tests.benchmarks.drug_accuracy --help

It prints each miss, crash and refusal, and exits with 1 on a miss, a crash or 1% of the models
refused. `--first SEED --models 1 --show` repeats one model alone, and prints it.
"""

import argparse
import json
import sys
import time
from functools import partial
from pathlib import Path

import pandas as pd
from threadpoolctl import threadpool_limits

import survres as sr
from tests.benchmarks.stage_accuracy import report
from tests.solver.drug_audit import by_identities, by_simulation, by_stages

JUDGES = {"stages": by_stages, "identities": by_identities, "simulator": by_simulation}
MOST_REFUSED, UNJUDGED = 0.01, "no reference"
COLUMNS = ["seed", "output", "right", "gap", "refusal", "crash", "seconds"]


def attempt(function, row):
    """The function's result, or None with the reason in `row`."""
    try:
        return function()
    except (sr.ConvergenceError, sr.InputError) as error:
        # A judge may draw a population that does not grow, and so a question that has no answer.
        is_ill_posed = row["output"] == UNJUDGED and "untreated population has no" in str(error)
        row["ill_posed" if is_ill_posed else "refusal"] = str(error)
    except Exception as error:
        row["crash"] = repr(error)


def audit(judge, seed, options):
    unjudged = {"seed": seed, "output": UNJUDGED}
    if (checks := attempt(partial(judge, seed), unjudged)) is None:
        print(unjudged, flush=True)
        yield unjudged
        return
    if options.show:
        print(json.dumps(checks[0].point._asdict()))
    for check in (x for x in checks if x.output in (options.outputs or [x.output])):
        row, start = (
            {"seed": seed, "output": check.output, "right": check.right},
            time.process_time(),
        )
        row["gap"] = attempt(partial(check.gap, not options.adaptive), row)
        row["seconds"] = round(time.process_time() - start, 3)
        if options.show or row["gap"] is None or row["gap"] > 1:
            point = check.point
            asked = {"counting": point.counting, "tol": point.tol, "rtol": point.rtol}
            print(row | point.question | asked, flush=True)
        yield row


def parse_options():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--judge", choices=JUDGES, default="stages")
    parser.add_argument("--models", type=int, default=2000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--seeds", type=int, nargs="+", help="these seeds, in place of a range")
    parser.add_argument("--outputs", nargs="+", help="only these outputs")
    parser.add_argument("--adaptive", action="store_true", help="give each question its own mesh")
    parser.add_argument("--show", action="store_true", help="print every model and every answer")
    parser.add_argument(
        "--cache",
        type=Path,
        help="a folder that keeps the stages' answers; empty it after a change to their equations",
    )
    return parser.parse_args()


def main():
    options = parse_options()
    judge = JUDGES[options.judge]
    if options.cache and judge is by_stages:
        options.cache.mkdir(parents=True, exist_ok=True)
        judge = partial(by_stages, folder=options.cache)
    seeds = options.seeds or range(options.first, options.first + options.models)
    table = pd.DataFrame(
        [x for seed in seeds for x in audit(judge, seed, options)], columns=COLUMNS
    )
    table["gap"] = table["gap"].astype(float)
    for output, part in table.groupby("output"):
        report(output, part)
    faults = table["gap"] > 1, table["crash"].notna(), table["refusal"].notna()
    missed, crashed, refused = (table["seed"][rows].nunique() for rows in faults)
    print(
        f"Of {len(seeds)} models, {missed} had a miss, {crashed} a crash and {refused} "
        f"({refused / len(seeds):.2%}) a refusal. The worst error is {table['gap'].max():.2g} "
        "of its tolerance."
    )
    return int(missed + crashed > 0 or refused >= MOST_REFUSED * len(seeds))


if __name__ == "__main__":
    with threadpool_limits(1):
        sys.exit(main())
