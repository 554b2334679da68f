"""No picture or page drops a peak, a trough or a failed point, however fine its grid is."""

from itertools import groupby

import numpy as np
import pytest
import xarray as xr
from matplotlib import colormaps
from PIL import Image
from scipy import ndimage

from survres.figures import thinning
from survres.figures.plot import draw_plot, write_plot
from tests.figures.browser import PHONE, drawn, opened, saved_rows

MAGENTA = (255, 0, 255)
TOP, BOTTOM = (colormaps["viridis"](x, bytes=True)[:3] for x in (1.0, 0.0))


def dataset_of(values, **axes):
    status = np.where(np.isnan(values), 2, 1).astype("int8")
    return xr.Dataset({"p_surv": ([*axes], values), "status": ([*axes], status)}, axes)


def spiked(windows, count=12, panels=1):
    """One half everywhere, but for so many single windows each of 1, of 0 and of failure."""
    values = np.full((len(windows), 20, panels), 0.5)
    at = np.searchsorted(windows, np.linspace(windows[0], windows[-1], 3 * count + 2)[1:-1])
    for first, value in enumerate((1.0, 0.0, np.nan)):
        values[at[first::3], 5:15] = value
    return dataset_of(values, t_on=windows, dose=np.arange(20.0), age=np.arange(panels))


def marks_in(picture, colour):
    """The separate patches of a colour that are taller than the end of a colour bar."""
    pixels = np.array(Image.open(picture).convert("RGB")).astype(int)
    patches, _ = ndimage.label(np.abs(pixels - colour).max(axis=-1) < 3)
    return sum(rows.stop - rows.start > 50 for rows, _ in ndimage.find_objects(patches))


@pytest.mark.parametrize(
    ("windows", "panels"),
    [
        (np.linspace(0, 1, 1500), 3),
        (np.linspace(0, 1, 20_000), 1),
        (np.append(np.linspace(0, 0.2, 60), np.linspace(0.21, 0.3, 1200)), 1),
    ],
)
def test_a_map_has_every_spike_in_its_pixels(windows, panels, tmp_path):
    data = spiked(windows, panels=panels)
    write_plot(data, [tmp_path / "a.png"], x="t_on", y="dose")
    assert [marks_in(tmp_path / "a.png", x) for x in (TOP, BOTTOM, MAGENTA)] == [12 * panels] * 3


@pytest.mark.parametrize("piece", [10**6, 700])
def test_each_bin_of_a_grid_keeps_its_extremes_and_its_failures(piece, monkeypatch):
    monkeypatch.setattr(thinning, "PIECE", piece)
    values = (random := np.random.default_rng(1)).random((150, 90))
    values[random.random(values.shape) < 0.002] = np.nan
    whole = dataset_of(values, t_on=np.geomspace(1, 9, 150), dose=np.arange(90.0) ** 2)
    backwards = whole.isel(dose=slice(None, None, -1))
    data, bins, _ = thinning.thin(backwards, thinning.view_of(whole), {"t_on": 20, "dose": 15}, {})
    assert data["p_surv"].size <= 20 * 15
    for across in np.unique(bins["t_on"], axis=0):
        for up in np.unique(bins["dose"], axis=0):
            kept, every = (x.sel(t_on=slice(*across), dose=slice(*up)) for x in (data, whole))
            assert kept.max().equals(every.max())
            assert kept.min().equals(every.min())


def test_a_long_line_has_each_peak_in_its_place_and_a_lone_value_has_a_marker():
    values = np.zeros(100_000)
    values[(peaks := np.arange(1234, 100_000, 3777))] = 0.405
    line = draw_plot(dataset_of(values, t_on=np.arange(1e5))).axes[0].lines[0]
    assert line.get_xdata()[line.get_ydata() == 0.405] == pytest.approx(peaks, abs=50)
    values = np.where(np.arange(40) == 7, 0.405, np.nan)
    lone = draw_plot(dataset_of(values, t_on=np.arange(40.0))).axes[0].lines[1]
    assert (lone.get_marker(), lone.get_xydata().tolist()) == (".", [[7, 0.405]])


def test_the_panels_that_are_shown_include_the_highest_and_the_lowest_value():
    values = np.full((40, 40, 30), 0.5)
    values[3, 4, 1], values[5, 6, 17] = 0.9, 0.1
    figure = draw_plot(
        dataset_of(values, t_on=np.arange(40), dose=np.arange(40), age=np.arange(30))
    )
    shown = np.array([axes.collections[0].get_array() for axes in figure.axes[:12]])
    assert (shown.min(), shown.max()) == (0.1, 0.9)
    assert "12 of the 30 values of age" in figure.get_suptitle()


@pytest.mark.slow
@pytest.mark.parametrize("most", [10**6, 6000])
def test_the_pages_map_has_every_spike_in_a_phones_pixels(most, browser, tmp_path, monkeypatch):
    monkeypatch.setattr("survres.figures.explorer.content.MOST_VALUES", most)
    data = spiked(np.linspace(0, 1, 1500), count=7)
    with opened(browser, data, tmp_path, address="#at.dose=0&at.t_on=0", device=PHONE) as page:
        page.locator("#map .nsewdrag").screenshot(path=tmp_path / "a.png")
        assert [marks_in(tmp_path / "a.png", x) for x in (TOP, BOTTOM, MAGENTA)] == [7] * 3
        page.locator("[name=dose]").fill("9")
        runs = [value for value, _ in groupby(drawn(page)["data"][0]["y"])]
        assert [runs.count(x) for x in (1, 0, None)] == [7] * 3
        is_binned = most < data["status"].size
        assert (" to " in page.inner_text("#point"), "bins" in page.inner_text("#notes")) == (
            is_binned,
        ) * 2
        peaks = [row for row in saved_rows(page) if row["p_surv"] == "1"]
    right = data["t_on"].values[data["p_surv"].values[:, 9, 0] == 1]
    for row, window in zip(peaks, right, strict=True):
        first, last = (float(row[f"t_on, {x}" if is_binned else "t_on"]) for x in ("from", "to"))
        assert first <= window <= last
