"""Write the tables in plate/, as an imager and its user would. No real cell is in them."""

from pathlib import Path

import numpy as np
import pandas as pd

import survres as sr

FOLDER = Path(__file__).with_name("plate")
TRUTH = {"cycle": 24, "kill": 0.06, "ec50": 30}
SEEDED, HOURS = 1000, np.arange(0, 73, 6)
#: Wells are seeded a little unevenly, and each image is counted with an error of its own.
SEEDING_SD, COUNTING_SD = 0.08, 0.05
CONDITIONS = [(0, 72), (10, 72), (30, 72), (100, 72), (300, 72), (30, 24), (300, 24)]


def cells(dose: float, hours_on: float) -> sr.Model:
    """Cells that a pulse of drug kills at any age."""
    response = sr.Hill(e0=0, emax=1, ec50=TRUTH["ec50"], hill=2)
    events = [
        sr.Division(sr.Gamma(TRUTH["cycle"], 0.1)),
        sr.Death(sr.Exponential(TRUTH["kill"]), response=response),
    ]
    return sr.Model({"cell": events}, {"drug": sr.Pulses(hours_on, level=dose, count=1)})


def plate(seed: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A column of counts for each well, and the plate map. Each well is simulated cell by cell."""
    random, counts, wells = np.random.default_rng(seed), {"Elapsed (h)": HOURS}, []
    for column, (dose, hours_on) in enumerate(CONDITIONS, start=2):
        for well in (f"{row}{column}" for row in "BCD"):
            seeded = round(SEEDED * random.lognormal(0, SEEDING_SD))
            own = int(random.integers(2**31))
            grown = sr.simulate_counts(cells(dose, hours_on), HOURS, seeded, own, cells=seeded)
            errors = random.lognormal(0, COUNTING_SD, len(HOURS))
            counts[well] = np.rint(grown.mean_cells * errors).astype(int)
            wells.append({"well": well, "dose_nM": dose, "exposure_h": hours_on})
    return pd.DataFrame(counts), pd.DataFrame(wells)


if __name__ == "__main__":
    for name, table in zip(("counts.csv", "wells.csv"), plate(seed=1), strict=True):
        table.to_csv(FOLDER / name, index=False)
