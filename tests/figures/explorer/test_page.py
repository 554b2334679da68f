"""The interactive page, used as a reader would use it."""

import re

import numpy as np
import pytest
from PIL import Image

import survres as sr
from tests.figures.browser import PHONE, drawn, opened, saved, saved_rows
from tests.figures.courses import cells_left, course, level

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("page")]
TIMES = course()["parameters"]["time"]
WARNING = "The fit misses its data grossly: <b>too few</b> cells died."


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    return sr.run_sweep(course(), tmp_path_factory.mktemp("page") / "a.zarr", progress=False).load()


@pytest.fixture
def page(browser, data, tmp_path):
    with opened(browser, data, tmp_path, address="#log=0") as page:
        yield page


def lines(page):
    return {x["name"]: x["y"] for x in drawn(page)["data"] if "name" in x and x["visible"] is True}


def place_of(page, x, y):
    """The pixel of a place on the linear axes of the curves."""
    area = page.locator("#along-x .xy .nsewdrag")
    area.scroll_into_view_if_needed()
    box, layout = area.bounding_box(), drawn(page)["layout"]
    across, up = (
        np.interp(at, layout[side]["range"], [0, 1]) for at, side in ((x, "xaxis"), (y, "yaxis"))
    )
    return box["x"] + across * box["width"], box["y"] + (1 - up) * box["height"]


def everything(page):
    plot = drawn(page)
    controls = "[...document.forms[0].elements].map((x) => [x.value, x.checked])"
    return plot["data"], plot["layout"], page.evaluate(controls), page.inner_text("#point")


def zoom_and_hide(page):
    page.mouse.move(*place_of(page, 2, 0.9))
    page.mouse.down()
    page.mouse.move(*place_of(page, 8, 0.3), steps=4)
    page.mouse.up()
    page.wait_for_url(re.compile("zoom"))
    page.locator("#along-x .legendtoggle").first.click()
    page.wait_for_url(re.compile("hide"))


def test_back_reload_and_the_address_give_the_same_view_as_the_controls(page, tmp_path):
    page.select_option("#variable", "p_alive")
    page.uncheck("#log")
    zoom_and_hide(page)
    page.locator("[name=dose]").press("End")
    before = everything(page)
    assert lines(page) == {"dormant": pytest.approx(cells_left(TIMES, 4, "dormant"), abs=1e-6)}
    zoom = [*before[1]["xaxis"]["range"], *before[1]["yaxis"]["range"]]
    assert zoom == pytest.approx([2, 8, 0.3, 0.9], abs=0.03)
    (tmp_path / "other.html").write_text("Another page")
    page.goto((tmp_path / "other.html").as_uri())
    page.go_back()
    assert everything(page) == before
    page.reload()
    assert everything(page) == before
    (colleague := page.context.new_page()).goto(page.url)
    assert everything(colleague) == before
    colleague.mouse.dblclick(*place_of(colleague, 5, 0.5), delay=30)
    colleague.wait_for_url(lambda address: "zoom" not in address)


def test_a_click_reads_the_curve_under_it_even_where_a_point_of_another_is_nearer(page):
    page.locator("[name=dose]").press("End")
    dormant = cells_left(TIMES, 4, "dormant")
    page.mouse.click(*place_of(page, 1.1, np.interp(1.1, TIMES, dormant)), delay=60)
    page.wait_for_url(re.compile("at.type=dormant"))
    page.locator("#along-x").press("ArrowRight")
    readout = page.inner_text("#point")
    assert readout.endswith("time = 2.5 h, type of the ancestor = dormant, dose = 4")
    assert float(readout.split()[2]) == pytest.approx(dormant[1], abs=2e-6)
    assert drawn(page)["data"][-1]["y"] == pytest.approx([dormant[1]], abs=1e-6)


def test_any_dimension_goes_on_any_axis_and_doses_share_one_scale(page):
    scale = drawn(page)["layout"]["yaxis"]["range"]
    page.locator("[name=dose]").press("End")
    assert drawn(page)["layout"]["yaxis"]["range"] == scale
    page.select_option("#lines", "dose")
    right = {
        f"{x:g}": pytest.approx(cells_left(TIMES, x, "active"), abs=1e-6) for x in (0.001, 1, 4)
    }
    assert lines(page) == right
    page.select_option("#y", "type")
    page.select_option("#x", "dose")
    right = [[cells_left([5], x, y)[0] for x in (0.001, 1, 4)] for y in ("active", "dormant")]
    assert np.array(drawn(page, "map")["data"][0]["z"]) == pytest.approx(np.array(right), abs=1e-6)
    assert page.input_value("#lines") == "time"


def test_every_axis_slider_and_legend_has_its_long_name_and_unit(page):
    time = "time since the start of the lineage, time (h)"
    texts = [page.text_content(f"#along-x .{x}") for x in ("xtitle", "ytitle", "legendtitletext")]
    assert texts[::2] == [time, "type of the ancestor"]
    assert texts[1].startswith("mean number of living cells")
    assert page.locator("#sliders label").all_inner_texts() == [
        time,
        "type of the ancestor",
        "dose",
    ]


def test_a_value_can_be_typed_or_stepped_to_and_one_off_the_grid_is_said_to_be(page):
    box = page.get_by_role("spinbutton", name="time")
    box.fill("7.5")
    box.press("Enter")
    assert ("time = 7.5 h" in page.inner_text("#point"), page.inner_text("#snapped")) == (True, "")
    box.press("ArrowUp")
    assert "time = 10 h" in page.inner_text("#point")
    box.fill("1.8")
    box.press("Enter")
    assert (box.input_value(), "no time of 1.8" in page.inner_text("#snapped")) == ("2.5", True)


def test_the_drugs_level_follows_its_slider(page):
    for dose in (1, 4):
        page.locator("[name=dose]").press("ArrowRight")
        (curve,) = (x for x in drawn(page)["data"] if x.get("yaxis") == "y3")
        assert curve["y"] == pytest.approx(level(curve["x"], dose))
        assert max(curve["y"]) == pytest.approx(level([5], dose)[0])


def test_a_saved_picture_and_its_numbers_stand_alone(browser, data, tmp_path):
    data = data.assign_coords(type=data["type"].copy(data=["active", "=A1"])).assign_attrs(
        fit_warnings=WARNING
    )
    with opened(browser, data, tmp_path, address="#at.dose=4&log=0") as page:
        assert WARNING in page.inner_text("#caveats")
        picture = saved(page, "SVG").read_text("utf-8")
        for text in ("Two doses", "At dose = 4.", "type of the ancestor", ">=A1<", "grossly"):
            assert text in picture
        pixels = np.array(Image.open(saved(page, "PNG")).convert("RGB"))
        assert pixels.shape[1] == 2400
        assert (pixels == [0xD5, 0x5E, 0]).all(axis=-1).sum() > 2000  # the second line
        zoom_and_hide(page)
        rows = saved_rows(page)
    assert [(x["time (h)"], x["type"], x["dose"]) for x in rows] == [
        (x, "'=A1", "4") for x in ("2.5", "5", "7.5")
    ]
    assert [float(x["mean_cells"]) for x in rows] == data["mean_cells"][1:4, 1, 2].values.tolist()
    assert "grossly" in rows[0]["caveats"]


def test_failed_points_are_shown_as_such_on_a_phone(browser, data, tmp_path):
    data = data.copy(deep=True)
    data["status"][2, 0, 2], data["mean_cells"][2, 0, 2] = 2, np.nan
    with opened(browser, data, tmp_path, address="#at.dose=4&log=0", device=PHONE) as page:
        assert page.inner_text("#point").startswith("mean_cells is not converged")
        assert (lines(page)["active"][2], page.inner_text("#gaps")) == (None, "× not converged")
        assert [x["status"] for x in saved_rows(page)][1:3] == ["solved", "not converged"]
        page.touchscreen.tap(*place_of(page, 7.5, cells_left([7.5], 4, "dormant")[0]))
        page.wait_for_url(re.compile("at.time=7.5&at.type=dormant"))
        page.select_option("#y", "type")
        assert "■ not converged" in page.inner_text("#gaps")
        assert page.evaluate("document.documentElement.scrollWidth") == 360
        assert page.locator("#map .nsewdrag").bounding_box()["width"] > 170


def test_an_address_that_makes_no_sense_gives_the_default_view(page):
    default = drawn(page)["data"]
    page.goto(
        page.url + "&show=no&x=no&y=time&at.dose=abc&zoom.time=3&hide.type=no&summary=%3Cb%3E"
    )
    page.reload()
    assert drawn(page)["data"] == default
