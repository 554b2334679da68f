"""Handing a job to the server. This loads no library, and so starts at once."""

import json
import os
import signal
import socket
import sys
from collections.abc import Sequence
from contextlib import suppress
from typing import TextIO

from survres.console import JOB_SERVER


def _stand_in(worker: int, replies: TextIO) -> int:
    """Wait for the process that does the work, and return its exit code."""

    def pass_on(number: int, _: object) -> None:
        with suppress(ProcessLookupError):
            os.kill(worker, number)

    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, pass_on)
    with suppress(OSError, ValueError):
        return int(replies.readline())
    print("Error: The job's process was killed. Is memory short?", file=sys.stderr)
    return 1


def served(words: Sequence[str]) -> int | None:
    """The job's exit code, or None if no server has taken it."""
    if JOB_SERVER not in os.environ:
        return None
    request = {"words": words, "folder": os.getcwd(), "environment": dict(os.environ)}
    with socket.socket(socket.AF_UNIX) as link, link.makefile("r") as replies:
        try:
            link.connect(os.environ[JOB_SERVER])
            socket.send_fds(link, [b"\n"], [0, 1, 2])
            link.sendall(json.dumps(request).encode() + b"\n")
            worker = int(replies.readline())
        except (OSError, ValueError):
            return None
        return _stand_in(worker, replies)
