"""A real Slurm of two nodes, in a network namespace of its own. It needs root.

Every client has to run inside too: one that finds no config looks for a controller through DNS.
"""

import os
import subprocess
from contextlib import contextmanager, suppress

import psutil

from tests.sweeps.processes import wait_for

CONFIG = """\
ClusterName=test
SlurmctldHost=localhost(127.0.0.1)
SlurmUser=root
AuthType=auth/munge
AuthInfo=socket={0}/munge.sock
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
StateSaveLocation={0}/state
SlurmdSpoolDir={0}/spool-%n
SlurmctldPidFile={0}/controller.pid
SlurmdPidFile={0}/%n.pid
SlurmctldLogFile={0}/controller.log
SlurmdLogFile={0}/%n.log
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_Core_Memory
DefMemPerCPU=1000
SlurmdParameters=config_overrides
SchedulerParameters=batch_sched_delay=0,sched_interval=1
ReturnToService=2
# Tests read the list of ended jobs, from which Slurm drops a job after 300 s by default.
MinJobAge=86400
MailProg=/bin/true
NodeName=n1 NodeHostname=localhost NodeAddr=127.0.0.1 Port=17001 CPUs=2 RealMemory=8000
NodeName=n2 NodeHostname=localhost NodeAddr=127.0.0.1 Port=17002 CPUs=2 RealMemory=8000
PartitionName=debug Nodes=n1,n2 Default=YES MaxTime=INFINITE State=UP
PartitionName=closed Nodes=n1 MaxTime=INFINITE State=DOWN
"""


class Slurm:
    def __init__(self, folder):
        self.folder, self.namespace = folder, f"survres-{os.getpid()}"

    def inside(self, *command):
        mount = 'mount --bind "$0" /etc/slurm && exec "$@"'
        prefix = ["ip", "netns", "exec", self.namespace, "sh", "-c", mount, self.folder / "etc"]
        return list(map(str, [*prefix, *command]))

    def run(self, *command):
        return subprocess.run(
            self.inside(*command), stdout=subprocess.PIPE, text=True, check=True
        ).stdout

    def jobs(self, fields="%i", *options):
        return self.run("squeue", "--noheader", f"--format={fields}", *options).splitlines()

    def start(self):
        for name in ("etc", "state", "spool-n1", "spool-n2"):
            (self.folder / name).mkdir()
        (self.folder / "etc" / "slurm.conf").write_text(CONFIG.format(self.folder))
        (self.folder / "etc" / "cgroup.conf").write_text("CgroupPlugin=cgroup/v1\n")
        self.run("ip", "link", "set", "lo", "up")
        self.run("ip", "addr", "add", "127.0.0.2/8", "dev", "lo")  # getaddrinfo needs a second one
        self.run("mungekey", "-c", "-k", self.folder / "munge.key")
        files = {"key-file": "key", "socket": "sock", "pid-file": "pid", "log-file": "log"}
        options = [
            f"--{key}={self.folder}/munge.{x}" for key, x in (files | {"seed-file": "seed"}).items()
        ]
        for daemon in (["munged", "--force", *options], ["slurmctld", "-c"]):
            subprocess.run(self.inside(*daemon), check=True)
        for node in ("n1", "n2"):
            subprocess.run(self.inside("slurmd", "-N", node), check=True)
        wait_for(
            lambda: self.run("sinfo", "-hN", "-pdebug", "-o%T").split() == ["idle"] * 2, "nodes"
        )


@contextmanager
def real_slurm(folder):
    slurm = Slurm(folder)
    subprocess.run(["ip", "netns", "add", slurm.namespace], check=True)
    try:
        slurm.start()
        yield slurm
    finally:
        # Whatever is in this namespace descends from what was started above.
        for pid in subprocess.check_output(["ip", "netns", "pids", slurm.namespace]).split():
            with suppress(psutil.NoSuchProcess):
                psutil.Process(int(pid)).kill()
        subprocess.run(["ip", "netns", "delete", slurm.namespace], check=True)
