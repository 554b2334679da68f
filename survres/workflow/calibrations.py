"""A calibration as a job: fitting it into the kept store, and copying it from there."""

import shutil
from pathlib import Path

from survres.clusters.placement import Placement
from survres.datasets import kept_calibrations
from survres.datasets.drafts import drafting
from survres.datasets.kept import KEPT
from survres.datasets.kept_calibrations import FITTED, REPORT
from survres.datasets.own_files import write_output
from survres.model.errors import InputError
from survres.reporter import Reporter
from survres.specs.calibration import CalibrationSpec
from survres.specs.config import DATA_CHANGED


def calibrate_and_keep(spec: CalibrationSpec, name: str, cores: int, log: Path) -> None:
    """Have a calibration in the kept store. One that was stopped resumes."""
    from survres.lab.calibration import Calibration
    from survres.lab.calibration.calls import execute

    key, reporter = spec.key(), Reporter(name, log=log)
    folder = kept_calibrations.unfinished(KEPT, name, key)

    def tell(result: Calibration) -> None:
        if spec.key() != key:  # else it would be kept as the result of data that it never saw
            raise InputError(DATA_CHANGED.format(name))
        reporter.say(str(result))
        # Indented, the report is plain text in Markdown, whatever names are in it.
        text = "".join(f"    {line}".rstrip() + "\n" for line in str(result).splitlines())
        write_output(f"{text}\n".encode(), folder / REPORT, overwrite=True)

    placement = Placement.of(spec.cluster, None, None, cores)
    execute(spec, placement, tell, folder / FITTED, overwrite=True, log=log)
    kept_calibrations.keep(folder)


def restore(key: str, name: str, output: Path) -> None:
    """Copy a kept calibration to its place among the results."""
    if (folder := kept_calibrations.finished(KEPT, key)) is None:
        raise InputError(DATA_CHANGED.format(name))
    with drafting(output, overwrite=True) as draft:
        shutil.copytree(folder, draft, copy_function=shutil.copyfile)
