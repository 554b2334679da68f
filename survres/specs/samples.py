"""A spec's `samples:`, with a table's rows or a fit's draws written out in its place."""

import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from survres.console import note
from survres.datasets.dimensions import is_draw
from survres.datasets.units import units_of
from survres.datasets.variables import SAMPLE
from survres.evaluation.templates import Template
from survres.model.errors import InputError
from survres.model.names import check_known
from survres.model.parameters import Parameter, check_value
from survres.specs.distributions import checked_draw
from survres.specs.fit_draws import draws_of
from survres.specs.measures import checked_texts, measures_of
from survres.specs.model_documents import canonical_model, template_in, template_of
from survres.specs.model_values import check_keys, is_list, mapping_at, name_at, plain
from survres.specs.patient_tables import MOST_VALUES, Expected, PatientFile, read_patients
from survres.specs.questions import checked_counting
from survres.specs.sampling import range_of, sample_dimension
from survres.specs.settings import registry_of
from survres.specs.time_units import checked_time_unit
from survres.specs.validation import LARGEST_SEED, as_number, shown, validated, whole_number

MOST_SAMPLES = 2**20  # each drawn parameter's coordinate then takes 8 MB
_FORMS = "Give a number such as 512, or {file: patients.csv}, or the word fit."
NOTHING_DRAWN = (
    "samples is given, but they would all be the same. Draw a parameter, as in "
    "{draw: lognormal, median: 6, cv: 0.4}, or give a course of doses `taken`, or remove samples."
)


def is_fit(samples: object) -> bool:
    return isinstance(samples, str) and samples.strip().lower() == "fit"


def at_the_estimates(document: Mapping[str, Any]) -> dict[str, Any] | None:
    """An unchecked spec with a fit's estimates in place of its draws. None for other samples."""
    samples, rest = document.get("samples"), {x: y for x, y in document.items() if x != "samples"}
    if is_fit(samples):
        return rest
    estimates = samples.get("estimates") if isinstance(samples, Mapping) else None
    if isinstance(estimates, Mapping) and isinstance(own := rest.get("parameters") or {}, Mapping):
        return rest | {"parameters": {**estimates, **own}}
    return None


def with_table_in(document: Any, folder: Path) -> Any:
    """An unchecked spec whose table of patients has a path that starts at `folder`."""
    samples = document.get("samples") if isinstance(document, Mapping) else None
    if not (isinstance(samples, Mapping) and isinstance(samples.get("file"), str | Path)):
        return document
    path = folder / Path(samples["file"]).expanduser()
    return {**document, "samples": {**samples, "file": str(path)}}


def with_samples(document: Mapping[str, Any], fixed: Collection[str] = ()) -> dict[str, Any]:
    """An unchecked spec whose `samples` are checked, and have taken their constants' place.

    The parameters in `fixed` keep the values that the spec gives them.
    """
    given, parameters = plain(document.get("samples")), document.get("parameters") or {}
    if given is None or not isinstance(parameters, Mapping):
        return dict(document)
    if not (isinstance(given, Mapping) or is_fit(given)):
        if isinstance(given, str) and not re.match(r"\s*[-+0-9]", given):
            raise InputError(f"samples cannot be {shown(given)}. {_FORMS}")
        return {**document, "samples": whole_number("samples", given, 1, MOST_SAMPLES)}
    if isinstance(given, Mapping) and "sensitivity" in given:
        check_keys("samples", given, ["sensitivity"])
        asked = whole_number("samples.sensitivity", given["sensitivity"], 2, MOST_SAMPLES)
        return {**document, "samples": {"sensitivity": 2 ** (asked - 1).bit_length()}}
    model = None if document.get("model") is None else canonical_model(document["model"])
    if is_fit(given):
        model, given = _of_the_fit(
            document, model, {x: y for x, y in parameters.items() if x not in fixed}
        )
    template = template_of(model)
    counting = checked_counting(document.get("counting"), template)
    measures = measures_of(checked_texts(document.get("measures")), template, counting)
    registry = registry_of(template, measures)
    if "columns" not in given:
        given = _of_a_file(given, {**document, "model": model}, registry)
    samples = _checked_table(given, template, registry, fixed)
    for name in (name for name in samples["columns"] if name in parameters):
        if isinstance(plain(parameters[name]), Mapping | list):
            raise InputError(
                f"{name} has a column in samples, and is also swept or drawn. Keep one of the two."
            )
    rest = {name: x for name, x in parameters.items() if name not in samples["columns"]}
    return {**document, "model": model, "parameters": rest, "samples": samples}


def _of_the_fit(
    document: Mapping[str, Any], model: dict[str, Any] | None, constants: Mapping[str, Any]
) -> tuple[dict[str, Any] | None, dict[str, Any]]:
    block = document.get("fit")
    draws = draws_of(block if isinstance(block, Mapping) else None, model, constants)
    changed = f"the spec has changed {', '.join(draws.edited)} since the fit"
    if draws.edited and not draws.columns:
        raise InputError(f"samples: fit has no draws left, since {changed}. Remove `samples`.")
    if not draws.columns:
        raise InputError(
            "samples: fit needs the draws of a bootstrap in the spec's `fit:` block, and it has "
            "none. Run survres fit or survres calibrate with --bootstrap 200, or give the "
            "calibration `bootstrap: 200`, and add `samples: fit` to the spec that it writes."
        )
    if draws.edited:
        note(f"Note: {changed}, so the samples leave that uncertainty out.")
    return draws.model, {"columns": draws.columns, "estimates": draws.estimates}


def _of_a_file(
    given: Mapping[str, Any], document: Mapping[str, Any], registry: Mapping[str, Parameter]
) -> dict[str, Any]:
    if "file" not in given:
        raise InputError(f"samples cannot be {shown(dict(given))}. {_FORMS}")
    options = validated(PatientFile, {x: y for x, y in given.items() if y is not None}, "samples")
    unit, model = checked_time_unit(document.get("time_unit")), document["model"]
    units = units_of({"time_unit": "h"} | ({} if model is None else {"model": model}))
    powers = {name: 1 if own == "h" else -1 for name, own in units.items()}
    parameters = document.get("parameters") or {}
    try:
        return read_patients(options, Expected(registry, parameters, unit, powers))
    except InputError as error:
        raise InputError(f"samples: {error}") from None


def _checked_table(
    given: Mapping[str, Any],
    template: Template,
    registry: Mapping[str, Parameter],
    fixed: Collection[str],
) -> dict[str, Any]:
    check_keys("samples", given, ["columns", "ids", "estimates"])
    columns = mapping_at("samples.columns", given["columns"], "{cycle: [22, 25]}")
    ids = mapping_at("samples.ids", given.get("ids") or {}, "{patient: [a, b]}")
    lists = [*columns.values(), *ids.values()]
    if not (
        columns and all(map(is_list, lists)) and len({*map(len, lists)} | {0}) == 2 and all(lists)
    ):
        raise InputError("samples needs one list for each column, all of one length above 0.")
    if len(lists[0]) * len(columns) > MOST_VALUES and "estimates" not in given:
        raise InputError(f"samples has more than the limit of {MOST_VALUES:,} values. Give fewer.")
    checked: dict[str, list[Any]] = {}
    for name, values in columns.items():
        valid = registry[check_known("samples.columns", "parameter", name, registry)].range
        checked[name] = []
        try:
            for value in map(plain, values):
                if valid is not None:
                    checked[name].append(valid.check(name, as_number(name, value)))
                elif name == "type":
                    checked[name].append(check_known(name, "type", str(value), template.types))
                else:
                    checked[name].append(check_value(name, value))
        except InputError as error:
            raise InputError(f"samples: in row {len(checked[name]) + 1}, {error}") from None
    table: dict[str, Any] = {"columns": {x: y for x, y in checked.items() if x not in fixed}}
    if not table["columns"]:
        raise InputError("Every column of samples has been set to one value. Remove `samples`.")
    if ids:
        table["ids"] = {
            x: [name_at(f"samples.ids.{x}", plain(z)) for z in y] for x, y in ids.items()
        }
    if "estimates" in given:
        estimates = mapping_at("samples.estimates", given["estimates"], "{cycle: 24}")
        table["estimates"] = {x: y for x, y in estimates.items() if x in table["columns"]}
    return table


def one_sample(document: Mapping[str, Any], number: object) -> dict[str, Any]:
    """An unchecked spec without `samples`, which has the values of one of them as constants."""
    document = with_samples(document)
    samples = document.pop("samples")
    parameters = mapping_at("parameters", document.get("parameters") or {}, "period: 24")
    template, drawn = template_in(document), {x: y for x, y in parameters.items() if is_draw(y)}
    parameters |= {
        name: checked_draw(name, x, range_of(name, template)) for name, x in drawn.items()
    }
    seed = whole_number("seed", document.get("seed", 0), 0, LARGEST_SEED)
    if not (dimension := sample_dimension(samples, parameters, template, seed)).parameters:
        raise InputError(NOTHING_DRAWN)
    row = whole_number(SAMPLE, number, 0, len(dimension) - 1)
    values = {name: x[row].item() for name, x in dimension.parameters.items()}
    return document | {"parameters": parameters | values}
