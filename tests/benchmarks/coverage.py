"""How often the 95% intervals of `survres fit` hold the truth: python -m tests.benchmarks.coverage

Each film is saved as a table and given to the command. Where the truth is a gamma law of weight 1,
the command is told so, since rival laws would widen the intervals and hide a fault about relatives.
The bootstrap's intervals are the percentiles of as many stored draws as `survres optimize` takes.
"""

import argparse
import json
import tempfile
from collections import defaultdict
from pathlib import Path
from unittest import mock

import numpy as np
import yaml

from tests.cli.helpers import survres
from tests.lab.relatives import Design, TrueLaw, true_survival

LEAST = 0.88
FIELDS = ("mean", "cv2", "weight")
KNOWN_FAMILY = ("--family", "gamma", "--persistence", "no")
KNOWN_ACTION = ("--slowing", "factor", "--background", "shared")
UNEQUAL = (120, 70, 50, 30, 20, 16, 12, 8, 6, 4, 2, 2)
RARE = {"division": TrueLaw(30, 0.1, 0.82), "death": TrueLaw(22, 0.15, 0.88)}
LOGNORMAL = {
    "division": TrueLaw(24, 0.2, family="lognormal"),
    "death": TrueLaw(36, 0.5, family="lognormal"),
}
DESIGNS = {
    "relatives": Design((10,) * 30, inherited=0.4, sisters=0.4),
    "four lineages": Design((80,) * 4, inherited=0.4, sisters=0.3),
    "rare persisters": Design((2,) * 150, watched=(15, 55), **RARE),
    "sisters": Design((2,) * 150, sisters=0.9),
    "six lineages": Design((50,) * 6, inherited=0.4, sisters=0.3),
    "ten resistant": Design((30,) * 10, inherited=0.3, sisters=0.3, resistant=True),
    "unequal": Design(UNEQUAL, inherited=0.3, sisters=0.3),
    "log-normal": Design((20,) * 15, inherited=0.2, sisters=0.4, watched=(5, 45), **LOGNORMAL),
    "coarse frames": Design((16,) * 20, inherited=0.3, sisters=0.4, frame=6),
    "pulse": Design((24,) * 20, inherited=0.3, sisters=0.4, drug=(36, 66)),
    "doses": Design((16,) * 40, inherited=0.3, sisters=0.4, doses=(0, 5, 10, 20, 80)),
    "three lineages": Design((100,) * 3, inherited=0.4, sisters=0.3),
    "unrelated": Design((20,) * 15),
    "few deaths": Design((4,) * 50, sisters=0.4, death=TrueLaw(65, 0.25)),
    "few cells": Design((2,) * 20, sisters=0.4),
}


def chooses_law(design):
    return design.division.weight < 1 or design.division.family != "gamma"


def survival_of(numbers, design, dose):
    laws = [
        TrueLaw(*(numbers[f"{field}_{event}"] for field in (*FIELDS, "family")))
        for event in ("division", "death")
    ]
    if not design.doses:
        return true_survival(*laws)
    ends = [
        [numbers[f"{field}_{event}"] for field in ("e0", "emax", "ec50", "hill")]
        for event in ("division", "death")
    ]
    return true_survival(*laws, [a + (b - a) / (1 + (c / dose) ** h) for a, b, c, h in ends])


def truth_of(design):
    """The true numbers, with survival at the middle dose."""
    truth = {
        f"{field}_{event}": getattr(getattr(design, event), field)
        for event in ("division", "death")
        for field in FIELDS[: 2 + chooses_law(design)]
    }
    factors = design.factors(np.median(design.doses)) if design.doses else (1, 1)
    truth |= {"ec50_division": 10, "ec50_death": 10, "hill_death": 2} if design.doses else {}
    return truth | {"survival": true_survival(design.division, design.death, factors)}


def intervals_of(design, seed, draws, folder):
    """The printed and the bootstrap's intervals of one film, and its estimate of survival."""
    table, model = folder / "film.csv", folder / "model.yaml"
    design.film(seed).to_csv(table, index=False)
    stored = ["--bootstrap", draws, "-o", model, "--overwrite"] if draws else []
    law = () if chooses_law(design) else KNOWN_FAMILY + KNOWN_ACTION * bool(design.doses)
    with mock.patch("survres.lab.fitting.plot.save_fit_plot"):  # which takes a third of the time
        outcome = survres("fit", table, *design.options, *law, *stored, "--json")
    if outcome.code:
        return {}, None
    result, dose = json.loads(outcome.out), np.median(design.doses or 0)
    (survival,) = [x for x in result["survival"] if x.get("dose", 0) == dose]
    printed = result["doses" if design.doses else "treated"]["intervals"]
    found = (
        {"printed": printed | {"survival": survival["interval"]}} if survival["interval"] else {}
    )
    if draws and (columns := yaml.load(model.read_text(), yaml.CSafeLoader)["fit"]["draws"]):
        rows = [dict(zip(columns, x, strict=True)) for x in zip(*columns.values(), strict=True)]
        columns["survival"] = [survival_of(row, design, dose) for row in rows]
        found["bootstrap"] = {x: np.quantile(columns[x], [0.025, 0.975]) for x in truth_of(design)}
    return found, survival["p_surv"]


def measure(name, films, draws):
    """Print each number's coverage, and return the least."""
    design, covers, widths, zeros = DESIGNS[name], defaultdict(list), defaultdict(list), 0
    truth = truth_of(design)
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(films):
            found, survival = intervals_of(design, seed, draws, Path(folder))
            zeros += survival == 0
            for kind, intervals in found.items():
                ends = np.nan_to_num(np.array([intervals[x] for x in truth], float), nan=np.inf)
                covers[kind].append(
                    (ends[:, 0] <= [*truth.values()]) & (ends[:, 1] >= [*truth.values()])
                )
                widths[kind].append(ends[:, 1] - ends[:, 0])
    print(f"{name}: survival is {truth['survival']:.3f}, and is fitted as 0 in {zeros} of {films}")
    for kind, own in covers.items():
        print(f"  {kind}, in {len(own)} films: share covered (median width)")
        rows = zip(truth, np.mean(own, 0), np.median(widths[kind], 0), strict=True)
        print("   ", ", ".join(f"{x} {y:.3f} ({z:.2g})" for x, y, z in rows), flush=True)
    return min(np.mean(own, 0).min() for own in covers.values())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("designs", nargs="*", help=f"Any of {', '.join(DESIGNS)}. Default: all.")
    parser.add_argument("--films", type=int, default=200)
    parser.add_argument("--draws", type=int, default=100)
    given = parser.parse_args()
    least = min(measure(name, given.films, given.draws) for name in given.designs or DESIGNS)
    raise SystemExit(f"An interval covered only {least:.0%}." if least < LEAST else 0)
