"""The exact solver. docs/method.md explains how its parts fit together."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from survres.solver.finite_time import mean_cells, p_alive, variance_cells
from survres.solver.generations import p_generations
from survres.solver.solution import Solution, solve

__all__ = [
    "SOLVER_OUTPUTS",
    "Solution",
    "mean_cells",
    "p_alive",
    "p_generations",
    "solve",
    "solve_points",
    "variance_cells",
    "warm_up",
]

if TYPE_CHECKING:
    from survres.evaluation.solver_calls import SOLVER_OUTPUTS, solve_points, warm_up


def __getattr__(name: str) -> Any:
    # These three are public under this name, but are calls of the evaluator, which uses the solver.
    if name not in ("SOLVER_OUTPUTS", "solve_points", "warm_up"):
        raise AttributeError(f"module 'survres.solver' has no attribute {name!r}")
    return getattr(import_module("survres.evaluation.solver_calls"), name)
