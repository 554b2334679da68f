"""The reference cases, as objects."""

import json
from pathlib import Path

import survres as sr

CASES = json.loads(Path(__file__).with_name("cases.json").read_text())
MODELS = json.loads(Path(__file__).with_name("models.json").read_text())["models"]
DRUGS = json.loads(Path(__file__).with_name("drugs.json").read_text())["cases"]
NEAR_MISSES = json.loads(Path(__file__).with_name("near_misses.json").read_text())["periodic"]
FAMILIES = {"gamma": sr.Gamma, "lognormal": sr.LogNormal}


def law(entry):
    return entry and FAMILIES[entry["family"]](entry["mean"], entry["cv2"], entry["weight"])


def environment(entry):
    return sr.Environment(law(entry["division"]), law(entry["death"]), entry.get("dose", 1))


def schedule(case):
    return sr.Schedule([(segment["duration"], environment(segment)) for segment in case["cycle"]])
