"""Write simulated_cells.csv, the tutorial's table. No real cell is in it."""

import sys

import survres as sr

FILM_HOURS, CELLS = 72, 400
GROUPS = {
    0: sr.Environment(sr.Gamma(24, 0.05)),
    10: sr.Environment(sr.Gamma(30, 0.1), sr.Gamma(22, 0.03)),
}


def table() -> str:
    lines = ["Simulated cells (not measurements)", "dose,duration_h,fate"]
    for dose, environment in GROUPS.items():
        cells = sr.simulate_trees(environment, 0, CELLS, seed=dose)
        for number, (end, fate) in enumerate(zip(cells.end, cells.fate, strict=True)):
            watched = FILM_HOURS * (number + 1) / CELLS  # cells are born all through the film
            lines.append(f"{dose},{min(end, watched):.2f},{fate if end < watched else 'censored'}")
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    sys.stdout.write(table())
