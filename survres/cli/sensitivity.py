"""`survres sensitivity`."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from survres.cli.options import (
    Changes,
    Cluster,
    Cores,
    Extrapolate,
    Scheduler,
    Workers,
    cluster_block,
    parameters_of,
)
from survres.console import note, print_json
from survres.model.errors import InputError

if TYPE_CHECKING:
    from survres.datasets.sensitivity import Indices

_DATASETS = (".zarr", ".zip", ".nc")


def sensitivity(
    spec: Annotated[
        Path, Argument(help="A spec with drawn parameters, or the dataset of an earlier analysis.")
    ],
    output: Annotated[
        list[Path] | None,
        Option(
            "--output",
            "-o",
            "--plot",
            help="A png, pdf or svg, or a .zarr for the points. Repeatable. Default: "
            "SPEC-sensitivity.png and the folder SPEC-sensitivity, beside the spec.",
        ),
    ] = None,
    samples: Annotated[
        int | None, Option(min=2, metavar="N", help="In place of the spec's. Default: 1,024.")
    ] = None,
    changes: Changes = None,
    workers: Workers = None,
    cores: Cores = None,
    cluster: Cluster = None,
    scheduler: Scheduler = None,
    overwrite: Annotated[
        bool, Option("--overwrite", help="Replace a dataset, or a picture that you changed.")
    ] = False,
    log: Annotated[Path | None, Option(help="Also append progress to this file.")] = None,
    json: Annotated[bool, Option("--json", help="Print the indices as JSON.")] = False,
    extrapolate: Extrapolate = False,
) -> None:
    """Rank the drawn parameters by their shares of each output's variance. Run it again to resume.

    It gives Sobol's first and total indices, from a sweep of samples × (drawn parameters + 2)
    points. It exits 1 if any point cannot be solved.

    Example:

        survres sensitivity examples/patients.yaml --set period=24
    """
    from survres.datasets.own_files import check_outputs
    from survres.figures.files import IMAGE_ENDINGS, check_endings

    paths = check_endings(output or (), (*IMAGE_ENDINGS, ".zarr"))
    beside = spec.with_name(f"{spec.stem.removesuffix('.zarr')}-sensitivity")
    datasets = [path for path in paths if path.suffix.lower() == ".zarr"]
    pictures = [x for x in paths if x not in datasets] or [beside.with_name(f"{beside.name}.png")]
    check_outputs(pictures, overwrite, [spec])
    if len(datasets) > 1:
        raise InputError("Two datasets are given as outputs. Keep one of them.")
    if spec.suffix.lower() in _DATASETS:
        if datasets or samples or changes:
            raise InputError(f"{spec} is solved already. To change it, give the spec in its place.")
        from survres.datasets.caveats import caveats_of
        from survres.datasets.integrity import opened_unchanged
        from survres.datasets.sensitivity import indices_of

        with opened_unchanged(spec) as dataset:
            found, title = indices_of(dataset), dataset.attrs.get("title")
        if caveats := caveats_of(dataset.attrs):
            note(caveats.about(spec))
    else:
        from survres.clusters.placement import Placement
        from survres.specs.refusals import checked
        from survres.sweeps.sensitivity import analyse, design_of

        design = design_of(spec, parameters_of(changes), samples).accepting(extrapolate)
        settings = design.cluster if cluster is None else cluster_block(cluster)
        placement = Placement.of(settings, scheduler, workers, cores)
        path, title = datasets[0] if datasets else beside, design.title
        found = analyse(design, path, placement, not datasets, overwrite, log=log)
        caveats = checked(design).caveats
    if json:
        print_json({name: indices._asdict() for name, indices in found.items()})
    else:
        print("\n".join(_report(found)), flush=True)
    from survres.figures import style
    from survres.figures.sensitivity import draw_indices

    with style.styled():
        style.save(draw_indices(found, title, caveats.note()), pictures, overwrite)
    note(f"Wrote {', '.join(map(str, pictures))}.")


def _report(found: Mapping[str, "Indices"]) -> list[str]:
    from survres.datasets.sensitivity import LEVEL
    from survres.figures.sensitivity import factor_label
    from survres.printing import columns, wrapped

    def spelt(index: float, ends: list[float]) -> str:
        return f"{index:z.2f} [{ends[0]:z.2f}, {ends[1]:z.2f}]"

    lines = [f"Shares of the variance, with {LEVEL:.0%} intervals."]
    for name, (first, total, of_first, of_total, reason) in found.items():
        rows = [
            [factor_label(x), spelt(first[x], of_first[x]), spelt(total[x], of_total[x])]
            for x in total
        ]
        if reason:
            lines += ["", wrapped(f"{name} has no indices. {reason}")]
        else:
            lines += ["", name, *columns([["parameter", "first", "total"], *rows])]
    return lines
