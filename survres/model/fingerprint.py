"""Digests of source code, which key compiled kernels, work stores and kept results."""

import hashlib
from collections.abc import Iterator
from functools import cache
from pathlib import Path

PACKAGE = Path(__file__).resolve().parent.parent

#: Everything that decides the numbers in a dataset.
NUMERICAL = (
    "compiling",
    "model",
    "solver",
    "simulator",
    "theory",
    "sweeps/outputs.py",
    "sweeps/model_outputs.py",
    "specs/expressions.py",
    "specs/model_block.py",
    "specs/model_values.py",
    "specs/templates.py",
)


@cache
def fingerprint(*parts: str) -> str:
    """Digest the given folders and files of the package; by default, all the numerical code."""
    return source_digest(*(parts or NUMERICAL))


def source_digest(*parts: str) -> str:
    """Digest the modules in these folders and files, as they are on disk now."""
    digest = hashlib.sha256()
    for part in parts:
        if not (PACKAGE / part).exists():  # else edits to a part that had moved would go unseen
            raise FileNotFoundError(f"{PACKAGE / part} is missing. Install survres again.")
        for file in _modules(PACKAGE / part):
            digest.update(file.relative_to(PACKAGE).as_posix().encode() + b"\0")
            digest.update(file.read_bytes().replace(b"\r\n", b"\n") + b"\0")
    return digest.hexdigest()[:16]


def _modules(path: Path) -> Iterator[Path]:
    """What Python can import at or below `path`. That leaves out editors' and Macs' own files."""
    if not path.stem.isidentifier():
        return
    if path.suffix == ".py" and path.is_file():
        yield path
    elif not path.suffix and (path / "__init__.py").is_file():
        for child in sorted(path.iterdir()):
            yield from _modules(child)
