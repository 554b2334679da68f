"""The paper's figures, one module each. They read datasets and never solve."""

from collections.abc import Iterable, Mapping
from importlib import import_module
from pathlib import Path

from survres.datasets.caveats import caveats_of
from survres.datasets.integrity import load_unchanged
from survres.datasets.own_files import check_outputs
from survres.figures import marks, style
from survres.figures.catalogue import FIGURES
from survres.figures.files import IMAGE_ENDINGS, check_endings
from survres.figures.paper.common import Settings
from survres.model.errors import InputError


def write_figure(
    name: str,
    folder: Path,
    settings: Mapping[str, Settings],
    paths: Iterable[Path],
    overwrite: bool = False,
) -> None:
    """Draw a figure from the datasets in `folder`. `settings` is the config's `figures:` block."""
    if name not in FIGURES:
        raise InputError(f"The paper has no figure {name!r}. Use one of {', '.join(FIGURES)}.")
    check_outputs(paths := check_endings(paths, IMAGE_ENDINGS), overwrite)
    data = {sweep: load_unchanged(folder / f"{sweep}.zarr") for sweep in FIGURES[name]}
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
        notes = dict.fromkeys(caveats_of(own.attrs).note() for own in data.values())
        style.add_heading(figure, notes=notes)
        style.save(figure, paths, overwrite)
