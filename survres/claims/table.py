"""The table of claims, as Markdown or HTML."""

import html
from collections.abc import Mapping, Sequence
from importlib import import_module
from pathlib import Path

import xarray as xr

from survres.claims import CHECKS
from survres.claims.verdicts import UNKNOWN, Finding
from survres.datasets.integrity import load_unchanged
from survres.datasets.own_files import check_outputs, write_output
from survres.datasets.variables import Status
from survres.model.errors import InputError

_HEADER = ("Claim", "Measured", "Verdict")
_TITLE = "The paper's claims, measured"
_METHOD = (
    "Peaks are the local maxima on the sweep's grid, for the first three orders. A position holds "
    "within 2% of the prediction, and holds roughly within 15%. Noise-induced peaks lie below "
    "their prediction, because the drop behind them is as wide as the spread of death ages."
)


def measure(data: Mapping[str, xr.Dataset]) -> list[tuple[str, str, str]]:
    """A row for each claim whose datasets, named as in the paper's config, are among these."""
    rows = []
    for name, sweeps in CHECKS.items():
        if not set(sweeps) <= data.keys():
            continue
        module, _, function = name.partition(".")
        check = getattr(import_module(f"survres.claims.{module}"), function)
        failed = sum(int((data[sweep]["status"] != Status.SOLVED).sum()) for sweep in sweeps)
        finding = Finding(f"{failed:,} points of {' and '.join(sweeps)} did not converge.", UNKNOWN)
        try:
            finding = finding if failed else check(*(data[sweep] for sweep in sweeps))
        except (KeyError, IndexError, ValueError) as error:
            finding = Finding(
                f"The grid of {' and '.join(sweeps)} does not suit ({error}).", UNKNOWN
            )
        rows.append((check.__doc__, *finding))
    return rows


def write_claims(datasets: Sequence[Path], paths: Sequence[Path], overwrite: bool = False) -> int:
    """Measure the claims, write their table to each path, and return their number."""
    for path in paths:
        if path.suffix not in (".md", ".html"):
            raise InputError(f"Cannot tell the format of {path}. End it in .md or .html.")
    check_outputs(paths, overwrite)
    rows = measure({path.name.removesuffix(".zarr"): load_unchanged(path) for path in datasets})
    for path in paths:
        write_table(rows, path, overwrite)
    return len(rows)


def write_table(rows: list[tuple[str, str, str]], path: Path, overwrite: bool = False) -> None:
    """Write Markdown or HTML, by the path's ending."""
    if path.suffix == ".md":
        lines = [f"| {' | '.join(row)} |" for row in (_HEADER, ("---",) * 3, *rows)]
        text = "\n".join([f"# {_TITLE}", "", *lines, "", _METHOD, ""])
    else:
        cells = ["".join(f"<td>{html.escape(x)}</td>" for x in row) for row in (_HEADER, *rows)]
        text = (
            f'<!doctype html><meta charset="utf-8"><title>{_TITLE}</title>'
            "<style>td{padding:.4em;border-bottom:1px solid #ccc;vertical-align:top}"
            "tr:first-child{font-weight:bold}</style>"
            f"<table><tr>{'</tr><tr>'.join(cells)}</tr></table><p>{_METHOD}</p>\n"
        )
    write_output(text.encode(), path, overwrite)
