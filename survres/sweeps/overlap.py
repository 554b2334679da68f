"""Which points of one sweep another holds too. A point's values depend on that point alone."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from survres.datasets.dimensions import is_draw, parameters_in
from survres.datasets.store import read_attributes
from survres.datasets.variables import (
    COUNTING,
    SAMPLE,
    Work,
    involves_a_population,
    outputs_needing,
)
from survres.model.errors import InputError
from survres.model.fingerprint import fingerprint
from survres.specs.spec import Spec, load_spec
from survres.sweeps.tasks import CODE, LIBRARIES

ABSENT = -1


@dataclass(frozen=True)
class Overlap:
    """For each constant and dimension, where each wanted value lies among those held, or ABSENT."""

    places: Mapping[str, np.ndarray]

    @property
    def points(self) -> int:
        return math.prod(int(np.count_nonzero(at != ABSENT)) for at in self.places.values())

    def includes(self, other: "Overlap", axes: Mapping[str, Any]) -> bool:
        """Whether this has every point of the wanted grid that `other` has."""
        return not any(
            np.any((self.places[name] == ABSENT) & (other.places[name] != ABSENT)) for name in axes
        )


def stored_spec(path: Path) -> Spec | None:
    """A store's spec, if it can be read."""
    try:
        return load_spec(dict(json.loads(read_attributes(path)["spec"])))
    except (InputError, KeyError, TypeError, ValueError):
        return None


def spec_of_same_code(path: Path) -> Spec | None:
    """A store's spec, if the code and the libraries that computed it are those that run now."""
    attributes = read_attributes(path)
    try:
        versions = json.loads(attributes["versions"])
        same_libraries = all(versions[name] == CODE[name] for name in LIBRARIES)
        same_code = attributes["code_fingerprint"] == fingerprint()
    except (KeyError, TypeError, ValueError):
        return None
    return stored_spec(path) if same_libraries and same_code else None


def overlap(wanted: Spec, held: Spec) -> Overlap | None:
    """The points that two sweeps share, however each orders, fixes or leaves out a parameter."""
    if _settings(wanted) != _settings(held):
        return None
    ours, theirs, places = _values(wanted), _values(held), {}
    if wanted.samples or held.samples:
        if (rows := _shared_samples(wanted, held)) is None:
            return None
        places[SAMPLE] = rows
    stated = (x for spec in (wanted, held) for x, y in spec.parameters.items() if not is_draw(y))
    for name in {*stated, COUNTING}:
        if name not in ours or name not in theirs:
            return None
        order = np.argsort(theirs[name])  # types are in the model's order
        at = order[np.searchsorted(theirs[name][order], ours[name]).clip(max=len(order) - 1)]
        places[name] = np.where(theirs[name][at] == ours[name], at, ABSENT)
    found = Overlap(places)
    return found if found.points else None


def _shared_samples(wanted: Spec, held: Spec) -> np.ndarray | None:
    """A sample is known by its parameters' values, whatever its number and wherever it is from."""
    if not (wanted.samples and held.samples):
        return None
    ours, theirs = (spec.dimensions[SAMPLE].parameters for spec in (wanted, held))
    if ours.keys() != theirs.keys():
        return None
    asked, known = (zip(*(x[name].tolist() for name in ours), strict=True) for x in (ours, theirs))
    places = {row: place for place, row in enumerate(known)}
    return np.array([places.get(row, ABSENT) for row in asked])


def _settings(spec: Spec) -> dict[str, Any]:
    """All that decides a point's values, besides its parameters."""
    unused, computed = {"parameters", "samples", "extrapolate"}, spec.problem.computed
    unused |= set() if spec.measures else {COUNTING} - set(spec.names)  # measures use their names
    unused |= set() if outputs_needing(Work.SIMULATION, computed) else {"seed", "lineages"}
    settings = {key: value for key, value in spec.resolved().items() if key not in unused}
    # As text, since the order of a model's types counts.
    settings |= {"model": json.dumps(spec.model), "outputs": set(spec.outputs)}
    # One ancestor is no population of one cell, and all of the first type is no mix of types.
    stated = {"cells"} if "time" in spec.names else set()
    stated |= {"type"} if involves_a_population(spec.names, computed) else set()
    return settings | {"stated": stated & set(spec.names)}


def _values(spec: Spec) -> dict[str, np.ndarray]:
    """Each parameter's values, with the defaults that are the same at every point."""
    axes = spec.axes
    given = spec.constants | dict.fromkeys(parameters_in(spec.dimensions), math.nan)
    full = spec.template.with_defaults(given) | spec.constants
    # A default that follows from an axis comes out as NaN, the one value unequal to itself.
    values = {name: np.array([value]) for name, value in full.items() if value == value} | axes
    if COUNTING not in spec.names:  # a counting is known by its types, whatever its name
        countings = spec.problem.countings.values() or [spec.problem.counting]
        values[COUNTING] = np.array([json.dumps(types) for types in countings])
    return values
