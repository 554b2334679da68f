"""From a table of tracked cells to a model, and from a model to a schedule."""

from survres.lab.fitting import DoseFit, FilmFit, Fit, FitWarning, fit, fit_doses, fit_film

__all__ = ["DoseFit", "FilmFit", "Fit", "FitWarning", "fit", "fit_doses", "fit_film"]
