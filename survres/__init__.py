"""Survival of cell lineages with age-dependent division and death under periodic treatment."""

from importlib import import_module

__version__ = "0.2.0"

# Each name loads on first use, so that importing survres costs nothing.
_HOMES = {
    "ConvergenceError": "model.errors",
    "InputError": "model.errors",
    "Gamma": "model.laws",
    "Law": "model.laws",
    "LogNormal": "model.laws",
    "Course": "model.schedules",
    "Environment": "model.schedules",
    "Schedule": "model.schedules",
    "on_off": "model.schedules",
    "Exponential": "model.laws",
    "Death": "model.events",
    "Division": "model.events",
    "Switch": "model.events",
    "Kill": "model.events",
    "Instants": "model.instants",
    "Hill": "model.responses",
    "Linear": "model.responses",
    "Constant": "model.drugs",
    "Curve": "model.drugs",
    "Doses": "model.doses",
    "Effect": "model.effects",
    "Sum": "model.effects",
    "LevelTable": "model.drugs",
    "Pulses": "model.drugs",
    "Model": "model.models",
    "load_model": "specs.model_files",
    "mean_cells": "solver",
    "p_alive": "solver",
    "p_generations": "solver",
    "variance_cells": "solver",
    "solve": "solver",
    "simulate": "simulator",
    "simulate_counts": "simulator",
    "simulate_trees": "simulator",
    "find_peaks": "theory",
    "run_sweep": "sweeps",
    "sensitivity": "sweeps.sensitivity",
    "open_dataset": "datasets",
    "calibrate": "lab.calibration",
    "optimize": "search.calls",
    "fit": "lab",
    "fit_doses": "lab",
    "fit_film": "lab",
}
__all__ = sorted(_HOMES)

TYPE_CHECKING = False  # type checkers know the name, and the module typing is slow to import
if TYPE_CHECKING:
    from typing import Any

    from survres.datasets import open_dataset as open_dataset
    from survres.lab import fit as fit
    from survres.lab import fit_doses as fit_doses
    from survres.lab import fit_film as fit_film
    from survres.lab.calibration import calibrate as calibrate
    from survres.model.doses import Doses as Doses
    from survres.model.drugs import Constant as Constant
    from survres.model.drugs import Curve as Curve
    from survres.model.drugs import LevelTable as LevelTable
    from survres.model.drugs import Pulses as Pulses
    from survres.model.effects import Effect as Effect
    from survres.model.effects import Sum as Sum
    from survres.model.errors import ConvergenceError as ConvergenceError
    from survres.model.errors import InputError as InputError
    from survres.model.events import Death as Death
    from survres.model.events import Division as Division
    from survres.model.events import Kill as Kill
    from survres.model.events import Switch as Switch
    from survres.model.instants import Instants as Instants
    from survres.model.laws import Exponential as Exponential
    from survres.model.laws import Gamma as Gamma
    from survres.model.laws import Law as Law
    from survres.model.laws import LogNormal as LogNormal
    from survres.model.models import Model as Model
    from survres.model.responses import Hill as Hill
    from survres.model.responses import Linear as Linear
    from survres.model.schedules import Course as Course
    from survres.model.schedules import Environment as Environment
    from survres.model.schedules import Schedule as Schedule
    from survres.model.schedules import on_off as on_off
    from survres.search.calls import optimize as optimize
    from survres.simulator import simulate as simulate
    from survres.simulator import simulate_counts as simulate_counts
    from survres.simulator import simulate_trees as simulate_trees
    from survres.solver import mean_cells as mean_cells
    from survres.solver import p_alive as p_alive
    from survres.solver import p_generations as p_generations
    from survres.solver import solve as solve
    from survres.solver import variance_cells as variance_cells
    from survres.specs.model_files import load_model as load_model
    from survres.sweeps import run_sweep as run_sweep
    from survres.sweeps.sensitivity import sensitivity as sensitivity
    from survres.theory import find_peaks as find_peaks


def __getattr__(name: str) -> "Any":
    if name == "theory":
        return import_module("survres.theory")
    if name not in _HOMES:
        raise AttributeError(f"module 'survres' has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f"survres.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "theory", "__version__"]
