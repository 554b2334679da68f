"""Measuring the claims on datasets, and writing their page."""

from collections.abc import Mapping, Sequence
from importlib import import_module
from pathlib import Path

import xarray as xr

from survres.claims import CHECKS
from survres.claims.page import Row, as_html, as_markdown
from survres.claims.verdicts import UNKNOWN, Claim, Finding
from survres.datasets.caveats import caveats_of
from survres.datasets.integrity import load_unchanged
from survres.datasets.own_files import check_outputs, write_output
from survres.datasets.variables import Status
from survres.model.errors import InputError
from survres.words import counted

_FORMATS = {".md": as_markdown, ".html": as_html}


def measure(data: Mapping[str, xr.Dataset]) -> list[Row]:
    """A row for each claim whose datasets, named as in the paper's config, are among these."""
    rows = []
    for name, sweeps in CHECKS.items():
        if not set(sweeps) <= data.keys():
            continue
        module, _, function = name.partition(".")
        claim = getattr(import_module(f"survres.claims.{module}"), function)
        caveats = [f"{x}: {line}" for x in sweeps for line in caveats_of(data[x].attrs).lines()]
        rows.append(Row(claim, _finding(claim, {x: data[x] for x in sweeps}), sweeps, caveats))
    return rows


def _finding(claim: Claim, data: Mapping[str, xr.Dataset]) -> Finding:
    names = " and ".join(data)
    if failed := sum(int((x["status"] != Status.SOLVED).sum()) for x in data.values()):
        return Finding([f"{counted(failed, 'point')} of {names} did not converge."], UNKNOWN)
    try:
        return claim.check(*data.values())
    except (KeyError, IndexError, TypeError, ValueError) as error:
        return Finding([f"The grid of {names} does not suit this check ({error})."], UNKNOWN)


def write_claims(datasets: Sequence[Path], paths: Sequence[Path], overwrite: bool = False) -> int:
    """Measure the claims, write their page to each path, and return their number."""
    for path in paths:
        if path.suffix not in _FORMATS:
            raise InputError(f"Cannot tell the format of {path}. End it in .md or .html.")
    check_outputs(paths, overwrite)
    rows = measure({path.name.removesuffix(".zarr"): load_unchanged(path) for path in datasets})
    for path in paths:
        write_table(rows, path, overwrite)
    return len(rows)


def write_table(rows: Sequence[Row], path: Path, overwrite: bool = False) -> None:
    """Write Markdown or HTML, by the path's ending."""
    write_output(_FORMATS[path.suffix](rows).encode(), path, overwrite)
