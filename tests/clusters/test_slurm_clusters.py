"""A site with several Slurm clusters, through stand-ins: real ones need an accounting database."""

import os
import signal

import pytest

from tests.sweeps.processes import SIMULATED, running, save, sweep_command

pytestmark = pytest.mark.queues

# The job waits on the cluster htc. The default cluster has never heard of it.
ONLY_ON_HTC = """
case " $* " in *" -M htc "*) ;; *) echo "Invalid job id specified" >&2; exit 1 ;; esac
"""
COMMANDS = {
    "sbatch": """
if grep -q -e --parsable "$1"; then echo "4701;htc"
else echo "Submitted batch job 4701 on cluster htc"; fi
""",
    "squeue": ONLY_ON_HTC + 'echo "CLUSTER: htc"; echo "4701|PENDING: Priority"',
    "scancel": ONLY_ON_HTC + 'echo "$@" >"$0.done"',
}


@pytest.mark.parametrize("directives", [["--clusters=htc"], ["-Msmp,htc", "--parsable"]])
def test_a_job_is_followed_and_cancelled_on_the_cluster_that_took_it(tmp_path, directives):
    for name, text in COMMANDS.items():
        (tmp_path / name).write_text(f"#!/bin/sh{text}")
        (tmp_path / name).chmod(0o755)
    cluster = {"kind": "slurm", "jobs": 1, "interface": "lo", "directives": directives}
    spec = save(SIMULATED | {"cluster": cluster}, tmp_path / "spec.yaml")
    variables = os.environ | {"PATH": f"{tmp_path}{os.pathsep}{os.environ['PATH']}"}
    command = sweep_command(spec, "-o", tmp_path / "out.zarr")
    with running(command, tmp_path / "log", env=variables) as run:
        run.wait_until(lambda: "PENDING: Priority" in run.output, "the job's state")
        run.process.send_signal(signal.SIGTERM)
        run.wait()
    assert "has ended" not in run.output
    assert (tmp_path / "scancel.done").read_text() == "-M htc 4701\n"
