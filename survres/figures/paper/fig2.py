"""Fig. 2: the phases of a constant environment, and what each noise does."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from survres.datasets.selecting import equal_weights, parameter
from survres.figures import style
from survres.figures.labels import symbol
from survres.figures.paper.common import Data, Settings, by_growth, key, labelled
from survres.model.laws import FAMILIES
from survres.theory.first_cell import survival_from_fates


def draw(data: Data, settings: Settings) -> Figure:
    figure = Figure((style.PAGE, 2.6))
    phases, division, death = figure.subplots(1, 3, width_ratios=[1.1, 1, 1])
    _phases(phases)
    for axes, event in ((division, "division"), (death, "death")):
        for part, colour in zip(equal_weights(data[f"fig2_{event}"]), style.COLOURS, strict=False):
            by_growth(axes, part, f"cv2_{event}", colour, labelled(part, "w"))
            if (persists := float(part["nu_persistence"].max())) > 0:
                axes.axhline(np.sqrt(2 * persists), color=style.GREY, lw=0.6, ls=":")
        axes.set(xlabel=symbol(f"cv2_{event}"), ylim=(-0.02, 1))
    division.set_ylabel(symbol("p_surv"))
    death.tick_params(labelleft=False)
    keys = [
        key(r"$\lambda < 0$", ls=(0, (2.5, 1.5))),
        key(r"$\sqrt{2\nu_\varnothing}$", color=style.GREY, lw=0.6, ls=":"),
    ]
    division.legend(handles=[*division.get_legend_handles_labels()[0], *keys], loc="upper left")
    _hazards(death.inset_axes((0.5, 0.66, 0.46, 0.3)), data["fig2_division"])
    style.letter(phases, "a")
    style.letter(division, "b")
    return figure


def _phases(axes: Axes) -> None:
    nu = np.linspace(0, 1, 201)
    p = survival_from_fates(nu, np.minimum(nu[:, None], 1 - nu))
    mesh = axes.pcolormesh(nu, nu, p, vmin=0, vmax=1, shading="gouraud", rasterized=True)
    axes.fill([0, 1, 1], [1, 1, 0], color="white", lw=0)
    axes.plot([0, 0.5], [1, 0.5], color=style.BLACK, lw=2.5, solid_capstyle="butt")
    axes.plot([0.5, 0.5], [0, 0.5], color="white", ls="--", lw=0.9)
    axes.text(0.34, 0.72, "extinction", ha="left")
    axes.text(0.24, 0.2, "type II\n$\\lambda < 0$", ha="center")
    axes.text(0.68, 0.04, "type I\n$\\lambda > 0$", ha="center")
    axes.set(xlabel=symbol("nu_division"), ylabel=symbol("nu_death"), xlim=(0, 1), ylim=(0, 1))
    axes.spines[["top", "right"]].set_visible(False)
    style.colour_bar(mesh, None, symbol("p_surv"), cax=axes.inset_axes((0.8, 0.5, 0.04, 0.48)))


def _hazards(axes: Axes, data: xr.Dataset) -> None:
    for part, colour in zip(equal_weights(data), style.COLOURS, strict=False):
        fields = (parameter(part, f"{field}_death") for field in ("mean", "cv2", "weight"))
        law = FAMILIES[parameter(part, "family_death")](*fields)
        ages = np.linspace(0, 5 * law.mean, 200)[1:]
        axes.plot(ages, law.hazard(ages), color=colour, lw=0.9)
    axes.set_xlabel("age $x$", fontsize=7, labelpad=0)
    axes.set_ylabel("hazard $d(x)$", fontsize=7, labelpad=1)
    axes.set(xlim=(0, ages[-1]), ylim=(0, None))
    axes.tick_params(labelsize=6, length=2, pad=1)
