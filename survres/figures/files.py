"""The files that can take a picture."""

from collections.abc import Collection, Iterable
from pathlib import Path

from survres.model.errors import InputError

IMAGE_ENDINGS = (".png", ".pdf", ".svg")


def check_endings(paths: Iterable[Path], endings: Collection[str]) -> list[Path]:
    """Refuse, before any work, a path whose ending names no format."""
    paths = [Path(path) for path in paths]
    for path in paths:
        if path.suffix.lower() not in endings:
            raise InputError(f"Cannot tell the format of {path}. End it in {', '.join(endings)}.")
    return paths
