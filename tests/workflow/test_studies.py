"""The manual's studies, run by the workflow: what their pages say, and independent checks."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d
from scipy.signal import find_peaks
from scipy.stats import norm

import survres as sr
from survres.solver import solve_points
from survres.specs.spec import load_spec
from tests.docs.generate import STUDIES
from tests.solver.odes import Backward
from tests.solver.stages import exact
from tests.specs.models import EXAMPLES
from tests.sweeps.processes import save
from tests.workflow.running import planned, project, snakemake

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("studies")]
CONFIG = ["--configfile", "config/studies.yaml", "fewer.yaml"]
#: The studies of patients take minutes, so they run at a few windows.
FEWER = {
    "between_patients": {"parameters": {"t_on": [0.5, 0.7, 1]}},
    "missed_pulses": {"parameters": {"t_on": [1, 2, 3]}},
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = project(tmp_path_factory.mktemp("studies"), {"sweeps": {}})
    save({"sweeps": FEWER}, folder / "fewer.yaml")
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


REGULAR = {"mean_division": 2, "cv2_division": 1e-3, "mean_death": 1.8, "cv2_death": 0.01}
RANDOM = {"mean_division": 1.8, "cv2_division": 1, "mean_death": 2, "cv2_death": 0.01}
STEP = 0.002
WINDOWS = np.exp(np.arange(np.log(0.03), np.log(40), STEP))


def over_patients(cells):
    """A patient's factor on all ages divides the window, so their mean is a convolution."""
    alone = solve_points({"t_on": WINDOWS, **cells}, 1e-5)["p_surv"]
    return lambda spread: gaussian_filter1d(alone, max(spread / STEP, 0.01), mode="nearest")


def height(windows, values, near):
    inside = (windows >= 0.25) & (windows <= 4)
    places, found = find_peaks(values[inside], prominence=0)
    is_near = np.abs(np.log(windows[inside][places] / near)) < 0.2
    return found["prominences"][is_near].max(initial=0)


@pytest.mark.parametrize(
    ("cells", "window", "heights", "gone"),
    [
        (REGULAR, 1, [0.95, 0.35, 0.18, 0.09, 0.04], None),
        (REGULAR, 1 / 2, [0.76, 0.22, 0.11, 0.03, 0], 0.24),
        (REGULAR, 1 / 3, [0.25, 0.04, 0.01, 0, 0], 0.10),
        (RANDOM, 1.7, [0.17, 0.16, 0.15, 0.12, 0.08], None),
        (RANDOM, 0.6, [0.04, 0.03, 0.02, 0, 0], 0.17),
    ],
)
def test_the_peaks_fade_with_the_spread_between_patients(cells, window, heights, gone):
    mean = over_patients(cells)
    found = [height(WINDOWS, mean(x), window) for x in (0, 0.05, 0.1, 0.2, 0.4)]
    assert found == pytest.approx(heights, abs=0.005)
    if gone:
        assert (
            height(WINDOWS, mean(gone), window) < 0.01 < height(WINDOWS, mean(gone - 0.01), window)
        )
    if window == 1:
        assert height(WINDOWS, mean(0.03), 1) == pytest.approx(0.95 / 2, abs=0.06)


@pytest.mark.parametrize(
    ("cells", "spread", "heights"),
    [
        (REGULAR, 0.05, {1: 0.52, 0.5: 0.32}),
        (REGULAR, 0.1, {1: 0.40, 0.5: 0.23}),
        (REGULAR, 0.2, {1: 0.26, 0.5: 0.14}),
        (REGULAR, 0.4, {1: 0.14, 0.5: 0.08}),
        (RANDOM, 0.05, {1.7: 0.16, 0.6: 0.04}),
        (RANDOM, 0.1, {1.7: 0.16, 0.6: 0.04}),
        (RANDOM, 0.2, {1.7: 0.15, 0.6: 0.04}),
        (RANDOM, 0.4, {1.7: 0.12, 0.6: 0.03}),
    ],
)
def test_the_peaks_last_if_only_the_cycle_differs(cells, spread, heights):
    windows, ranks = np.geomspace(0.25, 4, 121), np.linspace(-4, 4, 161)
    grid = np.meshgrid(windows, cells["mean_division"] * np.exp(spread * ranks), indexing="ij")
    points = {**cells, "t_on": grid[0].ravel(), "mean_division": grid[1].ravel()}
    values = solve_points(points, 1e-4)["p_surv"].reshape(grid[0].shape)
    mean = np.average(values, axis=1, weights=norm.pdf(ranks))
    assert {x: height(windows, mean, x) for x in heights} == pytest.approx(heights, abs=0.005)


def test_the_sweeps_patients_agree_with_quadrature_and_a_quarter_of_them_are_at_risk(folder):
    found, mean = result(folder, "between_patients"), over_patients(REGULAR)
    for spread in (0.05, 0.1, 0.2, 0.4):
        right = np.interp(found["t_on"], WINDOWS, mean(spread))
        assert found.sel(spread=spread).mean("sample").values == pytest.approx(right, abs=0.004)
    at_the_peak = found.sel(spread=0.1, t_on=1)
    assert ((at_the_peak > 0.1).mean(), at_the_peak.median()) == pytest.approx((0.25, 0), abs=0.01)


def test_missed_pulses_fill_the_valleys_and_leave_the_peaks(folder):
    found = result(folder, "missed_pulses")
    stated = [[0.88, 0.81, 0.78, 0.77], [0.28, 0.02, 0, 0], [0.42, 0.15, 0.05, 0.02]]
    assert (abs(found.mean("sample") - stated) < 0.005 + 3 * found.std("sample") / 128**0.5).all()
    for sample in (0, 1):
        point = found.sel(t_on=3, adherence=0.5, sample=sample)
        model = sr.load_model(EXAMPLES / "missed_pulses.yaml", sample=sample, t_on=3, adherence=0.5)
        run = sr.simulate(model, 20_000, seed=1)
        assert abs(run.p_surv - point.item()) < 4 * run.stderr + 1e-4
