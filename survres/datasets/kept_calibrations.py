"""The calibrations in a project's kept store, beside its datasets.

Snakemake deletes `results/calibrations/NAME` before it runs the job. So the same files are kept in
`results/kept/NAME.KEY.calibration`, where KEY is made from the spec, the data and the code. One
that is under way, or was stopped, ends in `.calibrating`.
"""

import re
from pathlib import Path

from survres.datasets.drafts import publish
from survres.datasets.own_files import is_untouched
from survres.datasets.store_files import numbered

CALIBRATIONS = Path("results/calibrations")
#: The files of a calibration. Its pictures are named after the first.
FITTED, REPORT = "fitted.yaml", "report.md"
#: After the name of a fitted file, that of the folder with its finished tasks.
UNFINISHED = ".unfinished"
_ENTRY = re.compile(r"[^.].*\.(?P<key>[0-9a-f]{16})(\.\d+)?\.calibrati(on|ng)")


def entries(kept: Path) -> dict[Path, str]:
    """Every calibration's folder, finished or not, with its key."""
    names = {path: _ENTRY.fullmatch(path.name) for path in sorted(kept.glob("*.calibrati*"))}
    return {path: name["key"] for path, name in names.items() if name and path.is_dir()}


def is_finished(folder: Path) -> bool:
    """Whether a folder holds a whole calibration, and nothing but what survres wrote."""
    files = {path.name: path for path in folder.iterdir()}
    is_whole = folder.suffix == ".calibration" and files.keys() >= {FITTED, REPORT}
    return is_whole and all(map(is_untouched, files.values()))


def finished(kept: Path, key: str) -> Path | None:
    """The folder of the calibration with this key, if it is kept."""
    return next((x for x, own in entries(kept).items() if own == key and is_finished(x)), None)


def unfinished(kept: Path, name: str, key: str) -> Path:
    """The folder to work in."""
    return kept / f"{name}.{key}.calibrating"


def keep(folder: Path) -> None:
    """Give the folder that was worked in its final name."""
    publish(folder, next(x for x in numbered(folder.with_suffix(".calibration")) if not x.exists()))
