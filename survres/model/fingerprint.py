"""Digests of source code, which key compiled kernels, work stores and Snakemake's reruns."""

import hashlib
from functools import cache
from pathlib import Path

PACKAGE = Path(__file__).resolve().parent.parent

#: Everything that decides the numbers in a dataset.
NUMERICAL = ("model", "solver", "simulator", "theory", "sweeps/outputs.py")


@cache
def fingerprint(*parts: str) -> str:
    """Digest the given folders and files of the package; by default, all the numerical code."""
    digest = hashlib.sha256()
    for part in parts or NUMERICAL:
        path = PACKAGE / part
        for file in [path] if path.is_file() else sorted(path.rglob("*.py")):
            digest.update(file.relative_to(PACKAGE).as_posix().encode() + b"\0")
            digest.update(file.read_bytes().replace(b"\r\n", b"\n") + b"\0")
    return digest.hexdigest()[:16]
