"""The approximations at the points of a sweep."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from survres.model.cases import Case, build_case, with_defaults
from survres.model.errors import InputError
from survres.model.laws import Floats
from survres.model.ranges import LARGEST, POSITIVE
from survres.model.schedules import Treatment
from survres.theory.constant_rates import p_constant_rates
from survres.theory.first_cell import OnOff, first_cell, first_generation
from survres.theory.generations import (
    jump,
    p_first_cell,
    p_first_generation,
    p_second_generation_printed,
)


def _newborns_treatment(case: Case) -> Treatment:
    if case.age or case.phase:
        raise InputError("The approximations hold for a newborn at phase 0.")
    return case.treatment


def _for_a_newborn(function: Callable[[Treatment], float]) -> Callable[[Case], float]:
    return lambda case: function(_newborns_treatment(case))


#: Sweep outputs by name. Each raises InputError where it does not apply.
APPROXIMATIONS: dict[str, Callable[[Case], float]] = {
    "p_first_generation": _for_a_newborn(p_first_generation),
    "p_second_generation_printed": _for_a_newborn(p_second_generation_printed),
    "p_first_cell": _for_a_newborn(p_first_cell),
    "jump": _for_a_newborn(jump),
    "p_constant_rates": lambda case: p_constant_rates(case.treatment, case.phase),
}
#: Those that can take many points in one call, which gives the same values much sooner.
_TOGETHER = {"p_first_generation": first_generation, "p_first_cell": first_cell}
_TIMES = ("mean_division", "mean_death", "t_on", "t_off")


def _case(columns: Mapping[str, Any], row: int) -> Case:
    return build_case({name: column[row].item() for name, column in columns.items()})


def _alike(columns: Mapping[str, Any], size: int) -> Iterator[tuple[list[int], OnOff]]:
    """Groups of points that the approximations hold for, and that differ only in `_TIMES`."""
    full = {name: np.broadcast_to(x, size) for name, x in with_defaults(columns).items()}
    if "t_on" not in full:
        return
    division, death, t_on, t_off = times = np.array([full.pop(name) for name in _TIMES], float)
    ordinary = (times >= POSITIVE.low).all(axis=0) & (times < LARGEST).all(axis=0)
    ordinary &= full.pop("off_mean_division") == division
    groups = defaultdict(list)
    for row, others in enumerate(zip(*(x.tolist() for x in full.values()), strict=True)):
        if ordinary[row]:
            groups[others].append(row)
    for rows in groups.values():
        try:
            first = OnOff.of(_newborns_treatment(_case(columns, rows[0])))
        except InputError:
            continue
        own = division[rows], death[rows], t_on[rows], t_on[rows] + t_off[rows]
        yield rows, OnOff(first.division, first.death, *own)


def approximate(
    columns: Mapping[str, Any], size: int, names: Sequence[str]
) -> tuple[dict[str, Floats], dict[int, Exception]]:
    """These `APPROXIMATIONS`, each NaN where it does not apply, and the failures by row.

    `columns` maps parameters to scalars or to arrays of this size.
    """
    columns = {name: np.broadcast_to(column, size) for name, column in columns.items()}
    values = {name: np.full(size, math.nan) for name in names}
    failures: dict[int, Exception] = {}
    together = [name for name in names if name in _TOGETHER]
    for rows, points in _alike(columns, size) if together else ():
        for name in together:
            with suppress(ArithmeticError):  # the loop below finds the point
                values[name][rows] = _TOGETHER[name](points)
    for row in np.flatnonzero(np.isnan([*values.values()]).any(axis=0)).tolist():
        try:
            case = _case(columns, row)
        except InputError as error:
            failures[row] = error
            continue
        for name in (name for name in names if math.isnan(values[name][row])):
            try:
                with suppress(InputError):
                    values[name][row] = APPROXIMATIONS[name](case)
            except ArithmeticError as error:
                failures.setdefault(row, error)
    return values, failures
