"""Stands in for the commands of PBS, Grid Engine and LSF, and answers as their manuals show.

Usage: stand_in.py FOLDER KIND COMMAND [ARGUMENT ...]. The file FOLDER/fate says what becomes of a
job: it `runs` on this machine, `dies` with a log, is `stuck` in a final state, or is `refused`.
"""

import os
import shlex
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

COMMANDS = {"pbs": "qsub qstat qdel", "sge": "qsub qstat qdel", "lsf": "bsub bjobs bkill"}
PREFIX = {"pbs": "#PBS", "sge": "#$", "lsf": "#BSUB"}
SUBMITTED = {
    "pbs": "{}.pbs-server-2.example",
    "sge": 'Your job {} ("survres") has been submitted',
    "lsf": "Job <{}> is submitted to default queue <normal>.",
}
LOG_NAME = {"pbs": "{}.pbs-server-2.example.OU", "sge": "survres.o{}"}
HEADING = {
    "pbs": "Job id            Name             User              Time Use S Queue\n-------",
    "sge": "job-ID  prior   name       user         state submit/start at     queue\n-------",
    "lsf": "JOBID   USER    STAT  QUEUE      FROM_HOST   EXEC_HOST   JOB_NAME   SUBMIT_TIME",
}
ROW = {
    "pbs": "{}.pbs-serve*  survres          someone           00:00:00 {} workq",
    "sge": "   {} 0.55500 survres    someone      {}     12/01/2026 10:00:00 all.q@n1    1",
    "lsf": "{}    someone {}   normal     login1      n1          survres    Dec  1 10:00",
}
STATES = {
    "runs": {"pbs": "R", "sge": "r", "lsf": "RUN"},
    "stuck": {"pbs": "C", "sge": "Eqw", "lsf": "EXIT"},
}
LEFT = {
    "pbs": (35, "qstat: {} Job has finished, use -x or -H to obtain historical job information"),
    "lsf": (255, "Job <{}> is not found"),
}


def install(folder, kind, fate):
    """Write the commands into `folder`, which is to go first on the PATH."""
    folder.mkdir(exist_ok=True)
    (folder / "fate").write_text(fate)
    for name in COMMANDS[kind].split():
        command = shlex.join([sys.executable, __file__, str(folder), kind, name])
        (folder / name).write_text(f'#!/bin/sh\nexec {command} "$@"\n')
        (folder / name).chmod(0o755)


def directives(kind, script):
    """The header's lines, each cut into words as the queue would."""
    return [shlex.split(x)[1:] for x in script.splitlines() if x.startswith(PREFIX[kind])]


def submit(folder, kind, fate, arguments):
    script = Path(arguments[0]).read_text() if arguments else sys.stdin.read()
    if fate == "refused":
        sys.exit("No such queue here.")
    number = 4701 + len(list(folder.glob("*.sh")))
    (folder / f"{number}.sh").write_text(script)
    (place,) = next(rest for option, *rest in directives(kind, script) if option == "-o")
    log = Path(place + LOG_NAME.get(kind, "").format(number))
    log = log.with_name(log.name.replace("%J", str(number)))
    if fate == "dies":
        log.write_text("python: command not found\n")
    if fate == "runs":
        with log.open("w") as out:
            command = ["bash", folder / f"{number}.sh"]
            job = subprocess.Popen(command, stdout=out, stderr=out, start_new_session=True)
        (folder / f"{number}.pid").write_text(str(job.pid))
    print("Notice: 12 nodes are down until 9 January.")
    print(SUBMITTED[kind].format(number))


def status(folder, kind, fate, arguments):
    asked = [x.partition(".")[0] for x in arguments if x[0].isdigit()]
    held = [x.stem for x in folder.glob("*.sh") if not x.with_suffix(".cancelled").exists()]
    held = [number for number in held if fate in STATES and number in (asked or held)]
    if held:
        print(HEADING[kind], *(ROW[kind].format(x, STATES[fate][kind]) for x in held), sep="\n")
    if gone := set(asked) - set(held):
        print(*map(LEFT[kind][1].format, gone), sep="\n", file=sys.stderr)
        sys.exit(LEFT[kind][0])


def cancel(folder, kind, fate, arguments):
    number = arguments[0].partition(".")[0]
    (folder / f"{number}.cancelled").write_text(arguments[0])
    with suppress(FileNotFoundError, ProcessLookupError):
        os.killpg(int((folder / f"{number}.pid").read_text()), signal.SIGKILL)


if __name__ == "__main__":
    folder, kind, name = Path(sys.argv[1]), *sys.argv[2:4]
    action = (submit, status, cancel)[COMMANDS[kind].split().index(name)]
    action(folder, kind, (folder / "fate").read_text(), sys.argv[4:])
