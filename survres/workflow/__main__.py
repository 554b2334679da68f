"""A long job in a process of its own: `python -m survres.workflow RULE REQUEST NAME CORES LOG`."""

import sys
from pathlib import Path

from survres.console import short_errors
from survres.workflow.jobs import solve_and_keep, take_over_process
from survres.workflow.kept_jobs import calibrate_and_keep, search_and_keep
from survres.workflow.request import Request

if __name__ == "__main__":
    rule, file, name, cores, log = sys.argv[1:]
    take_over_process()
    with short_errors():
        request = Request.read(Path(file))
        if rule == "calibration":
            calibrate_and_keep(request.calibration(name), name, int(cores), Path(log))
        elif rule == "search":
            search_and_keep(request.for_search(name), name, int(cores), Path(log))
        else:
            solve_and_keep(request.spec(name), name, int(cores), Path(log), name in request.forced)
