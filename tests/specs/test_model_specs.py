import json

import numpy as np
import pytest

import survres as sr
from survres.specs.calibration import load_calibration
from survres.specs.config import load_config
from survres.specs.spec import load_spec
from tests.specs.models import DORMANCY, EXAMPLES, birth_and_death, dormancy
from tests.sweeps.processes import LAWS, save

LONG = {"linear": [1, 2], "num": 1001}


def with_rate(rate, **parameters):
    return {"model": {"types": {"c": [{"event": "death", "rate": rate}]}}, "parameters": parameters}


def two_drugs(outputs, **parameters):
    events = [
        {"event": "death", "rate": 1, "response": {"drug": x, "e0": 0, "slope": 1}} for x in "ab"
    ]
    drugs = {"a": {"kind": "pulses", "t_on": 1}, "b": {"kind": "pulses", "t_on": "other"}}
    model = {"types": {"cell": events}, "drugs": drugs}
    return {"model": model, "parameters": parameters, "outputs": outputs}


@pytest.mark.parametrize(
    ("spec", "words"),
    [
        (dormancy(dose=1), "does not use the parameter 'dose'"),
        (DORMANCY | {"parameters": {"perod": 1, "sleep": 1, "daily": 1}}, "Did you mean period?"),
        (DORMANCY | {"parameters": {"sleep": 1, "daily": 1}}, "'period' has no value"),
        (dormancy(tol=1e-3), "Indent it as far as `parameters:`"),
        (dormancy(sleep=[50, -1]), "model.types.dormant[0].mean: must be a finite number above 0"),
        (dormancy(type=["active", "dormnt"]), "Did you mean 'dormant'?"),
        (dormancy(type={"linear": [0, 1], "num": 2}), "type cannot be a range"),
        (dormancy(["p_alive"], {"counting": "asleep"}, time=1), "counting: unknown type 'asleep'"),
        (dormancy(["p_alive"]), "p_alive needs a time"),
        (dormancy(time=48), "time is given, but no output uses it"),
        (dormancy(cells=1e6), "cells is given, but no output uses it"),
        (dormancy(keys={"counting": "active"}), "counting is given, but no output uses it"),
        (dormancy(["mean_cells"], time=1, cells=9, age=[0, 1]), "Remove age or cells"),
        (dormancy(["jump"]), "jump is only for the paper's model"),
        (dormancy(["p_allive"]), "Did you mean p_alive?"),
        (dormancy(keys={"rtol": 2}), "rtol must be"),
        (with_rate("status", status=1), "status is the name of a result"),
        (with_rate("K + k", K=1, k=1), "one folder of the dataset"),
        (two_drugs(["p_surv"], other=[1, 2**0.5]), "needs a common period"),
        ({"parameters": LAWS | {"type": "cell"}}, "Only a spec with a `model:` block has types"),
        ({"parameters": LAWS, "counting": "cell"}, "counting needs the types"),
    ],
)
def test_a_mistake_is_named_before_any_work(spec, words):
    with pytest.raises(sr.InputError) as error:
        load_spec(spec)
    assert words in str(error.value)


@pytest.mark.parametrize(
    ("rate", "words"),
    [
        ("1 / ((a - 1.337) ** 2 + (b - 1.671) ** 2)", "divides by zero where a = 1.337, b = 1.671"),
        ("(a - 1.337) ** 2 + (b - 1.671) ** 2 - 1e-9", "Here a = 1.337, b = 1.671"),
    ],
)
def test_one_invalid_point_among_a_million_is_found(rate, words):
    with pytest.raises(sr.InputError) as error:
        load_spec(with_rate(rate, a=LONG, b=LONG))
    assert words in str(error.value)


def test_shares_that_exceed_one_only_together_are_found():
    division = {"event": "division", "rate": 1, "mutation": {"x": "a / 4", "y": "b / 3.999"}}
    spec = {"model": {"types": {"c": [division], "x": [], "y": []}}}
    with pytest.raises(sr.InputError, match="a = 2, b = 2"):
        load_spec(spec | {"parameters": {"a": LONG, "b": LONG}})


def test_a_finite_time_needs_no_common_period(tmp_path):
    data = sr.run_sweep(two_drugs(["p_alive"], other=2**0.5, time=2), tmp_path / "out.zarr")
    assert data["p_alive"].item() == pytest.approx(np.exp(-1 - 2**0.5), abs=1e-6)
    assert (data["status"].item(), np.isnan(data["p_surv"].item())) == (1, True)


def test_an_own_parameter_may_be_negative_and_its_range_holds_round_numbers():
    spec = load_spec(with_rate("exp(x)", x={"linear": [-0.7, 0.3], "num": 11}))
    assert spec.axes["x"].tolist() == [round(-0.7 + k / 10, 1) + 0.0 for k in range(11)]


def test_spellings_of_one_model_have_one_key_and_the_order_of_types_does_not():
    text = json.dumps(DORMANCY).replace('"mean": 24', '"weight": null, "mean": "24.0"')
    respelt = json.loads(text.replace('"division"', '"Division"').replace(" / ", "  /  "))
    resolved = json.dumps(load_spec(DORMANCY).resolved())
    assert json.dumps(load_spec(respelt).resolved()) == resolved
    assert json.dumps(load_spec(json.loads(resolved)).resolved()) == resolved
    swapped = DORMANCY["model"] | {"types": dict(reversed(DORMANCY["model"]["types"].items()))}
    assert json.dumps(load_spec(DORMANCY | {"model": swapped}).resolved()) != resolved


def test_a_spec_of_the_papers_model_resolves_as_it_was_released():
    assert list(load_spec({"parameters": LAWS}).resolved()) == [
        *("parameters", "outputs", "tol", "seed", "lineages")
    ]


def test_a_config_amends_a_models_parameters_or_replaces_the_whole_sweep():
    base = {"sweeps": {"own": dormancy(["p_alive"], time=48, period={"log": [6, 96], "num": 9})}}
    amended = load_config(base, {"sweeps": {"own": {"parameters": {"period": {"num": 3}}}}})
    assert amended.sweeps["own"].axes["period"].tolist() == [6, 24, 96]
    replaced = load_config(base, {"sweeps": {"own": birth_and_death()}})
    assert replaced.sweeps["own"] == load_config({"sweeps": {"x": birth_and_death()}}).sweeps["x"]


def test_an_amendment_with_the_papers_names_keeps_the_model():
    base = {"sweeps": {"own": with_rate(" + ".join(LAWS), **LAWS)}}
    assert load_config(base, {"sweeps": {"own": {"parameters": LAWS}}}).sweeps["own"].model


def test_a_sweep_may_be_the_path_of_a_spec_beside_the_config(tmp_path):
    save(DORMANCY, tmp_path / "my spec.yaml")
    config = load_config(save({"sweeps": {"own": "my spec.yaml"}}, tmp_path / "config.yaml"))
    assert config.sweeps["own"].resolved() == load_spec(DORMANCY).resolved()
    assert load_config(config.document()) == config


@pytest.mark.parametrize("path", sorted(EXAMPLES.rglob("*.yaml")), ids=lambda path: path.name)
def test_every_example_fits_the_schema_and_loads(path):
    import jsonschema

    from survres.specs.reading import read_document

    schema = json.loads((EXAMPLES.parent / "workflow/schemas/config.schema.json").read_text())
    validator = jsonschema.Draft202012Validator(schema)
    if "data" in (document := read_document(path)):
        block, resolved = "calibrations", document
        assert load_calibration(path).estimates
    else:
        block, resolved = "sweeps", load_spec(path).resolved()
    assert validator.is_valid({block: {"a": document, "b": resolved, "c": str(path)}})
    assert not validator.is_valid({block: {"a": resolved | {"modle": {}}}})


@pytest.mark.parametrize(
    ("right", "wrong"),
    [('"cv2"', '"cv"'), ('"doses"', '"dose"'), ('"ec50"', '"ic50"'), ('"model"', '"fit"')],
)
def test_the_schema_refuses_a_misspelt_model(right, wrong):
    import jsonschema

    schema = json.loads((EXAMPLES.parent / "workflow/schemas/config.schema.json").read_text())
    spec = json.loads(json.dumps(DORMANCY).replace(right, wrong))
    assert not jsonschema.Draft202012Validator(schema).is_valid({"sweeps": {"own": spec}})
