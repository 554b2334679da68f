"""The search over named parameters, against dense scans and closed forms."""

import json
from itertools import product

import numpy as np
import pytest
from scipy.signal import find_peaks

import survres as sr
from tests.cli.helpers import survres
from tests.search.searching import killed_at, optimize, refused
from tests.specs.models import DORMANCY, dormancy
from tests.sweeps.processes import LAWS, save


def scan(folder, spec):
    return sr.run_sweep(spec, folder / "scan.zarr", progress=False)


@pytest.mark.slow
def test_the_best_period_and_the_resonances_at_a_fixed_dose_are_those_of_a_dense_scan(tmp_path):
    dense = scan(tmp_path, dormancy(daily=2.5, period={"log": [6, 96], "num": 400}))["p_surv"]
    spec = json.loads(json.dumps(DORMANCY).replace("daily * period / 24", "amount"))
    spec["parameters"] = {"period": {"log": [6, 96], "num": 2}, "amount": 1, "sleep": 100}
    options = ["--vary=period", "--vary=amount=0.1:50", "--constraint=amount * 24 / period == 2.5"]
    found = optimize(tmp_path, spec, *options)
    best, periods = found["best"], dense["period"].values
    assert dense.min() - 1e-4 < best["p_surv"] < dense.min() + 1e-6
    assert best["period"] == pytest.approx(dense.idxmin().item(), rel=0.01)
    assert best["amount"] * 24 / best["period"] == pytest.approx(2.5, rel=1e-12)
    assert found["worst"]["p_surv"] > dense.max() - 1e-6
    peaks = periods[find_peaks(dense.values, prominence=0.01 * np.ptp(dense.values))[0]]
    assert len(peaks) > 1
    assert sorted(x["period"] for x in found["resonances"]) == pytest.approx(peaks, rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("sign", ["<=", "=="])
def test_the_best_on_a_curved_limit_is_where_the_closed_form_has_it(sign, tmp_path):
    spec = killed_at("(3 * a + 4 * b) / 10", a=0, b=0)
    options = ["--vary=a=0:2", "--vary=b=0.01:2", f"--constraint=a^2 + b^2 {sign} 1"]
    found = optimize(tmp_path, spec, *options, "--max-points=100")
    assert [found["best"][x] for x in "ab"] == pytest.approx([0.6, 0.8], abs=3e-3)
    assert found["best"]["p_surv"] == pytest.approx(0.5, abs=2e-6)
    assert (found["resonances"], found["period_searched"]) == ([], False)
    assert any("the limit of 'a^2 + b^2 <= 1'" in x for x in found["warnings"]) == (sign == "<=")


@pytest.mark.slow
def test_two_equations_leave_one_of_three_parameters_to_search(tmp_path):
    spec = killed_at("a * b * c", a=0, b=0, c=0)
    options = [f"--vary={name}=0.01:1" for name in "abc"]
    options += ["--constraint=a + b + c = 1", "--constraint=a == 2 * b"]
    best = optimize(tmp_path, spec, *options)["best"]
    assert [best[x] for x in "abc"] == pytest.approx([4 / 9, 2 / 9, 1 / 3], abs=3e-3)


@pytest.mark.slow
def test_a_model_need_be_valid_only_where_the_constraints_allow(tmp_path):
    options = ["--vary=a=0:4", "--vary=b=0:4", "--constraint=a + b <= 0.9", "--max-points=30"]
    best = optimize(tmp_path, killed_at("0.95 - a - b", a=0, b=0), *options)["best"]
    assert (best["a"], best["b"], best["p_surv"]) == pytest.approx((0, 0, 0.05), abs=2e-6)


def course(**parameters):
    """A total amount, split into `n` doses that are `every` apart."""
    kill = {"event": "death", "rate": 3, "response": {"e0": 0.02, "emax": 1, "ec50": 1, "hill": 3}}
    types = {
        "sensitive": [{"event": "division", "rate": 0.5, "mutation": {"resistant": 1e-12}}, kill],
        "resistant": [{"event": "division", "rate": 0.3}, {"event": "death", "rate": 0.2}],
    }
    doses = {"kind": "doses", "amount": "total / n", "every": "every", "half_life": 1, "count": "n"}
    parameters = {"n": 1, "every": 2, "total": 9, "time": 12} | parameters
    model = {"types": types, "drugs": {"drug": doses}, "mix": {"sensitive": 1}}
    return {"model": model, "parameters": parameters, "outputs": ["mean_cells", "p_alive"]}


@pytest.mark.parametrize(
    ("output", "counting", "cells"),
    [
        ("mean_cells", None, {}),
        ("p_alive", "resistant", {}),
        ("p_alive", "resistant", {"cells": 1e15}),
    ],
)
@pytest.mark.slow
def test_a_whole_number_of_doses_is_chosen_as_by_trying_each(output, counting, cells, tmp_path):
    every = course(n=list(range(1, 13))) | {"counting": counting, "rtol": 1e-6}
    dense = scan(tmp_path, every)[output]
    options = [
        "--vary=n=1:12",
        f"--minimise={output}",
        *([f"--counting={counting}"] if counting else []),
    ]
    best = optimize(tmp_path, course(**cells), *options)["best"]
    assert 1 < best["n"] == dense.idxmin().item() < 12
    found = best["p_alive_stable" if cells else output]
    assert found == pytest.approx(dense.min().item(), rel=1e-4, abs=0)


@pytest.mark.slow
def test_a_search_for_the_fewest_cells_never_solves_for_ever(tmp_path, monkeypatch):
    monkeypatch.setattr("survres.solver.batch.queries.QueryBatch.survival", pytest.fail)
    options = ["--vary=n=1:4", "--minimise=mean_cells", "--workers=1"]
    assert optimize(tmp_path, course(), *options)["best"]["mean_cells"] > 0


@pytest.mark.slow
def test_two_parameters_under_a_limit_do_no_worse_than_a_dense_scan(tmp_path):
    spec = course(n=5, every={"log": [0.3, 6], "num": 2}, total={"linear": [2, 20], "num": 2})
    dense = min(
        sr.mean_cells(sr.load_model(spec, every=every, total=total), 12)
        for every, total in product(np.geomspace(0.3, 6, 60), np.linspace(2, 20, 60))
        if total / every <= 4
    )
    found = optimize(tmp_path, spec, "--constraint=total / every <= 4", "--workers=2")
    assert 0.8 * dense < found["best"]["mean_cells"] <= dense
    assert found["best"]["total"] / found["best"]["every"] <= 4 * (1 + 1e-9)


@pytest.mark.slow
def test_todays_options_search_a_general_model_as_they_do_the_papers(tmp_path):
    options = ["--t-on", 1, 3, "--t-off", 1, 3, "--max-share", 0.45, "--max-points", 200]
    paper = optimize(tmp_path, {"parameters": LAWS}, *options)
    events = [
        {"event": "division", "mean": 1.8, "cv2": 1},
        {"event": "death", "mean": 2, "cv2": 0.01, "response": {"e0": 0, "slope": 1}},
    ]
    drug = {"kind": "pulses", "t_on": "t_on", "t_off": "t_off"}
    general = optimize(
        tmp_path, {"model": {"types": {"c": events}, "drugs": {"d": drug}}}, *options
    )
    for row in ("best", "worst"):
        assert general[row]["p_surv"] == pytest.approx(paper[row]["p_surv"], abs=1e-5)


def split(count, amount="60 / n", **parameters):
    """Doses far apart, whose kill grows with their size and then saturates."""
    response = {"e0": 0, "emax": 1, "ec50": 4, "hill": 2}
    events = [
        {"event": "division", "rate": 0.01},
        {"event": "death", "rate": 1, "response": response},
    ]
    doses = {"kind": "doses", "amount": amount, "every": 4, "half_life": 0.2, "count": count}
    model = {"types": {"cell": events}, "drugs": {"drug": doses}}
    return {"model": model, "parameters": {"time": 60, **parameters}, "outputs": ["mean_cells"]}


def left_by(count, amount):
    """Each dose kills at the integral of its Hill curve over an exponential decay."""
    return np.exp(0.6 - count * 0.2 / np.log(2) / 2 * np.log1p((amount / 4) ** 2))


@pytest.mark.parametrize(
    ("count", "bounds", "choices"),
    [
        ("n + 1", "1:11", {n: n + 1 for n in range(1, 12)}),
        ("28 / n", "2:10", {28 / k: k for k in range(3, 15)}),
    ],
)
@pytest.mark.slow
def test_a_parameter_takes_only_the_values_that_make_a_count_whole(
    count, bounds, choices, tmp_path
):
    spec = split(count, f"60 / ({count})")
    found = optimize(tmp_path, spec, f"--vary=n={bounds}")
    wanted = min(choices, key=lambda n: left_by(choices[n], 60 / choices[n]))
    assert min(choices) < wanted < max(choices)
    assert (found["best"]["n"], found["warnings"]) == (pytest.approx(wanted, rel=1e-12), [])
    left = left_by(choices[wanted], 60 / choices[wanted])
    assert found["best"]["mean_cells"] == pytest.approx(left, rel=1e-4)


def test_a_count_that_two_parameters_cannot_keep_whole_is_refused(tmp_path):
    error = refused(
        tmp_path, split("total / size", "size"), "--vary=total=10:20", "--vary=size=1:5"
    )
    assert "Make that count a parameter of its own" in error


@pytest.mark.parametrize("bounds", ["12:48", "12.3:47"])
def test_periods_without_a_common_one_are_refused_by_that_name(bounds, tmp_path):
    deaths = [
        {"event": "death", "rate": 0.05, "response": {"drug": x, "e0": 0, "slope": 1}} for x in "ab"
    ]
    drugs = {"a": {"kind": "pulses", "t_on": 12}, "b": {"kind": "pulses", "t_on": "period / 2"}}
    model = {"types": {"cell": [{"event": "division", "rate": 0.1}, *deaths]}, "drugs": drugs}
    outcome = survres(
        "optimize", save({"model": model}, tmp_path / "a.yaml"), f"--vary=period={bounds}"
    )
    assert (outcome.code > 0, outcome.out, "common period" in outcome.err) == (True, "", True)


@pytest.mark.parametrize("name", ["intervals", "ranked_by", "share", "mean_cells"])
def test_a_parameter_may_have_the_name_of_a_key_of_the_report(name, tmp_path):
    spec, options = killed_at(f"{name} / 10"), [f"--vary={name}=2:5", "--max-points=4"]
    best = optimize(tmp_path, spec, *options)["best"]
    assert (best[name], best["p_surv"]) == pytest.approx((5, 0.5), abs=1e-6)
    assert survres("optimize", tmp_path / "spec.yaml", *options).out.split().count(name) >= 1


@pytest.mark.slow
def test_a_search_for_a_cure_counts_the_mutants_that_a_grown_population_has(tmp_path):
    """The first drug spares the mutants, so only their presence gives the second any use."""

    def killed(rate):
        return {"event": "death", "rate": rate}

    division = {"event": "division", "rate": 1}
    types = {
        "sensitive": [
            division | {"mutation": {"resistant": 1e-7}},
            killed("2 + 3 * (1 - second)") | {"response": {"e0": 0, "slope": 1}},
        ],
        "resistant": [division, killed("0.9 * second") | {"response": {"e0": 0, "slope": 1}}],
    }
    model = {"types": types, "drugs": {"d": {"kind": "constant", "level": 1}}, "mix": "grown"}
    spec = {"model": model, "parameters": {"cells": 1e6}, "outputs": ["p_relapse"]}
    dense = scan(
        tmp_path, spec | {"parameters": {"cells": 1e6, "second": {"linear": [0, 1], "num": 21}}}
    )
    best = optimize(tmp_path, spec, "--vary=second=0:1", "--max-points=21")["best"]
    assert best["p_relapse"] == pytest.approx(dense["p_relapse"].min().item(), rel=1e-3)
    assert "p_surv_stable" not in best


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ([], "Name the parameters to search"),
        (["--vary=c=0:1"], "does not use the parameter 'c'"),
        (["--vary=a"], "The spec has no range for a"),
        (["--vary=a=1"], "--vary takes NAME=LOW:HIGH"),
        (["--vary=a=1:0"], "Swap them"),
        (["--vary=a=-5:1"], "Here a = -5"),
        (["--vary=a=0:1", "--set=a=1"], "both searched and set"),
        (["--vary=a=0:1", "--constraint=a + b"], "compares nothing"),
        (["--vary=a=0:1", "--constraint=__import__('os') < 1"], "cannot read"),
        (["--vary=a=0:1", "--constraint=aa < 1"], "unknown parameter 'aa'"),
        (["--vary=a=0:1", "--constraint=b < 1"], "no parameter that is searched"),
        (["--vary=a=0:1", "--constraint=a > 2"], "No point within the bounds"),
        (["--vary=a=0:1", "--constraint=a == b"], "leave nothing to search"),
        (["--vary=a=0:1", "--minimise=p_alive"], "p_alive needs a time"),
        (["--vary=a=0:1", "--minimise=p_srv"], "Did you mean p_surv?"),
        (["--vary=a=0:1", "--minimise=p_simulated"], "is not exact"),
        (["--vary=a=0:1", "--minimise=b"], "cannot change"),
        (["--vary=a=0:1", "--minimise=a", "--maximise=a"], "one objective"),
        (["--vary=a=0:1", "--constraint=lowest(all) > 1"], "Add one under `parameters:`"),
        (["--vary=a=0:1", "--constraint=sum(drug) < 1"], "--vary-each drug=0:10"),
        (["--vary=a=0:1", "--constraint=a < 0.5", "--constraint=a > 2"], "meets 'a > 2'. "),
        (["--vary=a=0:1", "--over=0.9"], "--over needs samples"),
        (["--vary=a=0:1", "--over=90"], "such as 0.9"),
        (["--vary=a=0:1", "--trade-off=a=0:1"], "none compare a with a number"),
        (["--vary=a=0:1", "--constraint=a < 1", "--trade-off=a<=1"], "--trade-off takes"),
        (["--vary-each=drug=0:1"], "unknown drug 'drug'"),
        (["--vary=a=0:1", "--output=best.txt"], "End it in .yaml"),
    ],
)
def test_a_wrong_search_is_refused_with_the_remedy(options, words, tmp_path):
    assert words in refused(tmp_path, killed_at("a + b", a=0, b=0.1), *options)
