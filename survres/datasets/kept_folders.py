"""The calibrations and searches in a project's kept store, beside its datasets.

Snakemake deletes `results/calibrations/NAME` before it runs the job. So the same files are kept in
`results/kept/NAME.KEY.calibration`, where KEY is made from the spec, the data and the code. One
that is under way, or was stopped, ends in `.calibrating`. A search is kept in the same way.
"""

import re
from dataclasses import dataclass
from pathlib import Path

from survres.datasets.drafts import publish
from survres.datasets.own_files import is_untouched
from survres.datasets.store_files import numbered

REPORT = "report.md"
#: After the name of the spec that is being made, that of the folder with its lock and its tasks.
UNFINISHED = ".unfinished"


@dataclass(frozen=True)
class KeptFolders:
    """One kind of kept folder.

    Attributes:
        noun, under_way: The endings of a finished folder, and of one that is not.
        results: Where the current ones are copied to.
        spec: The file in each that holds its spec. The pictures are named after it.
    """

    noun: str
    under_way: str
    results: Path
    spec: str

    def entries(self, kept: Path) -> dict[Path, str]:
        """Every such folder, finished or not, with its key."""
        entry = re.compile(rf"[^.].*\.([0-9a-f]{{16}})(\.\d+)?\.({self.noun}|{self.under_way})")
        names = {path: entry.fullmatch(path.name) for path in sorted(kept.glob("*"))}
        return {path: name[1] for path, name in names.items() if name and path.is_dir()}

    def is_finished(self, folder: Path) -> bool:
        """Whether a folder holds a whole result, and nothing but what survres wrote."""
        files = {path.name: path for path in folder.iterdir()}
        is_whole = folder.suffix == f".{self.noun}" and files.keys() >= {self.spec, REPORT}
        return is_whole and all(map(is_untouched, files.values()))

    def finished(self, kept: Path, key: str) -> Path | None:
        """The folder with this key, if it is kept."""
        own = (path for path, found in self.entries(kept).items() if found == key)
        return next(filter(self.is_finished, own), None)

    def unfinished(self, kept: Path, name: str, key: str) -> Path:
        """The folder to work in."""
        return kept / f"{name}.{key}.{self.under_way}"

    def lock_in(self, folder: Path) -> Path:
        """The folder that is locked while the work goes on."""
        return folder / f"{self.spec}{UNFINISHED}"

    def keep(self, folder: Path) -> None:
        """Give the folder that was worked in its final name."""
        names = numbered(folder.with_suffix(f".{self.noun}"))
        publish(folder, next(x for x in names if not x.exists()))


CALIBRATIONS = KeptFolders(
    "calibration", "calibrating", Path("results/calibrations"), "fitted.yaml"
)
SEARCHES = KeptFolders("search", "searching", Path("results/searches"), "best.yaml")
#: By the name of their jobs.
KINDS = {kind.noun: kind for kind in (CALIBRATIONS, SEARCHES)}
