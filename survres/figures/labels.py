"""Mathematical labels for parameters and outputs, in the paper's notation."""

from collections.abc import Callable, Mapping
from typing import Any

from survres.datasets.units import units_of

_EVENTS = {"division": r"\gamma", "death": "d"}
_SYMBOLS = {
    "t_on": r"$T_\mathrm{on}$",
    "t_off": r"$T_\mathrm{off}$",
    "on_off_ratio": r"$T_\mathrm{on}/T_\mathrm{off}$",
    "mean_ratio": r"$\mu_d/\mu_\gamma$",
    "p_surv": r"$p_\mathrm{surv}$",
    "growth_rate": r"$\lambda$",
    "jump": r"$\Delta$",
    "nu_persistence": r"$\nu_\varnothing$",
    **{f"nu_{event}": rf"$\nu_{mark}$" for event, mark in _EVENTS.items()},
    **{f"mean_{event}": rf"$\mu_{mark}$" for event, mark in _EVENTS.items()},
    **{f"weight_{event}": f"$w_{mark}$" for event, mark in _EVENTS.items()},
    **{f"cv2_{event}": rf"$\mathrm{{CV}}^2_{mark}$" for event, mark in _EVENTS.items()},
}


def symbol(name: str) -> str:
    """The symbol for a name, or else the name itself, safe from being read as mathematics."""
    if name.startswith("off_") and name[4:] in _SYMBOLS:
        return f"{_SYMBOLS[name[4:]]} (off)"
    return _SYMBOLS.get(name, literal(name))


def literal(text: str) -> str:
    """Text that matplotlib shows as it is."""
    return text.replace("$", r"\$")


def spelled(value: object) -> str:
    """A coordinate as people write it."""
    return str(value) if isinstance(value, str) else f"{value:.6g}"


def setting(name: str, value: object, label: Callable[[str], str] = symbol) -> str:
    """For a legend or a panel's title: the label, an equals sign and the value."""
    return f"{label(name)} = {literal(spelled(value))}"


def with_unit(label: str, unit: str | None) -> str:
    """A label, and its unit if it has one."""
    return f"{label} ({literal(unit)})" if unit else label


def labeller(spec: Mapping[str, Any]) -> Callable[[str], str]:
    """`symbol` and any unit, but a general model's parameters keep their own names."""
    own, units = spec.get("parameters", ()) if "model" in spec else (), units_of(spec)
    return lambda name: with_unit(literal(name) if name in own else symbol(name), units.get(name))
