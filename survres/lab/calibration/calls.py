"""A whole calibration, for Python, the command line and the workflow alike."""

import os
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from survres.clusters.placement import Placement
from survres.datasets.kept_folders import UNFINISHED
from survres.datasets.own_files import check_outputs
from survres.lab.calibration.estimation import FEWEST_REPLICATES, Estimator, Optimum, first_check
from survres.lab.calibration.misfits import Misfit, misfits_of
from survres.lab.calibration.objective import REFUSALS
from survres.lab.calibration.record import estimates_at, fit_block, scored
from survres.lab.calibration.results import Calibration, picture_paths, save_pictures
from survres.lab.calibration.running import Runner, runner_for
from survres.lab.calibration.study import Study, study_of
from survres.lab.fitting.model_file import plot_path
from survres.lab.fitting.results import FitWarning
from survres.model.errors import ConvergenceError
from survres.reporter import Reporter
from survres.solver.threads import one_blas_thread
from survres.specs.calibration import CalibrationSpec, load_calibration

#: These change no task's result, so a run that differs only in them takes up the same journal.
_NOT_IN_TASKS = ("starts", "bootstrap", "extrapolate", "title", "metadata", "outputs")


def calibrate(
    spec: Mapping[str, Any] | str | os.PathLike[str],
    output: str | os.PathLike[str] | None = None,
    *,
    bootstrap: int | None = None,
    starts: int | None = None,
    seed: int | None = None,
    workers: int | None = None,
    cluster: Mapping[str, Any] | None = None,
    client: Any = None,
    progress: bool = True,
    overwrite: bool = False,
    extrapolate: bool = False,
) -> Calibration:
    """Estimate a model's parameters from counts, shares, wells and films, by maximum likelihood.

    A seed gives the same result on any number of workers.

    Args:
        spec: A calibration's spec, as a mapping or the path of a YAML or JSON file.
        output: The fitted spec to write, with a picture of each table beside it. With it, a
            calibration that was stopped resumes when it is called again.
        bootstrap: The number of refits to store, in place of the spec's. By default there is none.
        starts: The number of climbs, in place of the spec's. By default they are added until
            several agree.
        seed: That of the starts and the bootstrap, in place of the spec's.
        workers: Start this many workers. By default they start only if the work repays that.
        cluster: A `cluster:` block, in place of the spec's.
        client: A running `distributed.Client`, or the address of a Dask scheduler.
        progress: Whether to show the progress, and how the tables were read.
        overwrite: Replace outputs that you changed, or that survres did not write.
        extrapolate: Accept a model that misses its data grossly, and questions beyond the data.

    Raises:
        InputError: The spec or a table is wrong, or `output` is given and the model misses its
            data grossly. The pictures are then still drawn.
        ConvergenceError: The model could not be evaluated at any start.

    Warns:
        FitWarning: The data cannot tell an estimate, or the model does not follow them.

    Examples:
        Of 96 wells at each number of cells, so many grew. One cell in four can found a colony:

        >>> import survres as sr
        >>> from pathlib import Path
        >>> _ = Path("wells.csv").write_text("seeded,wells,grew\\n1,96,21\\n3,96,51\\n10,96,88\\n")
        >>> events = [{"event": "division", "rate": 1}, {"event": "death", "rate": "loss"}]
        >>> spec = {
        ...     "parameters": {"loss": {"estimate": [0.01, 0.99]}},
        ...     "model": {"types": {"cell": events}},
        ...     "data": [{"kind": "wells", "file": "wells.csv", "cells": "seeded"}],
        ... }
        >>> round(sr.calibrate(spec, progress=False).estimates["loss"], 2)
        0.75
    """
    changes = {"bootstrap": bootstrap, "starts": starts, "seed": seed}
    loaded = load_calibration(spec, **changes, extrapolate=extrapolate or None)
    placement = Placement.of(loaded.cluster if cluster is None else cluster, client, workers, None)

    def warn(result: Calibration) -> None:
        for text in result.warnings:
            warnings.warn(text, FitWarning, stacklevel=4)

    inputs = [] if isinstance(spec, Mapping) else [Path(spec)]
    path = None if output is None else Path(output)
    return execute(loaded, placement, warn, path, None, overwrite, inputs, progress)


def execute(
    spec: CalibrationSpec,
    placement: Placement,
    tell: Callable[[Calibration], None],
    output: Path | None,
    plot: Path | None = None,
    overwrite: bool = False,
    inputs: list[Path] | None = None,
    shown: bool = True,
    log: Path | None = None,
) -> Calibration:
    """Fit, `tell` of the result, and write it. Until then, finished tasks are kept beside `output`.

    No output may replace one of the `inputs` or of the tables.
    """
    pictures = picture_paths(plot_path(output, plot), len(spec.data))
    tables = [path for entry in spec.data for path in entry.paths.values()]
    check_outputs([*pictures, *filter(None, [output])], overwrite, [*(inputs or ()), *tables])
    key, study = spec.key(*_NOT_IN_TASKS), first_check(study_of(spec), spec.seed)
    say = Reporter("", shown, log).say
    for table in study.tables:
        for text in table.notes:
            say(f"{table.place}: {text}")
    folder = output and output.with_name(output.name + UNFINISHED)
    with runner_for(placement, folder, key, shown, log) as runner:
        with one_blas_thread():
            result = _fit(spec, study, runner)
        tell(result)
        is_refused = bool(result.misfits) and not spec.extrapolate
        if output and not is_refused:  # first, since it is what the work was for
            result.save(output, overwrite)
            say(f"Wrote {output}.")
        save_pictures(result, pictures, overwrite)
        for path in pictures:
            say(f"Wrote {path}.")
        runner.journal.clear()
    if output and is_refused:
        result.save(output)  # which says why it does not
    return result


def _fit(spec: CalibrationSpec, study: Study, runner: Runner) -> Calibration:
    estimator = Estimator(runner, spec.seed)
    optimum, found, refits = estimator.optimum(study, spec.starts), None, []
    misfits = _misfits(optimum)
    if spec.extrapolate or not any(x.is_gross for x in misfits):
        first, (optimum, found) = optimum, estimator.uncertainty(optimum, len(spec.estimates))
        misfits = misfits if optimum is first else _misfits(optimum)
        if spec.bootstrap and study.replicate_count >= FEWEST_REPLICATES:
            refits = estimator.refits(optimum, found, spec.bootstrap)
    study, point = optimum.study, optimum.top.point
    block = fit_block(spec, optimum, misfits, found, refits)
    tables = tuple((x, scored(study, x, study.values(point))[1]) for x in study.tables)
    return Calibration(spec.fitted(estimates_at(spec, study, point), block), tables)


def _misfits(optimum: Optimum) -> list[Misfit]:
    """Those of the fitted tables. It also makes sure that the others can be predicted."""
    study, values = optimum.study, optimum.study.values(optimum.top.point)
    for table in (table for table in study.tables if table.is_held_out):
        try:
            scored(study, table, values)
        except REFUSALS as error:
            raise ConvergenceError(
                f"The fitted model cannot predict {table.title}. Leave out that table, or the "
                f"rows in question. The reason is: {error}"
            ) from None
    return [x for table in study.fitted for x in misfits_of(table, values, study.fineness)]
