"""Specs with samples, whose answers have closed forms."""

import numpy as np

BIRTH_AND_DEATH = {
    "types": {"cell": [{"event": "division", "rate": "birth"}, {"event": "death", "rate": "death"}]}
}
DRAWS = {
    "birth": {"draw": "lognormal", "median": 1, "cv": 0.2},
    "death": {"draw": "uniform", "between": [0.2, 1.2]},
}


def patients(samples=16, **parameters):
    """A birth–death model. A parameter of None is left out."""
    given = {x: y for x, y in (DRAWS | parameters).items() if y is not None}
    return {"model": BIRTH_AND_DEATH, "parameters": given, "samples": samples}


def survival(birth, death):
    return np.maximum(1 - death / birth, 0)


def course(drug, samples=8, **parameters):
    """Cells that divide at the rate 0.1, and die at the rate of the drug's level."""
    death = {"event": "death", "rate": 1, "response": {"e0": 0, "slope": 1}}
    types = {"cell": [{"event": "division", "rate": 0.1}, death]}
    model = {"types": types, "drugs": {"drug": drug}}
    return {"model": model, "parameters": parameters, "samples": samples}
