"""Three daily doses of gentamicin in a newborn, against bacteria that adapt to it.

Model and parameters: github.com/nopphons/MultiregimenPKPD. Times are in hours.

An ODE gives the drug's level and the bacteria's adaptation, and each enters the model as a
`Curve`. Run this file to see the chance of a cure under two regimens.
"""

import bisect
import itertools
from collections.abc import Sequence
from functools import partial

from scipy.integrate import OdeSolution, solve_ivp

import survres as sr

WEIGHT = 3.5  # kg
VOLUME_PER_KG = 0.406 * (1 - 0.0114 * 11.1)
INFUSION = 0.08  # the length of each
#: The start and the end of each infusion, and then the end of the study.
EDGES = (0, INFUSION, 24, 24 + INFUSION, 48, 48 + INFUSION, 75)
LEVEL, ADAPTATION = 0, 3  # their places in the ODE's state


def change(time: float, state: Sequence[float], inflow: float) -> list[float]:
    """The rates of change of the level, two peripheral compartments and the adaptation."""
    level, shallow, deep, adaptation = state
    central = level / (WEIGHT * VOLUME_PER_KG)
    clearance = 0.01 * WEIGHT**0.75 * (1 + 0.0871 * 11.1) * (1 + (time / 24) ** 0.517)
    to_shallow = 0.093 * (central - shallow / 0.305)
    to_deep = 0.0155 * (central - deep / 4.55)
    adapting = 0.0426 * level * (1 - adaptation) - 0.0139 * adaptation
    return [inflow - to_shallow - to_deep - clearance * central, to_shallow, to_deep, adapting]


def course(doses: Sequence[float]) -> list[OdeSolution]:
    """The ODE's solution between each two edges, so that no step crosses a jump in the inflow."""
    inflows = [x for dose in doses for x in (dose / (INFUSION * VOLUME_PER_KG), 0)]
    state, pieces = [0.0] * 4, []
    for span, inflow in zip(itertools.pairwise(EDGES), inflows, strict=True):
        piece = solve_ivp(
            change, span, state, "DOP853", dense_output=True, args=(inflow,), rtol=1e-12, atol=1e-14
        )
        state = piece.y[:, -1]
        pieces.append(piece.sol)
    return pieces


def value_at(pieces: Sequence[OdeSolution], place: int, time: float) -> float:
    """One part of the state at a time. Rounding can take it just below 0, which no level may be."""
    piece = pieces[bisect.bisect_right(EDGES[1:-1], time)]
    return max(float(piece(time)[place]), 0.0)


def model(doses: Sequence[float]) -> sr.Model:
    """The bacteria under three doses, in mg/kg, which are given at 0, 24 and 48 h."""
    pieces = course(doses)
    killing = [
        sr.Hill(e0=0, emax=1, ec50=9.85, drug="gentamicin"),
        sr.Hill(e0=1, emax=0, ec50=0.113, drug="adaptation"),
    ]
    return sr.Model(
        types={
            "bacterium": [
                sr.Division(sr.Exponential(rate=2)),
                sr.Death(sr.Exponential(rate=0.179)),
                sr.Death(sr.Exponential(rate=51), response=killing),
            ]
        },
        drugs={
            name: sr.Curve(partial(value_at, pieces, place), until=EDGES[-1], breaks=EDGES)
            for name, place in (("gentamicin", LEVEL), ("adaptation", ADAPTATION))
        },
    )


if __name__ == "__main__":
    for doses in ((4, 3.3, 0), (4.3, 3.9, 2)):
        bacteria = model(doses)
        alive = sr.p_alive(bacteria, 74.99, rtol=1e-6)
        cured = 1 - sr.p_alive(bacteria, 74.99, cells=599493000)
        print(f"Doses {doses}: one lineage lives on with {alive:.6e}, and none with {cured:.6f}")
