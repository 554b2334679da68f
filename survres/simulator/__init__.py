"""Exact simulation of lineages. It shares no numerics with the solver, so agreement is evidence."""

from survres.simulator.counts import Counts, simulate_counts
from survres.simulator.survival import Simulation, simulate, warm_up
from survres.simulator.trees import Forest, simulate_trees

__all__ = [
    "Counts",
    "Forest",
    "Simulation",
    "simulate",
    "simulate_counts",
    "simulate_trees",
    "warm_up",
]
