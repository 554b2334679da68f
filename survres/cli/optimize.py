"""`survres optimize`."""

from pathlib import Path
from shlex import quote
from typing import Annotated, Any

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
        Option("--plot", "-o", help="A png, pdf or svg. Default: MODEL-map.png, beside the model."),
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
        Option(metavar="TEXT", help="Such as 'amount * count == 100', or with <=. Repeatable."),
    ] = None,
    minimise: Annotated[
        str | None,
        Option(
            "--minimise",
            "--minimize",
            metavar="OUTPUT",
            help="p_surv, p_relapse, p_alive or mean_cells. Default: the spec's first.",
        ),
    ] = None,
    time: Annotated[float | None, Option(help="The time for p_alive or mean_cells.")] = None,
    counting: Counting = None,
    changes: Changes = None,
    max_seconds: MaxSeconds = MAX_SECONDS,
    overwrite: Overwrite = False,
    extrapolate: Extrapolate = False,
) -> None:
    """Find the schedule of least survival, and the resonant ones to avoid.

    For the paper's model it searches the two windows, which are in the model's unit of time. With
    --vary, --constraint or --minimise, and for a general model, it searches named parameters.

    Example:

        survres optimize model.yaml --t-on 6 72 --t-off 6 72 --max-share 0.5
        survres optimize examples/dormancy.yaml --vary period=6:96 --set sleep=100
    """
    from survres.clusters.placement import Placement
    from survres.datasets.own_files import check_outputs
    from survres.figures.files import IMAGE_ENDINGS, check_endings
    from survres.search import optimizing
    from survres.search.report import choice_report, save_map
    from survres.search.windows import share_limit
    from survres.specs.questions import with_counting
    from survres.specs.spec import spec_document, spec_of
    from survres.sweeps.loose import loose_points

    plot = check_endings([plot or model.with_name(f"{model.stem}-map.png")], IMAGE_ENDINGS)[0]
    check_outputs([plot], overwrite, [model])
    extra = {"cycles": cycles, "cells": cells, "time": time}
    extra = parameters_of(changes) | {name: x for name, x in extra.items() if x is not None}
    document = with_counting(_of_one_model(spec_document(model), extra), counting)
    document |= {"extrapolate": True} if extrapolate else {}
    placement = Placement.of(cluster and cluster_block(cluster), None, workers, None)
    if document.get("cluster") and not cluster:  # a search must not submit jobs unasked
        note(f"The spec's cluster block is not used. To use it, add --cluster {quote(str(model))}.")
    with loose_points(placement, plot.parent) as loose:
        if document.get("model") is not None or vary or constraint or minimise or "time" in extra:
            from survres.search.named import Request, parse_range, set_up

            windows: Any = t_on, t_off
            if document.get("model") is None and not vary:
                flat = spec_of(document, defaults={"t_on": 1.0}, source=model)
                windows = optimizing.window_bounds(flat, t_on, t_off)
            ranges = {name: x for name, x in zip(("t_on", "t_off"), windows, strict=True) if x}
            limits = [*(constraint or ()), *share_limit(max_share)]
            named = _ranges([*ranges.items(), *map(parse_range, vary or ())])
            request = Request(named, limits, minimise, extra, bool(counting))
            choice = optimizing.optimize_named(
                *set_up(document, request, model, loose), max_points, bootstrap, max_seconds
            )
        else:  # the search sets its own windows
            spec = spec_of(document, extra, defaults={"t_on": 1.0}, source=model)
            choice = optimizing.optimize(
                spec, loose, t_on, t_off, max_share, max_points, bootstrap, max_seconds
            )
    if json:
        print_json(choice.results)
    else:
        print(choice_report(choice.results, choice.search.landscape.spec.resolved()), flush=True)
    save_map(choice, plot, overwrite)
    note(f"Wrote {plot}.")


def _of_one_model(document: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """The spec without measures or samples. A sample that `changes` has is taken out of them."""
    from survres.specs.measures import without_measures
    from survres.specs.samples import is_fit, one_sample

    if document.get("samples") is not None:
        if "sample" in changes:
            document = one_sample(document, changes.pop("sample"))
        elif not is_fit(document.pop("samples")):
            raise InputError(
                "A search is for one model, and the spec has samples. Choose one, as in "
                "--set sample=0."
            )
    return without_measures(document)


def _ranges(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    names = [name for name, _ in pairs]
    for name in (name for name in names if names.count(name) > 1):
        raise InputError(f"{name} has bounds twice. Keep one pair.")
    return dict(pairs)
