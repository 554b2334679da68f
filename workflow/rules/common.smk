# Reads and checks the config, before any job starts.

import os
import re
import sys
from functools import partial

# Snakemake puts the project first on Python's path, where a user's fractions.py would hide Python's
# own. At the end of the path, it still serves the user's rules.
OWN_FOLDERS = [os.path.abspath(x) for x in (".", workflow.basedir, str(workflow.current_basedir))]
sys.path.sort(key=lambda folder: os.path.abspath(folder) in OWN_FOLDERS)

from survres.workflow.project import calibration_needs, search_needs
from survres.workflow.run import SOLVED, Run


def one_of(names):
    return "|".join(map(re.escape, names)) or "(?!)"


def datasets(names):
    return [f"results/data/{name}.zarr" for name in names]


def need(resource, needs=None):
    """For the threads that the job is granted. A second try gets twice as much, and so on."""

    def amount(wildcards, threads, attempt):
        return attempt * getattr((needs or PROJECT.needs)(wildcards.name, threads), resource)

    return amount


def when_stale(rule):
    """An input that makes a job run if its outputs are stale."""
    return lambda wildcards: RUN.trigger(rule, wildcards.get("name"))


def if_all_is_current(category):
    """A heading in the report, which refuses to show stale results."""
    return lambda wildcards: RUN.category(category)


RUN = Run(workflow, rules_version=4)
PROJECT = RUN.project
config.clear()
config.update(PROJECT.document())

CALIBRATIONS = expand("results/calibrations/{name}", name=PROJECT.calibrations)
SEARCHES = expand("results/searches/{name}", name=PROJECT.searches)
DATASETS = datasets(PROJECT.datasets)
PICTURES = expand(
    "results/figures/{name}.{ending}", name=PROJECT.figures + PROJECT.plots, ending=["pdf", "png"]
)
CLAIMS = ["results/claims.md"] if PROJECT.claimed else []
