"""A lab's counts over a time course: which curves of a dataset they can be compared with."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from survres.datasets.selecting import is_numeric
from survres.datasets.variables import COUNTING
from survres.figures.catalogue import COUNTED
from survres.figures.labels import spelled
from survres.figures.scales import spec_in
from survres.figures.view import View
from survres.model.errors import InputError
from survres.model.laws import Floats

_SAME = 1e-6  # the relative difference within which a grid's value is a condition's
_MOST_LISTED = 6  # conditions in a message


@dataclass(frozen=True)
class Series:
    """The counts of one table in one condition.

    Attributes:
        conditions: The value of each parameter that describes the experiment. It is None for one
            that must be absent.
        counted: The types that were counted, or None for all.
        values: Each count over the number of cells that started. Where it `is_below` the limit of
            detection, it is that limit.
    """

    conditions: Mapping[str, Any]
    counted: frozenset[str] | None
    is_held_out: bool
    times: Floats
    values: Floats
    is_below: NDArray[np.bool_]

    @property
    def label(self) -> str:
        return "counts held out of the fit" if self.is_held_out else "counts"


@dataclass(frozen=True)
class Measurements:
    """All the counts of a calibration, with what its spec says of time and of the treatment.

    Attributes:
        drugs: The `drugs` of its model, or None if that is the paper's.
        defaults: The value of any condition that a sweep leaves out.
    """

    time_unit: str | None
    drugs: Mapping[str, Any] | None
    defaults: Mapping[str, Any]
    series: Sequence[Series]


@dataclass(frozen=True)
class Dots:
    """A series in a dataset's own numbers of cells, and the values of dimensions that it fits."""

    series: Series
    where: Mapping[str, list[Any]]

    def belongs_at(self, place: Mapping[str, Any]) -> bool:
        return all(place[dim] in values for dim, values in self.where.items())


def drugs_in(model: Mapping[str, Any] | None) -> Mapping[str, Any] | None:
    return None if model is None else model.get("drugs", {})


def check_comparable(measured: Measurements, spec: Mapping[str, Any], view: View) -> None:
    """Refuse counts beside curves that mean something else. `spec` is the sweep's resolved one."""
    if (view.var, view.x, view.y) != (COUNTED, "time", None):
        raise InputError(
            f"Counts can be drawn over lines of {COUNTED} along time. Sweep `time` with that "
            f"output, and choose them with --var {COUNTED} --x time. `survres calibrate` draws "
            "every other kind of data with its fit."
        )
    if measured.time_unit != spec.get("time_unit"):
        units = [x or "not stated" for x in (measured.time_unit, spec.get("time_unit"))]
        raise InputError(
            f"The calibration's time_unit is {units[0]}, and the sweep's is {units[1]}. Give both "
            "the same one."
        )
    if measured.drugs != drugs_in(spec.get("model")):
        raise InputError(
            "The sweep's `drugs` differ from the calibration's, so its curves are of another "
            "treatment than the counts. Sweep the fitted spec with its own drugs."
        )
    if "cells" not in spec.get("parameters", ()):
        raise InputError(
            "The sweep starts from one newborn cell, but a culture starts with cells of all ages. "
            "Give the sweep the parameter `cells`, such as 1000, to compare it with counts."
        )


def dots_in(dataset: xr.Dataset, view: View, measured: Measurements) -> tuple[list[Dots], str]:
    """The series that have a curve in this view, and a note of what was done with them."""
    spec, chosen = spec_in(dataset.attrs), dataset.isel(view.fixed)
    check_comparable(measured, spec, view)
    dots, shown = [], 0
    for series in measured.series:
        if (where := _where(series, chosen, measured.defaults, spec)) is None:
            continue
        shown += 1
        for cells in where.get("cells", np.ravel(chosen["cells"].values).tolist()):
            own = where | ({"cells": [cells]} if "cells" in chosen.dims else {})
            dots.append(Dots(replace(series, values=cells * series.values), own))
    if not dots or chosen["cells"].dims not in ((), ("cells",)):
        raise InputError(
            "No curve has the conditions of any counts, which are "
            f"{_listed(measured.series)}. Give the sweep these values, and one value or an axis of "
            "`cells`."
        )
    note = "The counts are scaled to the number of cells at the start."
    if lacking := len(measured.series) - shown:
        note += f" {lacking} of their {len(measured.series)} conditions have no curve here."
    if any((own.series.values <= 0).any() for own in dots):
        note += " Some counts are 0 or less, which a logarithmic scale cannot show."
    return dots, note


def _where(
    series: Series, data: xr.Dataset, defaults: Mapping[str, Any], spec: Mapping[str, Any]
) -> dict[str, list[Any]] | None:
    """For each dimension that the series restricts, its values there. None if it has no curve."""
    where: dict[str, list[Any]] = {}
    for name, wanted in series.conditions.items():
        if name not in data.coords:
            if wanted != defaults.get(name):
                return None
            continue
        values = np.ravel(data[name].values)
        is_number = is_numeric(values) and wanted is not None
        found = values[np.isclose(values, wanted, _SAME, 0) if is_number else values == wanted]
        if not found.size or data[name].dims not in ((), (name,)):  # or it differs between samples
            return None
        where |= {name: found.tolist()} if name in data.dims else {}
    every = frozenset(spec.get("model", {}).get("types", ()))
    counting = spec.get(COUNTING)
    named = counting if isinstance(counting, dict) else {None: counting or every}
    names = [name for name, types in named.items() if {*types} == (series.counted or every)]
    if isinstance(counting, dict):
        names = [name for name in names if name in data[COUNTING].values]
        where |= {COUNTING: names} if COUNTING in data.dims else {}
    return where if names else None


def _listed(series: Sequence[Series]) -> str:
    def words(own: Series) -> str:
        given = [f"{x} = {spelled(y)}" for x, y in own.conditions.items() if y is not None]
        return ", ".join([*given, f"counting {', '.join(sorted(own.counted or ['all']))}"])

    texts = list(dict.fromkeys(map(words, series)))
    return "; ".join(texts[:_MOST_LISTED]) + "; and more" * (len(texts) > _MOST_LISTED)
