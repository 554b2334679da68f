"""`survres init`."""

import shutil
from pathlib import Path
from typing import Annotated

from typer import Argument

from survres.console import note
from survres.model.errors import InputError
from survres.model.fingerprint import PACKAGE

_PARTS = ("Snakefile", "config", "workflow", "examples")
_STRAY = (".", "#", "__pycache__")  # how the files of editors, Macs and Python begin


def init(
    folder: Annotated[Path, Argument(metavar="DIR", help="A new or an empty folder.")],
) -> None:
    """Write a project that draws the paper's figures: Snakefile, workflow, config, examples.

    Example:

        survres init my-project && cd my-project && snakemake --cores all
    """
    # A wheel carries its own copy; a checkout has the files beside the package.
    source = PACKAGE / "project" if (PACKAGE / "project").is_dir() else PACKAGE.parent
    if taken := [name for name in _PARTS if (folder / name).exists()]:
        raise InputError(f"{folder} already has {', '.join(taken)}. Choose another folder.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make {folder}: {error.strerror}. Choose another.") from None
    for part in (source / name for name in _PARTS):
        for file in [part, *part.rglob("*")]:
            names = file.relative_to(source).parts
            if file.is_file() and not any(name.startswith(_STRAY) for name in names):
                target = folder / file.relative_to(source)
                target.parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(file, target)  # not its mode: an install may be read-only
    note(f"Wrote a project to {folder}. Run `snakemake --cores all` there.")
