"""The manual's three studies, run by the workflow: what their pages say, and independent checks."""

import numpy as np
import pytest
from scipy.signal import find_peaks

import survres as sr
from tests.solver.odes import Backward
from tests.specs.models import EXAMPLES
from tests.workflow.running import planned, project, snakemake

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("studies")]
STUDIES = ("real_drug", "dormancy_period", "two_drugs")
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
    exact = -np.expm1(1e9 * np.log1p(-Backward(model).solve(0, 20 * 112, rtol=1e-9)[0]))
    assert relapse.sel(point).item() == pytest.approx(exact, rel=2e-6, abs=0)
    together = sr.load_model(
        EXAMPLES / "two_drugs.yaml", period=112, in_turns=0, additive=1, cross=1
    )
    assert 1 - sr.solve(together).eradication(1e9, phase=56) == pytest.approx(0.57, abs=0.005)
