"""What the Snakefile asks of the package: a checked config, and the jobs that it gives."""

import json
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from survres.claims import SWEEPS as CLAIMED
from survres.cli.common import note, trim_overheads
from survres.datasets.variables import stored_variables
from survres.figures import catalogue
from survres.figures.view import choose_view
from survres.model.errors import InputError
from survres.model.fingerprint import fingerprint
from survres.sweeps.config import load_config
from survres.sweeps.resources import Resources, estimate
from survres.sweeps.spec import load_spec


@contextmanager
def short_errors() -> Iterator[None]:
    """End as the command line does on bad input or a failed machine: one message, no traceback."""
    try:
        yield
    except (InputError, OSError) as error:
        note(f"Error: {error}")
        sys.exit(2 if isinstance(error, InputError) else 1)


class Project:
    """The sweeps and figures of config files and mappings that each amend those before them."""

    def __init__(self, *sources: Mapping[str, Any] | str | Path) -> None:
        self.config = config = load_config(*sources)
        self.figures, self.plots = catalogue.choose_figures(config.sweeps, config.figures)
        self.claimed = [name for name in config.sweeps if name in CLAIMED - set(self.plots)]
        for name in config.figures.keys() & self.figures:
            catalogue.check_settings(name, config.figures[name], catalogue.SETTINGS.get(name, ()))
        for name in self.plots:
            spec, options = config.sweeps[name], config.figures.get(name, {})
            if name not in catalogue.FIGURES:
                catalogue.check_settings(name, options, catalogue.PLOT_SETTINGS)
                choose_view(spec.axes, stored_variables(spec.outputs), **options)

    def needs(self, name: str, cores: int | None = None) -> Resources:
        """What to ask of a queue for a sweep."""
        return estimate(self.config.sweeps[name], cores)

    def sweeps(self, small: bool) -> list[str]:
        """The sweeps that are, or are not, too small for a cluster job of their own."""
        return [name for name in self.config.sweeps if self.needs(name).small == small]

    def identity(self, name: str) -> str:
        """All that decides a sweep's numbers. Snakemake computes it again when this changes."""
        return json.dumps([self.config.sweeps[name].resolved(), fingerprint()])

    def figure_settings(self, name: str) -> str:
        """The part of the `figures:` block that a figure of the paper reads."""
        own = ("fig3a", "fig3b", "fig3c") if name == "fig3" else (name,)
        return json.dumps({key: x for key, x in self.config.figures.items() if key in own})

    def plot_options(self, name: str) -> list[str]:
        """The options of `survres plot` for a sweep that a user added."""
        spec = self.config.sweeps[name]
        given = {} if name in catalogue.FIGURES else self.config.figures.get(name, {})
        options = [f"--{key}={given[key]}" for key in ("x", "y", "var") if given.get(key)]
        options += [f"--sel={key}={value}" for key, value in (given.get("sel") or {}).items()]
        return [*options, f"--title={spec.title or name}"]


def run_sweep_job(config: Mapping[str, Any], name: str, path: str, cores: int, log: str) -> None:
    """One sweep of a resolved config. It ends with Snakemake, however that ends."""
    trim_overheads()
    from survres.sweeps.placement import Placement
    from survres.sweeps.run import execute
    from survres.sweeps.signals import stop_with_caller

    stop_with_caller()
    with short_errors():
        spec = load_spec(load_config(config).sweeps[name])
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
