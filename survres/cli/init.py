"""`survres init`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from survres.console import note
from survres.words import counted


def init(
    folder: Annotated[
        Path, Argument(metavar="DIR", help="A new or an empty folder, or a project to update.")
    ],
    update: Annotated[
        bool, Option("--update", help="Bring the Snakefile and the rules of a project up to date.")
    ] = False,
) -> None:
    """Write a project that draws the paper's figures: Snakefile, workflow, config, examples.

    An update keeps the config, the examples and all results. A file of the workflow that you have
    changed is copied to DIR/set-aside before it is replaced.

    Example:

        survres init my-project && cd my-project && snakemake --cores all
    """
    from survres.workflow.template import update_project, write_project

    if not update:
        write_project(folder)
        return note(f"Wrote a project to {folder}. Run `snakemake --cores all` there.")
    done = update_project(folder)
    for name, copy in done.saved.items():
        note(f"You had changed {name}. Your version is in {copy}: copy over what you still need.")
    if done.written or done.removed:
        note(f"Wrote {counted(len(done.written), 'file')} and removed {len(done.removed)}.")
    note(f"The rules of {folder} are up to date.")
