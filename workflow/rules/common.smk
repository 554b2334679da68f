# Reads and checks the config, before any job starts.

import os
import re
import sys

from survres.workflow import clear_dead_lock, guard_results, read_project
from survres.workflow import saved_config, serve_jobs


def one_of(names):
    return "|".join(map(re.escape, names)) or "(?!)"


def datasets(names):
    return [f"results/data/{name}.zarr" for name in names]


def need(resource):
    """For the threads that the job is granted. A second try gets twice as much, and so on."""

    def amount(wildcards, threads, attempt):
        return attempt * getattr(PROJECT.needs(wildcards.name, threads), resource)

    return amount


GIVEN = workflow.config_settings
PROJECT = read_project(workflow.basedir, *GIVEN.configfiles, dict(GIVEN.config))
config.clear()
config.update(PROJECT.document())
if workflow.is_main_process:
    clear_dead_lock()
    guard_results()


onstart:
    serve_jobs()


# For the sweeps' jobs. As params, these would make every sweep run again whenever they changed.
os.environ.update(SURVRES_PYTHON=sys.executable, SURVRES_CONFIG=saved_config(config))

DATASETS = datasets(PROJECT.datasets)
PICTURES = expand(
    "results/figures/{name}.{ending}", name=PROJECT.figures + PROJECT.plots, ending=["pdf", "png"]
)
CLAIMS = ["results/claims.md"] if PROJECT.claimed else []
