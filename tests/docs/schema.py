"""The JSON schema of a config. pydantic gives most, and a model's keys come from its classes."""

from survres.model.doses import PERIPHERAL_KEYS
from survres.model.laws import FAMILIES
from survres.model.models import GROWN
from survres.model.parameters import PARAMETERS
from survres.model.responses import Hill, Linear
from survres.specs.config import Config
from survres.specs.data_tables import KINDS as TABLES
from survres.specs.drug_block import KINDS, PER_DOSE_KEYS, TRUTH_KEYS
from survres.specs.level_files import FILE_KEYS
from survres.specs.model_block import _EVENTS, RESPONSE_KEYS
from survres.specs.model_values import keys_of
from survres.specs.patient_tables import PatientFile

NUMBER = {"type": ["number", "string"], "description": "A number, or arithmetic on parameters."}
NAME = {"type": ["string", "integer"]}


def _list_of(item):
    return {"type": "array", "items": item}


def _by_name(item):
    return {"type": "object", "additionalProperties": item}


def _one_or_more(item):
    return {"anyOf": [item, _list_of(item)]}


def _block(keys, **known):
    special = {
        **dict.fromkeys(("when", "drug", *FILE_KEYS["table"], *FILE_KEYS["doses"]), NAME),
        "to": {"anyOf": [NAME, _list_of(NAME), _by_name(NUMBER)]},
        **dict.fromkeys(("times", "levels"), _list_of(NUMBER)),
        **dict.fromkeys(PER_DOSE_KEYS, _one_or_more(NUMBER)),
        "of": {"anyOf": [NAME, _list_of(NAME), _by_name(NUMBER)]},
        "peripheral": _list_of({"$ref": "#/$defs/Peripheral"}),
        "file": NAME | {"description": "A table of levels, or a dosing record, as CSV or xlsx."},
        "emax": NUMBER | {"description": "The plateau of the factor. Or give change instead."},
        "change": NUMBER | {"description": "In place of emax, which is then e0 + change."},
        "family": {"enum": list(FAMILIES)},
        **{key: {"type": "boolean"} for key in TRUTH_KEYS},
        **dict.fromkeys(("where", "ignore"), _one_or_more(NAME)),
        **{key: {"type": ["number", "string"]} for key in ("time_scale", "below_limit")},
        "mutation": _by_name(NUMBER),
        **dict.fromkeys(RESPONSE_KEYS, _one_or_more({"$ref": "#/$defs/Response"})),
    }
    properties = known | {key: special.get(key, NUMBER) for key in keys}
    return {"type": "object", "properties": properties, "additionalProperties": False}


def _kinds(key, kinds):
    blocks = [
        _block([*keys_of(kind), *FILE_KEYS.get(word, ())], **{key: {"const": word}})
        for word, kind in kinds.items()
    ]
    return {"anyOf": blocks, "required": [key]}


def _table(word, kind):
    """Where a key takes a list of words, one word will do."""
    block = kind.model_json_schema()
    for name, key in block["properties"].items():
        if "array" in (x.get("type") for x in key.get("anyOf", [key])):
            block["properties"][name] = {"anyOf": [key, NAME]}
    block["properties"]["kind"] = {"const": word}
    return block


def schema():
    whole = Config.model_json_schema()
    types = _by_name(_list_of({"$ref": "#/$defs/Event"}))
    mix = {"anyOf": [_by_name(NUMBER), {"const": GROWN}]}
    model = _block([], types=types, drugs=_by_name({"$ref": "#/$defs/Drug"}), mix=mix)
    whole["$defs"] |= {
        "Model": model,
        "Event": _kinds("event", _EVENTS),
        "Drug": _kinds("kind", KINDS),
        "Peripheral": _block(PERIPHERAL_KEYS) | {"required": list(PERIPHERAL_KEYS)},
        "Response": {"anyOf": [_block(keys_of(kind)) for kind in (Hill, Linear)]},
    }
    spec = whole["$defs"]["Spec"]
    keys = spec["properties"]
    keys["model"]["anyOf"][0] = {"$ref": "#/$defs/Model"}
    keys["counting"]["anyOf"][:2] = _one_or_more(NAME), _by_name(_one_or_more(NAME))
    keys["samples"]["anyOf"] = [
        {"type": ["integer", "null"]},
        {"const": "fit"},
        _block(["sensitivity"]) | {"required": ["sensitivity"]},
        _block([], **dict.fromkeys(PatientFile.model_fields, _one_or_more(NAME))),
        {"type": "object", "required": ["columns"]},
    ]
    spec["if"] = {"required": ["model"], "properties": {"model": {"type": "object"}}}
    spec["else"] = {  # a measure may have parameters of its own
        "required": spec.pop("required"),
        "if": {"required": ["measures"]},
        "else": {"properties": {"parameters": {"propertyNames": {"enum": [*PARAMETERS]}}}},
    }
    sweeps = whole["properties"]["sweeps"]
    path = {"type": "string", "description": "The path of a spec, from this config's folder."}
    taken = NAME | {"description": "The calibration whose fitted spec this sweep amends."}
    calibrated = {"type": "object", "properties": keys | {"calibration": taken}}
    calibrated |= {"required": ["calibration"], "additionalProperties": False}
    sweeps["additionalProperties"] = {"anyOf": [sweeps["additionalProperties"], calibrated, path]}
    calibrations = whole["properties"]["calibrations"]
    calibrations["additionalProperties"] = {"anyOf": [calibrations["additionalProperties"], path]}
    keys = whole["$defs"]["CalibrationSpec"]["properties"]
    keys["model"]["anyOf"][0] = {"$ref": "#/$defs/Model"}
    keys["data"]["items"] = {"anyOf": [_table(*pair) for pair in TABLES.items()]}
    keys = whole["$defs"]["Search"]["properties"]
    for key in ("constraints", "counting"):
        keys[key] = {"anyOf": [keys[key], NAME]}
    keys["vary"] = {"anyOf": [keys["vary"], _one_or_more(NAME)]}
    del whole["$defs"]["DataTable"]
    return whole
