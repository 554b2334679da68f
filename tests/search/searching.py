"""Running a search, and models whose best regimens have closed forms."""

import json
from collections import defaultdict

import numpy as np
from scipy.optimize import brentq

import survres as sr
from survres.evaluation import exact
from tests.cli.helpers import survres
from tests.sweeps.processes import save

PULSE = {"kind": "pulses", "level": "level", "t_on": 4, "count": 1}
CURE = "--constraint=p_relapse <= 0.05"
#: A config's search for the least level of `one_pulse` that cures.
LEAST_DOSE = {
    "sweep": "pulse",
    "minimise": "level",
    "constraints": "p_relapse <= 0.05",
    "max_points": 12,
}
LINEAR = {"e0": 0, "slope": 1}


def run(folder, spec, *options):
    return survres(
        "optimize", save(spec, folder / "spec.yaml"), "--plot", folder / "map.svg", *options
    )


def optimize(folder, spec, *options):
    outcome = run(folder, spec, "--json", *options)
    assert outcome.code == 0, outcome.err
    return json.loads(outcome.out)


def refused(folder, spec, *options, code=2):
    outcome = run(folder, spec, *options)
    assert (outcome.code, outcome.out) == (code, ""), outcome.err
    return outcome.err


def failing_where(monkeypatch, is_hard):
    fill = exact.fill

    def failing(problem, points, values, failures, only_asked):
        fill(problem, points, values, failures, only_asked)
        rows = np.flatnonzero(
            np.broadcast_to(is_hard(defaultdict(lambda: np.nan, points)), failures.size)
        )
        failures.mark(rows, sr.ConvergenceError("Too hard."))

    monkeypatch.setattr(exact, "fill", failing)


def killed_at(rate, **parameters):
    """Cells that divide at the rate 1, so that p_surv is 1 − rate."""
    events = [{"event": "division", "rate": 1}, {"event": "death", "rate": rate}]
    return {"model": {"types": {"cell": events}}, "parameters": parameters}


def one_pulse(**parameters):
    """Cells that divide at the rate 1, and die at the rate level / ec50 during one pulse."""
    death = {"event": "death", "rate": "1 / ec50", "response": LINEAR}
    drug = {"kind": "pulses", "level": "level", "t_on": "length", "count": 1}
    model = {"types": {"cell": [{"event": "division", "rate": 1}, death]}, "drugs": {"drug": drug}}
    return {
        "model": model,
        "parameters": {"ec50": 1, "length": 5, "cells": 1e6} | parameters,
        "outputs": ["p_relapse"],
    }


def relapse(death, length=5, cells=1e6):
    """Kendall's chance that the pulse leaves any cell. No cell dies afterwards."""
    alive = (death - 1) / (death * np.exp((death - 1) * length) - 1)
    return -np.expm1(cells * np.log1p(-alive))


def least_death(chance=0.05, **others):
    return brentq(
        lambda x: relapse(x, **others) - chance, 1.001, 2 + 40 / others.get("length", 5), xtol=1e-12
    )


def tumour_and_marrow(drug, **parameters):
    """Each grows at the rate 0.1. The level 1 kills the tumour at 0.3, and the marrow at 0.1."""
    types = {
        name: [
            {"event": "division", "rate": 0.1},
            {"event": "death", "rate": rate, "response": LINEAR},
        ]
        for name, rate in (("cancer", 0.3), ("progenitor", 0.1))
    }
    return {
        "model": {
            "types": types,
            "drugs": {"drug": drug},
            "mix": {"cancer": 0.5, "progenitor": 0.5},
        },
        "counting": {"tumour": ["cancer"], "marrow": ["progenitor"]},
        "parameters": {"cells": 2} | parameters,
        "outputs": ["mean_cells"],
    }


def gunnarsson(horizon=1200, every=30):
    """Gunnarsson et al.'s case "linear II" of drug-induced plasticity, with a table of levels."""
    times = list(range(0, horizon + 1, every))
    types = {
        "sensitive": [
            {"event": "division", "rate": 0.04},
            {"event": "death", "rate": 0.08, "response": {"e0": 0, "emax": 1, "ec50": 1}},
            {"event": "switch", "to": "tolerant", "rate": 4e-4},
        ],
        "tolerant": [
            {"event": "division", "rate": 0.001},
            {
                "event": "switch",
                "to": "sensitive",
                "rate": 0.004,
                "response": {"e0": 1, "slope": -0.1},
            },
        ],
    }
    drug = {"kind": "table", "times": times, "levels": ["level"] * len(times)}
    return {
        "model": {"types": types, "drugs": {"drug": drug}},
        "parameters": {"level": 1, "cells": 1, "time": horizon},
        "outputs": ["mean_cells"],
    }
