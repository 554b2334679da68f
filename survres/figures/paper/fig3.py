"""Fig. 3: its three panels together."""

from matplotlib.figure import Figure

from survres.figures import style
from survres.figures.paper import fig3a, fig3b, fig3c
from survres.figures.paper.common import Data, Settings


def draw(data: Data, settings: Settings) -> Figure:
    figure = Figure((style.PAGE, 6.3))
    rows = figure.add_gridspec(2, 1, height_ratios=[3.4, 2.9])
    top, bottom = figure.add_subfigure(rows[0]), figure.add_subfigure(rows[1])
    left, right = top.subplots(1, 2)
    fig3a.panel(left, data)
    fig3b.panel(right, data, settings)
    fig3c.panels(bottom, data)
    style.letter(left, "a")
    style.letter(right, "b")
    bottom.suptitle("(c)", x=0.06, ha="left", fontweight="bold", fontsize=9)
    return figure
