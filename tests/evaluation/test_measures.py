"""Measures against closed forms."""

import json
import math

import numpy as np
import pytest
from scipy.optimize import brentq, minimize_scalar
from scipy.special import lambertw
from scipy.stats import gamma

import survres as sr
from survres.evaluation.points import evaluate
from survres.specs.spec import load_spec
from survres.sweeps.outputs import evaluate_box
from tests.cli.helpers import survres
from tests.sweeps.processes import LAWS, save

#: Sensitive cells decline at the rate 0.3, and resistant ones grow at 0.05.
TWO = {
    "types": {
        "sensitive": [{"event": "death", "rate": 0.3}],
        "resistant": [{"event": "division", "rate": 0.05}],
    },
    "mix": {"sensitive": 0.999, "resistant": 0.001},
}
BOLUS = {"kind": "doses", "amount": 8, "at": [0], "half_life": 6}
K = math.log(2) / 6


def two_exponentials(time):
    return 0.999 * math.exp(-0.3 * time) + 0.001 * math.exp(0.05 * time)


def spec_of(model, measures, keys=None, **parameters):
    return {"model": model, "measures": measures, "parameters": parameters, "outputs": []} | (
        keys or {}
    )


def measured(*arguments, **parameters):
    spec = load_spec(spec_of(*arguments, **parameters))
    found = evaluate(spec.problem, spec.constants, strict=True)
    return [found[name].item() for name in spec.measures]


def numbered(*texts):
    return {f"m{number}": text for number, text in enumerate(texts)}


def of_levels(drugs, *texts, **parameters):
    return measured({"types": {"cell": []}, "drugs": drugs}, numbered(*texts), **parameters)


@pytest.mark.parametrize("tol", [1e-3, 1e-6, 1e-10])
def test_two_exponentials_have_their_nadir_and_their_crossings(tol):
    texts = "lowest(all) / cells", "highest(all)", "time_to(all, 0.01)", "time_to(all, 1.2)"
    found = measured(TWO, numbered(*texts), {"tol": tol}, time=200, cells=1e6)
    turn = math.log(0.999 * 0.3 / (0.001 * 0.05)) / 0.35
    falls = brentq(lambda x: two_exponentials(x) - 0.01, 0, turn, xtol=1e-14)
    rises = brentq(lambda x: two_exponentials(x) - 1.2, turn, 200, xtol=1e-14)
    expected = two_exponentials(turn), 1e6 * two_exponentials(200), falls, rises
    assert found == pytest.approx(expected, rel=tol)


def test_a_crossing_is_found_however_brief_and_is_infinite_if_it_never_comes():
    turn = math.log(0.999 * 0.3 / (0.001 * 0.05)) / 0.35
    texts = numbered(
        "time_to(all, nadir * 1.00001)", "time_to(all, nadir * 0.99999)", "min(m1, time) / 2"
    )
    brief, never, half = measured(TWO, texts, time=5000, cells=1, nadir=two_exponentials(turn))
    right = brentq(lambda x: two_exponentials(x) / two_exponentials(turn) - 1.00001, 0, turn)
    assert (brief, never, half) == (pytest.approx(right, rel=1e-4), math.inf, 2500)


def test_measures_use_countings_types_outputs_and_each_other():
    texts = "lowest(both)", "highest('sensitive')", "m0 / m1", "mean_cells(resistant)", "p_surv"
    keys = {"counting": {"both": ["sensitive", "resistant"]}}
    found = measured(TWO, numbered(*texts), keys, time=10, cells=1000)
    low = 1000 * two_exponentials(10)
    assert found == pytest.approx([low, 999, low / 999, math.exp(0.5), 0], rel=1e-6)


def test_a_brief_peak_long_before_the_end_is_not_missed():
    """A type that fills at the rate 100 and empties at 50 peaks at a half."""
    types = {
        "a": [{"event": "switch", "to": "b", "rate": 100}],
        "b": [{"event": "death", "rate": 50}],
    }
    assert measured({"types": types}, numbered("highest(b)"), time=20) == pytest.approx([0.5])


@pytest.mark.parametrize("cv2", [0.1, 0.002])
def test_a_stage_between_two_gamma_laws_peaks_where_their_sums_say(cv2):
    switch, death = {"event": "switch", "to": "b", "mean": 10, "cv2": cv2}, {"event": "death"}
    types = {"a": [switch], "b": [death | {"mean": 1, "cv2": 10 * cv2}]}
    laws = [gamma(shape / cv2, scale=10 * cv2) for shape in (1, 1.1)]
    best = minimize_scalar(lambda x: laws[1].cdf(x) - laws[0].cdf(x), bracket=(9, 10.4, 12))
    found = measured({"types": types}, numbered("highest(b)", "time_to(a, 0.5)"), time=40)
    assert found == pytest.approx([-best.fun, laws[0].median()], rel=1e-6)


def test_kills_count_from_just_after_their_instant():
    events = [
        {"event": "division", "rate": 0.1},
        {"event": "death", "when": "beam", "chance": 0.75},
    ]
    model = {"types": {"cell": events}, "drugs": {"beam": {"kind": "instants", "every": 5}}}
    texts = numbered("lowest(all)", "highest(all)", "time_to(all, 0.2)", "time_to(all, 0.3)")
    assert measured(model, texts, time=15) == pytest.approx([math.e / 64, 1, 5, 0], rel=1e-6)
    late = measured(model, texts, time=15, phase=1)
    assert late == pytest.approx([math.exp(1.4) / 64, math.exp(0.4), 9, 9], rel=1e-6)


def test_a_kill_of_all_leaves_none_though_others_take_their_place_at_once():
    types = {
        "a": [{"event": "switch", "to": "b", "rate": 1}],
        "b": [{"event": "death", "chance": "p"}],
    }
    model = {"types": types, "drugs": {"knife": {"kind": "instants", "at": [1]}}}
    model["mix"], texts = {"a": 0.5, "b": 0.5}, numbered("lowest(b)")
    assert measured(model, texts, time=3, cells=2, p=1) == [0]
    left = 2.0**-25 * (2 - math.exp(-1))
    assert measured(model, texts, time=3, cells=2, p=1 - 2.0**-25) == pytest.approx(
        [left], rel=1e-6, abs=0
    )


def test_a_kill_is_seen_among_mutants_from_long_before_the_start():
    divides = {"event": "division", "rate": 0.01, "mutation": {"r": 1e-6}}
    types = {
        "n": [divides],
        "r": [{"event": "division", "rate": 0.001}, {"event": "death", "chance": 0.5}],
    }
    model = {"types": types, "drugs": {"beam": {"kind": "instants", "at": [1]}}, "mix": "grown"}
    texts = numbered("lowest(r)", "highest(r)", "time_to(r, 0.6)", "time_to(r, 1.1)")
    low, high, falls, rises = measured(model, texts, time=2, cells=1e9)
    assert (low, falls, rises) == (pytest.approx(high / 2, rel=1e-6), 1, math.inf)


def test_a_peak_between_two_fixed_ages_is_seen():
    """A cell divides at 10, and both daughters die 0.001 later."""
    types = {"a": [{"event": "division", "mean": 10, "cv2": 0, "to": "b"}]}
    types["b"] = [{"event": "death", "mean": 0.001, "cv2": 0}]
    texts = numbered("highest(all)", "time_to(all, 2)", "time_to(all, 0.5)")
    assert measured({"types": types}, texts, time=7.0025, age=3) == pytest.approx([2, 7, 7.001])


@pytest.mark.parametrize("cycle", [0.7, 10, 23.3])
@pytest.mark.parametrize("cells", [{}, {"age": 0.3}])
def test_a_fixed_age_doubles_the_cells_at_each_division_whatever_the_rounding(cycle, cells):
    model = {"types": {"cell": [{"event": "division", "mean": cycle, "cv2": 0}]}}
    texts = numbered(*(f"time_to(all, {2**k})" for k in range(1, 6)), "time_to(all, 2.0001)")
    expected = [k * cycle - cells.get("age", 0) for k in (1, 2, 3, 4, 5, 2)]
    assert measured(model, texts, time=5.5 * cycle, **cells) == pytest.approx(expected)


@pytest.mark.parametrize(("chance", "fold"), [(0.9, 0.1), (0.99, 0.01), (0.7, 0.3), (0.2, 0.8)])
def test_a_kill_that_leaves_just_the_fold_has_reached_it(chance, fold):
    """The cells regrow at once, so a miss by rounding would be a miss for ever."""
    events = [{"event": "division", "rate": 1}, {"event": "death", "chance": chance}]
    model = {"types": {"cell": events}, "drugs": {"beam": {"kind": "instants", "at": [0]}}}
    texts = numbered(f"time_to(all, {fold})", f"time_to(all, {0.9999 * fold})")
    assert measured(model, texts, time=2) == [0, math.inf]


@pytest.mark.parametrize("fold", [0.5, 0.3, 0.1, 0.01, 0.001])
def test_a_fold_that_is_met_just_as_the_drug_or_the_span_ends_has_been_reached(fold):
    events = [{"event": "division", "rate": 1}]
    events += [{"event": "death", "rate": 1 - math.log(fold), "response": {"e0": 0, "slope": 1}}]
    drugs = {"drug": {"kind": "pulses", "level": 1, "t_on": 1, "count": 1}}
    model, texts = {"types": {"cell": events}, "drugs": drugs}, numbered(f"time_to(all, {fold})")
    for time in (1, 3):
        assert measured(model, texts, time=time) == pytest.approx([1])


def test_the_papers_model_has_measures_of_its_cells():
    """Its mean falls at the rate 1 under the drug, and rises at that rate without."""
    laws = {"mean_division": 1, "mean_death": 0.5, "cv2_division": 1, "cv2_death": 1}
    texts = numbered("lowest(all)", "time_to(all, fold) / t_off")
    found = measured(None, texts, t_on=2, on_off_ratio=0.5, time=9, fold=math.e, **laws)
    assert found == pytest.approx([math.exp(-2), 5 / 4], rel=1e-6)


def test_a_bolus_has_its_peak_trough_area_and_time_above():
    texts = "peak(5-FU)", "trough(5-FU)", "auc(5-FU)", "time_above(5-FU, mic)"
    found = of_levels({"5-FU": BOLUS}, *texts, "time_above(5-FU, peak(5-FU) / 8)", time=30, mic=2)
    assert found == pytest.approx([8, 0.25, 7.75 / K, 12, 18], rel=1e-9)
    assert of_levels({"5-FU": BOLUS}, *texts, time=6, phase=6, mic=3) == pytest.approx(
        [4, 2, 2 / K, 6 * math.log2(4 / 3)], rel=1e-9
    )
    assert of_levels({"5-FU": BOLUS}, *texts, time=0, mic=3) == [8, 8, 0, 0]
    assert of_levels({"5-FU": BOLUS}, *texts, time=1e9, mic=2) == pytest.approx([8, 0, 8 / K, 12])


def test_an_absorbed_dose_and_an_effect_peak_between_their_breaks():
    """With equal rates, both are 8 x exp(−x) at x = K × time."""
    drugs = {"oral": BOLUS | {"absorption_half_life": 6}, "bolus": BOLUS}
    drugs["effect"] = {"kind": "effect", "of": "bolus", "half_life": 6}
    level = 0.9999 * 8 / math.e
    above = (lambertw(-level / 8) - lambertw(-level / 8, -1)).real / K
    for name in ("oral", "effect"):
        texts = f"peak({name})", f"trough({name})", f"auc({name})", f"time_above({name}, {level})"
        assert of_levels(drugs, *texts, time=900) == pytest.approx(
            [8 / math.e, 0, 8 / K, above], 1e-7
        )


def test_a_trough_is_the_level_before_a_dose_and_one_at_the_end_has_not_been_given():
    steady = {"kind": "doses", "amount": 8, "every": 6, "half_life": 6}
    texts = "peak(drug)", "trough(drug)", "auc(drug)", "time_above(drug, 12)"
    expected = [16, 8, 8000 / K, 6000 * math.log2(4 / 3)]
    assert of_levels({"drug": steady}, *texts, time=6000) == pytest.approx(expected, rel=1e-9)
    tenths = steady | {"every": 0.1, "half_life": 1e9, "count": 9}
    for time, doses in ((0.3, 3), (0.1 + 0.2, 3), (0.7, 7), (0.1 * 7 + 1e-15, 7), (0.71, 8)):
        assert of_levels({"drug": tenths}, "peak(drug)", time=time) == pytest.approx([8 * doses])
    pulses = {"drug": {"kind": "pulses", "t_on": 2, "t_off": 3, "level": 12}}
    found = of_levels(pulses, *texts, "time_above(drug, 0)", time=11)
    assert found == pytest.approx([12, 0, 60, 0, 5], rel=1e-12)


def test_a_levels_measures_need_no_solve(monkeypatch):
    monkeypatch.setattr("survres.solver.survival.SurvivalSolver.__init__", None)
    assert of_levels({"drug": BOLUS}, "auc(drug)", time=6) == pytest.approx([4 / K])


def test_a_measure_has_the_same_bits_in_any_grid_and_beside_any_other():
    model = {"types": {"cell": [{"event": "division", "mean": 1, "cv2": 0.05}]}, "drugs": {}}
    model["types"]["cell"].append({"event": "death", "rate": 1, "response": {"e0": 0, "slope": 1}})
    model["drugs"]["drug"] = BOLUS | {"amount": "dose", "half_life": 1}
    texts = {"low": "lowest(all)", "back": "time_to(all, 1.5)"}
    spec = load_spec(spec_of(model, texts, dose=[2, 3], time=[1, 7, 12], age=[0, 0.5]))
    box = evaluate_box(spec.problem, spec.dimensions, {})
    for name, text in texts.items():
        alone = [measured(model, {name: text}, dose=3, time=x, age=0.5)[0] for x in (1, 7, 12)]
        assert box[name][1, :, 1].tolist() == alone
    assert box["back"][1, 0, 1] == math.inf > box["back"][1, 1, 1]


def test_only_the_point_whose_measure_cannot_be_had_fails():
    table = {"kind": "table", "times": [0, 2], "levels": [1, 1], "hold": False}
    model = {"types": {"cell": [{"event": "division", "rate": 1}]}, "drugs": {"drug": table}}
    for text, reason in (("auc(drug)", "table ends at 2"), ("highest(all)", "passes 1e300")):
        spec = load_spec(spec_of(model, {"m": text}, time=[1, 800]))
        found = evaluate_box(spec.problem, spec.dimensions, {})
        assert (found["status"].tolist(), reason in found["reason"][1]) == ([1, 2], True)
    assert measured(model, {"m": "time_to(all, 2)"}, time=800) == pytest.approx([math.log(2)])
    with pytest.raises(sr.InputError, match="no such cell at the start"):
        measured(TWO, {"m": "time_to(resistant, 2)"}, time=5)


@pytest.mark.parametrize(
    ("measures", "message"),
    [
        ({"m": "lowest(tumor)"}, "measures.m: lowest: unknown counting 'tumor'.*'tumour'"),
        ({"m": "lowst(all)"}, "Did you mean lowest"),
        ({"m": "peak(all)"}, "unknown drug 'all'"),
        ({"m": "time_to(all)"}, r"time_to\(all, fold\)"),
        ({"m": "lowest(all, 2)"}, r"as lowest\(all\)"),
        ({"m": "time_to(all, 0)"}, "the fold in time_to.* above 0"),
        ({"m": "time_to(all, 1,2)"}, "decimals with a point"),
        ({"m": "lowest(all) lowest(tumour)"}, r"'lowest\(all\) lowest\(tumour\)'"),
        ({"m": "lowest(all"}, "brackets"),
        ({"m": "tumour / 2"}, r"mean_cells\(tumour\)"),
        ({"m": "lowest(all) / size"}, "'size' has no value, but the measure m"),
        ({"m": "n", "n": "lowest(all)"}, "not defined yet"),
        ({"time": "lowest(all)"}, "a parameter has that name"),
        ({"p_surv": "lowest(all)"}, "cannot be a measure's name"),
        ({"m": "lowest(all)", "M": "lowest(all)"}, "one folder"),
        ({"m": "__import__('os')"}, "unknown function"),
    ],
)
def test_a_wrong_measure_is_refused_before_any_work(measures, message):
    model, keys = TWO | {"drugs": {"drug": BOLUS}}, {"counting": {"tumour": ["sensitive"]}}
    with pytest.raises(sr.InputError, match=message):
        load_spec(spec_of(model, measures, keys, time=1))


def test_a_reading_needs_a_time_and_plain_arithmetic_does_not():
    with pytest.raises(sr.InputError, match=r"lowest\(all\) looks at the span"):
        load_spec(spec_of(TWO, {"m": "lowest(all)"}))
    assert measured(TWO, {"m": "1 - p_surv"}) == [1]


def test_solve_prints_each_measure_to_its_error(tmp_path):
    path = tmp_path / "spec.yaml"
    text = "measures: {fall: time_to(all, 0.5), never: time_to(all, 2), share: mean_cells / cells}"
    rest = {"model": TWO, "parameters": {"time": 10, "cells": 1000}, "counting": {"r": "resistant"}}
    path.write_text(text + "".join(f"\n{x}: {json.dumps(y)}" for x, y in rest.items()))
    lines = dict(line.split() for line in survres("solve", path).out.splitlines())
    fall = brentq(lambda x: two_exponentials(x) - 0.5, 0, 10)
    assert (lines["fall"], lines["never"]) == (f"{fall:.5f}", "inf")
    assert lines["share(r)"] == f"{0.001 * math.exp(0.5):.8f}"
    found = json.loads(survres("solve", path, "--json").out)
    assert list(found) == ["p_surv", "error", "fall", "never", "share"]
    assert "mean_cells" in survres("solve", path, "--counting", "sensitive").out


def test_a_search_passes_over_the_measures_that_its_aims_do_not_use(tmp_path):
    model = {"types": {"cell": [{"event": "division", "rate": 1}, {"event": "death", "rate": "d"}]}}
    spec = spec_of(model, {"m": "time_to(all, fold)"}, {"outputs": "m"}, d=0.1, time=5, fold=2)
    outcome = survres("optimize", save(spec, tmp_path / "a.yaml"), "--vary", "d=0.1:0.5", "--json")
    assert np.isclose(json.loads(outcome.out)["best"]["p_surv"], 0.5)
    paper = spec_of(None, {"m": "lowest(all)"}, time=5, **LAWS)
    windows = "--t-on", 1, 1, "--t-off", 2, 2
    assert survres("optimize", save(paper, tmp_path / "b.yaml"), *windows).code == 0
