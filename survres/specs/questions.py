"""Whether a spec's outputs and the parameters of its question fit together."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from survres.datasets.variables import AT_A_TIME, OF_A_POPULATION
from survres.model.errors import InputError


def check_question(
    values: Mapping[str, Any], outputs: Collection[str], counting: object, has_model: bool
) -> None:
    """Refuse a setting that no output would read, since its results would seem to depend on it."""
    timed = [name for name in outputs if name in AT_A_TIME]
    either = " or ".join(AT_A_TIME)
    if timed and "time" not in values:
        raise InputError(
            f"outputs: {timed[0]} needs a time. Add one under `parameters:`, as in time: 48, or "
            "as in time: {linear: [0, 96], num: 49}."
        )
    for name, is_given in (("time", "time" in values), ("counting", counting is not None)):
        if is_given and not timed:
            raise InputError(
                f"{name} is given, but no output uses it. Add {either} to outputs, or remove it."
            )
    if has_model and "cells" in values and not set(outputs) & {*AT_A_TIME, *OF_A_POPULATION}:
        raise InputError(
            "cells is given, but no output uses it, since p_surv is for one cell's lineage. "
            f"Add {', '.join(OF_A_POPULATION)}, {either} to outputs, or remove it."
        )
    if timed and "cells" in values and np.any(values.get("age", 0)):
        raise InputError(
            f"With cells, {timed[0]} starts from the ages of a population. Remove age or cells."
        )


def asking(document: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """An unchecked spec, with the outputs that these changes to `time` and `cells` call for."""
    listed = document.get("outputs") or ["p_surv"]
    outputs = list(listed) if isinstance(listed, list | tuple) else [listed]
    asked, document = {str(name).strip().lower() for name in outputs}, dict(document)
    if changes.get("time") is not None and asked.isdisjoint(AT_A_TIME):
        outputs += AT_A_TIME
    elif "time" in changes and changes["time"] is None:
        outputs = [name for name in outputs if str(name).strip().lower() not in AT_A_TIME]
        document.pop("counting", None)
    if changes.get("cells") is not None and asked.isdisjoint(OF_A_POPULATION):
        outputs += OF_A_POPULATION if document.get("model") is not None else ()
    return document | {"outputs": outputs or ["p_surv"]}
