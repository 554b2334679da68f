"""Time courses and real lengths, in calls that the last release has too.

As a script it answers each line of input, which names a case, with that case's seconds and its
peak of memory in MB.
"""

import resource
import sys
import time
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

import survres as sr

EXAMPLES = Path(__file__).parents[2] / "examples"


@cache
def dormancy(**doses):
    model = sr.load_model(EXAMPLES / "dormancy.yaml", period=24, sleep=100)
    return sr.Model(model.types, {"drug": replace(model.drugs["drug"], **doses)})


@cache
def gemcitabine():
    return sr.load_model(EXAMPLES / "published" / "gemcitabine_cell_cycle.yaml")


@cache
def table(rows):
    """An oral dose a day, as a pharmacokinetic simulator writes it."""
    times = np.linspace(0, 24, rows + 1)
    levels = sr.Doses(5, 24, 6, absorption_half_life=1).level_at(times)
    return sr.Model(dormancy().types, {"drug": sr.LevelTable(times, levels, repeat=True)})


@cache
def radiotherapy(pulses):
    def beam(rate):
        return sr.Death(sr.Exponential(rate), sr.Linear(0, 1))

    types = {
        "G1": [sr.Switch(sr.Gamma(40, 0.3), "S"), beam(80)],
        "S": [sr.Switch(sr.Gamma(16, 0.1), "M"), beam(50)],
        "M": [sr.Division(sr.Gamma(6, 0.1), to="G1"), beam(140)],
    }
    return sr.Model(types, {"beam": sr.Pulses(0.01, 23.99, count=pulses)})


@cache
def chain(stages, hours=24):
    """A cell cycle in stages at constant rates, in each of which the drug can kill."""
    step = sr.Exponential(stages / hours)
    death = sr.Death(sr.Exponential(0.96 / hours), sr.Hill(0, 1, 2, 2))
    types = {str(k): [sr.Switch(step, str(k + 1)), death] for k in range(stages - 1)}
    types[str(stages - 1)] = [sr.Division(step, to="0"), death]
    return sr.Model(types, {"drug": sr.Doses(5, 24, 6)})


CURVES = {
    "dormancy": lambda: sr.mean_cells(dormancy(), np.linspace(0, 110, 56), cells=1000),
    "gemcitabine": lambda: sr.mean_cells(gemcitabine(), np.linspace(0, 94, 189), cells=1),
    "gemcitabine from one newborn": lambda: sr.mean_cells(gemcitabine(), np.linspace(0, 94, 189)),
    "28 doses": lambda: sr.p_alive(dormancy(count=28), np.linspace(0, 700, 41), cells=100),
}
#: Each with its usual size. A dose of 12 keeps the mean within floating point for ten years.
LENGTHS = {
    "mean_cells after daily doses": (
        lambda days: sr.mean_cells(dormancy(amount=12), 24 * days, cells=1e6),
        365,
    ),
    "p_surv under a table": (lambda rows: sr.solve(table(rows)), 1440),
    "eradication after doses": (lambda n: sr.solve(dormancy(count=n)).eradication(1e9), 100),
    "eradication by pulses": (lambda n: sr.solve(radiotherapy(n)).eradication(1e8), 30),
    "p_surv of stages": (lambda n: sr.solve(chain(n)), 28),
    "p_alive of stages": (lambda n: sr.p_alive(chain(n), 96), 28),
    "mean_cells of stages": (lambda n: sr.mean_cells(chain(n), 96), 28),
    "mean_cells of a population of stages": (lambda n: sr.mean_cells(chain(n), 96, cells=1e3), 28),
    "p_alive of a population of stages": (lambda n: sr.p_alive(chain(n), 96, cells=3), 28),
}

if __name__ == "__main__":
    for line in sys.stdin:
        name, _, size = line.strip().partition("=")
        # Each call finds its population afresh, as the release does, and as a new model would.
        if cached := getattr(sys.modules.get("survres.solver.population"), "stable_cells", None):
            cached.cache_clear()
        start = time.process_time()
        LENGTHS[name][0](int(size)) if size else CURVES[name]()
        megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        print(time.process_time() - start, megabytes, flush=True)
