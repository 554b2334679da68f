"""`survres optimize`."""

from pathlib import Path
from shlex import quote
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from survres.cli.options import (
    MAX_SECONDS,
    Changes,
    Cluster,
    Counting,
    Extrapolate,
    MaxSeconds,
    Overwrite,
    cluster_block,
    parameters_of,
)
from survres.console import note, print_json
from survres.model.errors import InputError

if TYPE_CHECKING:
    from survres.search.calls import Regimen

Bounds = tuple[float, float] | None


def optimize(
    model: Annotated[Path, Argument(help="A model from survres fit, or any spec.")],
    t_on: Annotated[
        Bounds,
        Option(
            metavar="LOW HIGH", help="Bounds on the on window. Default: 0.1 to 3 division ages."
        ),
    ] = None,
    t_off: Annotated[
        Bounds, Option(metavar="LOW HIGH", help="Bounds on the off window. Default: as for t_on.")
    ] = None,
    max_share: Annotated[
        float, Option(help="The largest share of time under the drug, up to 1.")
    ] = 1.0,
    cycles: Annotated[int | None, Option(help="Stop the drug after so many cycles.")] = None,
    cells: Annotated[float | None, Option(help="Rank by the eradication of so many cells.")] = None,
    plot: Annotated[
        Path | None,
        Option(help="A png, pdf or svg. Default: MODEL-map.png, beside the model or the output."),
    ] = None,
    max_points: Annotated[int, Option(min=4, max=10**7, help="The scan's size.")] = 10_000,
    bootstrap: Annotated[
        int, Option(min=0, help="How many of a fit's bootstrap draws to carry through.")
    ] = 100,
    workers: Annotated[int | None, Option(help="Start this many workers.")] = None,
    cluster: Cluster = None,
    json: Annotated[bool, Option("--json", help="Print the results as JSON.")] = False,
    vary: Annotated[
        list[str] | None,
        Option(
            metavar="NAME=LOW:HIGH",
            help="A parameter to search. Repeatable. Default: a general model's ranges.",
        ),
    ] = None,
    constraint: Annotated[
        list[str] | None,
        Option(metavar="TEXT", help="Such as 'auc(drug) <= 400', or with >= or ==. Repeatable."),
    ] = None,
    minimise: Annotated[
        str | None,
        Option(
            "--minimise",
            "--minimize",
            metavar="TEXT",
            help="An expression of parameters, outputs and measures. Default: the first output.",
        ),
    ] = None,
    time: Annotated[
        float | None, Option(help="The time for counts, measures and the burden.")
    ] = None,
    counting: Counting = None,
    changes: Changes = None,
    max_seconds: MaxSeconds = MAX_SECONDS,
    overwrite: Overwrite = False,
    extrapolate: Extrapolate = False,
    maximise: Annotated[
        str | None,
        Option("--maximise", "--maximize", metavar="TEXT", help="An expression to make greatest."),
    ] = None,
    vary_each: Annotated[
        list[str] | None,
        Option(
            metavar="DRUG=LOW:HIGH",
            help="Free each amount or level of a drug. sum(DRUG) is their total. Repeatable.",
        ),
    ] = None,
    over: Annotated[
        str | None,
        Option(
            metavar="SHARE",
            help="mean, or a share such as 0.9, of the spec's samples or of a fit's draws.",
        ),
    ] = None,
    trade_off: Annotated[
        str | None,
        Option(
            metavar="SIDE=LOW:HIGH",
            help="Also search with other limits on a constraint, as in 'auc(drug)=100:400'.",
        ),
    ] = None,
    output: Annotated[
        Path | None,
        Option("--output", "-o", help="A yaml for the best regimen's spec, or else the picture."),
    ] = None,
) -> None:
    """Find the best regimen within bounds and constraints, and the resonant ones to avoid.

    For the paper's model it searches the two windows, which are in the model's unit of time. With
    --vary or an aim, and for a general model, it searches named parameters. It exits with 1 if
    regimens that failed could hide the best, and with 2 if a constraint cannot be met.

    Example:

        survres optimize model.yaml --t-on 6 72 --t-off 6 72 --max-share 0.5
        survres optimize examples/dormancy.yaml --vary period=6:96 --set sleep=100
        survres optimize spec.yaml --vary level=1:9 --minimise level --constraint 'p_relapse <= 0.05'
    """  # noqa: E501
    from survres.clusters.placement import Placement
    from survres.datasets.own_files import check_outputs
    from survres.search.calls import execute
    from survres.specs.search import SearchSettings, parse_trade_off
    from survres.specs.spec import spec_document
    from survres.specs.validation import validated

    check_outputs(outputs := _outputs(model, output, plot), overwrite, [model])
    extra = {"cycles": cycles, "cells": cells, "time": time}
    given = {
        "vary": _ranges("--vary", vary),
        "vary_each": _ranges("--vary-each", vary_each),
        "minimise": minimise,
        "maximise": maximise,
        "constraints": constraint or (),
        "over": over,
        "trade_off": None if trade_off is None else parse_trade_off(trade_off),
        "parameters": parameters_of(changes) | {x: y for x, y in extra.items() if y is not None},
        "counting": counting or (),
        "t_on": t_on,
        "t_off": t_off,
        "max_share": max_share,
        "max_points": max_points,
        "bootstrap": bootstrap,
        "max_seconds": max_seconds,
    }
    settings = validated(SearchSettings, given, "")
    document = spec_document(model) | ({"extrapolate": True} if extrapolate else {})
    placement = Placement.of(cluster and cluster_block(cluster), None, workers, None)
    if document.get("cluster") and not cluster:  # a search must not submit jobs unasked
        note(f"The spec's cluster block is not used. To use it, add --cluster {quote(str(model))}.")

    def tell(result: "Regimen") -> None:
        return print_json(result.results) if json else print(result, flush=True)

    execute(document, settings, placement, tell, outputs, model, overwrite)


def _outputs(model: Path, output: Path | None, plot: Path | None) -> list[Path]:
    """Any spec to write, and then the pictures."""
    from survres.figures.files import IMAGE_ENDINGS, check_endings
    from survres.search.calls import SPEC_ENDINGS

    paths = check_endings(filter(None, [output]), (*SPEC_ENDINGS, *IMAGE_ENDINGS))
    if plot is None and output and output.suffix.lower() in IMAGE_ENDINGS:
        return paths
    beside = output or model
    return paths + check_endings(
        [plot or beside.with_name(f"{beside.stem}-map.png")], IMAGE_ENDINGS
    )


def _ranges(option: str, texts: list[str] | None) -> dict[str, Any]:
    from survres.specs.search import parse_range

    pairs = [parse_range(option, text) for text in texts or ()]
    names = [name for name, _ in pairs]
    for name in (name for name in names if names.count(name) > 1):
        raise InputError(f"{name} has bounds twice. Keep one pair.")
    return dict(pairs)
