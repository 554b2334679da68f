"""From a table of tracked cells to a model, and from a model to a schedule."""

from survres.lab.fitting import Fit, FitWarning, fit

__all__ = ["Fit", "FitWarning", "fit"]
