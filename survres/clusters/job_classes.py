"""dask-jobqueue's job of each queue, mended. Only this module needs the extra `slurm`."""

from dask_jobqueue import lsf, pbs, sge, slurm


# dask-jobqueue takes the first number that a submission prints for the job's id, though many sites
# print a notice first. Each pattern here finds the queue's own sentence, or a line with a bare id.
class _SlurmJob(slurm.SLURMJob):
    job_id_regexp = r"(?m)(?:Submitted batch job |^(?=\d+(?:;\S+)?\s*$))(?P<job_id>\d+)"


class _PBSJob(pbs.PBSJob):
    job_id_regexp = r"(?m)^(?P<job_id>\d+(?:\.\S+)?)\s*$"  # with the server that holds the job


class _SGEJob(sge.SGEJob):
    job_id_regexp = r"(?m)(?:Your job |^(?=\d+\s*$))(?P<job_id>\d+)"


class _LSFJob(lsf.LSFJob):
    job_id_regexp = r"Job <(?P<job_id>\d+)>"

    async def _submit_job(self, script_filename: str) -> str:
        """As dask-jobqueue does it, but keeping bsub's reason for a refusal."""
        if not self.use_stdin:
            return await super()._submit_job(script_filename)
        with open(script_filename) as script:
            return await self._call([self.submit_command], stdin=script)


JOB_CLASSES = {"slurm": _SlurmJob, "pbs": _PBSJob, "sge": _SGEJob, "lsf": _LSFJob}
