"""Fig. 1: the laws, and simulated lineage trees under constant and on/off treatment."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from survres.figures import style
from survres.figures.paper.common import Data, Settings, key
from survres.figures.settings import trees_of_fig1
from survres.model.schedules import Environment
from survres.simulator import Forest, simulate_trees

_SHADE = "#fbe3d4"


def draw(data: Data, settings: Settings) -> Figure:
    case, duration, ancestors, seed = trees_of_fig1(settings["fig1"])
    figure = Figure((style.PAGE, 2.7))
    laws, constant, periodic = figure.subplots(1, 3, width_ratios=[0.8, 1, 1])
    _densities(laws, case.drug)
    constant.axvspan(0, duration, color=_SHADE, lw=0)
    for start in np.arange(0, duration, case.t_on + case.t_off):
        periodic.axvspan(start, start + case.t_on, color=_SHADE, lw=0)
    for axes, treatment, title in (
        (constant, case.drug, "constant drug"),
        (periodic, case.treatment, "drug on and off"),
    ):
        _trees(axes, simulate_trees(treatment, duration, ancestors, seed))
        axes.set(title=title, xlabel="time", xlim=(0, duration), yticks=[])
    for axes, name in zip(figure.axes, "abc", strict=True):
        style.letter(axes, name)
    keys = [
        key("division", ls="", marker="o", ms=2.5, color=style.BLUE),
        key("death", ls="", marker="x", ms=3.5, color=style.RED),
        Patch(color=_SHADE, label="drug on"),
    ]
    figure.legend(handles=keys, loc="outside lower right", ncols=3)
    return figure


def _densities(axes: Axes, drug: Environment) -> None:
    laws = {"division": (drug.division, style.BLUE), "death": (drug.death, style.RED)}
    ages = np.linspace(0, 2.2 * max(law.mean for law, _ in laws.values() if law), 400)[1:]
    for name, (law, colour) in laws.items():
        if law is not None:
            axes.plot(ages, law.density(ages), color=colour, label=name)
            axes.fill_between(ages, law.density(ages), color=colour, alpha=0.12, lw=0)
    axes.set(xlabel="age", ylabel="probability density", xlim=(0, ages[-1]), ylim=(0, None))
    axes.legend(handlelength=1)


def _heights(forest: Forest) -> np.ndarray:
    """Leaves one unit apart, and each mother halfway between her daughters."""
    daughters = np.flatnonzero(forest.parent >= 0)
    leaves = 1.0 - np.isin(np.arange(len(forest.parent)), forest.parent)
    for cell in daughters[::-1]:
        leaves[forest.parent[cell]] += leaves[cell]
    roots = leaves[forest.parent < 0] + 1
    floors = np.zeros(len(leaves))
    floors[: len(roots)] = np.cumsum(roots) - roots
    for first, second in daughters.reshape(-1, 2):
        floors[first] = floors[forest.parent[first]]
        floors[second] = floors[first] + leaves[first]
    heights = floors.copy()
    for first, second in daughters.reshape(-1, 2)[::-1]:
        heights[forest.parent[first]] = (heights[first] + heights[second]) / 2
    return heights


def _trees(axes: Axes, forest: Forest) -> None:
    heights, born = _heights(forest), forest.parent >= 0
    axes.hlines(heights, forest.birth, np.minimum(forest.end, forest.duration), "0.2", lw=0.5)
    axes.vlines(forest.birth[born], heights[forest.parent[born]], heights[born], "0.2", lw=0.5)
    for fate, marker, size, colour in (
        ("divided", "o", 1.3, style.BLUE),
        ("died", "x", 2.6, style.RED),
    ):
        seen = (forest.fate == fate) & (forest.end <= forest.duration)
        axes.plot(forest.end[seen], heights[seen], marker, ms=size, mew=0.7, color=colour)
