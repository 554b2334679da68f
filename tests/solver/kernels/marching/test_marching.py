"""The passes forwards in time, against closed forms and the equations for exponential stages."""

import math

import numpy as np
import pytest
from scipy import integrate, special, stats

import survres as sr
from survres.solver import driver, hierarchy, marching
from survres.solver.batch.queries import QueryBatch
from tests.solver.odes import Backward
from tests.solver.stages import Stages, exact
from tests.specs.models import EXAMPLES

KILLS = {"event": "death", "rate": 0.09, "response": {"e0": 0, "emax": 1, "ec50": 2, "hill": 2}}
SLEEPERS = {
    "types": {
        "active": [
            {"event": "division", "mean": 24, "cv2": 0.25},
            {"event": "switch", "to": "dormant", "rate": 0.002},
            KILLS,
        ],
        "dormant": [{"event": "switch", "to": "active", "mean": 100, "cv2": 0.5}],
    },
    "drugs": {"drug": {"kind": "doses", "amount": 5, "every": 24, "half_life": 6}},
}


@pytest.fixture
def passes(monkeypatch):
    """The name of each pass's kernel. No question may be left to another method."""
    taken = []

    def noted(name):
        kernel = getattr(marching, name)
        return lambda *arguments: taken.append(name) or kernel(*arguments)

    for name in ("count_by_cohorts", "count_by_series"):
        monkeypatch.setattr(marching, name, noted(name))
    for module, name in ((driver, "answer"), (hierarchy, "solve_on_level")):
        monkeypatch.setattr(module, name, lambda *_: pytest.fail("left to a backward solve"))
    return taken


def test_one_pass_gives_every_time_and_every_counting(passes):
    times, countings = np.linspace(2, 110, 55), [("active",), ("dormant",), None]
    columns = {"time": times.repeat(3), "counting": np.fromiter(countings * 55, object)}
    batch = QueryBatch(sr.load_model(SLEEPERS), columns | {"cells": np.full(165, 1e3)}, 165, 1e-6)
    found = batch.mean_cells().reshape(55, 3)
    assert passes == ["count_by_cohorts"]
    for row in (0, 11, 30, 54):
        right = [exact(SLEEPERS, "mean_cells", times[row], x, 1e3) for x in countings]
        assert found[row] == pytest.approx(right, rel=1e-6)


@pytest.mark.parametrize("call", [sr.mean_cells, sr.p_alive, sr.variance_cells])
@pytest.mark.parametrize("start", [{"age": 7.0, "phase": 3.0}, {"cells": 5}], ids=str)
def test_a_time_has_the_same_bits_in_any_company(passes, call, start):
    model, times = sr.load_model(SLEEPERS), np.array([1e-3, 5.5, 24, 24 + 1e-13, 47.9, 191, 230])
    alone = [call(model, time, counting="dormant", **start) for time in times]
    assert call(model, times[::-1], counting="dormant", **start)[::-1].tolist() == alone


@pytest.mark.parametrize(("amount", "count"), [(1, {}), (50, {"count": 365})])
def test_a_year_of_daily_doses(passes, amount, count):
    """The population grows by dozens of decades in one case, and shrinks by dozens in the other."""
    drug = SLEEPERS["drugs"]["drug"] | {"amount": amount} | count
    document = SLEEPERS | {"drugs": {"drug": drug}}
    right = exact(document, "mean_cells", 8760, cells=1e6)
    assert abs(math.log10(right / 1e6)) > 20
    found = sr.mean_cells(sr.load_model(document), 8760, cells=1e6)
    assert found == pytest.approx(right, rel=1e-6, abs=0)


def test_a_mean_that_overflows_is_refused_but_a_type_beside_it_is_not():
    types = {
        "slow": [
            sr.Division(sr.Gamma(30, 0.5), mutation={"fast": 0.5}),
            sr.Death(sr.Exponential(0.01)),
        ],
        "fast": [sr.Division(sr.Gamma(1, 0.5))],
    }
    with pytest.raises(sr.ConvergenceError, match="beyond 1e300"):
        sr.mean_cells(sr.Model(types), 1000)
    found = sr.mean_cells(sr.Model(types), 1000, counting="slow")
    renewal = sr.Model({**types, "fast": []})
    assert found == pytest.approx(sr.mean_cells(renewal, 1000, counting="slow"), rel=2e-6)


def test_the_chance_of_a_living_cell_during_a_course(passes):
    drug = SLEEPERS["drugs"]["drug"] | {"amount": 50, "count": 28}
    document, times = SLEEPERS | {"drugs": {"drug": drug}}, np.linspace(0, 700, 41)
    found = sr.p_alive(sr.load_model(document), times, cells=100)
    right = [exact(document, "p_alive", time, cells=100) for time in times[10::10]]
    assert right[-1] < 0.5 < right[0]
    assert found[10::10] == pytest.approx(right, abs=1e-6)


@pytest.mark.parametrize("cv2", [0.01, 0.3, 3])
def test_a_renewal_process_with_any_gamma_law(passes, cv2):
    """The n-th division has a gamma law, and adds 2ⁿ⁻¹ cells. A cv2 above 1 makes a cusp."""
    times, n = np.array([0.02, 0.9, 1.0, 3.7]), np.arange(1, 400)[:, None]
    right = 1 + (2.0 ** (n - 1) * special.gammainc(n / cv2, times / cv2)).sum(axis=0)
    found = sr.mean_cells(sr.Environment(sr.Gamma(1, cv2)), times)
    assert found == pytest.approx(right, rel=1e-6)


def test_the_oldest_cells_of_a_heavy_tail_are_merged_and_not_lost(passes):
    """Births at the rate exp(−s) leave Σ exp(−s)·S(t − s), long after the last mother has gone."""
    sleep = sr.LogNormal(2, 0.2)
    model = sr.Model({"a": [sr.Switch(sr.Exponential(1), "b")], "b": [sr.Death(sleep)]})
    times, births = np.array([30.0, 300]), np.linspace(0, 30, 30_001)
    law = stats.lognorm(math.sqrt(math.log(1.2)), scale=2 / math.sqrt(1.2))
    right = integrate.simpson(np.exp(-births) * law.sf(times[:, None] - births), x=births)
    assert right[1] < 1e-30
    assert sr.mean_cells(model, times, counting="b") == pytest.approx(right, rel=1e-6, abs=0)


def test_events_far_rarer_than_the_first_cutoff_are_found_even_in_a_row(passes):
    rare = sr.Exponential(1e-30)
    types = {"a": [sr.Switch(rare, "b"), sr.Death(sr.Gamma(1e9, 0.5))], "b": [sr.Switch(rare, "c")]}
    model = sr.Model(types | {"c": [sr.Switch(rare, "d")], "d": []})
    assert sr.mean_cells(model, 2, counting="d") == pytest.approx(8e-90 / 6, rel=1e-6, abs=0)


def test_a_ring_of_stages_takes_the_series(passes):
    model = sr.load_model(EXAMPLES / "published" / "gemcitabine_cell_cycle.yaml", level=30)
    times = np.linspace(0, 94, 189)
    found = sr.mean_cells(model, times)
    assert passes == ["count_by_series"]
    right = [Backward(model, True).solve(0, time)[0] for time in times[[1, 77, 188]]]
    assert found[[1, 77, 188]] == pytest.approx(right, rel=1e-8)


def test_the_series_keeps_the_digits_of_the_front_of_a_long_chain(passes):
    types = {str(k): [sr.Switch(sr.Exponential(2), str(k + 1))] for k in range(80)} | {"80": []}
    times = np.array([0.3, 4, 30])
    found = sr.mean_cells(sr.Model(types), times, 1e-10, counting="79")
    assert set(passes) == {"count_by_series"}
    assert found == pytest.approx(stats.poisson.pmf(79, 2 * times), rel=1e-10, abs=0)


def test_the_series_follows_a_drug_that_washes_out(passes):
    events = [{"event": "division", "rate": 0.04, "mutation": {"r": 1e-20}}, KILLS]
    document = SLEEPERS | {"types": {"n": events, "r": [{"event": "division", "rate": 0.01}]}}
    found = sr.mean_cells(sr.load_model(document), [7, 300], 1e-9, phase=5, counting="r")
    right = [exact(document, "mean_cells", time, ["r"], phase=5) for time in (7, 300)]
    assert set(passes) == {"count_by_series"}
    assert found == pytest.approx(right, rel=1e-9, abs=0)


def test_rates_too_fast_for_the_series_are_left_to_the_cohorts(passes):
    types = {
        "a": [{"event": "division", "rate": 0.5, "to": "b"}],
        "b": [{"event": "switch", "to": "a", "rate": 1e5}],
    }
    stages = Stages({"types": types})
    right = stages.means_by_exponentials(stages.counted(["b"]), 0, 6)[0]
    found = sr.mean_cells(sr.load_model({"types": types}), 6, counting="b")
    assert passes[:2] == ["count_by_series", "count_by_cohorts"]
    assert found == pytest.approx(right, rel=1e-6)


@pytest.mark.parametrize("clocks", [1, 2])
@pytest.mark.parametrize(
    "drug",
    [
        {"kind": "pulses", "t_on": 0.7, "t_off": 1.6, "level": 6},
        {"kind": "doses", "amount": 4, "every": 3, "half_life": 1, "duration": 0.5},
    ],
    ids=["pulses", "infusions"],
)
def test_cohorts_are_merged_across_many_changes_of_pace_in_one_life(passes, clocks, drug):
    division = {"event": "division", "mean": 24, "cv2": 0.125}
    damage = {"event": "death", "mean": 20, "cv2": 0.25, "pace": {"e0": 0, "emax": 1, "ec50": 2}}
    events = [division | {"pace": {"e0": 1, "emax": 0.1, "ec50": 1}}, [KILLS, damage][clocks - 1]]
    block = {"types": {"cell": events}, "drugs": {"drug": drug}}
    for name in ("mean_cells", "p_alive"):
        found = getattr(sr, name)(sr.load_model(block), 90, cells=1)
        assert found == pytest.approx(exact(block, name, 90, cells=1), rel=1e-6, abs=1e-7)
