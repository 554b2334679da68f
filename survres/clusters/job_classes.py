"""dask-jobqueue's job of each queue, mended. Only this module needs the extra `slurm`."""

import os
import re
import shlex
from collections.abc import Iterable

from dask_jobqueue import lsf, pbs, sge, slurm


def command_without(variables: Iterable[str], *command: str) -> str:
    """A command line that runs without these environment variables."""
    unset = [word for name in variables if name in os.environ for word in ("-u", name)]
    return shlex.join(["env", *unset, *command] if unset else command)


# dask-jobqueue takes the first number that a submission prints for the job's id, though many sites
# print a notice first. Each pattern here finds the queue's own sentence, or a line with a bare id.
class _SlurmJob(slurm.SLURMJob):
    job_id_regexp = (
        r"(?m)(?:Submitted batch job |^(?=\d+(?:;\S+)?\s*$))"
        r"(?P<job_id>\d+(?:(?:;| on cluster )\S+)?)"
    )
    job_id: str
    #: The cluster that took the job. sbatch names it if --clusters was given, in whatever way.
    cluster: str | None = None

    async def start(self) -> None:
        await super().start()
        self.job_id, *named = re.split(";| on cluster ", self.job_id)
        self.cluster = named[0] if named else None
        # Variables such as SCANCEL_PARTITION would make scancel pass over the job.
        filters = [name for name in os.environ if name.startswith("SCANCEL_")]
        self.cancel_command = command_without(filters, "scancel", *(named and ["-M", *named]))


class _PBSJob(pbs.PBSJob):
    job_id_regexp = r"(?m)^(?P<job_id>\d+(?:\.\S+)?)\s*$"  # with the server that holds the job


class _SGEJob(sge.SGEJob):
    job_id_regexp = r"(?m)(?:Your job |^(?=\d+\s*$))(?P<job_id>\d+)"


class _LSFJob(lsf.LSFJob):
    job_id_regexp = r"Job <(?P<job_id>\d+)>"
    use_stdin: bool

    async def start(self) -> None:
        if self.use_stdin:  # dask-jobqueue's own redirection discards bsub's reason for a refusal
            self.use_stdin, self.submit_command = False, """sh -c 'exec bsub < "$0"'"""
        await super().start()


JOB_CLASSES = {"slurm": _SlurmJob, "pbs": _PBSJob, "sge": _SGEJob, "lsf": _LSFJob}
