"""Load one model from a spec, with one value for each parameter that it uses."""

import os
from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from survres.datasets.variables import SAMPLE
from survres.model.errors import InputError
from survres.model.models import Model
from survres.model.names import check_known
from survres.model.parameters import PARAMETERS, QUESTIONS
from survres.model.ranges import FINITE
from survres.specs.drug_block import TRUTHS
from survres.specs.fit_block import observed_in, with_observed_model
from survres.specs.level_files import with_level_files
from survres.specs.model_block import BLOCK_KEYS, model_template
from survres.specs.model_documents import template_in
from survres.specs.model_parameters import as_python_spells
from survres.specs.model_values import is_list, mapping_at, plain
from survres.specs.reading import read_document
from survres.specs.samples import is_fit, one_sample, with_samples, with_table_in
from survres.specs.sampling import columns_in, factors_of
from survres.specs.spec import Spec
from survres.specs.validation import as_number, nearest_hint, shown

_SPEC_KEYS = tuple(Spec.model_fields)


def load_model(source: Mapping[str, Any] | str | os.PathLike[str], /, **parameters: float) -> Model:
    """Read a general model from a file or a mapping.

    Any number in it may be a parameter, or arithmetic on parameters with `+ - * / **`, brackets,
    `exp`, `log`, `sqrt`, `min` and `max`. That is parsed, and never run as code.

    Args:
        source: The path of a YAML or JSON file, or a mapping. It holds a whole spec, of which
            only what decides the model is read, or just the block under `model`.
        **parameters: A number for any of the parameters, in place of the spec's. One that the spec
            gives as a list or a range needs it. Pass a name that Python reserves as
            `**{"lambda": 2}`. For a spec with `samples`, `sample` is the number of one of them,
            counted from 0.

    Raises:
        InputError: Something is wrong. The message gives its place in the model.

    Examples:
        This spec sweeps `period` and `sleep`, so each needs a value:

        >>> import survres as sr
        >>> model = sr.load_model("examples/dormancy.yaml", period=12, sleep=100)
        >>> list(model.types), model.drugs["drug"].amount
        (['active', 'dormant'], 2.5)

        A model block is enough:

        >>> block = {"types": {"cell": [{"event": "division", "rate": "1 / cycle"}]}}
        >>> sr.load_model(block, cycle=20).types["cell"][0].law
        Exponential(rate=0.05)
    """
    if isinstance(source, Mapping):
        return _load(source, parameters, Path())
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"Give a mapping or the path of a YAML or JSON file, but got {shown(source)}."
        )
    document = read_document(source)
    try:
        return _load(document, parameters, Path(source).parent)
    except InputError as error:
        raise InputError(f"{os.fspath(source)}: {error}") from None


def _load(document: Mapping[str, Any], keywords: Mapping[str, object], folder: Path) -> Model:
    block, declared = _block_and_parameters(document)
    spec = with_level_files({**document, "model": block}, folder)
    if document.get("samples") is not None and SAMPLE in keywords:
        spec = one_sample(with_table_in(spec, folder), keywords[SAMPLE])
        declared, keywords = spec["parameters"], {x: y for x, y in keywords.items() if x != SAMPLE}
    template = model_template(spec["model"])
    if spec.get("samples") is not None and not is_fit(spec["samples"]):
        sampled = with_samples(with_table_in(spec, folder))
        names = [*columns_in(sampled["samples"]), *factors_of(None, declared, template_in(spec))]
        for name in (x for x in names if x in template.parameters and x not in keywords):
            raise InputError(
                f"{name} differs between the samples. Choose one, as in load_model(..., sample=0)."
            )
    for name in keywords:
        _check_keyword(name, [*declared, *template.parameters])
    given = {as_python_spells(name): x for name, x in [*declared.items(), *keywords.items()]}
    values = {}
    for name, place in template.parameters.items():
        if as_python_spells(name) not in given:
            raise InputError(f"{place}: {_unknown_parameter(name, declared)}")
        values[name] = _one_value(name, given[as_python_spells(name)])
    fit = mapping_at("fit", document.get("fit") or {}, "what survres fit has written")
    if observed := observed_in(fit, has_model=True):
        observed = replace(
            observed, is_accepted=TRUTHS.get(str(document.get("extrapolate")).lower(), False)
        )
    return with_observed_model(template.build(values), fit, observed)


def _unknown_parameter(name: str, declared: Collection[str]) -> str:
    if name.lower() in ("nan", "na", "inf", "infinity"):
        return f"must be a finite number, but got {name}. Give one, or leave an optional key out."
    others = [other for other in declared if other not in QUESTIONS]
    give = f"{nearest_hint(name, others)} Or give" if others else "Give"
    return (
        f"unknown parameter {shown(name)}. {give} it a value, under `parameters:` or as in "
        f"load_model(..., {name}=1)."
    )


def _block_and_parameters(document: Mapping[str, Any]) -> tuple[object, dict[str, Any]]:
    is_block = not document or any(key in document for key in BLOCK_KEYS)
    if is_block and not any(key in document for key in _SPEC_KEYS):
        return document, {}
    if "sweeps" in document:
        raise InputError("This is a workflow's config. Pass the spec of one of its sweeps.")
    if "types" in document and "model" not in document:
        beside = next(key for key in document if key not in BLOCK_KEYS)
        raise InputError(f"{beside} stands beside types. Indent the model under `model:`.")
    for key in (key for key in document if key not in (*_SPEC_KEYS, *PARAMETERS)):
        known = _SPEC_KEYS if "model" in document else (*_SPEC_KEYS, "types")
        hint = "Indent it under `model:`." if key in BLOCK_KEYS else nearest_hint(key, known)
        raise InputError(f"Unknown key {shown(key)}. {hint}")
    if "model" not in document:
        raise InputError(
            "This spec has no `model:` block. Add one that lists types and their events. The "
            "paper's flat parameters, such as mean_division, are for `survres solve` and "
            "run_sweep; in Python, Environment and on_off describe that model."
        )
    for key in (key for key in document if key not in _SPEC_KEYS):
        raise InputError(f"Unknown key {shown(key)}. Indent it under `parameters:`.")
    return document["model"], _declared(document.get("parameters"))


def _declared(parameters: object) -> dict[str, Any]:
    declared = mapping_at("parameters", {} if parameters is None else parameters, "period: 24")
    spellings: dict[str, str] = {}
    for name in declared:
        if not name.isidentifier():
            raise InputError(
                f"parameters: {shown(name)} cannot be a parameter's name. "
                "Use letters, digits and _, and do not start with a digit."
            )
        if (other := spellings.setdefault(as_python_spells(name), name)) != name:
            raise InputError(f"parameters: {other} and {name} are one name in Python. Rename one.")
    return declared


def _check_keyword(name: str, known: Collection[str]) -> None:
    if name in QUESTIONS:
        raise InputError(
            f"{name} describes the question, not the model. Leave it out here, and give it to "
            "the call that asks, such as p_alive."
        )
    names = {as_python_spells(other): None for other in known if other not in QUESTIONS}
    check_known("load_model's keywords", "parameter", as_python_spells(name), names)


def _one_value(name: str, setting: Any) -> float:
    setting = plain(setting)
    if is_list(setting) and len(setting) == 1:
        setting = plain(setting[0])
    if is_list(setting) or isinstance(setting, Mapping):
        raise InputError(
            f"parameters.{name}: a model needs one value, but got {shown(setting)}. "
            f"Choose one, as in load_model(..., {name}=1)."
        )
    return FINITE.check(f"parameters.{name}", as_number(f"parameters.{name}", setting))
