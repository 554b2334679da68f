"""Effects and sums, against closed forms, high precision and SciPy's solver of ODEs."""

import math
import pickle
from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special
from scipy.integrate import solve_ivp

import survres as sr
from survres.model.models import lasting_level
from tests.model.precise_levels import precise_level

LOG_2 = math.log(2)
LOADED = {
    "loading": sr.Doses(9, half_life=1.5, at=[0.5], duration=0.25),
    "maintenance": sr.Doses(2, 1, 0.4, start=0.3),
    "total": sr.Sum(["loading", "maintenance"]),
}


def levels(**drugs):
    return sr.Model({"cell": []}, drugs)


def integrated(source, half_lives, times, start=0.0):
    """The last of some effect compartments that are empty at `start`."""
    rates, state, found = LOG_2 / np.array(half_lives), np.zeros(len(half_lives)), {}
    for low, high in pairwise(
        np.unique([start, *source.breaks_between(start, max(times)), *times])
    ):

        def change(time, state, last=np.nextafter(high, low)):  # noqa: B008
            return rates * (np.append(source.level_at(min(time, last)), state[:-1]) - state)

        state = solve_ivp(change, (low, high), state, "DOP853", rtol=1e-12, atol=1e-14).y[:, -1]
        found[high] = state[-1]
    return [found[time] for time in times]


@pytest.mark.parametrize("stages", [1, 2, 7, 50])
def test_behind_a_constant_the_stages_rise_like_a_gamma_law(stages):
    model = levels(effect=sr.Effect("drug", 3, stages), drug=sr.Constant(2.5, start=4))
    times = np.array([-1, 0, 1e-3, 0.1, 3, 40, 300, 1e5, 1e300])
    expected = 2.5 * special.gammainc(stages, np.maximum(times, 0) * LOG_2 / 3)
    assert_allclose(model.level_of("effect", times), expected, rtol=1e-12)
    effect = model.drugs["effect"]
    assert (effect.period, effect.last_break, effect.final_level) == (None, 0, 2.5)


@pytest.mark.parametrize("half_life", [LOG_2, LOG_2 * (1 + 1e-9), 1e-5, 1e4])
@pytest.mark.parametrize("stages", [1, 4])
@pytest.mark.parametrize("duration", [0, 0.5])
def test_an_effect_keeps_its_digits_however_close_or_far_the_rates(half_life, stages, duration):
    drug = sr.Doses(3, 2, count=2, duration=duration, clearance=1, volume=1, start=1)
    model = levels(drug=drug, effect=sr.Effect("drug", half_life, stages))
    times = [0.5, 1 + 2**-30, 1.25, 3.75, 500 * max(half_life, LOG_2)]
    doses = [(1, 3, duration), (3, 3, duration)]
    expected = [precise_level(x, doses, 1, 1, stages=[half_life] * stages) for x in times]
    assert_allclose(model.level_of("effect", times), expected, rtol=1e-12)


def wave(time):
    return 1 + math.sin(5 * time) + (time > 0.7)


SOURCES = [
    sr.Pulses(0.4, 0.9, 3, count=2, start=-0.1),
    sr.Pulses(0.4, 0.9, 3, start=0.2),
    sr.Doses(2, 1.5, 0.3, 0.1, count=3, start=-2),
    sr.Doses(2, 1.5, 0.3, at=[0.25, 1.25], duration=0.5, start=7),
    sr.LevelTable([0.5, 1, 1, 2], [1, 4, 2, 0.5], start=0.25),
    sr.LevelTable([0, 1, 2], [0, 4, 3], half_life=0.3, start=-0.5),
    sr.LevelTable([0, 1], [0, 4], half_life=0.3, start=-2),
    sr.LevelTable([0.25, 1, 2], [1, 4, 0], repeat=True, start=0.1),
    sr.Curve(wave, until=2, breaks=[0.7], start=0.3),
    sr.Curve(wave, until=2, breaks=[0.7], repeat=True),
]


@pytest.mark.parametrize("source", SOURCES)
def test_an_effect_of_an_effect_solves_its_equations_behind_every_kind(source):
    model = levels(late=sr.Effect("early", 0.1), early=sr.Effect("drug", 0.15, 2), drug=source)
    times = [0.2, 0.9, 2.1, 3.7]
    expected = integrated(source, [0.15, 0.15, 0.1], times, -7.0 if source.period else 0.0)
    assert_allclose(model.level_of("late", times), expected, rtol=1e-9, atol=1e-12)
    assert model.drugs["late"].period == source.period
    assert model.drugs["late"].needs_scan == source.needs_scan


def test_an_effect_finds_a_jump_that_a_curve_does_not_list():
    curves = (sr.Curve(wave, until=2, breaks=breaks) for breaks in ([], [0.7]))
    unlisted, listed = (levels(a=x, b=sr.Effect("a", 0.2)).level_of("b", [1, 9]) for x in curves)
    assert_allclose(unlisted, listed, rtol=1e-11)


def test_an_effect_of_noise_is_refused(monkeypatch):
    noise = sr.Curve(lambda time: hash((time,)) % 1000 / 1000, until=1)
    monkeypatch.setattr("survres.model.interpolation._MOST_PIECES", 1000)
    with pytest.raises(sr.ConvergenceError, match="too rough"):
        levels(a=noise, b=sr.Effect("a", 1)).level_of("b", 1)


@pytest.mark.parametrize("maintenance", [x for x in SOURCES if x.period] + [LOADED["maintenance"]])
def test_behind_a_loading_dose_and_endless_doses_an_effect_starts_from_0(maintenance):
    drugs = LOADED | {"maintenance": maintenance}
    model = levels(**drugs, early=sr.Effect("total", 2, 2), late=sr.Effect("early", 0.5))
    times = [0.2, 0.9, 3.7, 9.1]
    expected = integrated(model.drugs["total"], [2, 2, 0.5], times)
    assert_allclose(model.level_of("late", times), expected, rtol=1e-9, atol=1e-13)
    assert model.level_of("late", [-1, 0]).tolist() == [0, 0]


def test_that_start_from_0_keeps_its_digits():
    drugs = {"loading": sr.Doses(9, half_life=1, at=[99]), "maintenance": sr.Doses(2, 1, LOG_2)}
    model = levels(**LOADED | drugs, effect=sr.Effect("total", 1e3, 5))
    times = [1e-6, 0.5, 6.25]
    doses = [(0, 2 / (1 - math.exp(-1)), 0), *((time, 2, 0) for time in range(1, 7))]
    expected = [precise_level(time, doses, 1, 1, stages=[1e3] * 5) for time in times]
    assert_allclose(model.level_of("effect", times), expected, rtol=1e-12)


def test_a_level_that_repeats_in_the_end_says_how():
    drugs = LOADED | {"total": sr.Sum({"loading": 1, "maintenance": 2, "base": 0.5})}
    model = levels(**drugs, base=sr.Constant(3), effect=sr.Effect("total", 2, 2))
    times = np.linspace(1, 200, 500)
    for name in ("total", "effect"):
        drug = model.drugs[name]
        assert (drug.period, drug.last_break, lasting_level(model, name)) == (None, 0.75, 1.5)
        assert model.common_period([name]) == 1
        assert_allclose(drug.breaks_between(100, 102), [100.3, 101.3])
        missing = abs(drug.level_at(times) - drug.repeating_level(times) - 1.5)
        assert (missing <= drug.distance_to_end(times) + 1e-13).all()
        assert drug.distance_to_end(times)[-1] < 1e-25


def test_an_effect_of_repeating_levels_and_a_constant_is_in_its_steady_state():
    for other, period in ((3, 6), (math.pi, None)):
        drugs = {"a": sr.Pulses(1), "b": sr.Doses(1, other, 1), "c": sr.Constant(2)}
        model = levels(**drugs, total=sr.Sum(list(drugs)), effect=sr.Effect("total", 0.2))
        expected = integrated(model.drugs["total"], [0.2], [0.0, 1.7], -9.0)
        assert_allclose(model.level_of("effect", [0, 1.7]), expected, rtol=1e-9)
        assert model.drugs["effect"].period == period
    with pytest.raises(sr.InputError, match=r"'effect' every 2 and 'effect' every 3\.14"):
        model.common_period(["effect"])


def test_what_is_unknown_of_a_table_is_unknown_of_its_followers():
    table = sr.LevelTable([0, 5], [1, 2], hold=False)
    model = levels(a=table, b=sr.Pulses(1), c=sr.Sum(["a", "b"]), d=sr.Effect("c", 1))
    assert model.drugs["d"].known_until == 5


def test_one_effect_follows_each_model_s_own_drug():
    first = levels(a=sr.Pulses(1), b=sr.Effect("a", 1))
    assert first.drugs["b"].period == 2
    second = levels(**{**first.drugs, "a": sr.Constant(4)})
    assert (second.drugs["b"].period, second.level_of("b", 1)) == (None, pytest.approx(2))
    assert first.drugs["b"].period == 2
    assert first != second
    assert pickle.loads(pickle.dumps(first)).level_of("b", 1) == first.level_of("b", 1)


@pytest.mark.parametrize(
    ("drugs", "message"),
    [
        ({"b": sr.Effect("b", 1)}, "drugs.b.of: 'b' follows 'b', so the levels go in a circle"),
        (
            {"b": sr.Effect("c", 1), "c": sr.Sum(["a", "d"]), "d": sr.Effect("b", 1)},
            "'c' follows 'd', which follows 'b', which follows 'c', so",
        ),
        ({"b": sr.Effect("A", 1)}, "drugs.b.of: unknown drug 'A'. Did you mean 'a'"),
        ({"b": sr.Sum(["a", "c"]), "c": sr.Instants()}, "drugs.b.of: 'c' is a list of instants"),
        ({"b": sr.Effect("a", 1, 50), "c": sr.Effect("b", 1)}, "drugs.c: .* 51 stages in a row"),
    ],
)
def test_names_that_cannot_be_followed_are_refused(drugs, message):
    with pytest.raises(sr.InputError, match=message):
        levels(a=sr.Constant(1), **drugs)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: sr.Effect(["a", "b"], 1), "To follow several, add their sum"),
        (lambda: sr.Effect("a", 0), "half_life must be"),
        (lambda: sr.Effect("a", 1, 1.5), "stages must be a whole number"),
        (lambda: sr.Effect("a", 1).level_at(0), "only a Model knows"),
        (lambda: sr.Sum([]), "of is empty"),
        (lambda: sr.Sum("a"), "or a list of names"),
        (lambda: sr.Sum(["a", "a"]), "twice"),
        (lambda: sr.Sum({"a": -1}), "of.a must be"),
    ],
)
def test_bad_effects_and_sums_are_refused(make, message):
    with pytest.raises(sr.InputError, match=message):
        make()


def test_a_response_must_choose_between_a_drug_and_its_effect():
    death = sr.Death(sr.Exponential(1), response=sr.Linear(0, 1))
    with pytest.raises(sr.InputError, match="Set drug to one of 'a', 'b'"):
        sr.Model({"cell": [death]}, {"a": sr.Constant(1), "b": sr.Effect("a", 1)})
