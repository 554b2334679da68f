"""The files that can take a picture."""

from collections.abc import Collection, Iterable
from pathlib import Path

from survres.datasets.drafts import check_replaceable
from survres.model.errors import InputError

IMAGE_ENDINGS = (".png", ".pdf", ".svg")


def check_endings(paths: Iterable[Path], endings: Collection[str]) -> list[Path]:
    """Refuse, before any work, a path that cannot take a picture."""
    paths = [Path(path) for path in paths]
    for path in paths:
        if path.suffix.lower() not in endings:
            raise InputError(f"Cannot tell the format of {path}. End it in {', '.join(endings)}.")
        if path.is_dir():
            raise InputError(f"{path} is a folder. Give the name of a file.")
        check_replaceable(path)
    return paths
