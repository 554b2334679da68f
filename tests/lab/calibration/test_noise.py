"""The likelihood of counts, shares and wells, against SciPy's distributions and closed forms."""

import numpy as np
import pytest
from scipy import stats

from tests.lab.calibration.experiments import (
    BIRTH_DEATH,
    DOSES,
    MARKED,
    RIGHT,
    TRUTH,
    TWO_TYPES,
    grid,
    log_likelihood,
    net_rate,
    p_surviving,
    reference,
    resistant_share,
    spec_for,
)
from tests.lab.films import needs_real_films

SD = 0.3
LAWS = {
    "lognormal": lambda mean: stats.lognorm(SD, scale=mean),
    "normal": lambda mean: stats.norm(mean, SD),
    "poisson": stats.poisson,
    "negative_binomial": lambda mean: stats.nbinom(1 / SD**2, 1 / (1 + mean * SD**2)),
}


@pytest.mark.parametrize("noise", LAWS)
@pytest.mark.parametrize("limit", ["none", "below", "written"])
def test_counts_have_their_noises_likelihood_with_every_constant(noise, limit, tmp_path):
    table = grid(dose=DOSES, time=(0, 10, 30))
    mean = 20.5 * np.exp(net_rate(table["dose"], **TRUTH) * table["time"])
    counts = np.ceil(mean + np.resize([1, -1, 0.4, 2], len(table)))
    law, keys = LAWS[noise](mean), {} if noise == "poisson" else {"sd": SD}
    is_whole = noise in ("poisson", "negative_binomial")
    expected = law.logpmf(counts) if is_whole else law.logpdf(counts)
    if limit == "below":  # which takes in the limit itself
        expected, keys = np.where(counts <= 9, law.logcdf(9), expected), keys | {"below": 9}
    elif limit == "written":
        expected = np.where(counts < 19, law.logcdf(19 - is_whole), expected)
        counts = counts.where(
            counts >= 19, np.array(["<19", "BLQ", "n.d."])[np.cumsum(counts < 19) % 3]
        )
        assert {"<19", "BLQ", "n.d."} <= set(counts)
    spec = spec_for(table.assign(count=counts), tmp_path / "a.csv", TRUTH, noise=noise, **keys)
    spec["data"][0]["cells"] = "41 / 2"
    assert log_likelihood(spec, TRUTH) == pytest.approx(expected.sum(), abs=1e-3)


@pytest.mark.parametrize(
    ("heading", "whole", "form"),
    [("share", 1, "{}"), ("value", 100, "{}"), ("share", 100, "{} %"), ("percent", 100, "{}")],
)
def test_shares_and_percentages_are_normal_around_the_ratio_of_the_means(
    heading, whole, form, tmp_path
):
    table = grid(dose=DOSES, time=(0, 10, 30))
    mean = whole * resistant_share(table["dose"], table["time"], **MARKED)
    values = (mean * 1.03).round(4)
    table[heading] = values.map(form.format)
    keys = {"kind": "shares", "counting": ["resistant"], "sd": 0.02 * whole}
    spec = spec_for(table, tmp_path / "a.csv", MARKED, TWO_TYPES, **keys)
    expected = stats.norm(mean, 0.02 * whole).logpdf(values).sum()
    assert log_likelihood(spec, MARKED) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("seeding", ["poisson", "exact"])
@pytest.mark.parametrize("time", [None, 40])
def test_wells_are_binomial_around_the_chance_of_a_living_lineage(seeding, time, tmp_path):
    table = grid(dose=(0.2, 0.5, 1), seeded=(1, 4)).assign(wells=24, grew=[20, 24, 11, 21, 3, 12])
    chance = p_surviving(table["dose"], **TRUTH, time=time or np.inf)
    empty = (
        (1 - chance) ** table["seeded"] if seeding == "exact" else np.exp(-chance * table["seeded"])
    )
    table = table.assign(time=time) if time else table
    spec = spec_for(table, tmp_path / "a.csv", TRUTH, kind="wells", cells="seeded", seeding=seeding)
    expected = stats.binom(24, 1 - empty).logpmf(table["grew"]).sum()
    assert log_likelihood(spec, TRUTH) == pytest.approx(expected, abs=1e-4)


def test_a_rare_survivor_among_many_cells_keeps_its_digits(tmp_path):
    table = grid(dose=[10], time=[450]).assign(wells=96, grew=40)
    chance = p_surviving(10, **TRUTH, time=450)
    assert chance < 1e-8
    spec = spec_for(table.loc[[0] * 3], tmp_path / "a.csv", TRUTH, kind="wells", cells=3e8)
    expected = 3 * stats.binom(96, -np.expm1(-3e8 * chance)).logpmf(40)
    assert log_likelihood(spec, TRUTH) == pytest.approx(expected, abs=1e-3)


def test_each_experiment_may_have_its_own_estimate_its_own_type_and_its_own_unit(tmp_path):
    table = grid(dose=DOSES, time_h=(5, 30)).assign(count=1.5)
    spec = spec_for(table, tmp_path / "a.csv", TRUTH | {"other": 0.02}, sd=SD) | {"time_unit": "h"}
    table.assign(time_h=table["time_h"] * 60, dose=table["dose"] * 1000).rename(
        columns={"time_h": "Time (min)"}
    ).to_csv(tmp_path / "b.csv", index=False)
    changes = {"level": "dose / 1000", "growth": "other"}
    spec["data"].append(spec["data"][0] | {"file": str(tmp_path / "b.csv"), "set": changes})
    means = [np.exp(net_rate(table["dose"], x, 0.1, 2) * table["time_h"]) for x in (0.04, 0.02)]
    expected = LAWS["lognormal"](np.array(means)).logpdf(1.5).sum()
    assert log_likelihood(spec, TRUTH | {"other": 0.02}) == pytest.approx(expected, abs=1e-4)


def test_type_and_counting_say_who_starts_and_who_is_counted(tmp_path):
    types = {"a": [{"event": "switch", "to": "b", "rate": "growth"}], **{"b": []}}
    model = {"types": {"c": BIRTH_DEATH["types"]["cell"], **types}, "drugs": BIRTH_DEATH["drugs"]}
    table = grid(dose=[1], time=(5, 10, 30)).assign(count=0.5)
    spec = spec_for(table, tmp_path / "a.csv", TRUTH, model, sd=SD, type="a", counting="b")
    expected = LAWS["lognormal"](-np.expm1(-0.04 * table["time"])).logpdf(0.5).sum()
    assert log_likelihood(spec, TRUTH) == pytest.approx(expected, abs=1e-4)


def test_the_papers_own_parameters_can_be_estimated(tmp_path):
    table = grid(dose=(0.5, 1, 2), time=(1, 3)).assign(count=1.2)
    spec = spec_for(table, tmp_path / "a.csv", {"mean_death": 4}, None, set={"dose": "dose"}, sd=SD)
    laws = {"mean_division": 2, "cv2_division": 1, "cv2_death": 1, "dose": 1}
    spec["parameters"] = {"mean_death": spec["parameters"]["mean_death"], **laws}
    expected = LAWS["lognormal"](np.exp((1 / 2 - table["dose"] / 4) * table["time"])).logpdf(1.2)
    assert log_likelihood(spec, {"mean_death": 4}) == pytest.approx(expected.sum(), abs=1e-4)


@pytest.mark.parametrize(
    "name",
    [
        "time_kill",
        "wells",
        *(pytest.param(f"au565_{x}", marks=needs_real_films) for x in ("lapatinib", "gemcitabine")),
    ],
)
def test_the_likelihood_at_an_independent_fit_is_that_fits(name):
    found = log_likelihood(reference(name), RIGHT[name]["estimates"])
    assert found == pytest.approx(RIGHT[name]["log_likelihood"], abs=0.005)
