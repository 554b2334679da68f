"""The numbers of the manual's AU565 study, and of `survres fit --dose` on its film.

    python -m tests.benchmarks.au565 [fit | study]

It needs the real data beside the checkout, and exits 1 if a fit over doses is off by over 12%.
"""

import shutil
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import survres as sr
from tests.cli.helpers import survres
from tests.lab.calibration.experiments import calibrated
from tests.lab.films import REAL, ROOT, cells_at

HOURS = 94


def over_doses(drug, folder):
    options = "--where", f"drug={drug}", "--dose", "dose_nM", "--bootstrap", 0
    began, model = time.perf_counter(), folder / f"{drug}-doses.yaml"
    outcome = survres("fit", REAL / "au565_cells.csv", *options, "-o", model)
    print(outcome.out, f"{drug}: {time.perf_counter() - began:.0f} s.", sep="\n")
    errors = []
    for dose, seen in cells_at(drug, HOURS).items():
        found = sr.mean_cells(sr.load_model(model, level=dose), HOURS, cells=1)
        errors.append(found / seen - 1)
        print(f"  {dose} nM: counted {seen:.2f}, fitted {found:.2f} ({errors[-1]:+.1%})")
    return np.abs(errors).max() > 0.12


def study(drug, folder):
    began, spec = time.perf_counter(), folder / f"{drug}.yaml"
    result = calibrated(spec, starts=None)
    print(result, f"{drug}: {time.perf_counter() - began:.0f} s.", sep="\n")
    files = sorted((REAL / "au565_counts").glob(f"{drug.title()}?_pop.csv"))
    repeats = pd.DataFrame([pd.read_csv(x, index_col="time").loc[HOURS] for x in files])
    for well, dose in pd.read_csv(folder / f"{drug}_wells.csv").itertuples(index=False):
        cycles = (result.estimates[x] for x in ("counts_cycle", "cycle"))
        models = (result.model(level=dose, cycle=x) for x in cycles)
        own, films = (sr.mean_cells(x, HOURS, cells=1, extrapolate=True) for x in models)
        seen = repeats[well]
        print(
            f"  {dose:g} nM: counted {seen.mean():.2f} ({seen.min():.2f} to {seen.max():.2f}), "
            f"predicted {own:.2f} ({own / seen.mean() - 1:+.0%}), "
            f"with the film's cycle {films:.2f} ({films / seen.mean() - 1:+.0%})"
        )
    return False


def main(*parts):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(shutil.copytree(ROOT / "examples" / "au565", Path(name, "au565")))
        (folder / "data").symlink_to(REAL)
        steps = [{"fit": over_doses, "study": study}[part] for part in parts or ("fit", "study")]
        missed = [step(drug, folder) for step in steps for drug in ("lapatinib", "gemcitabine")]
    return int(any(missed))


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
