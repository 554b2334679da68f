"""Open a page in Chromium, with no network."""

import html
import json
import re
import subprocess


def seen_in_chromium(page, driver):
    """What a `driver` script, added to the page, leaves in the attribute data-seen."""
    page.write_text(page.read_text("utf-8") + driver, "utf-8")
    command = [
        *("chromium", "--headless", "--no-sandbox", "--disable-gpu", "--window-size=1300,850"),
        *("--host-resolver-rules=MAP * ~NOTFOUND", "--disable-background-networking"),
        *(f"--user-data-dir={page.with_name('profile')}", "--virtual-time-budget=20000"),
        *(f"--screenshot={page.with_suffix('.png')}", "--dump-dom", page.as_uri()),
    ]
    dom = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout
    return json.loads(html.unescape(re.search('data-seen="([^"]*)"', dom)[1]))
