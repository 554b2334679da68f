"""The work of each job: a sweep, a figure, the table of claims, and the folder to deposit."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from survres.clusters.errors import SweepError
from survres.console import note, short_errors, trim_overheads
from survres.datasets.kept import DATA, KEPT, Kept
from survres.reporter import Reporter
from survres.specs.config import load_config
from survres.specs.refusals import checked
from survres.specs.spec import Spec
from survres.sweeps.grid import varies_in_cost
from survres.sweeps.resources import is_small
from survres.workflow.outputs import Job
from survres.workflow.project import Project, counts_behind, plot_settings


def is_brief(spec: Spec) -> bool:
    """Whether a sweep is sure to be over before a process of its own had loaded the libraries."""
    has_workers = spec.cluster is not None and (
        spec.cluster.kind != "local" or spec.cluster.workers
    )
    return is_small(spec) and not varies_in_cost(spec) and not has_workers


def take_over_process() -> None:
    """For a process that is one job. It ends when Snakemake does, however that ends."""
    from survres.clusters.signals import stop_with_caller

    trim_overheads()
    stop_with_caller()


def solve_and_keep(spec: Spec, name: str, cores: int, log: Path, forced: bool = False) -> None:
    """Have a sweep's result in the kept store. Unless `forced`, no kept point is solved again."""
    from survres.clusters.placement import Placement
    from survres.sweeps.finishing import is_kept
    from survres.sweeps.run import execute

    if not forced and is_kept(Kept(KEPT), spec):
        lines = f"The result of {name} is kept already.", spec.caveats.about(name)
        return Reporter(name, log=log).say("\n".join(filter(None, lines)))
    placement = Placement.of(spec.cluster, None, None, cores)
    path = DATA / f"{name}.zarr"
    summary = execute(spec, path, placement, log=log, kept=Kept(KEPT), afresh=forced)
    if summary.error:
        raise SweepError(summary.error)


def make(project: Project, job: Job, inputs: Sequence[Path]) -> None:
    """Write the outputs of a job that only reads datasets and figures."""
    name = str(job.name)
    if job.rule == "figure":
        from survres.figures.paper import write_figure

        write_figure(name, DATA, project.config.figures, job.outputs)
    elif job.rule == "plot":
        from survres.figures.any_dataset import plot_dataset

        settings = plot_settings(project, name)
        measured = counts_behind(project, name) if settings.pop("data", False) else None
        plot_dataset(inputs[0], job.outputs, measured=measured, **settings)
    elif job.rule == "claims":
        from survres.claims.table import write_claims

        write_claims(inputs, job.outputs)
    else:
        datasets = [path for path in inputs if path.parent == DATA]
        extras = [path for path in inputs if path not in datasets]
        _share(project.document(), datasets, extras, job.outputs[0])


def _share(
    config: Mapping[str, Any], datasets: Sequence[Path], extras: Sequence[Path], folder: Path
) -> None:
    from survres.datasets.deposit import write_deposit

    write_deposit(folder, config, datasets, extras, overwrite=True)
    if unstated := [key for key in ("creator", "license") if key not in config.get("metadata", {})]:
        note(f"Before you deposit {folder}, give {' and '.join(unstated)} under metadata:.")


def run_sweep_job(config: Mapping[str, Any], name: str, path: str, cores: int, log: str) -> None:
    """Compute one sweep of a config, as the whole of a Snakemake job's process.

    The result is kept in `results/kept` too, and no point that is kept there is solved again.
    The process ends when Snakemake does, however that ends. An error ends it with one message.

    Args:
        config: The result of `Project.document`.
        name: The sweep.
        path: The dataset to write. What is there is replaced once the new one is whole.
        cores: The most cores to use on this machine.
        log: The file to which the progress is appended.

    Examples:
        >>> from pathlib import Path
        >>> from survres.workflow import Project, run_sweep_job
        >>> config = Project("config/config.yaml", "config/smoke.yaml").document()
        >>> run_sweep_job(config, "figS1", "figS1.zarr", cores=1, log="figS1.log")
        >>> "48 points, 0 failed" in Path("figS1.log").read_text()
        True
    """
    take_over_process()
    from survres.sweeps.finishing import restore

    with short_errors():
        spec = checked(load_config(config).ready(name))
        solve_and_keep(spec, name, cores, Path(log))
        restore(Kept(KEPT), spec, Path(path), Reporter(name, log=Path(log)).log)


def share_job(
    config: Mapping[str, Any], datasets: Sequence[str], extras: Sequence[str], folder: str
) -> None:
    """Build the folder to deposit, as a Snakemake job. An error ends the process with one message.

    Args:
        config: The result of `Project.document`.
        datasets: The `.zarr` folders to include, each named after its sweep.
        extras: Other files to include, such as figures and the table of claims.
        folder: The folder to write. One that an earlier call built is replaced.

    Examples:
        >>> import os
        >>> import survres as sr
        >>> from survres.workflow import Project, share_job
        >>> config = Project("config/config.yaml", "config/smoke.yaml").document()
        >>> _ = sr.run_sweep(config["sweeps"]["figS1"], "figS1.zarr", progress=False)
        >>> share_job(config, ["figS1.zarr"], extras=[], folder="share")
        >>> sorted(name for name in os.listdir("share") if name.startswith("figS1"))
        ['figS1.nc', 'figS1.zarr.zip']
    """
    with short_errors():
        _share(config, list(map(Path, datasets)), list(map(Path, extras)), Path(folder))
