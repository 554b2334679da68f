"""The settings of the paper's figures, checked without drawing anything."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from survres.figures.catalogue import SETTINGS, check_settings
from survres.model.cases import build_case
from survres.model.errors import InputError
from survres.model.ranges import COUNT, COUNT_OR_ZERO, NON_NEGATIVE, POSITIVE


class Trees(NamedTuple):
    """What Fig. 1 simulates. `case` has the drug, the treatment and its windows."""

    case: Any
    duration: float
    ancestors: int
    seed: int


def trees_of_fig1(given: Mapping[str, Any]) -> Trees:
    if missing := [key for key in SETTINGS["fig1"] if key not in given]:
        raise InputError(f"{', '.join(missing)} must be given too.")
    if not isinstance(given["parameters"], Mapping):
        raise InputError("parameters must be names with values, as in a sweep.")
    case = build_case(given["parameters"])
    if case.t_on is None or case.t_off is None:
        raise InputError("t_on must be among the parameters.")
    return Trees(
        case,
        POSITIVE.check("duration", given["duration"]),
        int(COUNT.check("ancestors", given["ancestors"])),
        int(COUNT_OR_ZERO.check("seed", given["seed"])),
    )


def check_figure(name: str, given: Mapping[str, Any]) -> None:
    """Refuse a key or a value with which a figure of the paper could not be drawn."""
    check_settings(name, given, SETTINGS.get(name, ()))
    try:
        if name == "fig1":
            trees_of_fig1(given)
        elif name == "fig3b" and "cv2_death" in given:
            NON_NEGATIVE.check_array("cv2_death", given["cv2_death"])
    except InputError as error:
        raise InputError(f"figures: {name}: {error}") from None
