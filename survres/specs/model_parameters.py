"""The `parameters:` of a spec that has a `model:`: the model's own, and those of the question."""

import unicodedata
from collections import Counter
from collections.abc import Collection, Mapping
from typing import Any

from survres.datasets.variables import AT_A_TIME, VARIABLES
from survres.model.adherence import DOSE_SEED
from survres.model.errors import InputError
from survres.model.names import check_known
from survres.model.parameters import PARAMETERS, QUESTIONS, Parameter
from survres.model.ranges import FINITE
from survres.specs.model_values import is_list, name_at, plain
from survres.specs.templates import ModelTemplate
from survres.specs.validation import nearest_hint, shown

_LONGEST_NAME = 60  # characters: each name is a folder in a dataset, of at most 255 bytes


def as_python_spells(name: str) -> str:
    """Python changes some letters in a keyword, such as the micro sign into the Greek μ."""
    return unicodedata.normalize("NFKC", name)


def registry_of(template: ModelTemplate) -> dict[str, Parameter]:
    """Every parameter that a spec with this model may have."""
    own = {name: Parameter(name, FINITE, "required") for name in sorted(template.parameters)}
    return own | QUESTIONS


def checked_names(
    given: Mapping[str, Any], template: ModelTemplate, keys: Collection[str]
) -> dict[str, Any]:
    """The settings under the model's spelling of their names. `keys` are those of a spec."""
    used = {as_python_spells(name): name for name in template.parameters}
    settings = {used.get(as_python_spells(name), name): value for name, value in given.items()}
    if len(settings) < len(given) or len(used) < len(template.parameters):
        raise InputError("Two names differ only in the form of a letter, as µ and μ do. Use one.")
    missing = [name for name in template.parameters if name not in settings]
    for name in settings:
        if name not in template.parameters and name not in QUESTIONS:
            raise InputError(_unused(name, template, missing, keys))
    for name in missing:
        if name == DOSE_SEED and template.parameters[name].endswith(".taken"):
            raise InputError(
                f"{template.parameters[name]} gives each sample its own missed doses, so it needs "
                "a sweep with samples. Add `samples: 512` to the spec, or remove taken."
            )
        raise InputError(
            f"{shown(name)} has no value, but {template.parameters[name]} uses it. Give it one "
            "here, or correct the name there."
        )
    return settings


def _unused(name: str, template: ModelTemplate, missing: list[str], keys: Collection[str]) -> str:
    if name in keys:
        return f"{name} is not a parameter. Indent it as far as `parameters:`."
    hint = nearest_hint(name, missing or [*template.parameters, *QUESTIONS])
    if missing and not hint.startswith("Did"):
        hint = f"It uses {missing[0]}, at {template.parameters[missing[0]]}, which has no value."
    elif name in PARAMETERS:
        hint = "That name has a meaning of its own only in a spec without `model:`."
    return (
        f"The model does not use the parameter {shown(name)}. {hint} "
        "Correct the name, use it in the model, or remove it."
    )


def check_storable(names: Collection[str], outputs: Collection[str]) -> None:
    """Each parameter, id and measure becomes an array of the dataset, beside the results.

    A count takes its name only where it is asked for, so that a new one breaks no earlier spec.
    """
    results = [name for name in VARIABLES if name in outputs or name not in AT_A_TIME]
    seen = {name: name for name in results}
    for name, count in Counter(list(names)).items():
        if name in results:
            raise InputError(f"{name} is the name of a result. Give the parameter another.")
        if name == "spec":
            raise InputError("spec has a meaning in the dataset's digest. Rename the parameter.")
        if count > 1:
            raise InputError(f"Two things in the dataset would have the name {name}. Rename one.")
        if (other := seen.setdefault(name.casefold(), name)) != name:
            raise InputError(
                f"{other} and {name} would be one folder of the dataset on Windows and macOS. "
                f"Rename {name}."
            )
        if len(name) > _LONGEST_NAME or not unicodedata.is_normalized("NFC", name):
            raise InputError(
                f"{shown(name)} cannot be a name in a dataset. Use up to {_LONGEST_NAME} plain "
                "letters, digits and _."
            )


def checked_types(place: str, setting: Any, types: Collection[str]) -> Any:
    """One type's name, or a list of them in the model's order."""
    setting = plain(setting)
    if isinstance(setting, Mapping):
        raise InputError(f"{place} cannot be a range. List the names: {shown(list(types))}.")
    if not is_list(setting):
        return checked_types(place, [setting], types)[0]
    names = [check_known(place, "type", name_at(place, plain(x)), types) for x in setting]
    if not names:
        raise InputError(f"{place} is an empty list, []. Give it at least one type.")
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"{place} has the duplicate value {name!r}. List each type once.")
        if not name.isprintable():
            raise InputError(f"{place}: {name!r} holds a control character. Rename the type.")
    return [name for name in types if name in names]
