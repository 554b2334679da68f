import numpy as np
import pytest

import survres as sr
from survres.figures.plot import draw_plot
from survres.figures.scales import choose_scale
from tests.cli.helpers import survres
from tests.figures.browser import drawn, opened
from tests.specs.models import ODD_NAMES, birth_and_death, oddly_named


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    sr.run_sweep(oddly_named(), path := tmp_path_factory.mktemp("odd") / "odd.zarr")
    return path


def test_a_time_course_has_a_line_for_each_type_on_a_log_scale(path):
    figure = draw_plot(sr.open_dataset(path))
    panel = figure.axes[1]
    assert (panel.get_title(), panel.get_xlabel()) == ("mean_ratio = 1", "time")
    assert (panel.get_yscale(), figure.axes[0].get_ylabel()) == ("log", "p_alive")
    lasts = [line.get_ydata()[-1] for line in panel.lines]
    assert lasts == pytest.approx(np.exp(-9.0 * np.arange(1, 8)), rel=1e-8, abs=0)
    assert panel.get_ylim()[0] < min(lasts)
    labels = [text.get_text().replace(r"\$", "$") for text in figure.legends[0].get_texts()]
    assert labels == [f"type = {name}" for name in ODD_NAMES]


@pytest.mark.parametrize(
    "options", [["--x=type", "--sel=time=3"], ["--y=type"], ["--sel=type=1e3"]]
)
def test_odd_names_can_lie_along_any_axis(path, options, tmp_path):
    outcome = survres("plot", path, "-o", tmp_path / "a.svg", "--sel=mean_ratio=1", *options)
    assert outcome.code == 0, outcome.err


def test_a_variable_is_not_drawn_along_a_time_that_it_ignores(tmp_path):
    spec = birth_and_death(["p_alive"], time=list(range(30)), d=[0.2, 0.5, 0.8])
    (panel,) = draw_plot(sr.run_sweep(spec, tmp_path / "out.zarr"), var="p_surv").axes
    assert (panel.get_xlabel(), panel.get_yscale()) == ("d", "linear")
    assert panel.lines[0].get_ydata() == pytest.approx([0.8, 0.5, 0.2], abs=1e-6)


def test_a_map_over_decades_has_logarithmic_colours_unless_told_otherwise(tmp_path):
    spec = birth_and_death(["mean_cells"], time=list(range(12)), d={"linear": [0, 2], "num": 9})
    data = sr.run_sweep(spec, tmp_path / "out.zarr")
    norms = [draw_plot(data, scale=x).axes[0].collections[0].norm for x in (None, "linear")]
    assert [float(norm(1.0)) for norm in norms] == pytest.approx([0.5, 0], abs=1e-4)


def test_a_log_scale_stops_at_the_tolerance_and_says_so():
    values = np.append(np.geomspace(1e-20, 1, 50), 0.0)
    found = choose_scale(values, "p_surv", {"tol": 1e-6})
    assert (found.low, "Set rtol" in found.note) == (1e-6, True)
    assert choose_scale(values, "p_surv", {"tol": 1e-6, "rtol": 1e-3}) == (1e-20, 1, "")
    with pytest.raises(sr.InputError, match="negative values"):
        choose_scale(values - 0.5, "growth_rate", {}, "log")


@pytest.mark.slow
def test_the_page_draws_each_type_under_its_own_name(path, browser, tmp_path):
    with opened(browser, path, tmp_path, "--sel=mean_ratio=1") as page:
        assert page.locator("#along-x .legendtext").all_text_contents() == ODD_NAMES
        plot, right = drawn(page), sr.open_dataset(path)["p_alive"].sel(time=9, mean_ratio=1)
        assert [line["y"][-1] for line in plot["data"] if "name" in line] == right.values.tolist()
        page.uncheck("#log")
        assert [x["layout"]["yaxis"]["type"] for x in (plot, drawn(page))] == ["log", "linear"]
        page.select_option("#x", "type")
        assert page.locator("#along-x .xtick").all_text_contents() == ODD_NAMES
