"""Programs, configs and command lines that were written against a release keep working."""

import json

import pytest

from tests.release.interface import PINS, breaks, describe, describe_name

#: What has been broken on purpose. CHANGELOG.md gives the step to upgrade for each.
LEFT_THE_WORKFLOW = ("guard_results", "saved_config", "serve_jobs")
UPGRADED = {f"survres.workflow.{name} is gone" for name in LEFT_THE_WORKFLOW}


@pytest.mark.parametrize("pin", sorted(PINS.glob("*.json")), ids=lambda pin: pin.stem)
@pytest.mark.filterwarnings("ignore::survres.lab.FitWarning")
def test_no_released_name_argument_command_option_or_key_is_broken(pin):
    assert set(breaks(json.loads(pin.read_text()), describe())) - UPGRADED == set()


@pytest.mark.parametrize(
    ("later", "found"),
    [
        (lambda a, b=1, d=0, *, c=2, e=0: 0, []),
        (lambda a=0, b=1, c=2: 0, []),
        (lambda a, b=1: 0, ["the argument c is gone"]),
        (lambda a, d=0, b=1, *, c=2: 0, ["the argument b has moved"]),
        (lambda a, *, b=1, c=2: 0, ["the argument b has moved"]),
        (lambda a, b=3, *, c=2: 0, ["the default of b was 1 and is 3"]),
        (lambda a, b=1, *, c=2, d: 0, ["the new argument d has no default"]),
    ],
)
def test_the_check_tells_a_broken_call_from_an_addition(later, found):
    old = {"f": describe_name(lambda a, b=1, *, c=2: 0)}
    assert list(breaks(old, {"f": describe_name(later)})) == [f"f: {text}" for text in found]


def test_the_check_finds_a_lost_name_method_and_option():
    old = json.loads((PINS / "0.1.0.json").read_text())
    new = json.loads((PINS / "0.1.0.json").read_text())
    del new["survres.on_off"], new["survres.Gamma"]["members"]["hazard"]
    del new["survres export"]["options"]["--force"]
    new["survres sweep"]["required"].append("--output")
    assert sorted(breaks(old, new)) == [
        "survres export options --force is gone",
        "survres sweep now needs --output",
        "survres.Gamma members hazard is gone",
        "survres.on_off is gone",
    ]
