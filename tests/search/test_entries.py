"""Searches over more parameters than a scan holds, against closed forms and a published optimum."""

import json

import numpy as np
import pytest

import survres as sr
from tests.cli.helpers import survres
from tests.search.searching import (
    LINEAR,
    failing_where,
    gunnarsson,
    killed_at,
    optimize,
    refused,
    tumour_and_marrow,
)

pytestmark = pytest.mark.slow
QUICK = "--max-points=400"


def doses(response, count, half_life=0.05, **keys):
    """One dose a day. With the default half-life, each is gone before the next."""
    events = [
        {"event": "division", "rate": 0.1},
        {"event": "death", "rate": 10, "response": response},
    ]
    drug = {"kind": "doses", "amount": "dose", "every": 1, "count": count, "half_life": half_life}
    model = {"types": {"cell": events}, "drugs": {"drug": drug | keys}}
    return {"model": model, "parameters": {"dose": 1, "time": count}, "outputs": ["mean_cells"]}


@pytest.mark.parametrize("sign", ["<=", "=="])
def test_a_kill_that_saturates_spreads_the_total_evenly(sign, tmp_path):
    spec = doses({"e0": 0, "emax": 1, "ec50": 1}, 5)
    options = "--vary-each=drug=0:10", f"--constraint=sum(drug) {sign} 10", QUICK
    best = optimize(tmp_path, spec, *options, "-o", tmp_path / "best.yaml")["best"]
    assert best["drug"] == pytest.approx([2] * 5, abs=5e-3)
    left = np.exp(0.5 - 5 * 10 * 0.05 / np.log(2) * np.log(3))
    assert (best["mean_cells"], best["sum(drug)"]) == pytest.approx((left, 10), rel=1e-5)
    solved = json.loads(survres("solve", tmp_path / "best.yaml", "--json").out)
    assert solved["mean_cells"] == best["mean_cells"]


def test_a_kill_that_grows_faster_than_the_dose_puts_the_total_into_few(tmp_path):
    """Even doses meet the conditions for an optimum too, but are the worst."""
    spec = doses({"e0": 0, "emax": 1, "ec50": 20, "hill": 2}, 8)
    found = optimize(tmp_path, spec, "--vary-each=drug=0:10", "--constraint=sum(drug) <= 25", QUICK)
    assert sorted(found["best"]["drug"]) == pytest.approx([0] * 5 + [5, 10, 10], abs=1e-3)


@pytest.mark.parametrize("is_objective", [False, True])
def test_under_a_limit_on_the_peak_each_dose_tops_the_level_up(is_objective, tmp_path):
    spec, area = doses({"e0": 0, "slope": 0.01}, 12, half_life=1), 12 * 1.5 / np.log(2)
    left = float(np.exp(1.2 - 0.1 * area))
    aims = ["--minimise=peak(drug)", f"--constraint=mean_cells <= {left!r}"]
    aims = aims if is_objective else ["--constraint=peak(drug) <= 3"]
    found = optimize(tmp_path, spec, "--vary-each=drug=0:10", *aims, QUICK)
    assert found["best"]["drug"] == pytest.approx([3] + [1.5] * 11, abs=1e-4)
    assert found["warnings"] == []


def test_under_a_limit_on_the_nadir_each_dose_takes_what_the_marrow_has_regained(tmp_path):
    """Each dose acts for so short a time that the marrow is lowest just after it."""
    drug = {"kind": "doses", "amount": [1] * 5, "every": 3, "half_life": 0.01}
    options = "--minimise=mean_cells(tumour)", "--constraint=lowest(marrow) / cells >= 0.25"
    spec = tumour_and_marrow(drug, time=15)
    best = optimize(tmp_path, spec, "--vary-each=drug=0:1000", *options, QUICK)["best"]
    decay = np.log(2) / 0.01
    # The nadir comes when the level has fallen to 1, and the last one is what limits the total.
    last, total = best["drug"][-1], sum(best["drug"])
    nadir = 0.1 * (12 + np.log(last) / decay) - 0.1 * (total - 1) / decay
    assert nadir == pytest.approx(np.log(0.5), abs=1e-5)
    assert best["mean_cells(tumour)"] == pytest.approx(np.exp(1.5 - 0.3 * total / decay), rel=1e-5)
    assert total == pytest.approx(10 * decay * (1.2 + np.log(2)), rel=0.01)


def test_gunnarssons_best_constant_level_is_found(tmp_path):
    """The table of 41 free levels is in `tests.benchmarks.searches`."""
    constant = optimize(tmp_path, gunnarsson(), "--vary=level=0:10", "--max-points=12")["best"]
    assert constant["level"] == pytest.approx(2.4687, abs=2e-3)
    assert np.log(constant["mean_cells"]) == pytest.approx(-5.49932, abs=1e-5)


def test_more_than_six_parameters_are_searched_with_a_whole_number_among_them(tmp_path):
    centres = dict(zip("abcdefg", np.linspace(0.2, 0.8, 7).tolist(), strict=True))
    spec = killed_at(
        "0.9 / (1 + "
        + " + ".join(f"({x} - {y})^2" for x, y in centres.items())
        + " + (n - 6.8)^2 / 50)"
    )
    spec["model"]["drugs"] = {"d": {"kind": "pulses", "t_on": 1, "count": "n"}}
    options = [f"--vary={name}=0:1" for name in centres]
    best = optimize(tmp_path, spec, *options, "--vary=n=1:20", QUICK)["best"]
    assert [best[x] for x in [*centres, "n"]] == pytest.approx([*centres.values(), 7], abs=1e-3)


def test_of_tables_that_all_cure_the_one_with_the_least_burden_is_best(tmp_path):
    spec = doses(LINEAR, 3)
    spec["model"]["drugs"]["drug"] = {"kind": "table", "times": [0, 1, 2], "levels": [1, 1, "dose"]}
    best = optimize(tmp_path, spec, "--vary-each=drug=0:0.5", "--minimise=p_surv", QUICK)["best"]
    assert (best["p_surv"], best["ranked_by"], best["drug"]) == (
        0,
        "burden",
        pytest.approx([0.5] * 3),
    )


def test_the_trade_off_of_free_doses_follows_the_closed_form(tmp_path):
    options = "--constraint=sum(drug) <= 8", "--trade-off=sum(drug)=4:16:4", QUICK
    spec = doses({"e0": 0, "emax": 1, "ec50": 1}, 4)
    found = optimize(tmp_path, spec, "--vary-each=drug=0:10", *options)["trade_off"]
    left = np.exp(0.4 - 4 * 0.5 / np.log(2) * np.log1p(np.array([4, 8, 12, 16]) / 4))
    assert [row["mean_cells"] for row in found["best"]] == pytest.approx(left, rel=1e-5)


def test_free_doses_name_a_constraint_that_none_meet(tmp_path):
    options = "--constraint=sum(drug) <= 2", "--constraint=mean_cells <= 1e-3", QUICK
    error = refused(tmp_path, doses(LINEAR, 3), "--vary-each=drug=0:10", *options)
    assert "under 'sum(drug) <= 2' that meets 'mean_cells <= 1e-3'" in error


def test_free_doses_claim_no_best_beside_a_region_that_fails(tmp_path, monkeypatch):
    failing_where(monkeypatch, lambda x: x["drug_1"] > 9)
    assert "Too hard." in refused(tmp_path, doses(LINEAR, 3), "--vary-each=drug=0:10", code=1)


def test_workers_find_the_same_doses(tmp_path, monkeypatch):
    spec, options = doses({"e0": 0, "emax": 1, "ec50": 1}, 4), ["--vary-each=drug=0:10", QUICK]
    here = optimize(tmp_path, spec, *options, "--constraint=peak(drug) + sum(drug) <= 10")
    monkeypatch.setattr("survres.sweeps.loose._WORTH_SENDING_SECONDS", 1e-9)
    assert (
        optimize(
            tmp_path, spec, *options, "--constraint=peak(drug) + sum(drug) <= 10", "--workers=2"
        )
        == here
    )


@pytest.mark.parametrize(
    ("keys", "option", "words"),
    [
        ({"count": None}, "drug=0:10", "a fixed number of doses"),
        ({"count": 401}, "drug=0:10", "the limit is 400"),
        ({}, "drug=-1:10", "0 or more"),
        ({}, "drug", "Give the bounds"),
        ({}, "drgu=0:1", "Did you mean 'drug'?"),
    ],
)
def test_doses_that_cannot_be_freed_are_refused_with_the_remedy(keys, option, words, tmp_path):
    spec = doses(LINEAR, 3)
    spec["model"]["drugs"]["drug"] |= keys
    assert words in refused(tmp_path, spec, f"--vary-each={option}")


def test_a_drugs_name_may_hold_signs_and_its_times_may_repeat(tmp_path):
    spec = doses(LINEAR, 4)
    drug = spec["model"]["drugs"].pop("drug") | {"at": [0, 0.5], "count": 4}
    spec["model"]["drugs"]["5-FU"] = drug
    aims = {"minimise": "sum(5-FU)", "constraints": "auc(5-FU) >= 1", "max_points": 4}
    found = sr.optimize(spec, vary_each={"5-FU": (0, 10)}, **aims, progress=False)
    assert (len(found.best["5-FU"]), found.best["sum(5-FU)"]) == (
        2,
        pytest.approx(np.log(2) / 0.2, 1e-3),
    )
    assert found.spec["model"]["drugs"]["5-FU"]["count"] == 4
