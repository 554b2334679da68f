"""Paces, kills, several destinations and a grown mix, as a file states them."""

import json
import math
import re

import pytest
import yaml

import survres as sr
from survres.specs.spec import load_spec
from tests.specs.models import EXAMPLES

SPEC = """\
parameters: {dose: 2, slowed: 0.3, repair: 0.25, spread: 0.05}
model:
  types:
    stem:
      - {event: division, mean: 24, cv2: spread, to: [stem, 2], pace: {e0: 1, slope: -slowed}}
      - {event: death, when: beam, chance: 1 - exp(-0.35 * dose - 0.035 * dose^2)}
    2:
      - event: switch
        mean: 30
        cv2: 0.1
        to: {stem: repair, arrested: 1 - repair}
        pace: [{e0: 0, emax: 1, ec50: 2}, {e0: 1, slope: 1, drug: pill}]
    arrested:
  drugs:
    beam: {kind: instants, at: [0, 24, 48, 72, 96], every: 168, count: 6}
    pill: {kind: constant, level: 1}
  mix: grown
"""
MODEL = sr.Model(
    {
        "stem": [
            sr.Division(sr.Gamma(24, 0.05), ["stem", "2"], pace=sr.Linear(1, -0.3)),
            sr.Kill(1 - math.exp(-0.35 * 2 - 0.035 * 4), "beam"),
        ],
        "2": [
            sr.Switch(
                sr.Gamma(30, 0.1),
                {"stem": 0.25, "arrested": 0.75},
                pace=[sr.Hill(0, 1, 2), sr.Linear(1, 1, "pill")],
            )
        ],
        "arrested": [],
    },
    {"beam": sr.Instants([0, 24, 48, 72, 96], 168, 6), "pill": sr.Constant(1)},
    "grown",
)
CHANCE = "1 - exp(-0.35 * dose - 0.035 * dose^2)"


def changed(old, new):
    assert SPEC.count(old) == 1
    return yaml.safe_load(SPEC.replace(old, new))


def test_a_file_gives_the_model_that_python_builds_and_so_does_its_stored_form():
    import jsonschema

    stored = json.loads(json.dumps(load_spec(written := yaml.safe_load(SPEC)).resolved()))
    assert sr.load_model(written) == sr.load_model(stored) == MODEL
    assert load_spec(changed("grown", "Grown")).resolved() == load_spec(stored).resolved() == stored
    schema = json.loads((EXAMPLES.parent / "workflow/schemas/config.schema.json").read_text())
    jsonschema.validate({"sweeps": {"stored": stored}}, schema)


@pytest.mark.parametrize(
    ("old", "new", "place", "message"),
    [
        ("when: beam", "when: beam, rate: 1", "types.stem[1]", "both when and rate.*two events"),
        ("when: beam", "pace: {e0: 1, slope: 1}", "types.stem[1]", "both chance and pace"),
        (f", chance: {CHANCE}", "", "types.stem[1]", "chance is missing"),
        ("chance:", "chanse:", "types.stem[1]", "Did you mean chance"),
        (CHANCE, "1.2", "types.stem[1].chance", "from 0 to 1"),
        ("when: beam", "when: bean", "types.stem[1].when", "Did you mean 'beam'"),
        ("when: beam", "when: pill", "types.stem[1].when", "has a level, and no instants"),
        ("event: death", "event: switch", "types.stem[1]", "when goes with `event: death`"),
        ("drug: pill", "drug: beam", "types.2[0].pace[1].drug", "has no level"),
        ("cv2: 0.1", "cv2: 0", "types.2[0].pace", "fixed age.*small cv2"),
        ("{e0: 1, slope: -slowed}", "0.3", "types.stem[0].pace", "such as {e0"),
        ("[stem, 2]", "[stem, 3]", "types.stem[0].to[1]", "unknown type '3'"),
        ("[stem, 2]", "[stem]", "types.stem[0].to", "two daughters"),
        ("[stem, 2]", "{stem: 0.5, 2: 0.5}", "types.stem[0].to", "give mutation"),
        ("{stem: repair, arrested: 1 - repair}", "[stem, 2]", "types.2[0].to", "Only a division"),
        ("arrested: 1", "arested: 1", "types.2[0].to", "Did you mean 'arrested'"),
        ("1 - repair", "0.5", "types.2[0].to", "add up to 0.75"),
        ("grown", "growing", "mix", "the word grown, or each type's share"),
        # Each of these is wrong at one value of a sweep.
        ("dose: 2", "dose: [2, -1, 4]", "types.stem[1].chance", "from 0 to 1.*dose = -1"),
        ("repair: 0.25", "repair: {linear: [0, 1.001], num: 999}", "types.2[0].to.stem", "1.001"),
        ("spread: 0.05", "spread: {linear: [0, 1], num: 999}", "types.stem[0].pace", "spread = 0"),
    ],
)
def test_a_mistake_is_refused_by_its_place_with_a_remedy(old, new, place, message):
    with pytest.raises(sr.InputError, match=rf"{re.escape(f'model.{place}')}: .*{message}"):
        load_spec(changed(old, new))
