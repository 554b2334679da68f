"""`survres show`."""

import textwrap
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from survres.cli.options import Changes, Overwrite, parameters_of
from survres.console import note
from survres.model.errors import InputError, RefusedError

if TYPE_CHECKING:
    from survres.datasets.caveats import Caveats
    from survres.specs.description import Example

    #: What to draw, its caveats, and the sections of text that follow the model's.
    Shown = tuple[Example, Caveats, dict[str, list[str]]]

_WIDTH = 100  # characters in a line
_NOT_SPECS = (".zarr", ".zip", ".nc", ".csv", ".parquet")
_REFUSED = "A sweep of this spec is refused unless you give --extrapolate."


def show(
    spec: Annotated[
        Path, Argument(help="A spec, a fitted model, or a .zarr, .zarr.zip or .nc dataset.")
    ],
    output: Annotated[
        list[Path] | None,
        Option(
            "--output",
            "-o",
            help="A png, pdf or svg. Repeatable. Default: SPEC-model.png, beside SPEC.",
        ),
    ] = None,
    changes: Changes = None,
    overwrite: Overwrite = False,
) -> None:
    """Say the model of a spec or a dataset in words, and draw it. Nothing is solved.

    The picture has the types and their events, the laws, the responses, paces and kills, and
    the drug levels.
    A swept parameter is shown at its middle value, unless --set gives it one. Of any samples it
    shows the first, unless --set sample=3 chooses another.

    A spec is checked. For a dataset, it also gives the grid, the variables and the version of
    survres. For a fitted model or its dataset, it lists the fit's warnings and any extrapolation.

    Example:

        survres show examples/dormancy.yaml --set period=24 -o dormancy.png
    """
    from survres.datasets.dimensions import parameters_in
    from survres.datasets.own_files import check_outputs
    from survres.figures.files import IMAGE_ENDINGS, check_endings
    from survres.specs.description import describe

    source = spec.expanduser()
    is_dataset = source.is_dir() or source.suffix.lower() in _NOT_SPECS
    if source.name in ("", ".."):
        source = source.resolve()
    read = _read_dataset if is_dataset else _read_spec
    example, caveats, sections = read(source, parameters_of(changes))
    stem = source.stem.removesuffix(".zarr") if is_dataset else source.stem
    paths = check_endings(output or [source.with_name(f"{stem}-model.png")], IMAGE_ENDINGS)
    for path in (path for path in paths if source.resolve() in path.resolve().parents):
        raise InputError(f"{path} lies inside the dataset {source}. Choose another place.")
    check_outputs(paths, overwrite, [source])
    from survres.figures.labels import spelled
    from survres.figures.model.picture import write_picture

    loaded, point, dimensions = example.spec, example.point, example.dimensions
    held = ", ".join(
        f"{x} = {spelled(point.get(x, own.labels[0].item()))}"
        for x, own in dimensions.items()
        if x not in loaded.problem.questions or x in point
    )
    times = parameters_in(dimensions).get("time")
    until = (point.get("time", 0) if times is None else times.max()) + point.get("phase", 0)
    title = (loaded.title or source.name) + f" (at {held})" * bool(held)
    remark = caveats.note() if is_dataset else caveats.note("run survres show on the spec")
    write_picture(example.model, paths, title, until, overwrite, loaded.time_unit, remark)
    for line in describe(example, sections):
        indent = " " * (len(line) - len(line.lstrip()) + 2)
        print(textwrap.fill(line, _WIDTH, subsequent_indent=indent, break_on_hyphens=False))
    note(f"Wrote {', '.join(map(str, paths))}.")


def _read_dataset(path: Path, changes: Mapping[str, Any]) -> "Shown":
    from survres.datasets.caveats import caveats_of
    from survres.datasets.opening import open_as_stored
    from survres.specs.dataset_description import dataset_in_words, example_in, spec_behind

    with open_as_stored(path, partial=not path.exists()) as dataset:
        whole, caveats = spec_behind(dataset, path), caveats_of(dataset.attrs)
        sections = {"Dataset": list(dataset_in_words(dataset, whole)), "Caveats": caveats.lines()}
        return example_in(dataset, whole, changes), caveats, sections


def _read_spec(path: Path, changes: Mapping[str, Any]) -> "Shown":
    from survres.specs.description import Example
    from survres.specs.refusals import checked
    from survres.specs.spec import load_spec

    spec = load_spec(path, changes)
    caveats = spec.caveats
    if spec.fit:
        with suppress(RefusedError):  # for what the model leaves open, which is no caveat
            caveats = checked(spec.accepting(True)).caveats
    is_refused = bool(spec.fit and caveats.extrapolations and not spec.extrapolate)
    return Example.of(spec), caveats, {"Caveats": caveats.lines() + [_REFUSED] * is_refused}
