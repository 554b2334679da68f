"""Small specs with a `model:` block."""

import math
from pathlib import Path

from survres.specs.reading import read_document

EXAMPLES = Path(__file__).parents[2] / "examples"
DORMANCY = read_document(EXAMPLES / "dormancy.yaml")
ONE_POINT = {"period": 24, "sleep": 100, "daily": 5}
#: Names that a spreadsheet, a page or a plot might take for something else, in no sorted order.
ODD_NAMES = ["=1+1", 'b "x", y', "$a^{$", "_hidden", "</script><b>µ", "-serum", "1e3"]


def dormancy(outputs=("p_surv",), keys=None, **parameters):
    own = {"parameters": parameters | ONE_POINT | parameters, "outputs": list(outputs)}
    return DORMANCY | own | (keys or {})


def birth_and_death(outputs=("p_surv",), keys=None, **parameters):
    """Constant rates `b` and `d`, for which everything has a closed form."""
    events = [{"event": "division", "rate": "b"}, {"event": "death", "rate": "d"}]
    own = {"parameters": parameters | {"b": 1, "d": 0.5} | parameters, "outputs": list(outputs)}
    return {"model": {"types": {"cell": events}}, **own, **(keys or {})}


def oddly_named():
    """Cells of the k-th type only die, at the rate k·µ."""
    types = {
        name: [{"event": "death", "rate": f"{k} * µ * mean_ratio"}]
        for k, name in enumerate(ODD_NAMES, start=1)
    }
    parameters = {"time": [0, 1, 3, 9], "type": ODD_NAMES, "µ": 1, "mean_ratio": [1, 0.5]}
    return {"model": {"types": types}, "parameters": parameters, "outputs": "p_alive", "rtol": 1e-8}


def under_a_table(rows, outputs=("p_surv",), period=24, repeat=True, **parameters):
    """The dormancy example under a level that rises and falls, given at so many times."""
    times = [period * row / (rows - 1) for row in range(rows)]
    levels = [3 + 2 * math.sin(2 * math.pi * time / period) for time in times]
    drug = {"kind": "table", "times": times, "levels": levels, "repeat": repeat}
    own = {"parameters": parameters | {"sleep": 100} | parameters, "outputs": list(outputs)}
    return {"model": DORMANCY["model"] | {"drugs": {"drug": drug}}, **own}
