"""Doses as a protocol states them, instants, and Hill's `change`."""

import json
import math
import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import survres as sr
from survres.specs.model_block import model_template
from tests.model.precise_levels import precise_level

CASES = json.loads((Path(__file__).parents[1] / "solver/drugs.json").read_text())["cases"]
TISSUES = [{"flow": 4.0, "volume": 17.0}, {"flow": 0.002, "volume": 48.0}]


def test_the_levels_of_all_reference_cases_agree():
    compared = 0
    for case in CASES:
        model = model_template({"types": {"cell": []}, "drugs": case["model"].get("drugs")}).build(
            {}
        )
        for name, levels in case.get("levels", {}).items():
            assert_allclose(
                model.level_of(name, case["times"]), levels, 1e-7, 1e-12, err_msg=str(case)
            )
            compared += 1
    assert compared > len(CASES) / 2


@pytest.mark.parametrize("peripheral", [[], TISSUES, [TISSUES[0]] * 2])
@pytest.mark.parametrize("absorption", [None, 1e-3, math.log(2) * 5 / 2])
@pytest.mark.parametrize("duration", [0, 0.5, 7])
def test_a_course_keeps_its_digits_from_its_start_to_its_washout(peripheral, absorption, duration):
    body = {"clearance": 2, "volume": 5, "peripheral": peripheral}
    drug = sr.Doses([3, 1], 4, None, absorption, 2, at=[0, 1.5], duration=duration, **body)
    doses = [(time, amount, duration) for time, amount in ((0, 3), (1.5, 1), (4, 3), (5.5, 1))]
    times = [1e-9, 0.25, 5.75, 13 + 300 * max(drug.half_lives)]
    expected = [precise_level(time, doses, absorption=absorption, **body) for time in times]
    assert_allclose(drug.level_at(times), expected, rtol=1e-12)


@pytest.mark.parametrize("absorption", [None, 0.7])
@pytest.mark.parametrize("duration", [None, 0.5, 2, 3, 7.25, [0, 4, 0.25]])
def test_endless_doses_are_the_end_of_a_long_course(absorption, duration):
    keys = {"at": [2.5, 0.25, 1], "duration": duration, "clearance": 2, "volume": 5, "start": -0.4}
    keys |= {"absorption_half_life": absorption, "peripheral": TISSUES[:1]}
    endless, course = (sr.Doses([3, 1, 2], 3, count=count, **keys) for count in (None, 400))
    times = np.linspace(0, 3, 37) + 0.01
    assert_allclose(endless.level_at(times), course.level_at(times + 900), rtol=1e-11)
    assert_allclose(endless.breaks_between(0, 3), course.breaks_between(900, 903) - 900, atol=1e-12)
    assert (endless.period, course.period) == (3, None)


def test_infusions_that_touch_are_a_constant_flow():
    drug = sr.Doses(12, every=0.1, duration=0.1, clearance=4, volume=30)
    assert_allclose(drug.level_at(np.linspace(-3, 3, 101)), 12 / 0.1 / 4, rtol=1e-14)


def test_an_infusion_too_short_for_floating_point_is_a_bolus():
    infused, bolus = (sr.Doses(2, half_life=3, at=[0, 50], duration=x) for x in (1e-20, None))
    assert_allclose(infused.level_at([1, 51]), bolus.level_at([1, 51]), rtol=1e-14)


def test_without_every_the_times_are_the_whole_course():
    drug = sr.Doses([8, 2, 2], half_life=6, at=[0, 12, 12], start=1)
    assert_allclose(drug.level_at([0, 1, 7, 13, 19, 1e300]), [0, 8, 4, 6, 3, 0], atol=1e-299)
    assert (drug.period, drug.last_break) == (None, 13)
    assert sr.Doses(8, half_life=6, at=3) == sr.Doses(8, half_life=6, at=[3])


def test_a_regimen_can_be_hashed_and_sent_to_a_worker():
    drug = sr.Doses(5, 24, clearance=2, volume=5, peripheral=TISSUES)
    level = drug.level_at(3)
    copy = pickle.loads(pickle.dumps(drug))
    assert (copy, hash(copy), copy.level_at(3)) == (drug, hash(drug), level)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"clearance": 1, "volume": 2}, "clearance cannot stand beside half_life"),
        ({"volume": 2}, "volume cannot stand beside half_life"),
        ({"peripheral": TISSUES}, "peripheral cannot stand beside half_life"),
        ({"half_life": None}, "half_life is missing"),
        ({"half_life": None, "clearance": 1}, "clearance needs volume"),
        ({"half_life": None, "volume": 1}, "volume needs clearance"),
        ({"peripheral": TISSUES[0]}, "peripheral must be a list"),
        ({"peripheral": [{"flow": 1}]}, r"peripheral\[0\] must have a flow and a volume"),
        ({"peripheral": [{"flow": 1, "volume": 0}]}, r"peripheral\[0\].volume must be"),
        ({"every": None}, "every is missing"),
        ({"amount": [1, 2, 3], "at": [0, 1]}, "amount has 3 values and at has 2"),
        ({"duration": [1, 2]}, "duration is a list, which needs the doses' times"),
        ({"duration": -1}, "duration must be"),
    ],
)
def test_bad_doses_are_refused(keys, message):
    with pytest.raises(sr.InputError, match=message):
        sr.Doses(**{"amount": 1, "every": 24, "half_life": 6} | keys)


@pytest.mark.parametrize("make", [sr.Instants, lambda **keys: sr.Doses(1, half_life=1, **keys)])
@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"at": [0, 24], "every": 24}, r"at\[1\] must be less than every, which is 24"),
        ({"at": [0], "count": 3}, "count is the number of periods, but there is no period"),
        ({"at": []}, "at is empty"),
        ({"at": [-1]}, r"at\[0\] must be"),
        ({"at": [0, 1], "every": 2, "count": 5001}, "makes 10,002, and the limit is 10,000"),
    ],
)
def test_doses_and_instants_refuse_the_same_times(make, keys, message):
    with pytest.raises(sr.InputError, match=message):
        make(**keys)


@pytest.mark.parametrize("keys", [{"at": [0.3, 0, 0.1 + 0.2]}, {"at": [0, 1 - 1e-16], "every": 1}])
def test_the_same_instant_twice_is_refused(keys):
    with pytest.raises(sr.InputError, match="twice"):
        sr.Instants(**keys)


def test_instants_state_their_times():
    course, endless = (sr.Instants([24, 0], 168, count, start=2) for count in (2, None))
    assert course.breaks_between(0, 1e9).tolist() == [2, 26, 170, 194]
    assert (course.period, course.last_break, endless.period) == (None, 194, 168)
    assert endless.breaks_between(-200, 2).tolist() == [-166, -142, 2]
    assert sr.Instants(start=5).breaks_between(0, 9).tolist() == [5]


def test_change_is_the_plateau_less_e0():
    assert sr.Hill(1, change=-0.75, ec50=2) == sr.Hill(1, 0.25, 2)
    for keys, message in ({}, "emax is missing"), ({"emax": 1, "change": 1}, "beside emax"):
        with pytest.raises(sr.InputError, match=f"{message}. Give either emax"):
            sr.Hill(e0=1, ec50=2, **keys)
