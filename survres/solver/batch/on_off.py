"""A sweep's ordinary on/off points in one compiled call, which saves Python's work for each.

Their timelines have one shape, so the records that `timeline` would build are filled in by columns.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from survres.model.errors import ConvergenceError
from survres.model.laws import FAMILIES, Floats, Gamma
from survres.model.schedules import Environment, on_off
from survres.solver.driver import accuracies, allowed, cells_of, snapped_to, tolerance_of
from survres.solver.kernels.adaptive import solve_timelines
from survres.solver.kernels.base.records import (
    ACTIVE_EVENTS,
    CONSTANT_RATE,
    EVENT,
    FIXED_AGE,
    Records,
)
from survres.solver.problem import timeline
from survres.solver.problem.law_tables import LawTables
from survres.solver.problem.process import TreatmentProcess, wrap_phase

_WINDOWS = ("", "off_")
_NO_LAW = Gamma(1.0, 0.0, 0.0)


def _events(law_tables: LawTables, full: Mapping[str, Any], pattern: str, doses: Floats) -> Records:
    """One law's EVENT record at each point. A law that cannot be tabulated gets a NaN weight."""
    divides = pattern.endswith("division")
    absent = np.array(law_tables.event(_NO_LAW, 1.0, False), EVENT)
    if pattern.format("mean") not in full:
        return np.full(len(doses), absent, EVENT)
    means, *shapes = (full[pattern.format(name)] for name in ("mean", "family", "cv2", "weight"))
    keys = list(zip(*(column.tolist() for column in (*shapes, doses)), strict=True))
    places = {key: place for place, key in enumerate(dict.fromkeys(keys))}
    known = np.full(len(places), absent, EVENT)
    for (family, cv2, weight, dose), place in places.items():
        try:
            if weight and dose:
                known[place] = law_tables.event(FAMILIES[family](1.0, cv2, weight), dose, divides)
        except ConvergenceError:
            known["weight"][place] = np.nan
    events = known[[places[key] for key in keys]]
    means = np.where(events["weight"] > 0, means, 1.0)
    events["mean"], events["log_mean"] = means, np.log(means)
    events["sd"] *= means
    events["growth"] /= means
    if divides:
        events["channel"], events["cycle_mean"], events["cycle_sd"] = 0, means, events["sd"]
    return events


def solve_together(
    full: Mapping[str, Any], tol: float, rtol: float | None
) -> tuple[Floats, Floats]:
    """Each point's survival and its error, with the bits of `Solution.survival_and_error`.

    `full` has a column for each parameter, with the defaults. A point gets NaN if it has another
    shape of timeline, or if it misses the tolerance at the first attempt.
    """
    tolerance, size = tolerance_of(tol, rtol), len(full["t_on"])
    values, errors, ones = np.full(size, math.nan), np.full(size, math.nan), np.ones(size)
    law_tables = LawTables(accuracies(tolerance, 1)[0])
    divisions = np.column_stack(
        [_events(law_tables, full, x + "{}_division", ones) for x in _WINDOWS]
    )
    deaths = np.column_stack(
        [_events(law_tables, full, x + "{}_death", ones if x else full["dose"]) for x in _WINDOWS]
    )
    lengths = np.column_stack([full["t_on"], full["t_off"]]).astype(float)
    bounds = np.column_stack([0 * ones, lengths.cumsum(axis=1)])
    ordinary = (np.diff(bounds) > 0).all(axis=1) & (divisions["table"] != FIXED_AGE).all(axis=1)
    ordinary &= deaths["weight"].sum(axis=1) > 0
    ordinary &= (divisions[:, 0] != divisions[:, 1]) | (deaths[:, 0] != deaths[:, 1])
    events = np.stack([divisions, deaths], axis=2).reshape(size, 2 * len(_WINDOWS)).astype(EVENT)
    ordinary &= ~np.isnan(events["weight"]).any(axis=1)
    active_events = np.empty((size, 1, len(_WINDOWS)), ACTIVE_EVENTS)
    active_events["first"] = 2 * np.arange(len(_WINDOWS))
    active_events["end"] = active_events["first"] + 1 + (deaths["weight"][:, None] > 0)
    memoryless = ((events["table"] == CONSTANT_RATE) | (events["weight"] == 0)).all(axis=1)
    for is_memoryless in set(memoryless[ordinary].tolist()):
        rows = np.flatnonzero(ordinary & (memoryless == is_memoryless))
        shape = _shape(law_tables.accuracy, is_memoryless)
        line = shape.line._replace(laws=law_tables.pieces())
        own = bounds[rows], active_events[rows], events[rows], bounds[rows, -1]
        phases = wrap_phase(full["phase"][rows].astype(float), bounds[rows, -1])
        cells = cells_of(0, snapped_to(bounds[rows, 1], phases), full["age"][rows])
        found = solve_timelines(line, shape.network, tolerance, *own, cells[:, None].copy())[:, 0]
        final = found["error"] <= allowed(tolerance, found["value"])
        values[rows[final]], errors[rows[final]] = found["value"][final], found["error"][final]
    return values, errors


def _shape(accuracy: float, is_memoryless: bool) -> timeline.Problem:
    """The problem of any one such point. In a memoryless one, every rate is constant."""
    process = TreatmentProcess(on_off(Environment(Gamma(1.0, 1.0), Gamma(1.0, 1.0)), 1.0))
    return timeline.for_ever(process, timeline.Scope(restarts=is_memoryless), accuracy)
