"""What `survres plot` does: pictures and interactive pages of the dataset at a path."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from survres.datasets.own_files import check_outputs
from survres.datasets.variables import SAMPLE
from survres.figures.catalogue import COUNTED
from survres.figures.files import IMAGE_ENDINGS, check_endings

if TYPE_CHECKING:
    from survres.figures.measured import Measurements


def plot_dataset(
    source: Path,
    paths: Iterable[Path],
    *,
    x: str | None = None,
    y: str | None = None,
    var: str | None = None,
    sel: Mapping[str, str | float] | None = None,
    scale: str | None = None,
    summary: str | None = None,
    above: float | None = None,
    below: float | None = None,
    levels: bool = True,
    measured: "Measurements | None" = None,
    title: str | None = None,
    partial: bool = False,
    overwrite: bool = False,
) -> None:
    """Write a picture or a page to each path, by its ending. The options are the command's."""
    paths = check_endings(paths, (*IMAGE_ENDINGS, ".html"))
    check_outputs(paths, overwrite, [source])
    # Each library is loaded only once it is needed, so that bad input is refused quickly.
    from survres.figures.scales import check_scale, spec_in
    from survres.figures.summaries import choose_summary, has_samples

    options: dict[str, Any] = {"x": x, "y": y, "var": var, "sel": dict(sel or {})}
    options |= {"scale": check_scale(scale), "levels": levels, "measured": measured}
    from survres.datasets.integrity import opened_unchanged

    with opened_unchanged(source, partial) as data:
        if measured and var is None and COUNTED in data:
            options["var"] = COUNTED
        if title is not None:
            data.attrs["title"] = title
        is_sampled = has_samples(data.dims, spec_in(data.attrs)) and SAMPLE not in options["sel"]
        options["summary"] = choose_summary(is_sampled, summary, above, below)
        pages = [path for path in paths if path.suffix.lower() == ".html"]
        for page in pages:
            from survres.figures.explorer import write_explorer

            write_explorer(data, page, overwrite=overwrite, **options)
        if images := [path for path in paths if path not in pages]:
            from survres.figures.plot import write_plot

            write_plot(data, images, overwrite, **options)
