"""`survres show`."""

import textwrap
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from survres.cli.options import Changes, Overwrite, parameters_of
from survres.console import note

_WIDTH = 100  # characters in a line


def show(
    spec: Annotated[Path, Argument(help="A spec or a fitted model.")],
    output: Annotated[
        list[Path] | None,
        Option(
            "--output",
            "-o",
            help="A png, pdf or svg. Repeatable. Default: SPEC-model.png, beside the spec.",
        ),
    ] = None,
    changes: Changes = None,
    overwrite: Overwrite = False,
) -> None:
    """Check a spec, say its model in words, and draw it. Nothing is solved.

    The picture has the types and their events, the laws, the responses, paces and kills, and
    the drug levels.
    A swept parameter is shown at its middle value, unless --set gives it one. Of any samples it
    shows the first, unless --set sample=3 chooses another.

    Example:

        survres show examples/dormancy.yaml --set period=24 -o dormancy.png
    """
    from survres.datasets.dimensions import parameters_in
    from survres.datasets.own_files import check_outputs
    from survres.figures.files import IMAGE_ENDINGS, check_endings
    from survres.specs.description import Example, describe
    from survres.specs.spec import load_spec

    example = Example.of(loaded := load_spec(spec, parameters_of(changes)))
    paths = check_endings(output or [spec.with_name(f"{spec.stem}-model.png")], IMAGE_ENDINGS)
    check_outputs(paths, overwrite, [spec])
    from survres.figures.labels import spelled
    from survres.figures.model.picture import write_picture

    held = ", ".join(
        f"{x} = {spelled(example.point.get(x, 0))}"
        for x in loaded.axes
        if x not in loaded.problem.questions or x in example.point
    )
    last = {x: y.max() for x, y in parameters_in(loaded.with_constants()).items() if x == "time"}
    title = (loaded.title or spec.name) + f" (at {held})" * bool(held)
    until = last.get("time", 0) + example.point.get("phase", 0)
    write_picture(example.model, paths, title, until, overwrite, loaded.time_unit)
    for line in describe(example):
        indent = " " * (len(line) - len(line.lstrip()) + 2)
        print(textwrap.fill(line, _WIDTH, subsequent_indent=indent, break_on_hyphens=False))
    note(f"Wrote {', '.join(map(str, paths))}.")
