import json
import pickle
import re
from pathlib import Path

import numpy as np
import pytest
import yaml

import survres as sr
from survres.model.drugs import MOST_ROWS
from survres.model.models import MOST_EVENTS, MOST_TYPES
from survres.model.timetables import MOST_DOSES
from survres.specs.model_block import model_template
from tests.solver.reference import MODELS

TESTS = Path(__file__).parents[1]
DORMANCY = TESTS.parent / "examples" / "dormancy.yaml"
SPEC = """\
title: Every key
parameters:
  period: 12
  u: 1e-6
  n: [3]
  unused: [1, 2]
  type: resistant
  time: {linear: [0, 9], num: 4}
model:
  types:
    active:
      - {event: division, mean: 24, cv2: 0.05, to: active, mutation: {resistant: 2 * u}}
      - event: death
        mean: 22
        cv2: 0.03
        family: lognormal
        weight: 0.9
        response: {e0: 0, emax: 1, ec50: 2, hill: 3, drug: pill}
      - event: switch
        to: resistant
        rate: 0.002
        response: [{e0: 1, slope: -0.5, drug: bath}, {e0: 1, emax: 0, ec50: 4, drug: drip}]
    resistant:
  drugs:
    pill: {kind: doses, amount: [2 * n, n], every: period, half_life: 6, absorption_half_life: 1}
    bath: {kind: constant, level: 5}
    drip: {kind: pulses, t_on: 1, t_off: period - 1, level: 7, count: n, start: -2}
    diet: {kind: table, times: [0, 4, period], levels: [0, n, 1], repeat: true}
  mix: {active: 1 - u, resistant: u}
outputs: [p_surv]
tol: 1e-6
rtol: 1e-4
counting: [resistant]
metadata: {license: MIT}
"""
MODEL = sr.Model(
    {
        "active": [
            sr.Division(sr.Gamma(24, 0.05), "active", {"resistant": 2e-6}),
            sr.Death(sr.LogNormal(22, 0.03, 0.9), sr.Hill(0, 1, 2, 3, "pill")),
            sr.Switch(
                sr.Exponential(0.002),
                "resistant",
                [sr.Linear(1, -0.5, "bath"), sr.Hill(1, 0, 4, drug="drip")],
            ),
        ],
        "resistant": [],
    },
    {
        "pill": sr.Doses([6, 3], 12, 6, 1),
        "bath": sr.Constant(5),
        "drip": sr.Pulses(1, 11, 7, count=3, start=-2),
        "diet": sr.LevelTable([0, 4, 12], [0, 3, 1], repeat=True),
    },
    {"active": 1 - 1e-6, "resistant": 1e-6},
)


@pytest.fixture
def load(tmp_path):
    def load_text(text, **parameters):
        (tmp_path / "spec.yaml").write_text(text, "utf-8")
        return sr.load_model(tmp_path / "spec.yaml", **parameters)

    return load_text


def changed(old, new):
    assert SPEC.count(old) == 1
    return SPEC.replace(old, new)


def dying(rate):
    return {"types": {"cell": [{"event": "death", "rate": rate}]}}


def rate_of(model):
    return model.types["cell"][0].law.rate


def test_a_file_a_mapping_and_a_bare_block_give_the_model_that_python_builds(load):
    document = yaml.safe_load(SPEC)
    assert document["parameters"]["u"] == "1e-6"
    assert load(SPEC) == load(json.dumps(document)) == sr.load_model(document) == MODEL
    assert sr.load_model(document["model"], period=np.int64(12), u="1e-6", n=(3,)) == MODEL
    assert document == yaml.safe_load(SPEC)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("event: death", "event: Death"),
        ("lognormal", "Log-Normal"),
        ("kind: table", "kind: TABLE"),
        ("repeat: true", "repeat: yes"),
        ("    resistant:\n", "    resistant: []\n"),
        ("level: 5", "level: '5', start: null"),
        ("level: 5", "level: min(period, 5), start: min(period, 5) - 5"),
        ("level: 5", "level: max(min(period, 5, 9), n)"),
        ("[2 * n, n]", "[max(1, 2, 6), min(n,period)]"),
        ("-0.5", "−0.5"),
    ],
)
def test_other_spellings_give_the_same_model(load, old, new):
    assert load(changed(old, new)) == MODEL


def test_numpy_values_tuples_and_numbered_types_are_read():
    event = {"event": np.str_("switch"), "rate": np.float32(0.5), "to": np.int64(2)}
    table = {"kind": "table", "times": np.arange(2), "levels": (1, "2"), "repeat": np.True_}
    assert sr.load_model({"types": {1: (event,), 2: ()}, "drugs": {"a": table}}) == sr.Model(
        {"1": [sr.Switch(sr.Exponential(0.5), "2")], "2": []},
        {"a": sr.LevelTable([0, 1], [1, 2], repeat=True)},
    )


def test_every_reference_model_loads_with_all_its_events():
    for case in MODELS:
        model, block = sr.load_model(case["model"]), case["model"]
        assert list(model.drugs) == list(block["drugs"])
        assert [type(x).__name__.lower() for events in model.types.values() for x in events] == [
            x["event"] for events in block["types"].values() for x in events
        ]


@pytest.mark.parametrize("name", ["source", "parameters", "lambda", "γ", "exp", "None", "tol"])
def test_a_parameter_may_have_any_name_and_a_keyword_overrides_it(name):
    spec = {"parameters": {name: 1}, "model": dying(f"2 * {name}")}
    assert (rate_of(sr.load_model(spec)), rate_of(sr.load_model(spec, **{name: 4}))) == (2, 8)


def test_a_keyword_reaches_a_parameter_that_python_respells():
    spec = {"parameters": {"\N{MICRO SIGN}": 1}, "model": dying("\N{MICRO SIGN}")}
    assert rate_of(sr.load_model(spec, μ=4)) == 4


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"sleep": 50}, r"dormancy.yaml: parameters.period: .*load_model\(\.\.\., period=1\)"),
        ({"period": 6}, r"parameters.sleep: a model needs one value, but got \[50, 100, 200\]"),
        ({"period": 6, "slep": 50}, "unknown parameter 'slep'. Did you mean 'sleep'"),
        ({"period": 6, "sleep": 50, "age": 1}, "age describes the question"),
        ({"period": 6, "sleep": np.nan}, "sleep must be a finite number"),
        ({"period": 6, "sleep": True}, "sleep must be a finite number"),
        ({"period": 6, "sleep": -1}, r"dormant\[0\].mean: must be .* Here sleep = -1\."),
    ],
)
def test_bad_keywords_are_refused(keywords, message):
    with pytest.raises(sr.InputError, match=message):
        sr.load_model(DORMANCY, **keywords)


@pytest.mark.parametrize(
    ("old", "new", "place", "message"),
    [
        ("ec50: 2", "ec50: 0", "types.active[1].response.ec50", "above 0"),
        ("ec50: 2", "ec50: 1 / (n - 3)", "types.active[1].response.ec50", "by zero where n = 3"),
        ("ec50: 2", "ec50: [1, 2]", "types.active[1].response.ec50", "under `parameters:`"),
        ("ec50: 2", "ec50: perid", "types.active[1].response.ec50", "Did you mean period"),
        ("ec50: 2", "ec50: time", "types.active[1].response.ec50", "describes the question"),
        ("ec50: 2", "ec50: NaN", "types.active[1].response.ec50", "must be a finite number"),
        ("ec50: 2", "ec50: true", "types.active[1].response.ec50", "got True"),
        ("ec50: 2", "EC50: 2", "types.active[1].response", "Did you mean ec50"),
        ("ec50: 2", "ec50:2", "types.active[1].response", "space after the colon"),
        ("ec50: 2", "slope: 2", "types.active[1].response", "both slope and emax"),
        ("ec50: 2, ", "", "types.active[1].response", "ec50 is missing"),
        ("ec50: 2", "ec50: min(1, 2", "types.active[1].response.ec50", "brackets do not pair"),
        ("drug: drip", "drug: drop", "types.active[2].response[1].drug", "Did you mean 'drip'"),
        (", drug: bath", "", "types.active[2].response[0]", "several drugs"),
        ("to: resistant", "to: resistent", "types.active[2].to", "Did you mean 'resistant'"),
        ("to: resistant", "to:", "types.active[2]", "to is missing"),
        ("weight: 0.9", "to: active", "types.active[1]", "goes with `event: division`"),
        ("weight: 0.9", "rate: 1", "types.active[1]", "both rate and mean"),
        ("cv2: 0.03", "cv: 0.03", "types.active[1]", "Did you mean cv2"),
        ("cv2: 0.03", "", "types.active[1]", "cv2 is missing"),
        ("event: death", "event: deaht", "types.active[1].event", "Did you mean death"),
        ("event: death", "events: death", "types.active[1]", "Did you mean event"),
        ("lognormal", "weibull", "types.active[1].family", "gamma, lognormal"),
        ("2 * u}", "0.6, active: 0.6}", "types.active[0].mutation", "add up to 1.2"),
        ("2 * u}", "n}", "types.active[0].mutation.resistant", "from 0 to 1"),
        ("{resistant: 2", "{resist: 2", "types.active[0].mutation", "Did you mean 'resistant'"),
        ("    resistant:\n", "    resistant: {event: death}\n", "types.resistant", "dash"),
        ("level: 5", "level: -5", "drugs.bath.level", "0 or more"),
        ("kind: constant, ", "", "drugs.bath", "kind is missing"),
        ("count: n", "count: n / 2", "drugs.drip.count", "whole number"),
        ("half_life: 6", "halflife: 6", "drugs.pill", "Did you mean half_life"),
        ("[0, n, 1]", "[0, -n, 1]", "drugs.diet.levels[1]", "0 or more"),
        ("[0, 4, period]", "[0, 14, period]", "drugs.diet.times", "Sort the rows"),
        ("[0, 4, period]", "4", "drugs.diet.times", "expected a list"),
        ("active: 1 - u", "active: 0.5", "mix", "add up to 1"),
    ],
)
def test_a_mistake_is_refused_by_its_place_with_a_remedy(load, old, new, place, message):
    where = re.escape(f"spec.yaml: model.{place}")
    with pytest.raises(sr.InputError, match=rf"{where}: .*{message}"):
        load(changed(old, new))


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (TESTS.parent / "examples" / "spec.yaml", "no `model:` block"),
        ({"mean_division": 1, "cv2_division": 1}, "no `model:` block"),
        ({"sweeps": {}}, "workflow's config"),
        ({"modle": dying(1)}, "Did you mean model"),
        ({"model": dying(1), "paramters": {}}, "Did you mean parameters"),
        ({"model": dying(1), "drugs": {}}, "Indent it under `model:`"),
        ({"model": dying(1), "parameters": {"half-life": 1}}, "cannot be a parameter's name"),
        (dying(1) | {"parameters": {}}, "Indent the model under `model:`"),
        (dying(1) | {"drug": {}}, "Did you mean drugs"),
        (dying("k"), r"rate: unknown parameter 'k'. Give it a value"),
        (yaml.safe_load("types: {a: [{event: death, rate: min(a, b)}]}"), r"rate: .* in quotes"),
        ({"model": None}, "model: expected keys and values"),
        ({}, "types is missing"),
        (None, "Give a mapping or the path"),
        ("no such file.yaml", "Cannot read"),
    ],
)
def test_what_is_no_model_is_refused(source, message):
    with pytest.raises(sr.InputError, match=message):
        sr.load_model(source)


def with_types(count, rate=0.123456789):
    response = {"e0": 1, "emax": 0, "ec50": 2, "hill": 2}
    events = [{"event": x, "rate": rate, "response": response} for x in ("division", "death")]
    drugs = {"drug": {"kind": "constant", "level": 1}}
    return {"types": {f"stage{k}": events for k in range(count)}, "drugs": drugs}


def with_events(count, rate=1):
    return {"types": {"cell": [{"event": "death", "rate": rate}] * count}}


def with_rows(count, level=1 / 3):
    table = {"kind": "table", "times": [k / 3 for k in range(count)], "levels": [level] * count}
    return dying(1) | {"drugs": {"drug": table}}


def with_doses(count, amount=1 / 3):
    doses = {"kind": "doses", "amount": [amount] * count, "every": 1, "half_life": 1}
    return dying(1) | {"drugs": {"drug": doses}}


@pytest.mark.parametrize(
    ("block", "most"),
    [
        (with_types, MOST_TYPES),
        (with_events, MOST_EVENTS),
        (with_rows, MOST_ROWS),
        (with_doses, MOST_DOSES),
    ],
)
def test_a_file_reaches_each_limit_and_is_counted_before_it_is_read(load, block, most):
    assert load(json.dumps({"model": block(most)}, indent=2)) == sr.load_model(block(most))
    with pytest.raises(sr.InputError, match=rf"model\.\S+: .* and the limit is {most:,}\."):
        load(json.dumps(block(most + 1, "1 / 0")))


def test_a_template_builds_each_point_afresh_and_shares_what_is_constant():
    template = pickle.loads(pickle.dumps(model_template(yaml.safe_load(SPEC)["model"])))
    assert set(template.parameters) == {"period", "u", "n"}
    first = template.build({"period": 12, "u": 1e-6, "n": 3, "age": 0})
    second = template.build({"period": 24, "u": 1e-6, "n": 4})
    assert first == MODEL
    assert second.drugs["pill"] == sr.Doses([8, 4], 24, 6, 1)
    assert second.types["active"][1] is first.types["active"][1]
    with pytest.raises(sr.InputError, match="the parameter n has no value"):
        template.build({"period": 24, "u": 1e-6})
