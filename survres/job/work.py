"""What a job does, in whichever process."""

import json
import sys
from collections.abc import Sequence

SWEEP = "dataset"


def has_workers(words: Sequence[str]) -> bool:
    """Whether a job is a sweep with several cores."""
    return words[0] == SWEEP and int(words[4]) > 1


def run(words: Sequence[str]) -> None:
    """Do the work in this process."""
    if words[0] == SWEEP:
        from survres.workflow.jobs import run_sweep_job

        config, name, path, cores, log = words[1:]
        with open(config, encoding="utf-8") as file:
            document = json.load(file)
        run_sweep_job(document, name, path, int(cores), log)
    else:
        from survres.cli import main

        sys.argv[1:] = words
        main()
