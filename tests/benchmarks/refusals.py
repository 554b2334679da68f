"""How often sound fits are refused and unsupported questions are not, and how long a check takes.

Run it with: ./run python -m tests.benchmarks.refusals [FILMS]
"""

import sys
import time
import warnings

import numpy as np
from scipy import stats

import survres as sr
from survres.lab.fitting.groups import fit_cells
from survres.lab.tables.cells import Cells
from survres.model.refusals import Question, objections
from survres.specs.refusals import checked
from survres.specs.spec import load_spec
from tests.lab.films import ROOT, simulated


def related(seed, lineages, size, correlation, are_named):
    """Cells with gamma laws, whose ages are correlated within each lineage."""
    random = np.random.default_rng(seed)
    family = np.repeat(np.arange(lineages), size)
    shared, own = random.normal(size=(2, lineages))[:, family], random.normal(size=(2, len(family)))
    ranks = stats.norm.cdf(np.sqrt(correlation) * shared + np.sqrt(1 - correlation) * own)
    divides, dies = stats.gamma.ppf(ranks, 10, scale=[[3.0], [2.8]])
    ends = np.array([divides, dies, random.uniform(10, 90, len(family))])
    fates = np.array(["divided", "died", "censored"])[ends.argmin(axis=0)]
    return Cells(ends.min(axis=0), fates, lineages=family if are_named else None)


def misfits(films):
    designs = {
        "40 unrelated cells": (40, 1, 0, False),
        "100 pairs of identical sisters, not named": (100, 2, 1, False),
        "25 lineages of 8, correlation 0.8, not named": (25, 8, 0.8, False),
        "10 lineages of 60, correlation 0.5": (10, 60, 0.5, True),
    }
    for name, design in designs.items():
        fits = (fit_cells(related(x, *design), "gamma", False, 0.95) for x in range(films))
        print(
            f"Gross misfits of the true laws, {name}: {sum(bool(x.misfits) for x in fits)}/{films}"
        )


def levels(films):
    for doses in ([0, 0.3, 1, 3], [0, 1, 3, 10], [0, 5, 15, 50, 150], [0, 10, 30, 100, 300, 1000]):
        refused = np.zeros(2, int)
        for seed in range(films):
            cells = simulated.at_doses(doses, 200, 10 * seed).round()
            fit = sr.fit_doses(cells["age_h"], cells["fate"], cells["dose_nM"])
            models = [fit.model(sr.Constant(x * doses[-1])) for x in (1.2, 10)]
            refused += [any(objections(x, Question())) for x in models]
        print(f"Refused at 1.2 and at 10 times the highest of {doses}: {refused} of {films}")


def seconds():
    grids = {
        "format_1/model.yaml": {"t_on": [4, 96], "t_off": [4, 96]},
        "format_1_general/doses.yaml": {"level": [20, 100], "period": [12, 72]},
    }
    for name, ends in grids.items():
        ranges = {x: {"log": both, "num": 1000} for x, both in ends.items()}
        spec, start = load_spec(ROOT / "tests" / "datasets" / name, ranges), time.process_time()
        checked(spec)
        print(f"A million points of {name}: {time.process_time() - start:.2f} s")


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 200
    with warnings.catch_warnings(action="ignore"):
        seconds()
        misfits(count)
        levels(count // 10)
