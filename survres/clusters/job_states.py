"""Asking a batch queue what has become of jobs."""

import getpass
import os
import re
import subprocess
from collections.abc import Callable
from typing import NamedTuple

_ANSWER_SECONDS = 20


class SilentQueueError(Exception):
    """The queue gave no answer, which says nothing about its jobs."""


class _Question(NamedTuple):
    command: Callable[[list[str]], list[str]]
    #: Finds a job's number and its state in a line of the answer.
    row: str
    #: Matches the states of a job that is listed, but will never have workers.
    over: str
    #: Finds the complaint with which the command fails when a job has left the queue.
    left: str


_QUESTIONS = {
    "slurm": _Question(
        lambda ids: ["squeue", "--noheader", "--format=%i|%T: %r", f"--jobs={','.join(ids)}"],
        row=r"(\d+)\|(.*?)(?:: None)?$",
        over="",
        left="Invalid job id",
    ),
    # Job id, name, user, time used, state, queue. A long id is cut short.
    "pbs": _Question(
        lambda ids: ["qstat", *ids],
        row=r"(\d+)\S*(?:\s+\S+){3}\s+([A-Z])\s",
        over="C|F|X",
        left="Unknown Job Id|Job has finished",
    ),
    # Job id, priority, name, user, state. A job in error, as in Eqw, stays until it is deleted.
    "sge": _Question(
        lambda ids: ["qstat", "-u", getpass.getuser(), "-s", "prs"],  # whatever the site's defaults
        row=r"(\d+)(?:\s+\S+){3}\s+(\w+)",
        over=r"\w*E\w*",
        left="do not exist",
    ),
    # Job id, user, state.
    "lsf": _Question(
        lambda ids: ["bjobs", "-w", *ids],
        row=r"(\d+)\s+\S+\s+([A-Z]+)",
        over="DONE|EXIT|ZOMBI",
        left="not found|No .*job found",
    ),
}


class JobState(NamedTuple):
    """`words` are the queue's own."""

    words: str
    over: bool


def job_number(job_id: str) -> str:
    """
    >>> job_number("4711.pbs-server"), job_number("4711")
    ('4711', '4711')
    """
    return job_id.partition(".")[0]


def job_states(kind: str, job_ids: list[str], cluster: str | None = None) -> dict[str, JobState]:
    """The state of each of these jobs that the queue still lists, by its id.

    `cluster` is the one of several Slurm clusters that holds them.
    """
    question = _QUESTIONS[kind]
    command = question.command(job_ids) + (["-M", cluster] if cluster else [])
    # Variables such as SQUEUE_PARTITION would hide jobs, which would then count as ended.
    environment = {name: x for name, x in os.environ.items() if not name.startswith("SQUEUE_")}
    try:
        done = subprocess.run(
            command,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=_ANSWER_SECONDS,
            env=environment,
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise SilentQueueError(f"{command[0]}: {error}") from None
    if done.returncode and not re.search(question.left, done.stderr + done.stdout):
        raise SilentQueueError(f"{command[0]}: {' '.join(done.stderr.split())[:200]}")
    rows = filter(None, (re.match(question.row, line.strip()) for line in done.stdout.splitlines()))
    listed = {row[1]: JobState(row[2], bool(re.fullmatch(question.over, row[2]))) for row in rows}
    return {each: listed[job_number(each)] for each in job_ids if job_number(each) in listed}
