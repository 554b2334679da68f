"""Run Snakemake in a project."""

import os
import re
import subprocess
import sys

from tests.cli.helpers import survres
from tests.sweeps.processes import save

SNAKEMAKE = [sys.executable, "-P", "-m", "snakemake", "--cores", "2"]
SMOKE = ["--configfile", "config/smoke.yaml"]


def project(folder, config=None):
    survres("init", folder := folder / "a project")
    if config:
        configure(folder, config)
    return folder


def configure(folder, config):
    save(config, folder / "config" / "config.yaml")


def snakemake(folder, *arguments, code=0, **environment):
    options = {"cwd": folder, "env": os.environ | environment, "text": True}
    done = subprocess.run([*SNAKEMAKE, *arguments], capture_output=True, check=False, **options)
    assert done.returncode == code, done.stdout + done.stderr
    return done.stdout + done.stderr


def planned(folder, *arguments, **environment):
    """The names of the datasets and pictures that a run would make."""
    lines = re.findall(r"(?m)^ +output: (.*)", snakemake(folder, "-n", *arguments, **environment))
    return set(re.findall(r"(\w+\.(?:zarr|png))", " ".join(lines)))


def solved(output):
    """How many points each sweep has solved, from what its job printed. Others are left out."""
    pattern = r"(\w+)\.zarr: (\d+) points?, \d+ failed\. Computed.*?(?:Solved (\d+) .*)?$"
    return {name: int(new or points) for name, points, new in re.findall(pattern, output, re.M)}
