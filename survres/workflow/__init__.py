"""The Snakemake workflow: a project's config, what is stale, and the work of each job.

The names here are for users' own rules. Our rules use `run.py`, which may change with any version,
since `survres init DIR --update` changes a project's rules with it.
"""

from typing import NoReturn

from survres.workflow.jobs import run_sweep_job, share_job
from survres.workflow.lock import clear_dead_lock
from survres.workflow.project import Project, read_project
from survres.workflow.template import UPDATE

__all__ = ["Project", "clear_dead_lock", "read_project", "run_sweep_job", "share_job"]


def __getattr__(name: str) -> NoReturn:
    """The rules of 0.1.0 ask for this name first, and would only be told that it is missing."""
    if name == "guard_results":
        raise ImportError(f"These rules are older than this version of survres. {UPDATE}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
