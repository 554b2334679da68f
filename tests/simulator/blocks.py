"""Models from the blocks of tests/solver/models.json."""

import survres as sr

EVENTS = {"division": sr.Division, "death": sr.Death, "switch": sr.Switch}
DRUGS = {"constant": sr.Constant, "pulses": sr.Pulses, "doses": sr.Doses, "table": sr.LevelTable}
FAMILIES = {"gamma": sr.Gamma, "lognormal": sr.LogNormal}


def model_from(block):
    types = {name: [_event(**x) for x in events] for name, events in block["types"].items()}
    drugs = {name: _drug(**drug) for name, drug in block.get("drugs", {}).items()}
    return sr.Model(types, drugs, block.get("mix"))


def _drug(kind, **keys):
    return DRUGS[kind](**keys)


def _event(event, rate=None, mean=None, cv2=None, family="gamma", weight=1, response=(), **keys):
    law = FAMILIES[family](mean, cv2, weight) if rate is None else sr.Exponential(rate)
    listed = [response] if isinstance(response, dict) else response
    responses = [(sr.Linear if "slope" in x else sr.Hill)(**x) for x in listed]
    return EVENTS[event](law, response=responses, **keys)
