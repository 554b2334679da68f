"""The manual as Zensical builds it."""

import re
import shutil
import subprocess
import sys
import tomllib
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from threading import Thread

import pytest

from survres.cli.app import COMMANDS
from tests.docs.generate import ROOT
from tests.docs.reference import anchor, documented

pytestmark = pytest.mark.xdist_group("site")

CONFIG = (ROOT / "zensical.toml").read_text("utf-8")


def build(folder):
    """Zensical writes only below its config, so it is given a copy of that in this folder."""
    (folder / "zensical.toml").write_text(CONFIG, "utf-8")
    (folder / "survres").symlink_to(ROOT / "survres")
    command = [sys.executable, "-m", "zensical", "build", "--strict"]
    done = subprocess.run(
        command, cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, encoding="utf-8"
    )
    return done.returncode, re.sub(r"\x1b\[[\d;]*m", "", done.stdout)


def pages_of(entry):
    """The pages under an entry of the navigation, in order."""
    if isinstance(entry, str):
        return [entry]
    parts = entry.values() if isinstance(entry, dict) else entry
    return [page for part in parts for page in pages_of(part)]


NAVIGATION = pages_of(tomllib.loads(CONFIG)["project"]["nav"])


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    shutil.copytree(ROOT / "docs", folder / "docs", ignore=shutil.ignore_patterns("*.py*"))
    code, printed = build(folder)
    assert code == 0, printed
    # Even with --strict, a docstring that names a wrong argument is only printed.
    assert not re.search("griffe|mkdocstrings", printed), printed
    return folder / "site"


@pytest.fixture(scope="module")
def pages(site):
    """The HTML of every page, one after another."""
    return "\n".join(file.read_text("utf-8") for file in site.rglob("*.html"))


def test_the_navigation_lists_every_page_once():
    files = [x.relative_to(ROOT / "docs").as_posix() for x in (ROOT / "docs").rglob("*.md")]
    assert sorted(NAVIGATION) == sorted(files)


@pytest.mark.parametrize(
    ("file", "heading"), [("README.md", "## Documentation"), ("docs/index.md", "## Where to go")]
)
def test_a_table_of_contents_lists_the_pages_in_the_order_of_the_navigation(file, heading):
    table = (ROOT / file).read_text("utf-8").partition(heading)[2]
    linked = re.findall(r"\]\((?:docs/)?([a-z][\w/-]*\.md)\)", table)
    unlisted = ("index.md", "api/")  # the Python reference gets one link in all
    assert [x for x in linked if not x.startswith(unlisted)] == [
        x for x in NAVIGATION if not x.startswith(unlisted)
    ]


def test_every_public_name_and_every_command_has_a_heading(pages):
    wanted = {anchor(path, value) for path, value in documented().items()}
    wanted |= {f"survres-{name}" for name in COMMANDS}
    assert wanted - set(re.findall(r'<h2 id="([^"]+)"', pages)) == set()


def test_every_equation_is_drawn_and_no_latex_is_left(pages):
    assert pages.count('class="arithmatex"') == pages.count('class="arithmatex"><math') > 0
    prose = re.sub(r"(?s)<(script|code|style)\b.*?</\1>", "", pages)
    assert re.findall(r".{0,30}[$\\].{0,30}", prose) == []


def test_the_site_loads_nothing_from_another_host(pages):
    loaded = re.findall(r'<(?:script|link|img)\b[^>]*\b(?:src|href)="([^"]*)"', pages)
    assert loaded
    assert [address for address in loaded if "//" in address] == []


@pytest.mark.slow
@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("[a](missing.md)", "page does not exist"),
        ("[a](#missing)", "anchor does not exist"),
        (r"$\missing{x}$", "unknown LaTeX command"),
    ],
)
def test_the_build_fails_on_a_fault(text, complaint, tmp_path):
    (tmp_path / "docs").mkdir()
    (tmp_path / "docs" / "index.md").write_text(f"# A page\n\n{text}\n")
    code, printed = build(tmp_path)
    assert code != 0
    assert complaint in printed


@pytest.fixture
def address(site):
    """Browsers run no search from a file, so the site is served to this machine."""
    handler = partial(SimpleHTTPRequestHandler, directory=site)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/"
        server.shutdown()


@pytest.mark.slow
def test_a_browser_searches_the_reference_and_draws_equations_with_no_other_host(browser, address):
    asked = []
    with browser.new_context() as context:
        context.on("request", lambda request: asked.append(request.url))
        page = context.new_page()
        page.goto(f"{address}api/theory/", wait_until="networkidle")
        above, below = (x.bounding_box() for x in page.locator("mfrac").first.locator("> *").all())
        assert above["y"] < below["y"]
        page.get_by_role("button", name="Search").click()
        page.get_by_role("combobox").fill("p_alive")
        page.locator("a[href$='#survres.p_alive']").click()
        page.wait_for_url("**/api/solver/**")
        assert "p_alive" in page.locator(":target").inner_text()
        reference = page.locator("a.autorefs-internal[href*='model/#']").first
        target = reference.get_attribute("href").partition("#")[2]
        reference.click()
        page.locator(f"[id='{target}']:target").wait_for()
    assert [url for url in asked if not url.startswith((address, "data:"))] == []
