"""Validate with pydantic, and turn its report into one message with a key and a remedy."""

import re
import reprlib
from collections.abc import Collection, Mapping
from difflib import get_close_matches
from typing import Annotated, Any, TypeVar, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError

from survres.model.errors import InputError
from survres.model.parameters import PARAMETERS, QUESTIONS

Model = TypeVar("Model", bound=BaseModel)

_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_SYNONYMS = {"tolerance": "tol", "author": "creator", "authors": "creator", "params": "parameters"}
LARGEST_SEED = 2**63 - 1  # what a signed 64-bit integer holds


class Block(BaseModel):
    """A block of a spec or a config: frozen, and with no unknown keys."""

    model_config = ConfigDict(frozen=True, extra="forbid", coerce_numbers_to_str=True)


def shown(value: object) -> str:
    """A value as it goes into a message, cut short if it is long or deep."""
    short = reprlib.Repr()
    short.maxlevel, short.maxstring = 2, 60
    return short.repr(value)


def as_number(name: str, value: object) -> object:
    """Read a number that came as text. Anything else is left for the range check to refuse."""
    if isinstance(value, Mapping | list | tuple):
        raise InputError(f"{name} must be one number, but got {shown(value)}.")
    if not isinstance(value, str):
        return value
    text = value.strip().replace("−", "-")
    if _NUMBER.fullmatch(text):
        return float(text)
    if re.search(r"[0-9] *[,;] *[0-9]", text):
        raise InputError(
            f"{name} must be a number, but got {shown(value)}. Write decimals with a point "
            "(1.8), no separator for thousands, and lists in brackets ([1, 8])."
        )
    return value[:60]


def whole_number(name: str, value: object, low: int, high: int) -> int:
    """An integer in a range, however it was spelt: 100000, "100000" or 1e5."""
    exact = isinstance(value, str) and re.fullmatch(r"\s*[0-9]{1,30}\s*", value)
    number: Any = int(str(value)) if exact else as_number(name, value)
    number = number.item() if getattr(number, "shape", None) == () else number
    if type(number) in (int, float) and low <= number <= high and number == int(number):
        return int(number)
    raise InputError(
        f"{name} must be a whole number from {low} to {high:,}, but got {shown(value)}."
    )


def _one_or_more(value: object) -> object:
    return value if isinstance(value, list | tuple) else [value]


#: Marks a list for which a single item may stand.
ONE_OR_MORE = BeforeValidator(_one_or_more)
Words = Annotated[tuple[str, ...], ONE_OR_MORE]


def nearest_hint(name: object, known: Collection[str]) -> str:
    """A sentence that points from a wrong name to the right one."""
    plain = str(name).strip().lower()
    nearest = get_close_matches(_SYNONYMS.get(plain, plain), list(known), 1)
    return f"Did you mean {nearest[0]}?" if nearest else f"Use one of: {', '.join(known)}."


def validated(model: type[Model], data: object, source: str = "") -> Model:
    """Build `model` from `data`. `source` says where the data came from, for the message."""
    try:
        return model.model_validate(data)
    except ValidationError as error:
        # A misspelt key also makes the right one missing, and the misspelling says more.
        first = min(error.errors(), key=lambda found: found["type"] != "extra_forbidden")
        keys, problem = _explain(model, first)
        where = [source, ".".join(str(key)[:60] for key in keys if key != "[key]")]
        raise InputError(": ".join(filter(None, [*where, problem]))) from None


def _explain(model: type[BaseModel], error: Mapping[str, Any]) -> tuple[tuple[Any, ...], str]:
    keys, kind = error["loc"], error["type"]
    if kind == "extra_forbidden":
        return keys[:-1], f"Unknown key {shown(keys[-1])}. {_key_hint(model, keys)}"
    if kind == "missing":
        return keys[:-1], f"The key {keys[-1]} is missing. Add it."
    if kind == "value_error":
        problem = str(error["ctx"]["error"])
        names_its_key = keys and re.match(rf"{re.escape(str(keys[-1]))}[ .:]", problem)
        return keys[:-1] if names_its_key else keys, problem
    expected = error["msg"].replace("Input should be", "Expected")
    if kind in ("model_type", "dict_type"):
        expected = "Expected indented `key: value` lines"
    return keys, f"{expected}, but got {shown(error['input'])}."


def _key_hint(model: type[BaseModel], keys: tuple[Any, ...]) -> str:
    for key in keys[:-1]:
        if key in model.model_fields:
            model = _inner_model(model.model_fields[key].annotation) or model
    key, known = keys[-1], model.model_fields
    if "parameters" in known and key in PARAMETERS | QUESTIONS:
        return "Indent it under `parameters:`."
    if "parameters" in known and key in ("types", "drugs", "mix"):
        return "Indent it under `model:`."
    if "parameters" in known and key == "sweeps":
        return "This is a workflow's config: run it with `snakemake --configfile`."
    if "lineages" in known and key == "data":
        return "This is a calibration's spec: fit it with `survres calibrate`, and use the result."
    if "sweeps" in known and key in ("parameters", "model"):
        return "This is one sweep's spec: run it with `survres sweep`, or name it under `sweeps:`."
    return nearest_hint(key, known)


def _inner_model(annotation: Any) -> type[BaseModel] | None:
    """The model within a type such as `dict[str, Model] | None`."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_inner_model, get_args(annotation))), None)
