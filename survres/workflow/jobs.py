"""The jobs that Snakemake runs as scripts. Figures and claims run as commands."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from survres.console import note, short_errors, trim_overheads
from survres.specs.config import load_config


def run_sweep_job(config: Mapping[str, Any], name: str, path: str, cores: int, log: str) -> None:
    """One sweep of a resolved config. It ends with Snakemake, however that ends."""
    trim_overheads()
    from survres.clusters.placement import Placement
    from survres.clusters.signals import stop_with_caller
    from survres.sweeps.run import execute

    stop_with_caller()
    with short_errors():
        spec = load_config(config).sweeps[name]
        placement = Placement.of(spec.cluster, None, None, cores)
        execute(spec, path, placement, overwrite=True, log=Path(log))


def share_job(
    config: Mapping[str, Any], datasets: Sequence[str], extras: Sequence[str], folder: str
) -> None:
    """The folder to deposit."""
    from survres.datasets.deposit import write_deposit

    with short_errors():
        paths = [list(map(Path, group)) for group in (datasets, extras)]
        write_deposit(Path(folder), config, paths[0], paths[1], overwrite=True)
    if unstated := [key for key in ("creator", "license") if key not in config.get("metadata", {})]:
        note(f"Before you deposit {folder}, give {' and '.join(unstated)} under metadata:.")
