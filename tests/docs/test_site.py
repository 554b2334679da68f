"""The manual as MkDocs builds it."""

import re
import subprocess
import sys

import pytest

from survres.cli.app import COMMANDS
from tests.docs.generate import ROOT
from tests.docs.reference import anchor, documented

pytestmark = pytest.mark.xdist_group("site")


@pytest.fixture(scope="module")
def pages(tmp_path_factory):
    """The HTML of every page, one after another."""
    site = tmp_path_factory.mktemp("site")
    command = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", site]
    subprocess.run(command, cwd=ROOT, check=True)
    return "\n".join(file.read_text("utf-8") for file in site.rglob("*.html"))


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
