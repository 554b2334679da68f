"""A verdict follows the data, and the page says enough for each claim to be read alone."""

import re
from html import unescape

import numpy as np
import pytest
import xarray as xr
from markdown_it import MarkdownIt

import survres as sr
from survres.claims import CHECKS, SWEEPS
from survres.claims.page import as_html, as_markdown
from survres.claims.table import measure, write_table
from survres.claims.verdicts import Limits
from survres.datasets.caveats import Caveats
from survres.datasets.variables import Status
from tests.sweeps.processes import CONSTANT_RATES

MARKUP = "<b>Few</b> *cells* | _died_ [here](x) &amp; `there`."


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    return sr.run_sweep(CONSTANT_RATES, tmp_path_factory.mktemp("claims") / "figS1.zarr").load()


def measured(dataset):
    """The first sentences and the verdict of the one row that a dataset named figS1 gives."""
    [row] = measure({"figS1": dataset})
    assert row.claim.source.startswith("Fig. S1")
    return row.finding.measured[0], row.finding.verdict


def solved(values, coords):
    """A dataset of variables along the first coordinate."""
    along = next(iter(coords))
    status = np.full(len(coords[along]), Status.SOLVED)
    return xr.Dataset({k: (along, v) for k, v in {**values, "status": status}.items()}, coords)


def needles(shift):
    """Fig. 3a, whose peaks are predicted at 1, 1/2 and 1/3, with the first one moved."""
    windows = np.arange(280, 1300) / 1000
    p = sum(np.exp(-(((windows - x) / 0.01) ** 2)) for x in (1 + shift, 0.5, 0.333))
    fixed = {"mean_division": 2, "mean_death": 1.8, "cv2_division": 1e-3}
    return {"fig3a": solved({"p_surv": p}, {"t_on": windows, **fixed})}


def maps(gap):
    """Fig. 3c, with an approximation that is off by the same amount everywhere."""
    p = np.linspace(0, 0.5, 5)
    return {"fig3c": solved({"p_surv": p, "p_first_generation": p + gap}, {"t_on": p + 1})}


def test_a_claim_that_the_data_bear_out_holds(swept):
    words, verdict = measured(swept)
    assert ("has 0 peaks on 2 curves" in words, verdict) == (True, "holds")


def test_a_claim_that_the_data_contradict_does_not_hold(swept):
    bumped = swept.copy(deep=True)
    bumped["p_surv"][4, 1] += 0.1
    words, verdict = measured(bumped)
    assert ("has 1 peak on" in words, verdict) == (True, "does not hold")


def test_a_claim_is_not_measured_on_points_that_failed(swept):
    failed = swept.copy(deep=True)
    failed["status"][:2, 0] = Status.NOT_CONVERGED
    assert measured(failed) == ("2 points of figS1 did not converge.", "not measured")


def test_a_row_says_which_window_is_measured_and_which_is_predicted():
    page = as_markdown(measure(needles(0.03)))
    assert "the measured survival peaks at T_on = 1.03, 0.5 and 0.333." in page
    assert "predicted to peak at T_on = 1, 0.5 and 0.333." in page
    assert re.findall(r"(?m)^ +- (\S+) is ", page) == ["T_on", "P", "n", "μγ", "CV²γ"]
    assert "arXiv:2402.19045" in page
    assert f"has 1 of the {len(CHECKS)} claims" in page


@pytest.mark.parametrize("data", [needles, maps])
def test_the_verdict_changes_at_the_limits_that_the_page_states(data):
    stated = re.findall(r"at most ([\d.]+)(%?)", as_html(measure(data(0))))
    limits = [float(number) / (100 if percent else 1) for number, percent in stated]
    misfits = [limit + step for limit in limits for step in (-0.002, 0.002)]
    verdicts = [measure(data(misfit))[0].finding.verdict for misfit in misfits]
    assert verdicts == ["holds", "holds roughly", "holds roughly", "does not hold"]


def test_a_stated_limit_is_not_rounded():
    assert "at most 2.5%" in Limits("the shift", 0.025, 0.15, "%").rule


@pytest.fixture
def every_row(swept):
    """Most are not measured, since the grid is that of Fig. S1. All have a long caveat."""
    warned = swept.assign_attrs(Caveats((MARKUP, "x" * 200)).attributes())
    return measure(dict.fromkeys(SWEEPS, warned) | needles(0.03))


def test_every_claim_names_its_figure_and_its_rule_even_if_it_is_not_measured(every_row):
    sections = as_markdown(every_row).split("\n## ")[1:]
    assert len(sections) == len(CHECKS)
    for section in sections:
        assert re.search(r"In the paper:\*\* Figs?\. S?\d", section)
        assert re.search(r"Rule:\*\* .*holds if.*does not hold", section)
        assert all(f"{symbol} is the" in section for symbol in re.findall("μ.|[λΔ]|ν_∅", section))


@pytest.mark.parametrize(
    "render", [as_html, lambda rows: MarkdownIt().enable("table").render(as_markdown(rows))]
)
def test_a_datasets_caveats_are_shown_as_text_beside_the_verdict(render, swept):
    warned = swept.assign_attrs(Caveats((MARKUP,)).attributes())
    text = unescape(re.sub("<[^>]*>", "", render(measure({"figS1": warned}))))
    assert f"figS1: Warning from the model's fit: {MARKUP}" in text
    assert "Caution" in text
    assert "Caution" not in render(measure({"figS1": swept}))


@pytest.mark.slow
def test_a_phone_shows_the_page_at_full_size_with_no_sideways_scroll(browser, every_row, tmp_path):
    write_table(every_row, tmp_path / "claims.html")
    with browser.new_context(viewport={"width": 375, "height": 667}, is_mobile=True) as phone:
        page = phone.new_page()
        page.goto((tmp_path / "claims.html").as_uri())
        assert page.locator("h1").is_visible()
        assert page.evaluate("[innerWidth, document.documentElement.scrollWidth]") == [375, 375]
        page.locator("table a").last.click()
        assert page.locator(":target h2").inner_text() == every_row[-1].claim.statement
