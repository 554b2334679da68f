"""How long tables of frames take to read, as they grow: python -m tests.benchmarks.frames"""

import resource
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np

from survres.lab.tables.layout import Layout
from survres.lab.tables.reading import read_cells
from survres.lab.tables.selection import Selection
from tests.lab.films import simulated

ROWS = (250_000, 1_000_000, 2_000_000)
ROWS_A_LINEAGE = 1190  # roughly, in 72 h of frames every half hour
TURNS = 3  # of which the fastest counts
MEASUREMENTS = 20  # columns, as a tracker adds them


def write(rows, folder):
    """Each layout's name, file and options."""
    film = simulated.film(simulated.UNTREATED, 72, rows // ROWS_A_LINEAGE, seed=1)
    frames = simulated.frames(simulated.track_file(film, 0.5))
    by_frame = Layout(track="track", time="frame", parent="mother")
    frames.sort_values("frame").to_csv(folder / "narrow.csv", index=False)
    yield "3 columns", folder / "narrow.csv", by_frame
    noise = np.random.default_rng(1).uniform(0, 1000, len(frames)).round(3)
    wide = frames.assign(**{f"x{n}": noise for n in range(MEASUREMENTS)})
    wide.to_csv(folder / "wide.csv", index=False)
    yield f"{3 + MEASUREMENTS} columns", folder / "wide.csv", by_frame
    for name, text in zip(("spots", "edges"), simulated.trackmate(frames, 0.5), strict=True):
        (folder / f"{name}.csv").write_text(text)
    yield "TrackMate", folder / "spots.csv", Layout(edges=folder / "edges.csv")


def measure(path, layout):
    seconds = float("inf")
    for _ in range(TURNS):
        began = time.perf_counter()
        note = read_cells(path, layout, Selection()).notes[0]
        seconds = min(seconds, time.perf_counter() - began)
    return note.split(",")[0], seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000


def main():
    for rows in ROWS:
        with tempfile.TemporaryDirectory() as folder:
            for name, path, layout in write(rows, Path(folder)):
                with ProcessPoolExecutor(1, get_context("forkserver")) as fresh:
                    note, seconds, peak = fresh.submit(measure, path, layout).result()
                size = path.stat().st_size / 1e6
                print(f"{name:<11} {note}, {size:.0f} MB: {seconds:.1f} s, peak {peak:.0f} MB")


if __name__ == "__main__":
    main()
