"""The exact map for each pair of noise levels in the main sweep."""

from matplotlib.figure import Figure

from survres.datasets.selecting import each
from survres.figures import style
from survres.figures.labels import symbol
from survres.figures.paper import common
from survres.figures.paper.common import Data, Settings


def draw(data: Data, settings: Settings) -> Figure:
    parts = [each(row, "cv2_division") for row in each(data["phase_diagram"], "cv2_death")]
    figure = Figure((style.PAGE, 0.6 + len(parts) * min(5.4 / len(parts[0]), 3)))
    grid = figure.subplots(len(parts), len(parts[0]), sharex=True, sharey=True, squeeze=False)
    for axes, part in zip(grid.flat, (part for row in parts for part in row), strict=True):
        mesh = common.rescaled_map(axes, part)
        axes.set_title(common.labelled(part, "cv2_division", "cv2_death"))
        axes.label_outer()
    style.colour_bar(mesh, grid, symbol("p_surv"), aspect=45)
    return figure
