"""A sensitivity analysis: a sweep whose samples are Saltelli's design, and its Sobol indices."""

import os
import warnings
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from survres.clusters.placement import Placement
from survres.console import note
from survres.datasets.integrity import opened_unchanged
from survres.datasets.kept import Kept, result_key
from survres.datasets.sensitivity import Indices, indices_of, is_design
from survres.datasets.store import read_attributes
from survres.model.errors import ConvergenceError, InputError
from survres.reporter import Reporter
from survres.specs.cluster_settings import ClusterSettings
from survres.specs.refusals import checked
from survres.specs.samples import is_fit
from survres.specs.spec import Source, Spec, spec_document, spec_of
from survres.sweeps.failures import FAILURES, failure_lines
from survres.sweeps.finishing import is_sound, retitle
from survres.sweeps.run import execute

_USUAL_POINTS = 1024  # of the design: an interval is then about ±0.1 or less


def sensitivity(
    spec: Spec | Mapping[str, Any] | str | os.PathLike[str],
    path: str | os.PathLike[str],
    *,
    workers: int | None = None,
    cores: int | None = None,
    client: Any = None,
    cluster: ClusterSettings | Mapping[str, Any] | None = None,
    overwrite: bool = False,
    progress: bool = True,
) -> dict[str, dict[str, Any]]:
    """Rank a spec's drawn parameters by their shares of each output's variance (Sobol indices).

    It runs a sweep of `samples` × (the number of drawn parameters + 2) points, and resumes as
    `run_sweep` does.

    Args:
        spec: A spec with drawn parameters and no swept ones, as a mapping or as a file's path.
        path: The dataset of those points to write, such as `"sensitivity.zarr"`.
        workers: As for `run_sweep`.
        cores: As for `run_sweep`.
        client: As for `run_sweep`.
        cluster: As for `run_sweep`.
        overwrite: As for `run_sweep`.
        progress: As for `run_sweep`.

    Returns:
        For each output and measure, the `first` and the `total` index of each parameter, and their
            95% `first_intervals` and `total_intervals`. If an output has none, they are NaN, and
            `reason` says why.

    Raises:
        ConvergenceError: A point could not be solved.

    Examples:
        >>> import survres as sr
        >>> laws = {"cv2_division": 1, "cv2_death": 1}
        >>> laws["mean_division"] = {"draw": "uniform", "between": [1, 2]}
        >>> laws["mean_death"] = {"draw": "uniform", "between": [3, 4]}
        >>> found = sr.sensitivity({"parameters": laws, "samples": 256}, "s.zarr", progress=False)
        >>> {name: round(index, 1) for name, index in found["p_surv"]["total"].items()}
        {'mean_division': 0.8, 'mean_death': 0.2}
    """
    design = design_of(spec)
    placement = Placement.of(design.cluster if cluster is None else cluster, client, workers, cores)
    warn = partial(warnings.warn, stacklevel=4)  # past `execute`, `analyse` and this function
    found = analyse(design, Path(path), placement, False, overwrite, progress, warn=warn)
    return {name: indices._asdict() for name, indices in found.items()}


def design_of(
    source: Source, changes: Mapping[str, Any] | None = None, points: int | None = None
) -> Spec:
    """A spec with the design in place of its samples, of so many `points` or else of as many."""
    document = spec_document(source)
    samples = document.get("samples")
    if is_fit(samples) or (isinstance(samples, Mapping) and not is_design(document)):
        raise InputError(
            "Sobol indices need parameters that are drawn independently, and the rows of a table "
            "or the draws of a fit are not. Give each parameter a `draw`, and `samples` a number."
        )
    asked = points or (samples["sensitivity"] if isinstance(samples, Mapping) else samples)
    document["samples"] = {"sensitivity": _USUAL_POINTS if asked is None else asked}
    if not is_design((design := spec_of(document, changes, source=source)).resolved()):
        raise InputError("No drawn parameter is left to rank. Leave at least one without a value.")
    return design


def analyse(
    design: Spec,
    path: Path,
    placement: Placement,
    is_store: bool = False,
    overwrite: bool = False,
    progress: bool = True,
    log: Path | None = None,
    warn: Callable[[str], None] | None = None,
) -> dict[str, Indices]:
    """Solve a design into the dataset at `path`, or into that folder if it `is_store`.

    A store keeps the dataset of every design, and gives a new one the points that they share.
    """
    kept, key = Kept(path) if is_store else None, result_key(design.resolved())

    def finished() -> Path | None:
        copies = (x for x in kept.copies(key) if FAILURES not in read_attributes(x)) if kept else ()
        return next((copy for copy in copies if is_sound(copy, key)), None)

    if (dataset := finished()) is not None:
        # The key covers the numbers alone, and the fit behind them may have changed since.
        design = checked(design)
        retitle(dataset, design, path)
        if design.caveats:
            (warn or Reporter("", progress, log).say)(design.caveats.about(dataset.name))
    else:
        target = path / "design.zarr" if kept else path
        summary = execute(
            design, target, placement, overwrite, None, progress, log, kept, warn=warn
        )
        if failed := summary.points_failed:
            lines = "\n".join(failure_lines(summary.failures, failed))
            raise ConvergenceError(
                f"{failed:,} of {summary.points:,} points were not solved, and indices without "
                "them would be biased. Narrow the draws with `between`, or give a larger "
                f"tol.\n{lines}"
            )
        dataset = finished() or summary.path
    if kept and progress:
        note(f"The points are kept in {dataset}.")
    with opened_unchanged(dataset) as opened:
        return indices_of(opened)
