"""Three daily doses of gentamicin in a newborn, against bacteria that adapt to it.

Model and parameters: github.com/nopphons/MultiregimenPKPD. Times are in hours.

The regimen is a `Doses`: short infusions into three compartments. Two parts of the published model
lie beyond those keys, so an ODE gives them, and each enters the model as a `Curve`. One is the
bacteria's adaptation, which is not linear in the level. The other is that a newborn's clearance
rises from day to day. Run this file to see the chance of a cure under two regimens, with that rise
and without it.
"""

import bisect
import itertools
from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy.integrate import OdeSolution, solve_ivp

import survres as sr

WEIGHT = 3.5  # kg
END = 75  # of the study
BACTERIA = 599_493_000  # at its start
LEVEL, ADAPTATION = 0, 1  # their places in the ODE's state


def regimen(doses: Sequence[float]) -> sr.Doses:
    """The level in mg/L under three doses in mg/kg, if the clearance stays as it is at birth."""
    return sr.Doses(
        amount=[WEIGHT * dose for dose in doses],
        at=[0, 24, 48],
        duration=0.08,
        clearance=0.01 * WEIGHT**0.75 * (1 + 0.0871 * 11.1),
        volume=0.406 * WEIGHT * (1 - 0.0114 * 11.1),
        peripheral=[{"flow": 0.093, "volume": 0.305}, {"flow": 0.0155, "volume": 4.55}],
    )


def change(
    time: float, state: np.ndarray, drug: sr.Doses, inflow: float, matures: bool
) -> list[float]:
    """The rates of change of the level, the adaptation and the levels in the other compartments."""
    level, adaptation, others = state[LEVEL], state[ADAPTATION], state[2:]
    clearance = drug.clearance * (1 + matures * (time / 24) ** 0.517)
    flows = [x["flow"] for x in drug.peripheral] * (level - others)
    return [
        (inflow - flows.sum() - clearance * level) / drug.volume,
        0.0426 * level * (1 - adaptation) - 0.0139 * adaptation,
        *flows / [x["volume"] for x in drug.peripheral],
    ]


def curves(drug: sr.Doses, matures: bool) -> list[sr.Curve]:
    """The level and the adaptation. The ODE starts afresh wherever an infusion starts or ends."""
    edges = [*drug.breaks_between(0, END), END]
    inflows = [x for amount in drug.amount for x in (amount / drug.duration, 0)]
    state, pieces, tolerances = np.zeros(4), [], {"rtol": 1e-12, "atol": 1e-14}
    for span, inflow in zip(itertools.pairwise(edges), inflows, strict=True):
        rates = partial(change, drug=drug, inflow=inflow, matures=matures)
        piece = solve_ivp(rates, span, state, "DOP853", dense_output=True, **tolerances)
        state = piece.y[:, -1]
        pieces.append(piece.sol)
    return [sr.Curve(partial(value_at, edges, pieces, x), END, edges) for x in (LEVEL, ADAPTATION)]


def value_at(edges: list[float], pieces: list[OdeSolution], place: int, time: float) -> float:
    """One part of the state at a time. Rounding can take it just below 0, which no level may be."""
    piece = pieces[bisect.bisect_right(edges[1:-1], time)]
    return max(float(piece(time)[place]), 0.0)


def model(doses: Sequence[float], matures: bool = True) -> sr.Model:
    """The bacteria under three doses, in mg/kg. `matures` says whether the clearance rises."""
    drug = regimen(doses)
    level, adaptation = curves(drug, matures)
    killing = [
        sr.Hill(e0=0, change=1, ec50=9.85, drug="gentamicin"),
        sr.Hill(e0=1, change=-1, ec50=0.113, drug="adaptation"),
    ]
    return sr.Model(
        types={
            "bacterium": [
                sr.Division(sr.Exponential(rate=2)),
                sr.Death(sr.Exponential(rate=0.179)),
                sr.Death(sr.Exponential(rate=51), response=killing),
            ]
        },
        drugs={"gentamicin": level if matures else drug, "adaptation": adaptation},
    )


if __name__ == "__main__":
    for doses in ((4, 3.3, 0), (4.3, 3.9, 2)):
        bacteria = model(doses)
        alive = sr.p_alive(bacteria, 74.99, rtol=1e-6)
        cured = 1 - sr.p_alive(bacteria, 74.99, cells=BACTERIA)
        print(f"Doses {doses}: one lineage lives on with {alive:.6e}, and none with {cured:.6f}")
        cured = 1 - sr.p_alive(model(doses, matures=False), 74.99, cells=BACTERIA)
        print(f"    If the clearance stayed as it is at birth, none would with {cured:.6f}")
