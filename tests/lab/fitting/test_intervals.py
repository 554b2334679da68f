"""Intervals that allow for relatives and for the choice of law, and the range of survival."""

import json
import math

import numpy as np
import pandas as pd
import pytest
import yaml
from scipy import optimize, stats

import survres as sr
from survres.lab.fitting.bootstrap import bootstrap
from survres.lab.fitting.survival import survivals
from tests.cli.helpers import survres
from tests.lab.films import fitted, run_fit, saved
from tests.lab.relatives import Design, TrueLaw, true_survival

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::survres.lab.FitWarning")]

CLOCK = "--birth", "birth", "--end", "end"
AGES = np.random.default_rng(1).gamma(20, 1.2, 60)


def width(interval):
    return interval[1] - interval[0]


def film_of(table, *choices, **keywords):
    return sr.fit_film(table["birth"], table["end"], table["fate"], *choices, **keywords)


@pytest.mark.parametrize("lineages", [6, 60])
def test_clones_give_students_interval_of_their_lineages(lineages):
    ages = np.repeat(AGES[:lineages], 9)
    fit = sr.fit(ages, ["divided"] * len(ages), lineage=np.repeat(np.arange(lineages), 9))
    # One cell of each lineage, at the level whose normal quantile is as wide as Student's.
    quantile = stats.t.ppf(0.975, lineages - 1) * math.sqrt(lineages / (lineages - 1))
    single = sr.fit(AGES[:lineages], ["divided"] * lineages, level=2 * stats.norm.cdf(quantile) - 1)
    assert fit.intervals["mean_division"] == pytest.approx(single.intervals["mean_division"], 5e-3)


@pytest.mark.parametrize(
    "design",
    [
        Design((2,) * 60, frame=4),
        Design((2,) * 100, drug=(30, 60)),
        Design((2,) * 150, doses=(0, 5, 10, 20, 80)),
    ],
    ids=["frames", "pulse", "doses"],
)
def test_copies_of_each_cell_narrow_no_interval(design):
    def intervals(cells, lineage):
        keywords = {"lineage": lineage, "frame": design.frame}
        if design.doses:
            ages = cells["end"] - cells["birth"]
            return sr.fit_doses(ages, cells["fate"], cells["dose"], **keywords).intervals
        keywords |= dict(zip(("drug_start", "drug_end"), design.drug or (), strict=False))
        return film_of(cells, **keywords).treated.intervals

    table = design.film(1)
    copies = pd.concat([table] * 4)
    alone, related = intervals(table, None), intervals(copies, copies.index.astype(str))
    for name in ("mean_division", "cv2_division", "mean_death", "cv2_death"):
        assert width(related[name]) == pytest.approx(width(alone[name]), rel=0.12)


@pytest.mark.parametrize(
    ("heading", "labels", "names_relatives"),
    [
        *((x, np.arange(120) // 2, True) for x in ("Clone", "sister pair", "founder_id", "colony")),
        ("sister_id", np.arange(120) ^ 1, True),
        ("sister", np.arange(120) % 2 + 1, False),
        ("colony", np.arange(120) + 500, False),
    ],
)
def test_any_column_that_names_relatives_widens_intervals(
    heading, labels, names_relatives, tmp_path
):
    cells = pd.DataFrame({"cell": range(120), "age": np.repeat(AGES, 2), "fate": "divided"})
    lineage = np.arange(120) // 2 if names_relatives else None
    expected = sr.fit(cells["age"], cells["fate"], lineage=lineage).intervals["mean_division"]
    result = fitted(saved(cells.assign(**{heading: labels}), tmp_path))
    assert result["treated"]["intervals"]["mean_division"] == pytest.approx(expected, 1e-4)


def test_lineages_of_unrelated_cells_widen_intervals_little_and_never_narrow_them():
    table = Design((4,) * 60).film(1)
    plain, grouped = (film_of(table, lineage=x).treated for x in (None, table["lineage"]))
    for name, interval in plain.intervals.items():
        assert 0.999 < width(grouped.intervals[name]) / width(interval) < 1.25


@pytest.mark.parametrize("sizes", [(60,), (30, 30), (200, 2, 2, 2, 2, 2)])
def test_too_few_lineages_give_no_interval_and_say_why(sizes, tmp_path):
    table = Design(sizes).film(1)
    outcome = survres("fit", saved(table, tmp_path), *CLOCK, "--family", "gamma")
    assert "too few lineages" in " ".join(outcome.out.split())
    assert "[" not in outcome.out
    with pytest.warns(UserWarning, match="too few lineages"):
        film = film_of(table, lineage=table["lineage"])
    assert set(film.treated.intervals.values()) == {(0, math.inf)}


def test_four_lineages_give_intervals_but_no_draws(tmp_path):
    table = saved(Design((40,) * 4, inherited=0.3).film(1), tmp_path)
    result = fitted(table, *CLOCK, "-o", tmp_path / "model.yaml", "--plot", tmp_path / "fit.svg")
    low, high = result["treated"]["intervals"]["mean_division"]
    assert 12 < low < 24 < high < 48
    assert "about 4 lineages" in result["warnings"][-1]
    assert yaml.safe_load((tmp_path / "model.yaml").read_text("utf-8"))["fit"]["draws"] == {}


def test_two_sisters_that_die_among_many_lineages_still_give_intervals():
    fates = ["died"] * 2 + ["divided"] * 58
    assert sr.fit(AGES, fates, lineage=np.arange(60) // 2).intervals["mean_death"][0] > 20


@pytest.mark.parametrize(
    ("lineage", "words"),
    [([1], "one label for each of the 2"), ([1, None], "index 1"), ([{}, {}], "plain labels")],
)
def test_python_names_what_is_wrong_with_lineages(lineage, words):
    with pytest.raises(sr.InputError, match=words):
        sr.fit([20, 25], ["divided", "died"], lineage=lineage)


def test_where_every_cell_died_the_weight_and_survival_follow_the_rule_of_three():
    film = sr.fit_film(0 * AGES, AGES, ["died"] * 60, "gamma", "auto")
    unseen = 1 - 0.05 ** (1 / 60)
    assert not film.treated.death.persistence
    assert film.treated.intervals["weight_death"] == pytest.approx((1 - unseen, 1), abs=1e-4)
    assert survivals(film)[0].interval == pytest.approx((0, unseen), abs=1e-3)
    # Half of the refits have one more cell that persists, whose share is Beta(1, 60).
    weights = np.array([x["weight_death"] for x in bootstrap(film, 150, seed=0).draws])
    assert np.mean(weights < 1) == pytest.approx(1 / 2, abs=0.12)
    assert np.mean(1 - weights[weights < 1]) == pytest.approx(1 / 61, rel=0.35)


def test_an_interval_spans_the_families_that_the_data_do_not_reject():
    fates = np.where(AGES < 21, "divided", "censored")
    gamma, lognormal, both = (
        sr.fit(np.minimum(AGES, 21), fates, x) for x in ("gamma", "lognormal", "auto")
    )
    assert abs(gamma.aic - lognormal.aic) < 0.5
    for name, (low, high) in both.intervals.items():
        ends = np.array([x.intervals[name] for x in (gamma, lognormal)])
        assert (low, high) == pytest.approx((ends.min(), ends.max()), rel=0.06)
    assert both.intervals["cv2_division"][1] > 1.1 * gamma.intervals["cv2_division"][1]


def test_survival_ends_where_the_joint_profile_has_fallen_by_half_a_chi_square():
    table = Design((2,) * 100).film(2)
    film, ages = film_of(table), (table["end"] - table["birth"]).to_numpy()
    ((_, value, interval),) = survivals(film)
    laws = film.treated.division.law, film.treated.death.law
    assert value == pytest.approx(true_survival(*(TrueLaw(x.mean, x.cv2) for x in laws)), abs=1e-4)

    def log_likelihood(logs, survival):
        # Two gamma ages have a ratio with Fisher's distribution, which fixes the mean of death.
        mean, *cv2s = np.exp(logs)
        means = mean, mean * stats.f.ppf(1 / (2 - survival), 2 / cv2s[0], 2 / cv2s[1])
        total = 0
        for fate, own, cv2 in zip(("divided", "died"), means, cv2s, strict=True):
            had, shape = (table["fate"] == fate).to_numpy(), (1 / cv2, 0, own * cv2)
            total += stats.gamma.logpdf(ages[had], *shape).sum()
            total += stats.gamma.logsf(ages[~had], *shape).sum()
        return total

    for end in interval:
        best = optimize.minimize(lambda x, p: -log_likelihood(x, p), np.log([24, 0.1, 0.25]), end)
        assert 2 * (film.log_likelihood + best.fun) == pytest.approx(3.84, abs=0.1)


def test_a_fit_that_drops_persistence_still_reports_the_survival_that_it_allows(tmp_path):
    laws = {"division": TrueLaw(30, 0.1, 0.82), "death": TrueLaw(22, 0.15, 0.88)}
    table = saved(Design((2,) * 150, watched=(15, 55), **laws).film(0), tmp_path)
    (survival,) = json.loads(survres("fit", table, *CLOCK, "--json").out)["survival"]
    assert survival["p_surv"] == 0 < true_survival(**laws) < survival["interval"][1] < 0.2


def test_survival_at_each_dose_is_the_solvers():
    table = Design((2,) * 100, doses=(0, 5, 10, 40)).film(1)
    fit = sr.fit_doses(table["end"] - table["birth"], table["fate"], table["dose"], "gamma", True)
    found = survivals(fit)
    assert [x.dose for x in found] == [5, 10, 40]
    for dose, value, (low, high) in found:
        assert value == pytest.approx(sr.solve(fit.model(sr.Constant(dose))).p_surv, abs=1e-4)
        assert low <= value < high


def test_the_draws_of_few_lineages_spread_as_widely_as_students_interval():
    lineage = np.repeat(np.arange(6), 30)
    ages = AGES[lineage] * np.random.default_rng(2).gamma(30, 1 / 30, 180)
    film = sr.fit_film(0 * ages, ages, ["divided"] * 180, lineage=lineage)
    means = [x["mean_division"] for x in bootstrap(film, 400, seed=0).draws]
    students = stats.ttest_1samp(ages.reshape(6, 30).mean(axis=1), 0).confidence_interval()
    assert width(np.quantile(means, [0.025, 0.975])) == pytest.approx(width(students), rel=0.15)


def test_the_draws_of_few_events_spread_as_widely_as_students_interval():
    ages = AGES[:12]
    film = sr.fit_film(0 * ages, ages, ["divided"] * 12, "gamma", False)
    means = [x["mean_division"] for x in bootstrap(film, 400, seed=0).draws]
    students = stats.ttest_1samp(ages, 0).confidence_interval()
    assert width(np.quantile(means, [0.025, 0.975])) == pytest.approx(width(students), rel=0.12)


def test_the_draws_of_a_law_that_is_seen_only_early_keep_its_spread():
    table = Design((2,) * 100, death=TrueLaw(65, 0.25)).film(0)
    film = film_of(table, "gamma", False)
    assert film.treated.death.events < 20
    drawn = np.median([x["cv2_death"] for x in bootstrap(film, 200, seed=0).draws])
    assert drawn == pytest.approx(film.treated.death.law.cv2, rel=0.15)


def test_a_bootstrap_that_is_cut_too_short_for_an_interval_stores_nothing(tmp_path):
    table, model = saved(Design((2,) * 40).film(1), tmp_path), tmp_path / "model.yaml"
    outcome = run_fit(
        table, *CLOCK, "-o", model, "--plot", tmp_path / "fit.svg", "--max-seconds", 0
    )
    assert "stopped with 1 of 200 refits" in outcome.err
    assert yaml.safe_load(model.read_text("utf-8"))["fit"]["draws"] == {}
