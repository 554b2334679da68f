"""Fitting a table's treated cells and its controls, each group by itself."""

from survres.lab.fitting.laws import fit_cells
from survres.lab.fitting.results import Fit
from survres.lab.tables.selection import Selection, select_cells
from survres.lab.tables.table import Table


def fit_table(
    table: Table, selection: Selection, family: str, persistence: bool | str, level: float
) -> tuple[dict[str, Fit], list[str]]:
    """A fit for each group of `select_cells`, and its notes."""
    groups, notes = select_cells(table, selection)
    if "control" not in groups:
        notes.append(
            "No --control rows: without the drug, cells will divide as under it and never die."
        )
    fits = {
        name: fit_cells(cells, family, persistence, level, f"{name} cells")
        for name, cells in groups.items()
    }
    return fits, notes
