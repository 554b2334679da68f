"""The flat parameters that sweeps and the command line use to describe one case.

This module imports no numerical library, so that `survres --help` can read it.
"""

import re
from collections.abc import Collection
from dataclasses import dataclass
from difflib import get_close_matches

from survres.model.errors import InputError
from survres.model.ranges import COUNT, COUNT_OR_ZERO, NON_NEGATIVE, POSITIVE, PROBABILITY, Range

FAMILY_NAMES = ("gamma", "lognormal")


@dataclass(frozen=True)
class Parameter:
    """One parameter. `range` is None where it takes a name; `default` is in words."""

    description: str
    range: Range | None
    default: str
    is_time: bool = False


def _law(event: str, prefix: str, defaults: tuple[str, str, str, str]) -> dict[str, Parameter]:
    where = " without the drug" if prefix else ""
    mean, cv2, weight, family = defaults
    return {
        f"{prefix}mean_{event}": Parameter(f"mean age at {event}{where}", POSITIVE, mean, True),
        f"{prefix}cv2_{event}": Parameter(
            f"squared coefficient of variation of the age at {event}{where}", NON_NEGATIVE, cv2
        ),
        f"{prefix}weight_{event}": Parameter(
            f"probability that {event} ever comes{where}", PROBABILITY, weight
        ),
        f"{prefix}family_{event}": Parameter(f"family of the {event} law{where}", None, family),
    }


_SAME = "as under the drug"
PARAMETERS: dict[str, Parameter] = {
    **_law("division", "", ("required", "required", "1", "gamma")),
    **_law("death", "", ("required, or mean_ratio", "required", "1", "gamma")),
    "mean_ratio": Parameter(
        "mean age at death over mean age at division", POSITIVE, "required, or mean_death"
    ),
    "dose": Parameter("factor on the death hazard under the drug", NON_NEGATIVE, "1"),
    "t_on": Parameter("length of the on window", NON_NEGATIVE, "a constant environment", True),
    "t_off": Parameter("length of the off window", NON_NEGATIVE, "t_on", True),
    "on_off_ratio": Parameter("on window over off window", POSITIVE, "1"),
    "age": Parameter("age of the ancestor", NON_NEGATIVE, "0", True),
    "phase": Parameter("time since the start of an on window", NON_NEGATIVE, "0", True),
    **_law("division", "off_", (_SAME, _SAME, _SAME, _SAME)),
    **_law("death", "off_", ("no death", "required with off_mean_death", "1", "gamma")),
    "cycles": Parameter("number of cycles before the drug stops", COUNT_OR_ZERO, "never stops"),
    "cells": Parameter("number of cells to eradicate", COUNT, "1"),
    "time": Parameter("time since the start of the lineage", NON_NEGATIVE, "none", True),
}

#: Beside a general model's own parameters, these describe the question that is asked of it.
QUESTIONS: dict[str, Parameter] = {
    "age": PARAMETERS["age"],
    "phase": Parameter("time on the drugs' clock at the start", NON_NEGATIVE, "0", True),
    "type": Parameter("type of the ancestor", None, "the model's first"),
    "time": PARAMETERS["time"],
    "cells": Parameter("number of cells at the start", COUNT, "one ancestor"),
}

_ALIASES = {
    "t": "t_on",
    "period": "t_on and t_off",
    "cv": "cv2_division or cv2_death (CV squared)",
    "cv2": "cv2_division or cv2_death",
    "mean": "mean_division or mean_death",
    "w": "weight_division or weight_death",
    "weight": "weight_division or weight_death",
    "family": "family_division or family_death",
}
_EXCLUSIVE = [("mean_death", "mean_ratio"), ("t_off", "on_off_ratio")]
_NEEDS = {
    "t_off": "t_on",
    "on_off_ratio": "t_on",
    "cycles": "t_on",
    "off_mean_death": "off_cv2_death",
    **{f"off_{field}_death": "off_mean_death" for field in ("cv2", "weight", "family")},
}


def nearest_name(name: str) -> str | None:
    """The parameter that a misspelt name most likely means."""
    plain = name.strip().lower().replace("-", "_")
    return _ALIASES.get(plain) or next(iter(get_close_matches(plain, PARAMETERS, 1, 0.5)), None)


def check_value(name: str, value: object) -> float | str:
    """Return a known parameter's value as a float or a family's canonical name."""
    valid = PARAMETERS[name].range
    if valid is not None:
        return valid.check(name, value)
    family = re.sub(r"[\s_-]", "", value.lower()) if isinstance(value, str) else None
    if family is None or family not in FAMILY_NAMES:
        raise InputError(f"{name} must be {' or '.join(FAMILY_NAMES)}, but got {value!r}.")
    return family


def check_names(names: Collection[str]) -> None:
    """Refuse a set of parameters with an unknown, a missing or a conflicting one."""
    for name in names:
        if name not in PARAMETERS:
            nearest = nearest_name(str(name))
            hint = f"Did you mean {nearest}?" if nearest else f"Use {', '.join(PARAMETERS)}."
            hint = "Only a spec with a `model:` block has types." if name == "type" else hint
            raise InputError(f"Unknown parameter {name!r}. {hint}")
    for first, second in _EXCLUSIVE:
        if first in names and second in names:
            raise InputError(f"Both {first} and {second} are given. Keep one of them.")
    for name in ("mean_division", "cv2_division", "cv2_death"):
        if name not in names:
            raise InputError(f"{name} is missing. Give the {PARAMETERS[name].description}.")
    if "mean_death" not in names and "mean_ratio" not in names:
        raise InputError("The mean age at death is missing. Give mean_death or mean_ratio.")
    for name in names:
        needed = "t_on" if name.startswith("off_") and "t_on" not in names else _NEEDS.get(name)
        if needed is not None and needed not in names:
            raise InputError(f"{name} is given without {needed}. Add {needed}, or remove {name}.")
