"""Writing output files whole or not at all."""

import os
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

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
    return paths


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a draft beside `path`, which takes its place if the block succeeds."""
    draft = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield draft
        draft.replace(path)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another place.") from None
    finally:
        with suppress(OSError):
            draft.unlink()
