# Reads and checks the config, before any job starts.

import json
import os
import re
import sys
from pathlib import Path

from survres.cli.common import note
from survres.cli.workflow import Project
from survres.figures.catalogue import FIGURES
from survres.model.errors import InputError
from survres.model.fingerprint import fingerprint
from survres.sweeps.workflow_lock import clear_dead_lock


def read_project():
    """survres reads the files itself: Snakemake's merge would mix two ranges into neither."""
    base = Path("config/config.yaml")
    base = base if base.exists() else Path(workflow.basedir, base)
    settings = workflow.config_settings
    try:
        return Project(base, *settings.configfiles, dict(settings.config))
    except InputError as error:
        note(f"Error: {error}")
        os._exit(2)  # Snakemake would wrap an exception in a traceback, and exit with 1


def one_of(names):
    return "|".join(map(re.escape, names)) or "(?!)"


def datasets(names):
    return [f"results/data/{name}.zarr" for name in names]


def need(resource):
    """For the threads that the job is granted, which may be fewer than it could use."""
    return lambda wildcards, threads: getattr(PROJECT.needs(wildcards.name, threads), resource)


PROJECT = read_project()
config.clear()
config.update(PROJECT.config.document())
if workflow.is_main_process:
    clear_dead_lock()

DATASETS = datasets(PROJECT.config.sweeps)
PICTURES = expand(
    "results/figures/{name}.{ending}", name=PROJECT.figures + PROJECT.plots, ending=["pdf", "png"]
)
CLAIMS = ["results/claims.md"] if PROJECT.claimed else []
