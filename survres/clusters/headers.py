"""How a job asks each queue for its cores, memory, time and log."""

import math
import re
import shlex
from pathlib import Path
from typing import Any

from dask.utils import parse_bytes

from survres.specs.cluster_settings import ClusterSettings

_MEBIBYTE = 2**20  # what Grid Engine means by M, and LSF by MB


def header_options(settings: ClusterSettings, logs: Path) -> dict[str, Any]:
    """The options of a dask-jobqueue job that become its header."""
    minutes, seconds = divmod(settings.walltime_seconds, 60)
    memory = settings.memory or f"{settings.cores}GB"
    own = _DIRECTIVES[settings.kind](settings, math.ceil(parse_bytes(memory) / _MEBIBYTE), logs)
    options: dict[str, Any] = {
        "memory": memory,
        "walltime": f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}",
        "account" if settings.kind in ("slurm", "pbs") else "project": settings.account,
        "job_extra_directives": [*own, *settings.directives],
    }
    if settings.kind == "lsf":
        options["walltime"] = "{:02}:{:02}".format(*divmod(minutes + bool(seconds), 60))
        options["job_directives_skip"] = ["#BSUB -M "]  # it guesses the site's unit
    return options


def _slurm(settings: ClusterSettings, mebibytes: int, logs: Path) -> list[str]:
    return ["--output=" + shlex.quote(f"{str(logs).replace('%', '%%')}/%j.log")]


def _pbs(settings: ClusterSettings, mebibytes: int, logs: Path) -> list[str]:
    return ["-j oe", "-o " + shlex.quote(f"{logs}/")]


def _sge(settings: ClusterSettings, mebibytes: int, logs: Path) -> list[str]:
    """dask-jobqueue asks for no cores and no memory here. Memory counts for each slot."""
    lines = ["-o " + shlex.quote(f"{logs}/")]
    if not _given(settings, "-S"):  # else the queue's own shell may run the script, often csh
        lines.append("-S /bin/bash")
    if settings.cores > 1 and not _given(settings, "-pe"):
        lines.append(f"-pe {settings.parallel_environment} {settings.cores}")
    if not _given(settings, settings.memory_resource):
        lines.append(f"-l {settings.memory_resource}={math.ceil(mebibytes / settings.cores)}M")
    return lines


def _lsf(settings: ClusterSettings, mebibytes: int, logs: Path) -> list[str]:
    """-M only limits memory, and rusage reserves it: on some sites for each core, but for /job."""
    lines = ["-e " + shlex.quote(f"{logs}/%J.err"), "-o " + shlex.quote(f"{logs}/%J.out")]
    if not _given(settings, "-M"):
        lines.append(f"-M {mebibytes}MB")
    if not _given(settings, "rusage"):
        lines.append(f'-R "rusage[mem={mebibytes}MB/job]"')
    return lines


def _given(settings: ClusterSettings, word: str) -> bool:
    """Whether the user's own directives ask for this, and so take the place of ours."""
    return any(word in re.findall(r"[\w-]+", line) for line in settings.directives)


_DIRECTIVES = {"slurm": _slurm, "pbs": _pbs, "sge": _sge, "lsf": _lsf}
