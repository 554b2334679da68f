"""From a spec and the options of `survres optimize` to a search over any named parameters."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from survres.datasets.variables import AT_A_TIME
from survres.model.errors import InputError
from survres.model.parameters import QUESTIONS
from survres.model.ranges import FINITE
from survres.search.bounds import Bounds, checked_ends
from survres.search.box import Box
from survres.search.constraints import Constraint, parse_constraints
from survres.search.landscape import ALIVE_STABLE, STABLE, Landscape
from survres.search.scanning import corners
from survres.specs.spec import Spec, overlaid, spec_of
from survres.specs.validation import as_number, nearest_hint
from survres.sweeps.loose import LoosePoints

OBJECTIVES = ("p_surv", "p_relapse", "p_alive", "mean_cells")
#: Tiny probabilities have to be ranked too. This costs little more than an absolute tolerance.
_RANKING_RTOL = 1e-4
_MOST_SEARCHED = 6  # parameters: a scan of more has no room for four values of each
_CHECKED_POINTS = 2000  # in the grid at whose corners the model is checked
_A_RANGE = "as in --vary period=6:96"


@dataclass(frozen=True)
class Request:
    """`ranges` has the bounds of the parameters to search, or None for those in the spec.

    With `counts_types`, the user has named the types that count, and so means a time.
    """

    ranges: Mapping[str, Sequence[float] | None] = field(default_factory=dict)
    constraints: Sequence[str] = ()
    objective: str | None = None
    changes: Mapping[str, Any] = field(default_factory=dict)
    counts_types: bool = False


def parse_range(text: str) -> tuple[str, Sequence[float] | None]:
    """
    >>> parse_range("period=6:96"), parse_range("dose=[0, 1e3]"), parse_range("dose")
    (('period', [6.0, 96.0]), ('dose', [0.0, 1000.0]), ('dose', None))
    """
    name, sign, ends = (part.strip() for part in text.partition("="))
    name, ends = name.replace("-", "_"), ends.strip("[]")
    parts = re.split(r":|\.\.", ends) if re.search(r":|\.\.", ends) else ends.split(",")
    if not name.isidentifier() or (sign and len(parts) != 2):
        raise InputError(f"--vary takes NAME=LOW:HIGH, {_A_RANGE}, but got {text!r}.")
    place = f"A bound on {name}"
    return name, [FINITE.check(place, as_number(place, x)) for x in parts] if sign else None


def _objective(document: Mapping[str, Any], request: Request) -> str:
    """By default, the first of the spec's outputs that can be minimised."""
    listed = document.get("outputs") or ()
    listed = listed if isinstance(listed, list | tuple) else [listed]
    names = [str(name).strip().lower() for name in listed]
    names = ["p_relapse" if name == "p_eradicate" else name for name in names]
    if request.changes.get("time") is not None or request.counts_types:
        names = [name for name in names if name in AT_A_TIME] or ["p_alive"]
    name = request.objective or next((name for name in names if name in OBJECTIVES), "p_surv")
    if (name := name.strip().lower().replace("-", "_")) not in OBJECTIVES:
        raise InputError(f"--minimise cannot take {name!r}. {nearest_hint(name, OBJECTIVES)}")
    return "p_relapse" if name == "p_surv" and request.changes.get("cells") is not None else name


def _asking_for(objective: str, document: Mapping[str, Any], request: Request) -> dict[str, Any]:
    """The spec with that one output, and without what only its other outputs read."""
    asked = {**document, "outputs": [objective]}
    if objective != "mean_cells" and asked.get("rtol") is None:
        asked["rtol"] = _RANKING_RTOL
    if not isinstance(parameters := asked.get("parameters") or {}, Mapping):
        return asked
    unread = {"cells"} if objective == "p_surv" else set()
    if objective not in AT_A_TIME:
        unread.add("time")
        asked |= {} if request.counts_types else {"counting": None}
    own = {name: value for name, value in parameters.items() if name not in unread}
    return asked | {"parameters": overlaid(own, request.changes, "model" in asked)}


def _somewhere(
    document: Mapping[str, Any], ranges: Mapping[str, Sequence[float]], source: object
) -> Spec:
    """The spec at some point within the bounds. It need be valid only where constraints allow."""
    for pick in (np.mean, max):
        with suppress(InputError):
            return spec_of(document, {name: pick(ends) for name, ends in ranges.items()})
    return spec_of(document, {name: min(ends) for name, ends in ranges.items()}, source=source)


def _ranges(spec: Spec, request: Request) -> dict[str, Sequence[float]]:
    """Without any named, those that the spec gives as a range, but for the question's."""
    axes, ranges = spec.axes, dict(request.ranges)
    if not ranges:
        ranges = {
            x: None for x in axes if isinstance(spec.parameters[x], dict) and x not in QUESTIONS
        }
    if not 0 < len(ranges) <= _MOST_SEARCHED:
        raise InputError(f"Name from 1 to {_MOST_SEARCHED} parameters to search, {_A_RANGE}.")
    for name, ends in ranges.items():
        if ends is None and (name not in axes or spec.registry[name].range is None):
            raise InputError(f"The spec has no range for {name}. Give its bounds, {_A_RANGE}.")
    return {name: ends or axes[name][[0, -1]].tolist() for name, ends in ranges.items()}


def _bounds(spec: Spec, name: str, ends: Sequence[float]) -> Bounds:
    valid, numbers = spec.registry[name].range, spec.template.numbers
    counts = [x.expression.text for x in numbers if x.place.endswith((".count", ".stages"))]
    low, high = checked_ends(name, ends, valid or FINITE)
    whole = name in counts or bool(valid and valid.whole)
    if whole and not (low.is_integer() and high.is_integer()):
        raise InputError(f"{name} is a count, so its bounds must be whole numbers.")
    return Bounds(name, low, high, whole)


def _constraints(texts: Sequence[str], searched: Sequence[str], fixed: Any) -> list[Constraint]:
    known = [*searched, *(name for name, value in fixed.items() if not isinstance(value, str))]
    found = [constraint for text in texts for constraint in parse_constraints(text, known)]
    for constraint in (x for x in found if not set(x.names) & set(searched)):
        raise InputError(
            f"The constraint {constraint.text!r} has no parameter that is searched. "
            f"Search one of them, {_A_RANGE}, or remove it."
        )
    return found


def set_up(
    document: Mapping[str, Any], request: Request, source: object, loose: LoosePoints
) -> tuple[Landscape, Box]:
    """The landscape and the region, for an unchecked spec. `source` is its path, for messages."""
    objective = _objective(document, request)
    document = _asking_for(objective, document, request)
    for name in request.ranges.keys() & request.changes.keys():
        raise InputError(f"{name} is both searched and set. Keep one of the two.")
    spec = _somewhere(document, {name: x for name, x in request.ranges.items() if x}, source)
    if spec.countings:
        raise InputError(
            f"A search minimises one {objective}, and the spec names its countings. Choose one "
            f"with --counting: {', '.join(spec.countings)}."
        )
    every = [_bounds(spec, name, ends) for name, ends in _ranges(spec, request).items()]
    bounds = [x for x in every if x.low < x.high]
    if not bounds:
        raise InputError(f"Nothing is left to search. Give two different bounds, {_A_RANGE}.")
    fixed = spec.single_point(ignoring=[x.name for x in every])
    fixed |= {x.name: x.low for x in every if x not in bounds}
    constraints = _constraints(request.constraints, [x.name for x in bounds], fixed)
    box = Box(bounds, constraints, fixed, set(spec.template.timing))
    for corner in corners(box.grid(box.finest_step(_CHECKED_POINTS))):
        spec = spec_of(document, fixed | dict(zip(box.names, corner, strict=True)), source=source)
    if objective == "p_relapse" or (objective == "p_alive" and "cells" in fixed):
        objective = STABLE if objective == "p_relapse" else ALIVE_STABLE
    return Landscape(spec, box.names, objective, loose), box
