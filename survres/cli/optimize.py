"""`survres optimize`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from survres.console import note, print_json

Bounds = tuple[float, float] | None


def optimize(
    model: Annotated[Path, Argument(help="A model from survres fit, or any spec of one point.")],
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
    workers: Annotated[int | None, Option(help="Start this many workers for the scan.")] = None,
    json: Annotated[bool, Option("--json", help="Print the results as JSON.")] = False,
) -> None:
    """Find the schedule of least survival, and the resonant ones to avoid.

    The windows are in the model's unit of time.

    Example:

        survres optimize model.yaml --t-on 6 72 --t-off 6 72 --max-share 0.5
    """
    from survres.figures.files import IMAGE_ENDINGS, check_endings
    from survres.lab.choosing import optimizing
    from survres.lab.choosing.report import choice_report, save_map
    from survres.specs.spec import load_spec

    plot = check_endings([plot or model.with_name(f"{model.stem}-map.png")], IMAGE_ENDINGS)[0]
    extra = {name: x for name, x in {"cycles": cycles, "cells": cells}.items() if x is not None}
    spec = load_spec(model, extra, defaults={"t_on": 1.0})  # the search sets its own windows
    choice = optimizing.optimize(spec, t_on, t_off, max_share, max_points, bootstrap, workers)
    if json:
        print_json(choice.results)
    else:
        print(choice_report(choice.results), flush=True)
    save_map(choice, plot)
    note(f"Wrote {plot}.")
