"""The exact solver. docs/method.md explains how its parts fit together."""

from survres.solver.batch.points import SOLVER_OUTPUTS, solve_points, warm_up
from survres.solver.generations import p_generations
from survres.solver.horizons import mean_cells, p_alive
from survres.solver.solution import Solution, solve

__all__ = [
    "SOLVER_OUTPUTS",
    "Solution",
    "mean_cells",
    "p_alive",
    "p_generations",
    "solve",
    "solve_points",
    "warm_up",
]
