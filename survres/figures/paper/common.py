"""What several of the paper's figures share."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.lines import Line2D
from numpy.typing import ArrayLike

from survres import theory
from survres.datasets.selecting import parameter
from survres.figures import marks, style
from survres.figures.labels import setting, symbol

Data = Mapping[str, xr.Dataset]
Settings = Mapping[str, Any]


def labelled(data: xr.Dataset, *names: str) -> str:
    """The values of some parameters, for a legend. "w" stands for both weights."""
    weight = f"$w$ = {parameter(data, 'weight_death'):g}" if "w" in names else ""
    return ", ".join(weight if n == "w" else setting(n, parameter(data, n)) for n in names)


def against_window(axes: Axes, data: xr.Dataset, top: float = 1.0, label: str = "$T$") -> None:
    """Axes for survival against the length of the window."""
    style.log_x(axes, data["t_on"])
    axes.set(xlabel=label, ylabel=symbol("p_surv"), ylim=(-0.02, top))
    axes.set_yticks(np.arange(0, min(top, 1.01), 0.2))


def top_ticks(axes: Axes, positions: ArrayLike, colour: str, label: str | None = None) -> Line2D:
    """Short marks that hang from the top edge."""
    at = np.asarray(positions)
    looks: dict[str, Any] = {"ls": "", "marker": "|", "ms": 6, "mew": 1.1, "color": colour}
    top = np.full(at.shape, 0.985)
    return axes.plot(at, top, transform=axes.get_xaxis_transform(), label=label, **looks)[0]


def noise_ticks(axes: Axes, data: xr.Dataset, colour: str = style.BLACK, **options: Any) -> Line2D:
    """Mark the noise-induced resonances, μd = T_on + nP."""
    ratio = np.mean(parameter(data, "t_on") / parameter(data, "t_off")).item()
    found = theory.noise_induced_resonances(
        parameter(data, "mean_death"), data["t_on"].min().item(), ratio
    )
    return top_ticks(axes, found, colour, **options)


def simulated(axes: Axes, data: xr.Dataset, colour: Any) -> None:
    """Simulated points with bars of two standard errors."""
    looks: dict[str, Any] = {"fmt": "o", "ms": 2.2, "mfc": "white", "mew": 0.6, "elinewidth": 0.6}
    bars = 2 * data["p_simulated_stderr"]
    axes.errorbar(data["t_on"], data["p_simulated"], bars, color=colour, zorder=3, **looks)


def key(label: str, **looks: Any) -> Line2D:
    """A legend entry for a kind of mark."""
    return Line2D([], [], **{"color": style.BLACK, "label": label, **looks})


def simulation_key() -> Line2D:
    return key("simulated, ±2 s.e.", ls="", marker="o", ms=2.5, mfc="white", mew=0.6)


def rescaled_map(axes: Axes, data: xr.Dataset, var: str = "p_surv", **looks: Any) -> QuadMesh:
    """A heat map over μd/μγ and T/μγ."""
    data = data.assign_coords(t_on=data["t_on"] / parameter(data, "mean_division"))
    mesh = marks.heat_map(axes, data, "mean_ratio", "t_on", var, **{"vmin": 0, "vmax": 1, **looks})
    axes.set(xlabel=symbol("mean_ratio"), ylabel=r"$T/\mu_\gamma$")
    return mesh


def resonance_lines(axes: Axes, noise: str = "white", orders: int = 4) -> None:
    """On a rescaled map: T = μd/(2n + 1) dashed, and T = μγ/(2n) where 0 < μγ − μd < T."""
    limits = {"xlim": axes.get_xlim(), "ylim": axes.get_ylim()}
    ratios, shortest = np.linspace(*limits["xlim"], 200), limits["ylim"][0]
    for window in theory.noise_induced_resonances(1.0, 1 / (2 * orders - 1)):
        axes.plot(ratios, window * ratios, color=noise, lw=0.6, ls=(0, (4, 3)))
    for window in theory.deterministic_resonances(1.0, 1 - 1e-9, shortest):
        axes.plot([1 - window, 1], [window, window], color=style.RED, lw=0.9, solid_capstyle="butt")
    axes.set(**limits)


def resonance_keys() -> list[Line2D]:
    return [
        key(r"noise-induced: $T = \mu_d/(2n+1)$", color=style.GREY, lw=0.8, ls=(0, (4, 3))),
        key(r"deterministic: $T = \mu_\gamma/(2n)$, $0 < \mu_\gamma - \mu_d < T$", color=style.RED),
    ]


def by_growth(axes: Axes, data: xr.Dataset, x: str, colour: str, label: str | None) -> None:
    """Survival, dashed where λ < 0, with a point wherever λ changes sign."""
    marks.curve(axes, data, x, color=colour, ls=(0, (2.5, 1.5)))
    along, p, excess = (
        np.log(data[x].values),
        data["p_surv"].values,
        data["nu_division"].values - 0.5,
    )
    before = np.flatnonzero(excess[:-1] * excess[1:] < 0)
    share = excess[before] / (excess[before] - excess[before + 1])
    at, height = (v[before] + share * (v[before + 1] - v[before]) for v in (along, p))
    height = np.where(data["nu_persistence"].values[before] > 0, height, 0.0)
    solid = np.insert(np.where(excess > 0, p, np.nan), before + 1, height)
    axes.plot(np.exp(np.insert(along, before + 1, at)), solid, color=colour, label=label)
    axes.plot(np.exp(at), height, "o", color=colour, ms=3.5)
    style.log_x(axes, data[x])
