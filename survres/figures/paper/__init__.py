"""The paper's figures, one module each. They read datasets and never solve."""

from collections.abc import Iterable, Mapping
from importlib import import_module
from pathlib import Path

from survres.datasets import open_dataset
from survres.figures import marks, style
from survres.figures.catalogue import FIGURES
from survres.figures.paper.common import Settings
from survres.model.errors import InputError


def write_figure(
    name: str, folder: Path, settings: Mapping[str, Settings], paths: Iterable[Path]
) -> None:
    """Draw a figure from the datasets in `folder`. `settings` is the config's `figures:` block."""
    if name not in FIGURES:
        raise InputError(f"The paper has no figure {name!r}. Use one of {', '.join(FIGURES)}.")
    data = {sweep: open_dataset(folder / f"{sweep}.zarr").load() for sweep in FIGURES[name]}
    with style.styled():
        try:
            figure = import_module(f"{__name__}.{name.lower()}").draw(data, settings)
        except InputError:
            raise
        except (KeyError, ValueError) as error:
            raise InputError(
                f"{name} cannot be drawn from {' and '.join(data) or 'its settings'} ({error}). "
                "Keep the dimensions and outputs that config/config.yaml came with, or rename "
                "the sweep to get a plain plot."
            ) from error
        marks.explain_gaps(figure)
        style.save(figure, paths)
