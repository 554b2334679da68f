"""Simulated experiments of each kind, whose means come from closed forms or from the simulator."""

import json
import math
import warnings
from collections.abc import Callable
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import survres as sr
from survres.lab import FitWarning
from survres.lab.calibration.objective import Objective
from survres.lab.calibration.study import checked_at, study_of
from survres.specs.calibration import load_calibration
from survres.specs.reading import read_document
from tests.lab.films import REAL
from tests.lab.relatives import Design

#: Specs with their independent fits. Those of real data find them beside the checkout.
INPUTS = Path(__file__).with_name("inputs")
RIGHT = json.loads((INPUTS / "right.json").read_text("utf-8"))
SIMULATED = ("time_kill", "washout", "wells")
CONSTANT = {"drug": {"kind": "constant", "level": "level"}}
KILLED = {"event": "death", "rate": "kill", "response": {"e0": 0, "emax": 1, "ec50": "ec50"}}
BIRTH_DEATH = {
    "types": {"cell": [{"event": "division", "rate": "growth"}, KILLED]},
    "drugs": CONSTANT,
}
TRUTH = {"growth": 0.04, "kill": 0.1, "ec50": 2.0}
DOSES = (0, 1, 3, 10)


def reference(name):
    spec = read_document(INPUTS / f"{name}.yaml")
    for table, key in product(spec["data"], ("file", "plate")):
        if key in table:
            table[key] = str((INPUTS if name in SIMULATED else REAL) / Path(table[key]).name)
    return spec


def calibrated(spec, *arguments, **options):
    with warnings.catch_warnings(action="ignore", category=FitWarning):
        return sr.calibrate(spec, *arguments, **{"progress": False, "starts": 1, **options})


def log_likelihood(spec, values):
    """That of a spec at these values of all that it estimates."""
    study = study_of(load_calibration(spec))
    point = study.point(np.array([values[name] for name in study.names], float))
    return sum(Objective(checked_at(study, point)).totals(point))


def around(truth):
    return {name: {"estimate": [x / 20, x * 30]} for name, x in truth.items()}


def net_rate(dose, growth, kill, ec50):
    return growth - kill * dose / (dose + ec50)


def p_surviving(dose, growth, kill, ec50, time=math.inf):
    """That a birth-death process has a living cell."""
    rate = net_rate(dose, growth, kill, ec50)
    with np.errstate(over="ignore"):
        return rate / (growth - (growth - rate) * np.exp(-rate * time))


def grid(**columns):
    return pd.DataFrame(product(*columns.values()), columns=list(columns))


def spec_for(table, path, truth, model=BIRTH_DEATH, **entry):
    """The spec that estimates the `truth` from a data frame, which is saved at `path`."""
    table.to_csv(path, index=False)
    entry = {"kind": "counts", "file": str(path), "set": {"level": "dose"}, **entry}
    return {"parameters": {**around(truth), "level": 0}, "model": model, "data": [entry]}


def plate(random, wells=3, seeding=0.1, drift=0.002, noise=0.05, times=range(0, 49, 8)):
    """Counts whose wells each have their own number of cells, and their own rate of growth."""
    table = grid(dose=DOSES, well=range(wells), time=times)
    own = np.repeat(random.normal(size=(2, len(DOSES) * wells)), len(times), axis=1)
    rates = net_rate(table["dose"], **TRUTH) + drift * own[0]
    logs = rates * table["time"] + seeding * own[1] + noise * random.normal(size=len(table))
    return table.assign(count=500 * np.exp(logs))


class Experiment(NamedTuple):
    truth: dict[str, float]
    spec: Callable[[np.random.Generator, Path], dict]


SEEDED = TRUTH | {"seeded": 500.0}


def _counts(random, path):
    return spec_for(plate(random), path, SEEDED, cells="seeded")


def _under_a_limit(random, path):
    table = plate(random, seeding=0, drift=0, noise=0.4, times=range(0, 73, 12))
    table["count"] = table["count"].where(table["count"] > 100, "<100")
    return spec_for(table, path, SEEDED, cells="seeded")


def _colonies(random, path):
    table = plate(random, seeding=0, drift=0, noise=0)
    table["count"] = random.poisson(table["count"] / 25 * random.gamma(25, 1 / 25, len(table)))
    return spec_for(
        table, path, TRUTH | {"seeded": 20.0}, cells="seeded", noise="negative_binomial"
    )


MARKED = {"kill": 0.1, "ec50": 2.0, "marked": 0.1}
TWO_TYPES = {
    "types": {
        "sensitive": [{"event": "division", "rate": 0.04}, KILLED],
        "resistant": [{"event": "division", "rate": 0.03}],
    },
    "mix": {"sensitive": "1 - marked", "resistant": "marked"},
    "drugs": CONSTANT,
}


def resistant_share(dose, time, kill, ec50, marked):
    sensitive = (1 - marked) * np.exp(net_rate(dose, 0.04, kill, ec50) * time)
    return 1 / (1 + sensitive / (marked * np.exp(0.03 * time)))


def _shares(random, path):
    table = grid(dose=DOSES, well=range(3), time=range(0, 49, 12))
    errors = random.normal(0, 2, len(table)) + np.repeat(random.normal(0, 2, len(table) // 5), 5)
    table["percent"] = 100 * resistant_share(table["dose"], table["time"], **MARKED) + errors
    spec = spec_for(table, path, MARKED, TWO_TYPES, kind="shares", counting="resistant")
    spec["parameters"]["marked"] = {"estimate": [0.001, 0.9]}
    return spec


REGROWING = {"kill": 0.05, "ec50": 2.0, "viable": 0.6}


def _wells(random, path):
    table = grid(dose=(0, 0.5, 1, 2, 4), seeded=(0.5, 2, 8)).assign(wells=96)
    chances = p_surviving(table["dose"], 0.04, REGROWING["kill"], REGROWING["ec50"])
    table["grew"] = random.binomial(96, -np.expm1(-REGROWING["viable"] * table["seeded"] * chances))
    spec = spec_for(table, path, REGROWING, kind="wells", cells="viable * seeded")
    spec["parameters"]["growth"] = 0.04
    return spec


SLOWED = {"cycle": 24.0, "spread": 0.08, "slowest": 0.4, "kill": 0.03}
DELAYED = {
    "types": {
        "cell": [
            {
                "event": "division",
                "mean": "cycle",
                "cv2": "spread",
                "pace": {"drug": "drug", "e0": 1, "emax": "slowest", "ec50": 2},
            },
            {"event": "death", "rate": 0.002},
            KILLED | {"response": {"drug": "damage", "e0": 0, "emax": 1, "ec50": 3, "hill": 2}},
        ]
    },
    "drugs": CONSTANT | {"damage": {"kind": "effect", "of": "drug", "half_life": 12}},
}


def filmed(block, truth, doses, lineages, seed, hours=60, lead=120):
    """A film whose founders are drawn from a population that grew for `lead` without the drug."""
    random, tables = np.random.default_rng(seed), []
    for dose in doses:
        drug = {"kind": "table", "times": [lead, lead], "levels": [0, dose]}
        model = sr.load_model(block | {"drugs": block["drugs"] | {"drug": drug}}, **truth)
        trees = sr.simulate_trees(model, lead + hours, 2 * lineages, int(random.integers(2**31)))
        alive = np.flatnonzero((trees.birth <= lead) & (trees.end > lead))
        founder = np.full(len(trees.end), -1)
        chosen = random.choice(alive, lineages, replace=False)
        founder[chosen] = chosen
        for _ in range(30):
            later = (founder < 0) & (trees.birth > lead)
            founder[later] = founder[trees.parent[later]]
        table = {
            "dose": dose,
            "lineage": founder + 10**7 * len(tables),
            "birth": np.where(trees.birth > lead, trees.birth - lead, np.nan),
            "end": np.minimum(trees.end - lead, hours),
            "fate": np.where(trees.end < lead + hours, trees.fate, "censored"),
        }
        tables.append(pd.DataFrame(table)[founder >= 0])
    return pd.concat(tables, ignore_index=True)


CLOCK = {"kind": "film", "birth": "birth", "end": "end"}


def _film(random, path):
    table = filmed(DELAYED, SLOWED, (0, 3, 20), 25, random.integers(2**31))
    spec = spec_for(table, path, SLOWED, DELAYED, **CLOCK)
    spec["parameters"]["spread"] = {"estimate": [0.01, 1]}
    return spec


RELATED = {"cycle": 24.0, "spread": 0.1, "life": 30.0}


def _relatives(random, path):
    design = Design((10,) * 30, inherited=0.3, sisters=0.4)
    truth = {
        "cycle": design.division.mean,
        "spread": design.division.cv2,
        "life": design.death.mean,
    }
    assert truth == RELATED
    events = [
        {"event": "division", "mean": "cycle", "cv2": "spread"},
        {"event": "death", "mean": "life", "cv2": design.death.cv2},
    ]
    table = design.film(int(random.integers(2**31)))
    spec = spec_for(table, path, truth, {"types": {"cell": events}}, **CLOCK, set={})
    del spec["parameters"]["level"]
    return spec


EXPERIMENTS = {
    "counts, in 12 wells that differ": Experiment(SEEDED, _counts),
    "counts, a fifth of them under a limit": Experiment(SEEDED, _under_a_limit),
    "counts of a few colonies": Experiment(TRUTH | {"seeded": 20.0}, _colonies),
    "shares, in 12 wells that differ": Experiment(MARKED, _shares),
    "wells that regrew": Experiment(REGROWING, _wells),
    "a film with founders, a pace and a delay": Experiment(SLOWED, _film),
    "a film whose relatives are alike": Experiment(RELATED, _relatives),
}
