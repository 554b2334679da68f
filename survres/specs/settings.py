"""A spec's `parameters:` as a whole, for the paper's model or for a general one."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from survres.evaluation.measures import NO_MEASURES, Measures
from survres.evaluation.templates import Template
from survres.model.errors import InputError
from survres.model.parameters import Parameter
from survres.model.ranges import FINITE
from survres.specs.axes import axis_values, check_size, checked_setting, is_axis
from survres.specs.model_parameters import checked_types
from survres.specs.validation import shown


def values_of(name: str, setting: Any, registry: Mapping[str, Parameter]) -> NDArray[Any]:
    """The values of a checked dimension."""
    if registry[name].range is None:  # names, which a checked setting lists in their order
        return np.array(setting)
    return axis_values(name, setting, registry[name])


def registry_of(template: Template, measures: Measures) -> dict[str, Parameter]:
    """The parameters that a spec may have: the model's, the question's, and its measures' own."""
    own = (name for name in sorted(measures.parameters) if name not in template.registry)
    return {**template.registry, **{name: Parameter(name, FINITE, "required") for name in own}}


def checked_parameters(
    given: Mapping[str, Any],
    template: Template,
    keys: Collection[str],
    measures: Measures = NO_MEASURES,
    sampled: Collection[str] = (),
) -> dict[str, Any]:
    """The settings in their canonical form: the dimensions as written, and then the others.

    The samples give the parameters in `sampled`. `keys` are those of a spec, which are easily
    indented too far.
    """
    registry, settings = registry_of(template, measures), {}
    every = {**given, **dict.fromkeys(sampled)}
    own = [name for name in registry if name not in template.registry]
    named = template.checked_names({x: y for x, y in every.items() if x not in own}, keys)
    known = template.with_defaults(dict.fromkeys(named, 1.0)) | named | every
    for name in (name for name in measures.parameters if name not in known):
        raise InputError(
            f"{shown(name)} has no value, but the measure {measures.parameters[name]} uses it. "
            "Give it one here, or correct the name there."
        )
    for name in (name for name in measures.parameters if registry[name].range is None):
        raise InputError(
            f"{name} is no number, so the measure {measures.parameters[name]} cannot use it."
        )
    spelt = iter(named)  # in the order given, which is that of the dimensions
    for written, setting in given.items():
        name = written if written in own else next(spelt)
        if name == "type":
            settings[name] = checked_types(name, setting, template.types)
        else:
            settings[name] = checked_setting(name, setting, registry[name])
    axes = {name: setting for name, setting in settings.items() if is_axis(setting)}
    check_size(axes)
    for name, setting in axes.items():
        values_of(name, setting, registry)  # which refuses a range that repeats a value
    return axes | {name: settings[name] for name in registry if name in settings}
