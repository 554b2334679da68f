"""A spec's outputs, and whether they fit the parameters of its question."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from survres.datasets.variables import (
    ALL_OUTPUTS,
    AT_A_TIME,
    COUNTING,
    OF_A_POPULATION,
    VARIABLES,
)
from survres.evaluation.problem import Counting, Problem
from survres.evaluation.templates import Template
from survres.model.errors import InputError
from survres.specs.model_parameters import checked_types
from survres.specs.model_values import is_list, mapping_at, plain
from survres.specs.validation import nearest_hint, shown


def checked_outputs(
    given: Collection[str], template: Template, measures: Collection[str] = ()
) -> tuple[str, ...]:
    """The outputs of a spec that lists these. With `measures`, there need be none."""
    names = [name.strip().lower() for name in given if name.strip() not in measures]
    known = template.outputs
    for name in sorted(set(names) - set(known)):
        if name not in VARIABLES or VARIABLES[name].comes_with not in (None, "p_surv", *names):
            raise InputError(f"Unknown output {shown(name)}. {nearest_hint(name, known)}")
        if name in ALL_OUTPUTS:
            raise InputError(
                f"{name} is only for the paper's model. With `model:`, use {', '.join(known)}."
            )
    listed = [name for name in names if name in known]
    return template.swept_outputs(listed or ["p_surv"] * (not measures or bool(names)))


def checked_counting(given: object, template: Template) -> Counting:
    """A spec's `counting`, with each list of types in the model's order."""

    def types_at(place: str, setting: Any) -> tuple[str, ...]:
        if isinstance(setting, Mapping) or setting is None:
            raise InputError(f"{place} must be a list of types, as in [{template.types[0]}].")
        listed = setting if is_list(plain(setting)) else [setting]
        return tuple(checked_types(place, listed, template.types))

    if given is None:
        return None
    if not template.types:
        raise InputError("counting needs the types of a `model:` block. Remove it.")
    if not isinstance(given, Mapping):
        return types_at(COUNTING, given)
    example = f"tumour: [{template.types[0]}]"
    if not (named := mapping_at(COUNTING, given, example)):
        raise InputError(f"counting is empty. Name some types, as in {example}, or remove it.")
    for name in named:
        if name.casefold() == "all":
            raise InputError(
                f"counting: the name {name} is reserved for all the cells. Choose another, "
                "such as total."
            )
        if not name.isprintable():
            raise InputError(f"counting: {shown(name)} holds a control character. Rename it.")
    for name in (name for name in template.parameters if name.casefold() == COUNTING):
        raise InputError(
            f"counting has names, which become the dimension counting, but the model has the "
            f"parameter {name}. Rename that parameter."
        )
    return {name: types_at(f"{COUNTING}.{name}", types) for name, types in named.items()}


def with_counting(document: Mapping[str, Any], words: Sequence[str] | None) -> dict[str, Any]:
    """An unchecked spec that counts what `--counting` lists: its own named countings, or types."""
    if not words:
        return dict(document)
    own = document.get(COUNTING)
    named = mapping_at(COUNTING, own, "") if isinstance(own, Mapping) else {}
    types: list[Any] = []
    for meant in (named.get(word, word) for word in words):
        types += [name for name in (meant if is_list(meant) else [meant]) if name not in types]
    return {**document, COUNTING: types}


def check_question(
    values: Mapping[str, Any], problem: Problem, counting: object, has_model: bool
) -> None:
    """Refuse a setting that no output would read, since its results would seem to depend on it."""
    outputs, measures = problem.computed, problem.measures
    timed = [name for name in outputs if name in AT_A_TIME]
    if measures.readings and "time" not in values:
        raise InputError(
            f"measures: {measures.readings[0].text} looks at the span from 0 to a time. Add one "
            "under `parameters:`, as in time: 720."
        )
    either = " or ".join(AT_A_TIME)
    if timed and "time" not in values:
        raise InputError(
            f"outputs: {timed[0]} needs a time. Add one under `parameters:`, as in time: 48, or "
            "as in time: {linear: [0, 96], num: 49}."
        )
    # Named countings may serve measures alone, but a plain list of types serves only outputs.
    is_counted = problem.counting is not None or (isinstance(counting, Mapping) and bool(measures))
    for name, is_unused in (
        (
            "time",
            "time" in values and not (timed or measures.readings or "time" in measures.parameters),
        ),
        ("counting", counting is not None and not is_counted),
    ):
        if is_unused:
            raise InputError(
                f"{name} is given, but no output uses it. Add {either} to outputs, or remove it."
            )
    reads_cells = measures or set(outputs) & {*AT_A_TIME, *OF_A_POPULATION}
    if has_model and "cells" in values and not reads_cells:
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
    has_measures = bool(document.get("measures"))
    listed = document.get("outputs", ["p_surv"]) or ["p_surv"] * (not has_measures)
    outputs = list(listed) if isinstance(listed, list | tuple) else [listed]
    asked, document = {str(name).strip().lower() for name in outputs}, dict(document)
    if changes.get("time") is not None and asked.isdisjoint(AT_A_TIME) and not has_measures:
        outputs += [name for name in AT_A_TIME if VARIABLES[name].is_usual]
    elif "time" in changes and changes["time"] is None:
        outputs = [name for name in outputs if str(name).strip().lower() not in AT_A_TIME]
        document.pop("counting", None)
    if changes.get("cells") is not None and asked.isdisjoint(OF_A_POPULATION):
        outputs += OF_A_POPULATION if document.get("model") is not None else ()
    return document | {"outputs": outputs}
