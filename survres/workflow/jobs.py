"""The jobs that are no `survres` command: a sweep, and the folder to deposit."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from survres.console import note, short_errors, trim_overheads
from survres.datasets.kept import KEPT, Kept
from survres.specs.config import load_config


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
    trim_overheads()
    from survres.clusters.placement import Placement
    from survres.clusters.signals import stop_with_caller
    from survres.sweeps.run import execute

    stop_with_caller()
    with short_errors():
        spec = load_config(config).sweeps[name]
        placement = Placement.of(spec.cluster, None, None, cores)
        execute(spec, path, placement, overwrite=True, log=Path(log), kept=Kept(KEPT))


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
        >>> sorted(os.listdir("share/data"))
        ['figS1.nc', 'figS1.zarr.zip']
    """
    from survres.datasets.deposit import write_deposit

    with short_errors():
        paths = [list(map(Path, group)) for group in (datasets, extras)]
        write_deposit(Path(folder), config, paths[0], paths[1], overwrite=True)
    if unstated := [key for key in ("creator", "license") if key not in config.get("metadata", {})]:
        note(f"Before you deposit {folder}, give {' and '.join(unstated)} under metadata:.")
