"""A spec's `parameters:` as a whole, for the paper's model or for a general one."""

import json
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from survres.model.errors import InputError
from survres.model.parameters import PARAMETERS, Parameter, check_names
from survres.specs.axes import axis_values, check_size, checked_setting, is_axis
from survres.specs.model_documents import template_of
from survres.specs.model_parameters import checked_names, checked_types, registry_of


def registry_for(model: Mapping[str, Any] | None) -> Mapping[str, Parameter]:
    """The parameters that a spec may have, with this checked `model:` block or without any."""
    return registry_of(template_of(json.dumps(model))) if model else PARAMETERS


def values_of(name: str, setting: Any, registry: Mapping[str, Parameter]) -> NDArray[Any]:
    """The values of a checked dimension."""
    return np.array(setting) if name == "type" else axis_values(name, setting, registry[name])


def checked_parameters(
    given: Mapping[str, Any], model: Mapping[str, Any] | None, keys: Collection[str]
) -> dict[str, Any]:
    """The settings in their canonical form: the dimensions as written, and then the constants.

    `keys` are those of a spec, which are easily indented too far.
    """
    if model:
        given = checked_names(given, template_of(json.dumps(model)), keys)
    else:
        for name in given.keys() & keys:
            raise InputError(f"{name} is not a parameter. Indent it as far as `parameters:`.")
        check_names(given)
    registry, settings = registry_for(model), {}
    for name, setting in given.items():
        if model and name == "type":
            settings[name] = checked_types(name, setting, model["types"])
        else:
            settings[name] = checked_setting(name, setting, registry[name])
    axes = {name: setting for name, setting in settings.items() if is_axis(setting)}
    check_size(axes)
    least = {name: values_of(name, setting, registry)[0] for name, setting in axes.items()}
    if not model:
        _check_period(settings | least)
    return axes | {name: settings[name] for name in registry if name in settings}


def _check_period(least: Mapping[str, Any]) -> None:
    if least.get("t_on") == 0 and least.get("t_off", 0) == 0:
        raise InputError(
            "t_on and t_off are both 0 at a point of this grid (without a value, t_off follows "
            "t_on). Start one of them above 0."
        )
