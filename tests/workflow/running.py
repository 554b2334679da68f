"""Run Snakemake in a project."""

import os
import re
import subprocess
import sys

SNAKEMAKE = [sys.executable, "-m", "snakemake", "--cores", "2"]
SMOKE = ["--configfile", "config/smoke.yaml"]


def snakemake(folder, *arguments, code=0, **environment):
    options = {"cwd": folder, "env": os.environ | environment, "text": True}
    done = subprocess.run([*SNAKEMAKE, *arguments], capture_output=True, check=False, **options)
    assert done.returncode == code, done.stdout + done.stderr
    return done.stdout + done.stderr


def planned(folder, *arguments, **environment):
    """The names of the datasets and pictures that a run would make."""
    lines = re.findall(r"(?m)^ +output: (.*)", snakemake(folder, "-n", *arguments, **environment))
    return set(re.findall(r"(\w+\.(?:zarr|png))", " ".join(lines)))
