"""All that a Snakefile, its rules and its scripts import.

Users keep copies of those files, so this interface stays small, and what it has is never removed.
"""

from survres.workflow.guard import guard_results
from survres.workflow.jobs import run_sweep_job, share_job
from survres.workflow.lock import clear_dead_lock
from survres.workflow.project import Project, read_project
from survres.workflow.serving import saved_config, serve_jobs

__all__ = [
    "Project",
    "clear_dead_lock",
    "guard_results",
    "read_project",
    "run_sweep_job",
    "saved_config",
    "serve_jobs",
    "share_job",
]
