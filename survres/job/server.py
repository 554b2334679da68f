"""A process that loads the libraries once, and forks a copy of itself for each job.

It serves one run of Snakemake, and ends when that closes its standard input, however that ends. A
copy takes over its job's streams, folder and environment, and is stopped if the job is killed.
"""

import atexit
import gc
import json
import os
import select
import shutil
import signal
import socket
import struct
import sys
import tempfile
import threading
import traceback
from contextlib import suppress
from importlib import import_module
from typing import Any

import psutil

from survres.console import trim_overheads
from survres.job.work import SWEEP, has_workers, run

# Nothing here may start a thread, which a fork would leave behind with the locks that it holds.
_FOR_ALL = ("survres.datasets.opening", "survres.theory", "zarr", "dask.array", "scipy.optimize")
_FOR_SWEEPS = ("survres.workflow.jobs", "survres.sweeps.run")
_WITH_KERNELS = ("survres.solver", "survres.simulator")
_FOR_PICTURES = (
    *("survres.cli", "survres.figures.paper.common", "survres.specs.reading"),
    *("matplotlib.backends.backend_pdf", "matplotlib.backends.backend_agg"),
)
_CREDENTIALS = struct.Struct("3i")  # of a socket's peer: its process, user and group


def _load(words: list[str]) -> None:
    """Load what a job will need. Compiling is left to the job, which can say so and be stopped."""
    is_sweep = words[0] == SWEEP
    for name in (*_FOR_ALL, *(_FOR_SWEEPS if is_sweep else _FOR_PICTURES)):
        import_module(name)
    if has_workers(words):
        import_module("survres.clusters.local_workers")
    for name in _WITH_KERNELS if is_sweep else ():
        import_module("survres.model.kernel_cache").load_if_compiled(import_module(name).warm_up)
    gc.freeze()  # or each copy's collector would touch, and so copy, all of this memory


def _is_ours(link: socket.socket) -> bool:
    """A cluster's job may land on this machine too, but must run within its own allocation."""
    peer = link.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, _CREDENTIALS.size)
    return os.getppid() in (x.pid for x in psutil.Process(_CREDENTIALS.unpack(peer)[0]).parents())


def _next_job(listener: socket.socket) -> tuple[socket.socket, list[int], dict[str, Any]] | None:
    """In a new copy, its job's link, streams and request. In the server, None once it is to end."""
    while sys.stdin not in select.select([listener, sys.stdin], [], [])[0]:
        link, streams = listener.accept()[0], list[int]()
        with suppress(OSError, ValueError, psutil.Error):  # the job then does its own work
            if _is_ours(link):
                streams = socket.recv_fds(link, 1, 3)[1]
                with link.makefile("r") as lines:
                    request = json.loads(lines.readline())
                _load(request["words"])
                if os.fork() == 0:
                    return link, streams, request
        link.close()
        for descriptor in streams:
            os.close(descriptor)
    return None


def _become(streams: list[int], request: dict[str, Any]) -> None:
    for number, descriptor in enumerate(streams):
        os.dup2(descriptor, number)
        os.close(descriptor)
    sys.stdout = os.fdopen(1, "w", closefd=False)  # the old one takes the stream for the server's
    os.chdir(request["folder"])
    os.environ.clear()
    os.environ.update(request["environment"])
    tempfile.tempdir = None  # so that it follows the job's TMPDIR
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    signal.signal(signal.SIGINT, signal.default_int_handler)


def _stop_when_closed(link: socket.socket) -> None:
    with suppress(OSError):
        link.recv(1)
    os.kill(os.getpid(), signal.SIGTERM)


def _exit_code(words: list[str]) -> int:
    """As Python would end after this work."""
    try:
        run(words)
    except SystemExit as stop:
        return stop.code if isinstance(stop.code, int) else int(stop.code is not None)
    except KeyboardInterrupt:
        return 128 + signal.SIGINT
    except Exception:
        traceback.print_exc()
        return 1
    return 0


def main(descriptor: int) -> None:
    """Serve on a listening socket, which is alone in its folder."""
    replies: list[tuple[socket.socket, int]] = []

    @atexit.register  # first, so that it runs when the libraries have cleared up
    def reply() -> None:
        for link, code in replies:
            with suppress(OSError):
                sys.stdout.flush()
                link.sendall(b"%d\n" % code)
            os._exit(code)

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for Snakemake and for the jobs
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)  # so the system reaps the copies
    trim_overheads()
    with socket.socket(fileno=descriptor) as listener:
        if (job := _next_job(listener)) is None:
            shutil.rmtree(os.path.dirname(listener.getsockname()), ignore_errors=True)
            os._exit(0)
    link, streams, request = job
    _become(streams, request)
    link.sendall(b"%d\n" % os.getpid())
    if has_workers(request["words"]):
        import_module("survres.clusters.forking").fork_workers_from_here()
    threading.Thread(target=_stop_when_closed, args=(link,), daemon=True).start()
    replies.append((link, _exit_code(request["words"])))


if __name__ == "__main__":
    main(int(sys.argv[1]))
