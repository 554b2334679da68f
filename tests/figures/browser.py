"""Open a dataset's page in Chromium, with no network."""

import csv
from contextlib import contextmanager
from pathlib import Path

from survres.figures.explorer import write_explorer
from tests.cli.helpers import survres

PHONE = {"viewport": {"width": 360, "height": 740}, "has_touch": True, "is_mobile": True}


@contextmanager
def opened(browser, dataset, folder, *options, address="", device=None):
    """The page of a dataset or of its path. It may raise no error, and ask for nothing else."""
    path, complaints = folder / "page.html", []
    if isinstance(dataset, Path):
        outcome = survres("plot", dataset, "-o", path, *options)
        assert outcome.code == 0, outcome.err
    else:
        write_explorer(dataset, path)
    device = device or {"viewport": {"width": 1300, "height": 1100}}
    with browser.new_context(offline=True, **device) as context:
        page = context.new_page()
        page.on("pageerror", complaints.append)
        page.on("request", lambda x: x.url.startswith(("file:", "blob:")) or complaints.append(x))
        page.goto(path.as_uri() + address)
        drawn(page)
        yield page
    assert complaints == []


def drawn(page, plot="along-x"):
    """The traces and the layout of a plot, once the page has drawn its view."""
    page.wait_for_selector("body[data-ready]")
    return page.evaluate(
        "id => (({data, layout}) => ({data, layout}))(document.getElementById(id))", plot
    )


def saved(page, ending, plot="along-x"):
    """The file that a plot's button gives."""
    with page.expect_download() as download:
        page.locator(f"#{plot} + figcaption").get_by_text(ending).click()
    return download.value.path()


def saved_rows(page, plot="along-x"):
    with saved(page, "CSV", plot).open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))
