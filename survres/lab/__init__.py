"""From a table of tracked cells to a model."""

from survres.lab.fitting.calls import fit, fit_doses, fit_film
from survres.lab.fitting.results import DoseFit, FilmFit, Fit, FitWarning

__all__ = ["DoseFit", "FilmFit", "Fit", "FitWarning", "fit", "fit_doses", "fit_film"]
