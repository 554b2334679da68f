"""The manual's studies, run by the workflow: what their pages say, and independent checks."""

import numpy as np
import pytest
from scipy.signal import find_peaks

import survres as sr
from survres.specs.spec import load_spec
from tests.docs.generate import STUDIES
from tests.solver.odes import Backward
from tests.solver.stages import exact
from tests.specs.models import EXAMPLES
from tests.workflow.running import planned, project, snakemake

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("studies")]
CONFIG = ["--configfile", "config/studies.yaml"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = project(tmp_path_factory.mktemp("studies"), {"sweeps": {}})
    snakemake(folder, "share", *CONFIG)
    return folder


def result(folder, name, variable="p_surv"):
    data = sr.open_dataset(folder / "results" / "share" / f"{name}.nc")
    assert (data["status"] == 1).all()
    return data[variable].load()


def agrees_with_simulation(name, point):
    values = {key: point[key].item() for key in point.coords}
    run = sr.simulate(sr.load_model(EXAMPLES / f"{name}.yaml", **values), 20_000, seed=1)
    return abs(run.p_surv - point.item()) < 4 * run.stderr


def test_each_study_gets_a_picture_and_only_an_edited_one_runs_again(folder):
    assert all((folder / "results" / "figures" / f"{name}.png").exists() for name in STUDIES)
    spec = folder / "examples" / "two_drugs.yaml"
    spec.write_text(spec.read_text("utf-8").replace("rate: 0.13", "rate: 0.12"), "utf-8")
    assert planned(folder, *CONFIG) == {"two_drugs.zarr", "two_drugs.png"}


def test_a_resonance_fades_as_the_half_life_grows(folder):
    survival, found = result(folder, "real_drug"), []
    for half_life in (1, 2, 4, 8, 16):
        curve = survival.sel(half_life=half_life, period=slice(0, 40))
        peaks, shape = find_peaks(curve.values, prominence=0)
        tallest = shape["prominences"].argmax()
        found.append((round(curve["period"][peaks[tallest]].item()), shape["prominences"][tallest]))
    assert [period for period, _ in found] == [19, 17, 15, 14, 13]
    assert [x for _, x in found] == pytest.approx([0.046, 0.042, 0.014, 0.002, 0.0004], rel=0.07)
    assert (survival.sel(half_life=slice(0, 3), period=slice(28, None)).diff("period") > 0).all()
    assert agrees_with_simulation("real_drug", survival.sel(half_life=2).isel(period=42))


def test_the_best_period_hardly_moves_but_a_second_valley_follows_the_sleep(folder):
    survival = result(folder, "dormancy_period")
    best = survival.idxmin("period")
    assert set(best.sel(induced=0).values.round(1)) == {20.6}
    assert best.sel(induced=0.1).values == pytest.approx(20, abs=2)
    late = survival.sel(induced=0.1, sleep=slice(24, 48), period=slice(30, None))
    assert (late.idxmin("period") - late["sleep"]).values == pytest.approx(20, abs=4)
    assert agrees_with_simulation("dormancy_period", late.isel(sleep=0, period=12))


def test_the_chance_of_resistance_is_that_of_the_differential_equation(folder):
    relapse = result(folder, "two_drugs", "p_relapse")
    gain = relapse.sel(in_turns=1) / relapse.sel(in_turns=0)
    assert (gain.sel(additive=1) > 1).all()
    assert 7 < gain.max() < 8
    assert gain.sel(additive=0, period=1).values == pytest.approx(0.47, abs=0.03)
    point = {"period": 112, "in_turns": 1, "additive": 0, "cross": 0}
    model = sr.load_model(EXAMPLES / "two_drugs.yaml", **point)
    right = -np.expm1(1e9 * np.log1p(-Backward(model).solve(0, 20 * 112, rtol=1e-9)[0]))
    assert relapse.sel(point).item() == pytest.approx(right, rel=2e-6, abs=0)
    together = sr.load_model(
        EXAMPLES / "two_drugs.yaml", period=112, in_turns=0, additive=1, cross=1
    )
    assert 1 - sr.solve(together).eradication(1e9, phase=56) == pytest.approx(0.57, abs=0.005)


def test_a_slowed_cycle_moves_the_resonances_and_leaves_little_else(folder):
    survival = result(folder, "slowed_cycle")
    regular, random = (survival.sel(cv2_cycle=x) for x in (0.003, 1))
    assert regular.idxmax("t_on").values[1:].round(1).tolist() == [17.8, 15.1, 13.4, 12.6]
    assert regular.max("t_on").values.round(2).tolist() == [0, 0.70, 0.85, 0.97, 1]
    assert random.idxmax("t_on").values.round(1).tolist() == [13.2, 16.1, 19.8, 20.6, 20.9]
    assert random.max("t_on").values.round(2).tolist() == [0.12, 0.30, 0.49, 0.63, 0.73]
    slow = regular.sel(pace=[0.25, 0.5])
    assert slow.idxmax("t_on").values == pytest.approx(21.6 / (1 + slow["pace"].values), rel=0.05)
    assert ((slow > 1e-5).mean("t_on") < 0.1).all()
    windows = random["t_on"][random.sel(pace=0) > 1e-5].values
    assert windows[[0, -1]] == pytest.approx([10.5, 17], abs=0.4)
    for curve in (regular.sel(pace=0.75), random.sel(pace=0.25)):
        assert agrees_with_simulation("slowed_cycle", curve[curve.argmax("t_on")])


def test_fractions_resonate_with_a_regular_cycle_only(folder):
    rates, heights = result(folder, "fractionation", "growth_rate"), []
    for cv in (0.05, 0.1, 0.2):
        peaks, shape = find_peaks(rates.sel(cv=cv).values, prominence=0)
        found = dict(zip(rates["interval"].values[peaks], shape["prominences"], strict=True))
        assert set(found) >= {36, 72} | ({18, 54} if cv < 0.2 else set())
        heights.append(found[36])
    assert heights == pytest.approx([0.013, 0.0081, 0.0018], rel=0.02)
    assert (rates.sel(cv=0.3).diff("interval") > 0).all()


def test_a_course_of_60_gray_leaves_the_cells_that_the_page_gives():
    block = load_spec(EXAMPLES / "fractionation.yaml").resolved()["model"]

    def left(cv, interval):
        block["drugs"]["beam"]["count"] = 720 // interval
        model = sr.load_model(block, cv=cv, interval=interval)
        return float(f"{sr.mean_cells(model, 720, cells=1, rtol=1e-4):.2g}")

    assert [[left(cv, x) for x in (30, 36, 45)] for cv in (0.05, 0.1, 0.2, 0.3)] == [
        [0.000095, 0.50, 0.00031],
        [0.00021, 0.062, 0.00042],
        [0.00067, 0.0033, 0.0011],
        [0.00089, 0.0016, 0.0019],
    ]


@pytest.mark.parametrize("interval", [36, 45])
def test_the_rate_under_fractions_is_that_of_the_equations_for_stages(interval):
    """At this CV the three phases have 12, 8 and 4 stages."""
    phases = {"G1": (12, "switch", "S", 0.4), "S": (8, "switch", "G2M", 0.2)}
    phases["G2M"] = (4, "division", "G1", 0.8)
    types = {
        name: [
            {"event": event, "mean": 1.5 * stages, "cv2": 1 / stages, "to": to},
            {"event": "death", "when": "beam", "chance": 1 - np.exp(-alpha * interval / 12)},
        ]
        for name, (stages, event, to, alpha) in phases.items()
    }
    block = {"types": types, "drugs": {"beam": {"kind": "instants", "every": interval}}}
    model = sr.load_model(EXAMPLES / "fractionation.yaml", cv=24**-0.5, interval=interval)
    assert sr.solve(model).growth_rate == pytest.approx(exact(block, "growth_rate"), abs=1e-7)
