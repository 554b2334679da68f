"""No scale resolves differences below the data's error, and none hides those above it."""

import numpy as np
import pytest

import survres as sr
from survres.figures.plot import draw_plot
from survres.figures.scales import choose_scale
from tests.figures.browser import drawn, opened

#: The drug comes far too late, so survival is 1 and the growth rate that without it.
HARMLESS = {"mean_division": 1, "cv2_division": 0.3, "mean_death": 20, "cv2_death": 0.01}
WINDOWS = {"linear": [0.5, 5], "num": 10}


@pytest.fixture(scope="module")
def flat(tmp_path_factory):
    parameters = {**HARMLESS, "t_on": WINDOWS, "t_off": WINDOWS}
    spec = {"parameters": parameters, "outputs": ["growth_rate", "growth_rate_error"]}
    data = sr.run_sweep(spec, tmp_path_factory.mktemp("flat") / "flat.zarr")
    assert 0 < np.ptp(data["p_surv"].values) < 1e-8
    assert 0 < np.ptp(data["growth_rate"].values) < 1e-7
    return data


@pytest.mark.parametrize("scale", [None, "log"])
@pytest.mark.parametrize("var", ["p_surv", "growth_rate"])
def test_rounding_noise_takes_under_a_fiftieth_of_an_axis_or_a_colour_bar(flat, var, scale):
    noise = np.ptp(flat[var].values)
    line = draw_plot(flat, var=var, scale=scale, sel={"t_off": 1}).axes[0]
    colours = draw_plot(flat, var=var, scale=scale).axes[0].collections[0].norm
    for low, high in (line.get_ylim(), (colours.vmin, colours.vmax)):
        assert low <= flat[var].min() <= flat[var].max() <= high
        assert high - low > 50 * noise


def test_a_flat_probability_is_drawn_from_0_to_1_and_said_to_be_flat(flat):
    figure = draw_plot(flat, sel={"t_off": 1})
    assert figure.axes[0].get_ylim() == pytest.approx((0, 1), abs=0.05)
    assert "equal within their error" in figure.get_suptitle()


def test_small_differences_that_are_known_still_fill_the_axis(flat):
    data = flat.load().assign(p_surv=flat["p_surv"] * 0.5 + 1e-5 * flat["t_on"])
    low, high = draw_plot(data, sel={"t_off": 1}).axes[0].get_ylim()
    assert high - low == pytest.approx(4.5e-5, rel=0.2)


def test_values_that_are_all_below_the_tolerance_get_no_scale_of_their_own():
    values, spec = np.geomspace(1e-15, 1e-8), {"tol": 1e-6}
    assert choose_scale(values, "p_surv", spec) is None
    assert choose_scale(values, "p_surv", spec, "log").low == 1e-6


def test_the_eradication_of_many_cells_is_known_far_below_the_tolerance():
    values = np.geomspace(1e-40, 1)
    one, many = ({"tol": 1e-6, "parameters": {"cells": cells}} for cells in ([1, 1e3], 1e3))
    assert [choose_scale(values, "p_eradicate", x).low for x in (one, many)] == [1e-6, 1e-40]


def test_rounding_noise_has_no_peaks(flat):
    assert len(sr.find_peaks(flat["p_surv"], prominence=0)) > 0
    assert len(sr.find_peaks(flat, prominence=0)) == 0


@pytest.mark.slow
@pytest.mark.parametrize("address", ["", "#fit=1"])
def test_the_page_does_not_stretch_rounding_noise(flat, address, browser, tmp_path):
    with opened(browser, flat, tmp_path, address=address) as page:
        colours = [drawn(page, "map")["data"][0][end] for end in ("zmin", "zmax")]
        ranges = [drawn(page, x)["layout"]["yaxis"]["range"] for x in ("along-x", "along-y")]
    for low, high in (colours, *ranges):
        assert low + 1e-6 < 1 < high + 1e-9


@pytest.mark.slow
def test_the_page_reads_out_only_the_digits_that_the_tolerance_supports(browser, tmp_path):
    laws = {**HARMLESS, "mean_death": 1.1, "t_on": [1, 2, 3]}
    data = sr.run_sweep({"parameters": laws, "tol": 1e-3}, tmp_path / "loose.zarr")
    with opened(browser, data, tmp_path) as page:
        readout, hovers = page.inner_text("#point"), drawn(page)["data"][0]["customdata"]
    assert readout == f"p_surv = {round(data['p_surv'].values[1], 3)} at t_on = 2"
    assert hovers == pytest.approx(data["p_surv"].values.round(3), abs=1e-12)


@pytest.mark.slow
def test_the_page_reads_out_a_tiny_chance_of_eradication_that_is_known(browser, tmp_path):
    laws = {**HARMLESS, "mean_death": 1.1, "t_on": [1, 2, 3], "cells": 50}
    data = sr.run_sweep({"parameters": laws, "outputs": ["p_eradicate"]}, tmp_path / "tiny.zarr")
    assert 0 < data["p_eradicate"].max() < 1e-6
    expected = [float(f"{x:.0e}") for x in data["p_eradicate"].values]
    with opened(browser, data, tmp_path, address="#show=p_eradicate") as page:
        assert drawn(page)["data"][0]["customdata"] == pytest.approx(expected, rel=1e-9, abs=0)
