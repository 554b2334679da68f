"""Plots of samples: medians, means and shares, and never an axis of their numbers."""

import numpy as np
import pytest

import survres as sr
from survres.figures import thinning
from survres.figures.plot import draw_plot
from survres.figures.summaries import Mean, Median, Share
from tests.cli.helpers import survres
from tests.figures.browser import drawn, opened
from tests.specs.sampled import patients


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    spec = patients(21, birth=[0.5, 1, 2], time=4) | {"measures": {"doubling": "time_to(all, 2)"}}
    sr.run_sweep(spec, path := tmp_path_factory.mktemp("samples") / "a.zarr", progress=False)
    return path


@pytest.fixture
def data(path):
    return sr.open_dataset(path).load()


def band(axes):
    corners = axes.collections[0].get_paths()[0].vertices
    return np.array(
        [[f(corners[corners[:, 0] == x, 1]) for x in np.unique(corners[:, 0])] for f in (min, max)]
    )


def marks(figure):
    return {
        line.get_gid(): line.get_xdata().tolist() for line in figure.axes[0].lines if line.get_gid()
    }


@pytest.mark.parametrize("piece", [10**6, 30])
def test_samples_are_a_median_with_a_band(data, piece, monkeypatch):
    monkeypatch.setattr(thinning, "PIECE", piece)
    figure = draw_plot(data, var="p_surv")
    (axes,), quantiles = figure.axes, np.quantile(data["p_surv"], [0.5, 0.05, 0.95], axis=1)
    assert (axes.get_xlabel(), len(axes.lines)) == ("birth", 1)
    assert np.array([axes.lines[0].get_ydata(), *band(axes)]) == pytest.approx(quantiles)
    assert "Median of 21 samples" in figure.get_suptitle()


def test_a_mean_and_a_share_can_be_asked_for(data):
    for summary, right in ((Mean(), data["p_surv"]), (Share(0.3, False), data["p_surv"] < 0.3)):
        (axes,) = draw_plot(data, var="p_surv", summary=summary).axes
        assert axes.lines[0].get_ydata() == pytest.approx(right.mean("sample").values)
    assert axes.get_ylabel().endswith("below 0.3")


def test_a_crossing_time_is_the_share_that_has_not_yet_crossed(data):
    (axes,) = draw_plot(data).axes
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("time", "share without doubling yet")
    for line, birth in zip(axes.lines, [0.5, 1, 2], strict=True):
        times, shares = line.get_data()
        assert shares == pytest.approx(
            np.mean((birth - data["death"].values) * times[:, None] < np.log(2), axis=1)
        )
    assert times[[0, -1]].tolist() == [0, 4]


def test_a_median_that_never_comes_is_marked_as_infinite(data):
    figure = draw_plot(data, summary=Median())
    assert marks(figure) == {"infinite": [0.5]}
    assert figure.axes[0].lines[0].get_ydata()[1:] == pytest.approx(
        np.median(data["doubling"][1:], 1)
    )


def test_without_a_grid_the_samples_are_a_distribution(data):
    (axes,) = draw_plot(data, var="p_surv", sel={"birth": 2}).axes
    values, shares = axes.lines[0].get_data()
    assert shares == pytest.approx(np.mean(data["p_surv"][2].values > values[:, None], axis=1))
    assert shares[[0, -1]].tolist() == [1, 0]


def test_failed_samples_are_counted_and_shown(data):
    data["status"][1, :7] = 2
    figure = draw_plot(data, var="p_surv")
    assert marks(figure) == {"some samples have no value": [1]}
    assert "Up to 7 of the 21 have no value" in " ".join(figure.get_suptitle().split())
    figure = draw_plot(data, var="p_surv", summary=Mean())
    assert marks(figure) == {"not converged": [1]}
    assert np.isnan(figure.axes[0].lines[0].get_ydata()).tolist() == [False, True, False]
    passing = int((data["p_surv"][1, 7:] > 0.3).sum())
    (axes,) = draw_plot(data, var="p_surv", summary=Share(0.3)).axes
    assert band(axes)[:, 1] == pytest.approx([passing / 21, (passing + 7) / 21])


def test_a_heat_map_of_samples_marks_the_points_that_lack_some(tmp_path):
    spec = patients(2, birth=[1, 2], age=[0, 1, 2])
    data = sr.run_sweep(spec, tmp_path / "a.zarr", progress=False).load()
    data["status"][1, 2, 0] = 2
    figure = draw_plot(data, x="birth", y="age")
    assert figure.axes[0].collections[0].get_array()[0, 1] == pytest.approx(
        data["p_surv"][1, 0].mean()
    )
    assert figure.axes[0].lines[0].get_xydata().tolist() == [[2, 2]]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--x=sample"], "no axis"),
        (["--above=1", "--summary=mean"], "Keep one"),
        (["--above=1", "--sel=sample=3"], "none to sum up"),
        (["--summary=mode"], "median or mean"),
        (["--sel=sample=3"], "Wrote"),
        (["--above=2", "--sel=birth=1"], "Wrote"),
        (["--summary=median", "--sel=birth=0.5"], "Wrote"),
    ],
)
def test_the_commands_options_are_checked(path, options, message, tmp_path):
    assert (
        message
        in survres("plot", path, "-o", tmp_path / "a.svg", "-o", tmp_path / "a.html", *options).err
    )


@pytest.mark.slow
def test_the_page_sums_samples_up_in_each_way_and_has_no_slider_of_them(
    path, data, browser, tmp_path
):
    with opened(browser, path, tmp_path) as page:
        curve = drawn(page)["data"][2]
        is_before = (2 - data["death"].values) * np.array(curve["x"])[:, None] < np.log(2)
        assert curve["y"] == pytest.approx(is_before.mean(axis=1))
        page.select_option("#summary", "median")
        assert [x.get_attribute("name") for x in page.locator("[type=range]").all()] == ["birth"]
        assert drawn(page)["data"][0]["y"] == [None, *np.median(data["doubling"], axis=1)[1:]]
        assert "infinite" in page.inner_text("#gaps")
        page.select_option("#variable", "p_surv")
        low, high = np.quantile(data["p_surv"], [0.05, 0.95], axis=1)
        assert drawn(page)["data"][1]["y"][:-1] == pytest.approx([*low, *high[::-1]])
        page.select_option("#summary", "mean")
        assert drawn(page)["data"][0]["y"] == pytest.approx(data["p_surv"].mean("sample").values)
