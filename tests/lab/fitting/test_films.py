"""Late entry, a drug that comes and goes, and events between frames."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import survres as sr
from survres.lab.fitting.incidence import aalen_johansen
from survres.lab.fitting.plot import fit_figure
from survres.lab.tables.cells import make_cells
from tests.lab.films import INPUTS, filmed, fitted, law, run_fit, saved, simulated

pytestmark = pytest.mark.filterwarnings("ignore::survres.lab.FitWarning")

LIFELINES = json.loads(Path(__file__).with_name("lifelines.json").read_text())
CLOCK = "--birth", "birth_h", "--end", "end_h"
FIVE_DIGITS = 5e-5
TRUE_LAWS = {"division": (30, 0.1), "death": (22, 0.03), "off division": (24, 0.05)}


@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        ("entry", ["--entry", "entry_age"], [(22.876, 0.25694)]),
        ("clock", ["--birth", "born", "--end", "time"], [(24.014, 0.054498)]),
        ("interval", ["--duration", "event_by_h", "--frame", 6], [(23.639, 0.052156)]),
        (
            "midfilm",
            [*CLOCK, "--drug-start", 48],
            [(30.733, 0.10825), (22.077, 0.029509), (24.335, 0.052809)],
        ),
        (
            "pulse",
            [*CLOCK, "--drug-start", 36, "--drug-end", 60],
            [(28.740, 0.085477), (22.515, 0.037997), (24.707, 0.048189)],
        ),
    ],
)
def test_each_kind_of_film_gives_the_laws_of_an_independent_fit(name, options, expected):
    result = fitted(INPUTS / f"{name}.csv", *options)
    for own, numbers in zip(TRUE_LAWS, expected, strict=False):
        assert law(result, own) == pytest.approx(numbers, rel=FIVE_DIGITS)


def test_python_fits_a_film_as_the_command_does_and_counts_the_founders():
    cells = pd.read_csv(INPUTS / "pulse.csv")
    with pytest.warns(sr.lab.FitWarning) as caught:
        film = sr.fit_film(*(cells[x] for x in cells.columns[2:]), drug_start=36, drug_end=60)
    assert "60 founders" in str(caught[0].message)
    result = fitted(INPUTS / "pulse.csv", "--drug-start", 36, "--drug-end", 60)
    assert film.log_likelihood == pytest.approx(result["log_likelihood"], abs=1e-9)
    assert result["founders_left_out"] == 60


@pytest.mark.parametrize("family", ["gamma", "lognormal"])
@pytest.mark.parametrize("case", ["late entry", "intervals", "both"])
def test_late_entry_and_intervals_agree_with_lifelines(case, family):
    if case == "late entry":
        cells = pd.read_csv(INPUTS / "entry.csv")
        result = sr.fit(cells["age"], cells["fate"], family, entry=cells["entry_age"])
    else:
        cells = pd.read_csv(INPUTS / "interval.csv")
        entry = np.minimum(cells["last_seen_h"] - 1, np.arange(len(cells)) % 20) * (case == "both")
        result = sr.fit(cells["event_by_h"], cells["fate"], family, frame=6, entry=entry)
    *numbers, log_likelihood = LIFELINES[case][family]
    assert (result.division.law.mean, result.division.law.cv2) == pytest.approx(numbers, rel=1e-4)
    assert result.log_likelihood == pytest.approx(log_likelihood, abs=1e-4)


def test_the_incidence_with_late_entry_agrees_with_lifelines():
    cells = pd.read_csv(INPUTS / "midfilm.csv").dropna().query("end_h > 48")
    ages = cells["end_h"] - cells["birth_h"] + 1e-6 * np.arange(1, len(cells) + 1)
    entry = np.maximum(48 - cells["birth_h"], 0)
    curve = aalen_johansen(make_cells(ages, cells["fate"], entry=entry), "died")
    for age, expected in LIFELINES["incidence"].items():
        assert curve.value[curve.ages <= float(age)][-1] == pytest.approx(expected, abs=1e-12)


def gamma(mean, cv2):
    return stats.gamma(1 / cv2, scale=mean * cv2)


def by_quadrature(numbers, cells, frame, start):
    """log L of framed lives under a drug that comes at `start`, straight from its definition."""
    division, death, off = (gamma(*pair) for pair in np.reshape(numbers, (3, 2)))

    def alive(age, comes):
        before = np.minimum(age, comes)
        under = [x.sf(age) / x.sf(before) for x in (division, death)]
        return off.sf(before) * under[0] * under[1]

    def within(low, high, event, comes):
        ages = np.linspace(low, high, 101)
        rate = event.pdf(ages) / event.sf(ages)
        return integrate.simpson(rate * alive(ages, comes), x=ages) if high > low else 0

    total = 0
    for (birth, end, fate), count in cells.value_counts().items():
        age, comes = end - birth, max(start - birth, 0)
        low = max(age - frame, 0)
        cut = np.clip(comes, low, age)
        chances = {
            "censored": alive(age, comes),
            "died": within(cut, age, death, comes),
            "divided": within(low, cut, off, comes) + within(cut, age, division, comes),
        }
        total += count * np.log(chances[fate])
    return total


def test_rivals_within_a_frame_that_the_drug_cuts_reach_the_maximum_of_the_exact_likelihood():
    cells = simulated.film(simulated.pulsed(27, 500), 60, 30, seed=1).dropna()
    births = np.array([3.5, 14.1, 22.3])[np.arange(len(cells)) % 3]  # few, and not on the frames
    ends = np.minimum(np.ceil((births + cells["end_h"] - cells["birth_h"]) / 6) * 6, 90)
    fates = np.where((cells["fate"] == "died") & (ends <= 27), "censored", cells["fate"])
    film = sr.fit_film(births, ends, fates, drug_start=27, frame=6)
    laws = film.treated.division.law, film.treated.death.law, film.control.division.law
    top = np.array([(x.mean, x.cv2) for x in laws]).ravel()
    table = pd.DataFrame({"birth": births, "end": ends, "fate": fates})
    height = by_quadrature(top, table, 6, 27)
    assert film.log_likelihood == pytest.approx(height, abs=1e-3)
    for nudge in np.vstack([np.eye(6), -np.eye(6)]):
        assert by_quadrature(top * (1 + 2e-3 * nudge), table, 6, 27) < height


def test_an_interval_with_late_entry_ends_where_the_profile_has_fallen_by_half_a_chi_square():
    cells = pd.read_csv(INPUTS / "entry.csv")
    result = sr.fit(cells["age"], cells["fate"], entry=cells["entry_age"])

    def log_likelihood(mean, cv2):
        own, ages = gamma(mean, cv2), cells["age"]
        ends = np.where(cells["fate"] == "divided", own.logpdf(ages), own.logsf(ages))
        return np.sum(ends - own.logsf(cells["entry_age"]))

    for mean in result.intervals["mean_division"]:
        best = max(log_likelihood(mean, cv2) for cv2 in np.linspace(0.2, 0.34, 50))
        assert 2 * (result.log_likelihood - best) == pytest.approx(
            stats.chi2.ppf(0.95, 1), abs=0.01
        )


@pytest.mark.slow
def test_births_that_are_read_from_coarse_frames_bias_no_law():
    cells = simulated.film(simulated.pulsed(36, 60), 96, 800, seed=2)

    def numbers(step, frame):
        births, ends = (np.ceil(cells[x] / step) * step for x in ("birth_h", "end_h"))
        film = sr.fit_film(births, ends, cells["fate"], drug_start=36, drug_end=60, frame=frame)
        assert not [text for text in film.warnings if "does not follow" in text]
        laws = film.treated.division.law, film.treated.death.law, film.control.division.law
        return np.array([(x.mean, x.cv2) for x in laws]).T

    # Taking these births as exact would shorten the means by 3 h, and taking them at the middle
    # of their frames would lengthen division's by 1 h. The bounds are three times the scatter
    # that the frames add, over a dozen seeds.
    (means, spreads), sharp = numbers(6, frame=6), numbers(1 / 16, frame=None)
    assert means == pytest.approx(sharp[0], abs=0.5)
    assert spreads == pytest.approx(sharp[1], rel=0.08)


@pytest.mark.parametrize("frame", [None, 4])
def test_the_plots_curves_follow_cells_that_were_seen_only_when_old(frame):
    ages, fates = filmed(sr.Environment(sr.Gamma(24, 0.2), sr.Gamma(30, 0.5)), 6000)
    entry = np.random.default_rng(2).choice([12, 16, 20], len(ages))
    if frame:
        ages = np.where(fates == "censored", np.floor(ages / frame), np.ceil(ages / frame)) * frame
    seen = ages > entry
    film = sr.fit_film(0 * ages[seen], ages[seen], fates[seen], entry=entry[seen], frame=frame)
    for axes in fit_figure(film, "hours").axes:
        steps, curve = (
            next(x for x in axes.lines if x.get_gid() == y) for y in ("estimate", "fitted")
        )
        ends = np.arange(16, 60, 4)
        estimates = steps.get_ydata()[np.searchsorted(steps.get_xdata(), ends, "right") - 1]
        assert estimates == pytest.approx(np.interp(ends, *curve.get_data()), abs=0.03)
        assert "alive at 12" in axes.get_ylabel()
    assert (
        [x for x in film.warnings if "before age 12" in x or "not follow" in x]
        == [x for x in film.warnings if "before age 12" in x]
        != []
    )


def test_an_event_at_the_age_of_entry_counts():
    ages = np.linspace(15, 30, 30)
    entry = np.where(np.arange(30) == 20, ages, 0)
    assert sr.fit(ages, ["divided"] * 30, entry=entry).division.events == 30


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"entry": [0, 30]}, "index 1: the cell came into view at age 30"),
        ({"entry": [0]}, "one number for each of the 2 cells"),
        ({"entry": [0, None]}, "index 1: the entry age"),
        ({"frame": -1}, "frame must be"),
    ],
)
def test_python_names_what_is_wrong(keywords, words):
    with pytest.raises(sr.InputError, match=words):
        sr.fit([20, 25], ["divided", "died"], **keywords)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--drug-start", 60, "--drug-end", 36], "must come after its start"),
        (["--drug-start", 2880], "No cell was watched while the drug was there"),
        (["--drug-start", "nan"], "finite"),
        (["--birth", "end_h", "--end", "birth_h"], "before its birth"),
        (["--birth", "brith"], "no column 'brith'"),
        ([*CLOCK, "--frame", -1], "--frame must be"),
    ],
)
def test_times_that_cannot_be_right_are_refused(options, words):
    outcome = run_fit(INPUTS / "pulse.csv", *options)
    assert (outcome.code, words in outcome.err) == (2, True), outcome.err


def test_controls_in_a_film_of_their_own_never_get_the_drug(tmp_path):
    treated = pd.read_csv(INPUTS / "midfilm.csv").assign(well="A", dose=10)
    controls = simulated.film(simulated.UNTREATED, 96, 10, seed=1).assign(well="B", dose=0)
    path = saved(pd.concat([treated, controls]), tmp_path)
    result = fitted(path, "--drug-start", 48, "--control", "dose=0")
    assert law(result, "death") == pytest.approx((22.077, 0.029509), rel=FIVE_DIGITS)
    before = treated.dropna().query("end_h <= 48 and fate == 'divided'")
    divided = len(before) + (controls.dropna()["fate"] == "divided").sum()
    assert result["control"]["cells"]["divided"] == divided
