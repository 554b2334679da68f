"""The drugs' levels under a time course, and a calibration's counts over it."""

import numpy as np
import pytest
import yaml

import survres as sr
from survres.figures.explorer.content import page_content
from survres.figures.levels import times_of
from survres.figures.plot import draw_plot
from survres.lab.calibration.counts_to_draw import read_counts
from survres.workflow import Project
from tests.cli.helpers import survres
from tests.figures.browser import drawn, opened
from tests.figures.courses import cells_left, course, level

TIMES, SEEDED = np.array([0, 2.5, 10]), 400


def sweep(spec, folder):
    return sr.run_sweep(spec, folder / "a.zarr", progress=False, overwrite=True)


def test_each_line_has_its_drugs_level_from_its_own_phase(tmp_path):
    data = sweep(course(type="active", phase=3), tmp_path)
    panel, strip = draw_plot(data).axes
    for dose, line, curve in zip([0.001, 1, 4], panel.lines, strip.lines, strict=True):
        is_clear = abs(curve.get_xdata() - 2) > 1e-9  # of the jump
        right = level(curve.get_xdata() + 3, dose)
        assert curve.get_ydata()[is_clear] == pytest.approx(right[is_clear])
        assert (curve.get_color(), curve.get_ydata().max()) == (
            line.get_color(),
            pytest.approx(level([5], dose)[0]),
        )
    assert (strip.get_ylabel(), strip.get_xlabel()) == ("level of drug", "time (h)")
    assert len(draw_plot(data, levels=False).axes) == 1


def test_a_page_can_open_as_a_map_though_one_variable_ignores_time(tmp_path):
    sweep(course(type="active"), tmp_path)
    assert survres("plot", tmp_path / "a.zarr", "-o", tmp_path / "a.html", "--y=dose").code == 0


def test_samples_give_a_level_its_median_and_band(tmp_path):
    spec = course(type="active", dose={"draw": "uniform", "between": [1, 3]}) | {"samples": 9}
    data = sweep(spec, tmp_path)
    _, strip = draw_plot(data).axes
    times, median = strip.lines[0].get_data()
    assert median == pytest.approx(level(times, np.median(data["dose"])))
    top = strip.collections[0].get_paths()[0].vertices[:, 1].max()
    assert top == pytest.approx(level([5], np.quantile(data["dose"], 0.95))[0])


def test_a_point_without_a_valid_model_has_no_level_and_the_others_keep_theirs(tmp_path):
    data = sweep(course(type="active"), tmp_path).assign_coords(dose=[-1, 1, 4])
    figure = draw_plot(data)
    heights = [line.get_ydata().max(initial=0) for line in figure.axes[1].lines]
    assert heights == pytest.approx([0, *level([5], 1), *level([5], 4)])
    assert "no valid model" in " ".join(figure.get_suptitle().split())
    assert len(page_content(data)["levels"]["drugs"][0]["curves"]) == 3


@pytest.mark.parametrize(
    ("t_on", "t_off", "cycles", "right"), [(0, 1, 2, 0), (1, 0, 9, 1), (1, 1, 0, 0)]
)
def test_a_window_or_a_course_of_no_length_has_its_level(t_on, t_off, cycles, right, tmp_path):
    laws = {"mean_division": 1, "cv2_division": 1, "mean_death": 1, "cv2_death": 1}
    schedule = {"t_on": t_on, "t_off": t_off, "cycles": cycles, "time": [0, 3]}
    data = sweep({"parameters": laws | schedule, "outputs": ["p_alive"]}, tmp_path)
    assert {*draw_plot(data, var="p_alive").axes[1].lines[0].get_ydata()} == {right}


def test_the_papers_drug_is_on_in_its_windows(tmp_path):
    laws = {"mean_division": 1, "cv2_division": 1, "mean_death": 1, "cv2_death": 1}
    spec = {
        "parameters": laws | {"t_on": 1, "t_off": 2, "time": [0, 3, 5.5]},
        "outputs": ["p_alive"],
    }
    times, is_on = draw_plot(sweep(spec, tmp_path), var="p_alive").axes[1].lines[0].get_data()
    assert np.interp([0.5, 1.1, 2.9, 3.1, 3.9, 4.1], times, is_on).tolist() == [1, 0, 0, 1, 1, 0]


def test_a_brief_peak_after_each_of_many_doses_is_drawn_at_its_height():
    drug = sr.Doses(1, every=168, count=52, half_life=1, absorption_half_life=0.5)
    times = times_of(drug, 0, 52 * 168)
    peaks = [drug.level_at(times[times // 168 == week]).max() for week in range(52)]
    assert peaks == pytest.approx([0.5] * 52, rel=0.01)  # 2 (2^-t − 4^-t), at t = 1


@pytest.fixture
def study(tmp_path):
    """Exact counts at three doses, their calibration, and a file with its estimate."""
    rows = [
        (t, x, SEEDED * n)
        for x in (1, 2, 4)
        for t, n in zip(TIMES, cells_left(TIMES, x, "active"), strict=True)
    ]
    (tmp_path / "counts.csv").write_text(
        "time,mg,count\n" + "".join(f"{t},{x},{n}\n" for t, x, n in rows)
    )
    table = {"kind": "counts", "file": "counts.csv", "set": {"dose": "mg"}, "cells": "seeded"}
    spec = {x: course()[x] for x in ("model", "time_unit")}
    spec["model"]["types"]["active"].insert(0, {"event": "division", "rate": 1e-9})
    del spec["model"]["types"]["dormant"]
    parameters = {"dose": 1, "seeded": {"estimate": [10, 1000]}}
    (tmp_path / "calibration.yaml").write_text(
        yaml.safe_dump(spec | {"parameters": parameters, "data": [table]})
    )
    fit = {"estimates": {"seeded": SEEDED}}
    (tmp_path / "fitted.yaml").write_text(
        yaml.safe_dump(spec | {"parameters": {"dose": 1}, "fit": fit})
    )
    grid = {"time": [0, 2.5, 5, 10], "dose": [0.5, 1, 4], "cells": 1000}
    return spec | {"parameters": grid, "outputs": ["mean_cells"]}


def options_in(folder):
    return [f"--data={folder / 'calibration.yaml'}", f"--fitted={folder / 'fitted.yaml'}"]


def test_exact_counts_lie_on_the_curve_of_their_own_dose(study, tmp_path):
    measured = read_counts(tmp_path / "calibration.yaml", tmp_path / "fitted.yaml")
    figure = draw_plot(sweep(study, tmp_path), measured=measured)
    curves = {x.get_color(): x for x in figure.axes[0].lines if not x.get_gid()}
    counts = [x for x in figure.axes[0].lines if x.get_gid() == "counts"]
    assert [curves[x.get_color()].get_label() for x in counts] == ["dose = 1", "dose = 4"]
    assert {x.get_marker() for x in curves.values()} == {"None"}
    for dots in counts:
        assert dots.get_ydata() == pytest.approx(
            curves[dots.get_color()].get_ydata()[[0, 1, 3]], rel=1e-5
        )
    assert "1 of their 3 conditions have no curve" in " ".join(figure.get_suptitle().split())


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda x: x["parameters"].pop("cells"), 2, "one newborn cell"),
        (lambda x: x["parameters"].update(dose=[0.1, 0.2]), 2, "No curve has the conditions"),
        (lambda x: x["parameters"].update(phase=1), 2, "No curve has the conditions"),
        (lambda x: x["model"]["drugs"]["drug"].update(count=3), 2, "another treatment"),
        (lambda x: x.update(time_unit="days"), 2, "time_unit"),
        (lambda x: x.update(outputs=["p_alive"]), 2, "lines of mean_cells"),
        (lambda x: None, 1, "Add --fitted"),
    ],
)
def test_counts_are_refused_beside_curves_that_mean_something_else(
    study, change, options, message, tmp_path
):
    change(study)
    sweep(study, tmp_path)
    outcome = survres(
        "plot", tmp_path / "a.zarr", "-o", tmp_path / "a.png", *options_in(tmp_path)[:options]
    )
    assert (outcome.code, message in outcome.err) == (2, True)


def test_the_workflow_checks_counts_early_and_draws_again_when_they_change(
    study, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    own = {"calibration": "plate", "parameters": study["parameters"], "outputs": ["mean_cells"]}
    config = {
        "calibrations": {"plate": "calibration.yaml"},
        "sweeps": {"a": own},
        "figures": {"a": {"data": True}},
    }
    before = Project(config).recipe("plot", "a")
    with (tmp_path / "counts.csv").open("a") as file:
        file.write("5,1,300\n")
    assert Project(config).recipe("plot", "a") != before
    with pytest.raises(sr.InputError, match=r"figures: a: .* `calibration`"):
        Project(config | {"sweeps": {"a": study}})


@pytest.mark.slow
def test_the_page_shows_the_counts_of_the_lines_that_it_shows(study, browser, tmp_path):
    sweep(study, tmp_path)
    with opened(
        browser, tmp_path / "a.zarr", tmp_path, *options_in(tmp_path), address="#hide.dose=1"
    ) as page:
        (dots,) = (
            x for x in drawn(page)["data"] if x.get("hovertemplate", "").startswith("counts")
        )
    assert dots["y"] == pytest.approx(1000 * cells_left(TIMES, 4, "active"))
