"""What the rules' commands rely on: a file with the config, and a server that starts jobs fast."""

import hashlib
import json
import os
import shutil
import socket
import subprocess
import sys
import tempfile
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from survres.clusters.pool import ONE_THREAD
from survres.console import JOB_SERVER
from survres.datasets.drafts import drafting
from survres.model.errors import InputError

_servers: list[subprocess.Popen[bytes]] = []  # each lives for as long as its pipe is open here


def saved_config(config: Mapping[str, Any], folder: str | Path = ".snakemake") -> str:
    """Write a config where a sweep's job can read it, and return the file's path.

    The file is named after its contents, so an edit during a run cannot reach that run's jobs.

    Args:
        config: The result of `Project.document`.
        folder: Snakemake's own folder.

    Examples:
        >>> import json
        >>> from pathlib import Path
        >>> from survres.workflow import saved_config
        >>> json.loads(Path(saved_config({"sweeps": {}})).read_text())
        {'sweeps': {}}
    """
    text = json.dumps(config).encode()
    path = Path(folder, "survres", f"config-{hashlib.sha256(text).hexdigest()[:16]}.json")
    with suppress(OSError, InputError):  # a project that is read-only can still have a dry run
        if not (path.is_file() and path.read_bytes() == text):
            path.parent.mkdir(parents=True, exist_ok=True)
            with drafting(path, overwrite=True) as draft:
                draft.write_bytes(text)
    return str(path)


def serve_jobs() -> None:
    """Have this run's jobs on this machine share one loading of the libraries.

    It starts a process that ends when Snakemake does. Without it, as on other systems than Linux,
    every job loads them for itself, and gives the same results.

    Examples:
        A Snakefile calls it under `onstart:`. Anywhere else it does nothing.

        >>> from survres.workflow import serve_jobs
        >>> serve_jobs()
    """
    if sys.platform != "linux" or "snakemake.workflow" not in sys.modules:
        return
    with suppress(OSError), socket.socket(socket.AF_UNIX) as listener:
        address = os.path.join(tempfile.mkdtemp(prefix="survres-"), "jobs")  # for this user alone
        try:
            listener.bind(address)
        except OSError:  # a socket's path has a short limit
            shutil.rmtree(os.path.dirname(address))
            return
        listener.listen(socket.SOMAXCONN)  # jobs wait there while the server loads
        command = [sys.executable, "-m", "survres.job.server", str(listener.fileno())]
        _servers.append(
            subprocess.Popen(
                command,
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                pass_fds=[listener.fileno()],
                env=os.environ | ONE_THREAD,
            )
        )
        os.environ[JOB_SERVER] = address
