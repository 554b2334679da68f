"""A job's outputs: the record of what made them, and saving what a user added or changed.

Snakemake deletes a job's outputs before it runs the job, whoever wrote what is in them.
"""

import json
import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from survres.console import note
from survres.datasets.checksums import file_sha256
from survres.datasets.kept import DATA, KEPT, Kept, stored_key
from survres.datasets.kept_folders import KINDS
from survres.datasets.store import write_atomically
from survres.datasets.store_files import SNAKEMAKE_TIMESTAMP, foreign_entries
from survres.workflow.set_aside import set_aside

RESULTS = DATA.parent
SET_ASIDE = RESULTS / "set-aside"
_RECORDS = RESULTS / "records"


@dataclass(frozen=True)
class Job:
    """One job of our rules. `name` is that of its sweep or figure, if the rule has several jobs."""

    rule: str
    name: str | None = None

    def __str__(self) -> str:
        return f"{self.rule}_{self.name}" if self.name else self.rule

    @property
    def outputs(self) -> list[Path]:
        if self.rule in ("figure", "plot"):
            return [RESULTS / "figures" / f"{self.name}.{ending}" for ending in ("pdf", "png")]
        if self.rule in KINDS:
            return [KINDS[self.rule].results / str(self.name)]
        return {
            "dataset": [DATA / f"{self.name}.zarr"],
            "claims": [RESULTS / "claims.md", RESULTS / "claims.html"],
            "share": [RESULTS / "share"],
        }[self.rule]

    @property
    def _record_file(self) -> Path:
        # A figure and a plot of one name have the same outputs, and so share one record.
        return _RECORDS / f"{Job('figure', self.name) if self.rule == 'plot' else self}.json"

    def record(self) -> dict[str, Any]:
        """The `recipe` and the `files` of this job's last success, if that is known."""
        try:
            return dict(json.loads(self._record_file.read_bytes()))
        except (OSError, ValueError, TypeError):
            return {}

    def forget(self) -> None:
        """Call before new outputs are written, so that no kill leaves them with the old record."""
        self._record_file.unlink(missing_ok=True)

    def write_record(self, recipe: str) -> None:
        record = {"recipe": recipe, "files": {str(x): file_sha256(x) for x in self._files()}}
        _RECORDS.mkdir(parents=True, exist_ok=True)
        write_atomically(self._record_file, json.dumps(record, indent=2).encode(), _RECORDS)

    def changed_files(self) -> list[Path]:
        """Those among the outputs that this job did not write as they are now."""
        written = self.record().get("files", {})
        return [x for x in self._files() if x.is_symlink() or written.get(str(x)) != file_sha256(x)]

    def _files(self) -> Iterator[Path]:
        if self.rule == "dataset":  # its own digest covers all but the attributes
            return (x for x in self.outputs[0].glob("**/.zattrs") if x.is_file())
        return _files_at(self.outputs)


def is_whole_dataset(path: Path) -> bool:
    """Whether `path` holds a finished dataset whose every value matches its checksum."""
    if not path.is_dir():
        return False
    from survres.sweeps.finishing import is_sound

    return is_sound(path, stored_key(path))


def protect_files(job: Job) -> None:
    """Set aside whatever is among a job's outputs and is not as the job wrote it."""
    _set_aside_all(job.changed_files())


def protect_dataset(job: Job, whole: bool) -> None:
    """Keep a dataset that is whole, and set aside one that is not, or what was added to it."""
    (path,) = job.outputs
    if whole:
        Kept(KEPT).take_in(path)
        added = [path / entry for entry in foreign_entries(path)]
        edited = job.changed_files() if job.record() else []
        _set_aside_all([*added, *(x for x in edited if not any(map(x.is_relative_to, added)))])
    elif os.path.lexists(path) and (not path.is_dir() or any(_files_at([path]))):
        _set_aside_all([path], whole_folders=True)


def _set_aside_all(paths: Iterable[Path], whole_folders: bool = False) -> None:
    for path in paths:
        *folders, name = path.relative_to(RESULTS).parts
        if not whole_folders:  # a few files of NAME.zarr must not look like a dataset
            folders = [f"{x}.files" if x.endswith(".zarr") else x for x in folders]
        if copy := set_aside(path, SET_ASIDE.joinpath(*folders, name)):
            note(f"{path} may hold work of yours, so a copy is safe in {copy}.")


def _files_at(paths: Iterable[Path]) -> Iterator[Path]:
    for path in paths:
        if path.is_dir() and not path.is_symlink():
            yield from _files_at(x for x in sorted(path.iterdir()) if x.name != SNAKEMAKE_TIMESTAMP)
        elif os.path.lexists(path):
            yield path
