"""A calibration or a search as a job: making it in the kept store, and copying it from there."""

import shutil
from pathlib import Path

from survres.clusters.placement import Placement
from survres.console import plain_data
from survres.datasets.drafts import drafting
from survres.datasets.kept import KEPT
from survres.datasets.kept_folders import CALIBRATIONS, REPORT, SEARCHES, KeptFolders
from survres.datasets.own_files import write_output
from survres.datasets.work_lock import WorkLock
from survres.model.errors import InputError
from survres.reporter import Reporter
from survres.specs.calibration import CalibrationSpec
from survres.specs.config import DATA_CHANGED, Config
from survres.specs.writing import dumped

_PICTURE, _RESULTS = "best-map.png", "results.yaml"


def calibrate_and_keep(spec: CalibrationSpec, name: str, cores: int, log: Path) -> None:
    """Have a calibration in the kept store. One that was stopped resumes."""
    from survres.lab.calibration import Calibration
    from survres.lab.calibration.calls import execute

    key = spec.key()
    folder = CALIBRATIONS.unfinished(KEPT, name, key)

    def tell(result: Calibration) -> None:
        if spec.key() != key:  # else it would be kept as the result of data that it never saw
            raise InputError(DATA_CHANGED.format(name))
        _report(str(result), folder, Reporter(name, log=log))

    placement = Placement.of(spec.cluster, None, None, cores)
    execute(spec, placement, tell, folder / CALIBRATIONS.spec, overwrite=True, log=log)
    CALIBRATIONS.keep(folder)


def search_and_keep(config: Config, name: str, cores: int, log: Path) -> None:
    """Have a search in the kept store."""
    from survres.search.calls import Regimen, execute

    search, reporter = config.searches[name], Reporter(name, log=log)
    config.ready(search.sweep)
    folder = SEARCHES.unfinished(KEPT, name, config.search_key(name))

    def tell(result: Regimen) -> None:
        _report(str(result), folder, reporter)
        results = plain_data(result.results)
        write_output(dumped(results, *results).encode(), folder / _RESULTS, overwrite=True)

    placement = Placement.of(search.cluster or config.cluster, None, None, cores)
    outputs = [folder / SEARCHES.spec, folder / _PICTURE]
    with WorkLock(SEARCHES.lock_in(folder), reporter.say, SEARCHES.noun):
        execute(config.searched(name), search, placement, tell, outputs, overwrite=True, log=log)
    SEARCHES.keep(folder)


def _report(report: str, folder: Path, reporter: Reporter) -> None:
    reporter.say(report)
    # Indented, the report is plain text in Markdown, whatever names are in it.
    text = "".join(f"    {line}".rstrip() + "\n" for line in report.splitlines())
    write_output(f"{text}\n".encode(), folder / REPORT, overwrite=True)


def restore(kind: KeptFolders, key: str, name: str) -> None:
    """Copy a kept folder to its place among the results."""
    if (folder := kind.finished(KEPT, key)) is None:
        raise InputError(
            f"The data or the code of the {kind.noun} {name} changed during this run. Run it again."
        )
    with drafting(kind.results / name, overwrite=True) as draft:
        shutil.copytree(folder, draft, copy_function=shutil.copyfile)
