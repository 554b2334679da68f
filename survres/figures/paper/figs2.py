"""Fig. S2: how the first generations make the noise-induced resonances."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from survres import theory
from survres.datasets.selecting import each, equal_weights, parameter
from survres.figures import marks, style
from survres.figures.labels import symbol
from survres.figures.paper import common
from survres.figures.paper.common import Data, Settings
from survres.model.cases import Case, build_case

_FIRST, _SECOND = "p_first_cell", "p_second_generation_printed"
_DASHES = {_FIRST: ("1st generation", "--"), _SECOND: ("2nd generation", "-.")}


def draw(data: Data, settings: Settings) -> Figure:
    figure = Figure((style.PAGE, 4.8))
    a, b, c, d = figure.subplots(2, 2).flat
    by_death, by_window = data["figS2"], equal_weights(data["fig3b_theory"])[0]
    ages = by_death["mean_death"].values
    marks.curve(a, by_death, "mean_death", _FIRST, color=style.RED, label="on and off")
    divided = 1 - _case(by_death, mean_death=1.0).drug.division.survival(ages)
    a.plot(ages, divided, ":", color=style.BLACK, label=r"constant drug, $1 - \phi_\gamma(\mu_d)$")
    _jump(b, by_window)
    for axes, part, x in ((c, by_death, "mean_death"), (d, by_window, "t_on")):
        for var, (label, dashes) in _DASHES.items():
            marks.curve(axes, part, x, var, color=style.BLACK, lw=0.7, ls=dashes, label=label)
    marks.curve(c, by_death, "mean_death", color=style.ORANGE, label="exact")
    for part, colour in zip(
        each(equal_weights(data["fig3b"])[0], "cv2_death"), style.COLOURS, strict=False
    ):
        marks.curve(d, part, "t_on", color=colour, label=common.labelled(part, "cv2_death"))
    common.against_window(d, by_window)
    d.legend(loc="lower left", ncols=3, columnspacing=0.8, handlelength=1.4, fontsize=7.5)
    for axes in (a, c):
        axes.set(xlabel=symbol("mean_death"), xlim=(0, ages.max()), ylim=(-0.02, 1))
        axes.legend(loc="lower right", title=f"$T$ = {parameter(by_death, 't_on'):g}")
    for axes, name in zip((a, b, c, d), "abcd", strict=True):
        axes.set_ylabel(r"$p^\mathrm{I}_\mathrm{surv}$" if name in "ab" else symbol("p_surv"))
        style.letter(axes, name)
    return figure


def _case(data: xr.Dataset, **changes: float) -> Case:
    constants = {str(name): x.item() for name, x in data.coords.items() if x.ndim == 0}
    return build_case(constants | changes)


def _jump(axes: Axes, data: xr.Dataset) -> None:
    marks.curve(axes, data, "t_on", _FIRST, color=style.RED)
    common.against_window(axes, data)
    window = parameter(data, "mean_death")
    treatment = _case(data, t_on=window).treatment
    top = theory.p_first_cell(treatment)
    bottom = top - theory.jump(treatment)
    arrow = {"arrowstyle": "<->", "lw": 0.7, "shrinkA": 0, "shrinkB": 0}
    axes.annotate("", (1.12 * window, top), (1.12 * window, bottom), arrowprops=arrow)
    axes.text(1.18 * window, (top + bottom) / 2, symbol("jump"), va="center")
    axes.set(ylim=(np.floor(10 * bottom - 0.5) / 10, 1))
    axes.set_yticks(np.arange(axes.get_ylim()[0], 1.01, 0.1))
