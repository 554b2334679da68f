"""Fig. S1: constant rates have no resonances."""

from matplotlib.figure import Figure

from survres.figures import style
from survres.figures.labels import symbol
from survres.figures.paper import common
from survres.figures.paper.common import Data, Settings


def draw(data: Data, settings: Settings) -> Figure:
    figure = Figure((style.COLUMN, 2.7))
    axes = figure.subplots()
    mesh = common.rescaled_map(axes, data["figS1"], "p_constant_rates")
    axes.axvline(0.5, color="white", lw=0.7, ls="--")
    axes.text(
        0.44,
        0.5,
        r"extinction, $d > 2\gamma$",
        color="white",
        rotation=90,
        transform=axes.get_xaxis_transform(),
        ha="right",
        va="center",
    )
    style.colour_bar(mesh, axes, symbol("p_surv"))
    return figure
