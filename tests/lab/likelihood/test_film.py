"""A film's likelihood, against its definition integrated by SciPy alone."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, stats

import survres as sr
from survres.lab.calibration.films import life_terms
from survres.lab.likelihood.film import Film
from survres.lab.tables.cells import Cells
from tests.lab.calibration.experiments import log_likelihood, spec_for

DIVISION, DEATH, BACKGROUND = stats.gamma(10, scale=2.4), stats.gamma(3, scale=12), 0.004
MODEL = sr.Model(
    {
        "cell": [
            sr.Division(sr.Gamma(24, 0.1), pace=sr.Hill(1, 0.3, ec50=2, drug="drug")),
            sr.Death(sr.Gamma(36, 1 / 3), response=sr.Hill(0.1, 2, 1.5, hill=3, drug="damage")),
            sr.Death(sr.Exponential(BACKGROUND)),
        ]
    },
    {
        "drug": sr.Doses(amount=6, at=[10], half_life=8),
        "damage": sr.Effect("drug", half_life=5),
    },
)


def levels(time):
    since, (clearance, uptake) = max(time - 10, 0), np.log(2) / np.array([8, 5])
    damage = (
        6 * uptake / (uptake - clearance) * (np.exp(-clearance * since) - np.exp(-uptake * since))
    )
    return 6 * np.exp(-clearance * since) * (time > 10), damage


def hazard(law, age):
    return np.exp(law.logpdf(age) - law.logsf(age))


def followed(birth, ages):
    """The survival and both rates at any time, of cells with these ages at the time `birth`."""

    def rates(time, clock):
        drug, damage = levels(time)
        pace, factor = 1 - 0.7 * drug / (2 + drug), 0.1 + 1.9 * damage**3 / (1.5**3 + damage**3)
        dies = factor * hazard(DEATH, ages + time - birth) + BACKGROUND
        return pace, pace * hazard(DIVISION, ages + clock), dies

    def slopes(time, state):
        pace, divides, dies = rates(time, state[0])
        alive = np.exp(-state[1 : 1 + len(ages)])
        return np.concatenate([[pace], divides + dies, alive * divides, alive * dies])

    options = {"rtol": 1e-9, "atol": 1e-13, "dense_output": True, "method": "DOP853"}
    path = integrate.solve_ivp(slopes, (birth, 60), np.zeros(1 + 3 * len(ages)), **options).sol

    def at(time):
        state = path(time)
        (hazards, *had), (_, *now) = state[1:].reshape(3, -1), rates(time, state[0])
        return (
            np.exp(-hazards),
            dict(zip(("divided", "died"), now, strict=True)),
            dict(zip(("divided", "died"), had, strict=True)),
        )

    return at


def chance(at, start, age, fate, frame):
    alive, rates, had = at(start + age)
    if fate == "censored":
        return alive
    return had[fate] - at(start + age - frame)[2][fate] if frame else alive * rates[fate]


LIVES = [(9.5, "died"), (11.0, "divided"), (27.3, "divided"), (33.0, "died"), (41.0, "censored")]


def cells_of(frame, **keys):
    ages, fates = map(np.array, zip(*LIVES, strict=True))
    return Cells(ages, fates, frame=frame, **keys)


def terms(cells, model=MODEL, fineness=2):
    film = Film(cells, fineness)
    return life_terms(film, model, "cell")[film.life_of_cell]


@pytest.mark.parametrize(("birth", "entry"), [(0.0, 0.0), (12.7, 4.0)])
def test_a_life_under_a_pace_and_a_delayed_effect_has_the_chance_of_its_definition(birth, entry):
    at = followed(birth, np.zeros(1))
    for frame in (0.0, 3.0):
        expected = [chance(at, birth, *x, frame)[0] / at(birth + entry)[0][0] for x in LIVES]
        found = terms(cells_of(frame, births=birth, entries=entry))
        assert found == pytest.approx(np.log(expected), abs=2e-4)


def test_a_founder_has_the_ages_of_an_untreated_population():
    ages, weights = np.polynomial.legendre.leggauss(80)
    ages, weights = 50 * (ages + 1), 50 * weights
    alive = DIVISION.sf(ages) * DEATH.sf(ages) ** 0.1 * np.exp(-BACKGROUND * ages)
    births = 2 * weights * alive * hazard(DIVISION, ages)
    rate = optimize.brentq(lambda x: births @ np.exp(-x * ages) - 1, 0, 1, xtol=1e-14)
    shares = weights * alive * np.exp(-rate * ages)
    at = followed(0.0, ages)
    for frame in (0.0, 3.0):
        expected = [chance(at, 0.0, *x, frame) @ shares / shares.sum() for x in LIVES]
        found = terms(cells_of(frame, births=0.0, is_founder=True))
        assert found == pytest.approx(np.log(expected), abs=2e-4)


def test_a_large_film_gives_each_life_the_term_that_it_has_alone():
    """The ages of many lives take their hazards from a table."""
    random = np.random.default_rng(1)
    births = random.uniform(0, 20, 600) * (is_born := random.random(600) < 0.7)
    cells = Cells(random.uniform(5, 40, 600), random.choice(["divided", "died", "censored"], 600))
    cells = replace(cells, births=births, is_founder=~is_born)
    few = replace(
        cells, **{x: getattr(cells, x)[:3] for x in vars(cells) if np.ndim(getattr(cells, x))}
    )
    assert terms(cells, fineness=4)[:3] == pytest.approx(terms(few, fineness=4), abs=1e-5)


def test_a_kill_takes_its_chance_at_its_instant_and_spares_the_rest():
    events = [sr.Kill(0.3), sr.Death(sr.Exponential(0.01))]
    model = sr.Model({"cell": events}, {"beam": sr.Instants(every=10, start=5, count=3)})
    cells = Cells(np.array([13.0, 14.0, 30.0]), np.array(["died", "died", "censored"]), births=2.0)
    expected = np.array([0.7 * 0.3, 0.7**2 * 0.01, 0.7**3]) * np.exp(-0.01 * cells.ages)
    assert terms(cells, model) == pytest.approx(np.log(expected))


def test_an_event_at_the_very_time_of_a_change_comes_before_it():
    death = sr.Death(sr.Exponential(0.1), response=sr.Linear(1, 1))
    model = sr.Model({"cell": [death]}, {"drug": sr.Pulses(0.3, level=4, count=1, start=0.7)})
    cells = Cells(np.array([0.7, 1.0]) - 0.1, np.array(["died"] * 2), births=0.1)
    assert terms(cells, model) == pytest.approx([math.log(0.1) - 0.06, math.log(0.5) - 0.21])


def test_a_column_gives_each_cell_its_type_and_a_switch_is_a_fate(tmp_path):
    types = {
        "G1": [{"event": "switch", "to": "S", "mean": "first", "cv2": 0.25}],
        "S": [
            {"event": "division", "to": "G1", "mean": 12, "cv2": 0.1},
            {"event": "death", "rate": 0.01},
        ],
    }
    rows = [
        ("g1", 7.5, "switched"),
        ("G1", 3.1, "lost"),
        ("S", 11.2, "divided"),
        ("s", 4.0, "died"),
    ]
    table = pd.DataFrame(rows, columns=["phase", "age", "fate"])
    keys = {"kind": "film", "type": "phase", "set": {}}
    spec = spec_for(table, tmp_path / "a.csv", {"first": 8}, {"types": types}, **keys)
    del spec["parameters"]["level"]
    first, second = stats.gamma(4, scale=2), stats.gamma(10, scale=1.2)
    expected = first.logpdf(7.5) + first.logsf(3.1) + second.logpdf(11.2) + second.logsf(4)
    expected += math.log(0.01) - 0.01 * 15.2
    assert log_likelihood(spec, {"first": 8}) == pytest.approx(expected)
    table.replace("switched", "lost").to_csv(tmp_path / "a.csv", index=False)
    with pytest.raises(sr.InputError, match="only switches that it saw"):
        log_likelihood(spec, {"first": 8})
