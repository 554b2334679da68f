"""How a job asks each queue for its cores, memory, time and log."""

import math
import re
import shlex
from pathlib import Path
from typing import Any

from dask.utils import parse_bytes

from survres.model.errors import InputError
from survres.specs.cluster_settings import NOT_ON_A_LINE, ClusterSettings

_MEBIBYTE = 2**20  # what Grid Engine means by M, and LSF by MB
# What each queue does not take as text in the path of a log, even in quotes. Slurm drops a
# backslash. The others have quoting rules of their own, and may hand the path to a shell. Grid
# Engine also reads a list of host:path up to any #, and LSF replaces %J with no way to escape it.
_SHELL = "\\\"'$`"
_NOT_TEXT = {"slurm": "\\", "pbs": _SHELL, "sge": _SHELL + ",:#", "lsf": _SHELL + "%"}
_SBATCH_LONG_NAMES = {"A": "account", "M": "clusters", "cluster": "clusters", "p": "partition"}
_SBATCH_LONG_NAMES |= {"C": "constraint", "c": "cpus-per-task", "q": "qos", "t": "time"}


def check_log_folder(kind: str, logs: Path) -> None:
    """Refuse a folder whose path would not stay text in a job's header."""
    if found := re.search(f"{NOT_ON_A_LINE}|[{re.escape(_NOT_TEXT[kind])}]", str(logs)):
        raise InputError(
            f"A {kind} job cannot write its log to {str(logs)!r}, because the path has the "
            f"character {found[0]!r}. Choose an output path without that character."
        )


def header_options(settings: ClusterSettings, logs: Path) -> dict[str, Any]:
    """The options of a dask-jobqueue job that become its header."""
    minutes, seconds = divmod(settings.walltime_seconds, 60)
    memory = settings.memory or f"{settings.cores}GB"
    mebibytes = math.ceil(parse_bytes(memory) / _MEBIBYTE)
    added, skipped = _DIRECTIVES[settings.kind](settings, mebibytes, logs)
    options: dict[str, Any] = {
        "memory": memory,
        "walltime": f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}",
        "account" if settings.kind in ("slurm", "pbs") else "project": settings.account,
        "job_extra_directives": [*added, *settings.directives],
        "job_directives_skip": skipped,
    }
    if settings.kind == "lsf":
        options["walltime"] = "{:02}:{:02}".format(*divmod(minutes + bool(seconds), 60))
    return options


def sbatch_options(settings: ClusterSettings) -> set[str]:
    """The options in the user's directives for Slurm, by their long names where we know them.

    >>> lines = ["-Mhtc --mem-per-cpu 2G", "--comment='not --hold' # nor --nice"]
    >>> sorted(sbatch_options(ClusterSettings(kind="slurm", directives=lines)))
    ['clusters', 'comment', 'mem-per-cpu']
    """
    text = re.sub(r"""'.*?'|".*?"|#.*""", "", "\n".join(settings.directives))
    names = (long or short for long, short in re.findall(r"(?<!\S)-(?:-([\w-]+)|(\w))", text))
    return {_SBATCH_LONG_NAMES.get(name, name) for name in names}


#: The lines that we add to dask-jobqueue's header, and the beginnings of those that we leave out.
_Changes = tuple[list[str], list[str]]


def _slurm(settings: ClusterSettings, mebibytes: int, logs: Path) -> _Changes:
    """sbatch refuses a job that asks for its memory, or for its cores, in two ways."""
    given, skipped = sbatch_options(settings), []
    if any(name == "mem" or name.startswith("mem-per-") for name in given):
        skipped.append("#SBATCH --mem=")
    if any(name.startswith("cpus-per-") for name in given):
        skipped.append("#SBATCH --cpus-per-task=")
    return ["--output=" + shlex.quote(f"{str(logs).replace('%', '%%')}/%j.log")], skipped


def _pbs(settings: ClusterSettings, mebibytes: int, logs: Path) -> _Changes:
    """qsub refuses our select beside a request for the whole job, such as -l mem=8gb."""
    lines = ["-j oe", "-o " + shlex.quote(f"{logs}/")]
    if not _given(settings, "select=", "nodes=", "ncpus=", "mem=", "vmem="):
        return lines, []
    if not _given(settings, "select=", "nodes=", "ncpus="):
        lines.append(f"-l ncpus={settings.cores}")
    if not _given(settings, "select=", "mem="):
        lines.append(f"-l mem={mebibytes}MB")
    return lines, ["#PBS -l select="]


def _sge(settings: ClusterSettings, mebibytes: int, logs: Path) -> _Changes:
    """dask-jobqueue asks for no cores and no memory here. Memory counts for each slot."""
    lines = ["-o " + shlex.quote(f"{logs}/")]
    if not _given(settings, "-S"):  # else the queue's own shell may run the script, often csh
        lines.append("-S /bin/bash")
    if settings.cores > 1 and not _given(settings, "-pe"):
        lines.append(f"-pe {settings.parallel_environment} {settings.cores}")
    if not _given(settings, f"{settings.memory_resource}="):
        lines.append(f"-l {settings.memory_resource}={math.ceil(mebibytes / settings.cores)}M")
    return lines, []


def _lsf(settings: ClusterSettings, mebibytes: int, logs: Path) -> _Changes:
    """-M only limits memory, and rusage reserves it: on some sites for each core, but for /job."""
    lines = ["-e " + shlex.quote(f"{logs}/%J.err"), "-o " + shlex.quote(f"{logs}/%J.out")]
    skipped = ["#BSUB -M "]  # dask-jobqueue guesses the site's unit
    if not _given(settings, "-M"):
        lines.append(f"-M {mebibytes}MB")
    if not _given(settings, "rusage["):
        lines.append(f'-R "rusage[mem={mebibytes}MB/job]"')
    if _given(settings, "span["):  # of which a job may have only one
        skipped.append('#BSUB -R "span[')
    return lines, skipped


def _given(settings: ClusterSettings, *words: str) -> bool:
    """Whether the user's own directives ask for one of these, and so take the place of ours."""
    found = re.findall(r"[\w-]+[=\[]?", " ".join(settings.directives))
    return not set(found).isdisjoint(words)


_DIRECTIVES = {"slurm": _slurm, "pbs": _pbs, "sge": _sge, "lsf": _lsf}
