import math
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import solve_ivp

import survres as sr
from survres.model.drugs import MOST_ROWS
from survres.model.timetables import MOST_DOSES

TIMES = np.linspace(-13.1, 90.3, 157)
AWKWARD = [  # whose jumps fall between floats
    sr.Pulses(0.1, 0.2, start=0.7),
    sr.Pulses(0.07, 0.03, count=300, start=-1.3),
    sr.Doses(1, every=0.1, half_life=0.02, start=1 / 3),
    sr.Doses(1, every=0.1, half_life=0.02, count=300),
    sr.LevelTable([0, 0.1, 0.1, 0.3], [0, 0, 1, 1], repeat=True, start=0.2),
    sr.Curve(lambda time: float(time >= 0.1), until=0.3, breaks=[0.1], repeat=True, start=0.2),
]


def one_dose(since, half_life, absorption):
    out = math.log(2) / half_life
    if absorption is None:
        return math.exp(-out * since)
    into = math.log(2) / absorption
    if into == out:
        return into * since * math.exp(-out * since)
    return into / (into - out) * (math.exp(-out * since) - math.exp(-into * since))


def summed(doses, half_life, absorption):
    return [
        math.fsum(x * one_dose(time - at, half_life, absorption) for at, x in doses if at <= time)
        for time in TIMES
    ]


@pytest.mark.parametrize("absorption", [None, 0.5, 7, 20])
@pytest.mark.parametrize(
    ("given", "amounts"),
    [
        ({"amount": 3}, dict.fromkeys(range(-200, 20), 3)),
        ({"amount": 3, "count": 4}, dict.fromkeys(range(4), 3)),
        ({"amount": [6, 3, 0, 3]}, {0: 6, 1: 3, 3: 3}),
        ({"amount": np.array([0, 0, 2.5])}, {2: 2.5}),
        ({"amount": 3, "count": 0}, {}),
    ],
    ids=["steady", "counted", "loading and missed", "late", "none"],
)
def test_a_level_is_the_sum_over_the_doses(given, amounts, absorption):
    drug = sr.Doses(**given, every=8, half_life=7, absorption_half_life=absorption, start=2.5)
    doses = [(2.5 + 8 * number, amount) for number, amount in amounts.items()]
    assert_allclose(drug.level_at(TIMES), summed(doses, 7, absorption), rtol=1e-12)


@pytest.mark.parametrize("absorption", [1, 5, 5 + 1e-11, 9])
def test_absorbed_doses_follow_the_ode_of_gut_and_blood(absorption):
    drug = sr.Doses([4, 0, 2], every=6, half_life=5, absorption_half_life=absorption)
    into, out = math.log(2) / absorption, math.log(2) / 5
    rates, state = np.array([[-into, 0], [into, -out]]), np.zeros(2)
    for number, amount in enumerate([4, 0, 2, 0]):
        times = 6 * number + np.linspace(0, 6, 5)
        state[0] += amount
        path = solve_ivp(
            lambda _, y: rates @ y, times[[0, -1]], state, t_eval=times, rtol=1e-11, atol=1e-13
        ).y
        assert_allclose(drug.level_at(times), path[1], rtol=1e-8, atol=1e-200)
        state = path[:, -1]


def test_a_dose_never_washes_out_to_exactly_nothing():
    drug = sr.Doses([0, 1], every=1, half_life=1)
    assert drug.level_at(0.5) == 0 < drug.level_at(1e6) < 1e-200
    assert drug.final_level > 0 == sr.Doses([0, 0], 1, 1).final_level


def test_pulses_have_always_run_unless_they_are_counted():
    times = [-4, -2, 0.9, 1, 2.9, 3, 6, 8, 11, 13]
    assert sr.Pulses(2, 3, 7, start=1).level_at(times).tolist() == [7, 0, 0, 7, 7, 0, 7, 0, 7, 0]
    counted = sr.Pulses(2, 3, 7, count=2, start=1)
    assert counted.level_at(times).tolist() == [0, 0, 0, 7, 7, 0, 7, 0, 0, 0]
    assert (counted.period, counted.last_break, counted.final_level) == (None, 8, 0)


def test_pulses_without_a_pause_have_no_gap():
    drug = sr.Pulses(0.1, 0, count=300)
    breaks = drug.breaks_between(0.05, 29.95)
    assert len(breaks) == 299
    assert drug.level_at([breaks, np.nextafter(breaks, 0)]).min() == 1


def test_a_table_joins_its_rows_jumps_at_a_repeated_time_and_holds_its_ends():
    table = sr.LevelTable([2, 4, 4, 8], [1, 3, 8, 6], start=10)
    assert_allclose(table.level_at([0, 12, 13, 13.5, 14, 16, 18, 99]), [1, 1, 2, 2.5, 8, 7, 6, 6])
    assert (table.period, table.last_break, table.final_level) == (None, 18, 6)
    assert table.breaks_between(12, 17).tolist() == [12, 14]


@pytest.mark.parametrize("shift", [-800, -8, 0, 24])
def test_a_repeating_table_has_its_last_time_as_period(shift):
    table = sr.LevelTable([2, 4, 4, 8], [1, 3, 8, 6], repeat=True, start=1)
    assert_allclose(table.level_at(np.add([1, 2, 4, 5, 8, 9], shift)), [1, 1, 2, 8, 6.5, 1])
    assert (table.breaks_between(shift + 1, shift + 9) - shift).tolist() == [1, 3, 5, 9]


@pytest.mark.parametrize("drug", AWKWARD, ids=lambda drug: type(drug).__name__)
def test_a_level_jumps_exactly_at_its_breaks(drug):
    breaks = drug.breaks_between(-20, 20)
    assert len(breaks) > 190
    assert np.diff(breaks).min() > 0.02
    assert_allclose(drug.level_at(breaks), drug.level_at(breaks + 1e-9), atol=1e-6)
    before = np.nextafter(breaks, -math.inf)
    assert_allclose(drug.level_at(before), drug.level_at(breaks - 1e-9), atol=1e-6)
    assert [drug.breaks_between(x, x).tolist() for x in breaks] == [[x] for x in breaks]


def test_a_curve_is_called_only_within_its_span():
    def level(time):
        return math.sqrt(time * (4 - time)) + time

    held = sr.Curve(level, until=4, breaks=[3, 1, 9], start=10)
    assert_allclose(held.level_at([[0, 12], [14, 99]]), [[0, 4], [4, 4]])
    assert held.breaks_between(0, 99).tolist() == [10, 11, 13, 14]
    assert_allclose(sr.Curve(level, until=4, repeat=True).level_at([-2, 4, 42]), [4, 0, 4])


@pytest.mark.parametrize("result", [math.nan, math.inf, -1e-9, None, "1", np.ones(2), 1j])
def test_a_curve_that_gives_no_level_is_refused_with_the_time(result):
    curve = sr.Curve(lambda time: result if time > 2 else np.ones(1), until=5)
    assert curve.level_at(1) == 1
    with pytest.raises(sr.InputError, match=r"(?s)at time 3 .*from 0 to 5"):
        curve.level_at([1, 3])


def test_a_curve_that_raises_is_named_and_keeps_its_traceback():
    model = sr.Model({"cell": []}, {"pk": sr.Curve(lambda time: 1 / (3 - time), until=5)})
    with pytest.raises(sr.InputError, match=r"drugs\.pk: .*time 3.*ZeroDivision") as caught:
        model.level_of("pk", [1, 3])
    assert isinstance(caught.value.__cause__, ZeroDivisionError)


@pytest.mark.parametrize("drug", [sr.Constant(2), *AWKWARD[:-1], sr.Curve(math.exp, 1)], ids=repr)
def test_a_drug_keeps_the_shape_of_its_times_and_survives_pickling(drug):
    shapes = [(), (0,), (2, 3)]
    assert [np.shape(drug.level_at(np.ones(shape))) for shape in shapes] == shapes
    copy = pickle.loads(pickle.dumps(drug))
    assert (copy, hash(copy)) == (drug, hash(drug))
    assert_array_equal(copy.level_at(TIMES), drug.level_at(TIMES))


@pytest.mark.parametrize(
    ("kind", "arguments", "message"),
    [
        (sr.Constant, (-1,), "level must be"),
        (sr.Constant, (1, math.nan), "start must be"),
        (sr.Pulses, (0, 0), "both 0"),
        (sr.Pulses, (1, 1, 1, 2.5), "count must be a whole"),
        (sr.Doses, (1, 0, 1), "every must be"),
        (sr.Doses, ([1, -1], 1, 1), r"amount\[1\] must be"),
        (sr.Doses, ([1, 1], 1, 1, None, 3), "count is 3, but amount lists 2"),
        (sr.Doses, ([1] * (MOST_DOSES + 1), 1, 1), "limit is 10,000"),
        (sr.LevelTable, ([0, 2, 1], [0, 0, 0]), r"times\[2\] is 1, after 2"),
        (sr.LevelTable, ([0, 1], [0]), "one level for each time"),
        (sr.LevelTable, ([0], [1], True), "last time is the period"),
        (sr.LevelTable, ([0], [1], "no"), "repeat must be"),
        (sr.LevelTable, (range(MOST_ROWS + 1), []), "limit is 20,000"),
        (sr.Curve, (3, 1), "function must be"),
    ],
)
def test_a_bad_drug_is_refused(kind, arguments, message):
    with pytest.raises(sr.InputError, match=message):
        kind(*arguments)
