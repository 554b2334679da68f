"""Time courses with a closed form: cells that only die, at a rate in proportion to a drug."""

import numpy as np

HALF_LIFE, EVERY = 2.0, 5.0
SLOPES = {"active": 0.1, "dormant": 0.02}


def course(**parameters):
    types = {
        name: [{"event": "death", "rate": 1, "response": {"e0": 0, "slope": slope}}]
        for name, slope in SLOPES.items()
    }
    drug = {"kind": "doses", "amount": "dose", "every": EVERY, "count": 2, "half_life": HALF_LIFE}
    grid = {"time": [0, 2.5, 5, 7.5, 10], "type": [*SLOPES], "dose": [0.001, 1, 4]}
    return {
        "title": "Two doses",
        "time_unit": "h",
        "parameters": grid | parameters,
        "model": {"types": types, "drugs": {"drug": drug}},
        "outputs": ["mean_cells", "p_alive"],
    }


def level(times, dose):
    since = np.asarray(times)[:, None] - [0, EVERY]
    return dose * np.where(since >= 0, 0.5 ** (since / HALF_LIFE), 0).sum(axis=1)


def cells_left(times, dose, type):
    since = (np.asarray(times)[:, None] - [0, EVERY]).clip(0)
    exposure = dose * HALF_LIFE / np.log(2) * (1 - 0.5 ** (since / HALF_LIFE)).sum(axis=1)
    return np.exp(-SLOPES[type] * exposure)
