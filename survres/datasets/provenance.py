"""A dataset's attributes: enough to redo it, and nothing about who ran it, where or when."""

import json
import subprocess
from collections.abc import Mapping
from functools import cache
from importlib import metadata as installed
from typing import Any

from survres import __version__
from survres.model.fingerprint import PACKAGE, fingerprint

#: The newest format. It has samples and measures, and a dataset without those is of format 1.
FORMAT = 2
NOT_STATED = "not stated"
PAPER_ARXIV = "2402.19045"
PAPER = (
    "F. Puccioni, J. Pausch, P. Piho and P. Thomas, Survival resonances during fractional "
    f"killing of cell populations, arXiv:{PAPER_ARXIV} (2024)"
)
DEFAULT_TITLE = "Survival of cell lineages under treatment"
_PACKAGES = ("numpy", "scipy", "numba", "xarray", "zarr")


def attributes(
    resolved: Mapping[str, Any], metadata: Mapping[str, Any] | None = None, title: str | None = None
) -> dict[str, Any]:
    """The global attributes for a resolved spec. All are text or integers, as netCDF needs."""
    metadata = metadata or {}
    optional = {
        "summary": metadata.get("description"),
        "keywords": ", ".join(metadata.get("keywords", ())),
        "doi": metadata.get("doi"),
    }
    return {
        "Conventions": "CF-1.11",
        "title": title or metadata.get("title") or DEFAULT_TITLE,
        "creator": "; ".join(entry["name"] for entry in metadata.get("creator", ())) or NOT_STATED,
        "license": metadata.get("license") or NOT_STATED,
        **{name: value for name, value in optional.items() if value},
        "references": PAPER,
        "source": f"survres {__version__}",
        "history": "Computed by survres from the attribute spec.",
        "spec": json.dumps(resolved),
        "seed": resolved["seed"],
        "versions": _versions(),
        "commit": commit(),
        "code_fingerprint": fingerprint(),
        "survres_format": FORMAT if resolved.keys() & {"samples", "measures"} else 1,
    }


@cache
def _versions() -> str:
    libraries = {name: installed.version(name) for name in _PACKAGES}
    return json.dumps({"survres": __version__} | libraries)


@cache
def commit() -> str:
    """The commit of survres itself, never that of a project that it is installed in."""
    if (PACKAGE.parent / ".git").exists() and (head := _git("rev-parse", "HEAD")):
        return head + ("-dirty" if _git("status", "--porcelain", "--", PACKAGE.name) else "")
    try:
        origin = installed.distribution("survres").read_text("direct_url.json")
        return str(json.loads(origin or "{}")["vcs_info"]["commit_id"])
    except (installed.PackageNotFoundError, KeyError, ValueError):
        return "unknown"


def _git(*arguments: str) -> str:
    command = ["git", "--no-optional-locks", "-C", str(PACKAGE.parent), *arguments]
    try:
        done = subprocess.run(command, capture_output=True, text=True, timeout=10, check=True)
    except (OSError, subprocess.SubprocessError):
        return ""
    return done.stdout.strip()
