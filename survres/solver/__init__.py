"""The exact solver. docs/method.md explains how its parts fit together."""

from survres.solver.horizons import p_alive, p_generations
from survres.solver.points import SOLVER_OUTPUTS, solve_points, warm_up
from survres.solver.questions import Solution
from survres.solver.solutions import solve

__all__ = [
    "SOLVER_OUTPUTS",
    "Solution",
    "p_alive",
    "p_generations",
    "solve",
    "solve_points",
    "warm_up",
]
