"""From tracked cells to a model: the fitted laws, their uncertainty, and the model's file."""

# Programs and pickles of 0.1.0 find these names at this path.
from survres.lab.fitting.calls import fit as fit
from survres.lab.fitting.calls import fit_doses as fit_doses
from survres.lab.fitting.calls import fit_film as fit_film
from survres.lab.fitting.groups import fit_cells as fit_cells
from survres.lab.fitting.laws import never as never
from survres.lab.fitting.results import Candidate as Candidate
from survres.lab.fitting.results import DoseFit as DoseFit
from survres.lab.fitting.results import FilmFit as FilmFit
from survres.lab.fitting.results import Fit as Fit
from survres.lab.fitting.results import FitWarning as FitWarning
from survres.lab.fitting.results import LawFit as LawFit
