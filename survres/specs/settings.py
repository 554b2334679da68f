"""A spec's `parameters:` as a whole, for the paper's model or for a general one."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from survres.evaluation.templates import Template
from survres.model.parameters import Parameter
from survres.specs.axes import axis_values, check_size, checked_setting, is_axis
from survres.specs.model_parameters import checked_types


def values_of(name: str, setting: Any, registry: Mapping[str, Parameter]) -> NDArray[Any]:
    """The values of a checked dimension."""
    if registry[name].range is None:  # names, which a checked setting lists in their order
        return np.array(setting)
    return axis_values(name, setting, registry[name])


def checked_parameters(
    given: Mapping[str, Any], template: Template, keys: Collection[str]
) -> dict[str, Any]:
    """The settings in their canonical form: the dimensions as written, and then the constants.

    `keys` are those of a spec, which are easily indented too far.
    """
    registry, settings = template.registry, {}
    for name, setting in template.checked_names(given, keys).items():
        if name == "type":
            settings[name] = checked_types(name, setting, template.types)
        else:
            settings[name] = checked_setting(name, setting, registry[name])
    axes = {name: setting for name, setting in settings.items() if is_axis(setting)}
    check_size(axes)
    for name, setting in axes.items():
        values_of(name, setting, registry)  # which refuses a range that repeats a value
    return axes | {name: settings[name] for name in registry if name in settings}
