"""Fig. 3c: the first-generation map, beside the exact one and their difference."""

from matplotlib.figure import Figure, SubFigure

from survres.datasets.selecting import each
from survres.figures import style
from survres.figures.labels import symbol
from survres.figures.paper import common
from survres.figures.paper.common import Data, Settings


def draw(data: Data, settings: Settings) -> Figure:
    figure = Figure((style.PAGE, 2.75))
    panels(figure, data)
    return figure


def panels(figure: Figure | SubFigure, data: Data) -> None:
    parts = each(data["fig3c"], "cv2_death")
    approximate, exact = parts[0], parts[-1]
    gap = exact["p_surv"].variable - approximate["p_first_generation"].variable
    widest = max(float(abs(gap).max()), 0.01)
    left, middle, right = figure.subplots(1, 3, sharey=True)
    common.rescaled_map(left, approximate, "p_first_generation")
    mesh = common.rescaled_map(middle, exact)
    signed = {"vmin": -widest, "vmax": widest, "cmap": "PuOr"}
    difference = common.rescaled_map(right, exact.assign(gap=gap), "gap", **signed)
    left.set_title(f"first generation, {common.labelled(approximate, 'cv2_death')}")
    middle.set_title(f"exact, {common.labelled(exact, 'cv2_death')}")
    right.set_title("exact − first generation")
    for axes in (left, middle):
        common.resonance_lines(axes)
    for axes in (middle, right):
        axes.set_ylabel("")
    style.colour_bar(mesh, middle, symbol("p_surv"))
    style.colour_bar(difference, right, "difference")
    figure.legend(handles=common.resonance_keys(), loc="outside lower center", ncols=2)
