import numpy as np
import pytest

import survres as sr
from survres.figures.plot import draw_plot
from tests.cli.helpers import survres
from tests.figures.browser import drawn, opened
from tests.sweeps.processes import LAWS

TITLE = '=1+1 "q" $x^{$ </script><script>document.title="run"</script>'


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    axes = {"t_on": {"log": [0.2, 5], "num": 24}, "dose": {"linear": [0.2, 3], "num": 10}}
    spec = {"title": TITLE, "parameters": {**axes, **LAWS, "cv2_death": [0.01, 0.1, 900]}}
    sr.run_sweep(spec, path := tmp_path_factory.mktemp("plots") / "a b.zarr")
    return path


def test_two_long_axes_make_heat_maps_with_a_panel_for_the_third(path):
    data = sr.open_dataset(path)
    figure = draw_plot(data)
    drawn = figure.axes[1].collections[0].get_array()
    assert np.array_equal(drawn, data["p_surv"].sel(cv2_death=0.1).values.T)
    assert (len(figure.axes), figure.axes[0].get_xscale()) == (4, "log")
    assert "240 of 720 points did not converge" in figure.get_suptitle()


def test_a_selection_takes_the_nearest_value_and_leaves_lines(path):
    data = sr.open_dataset(path)
    line = draw_plot(data, sel={"dose": 2.99}).axes[0].lines[0]
    assert np.array_equal(line.get_ydata(), data["p_surv"].sel(dose=3, cv2_death=0.01))


def test_a_title_stays_text_in_a_picture(path, tmp_path):
    assert survres("plot", path, "-o", tmp_path / "a b.svg").code == 0
    assert "<script>" not in (tmp_path / "a b.svg").read_text()
    assert draw_plot(sr.open_dataset(path)).get_suptitle().startswith(TITLE)


def test_a_wrong_dimension_gets_the_right_one(path, tmp_path):
    outcome = survres("plot", path, "-o", tmp_path / "out.png", "--x", "T")
    assert (outcome.code, "Did you mean t_on?" in outcome.err) == (2, True)


@pytest.mark.slow
def test_a_title_stays_text_on_the_page_and_hovering_reads_a_cell(path, browser, tmp_path):
    with opened(browser, path, tmp_path, address="#at.cv2_death=0.1&at.dose=0.2") as page:
        expected = sr.open_dataset(path)["p_surv"].sel(cv2_death=0.1, dose=0.2).values
        assert page.title() == page.inner_text("h1") == TITLE
        assert drawn(page, "along-x")["data"][1]["y"] == expected.tolist()
        area = page.locator("#map .nsewdrag").bounding_box()
        page.mouse.move(area["x"] + 3, area["y"] + area["height"] - 3)
        hover = page.wait_for_selector("#map .hovertext").text_content()
        assert f"p_surv = {expected[0]:.6f}"[:14] in hover
