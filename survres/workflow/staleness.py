"""Which jobs must run. It is read from the results themselves, and never from time stamps."""

import hashlib
import json
from collections.abc import Collection
from pathlib import Path

from survres.console import note
from survres.datasets.caveats import caveats_of
from survres.datasets.digest import DIGEST
from survres.datasets.kept import DATA, KEPT, Kept, result_key, stored_key
from survres.datasets.kept_folders import KINDS
from survres.datasets.store import read_attributes
from survres.workflow import triggers
from survres.workflow.outputs import Job, is_whole_dataset, protect_dataset, protect_files
from survres.workflow.project import Project, sweeps_read

#: The output of a job that solves a sweep. It is an empty file, since the result itself is kept.
SOLVED = str(triggers.STATE / "solved" / "{name}")


def full_recipe(project: Project, job: Job) -> str:
    """A digest of all that the config says of a job, and of the checksums of the data it reads."""
    if job.rule == "calibration":
        return project.config.calibrations[str(job.name)].key()
    if job.rule == "search":
        return project.config.search_key(str(job.name))
    sweeps = sweeps_read(project, job.rule, job.name)
    checksums = [read_attributes(DATA / f"{name}.zarr").get(DIGEST) for name in sweeps]
    parts = [project.recipe(job.rule, job.name), *checksums]
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:16]


class Staleness:
    """The verdicts of one run. `forced` names the sweeps that are to be solved in any case."""

    def __init__(self, project: Project, forced: Collection[str], dry_run: bool) -> None:
        self._project, self._forced, self._dry_run = project, forced, dry_run
        self._whole: dict[Job, bool] = {}
        #: For each job that was examined, why it must run, or None.
        self.faults: dict[Job, str | None] = {}

    def examine(self, job: Job) -> bool:
        """Whether a job must run. Its trigger is set, and its outputs are made safe to delete."""
        if job not in self.faults:
            fault, outputs = self._of_sweep(job) if job.rule == "sweep" else self._of_result(job)
            if fault:
                triggers.make_newer(triggers.trigger_file(job), outputs)
            else:
                triggers.create_as_oldest(triggers.trigger_file(job))
            self.faults[job] = fault
        return self.faults[job] is not None

    def _of_sweep(self, job: Job) -> tuple[str | None, list[Path]]:
        dataset, marker = Job("dataset", job.name), Path(SOLVED.format(name=job.name))
        outputs = [marker, *dataset.outputs]  # without the first, Snakemake goes by the second
        if job.name in self._forced:
            return "is forced", outputs
        if self._project.config.is_waiting(str(job.name)):
            return "waits for its calibration", outputs
        if self._dataset_fault(dataset) and not self._is_kept(str(job.name)):
            return "is not kept", outputs
        triggers.create_as_oldest(marker)
        return None, outputs

    def _of_result(self, job: Job) -> tuple[str | None, list[Path]]:
        fault = self._dataset_fault(job) if job.rule == "dataset" else self._recipe_fault(job)
        if fault and job.outputs[-1].exists():
            note(f"{job.outputs[-1]} {fault}.")
        if not self._dry_run:
            self._protect(job)
        return fault, job.outputs

    def _is_kept(self, name: str) -> bool:
        """Each copy is read through, or a damaged one would leave its job out of the plan."""
        spec = self._project.config.sweeps[name]
        if not Kept(KEPT).copies(result_key(spec.resolved())):
            return False  # without waiting for xarray to load
        from survres.sweeps.finishing import is_kept

        return is_kept(Kept(KEPT), spec)

    def _dataset_fault(self, job: Job) -> str | None:
        (path,), spec = job.outputs, self._project.config.sweeps[str(job.name)]
        if not path.exists():
            return "is missing"
        if not self._is_whole(job):
            return "fails its checksum"
        if self._project.config.is_waiting(str(job.name)):
            return "is of an earlier calibration"
        if stored_key(path) != result_key(spec.resolved()):
            return "is of another spec or other code"
        if caveats_of(read_attributes(path)) != spec.caveats:
            return "has other caveats than its spec"  # a copy from the kept store gets the new ones
        return None

    def _recipe_fault(self, job: Job) -> str | None:
        if not (made_with := job.record().get("recipe")):
            return "has no record of what it was made from"
        if made_with != full_recipe(self._project, job):
            return "was made with other data, settings or code"
        if job.rule in KINDS and not KINDS[job.rule].finished(KEPT, made_with):
            return "is not kept"  # and that is where the sweeps take a calibration from
        return None

    def _is_whole(self, job: Job) -> bool:
        if job not in self._whole:
            self._whole[job] = is_whole_dataset(job.outputs[0])
        return self._whole[job]

    def _protect(self, job: Job) -> None:
        if job.rule != "dataset":
            return protect_files(job)
        if not KEPT.exists():  # a project may then hold datasets that its config no longer names
            for path in filter(is_whole_dataset, sorted(DATA.glob("[!.]*.zarr"))):
                Kept(KEPT).take_in(path)
        protect_dataset(job, self._is_whole(job))
